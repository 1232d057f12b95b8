"""The functions of `zoo.weights` that link polygons which touch."""

import numpy as np
from libpysal.graph import Graph

from arealzoo.data_loaders._arguments import checked
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import check_choice
from arealzoo.data_loaders._maps import contiguity
from arealzoo.data_loaders._maps.distances import centroids, half_turn
from arealzoo.data_loaders._maps.islands import joined
from arealzoo.data_loaders._maps.outlines import MapSource
from arealzoo.data_loaders._requirements import require_graph
from arealzoo.data_loaders.weights._sources import from_matrix, shapes_of


@checked
def queen(source: ArealData | MapSource, *, ids: str | None = None, snap: float = 0) -> Graph:
    """Link areas that share a border or a corner.

    This is the graph that `zoo.load` makes from polygons. Any point in common will do, whether or
    not it is a vertex. If tiny gaps keep areas apart, a `DataNote` suggests a value of `snap`.

    Parameters
    ----------
    source : ArealData, GeoDataFrame, GeoSeries, str or Path
        The polygons: data that have a map, the map itself, or the path of a map file.
    ids : str, optional
        The map's column of area ids. The default is its index. Not used for an `ArealData`.
    snap : float, default 0
        Polygons this close, in the map's own units, count as touching.

    Returns
    -------
    libpysal.graph.Graph
        Symmetric weights of 1 between neighbours, labelled by area id.

    Examples
    --------
    The middle square of a grid that is numbered row by row:

    >>> import geopandas as gpd
    >>> import shapely
    >>> import arealzoo as zoo
    >>> grid = gpd.GeoSeries([shapely.box(x, y, x + 1, y + 1) for y in range(3) for x in range(3)])
    >>> zoo.weights.queen(grid)[4].index.tolist()
    [0, 1, 2, 3, 5, 6, 7, 8]
    """
    shapes = shapes_of(source, ids)
    return from_matrix(contiguity.queen(shapes, snap), shapes.index)


@checked
def rook(source: ArealData | MapSource, *, ids: str | None = None, snap: float = 0) -> Graph:
    """Link areas that share a stretch of border.

    A corner is not enough, and an overlap is. With `snap`, the stretch must be longer than four
    times `snap`.

    Parameters
    ----------
    source : ArealData, GeoDataFrame, GeoSeries, str or Path
        The polygons: data that have a map, the map itself, or the path of a map file.
    ids : str, optional
        The map's column of area ids. The default is its index. Not used for an `ArealData`.
    snap : float, default 0
        Polygons this close, in the map's own units, count as touching.

    Returns
    -------
    libpysal.graph.Graph
        Symmetric weights of 1 between neighbours, labelled by area id.

    Examples
    --------
    The middle square of a grid that is numbered row by row:

    >>> import geopandas as gpd
    >>> import shapely
    >>> import arealzoo as zoo
    >>> grid = gpd.GeoSeries([shapely.box(x, y, x + 1, y + 1) for y in range(3) for x in range(3)])
    >>> zoo.weights.rook(grid)[4].index.tolist()
    [1, 3, 5, 7]
    """
    shapes = shapes_of(source, ids)
    return from_matrix(contiguity.rook(shapes, snap), shapes.index)


@checked
def bishop(source: ArealData | MapSource, *, ids: str | None = None, snap: float = 0) -> Graph:
    """Link areas that meet at a corner only.

    These are the `queen` neighbours that are not `rook` neighbours. On an irregular map most areas
    have none.

    Parameters
    ----------
    source : ArealData, GeoDataFrame, GeoSeries, str or Path
        The polygons: data that have a map, the map itself, or the path of a map file.
    ids : str, optional
        The map's column of area ids. The default is its index. Not used for an `ArealData`.
    snap : float, default 0
        Polygons this close, in the map's own units, count as touching.

    Returns
    -------
    libpysal.graph.Graph
        Symmetric weights of 1 between neighbours, labelled by area id.

    Examples
    --------
    The middle square of a grid that is numbered row by row:

    >>> import geopandas as gpd
    >>> import shapely
    >>> import arealzoo as zoo
    >>> grid = gpd.GeoSeries([shapely.box(x, y, x + 1, y + 1) for y in range(3) for x in range(3)])
    >>> zoo.weights.bishop(grid)[4].index.tolist()
    [0, 2, 6, 8]
    """
    shapes = shapes_of(source, ids)
    corners = contiguity.queen(shapes, snap) - contiguity.rook(shapes, snap)
    return from_matrix(corners, shapes.index)


@checked
def linear(
    source: ArealData | MapSource,
    *,
    ids: str | None = None,
    axis: str = "east-west",
    snap: float = 0,
) -> Graph:
    """Link rook neighbours that lie along one axis of the map.

    A link is kept if the line between the two centroids is within 45 degrees of the axis. Exactly
    45 degrees counts as east-west, so the two axes divide the links of `rook` between them.

    Parameters
    ----------
    source : ArealData, GeoDataFrame, GeoSeries, str or Path
        The polygons: data that have a map, the map itself, or the path of a map file.
    ids : str, optional
        The map's column of area ids. The default is its index. Not used for an `ArealData`.
    axis : {"east-west", "north-south"}, default "east-west"
        The direction of the links to keep.
    snap : float, default 0
        Polygons this close, in the map's own units, count as touching.

    Returns
    -------
    libpysal.graph.Graph
        Symmetric weights of 1 between neighbours, labelled by area id.

    Examples
    --------
    The middle square of a grid that is numbered row by row:

    >>> import geopandas as gpd
    >>> import shapely
    >>> import arealzoo as zoo
    >>> grid = gpd.GeoSeries([shapely.box(x, y, x + 1, y + 1) for y in range(3) for x in range(3)])
    >>> zoo.weights.linear(grid)[4].index.tolist()
    [3, 5]
    >>> zoo.weights.linear(grid, axis="north-south")[4].index.tolist()
    [1, 7]
    """
    check_choice("axis", axis, ("east-west", "north-south"))
    shapes = shapes_of(source, ids)
    links = contiguity.rook(shapes, snap).tocoo()
    xy = centroids(shapes)
    east_west, north_south = np.abs(xy[links.row] - xy[links.col]).T
    if (half := half_turn(shapes)) is not None:
        # Go the shorter way round the globe, where a degree of longitude shrinks towards the poles.
        latitude = np.pi / half * (xy[links.row, 1] + xy[links.col, 1]) / 2
        east_west = np.minimum(east_west, np.abs(2 * half - east_west)) * np.cos(latitude)
    runs_east_west = east_west >= north_south
    links.data *= runs_east_west if axis == "east-west" else ~runs_east_west
    return from_matrix(links, shapes.index)


@checked
def join_islands(
    source: ArealData | MapSource, *, ids: str | None = None, components: bool = False
) -> Graph:
    """Link each area that has no neighbour to the area nearest to it.

    The distance is from outline to outline, and on the globe for longitude and latitude. A
    `DataNote` names the new links, and `zoo.plot.graph` shows them.

    Parameters
    ----------
    source : ArealData, GeoDataFrame, GeoSeries, str or Path
        Data that have a graph and outlines. A map, or the path of one, starts from `queen`.
    ids : str, optional
        The map's column of area ids. The default is its index. Not used for an `ArealData`.
    components : bool, default False
        Whether to go on, linking each group of areas to the nearest area outside it, until all are
        connected. Otherwise two islands that are nearest to each other stay a group of their own.

    Returns
    -------
    libpysal.graph.Graph
        The links that there were, and the new ones both ways. Those have the median weight.

    Examples
    --------
    >>> import geopandas as gpd
    >>> import shapely
    >>> import arealzoo as zoo
    >>> squares = gpd.GeoSeries([shapely.box(x, 0, x + 1, 1) for x in (0, 1, 5)], list("abc"))
    >>> zoo.weights.join_islands(squares).neighbors
    {'a': ('b',), 'b': ('a', 'c'), 'c': ('b',)}
    """
    shapes = shapes_of(source, ids)
    if isinstance(source, ArealData):
        links = require_graph(source, "join_islands")
    else:
        links = contiguity.queen(shapes)
    return from_matrix(joined(links, shapes, components=components), shapes.index)
