"""A partition that follows the moves of its centres, and touches only the areas that change.

A centre's claim on an area is one integer: the rank of its distance times the number of seats,
plus its seat. The least claim wins, which gives a tie to the earlier centre, and its low bits name
the winner. Clusters are therefore kept by seat.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy.stats import rankdata

from arealzoo.models._sfc.kernels.moves import NO_SEAT, NONE, Move, Seating, padded
from arealzoo.models._sfc.kernels.voronoi import Map, inlined

_PADDING = -(2**31)  # the claim on an area that is not there. No offer beats it, and no seat has it
_BYTES_TO_BITS = 0x0102040810204080  # times eight bytes of 0 or 1, puts them in the top eight bits


class Tessellation(NamedTuple):
    """The last axis of each array by area is padded."""

    by_centre: np.ndarray  # (areas, areas): ranks of distance; `areas` across components
    by_area: np.ndarray  # its transpose
    claims: np.ndarray  # by area: the least
    # Workspace of a move.
    offers: np.ndarray  # by area: the least claim of the centres that enter
    affected: np.ndarray  # by area, as bytes
    affected_by_eight: np.ndarray  # the same memory, eight bytes at a time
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
    assert n_areas * n_seats < NO_SEAT and n_areas < 2**16
    ranks = rankdata(areas.distance, method="dense", axis=0) - 1
    ranks = np.where(np.isfinite(areas.distance), ranks, n_areas).astype(np.uint16)
    length = padded(n_areas)
    padding = ((0, 0), (0, length - n_areas))
    by_centre = np.ascontiguousarray(np.pad(ranks, padding))
    # Speed depends on how much fits in the processor's cache.
    by_area = by_centre if (ranks == ranks.T).all() else np.pad(ranks.T.copy(), padding)
    affected = np.zeros(length, np.uint8)
    return Tessellation(
        by_centre=by_centre,
        by_area=by_area,
        claims=np.full(length, _PADDING, np.int32),
        offers=np.zeros(length, np.int32),
        affected=affected,
        affected_by_eight=affected.view(np.uint64),
        changed=np.zeros(n_areas, np.uint32),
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
    clusters: Clusters, old: int, new: int, coefficients: np.ndarray, hash_key: int
) -> None:
    """Move an area from the cluster at one seat to that at another."""
    for j in range(len(coefficients)):
        clusters.sums[old, j] -= coefficients[j]
        clusters.sums[new, j] += coefficients[j]
    clusters.sizes[old] -= 1
    clusters.sizes[new] += 1
    clusters.hashes[old] ^= hash_key
    clusters.hashes[new] ^= hash_key


@inlined
def _claim(rank: int, n_seats: int, seat: int) -> np.int32:
    return np.int32(np.int32(np.int32(rank) * n_seats) + seat)  # 32 bits vectorise best


@inlined
def claim_all(tessellation: Tessellation, seating: Seating, count: int) -> None:
    claims, n_seats = tessellation.claims, np.int32(len(seating.occupant))
    for area in range(len(tessellation.by_area)):
        claims[area] = NO_SEAT
    for i in range(count):
        from_centre = tessellation.by_centre[seating.centres[i]]
        seat = np.int32(seating.seats[i])
        for area in range(len(claims)):
            claims[area] = min(claims[area], _claim(from_centre[area], n_seats, seat))


@inlined
def reclaim(tessellation: Tessellation, seating: Seating, move: Move) -> tuple[int, bool]:
    """Update the claims for a move that `seating` does not yet hold. Returns how many areas it put
    in `changed`, and whether every area still has a centre."""
    by_centre, by_area, claims, offers, affected, by_eight, changed, earlier = tessellation
    centres, seats, occupant, seat_of = seating
    n_seats = np.int32(len(occupant))
    mask = np.int32(_PADDING + n_seats - 1)
    first, second = move.leaving
    vacated = np.int32(NONE if first == NONE else np.int32(seats[first]))
    other_vacated = np.int32(NONE if second == NONE else np.int32(seats[second]))

    row, other_row = by_centre[move.entering[0]], by_centre[move.entering[1]]
    seat = np.int32(NO_SEAT if move.seats[0] == NONE else move.seats[0])
    other_seat = np.int32(NO_SEAT if move.seats[1] == NONE else move.seats[1])
    for area in range(len(claims)):  # without a branch, so that it is vectorised
        offer = min(_claim(row[area], n_seats, seat), _claim(other_row[area], n_seats, other_seat))
        holder = np.int32(claims[area] & mask)
        offers[area] = offer
        affected[area] = (offer < claims[area]) | (holder == vacated) | (holder == other_vacated)

    n_changed = np.uint32(0)
    for word in range(len(by_eight) // 8):  # 64 areas at a time, as few are affected
        bits = np.uint64(0)
        for k in range(8):
            eight = by_eight[np.uint32(8 * word + k)] * np.uint64(_BYTES_TO_BITS) >> np.uint64(56)
            bits |= eight << np.uint64(8 * k)
        while bits:
            changed[n_changed] = 64 * word + np.int64(trailing_zeros(bits))
            n_changed = np.uint32(n_changed + 1)
            bits &= bits - np.uint64(1)

    # For the moment, the centres that leave claim nothing.
    for position in move.leaving:
        if position != NONE:
            seat_of[centres[position]] = NO_SEAT
    weakest = 0
    for k in range(n_changed):
        area = changed[k]
        earlier[k] = claims[area]
        claim = offers[area]
        if claim > claims[area]:  # then its centre has left, and any other may take it
            from_others = by_area[area]
            for other in range(len(seat_of)):
                claim = min(claim, _claim(from_others[other], n_seats, seat_of[other]))
        claims[area] = claim
        weakest = max(weakest, claim)
    for position in move.leaving:
        if position != NONE:
            seat_of[centres[position]] = seats[position]
    return int(np.int64(n_changed)), bool(weakest < len(by_area) * n_seats)


@inlined
def undo(tessellation: Tessellation, n_changed: int) -> None:
    for k in range(n_changed):
        tessellation.claims[tessellation.changed[k]] = tessellation.earlier_claims[k]
