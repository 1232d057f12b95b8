"""Which polygons touch, and whether slivers keep some apart that should.

Two outlines touch if they have any point in common, vertex or not. That is shapely's
`intersects`. Outlines that miss each other, if only by rounding, get a note and no link.
"""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._maps.distances import half_turn
from arealzoo.data_loaders._maps.graph import canonical_csr


class _Pairs(NamedTuple):
    """Pairs of outlines, each once. Every field is (pairs,)."""

    first: np.ndarray  # positions in the map
    second: np.ndarray
    first_shape: np.ndarray
    second_shape: np.ndarray  # moved by 360° where the two meet at 180°

    def where(self, chosen: np.ndarray) -> "_Pairs":
        return _Pairs(*(field[chosen] for field in self))

    def links(self, n_areas: int) -> sparse.csr_array:
        ends = np.r_[self.first, self.second], np.r_[self.second, self.first]
        return canonical_csr(sparse.coo_array((np.ones(len(ends[0])), ends), (n_areas,) * 2)).sign()

    def are_within(self, gap: float) -> np.ndarray:
        found = shapely.intersects(self.first_shape, self.second_shape)  # far the cheaper test
        if gap:  # a distance can round to 0 where outlines do not meet
            apart = self.where(~found)
            found[~found] = shapely.dwithin(apart.first_shape, apart.second_shape, gap)
        return found

    def length_alongside(self, gap: float) -> np.ndarray:
        """Of the part of the first outline that lies within `gap` of the second."""
        surroundings = shapely.buffer(self.second_shape, 1.01 * gap)
        borders = shapely.boundary(self.first_shape)
        return shapely.length(shapely.intersection(borders, surroundings))


def has_polygons(shapes: gpd.GeoSeries) -> bool:
    return bool((shapely.get_dimensions(shapes.values) == 2).any())


def _pairs_within(shapes: gpd.GeoSeries, gap: float) -> _Pairs:
    """The polygons that come within `gap` map units of each other."""
    if not has_polygons(shapes):
        raise InputError("Contiguity needs polygons. For points use zoo.weights.knn.")
    outlines = np.array(shapes.values)
    positions = np.flatnonzero((shapely.get_dimensions(outlines) == 2) & ~shapes.is_empty.values)
    outlines = outlines[positions]
    n_polygons = len(outlines)
    west, _, east, _ = shapes.total_bounds
    half = half_turn(shapes)
    if half is not None and east - west >= 2 * half - gap:
        # Copies of the easternmost areas, moved 360° west, meet the others along 180°.
        at_edge = shapely.bounds(outlines)[:, 2] >= west + 2 * half - gap
        moved = shapely.transform(outlines[at_edge], lambda xy: xy - (2 * half, 0))
        outlines, positions = np.r_[outlines, moved], np.r_[positions, positions[at_edge]]
    boxes = shapely.box(*(shapely.bounds(outlines[:n_polygons]) + [-gap, -gap, gap, gap]).T)
    i, j = shapely.STRtree(outlines).query(boxes)
    pairs = _Pairs(positions[i], positions[j], outlines[i], outlines[j])
    pairs = pairs.where((i < j) & (pairs.first != pairs.second))
    shapely.prepare(outlines)
    try:
        return pairs.where(pairs.are_within(gap))
    finally:
        shapely.destroy_prepared(outlines)


def _check_snap(snap: float) -> None:
    if not 0 <= snap < np.inf:
        raise InputError(f"snap must be a distance of 0 or more, not {snap!r}.")


def queen(shapes: gpd.GeoSeries, snap: float = 0) -> sparse.csr_array:
    """Link polygons that touch, or come within `snap` map units: (areas, areas)."""
    _check_snap(snap)
    if snap:
        return _pairs_within(shapes, snap).links(len(shapes))
    # A gap under a thousandth of a typical area's width is a drawing error, not a strait.
    areas = shapely.area(shapes.values)
    width = np.sqrt(np.median(areas[areas > 0])) if (areas > 0).any() else 1.0
    sliver = 10 ** np.floor(np.log10(width / 1000))
    near = _pairs_within(shapes, sliver)
    touch = shapely.intersects(near.first_shape, near.second_shape)
    _note_slivers(shapes, near, touch, sliver)
    _note_nesting(shapes)
    return near.where(touch).links(len(shapes))


def _share_a_border(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Their boundaries meet in a line, or cross so that their insides overlap."""
    relations = shapely.relate(first, second)
    return np.array([each[0] == "2" or each[4] == "1" for each in relations], bool)


def _share_a_rounded_border(pairs: _Pairs, rounding: float) -> np.ndarray:
    """Whether their boundaries meet in a line once each has the other's vertices, as where a short
    side lies along a long and slanting one."""
    first = shapely.snap(pairs.first_shape, pairs.second_shape, rounding)
    second = shapely.snap(pairs.second_shape, first, rounding)
    return _share_a_border(first, second)


def rook(shapes: gpd.GeoSeries, snap: float = 0) -> sparse.csr_array:
    """Link polygons that share a stretch of border: (areas, areas).

    With `snap`, that stretch is the part of one outline that lies within `snap` of the other.
    """
    _check_snap(snap)
    if snap:
        pairs = _pairs_within(shapes, snap)
        # Around a mere corner, about 2 * snap of the border falls inside the neighbour's buffer.
        return pairs.where(pairs.length_alongside(snap) > 4 * snap).links(len(shapes))
    pairs = _pairs_within(shapes, 0)
    rounding = 16 * np.spacing(np.abs(shapes.total_bounds).max())
    is_border = _share_a_border(pairs.first_shape, pairs.second_shape)
    is_border[~is_border] = _share_a_rounded_border(pairs.where(~is_border), rounding)
    return pairs.where(is_border).links(len(shapes))


def _note_slivers(shapes: gpd.GeoSeries, near: _Pairs, touch: np.ndarray, gap: float) -> None:
    """Suggest `snap` if closing tiny gaps would join components, or restore a border."""
    if touch.all():
        return
    components, snapped = (
        connected_components(pairs.links(len(shapes)), return_labels=False)
        for pairs in (near.where(touch), near)
    )
    remedy = f"If those gaps are slivers, pass snap={gap:g}."
    if snapped < components:
        note(
            f"The polygons fall into {components} components, but into {snapped} if gaps under "
            f"{gap:g} map units are closed. {remedy}"
        )
    apart = near.where(~touch)
    apart = apart.where(apart.length_alongside(gap) > 20 * gap)
    if len(apart.first):
        example = listing(shapes.index[[apart.first[0], apart.second[0]]])
        note(
            f"{len(apart.first)} pair(s) of areas, such as {example}, run side by side under "
            f"{gap:g} map units apart, and are not neighbours. {remedy}"
        )


def _note_nesting(shapes: gpd.GeoSeries) -> None:
    """As where a map holds both the counties and their state."""
    inner_points = shapely.point_on_surface(shapes.values)
    outer, inner = shapely.STRtree(inner_points).query(shapes.values, "contains")
    areas = shapely.area(shapes.values)
    if (is_nested := (inner != outer) & (areas[inner] <= areas[outer])).any():
        first, second = (listing(shapes.index[each[is_nested][:1]]) for each in (inner, outer))
        note(
            f"The middles of {len(set(inner[is_nested]))} area(s) lie in other areas, as {first} "
            f"does in {second}, and they count as neighbours. A map should hold one level of areas."
        )
