"""Centroids and distances, in units that the CRS vouches for."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from arealzoo.data_loaders._errors import InputError, check_memory, listing, note

EARTH_RADIUS_KM = 6371.0088


def centroids(shapes: gpd.GeoSeries) -> np.ndarray:
    empty = shapes.isna() | shapes.is_empty
    if empty.any():
        raise InputError(
            f"Areas {listing(shapes.index[empty])} have no outline, so no distance to them is "
            "known. Give them one, or use graph distance."
        )
    return shapely.get_coordinates(shapely.centroid(shapes.values))


def points(shapes: gpd.GeoSeries) -> tuple[np.ndarray, bool]:
    """Centroids in km, and whether they lie on the globe (3 coordinates) or on a plane."""
    xy = centroids(shapes)
    if shapes.crs is None:
        if (np.abs(xy) <= (360, 90)).all():
            raise InputError(
                "The map has no CRS and its coordinates could be degrees. Declare them: "
                "crs=4326 for longitude and latitude, or crs='planar' for a flat map."
            )
        note("The map has no CRS, so distances are in its own units.")
        return xy, False
    if not shapes.crs.is_geographic:
        return xy * shapes.crs.axis_info[0].unit_conversion_factor / 1000, False
    lon, lat = (xy * shapes.crs.axis_info[0].unit_conversion_factor).T
    globe = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * globe, True


def arc(chord: np.ndarray) -> np.ndarray:
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))


def _check_dense(n: int) -> None:
    check_memory(3 * n * n, f"Distances between {n:,} areas", "Use a model on a sparse graph.")


def centroid_distances(shapes: gpd.GeoSeries) -> np.ndarray:
    _check_dense(len(shapes))
    where, on_globe = points(shapes)
    straight = cdist(where, where)
    return arc(straight) if on_globe else straight


def hop_distances(matrix: Any) -> np.ndarray:
    """Borders crossed on the shortest way; infinite between components."""
    _check_dense(matrix.shape[0])
    return shortest_path(matrix, directed=False, unweighted=True)


def with_crs(shapes: gpd.GeoSeries, crs: Any) -> gpd.GeoSeries:
    if crs is None:
        return shapes
    if crs == "planar":
        # One map unit counts as one kilometre, which leaves distances in the map's own units.
        crs = 'ENGCRS["planar",EDATUM[""],CS[Cartesian,2],AXIS["x",east],AXIS["y",north],'
        crs += 'LENGTHUNIT["unit",1000]]'
    try:
        return shapes.set_crs(crs, allow_override=True)
    except RuntimeError as error:
        raise InputError(f"Unknown crs {crs!r}. Pass an EPSG code, or 'planar'.") from error


def on_globe(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """The centroids as longitude and latitude."""
    if shapes.crs is None or shapes.crs.is_engineering:
        raise InputError(
            "Great-circle distance needs to know where the map lies, and it has no such CRS. "
            "Pass crs= to zoo.load, for example crs=4326 for longitude and latitude."
        )
    spots = gpd.points_from_xy(*centroids(shapes).T)
    return gpd.GeoSeries(spots, shapes.index, crs=shapes.crs).to_crs(4326)
