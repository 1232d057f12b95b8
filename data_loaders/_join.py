"""Giving a table, its graph and its outlines one set of area ids, in one order."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import (
    AreaId,
    match,
    natural_order,
    not_in_map,
    note_near_duplicates,
    recoded,
)
from arealzoo.data_loaders._maps import contiguity
from arealzoo.data_loaders._maps.graph import Weights
from arealzoo.data_loaders._maps.graph_sources import GraphSource, as_weights
from arealzoo.data_loaders._maps.islands import joined


def join_to_map(
    frame: pd.DataFrame,
    area: str,
    graph: GraphSource | None,
    shapes: gpd.GeoSeries | None,
    snap: float,
    join_islands: bool,
) -> ArealData:
    """The data with an axis of areas only. The column `area` of `frame` is respelt in place.

    The graph says which areas there are and how their ids are spelt. Failing a graph the outlines
    do, and failing those the table.
    """
    table_ids = frame[area].unique().tolist()
    weights = _weights(graph, shapes, snap, table_ids)
    if weights is not None:
        map_ids = weights.ids
    elif shapes is not None:
        map_ids = shapes.index.tolist()
    else:
        note_near_duplicates(table_ids)
        map_ids = table_ids
    lists_islands = weights is None or weights.lists_islands
    respelt_ids = _in_map_spelling(table_ids, map_ids, lists_islands)

    # The table's own type of id stands wherever it can spell the map's.
    every_id = [*map_ids, *respelt_ids]
    as_integers = isinstance(table_ids[0], int) and all(map(_is_plain_integer, every_id))
    id_type: type[int] | type[str] = int if as_integers else str
    final_id = {old: id_type(new) for old, new in zip(table_ids, respelt_ids, strict=True)}
    frame[area] = recoded(frame[area], lambda ids: ids.map(final_id))
    areas = pd.Index(natural_order({id_type(each) for each in every_id}), name=area)
    if len(without_rows := areas.difference(frame[area].cat.categories)):
        if not lists_islands:
            _check_spelt_once(without_rows.tolist(), list(dict.fromkeys(final_id.values())))
        note(f"Areas of the map with no row are kept, and predicted: {listing(without_rows)}.")

    geometry = None if shapes is None else _outlines_in_order(shapes, areas)
    if join_islands and (weights is None or geometry is None):
        raise InputError("To join islands there must be both a graph and outlines. Pass geometry=.")
    adjacency = None
    if weights is not None:
        adjacency = replace(weights, ids=[id_type(each) for each in map_ids]).reindexed(areas)
        if not lists_islands and adjacency.nnz and len(final_id) > 2:
            _check_links_join_rows(adjacency, areas.isin(list(final_id.values())), areas)
        if join_islands and geometry is not None:
            adjacency = joined(adjacency, geometry, components=False)
        is_island = (adjacency.sum(axis=0) + adjacency.sum(axis=1)) == 0
        if is_island.any():
            note(f"Areas with no neighbours (islands): {listing(areas[is_island], 12)}.")
    return ArealData(frame, areas, geometry=geometry, _adjacency=adjacency)


def _check_spelt_once(without_rows: list[AreaId], with_rows: list[AreaId]) -> None:
    """In an edge list, a second spelling would take some of an area's links to a new area."""
    if twice := match(without_rows, with_rows, strict=False):
        raise InputError(
            f"The graph spells {len(twice)} id(s) in two ways, such as "
            f"{listing(next(iter(twice.items())))}. Spell each alike in all of its links."
        )


def _check_links_join_rows(
    adjacency: sparse.csr_array, has_rows: np.ndarray, areas: pd.Index
) -> None:
    """A list of areas with their regions or their counts would pass for an edge list."""
    if adjacency[has_rows][:, has_rows].nnz == 0 and adjacency[~has_rows][:, ~has_rows].nnz == 0:
        raise InputError(
            "The graph links the table's areas only to others, such as "
            f"{listing(areas[~has_rows], 3)}, and never to each other. Check that graph= is a list "
            "of neighbours. If it is, pass graph=zoo.weights.read(path)."
        )


def _weights(
    graph: GraphSource | None, shapes: gpd.GeoSeries | None, snap: float, table_ids: list[AreaId]
) -> Weights | None:
    """The graph given, or else queen contiguity if there are polygons."""
    if graph is not None:
        weights = as_weights(graph)
        if weights.numbered and set(match(table_ids, weights.ids)) != set(table_ids):
            return _labelled_by_position(weights, table_ids)
        return weights
    if shapes is not None and contiguity.has_polygons(shapes):
        return Weights(contiguity.queen(shapes, snap), shapes.index.tolist())
    return None


def _labelled_by_position(weights: Weights, ids: list[AreaId]) -> Weights:
    """Label a graph that has no ids, where table order and id order leave only one reading."""
    is_sorted = ids in (natural_order(ids), sorted(ids))
    if len(ids) != len(weights.ids) or not is_sorted:
        raise InputError(
            f"The graph only numbers its {len(weights.ids)} areas, and the table's {len(ids)} ids "
            f"({listing(ids, 3)}) are not those numbers. Say which area each row is: "
            "graph=zoo.weights.from_matrix(matrix, ids)."
        )
    note(f"The graph has no ids, so its rows are taken to be {listing(ids, 3)}, in that order.")
    return Weights(weights.reindexed(natural_order(weights.ids)), ids)


def _in_map_spelling(
    table_ids: list[AreaId], map_ids: list[AreaId], lists_islands: bool
) -> list[AreaId]:
    """Each of the table's ids as the map spells it.

    An id that an edge list lacks is an island, and keeps its spelling. If most are lacking, the
    two use different ids.
    """
    map_id = match(table_ids, map_ids)
    absent = [each for each in table_ids if each not in map_id]
    if absent and (lists_islands or 2 * len(absent) > len(table_ids)):
        raise not_in_map(absent, map_ids)
    if changed := [old for old, new in map_id.items() if str(old) != str(new)]:
        note(
            f"{len(changed)} id(s) take the map's spelling: {changed[0]!r} in the table is "
            f"{map_id[changed[0]]!r} in the map."
        )
    return [map_id.get(each, each) for each in table_ids]


def _is_plain_integer(value: AreaId) -> bool:
    """Whether nothing, such as a leading zero, is lost by holding the id as an integer."""
    return str(value).lstrip("-").isdecimal() and str(int(value)) == str(value)


def _outlines_in_order(shapes: gpd.GeoSeries, areas: pd.Index) -> gpd.GeoSeries:
    outline_id = match(areas, shapes.index.tolist())
    if absent := [area for area in areas if area not in outline_id]:
        raise not_in_map(absent, shapes.index.tolist())
    return shapes.loc[[outline_id[area] for area in areas]].set_axis(areas)
