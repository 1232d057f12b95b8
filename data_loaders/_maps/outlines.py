"""Polygons: finding their ids, and repairing what contiguity cannot use."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import pandas as pd
import shapely

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import AreaId, find_column, match, plain_ids, require_column

MapSource: TypeAlias = str | Path | gpd.GeoDataFrame | gpd.GeoSeries


def _polygon_ids(
    frame: gpd.GeoDataFrame | gpd.GeoSeries,
    area: str,
    table_ids: Sequence[AreaId],
    map_id: str | None,
) -> pd.Series | pd.Index:
    """The id of each polygon: from `map_id`, else a column named like `area`, else a search."""
    if isinstance(frame, gpd.GeoSeries):
        return frame.index
    columns = [column for column in frame.columns if column != frame.geometry.name]
    if map_id is not None:
        return frame[require_column(columns, map_id)]
    if (namesake := find_column(columns, area)) is not None:
        return frame[namesake]
    return _search_for_ids(frame, columns, area, table_ids)


def _search_for_ids(
    frame: gpd.GeoDataFrame, columns: list[str], area: str, table_ids: Sequence[AreaId]
) -> pd.Series | pd.Index:
    """The column or index that holds the most of the table's ids, and more than half of them.

    Columns that tie must agree on which polygon is which area.
    """
    candidates = {column: frame[column] for column in columns if frame[column].notna().all()}
    row_numbers = type(frame.index)(range(len(frame)))
    if frame.index.name or not frame.index.equals(row_numbers):
        candidates = {"index": frame.index.to_series(), **candidates}
    joins: dict[str, pd.Series] = {}  # the table's id of each polygon, under each candidate
    for name, values in candidates.items():
        ids = plain_ids(values)
        matched = match(table_ids, ids.unique().tolist(), strict=False)
        if 2 * len(matched) > len(table_ids):
            joins[name] = ids.map({in_map: in_table for in_table, in_map in matched.items()})
    if not joins and set(table_ids) <= set(frame.index):
        return frame.index
    if not joins:
        raise InputError(
            f"No column of the map holds ids like {listing(table_ids, 3)}. Its columns are "
            f"{listing(columns, 20)}. Name the right one with map_id=."
        )
    best = max(joins, key=lambda name: joins[name].nunique())
    conflicting = [
        name
        for name, join in joins.items()
        if join.nunique() == joins[best].nunique() and not join.equals(joins[best])
    ]
    if conflicting:
        raise InputError(
            f"The map's columns {listing([best, *conflicting])} all hold the table's ids, on "
            "different polygons. Name the right one with map_id=."
        )
    if best != "index":
        note(f"The map is joined to {area!r} by its column {best!r}.")
    return candidates[best]


def outlines_by_id(
    frame: gpd.GeoDataFrame | gpd.GeoSeries,
    area: str,
    table_ids: Sequence[AreaId],
    map_id: str | None,
) -> gpd.GeoSeries:
    """One valid geometry per area, indexed by the map's own spelling of the ids."""
    ids = _polygon_ids(frame, area, table_ids, map_id)
    if ids.isna().any():
        raise InputError(f"{ids.isna().sum()} polygon(s) have no id. Label or remove them.")
    shapes = gpd.GeoSeries(frame.geometry.values, index=plain_ids(ids).to_numpy(), crs=frame.crs)
    if shapes.index.has_duplicates:
        # A panel repeats each outline in every period.
        id_and_outline = list(zip(shapes.index, shapes.to_wkb(), strict=True))
        shapes = shapes[~pd.Index(id_and_outline, tupleize_cols=False).duplicated()]
    return repaired(shapes)


def _polygons_of(collection: shapely.GeometryCollection) -> shapely.Geometry:
    parts = shapely.get_parts(shapely.get_parts(collection))
    polygons = parts[shapely.get_dimensions(parts) == 2]
    return shapely.MultiPolygon(list(polygons)) if len(polygons) else collection


def repaired(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Make invalid outlines valid and join those that share an id, with a note of each change."""
    is_collection = (shapes.geom_type == "GeometryCollection").to_numpy()
    if is_collection.any():  # as in KML, where an outline comes with the point for its label
        shapes = shapes.copy()
        shapes[is_collection] = [_polygons_of(shape) for shape in shapes[is_collection]]
    empty = shapes.isna() | shapes.is_empty
    if empty.any():
        note(f"Areas with an empty outline have no neighbours: {listing(shapes.index[empty])}.")
    invalid = ~empty & ~shapes.is_valid
    if invalid.any():
        note(f"Invalid outlines were repaired: {listing(shapes.index[invalid])}.")
        shapes = shapes.copy()
        shapes[invalid] = (
            shapes[invalid].make_valid(method="structure", keep_collapsed=False).values
        )
    if shapes.index.has_duplicates:
        shared_ids = shapes.index[shapes.index.duplicated()].unique()
        note(f"Polygons that share an id were joined into one area: {listing(shared_ids)}.")
        shapes = gpd.GeoDataFrame(geometry=shapes).dissolve(level=0).geometry
    return shapes
