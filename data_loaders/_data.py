"""The validated, labelled data object that every model takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TypeAlias, TypeGuard

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import sparse

from arealzoo.data_loaders._arguments import check_argument, checked, checked_fields
from arealzoo.data_loaders._errors import InputError, listing, note, unknown
from arealzoo.data_loaders._ids import match, not_in_map
from arealzoo.data_loaders._maps.graph import Weights
from arealzoo.data_loaders._maps.graph_sources import GraphSource, as_weights

# The columns that hold the lowest and the highest value of a suppressed count.
BOUNDS = ("{}_min", "{}_max")
WHOLE_POPULATION = "all"  # the one area of data that have no column of areas
Labels: TypeAlias = (
    str | float | date | np.datetime64 | pd.Period | pd.Interval | slice | Sequence[object]
)


@checked_fields
@dataclass(frozen=True, eq=False, repr=False)
class ArealData:
    """A table by area, and optionally by period, age group and strata, joined to its map.

    Every model takes one. Make it with `zoo.load`, which checks the table and the map against each
    other; the constructor checks only the types of its arguments. Each argument is an attribute of
    the same name. The methods return a copy and leave the original as it is.

    Parameters
    ----------
    table : pandas.DataFrame
        The rows given, sorted by area, period, group and strata, under the user's column names.
    areas : pandas.Index
        The ids of all areas, in the order of every result ("2" before "10"). It includes areas of
        the map that have no row. Its name is that of the table's column of areas. One
        population with no such column has the one area "all".
    times : pandas.Index, optional
        All periods in order, including those that have no row, named after their column. None
        where the data have no periods.
    groups : pandas.Index, optional
        The age groups in order of age, named after their column. None where the data have none.
    geometry : geopandas.GeoSeries, optional
        The outline or point of each area, indexed by `areas`. None where no map was given, or only
        a neighbour graph.
    notes : tuple of str, default ()
        What `zoo.load` skipped, filled in or reinterpreted.
    source : str, default ""
        For a data set from `zoo.datasets.load`, what it holds and who made it.
    strata : tuple of pandas.Index, default ()
        The levels of each further axis, such as sex, named after its column.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("nc_sids_panel")
    >>> len(data.areas), data.times.tolist(), data.groups
    (100, [1974, 1979], None)
    >>> data.table.columns.tolist()
    ['area', 'name', 'y', 'births', 'nonwhite', 'time', 'expected']
    """

    table: pd.DataFrame
    areas: pd.Index
    times: pd.Index | None = None
    groups: pd.Index | None = None
    geometry: gpd.GeoSeries | None = None
    notes: tuple[str, ...] = ()
    source: str = ""
    _adjacency: sparse.csr_array | None = field(default=None)  # the weights, (areas, areas)
    strata: tuple[pd.Index, ...] = ()

    @cached_property
    def graph(self) -> Graph | None:
        """The neighbour graph, as a `libpysal.graph.Graph` whose ids are `areas`.

        It is None where `zoo.load` was given neither a graph nor polygons.
        """
        if self._adjacency is None:
            return None
        return Weights(self._adjacency, self.areas.tolist()).to_graph()

    @property
    def coords(self) -> dict[str, pd.Index]:
        """The labels of each axis that the data have, as a dict of `pandas.Index`.

        The keys are "area", "time", "group" and then the name of each stratum, which are the dims
        of every result. Each index is named after its column in `table`.
        """
        axes = {"area": self.areas, "time": self.times, "group": self.groups}
        axes |= {levels.name: levels for levels in self.strata}
        return {dim: labels for dim, labels in axes.items() if labels is not None}

    def assign(self, **columns: object) -> "ArealData":
        """A copy with columns added or replaced, as `DataFrame.assign` does.

        Parameters
        ----------
        **columns : scalar, array_like or callable
            Each keyword names a column. Its value is one value for all rows, a value for each row
            of `table` in its sorted order, or a function that takes the table and returns either.
            A Series is aligned on the table's row numbers, not on area ids. The columns of area,
            period, group and strata cannot be replaced.

        Returns
        -------
        ArealData
            The same areas and map, with the new table.

        Examples
        --------
        >>> import arealzoo as zoo
        >>> data = zoo.datasets.load("nc_sids")
        >>> data = data.assign(rate=lambda table: 1000 * table["y"] / table["births"])
        >>> round(float(data.table["rate"].max()), 2)
        9.55
        """
        if keys := [key for key in self._keys if key in columns]:
            raise InputError(f"{listing(keys)} labels the rows. Change it, then call zoo.load.")
        return replace(self, table=self.table.assign(**columns))

    @checked
    def select(
        self,
        *,
        area: Labels | None = None,
        time: Labels | None = None,
        group: Labels | None = None,
        **strata: Labels | None,
    ) -> "ArealData":
        """A part of the data, chosen by the labels of its axes.

        A slice includes both of its ends, and its step is ignored. The labels keep the order of
        the axis, whatever their order in a list. An axis that is not named is kept whole.

        Parameters
        ----------
        area : label, list or slice, optional
            The areas to keep. The graph and the outlines are cut down to them, so an area whose
            neighbours are all left out becomes an island.
        time : label, list or slice, optional
            The periods to keep. One label removes the axis and its column. Periods that a list
            skips between its first and its last stay on the axis, with no rows.
        group : label, list or slice, optional
            The age groups to keep. One label removes the axis and its column.
        **strata : label, list or slice
            By the name of a stratum, the levels to keep, as `sex="f"`. One label removes the axis
            and its column.

        Returns
        -------
        ArealData
            The chosen rows, with their axes and map.

        Examples
        --------
        >>> import arealzoo as zoo
        >>> data = zoo.datasets.load("us_income")
        >>> data.select(time=slice(2007, None)).times.tolist()
        [2007, 2008, 2009]
        >>> part = data.select(area=["Texas", "Oklahoma"], time=2009)
        >>> part.areas.tolist(), part.times
        (['Oklahoma', 'Texas'], None)
        """
        table = self.table
        axes = dict(self.coords)
        for name, wanted in strata.items():
            if name not in axes:
                raise unknown("axis", name, list(axes))
            check_argument(name, wanted, Labels | None)
        for dim, wanted in {"area": area, "time": time, "group": group, **strata}.items():
            if wanted is None:
                continue
            if dim not in axes:
                raise InputError(f"The data have no {dim} axis. Pass {dim}= to zoo.load.")
            axis = axes[dim]
            positions = _positions(wanted, axis, dim)
            table = table[table[axis.name].isin(axis[positions])]
            if dim == "time":
                # Periods left out in the middle stay on the axis, which keeps its spacing.
                axes[dim] = axis[positions.min() : positions.max() + 1]
            else:
                axes[dim] = axis[np.unique(positions)]
            is_one_label = not (isinstance(wanted, slice) or _is_list(wanted))
            if is_one_label and dim != "area":
                del axes[dim]
                table = table.drop(columns=axis.name)
            elif dim in strata and isinstance(table[dim].dtype, pd.CategoricalDtype):
                table = table.assign(**{dim: table[dim].cat.set_categories(axes[dim].tolist())})
        keep = self.areas.get_indexer(axes["area"])
        return replace(
            self,
            table=table.reset_index(drop=True),
            areas=axes["area"],
            times=axes.get("time"),
            groups=axes.get("group"),
            strata=tuple(axes[levels.name] for levels in self.strata if levels.name in axes),
            geometry=None if self.geometry is None else self.geometry.iloc[keep],
            _adjacency=None if self._adjacency is None else self._adjacency[keep][:, keep],
        )

    @checked
    def with_graph(self, graph: GraphSource) -> "ArealData":
        """The same data with another neighbour graph.

        Areas are matched by id, letting case, accents and leading zeros differ. Areas of the graph
        that the data lack are left out, with a `DataNote`. The outlines stay as they are.

        Parameters
        ----------
        graph : libpysal Graph or W, DataFrame, dict, array or sparse matrix
            The new weights: the result of a `zoo.weights` function, an edge table, a square
            DataFrame labelled by id, or a dict that lists each area's neighbours. The rows of a
            bare matrix have the ids 0, 1, 2 and so on; give it others with
            `zoo.weights.from_matrix`. The graph must hold every area, except that up to half may
            be absent from an edge table, and become islands.

        Returns
        -------
        ArealData
            The same table and axes, with the new graph.

        Examples
        --------
        >>> import arealzoo as zoo
        >>> data = zoo.datasets.load("columbus")
        >>> nearest = data.with_graph(zoo.weights.knn(data, 4))
        >>> int(data.graph.n_edges), int(nearest.graph.n_edges)
        (236, 196)
        """
        weights = as_weights(graph)
        graph_id = match(self.areas, weights.ids)
        absent = [area for area in self.areas if area not in graph_id]
        if absent and (weights.lists_islands or 2 * len(absent) > len(self.areas)):
            raise not_in_map(absent, weights.ids)
        if unused := set(weights.ids) - set(graph_id.values()):
            extra = sorted(unused, key=str)
            note(f"Areas of the graph that the data lack are left out: {listing(extra)}.")
        order = [graph_id.get(area, area) for area in self.areas]
        return replace(self, _adjacency=weights.reindexed(order))

    def __repr__(self) -> str:
        nouns = {levels.name: f"{levels.name} level" for levels in self.strata}
        sizes = " x ".join(
            f"{len(axis)} {nouns.get(dim, dim)}{'s' * (len(axis) != 1)}"
            for dim, axis in self.coords.items()
        )
        links = "no graph" if self._adjacency is None else f"{self._adjacency.nnz} neighbour links"
        columns = listing([c for c in self.table.columns if c not in self._keys], 12)
        return f"<ArealData: {sizes}, {len(self.table)} rows, {links}; columns {columns}>"

    @property
    def _keys(self) -> list[str]:
        return [axis.name for axis in self.coords.values()]

    @cached_property
    def _cell_of_row(self) -> np.ndarray:
        """Kept here because it is slow to find. Other modules read it through `Cells`."""
        axes = self.coords.values()
        positions = [_positions_of_rows(self.table[axis.name], axis) for axis in axes]
        return np.ravel_multi_index(positions, [len(axis) for axis in axes])


def _positions_of_rows(labels: pd.Series, axis: pd.Index) -> np.ndarray:
    if isinstance(labels.dtype, pd.CategoricalDtype) and not labels.hasnans:
        return axis.get_indexer(labels.cat.categories)[labels.cat.codes.to_numpy()]
    return axis.get_indexer(labels)


def _is_list(labels: Labels) -> TypeGuard[Sequence[object]]:
    return isinstance(labels, set | frozenset) or np.asarray(labels).ndim > 0


def _positions(wanted: Labels, axis: pd.Index, dim: str) -> np.ndarray:
    """Where on the axis each wanted label stands. There must be at least one, and none unknown."""
    if isinstance(wanted, slice):
        labels = list(axis[axis.slice_indexer(wanted.start, wanted.stop)])
    elif _is_list(wanted):
        labels = list(wanted)
    else:
        labels = [wanted]
    positions = axis.get_indexer(pd.Index(labels))
    absent = [label for label, position in zip(labels, positions, strict=True) if position < 0]
    if absent or not labels:
        raise InputError(f"No {dim} {listing(absent)} among {listing(axis)}.")
    return positions
