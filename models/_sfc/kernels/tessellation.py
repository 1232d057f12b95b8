"""A partition that follows the moves of its centres, and touches only the areas that change.

A centre's claim on an area is one integer: the rank of its distance times the number of seats,
plus its seat. The least claim wins, which gives a tie to the earlier centre, and its low bits name
the winner. Clusters are therefore kept by seat.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from arealzoo.models._sfc.kernels.moves import NONE, Move, Seating
from arealzoo.models._sfc.kernels.voronoi import Map, inlined

_NO_CLAIM = 2**29  # across components of the map, or from no centre


class Tessellation(NamedTuple):
    by_centre: np.ndarray  # (areas + 1, areas): claims, less the seat. The last row is NONE's
    by_area: np.ndarray  # (areas, areas): its transpose
    claims: np.ndarray  # by area: the least
    # Workspace of a move.
    offers: np.ndarray  # by area: the least claim of the centres that enter
    affected: np.ndarray  # by area, as bytes, padded to a multiple of eight
    affected_by_eight: np.ndarray  # the same memory, to skip eight areas at a time
    changed: np.ndarray  # the affected areas
    earlier_claims: np.ndarray  # of those


class Clusters(NamedTuple):
    """By seat. An empty seat has zeros."""

    sums: np.ndarray  # (seats, periods): of the members' wavelet coefficients
    sizes: np.ndarray
    hashes: np.ndarray  # the XOR of the members' keys, which identifies the set
    screened: np.ndarray  # (seats, 2): the (a, b) of `screen_value`
    values: np.ndarray  # (seats, 2): the (a, b) of `cached_surrogate`


def empty_tessellation(areas: Map, n_seats: int) -> Tessellation:
    n_areas = len(areas.distance)
    claims = (rankdata(areas.distance, method="dense", axis=0) - 1) * n_seats
    assert claims.max() < _NO_CLAIM
    claims = np.where(np.isfinite(areas.distance), claims, _NO_CLAIM).astype(np.int32)
    affected = np.zeros(-(-n_areas // 8) * 8, np.uint8)
    return Tessellation(
        by_centre=np.vstack([claims, np.full(n_areas, 2 * _NO_CLAIM, np.int32)]),
        by_area=np.ascontiguousarray(claims.T),
        claims=np.zeros(n_areas, np.int32),
        offers=np.zeros(n_areas, np.int32),
        affected=affected,
        affected_by_eight=affected.view(np.uint64),
        changed=np.zeros(len(affected) + 1, np.uint32),
        earlier_claims=np.zeros(n_areas, np.int32),
    )


def empty_clusters(n_seats: int, periods: int) -> Clusters:
    return Clusters(
        sums=np.zeros((n_seats, periods)),
        sizes=np.zeros(n_seats, np.int64),
        hashes=np.zeros(n_seats, np.int64),
        screened=np.zeros((n_seats, 2)),
        values=np.zeros((n_seats, 2)),
    )


@inlined
def copy_cluster(to: Clusters, source: Clusters, seat: int) -> None:
    for j in range(to.sums.shape[1]):
        to.sums[seat, j] = source.sums[seat, j]
    to.sizes[seat] = source.sizes[seat]
    to.hashes[seat] = source.hashes[seat]


@inlined
def transfer(
    clusters: Clusters, seat: int, sign: int, coefficients: np.ndarray, hash_key: int
) -> None:
    """Add an area to a cluster, or with a `sign` of -1 take it out."""
    for j in range(len(coefficients)):
        clusters.sums[seat, j] += sign * coefficients[j]
    clusters.sizes[seat] += sign
    clusters.hashes[seat] ^= hash_key


@inlined
def claim_all(tessellation: Tessellation, seating: Seating, count: int) -> None:
    claims = tessellation.claims
    for area in range(len(claims)):
        claims[area] = _NO_CLAIM
    for i in range(count):
        from_centre = tessellation.by_centre[seating.centres[i]]
        seat = np.int32(seating.seats[i])
        for area in range(len(claims)):
            claims[area] = min(claims[area], np.int32(from_centre[area] + seat))


@inlined
def reclaim(
    tessellation: Tessellation, seating: Seating, count: int, move: Move
) -> tuple[int, bool]:
    """Update the claims for a move that `seating` does not yet hold. Returns how many areas it put
    in `changed`, and whether every area still has a centre."""
    by_centre, by_area, claims, offers, affected, by_eight, changed, earlier = tessellation
    centres, seats = seating.centres, seating.seats
    mask = np.int32(len(seating.occupant) - 1)
    first, second = move.leaving
    vacated = np.int32(NONE if first == NONE else np.int32(seats[first]))
    other_vacated = np.int32(NONE if second == NONE else np.int32(seats[second]))

    row, other_row = by_centre[move.entering[0]], by_centre[move.entering[1]]
    seat, other_seat = np.int32(move.seats[0]), np.int32(move.seats[1])
    for area in range(len(claims)):  # without a branch, so that it is vectorised
        offer = min(np.int32(row[area] + seat), np.int32(other_row[area] + other_seat))
        holder = np.int32(claims[area] & mask)
        offers[area] = offer
        affected[area] = (offer < claims[area]) | (holder == vacated) | (holder == other_vacated)

    n_changed = 0
    for group in range(len(by_eight)):
        if by_eight[group]:
            for k in range(8):
                changed[np.uint32(n_changed)] = 8 * group + k
                n_changed += affected[np.uint32(8 * group + k)]

    # For the moment, the centres that leave claim nothing.
    for position in move.leaving:
        if position != NONE:
            seats[position] += _NO_CLAIM
    weakest = 0
    for k in range(n_changed):
        area = changed[k]
        earlier[k] = claims[area]
        claim = np.int64(offers[area])
        if claim > claims[area]:  # then its centre has left, and any other may take it
            for i in range(count):
                claim = min(claim, by_area[area, centres[i]] + np.int64(seats[i]))
        claims[area] = claim
        weakest = max(weakest, claim)
    for position in move.leaving:
        if position != NONE:
            seats[position] -= _NO_CLAIM
    return n_changed, weakest < _NO_CLAIM


@inlined
def undo(tessellation: Tessellation, n_changed: int) -> None:
    for k in range(n_changed):
        tessellation.claims[tessellation.changed[k]] = tessellation.earlier_claims[k]
