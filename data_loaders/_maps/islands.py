"""Linking islands to the areas that lie nearest to them."""

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._maps.distances import half_turn
from arealzoo.data_loaders._maps.graph import canonical_csr


def _points_along(shapes: gpd.GeoSeries) -> tuple[np.ndarray, np.ndarray]:
    """Points close together on every outline, and the area of each. Longitude and latitude become
    points of a sphere, where the nearest by chord is the nearest over the globe."""
    outlines = np.array(shapes.values)
    lengths = np.nan_to_num(shapely.length(outlines))
    outlines[lengths > 0] = shapely.segmentize(outlines[lengths > 0], lengths[lengths > 0] / 100)
    points, areas = shapely.get_coordinates(outlines, return_index=True)
    if (half := half_turn(shapes)) is not None:
        lon, lat = points.T * np.pi / half
        points = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return points, areas


def _closest_pair(points: np.ndarray, inside: np.ndarray) -> tuple[int, int]:
    """The positions of a point that is `inside` and of one that is not."""
    own, others = np.flatnonzero(inside), np.flatnonzero(~inside)
    tree = KDTree(points[own])
    # A sample bounds the distance, and most of the map lies beyond that bound.
    bound = tree.query(points[others[:: 1 + len(others) // 1000]])[0].min() * (1 + 1e-9)
    in_reach = (points[others] >= tree.mins - bound) & (points[others] <= tree.maxes + bound)
    others = others[in_reach.all(axis=1)]
    distances, nearest = tree.query(points[others])
    return own[nearest[distances.argmin()]], others[distances.argmin()]


def joined(links: sparse.csr_array, shapes: gpd.GeoSeries, *, components: bool) -> sparse.csr_array:
    """With a link each way from every island, or from every component until there is one."""
    points, area_of = _points_along(shapes)
    weight = float(np.median(links.data)) if links.nnz else 1.0
    added: dict[frozenset[int], str] = {}
    while True:
        count, component = connected_components(links, directed=False)
        sizes = np.bincount(component)
        apart = np.argsort(sizes, kind="stable")[:-1] if components else np.flatnonzero(sizes == 1)
        if count == 1 or not len(apart):
            break
        new = sparse.dok_array(links.shape)
        for each in apart:
            inside = component[area_of] == each
            if not inside.any() or inside.all():
                lacking = shapes.index[shapes.isna() | shapes.is_empty]
                raise InputError(
                    f"Areas {listing(lacking)} have no outline, so none is nearest to them. Give "
                    "them one, or leave them out."
                )
            a, b = area_of[list(_closest_pair(points, inside))]
            new[a, b] = new[b, a] = weight
            ids = (listing([shapes.index[end]]) for end in (a, b))
            added.setdefault(frozenset((a, b)), " to ".join(ids))
        links = canonical_csr(links + new.tocsr())
    if added:
        shown = ", ".join(list(added.values())[:8]) + (" and others" if len(added) > 8 else "")
        note(f"{len(added)} link(s) to the nearest area were added: {shown}.")
    return links
