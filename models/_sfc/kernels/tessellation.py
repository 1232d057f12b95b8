"""A partition that follows the moves of its centres, and touches only the areas that change.

A centre's claim on an area is one integer: the rank of its distance in the high bits, and its seat
in the low ones. The least claim wins, which gives a tie to the earlier centre, and its low bits
name the winner. Clusters are therefore kept by seat. The seat NONE sets every bit, and never wins.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy.stats import rankdata

from arealzoo.models._sfc.kernels import lanes
from arealzoo.models._sfc.kernels.moves import NONE, Move, Seating
from arealzoo.models._sfc.kernels.voronoi import Map, inlined


class Tessellation(NamedTuple):
    """The last axis of each array by area is padded with claims that have every bit set."""

    by_centre: np.ndarray  # (areas, areas): the high bits of the claims
    by_area: np.ndarray  # its transpose
    unreached: int  # the high bits of a claim across components
    seat_bits: int  # and the top bit, so that the padding has no seat
    claims: np.ndarray  # by area: the least
    # Workspace of a move.
    offers: np.ndarray  # by area: the least claim of the centres that enter
    groups: np.ndarray  # (loads, 2): the first area of a load, and a bit for each affected one
    changed: np.ndarray  # the affected areas
    earlier_claims: np.ndarray  # of those


class Clusters(NamedTuple):
    """By seat. An empty seat has zeros."""

    sums: np.ndarray  # (seats, periods), padded: of the members' wavelet coefficients
    sizes: np.ndarray
    hashes: np.ndarray  # the XOR of the members' keys, which identifies the set
    screened: np.ndarray  # (seats, 2): the (a, b) of `screen_value`
    values: np.ndarray  # (seats, 2): the (a, b) of `cached_surrogate`


def empty_tessellation(areas: Map, n_seats: int) -> Tessellation:
    n_areas, reachable = len(areas.distance), np.isfinite(areas.distance)
    ranks = rankdata(areas.distance, method="dense", axis=0) - 1
    unreached = (int(ranks[reachable].max()) + 1) * n_seats
    assert unreached + n_seats <= 2**31
    # Speed depends on how much fits in the processor's cache, and in one load.
    dtype, top_bit = (np.uint16, 2**15) if unreached + n_seats <= 2**15 else (np.uint32, 2**31)
    high_bits = np.where(reachable, ranks * n_seats, unreached).astype(dtype)
    by_centre = lanes.padded(high_bits, 2 * top_bit - 1)
    is_symmetric = (high_bits == high_bits.T).all()
    return Tessellation(
        by_centre=by_centre,
        by_area=by_centre if is_symmetric else lanes.padded(high_bits.T, 2 * top_bit - 1),
        unreached=unreached,
        seat_bits=top_bit + n_seats - 1,
        claims=lanes.padded(np.zeros(n_areas, dtype)),
        offers=lanes.padded(np.zeros(n_areas, dtype)),
        groups=np.zeros((n_areas, 2), np.int64),
        changed=np.zeros(n_areas, np.uint32),
        earlier_claims=np.zeros(n_areas, dtype),
    )


def empty_clusters(n_seats: int, periods: int) -> Clusters:
    return Clusters(
        sums=lanes.padded(np.zeros((n_seats, periods))),
        sizes=np.zeros(n_seats, np.int64),
        hashes=np.zeros(n_seats, np.int64),
        screened=np.zeros((n_seats, 2)),
        values=np.zeros((n_seats, 2)),
    )


@inlined
def copy_cluster(to: Clusters, source: Clusters, seat: int) -> None:
    for j in range(0, to.sums.shape[1], lanes.width(to.sums)):
        lanes.store(to.sums[seat], j, lanes.load(source.sums[seat], j))
    to.sizes[seat] = source.sizes[seat]
    to.hashes[seat] = source.hashes[seat]


@inlined
def admit(clusters: Clusters, seat: int, coefficients: np.ndarray, hash_key: int) -> None:
    """Add an area to the cluster at a seat."""
    sums = clusters.sums[seat]
    for j in range(0, len(sums), lanes.width(sums)):
        lanes.store(sums, j, lanes.add(lanes.load(sums, j), lanes.load(coefficients, j)))
    clusters.sizes[seat] += 1
    clusters.hashes[seat] ^= hash_key


@inlined
def release(clusters: Clusters, seat: int, coefficients: np.ndarray, hash_key: int) -> None:
    """The reverse of `admit`."""
    sums = clusters.sums[seat]
    for j in range(0, len(sums), lanes.width(sums)):
        lanes.store(sums, j, lanes.subtract(lanes.load(sums, j), lanes.load(coefficients, j)))
    clusters.sizes[seat] -= 1
    clusters.hashes[seat] ^= hash_key


@inlined
def claim_all(tessellation: Tessellation, seating: Seating, count: int) -> None:
    claims = tessellation.claims
    for start in range(0, len(claims), lanes.width(claims)):
        best = lanes.bit_or(lanes.load(claims, start), NONE)
        for i in range(count):
            high_bits = lanes.load(tessellation.by_centre[seating.centres[i]], start)
            best = lanes.minimum(best, lanes.bit_or(high_bits, seating.seats[i]))
        lanes.store(claims, start, best)


@inlined
def _least_claim(high_bits: np.ndarray, seat_of: np.ndarray) -> int:
    """On one area, of all the seated centres."""
    best = lanes.bit_or(lanes.load(high_bits, 0), NONE)
    for start in range(0, len(seat_of), lanes.width(seat_of)):
        claims = lanes.bit_or(lanes.load(high_bits, start), lanes.load(seat_of, start))
        best = lanes.minimum(best, claims)
    return lanes.least(best)


@inlined
def _find_affected(tessellation: Tessellation, seating: Seating, move: Move) -> int:
    """Fill `offers`, and put in `groups` the areas that an entering centre takes or whose centre
    leaves. Returns the number of groups. There is no branch, as the processor would guess wrong."""
    claims, groups = tessellation.claims, tessellation.groups
    first, second = move.leaving
    vacated = NONE if first == NONE else np.int64(seating.seats[first])
    other_vacated = NONE if second == NONE else np.int64(seating.seats[second])
    row = tessellation.by_centre[move.entering[0]]
    other_row = tessellation.by_centre[move.entering[1]]
    n_groups = np.uint32(0)
    for start in range(0, len(claims), lanes.width(claims)):
        offer = lanes.minimum(
            lanes.bit_or(lanes.load(row, start), move.seats[0]),
            lanes.bit_or(lanes.load(other_row, start), move.seats[1]),
        )
        lanes.store(tessellation.offers, start, offer)
        held = lanes.load(claims, start)
        holder = lanes.bit_and(held, tessellation.seat_bits)
        affected = lanes.where_below(offer, held)
        affected |= lanes.where_equal(holder, vacated) | lanes.where_equal(holder, other_vacated)
        groups[n_groups, 0], groups[n_groups, 1] = start, affected
        n_groups = np.uint32(n_groups + (affected != 0))
    return int(np.int64(n_groups))


@inlined
def reclaim(tessellation: Tessellation, seating: Seating, move: Move) -> tuple[int, bool]:
    """Update the claims for a move that `seating` does not yet hold. Returns how many areas it put
    in `changed`, and whether every area still has a centre."""
    claims, groups = tessellation.claims, tessellation.groups
    centres, seats, _, seat_of = seating
    # For the moment, the centres that leave claim nothing.
    for position in move.leaving:
        if position != NONE:
            seat_of[centres[position]] = NONE
    n_groups = _find_affected(tessellation, seating, move)
    group, n_changed, covered = np.uint32(0), np.uint32(0), True
    while group < n_groups:
        affected = groups[group, 1]
        area = np.uint32(groups[group, 0] + trailing_zeros(affected))
        affected &= affected - 1  # less its lowest bit
        groups[group, 1] = affected
        group = np.uint32(group + (affected == 0))

        tessellation.changed[n_changed] = area
        tessellation.earlier_claims[n_changed] = claims[area]
        n_changed = np.uint32(n_changed + 1)
        claim = tessellation.offers[area]
        if claim > claims[area]:  # then its centre has left, and any other may take it
            claim = min(claim, _least_claim(tessellation.by_area[area], seat_of))
            covered &= claim < tessellation.unreached
        claims[area] = claim
    for position in move.leaving:
        if position != NONE:
            seat_of[centres[position]] = seats[position]
    return int(np.int64(n_changed)), covered


@inlined
def undo(tessellation: Tessellation, n_changed: int) -> None:
    for k in range(n_changed):
        tessellation.claims[tessellation.changed[k]] = tessellation.earlier_claims[k]
