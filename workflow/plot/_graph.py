"""The neighbour graph, drawn on its map."""

import numpy as np
import shapely
from matplotlib import colors, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from arealzoo.data_loaders._arguments import checked
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._maps.distances import flattened
from arealzoo.data_loaders._maps.graph_sources import GraphSource
from arealzoo.data_loaders._requirements import require_geometry, require_graph
from arealzoo.data_loaders.weights import summary
from arealzoo.plot._choropleth import Outlines
from arealzoo.plot._common import BLUE, COLOURS, VERMILION, text

_MAINLAND = "#ececec"
_OF_COMPONENTS = [each for each in COLOURS[:-1] if each not in (BLUE, VERMILION)]
_MOST_NAMED = 30  # areas, or else islands


def _fill(component: int) -> str:
    """Of a component other than the largest. When the colours run out, they come again paler."""
    cycle, place = divmod(component - 1, len(_OF_COMPONENTS))
    white = 0.7 if cycle % 2 else 0.35
    return colors.to_hex(white + (1 - white) * np.array(colors.to_rgb(_OF_COMPONENTS[place])))


def _counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _draw_links(ax: Axes, data: ArealData, xy: np.ndarray) -> dict[str, Artist]:
    links = require_graph(data, "A plot of the graph").sign()
    mutual = links.multiply(links.T)
    keys: dict[str, Artist] = {}
    for matrix, noun, style in ((mutual, "link", "-"), (links - mutual, "one-way link", "--")):
        pairs = np.column_stack(matrix.nonzero())
        pairs = pairs[pairs[:, 0] < pairs[:, 1]] if style == "-" else pairs
        if len(pairs):
            width = min(1.0, 12 / np.sqrt(len(xy)))
            lines = LineCollection(xy[pairs], colors=BLUE, linewidths=width, linestyles=style)
            keys[_counted(len(pairs), noun)] = ax.add_collection(lines, autolim=False)
    return keys


@checked
def graph(
    data: ArealData,
    graph: GraphSource | None = None,
    *,
    labels: bool | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The links between areas on their map, with its islands and components.

    The largest component is grey, and each other has a colour. An island is red and ringed, so that
    a small one shows. A link that only one of two areas lists is dashed.

    Parameters
    ----------
    data : ArealData
        Data that have outlines or points.
    graph : libpysal Graph or W, DataFrame, dict, array or sparse matrix, optional
        Another graph to draw, in any form that `ArealData.with_graph` takes. The default is the
        data's own.
    labels : bool, optional
        Whether to write every area's id. By default a map of up to 30 areas has them all, and a
        larger one those of its islands, if they are as few.
    ax : matplotlib.axes.Axes, optional
        Your own panel to draw in.

    Returns
    -------
    matplotlib.figure.Figure
        The map, with a legend that counts the links, the components and the islands.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("tokyo")
    >>> figure = zoo.plot.graph(data)
    >>> mended = zoo.plot.graph(data, zoo.weights.queen(data))
    """
    data = data if graph is None else data.with_graph(graph)
    shapes = require_geometry(data, "A plot of the graph")
    shapes = type(shapes)(flattened(shapes), shapes.index)
    require_graph(data, "A plot of the graph")
    found, drawn = summary(data), Outlines(shapes)
    component, is_island = found.component.to_numpy(), data.areas.isin(found.islands)
    fills = np.array([_fill(k) for k in component])
    fills = np.where(is_island, VERMILION, np.where(component == 0, _MAINLAND, fills))
    xy = np.full((len(shapes), 2), np.nan)
    xy[drawn.is_drawn] = shapely.get_coordinates(drawn.shapes.representative_point())
    x, y = xy.T

    made = drawn.canvas(ax, [""])
    (panel,) = made.axes
    drawn.fill(panel, fills)
    keys = _draw_links(panel, data, xy)
    panel.scatter(
        x[~is_island], y[~is_island], s=min(9, 500 / len(xy)), color=BLUE, linewidths=0, zorder=3
    )
    sizes = np.bincount(component[~is_island])
    if len(sizes):
        keys[f"largest component:\n{_counted(sizes[0], 'area')}"] = Patch(fc=_MAINLAND, ec="0.45")
    if len(sizes) > 1:
        name = (
            f"{_counted(len(sizes) - 1, 'other component')}:\n{_counted(sizes[1:].sum(), 'area')}"
        )
        keys[name] = Patch(facecolor=_fill(1), edgecolor="0.45")
    if is_island.any():
        rings = panel.scatter(
            x[is_island], y[is_island], s=70, fc="none", ec=VERMILION, zorder=4, clip_on=False
        )
        keys[_counted(is_island.sum(), "island")] = rings
    if lacking := int((~drawn.is_drawn).sum()):
        keys[f"{_counted(lacking, 'area')} with no outline, not drawn"] = Patch(visible=False)

    is_named = np.full(len(xy), len(xy) <= _MOST_NAMED if labels is None else labels)
    is_named |= is_island & (labels is None and is_island.sum() <= _MOST_NAMED)
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    for position in np.flatnonzero(is_named & drawn.is_drawn):
        panel.annotate(
            text(data.areas[position]),
            xy[position],
            (0, 5),
            textcoords="offset points",
            ha="center",
            size="x-small",
            path_effects=halo,
            zorder=5,
        )
    made.legend(list(keys.values()), list(keys))
    return made.figure
