"""The moves between ordered lists of centres.

    growth        add a centre, at a random place in the list
    merge         delete a centre
    shift         move a centre one or two steps over the map
    switch        give a centre another place in the list
    jump          move a centre to any area
    double_shift  shift two nearby centres at once, which moves the boundary between them
    split         replace a centre by two that are at most a step from it
    join          replace two centres by one that is at most a step from both

Growth and merge reverse each other, as do split and join, and each of the others reverses itself.
The first four follow Knorr-Held and Raßer (2000), Biometrics 56.

The list is spread over a row of seats, most of them empty, so that a move leaves the other centres
where they are. Given the list, every seating in its order is equally likely. The chance of drawing
an empty seat then cancels against that prior in every ratio below.
"""

import math
from typing import NamedTuple

import numpy as np

from arealzoo.models._sfc.kernels import lanes
from arealzoo.models._sfc.kernels.voronoi import Map, inlined, without_refcounts

MOVES = ("growth", "merge", "shift", "switch", "jump", "double_shift", "split", "join")
_GROWTH, _MERGE, _SHIFT, _SWITCH, _JUMP, _DOUBLE_SHIFT, _SPLIT, _JOIN = range(len(MOVES))
NONE = -1


class Seating(NamedTuple):
    """Only the first `count` of `centres` and `seats` hold. They are in no order."""

    centres: np.ndarray  # (max_clusters,)
    seats: np.ndarray  # (max_clusters,): the seat of each
    occupant: np.ndarray  # by seat: its centre, or NONE. The number of seats is a power of two
    seat_of: np.ndarray  # by area, and padded: its seat, or NONE


class Move(NamedTuple):
    """Up to two centres leave, and up to two enter. The rest of the fields are NONE."""

    kind: int  # an index in MOVES
    leaving: tuple[int, int]  # positions in `Seating.centres`
    entering: tuple[int, int]  # areas
    seats: tuple[int, int]  # of those that enter
    new_count: int
    log_ratio: float  # of prior x proposal; -inf where the move is impossible


def count_seats(max_clusters: int) -> int:
    """Enough that an empty one is soon found."""
    return int(2 ** math.ceil(math.log2(2 * max_clusters + 2)))


def empty_seating(max_clusters: int, claims: np.ndarray) -> Seating:
    """`seat_of` takes the length and the bits of the tessellation's `claims`."""
    return Seating(
        centres=np.zeros(max_clusters, np.uint32),
        seats=np.zeros(max_clusters, np.uint32),
        occupant=np.full(count_seats(max_clusters), NONE),
        seat_of=lanes.padded(np.full(len(claims), NONE, f"i{claims.itemsize}")),
    )


def schedule(shares: tuple[int, ...]) -> np.ndarray:
    """Each index in MOVES, as often as its share. A move and its reverse must have the same."""
    assert shares[_GROWTH] == shares[_MERGE] and shares[_SPLIT] == shares[_JOIN]
    return np.repeat(np.arange(len(MOVES)), shares)


@inlined
def _uniform_index(rng: np.random.Generator, n: int) -> int:
    return int(rng.random() * n)


@inlined
def _empty_seat(rng: np.random.Generator, occupant: np.ndarray, other_than: int) -> int:
    while True:
        seat = _uniform_index(rng, len(occupant))
        if occupant[seat] == NONE and seat != other_than:
            return seat


@without_refcounts
def seat_list(rng: np.random.Generator, centres: np.ndarray, count: int, seating: Seating) -> None:
    """Give the first `count` of the ordered `centres` random seats, in that order."""
    occupant = seating.occupant
    for seat in range(len(occupant)):
        occupant[seat] = NONE
    for area in range(len(seating.seat_of)):
        seating.seat_of[area] = NONE
    for _ in range(count):
        occupant[_empty_seat(rng, occupant, np.int64(NONE))] = 0
    place = 0
    for seat in range(len(occupant)):
        if occupant[seat] != NONE:
            occupant[seat] = seating.centres[place] = centres[place]
            seating.seats[place] = seating.seat_of[centres[place]] = seat
            place += 1


@without_refcounts
def write_list(seating: Seating, centres: np.ndarray) -> None:
    """The reverse of `seat_list`."""
    place = 0
    for centre in seating.occupant:
        if centre != NONE:
            centres[place] = centre
            place += 1


@inlined
def carry_out(move: Move, seating: Seating, count: int) -> None:
    centres, seats, occupant, seat_of = seating
    # The later position first, since the last centre fills each gap.
    for position in (max(move.leaving[0], move.leaving[1]), min(move.leaving[0], move.leaving[1])):
        if position != NONE:
            occupant[seats[position]] = NONE
            seat_of[centres[position]] = NONE
            count -= 1
            centres[position], seats[position] = centres[count], seats[count]
    for k in range(2):
        if move.entering[k] != NONE:
            occupant[move.seats[k]] = centres[count] = move.entering[k]
            seats[count] = seat_of[move.entering[k]] = move.seats[k]
            count += 1


@inlined
def _degree(areas: Map, area: int) -> int:
    return areas.neighbour_starts[area + 1] - areas.neighbour_starts[area]


@inlined
def _neighbour_or_self(areas: Map, area: int, index: int) -> int:
    """An index equal to the area's degree stands for the area itself."""
    if index == _degree(areas, area):
        return area
    return areas.neighbours[areas.neighbour_starts[area] + index]


@inlined
def _random_neighbour(rng: np.random.Generator, areas: Map, area: int) -> int:
    """An island stays where it is."""
    return _neighbour_or_self(areas, area, _uniform_index(rng, _degree(areas, area)))


@inlined
def _centres_within(
    steps: np.ndarray,
    radius: int,
    centres: np.ndarray,
    count: int,
    skipped: tuple[int, int],
    wanted: int,
) -> tuple[int, int]:
    """How many centres have `steps`, by area, of at most `radius`, and the position of the
    `wanted`-th. Positions in `skipped` do not count."""
    found, position = 0, NONE
    for i in range(count):
        near = (steps[centres[i]] <= radius) & (i != skipped[0]) & (i != skipped[1])
        position = i if near & (found == wanted) else position
        found += near
    return found, position


@inlined
def _areas_between(areas: Map, steps: np.ndarray, area: int, wanted: int) -> tuple[int, int]:
    """How many areas are at most a step from `area` and have `steps` of at most 1, and the
    `wanted`-th of them."""
    found, chosen = 0, NONE
    for index in range(_degree(areas, area) + 1):
        candidate = _neighbour_or_self(areas, area, index)
        if steps[candidate] <= 1:
            chosen = candidate if found == wanted else chosen
            found += 1
    return found, chosen


@inlined
def propose(
    rng: np.random.Generator,
    areas: Map,
    steps: np.ndarray,
    kinds: np.ndarray,
    seating: Seating,
    count: int,
) -> Move:
    """A random move of one of the `kinds`. `steps`, (areas, areas), is the least number of shifts
    from one area to another."""
    centres, seats, occupant, seat_of = seating
    n_areas, none = len(areas.hash_keys), int(np.int64(NONE))  # a literal would compile twice
    kind = kinds[_uniform_index(rng, len(kinds))]
    new_count = count + (kind in (_GROWTH, _SPLIT)) - (kind in (_MERGE, _JOIN))
    impossible = Move(kind, (none, none), (none, none), (none, none), count, -np.inf)
    if new_count == 0 or new_count == len(areas.log_count_prior):
        return impossible

    first = none if kind == _GROWTH else _uniform_index(rng, count)
    old = int(np.int64(centres[first]))
    second = other_old = new = other_new = none
    n_partners = 1
    radius = 2
    if kind in (_DOUBLE_SHIFT, _JOIN):
        if kind == _DOUBLE_SHIFT:  # far enough to reach the centres of adjacent clusters
            radius = max(3, int(1.2 * math.sqrt(n_areas / count)))
        n_partners, _ = _centres_within(steps[old], radius, centres, count, (first, none), none)
        if n_partners == 0:
            return impossible
        wanted = _uniform_index(rng, n_partners)
        _, second = _centres_within(steps[old], radius, centres, count, (first, none), wanted)
        other_old = int(np.int64(centres[second]))

    ratio = 1.0  # for growth, the chance of a free area cancels against the prior of the list
    if kind in (_GROWTH, _JUMP):
        if count == n_areas:
            return impossible
        new = _uniform_index(rng, n_areas)
        while seat_of[new] != NONE:
            new = _uniform_index(rng, n_areas)
    elif kind == _SWITCH:
        new = old
    elif kind in (_SHIFT, _DOUBLE_SHIFT):
        new = _random_neighbour(rng, areas, old)
        if kind == _SHIFT and rng.random() < 0.5:
            new = _random_neighbour(rng, areas, new)
        if new == old:
            return impossible
        ratio = _degree(areas, old) / _degree(areas, new)
        if kind == _DOUBLE_SHIFT:
            other_new = _random_neighbour(rng, areas, other_old)
            if steps[new, other_new] > radius:
                return impossible
            others, _ = _centres_within(steps[new], radius, centres, count, (first, second), none)
            ratio *= _degree(areas, other_old) / _degree(areas, other_new)
            ratio *= n_partners / (others + 1)
    elif kind == _SPLIT:
        choices = _degree(areas, old) + 1
        new = _neighbour_or_self(areas, old, _uniform_index(rng, choices))
        other_new = _neighbour_or_self(areas, old, _uniform_index(rng, choices))
        others, _ = _centres_within(steps[new], radius, centres, count, (first, none), none)
        n_between, _ = _areas_between(areas, steps[other_new], new, none)
        ratio = count * choices**2 / ((n_areas - count) * (others + 1) * n_between)
    elif kind == _JOIN:
        n_between, _ = _areas_between(areas, steps[other_old], old, none)
        _, new = _areas_between(areas, steps[other_old], old, _uniform_index(rng, n_between))
        choices = _degree(areas, new) + 1
        ratio = (n_areas - new_count) * n_partners * n_between / (new_count * choices**2)

    for area in (new, other_new):
        if area != NONE and seat_of[area] != NONE and area != old and area != other_old:
            return impossible
    if new != NONE and new == other_new:
        return impossible

    seat = other_seat = none
    if kind == _SHIFT and rng.random() < 0.5:
        seat = int(np.int64(seats[first]))
    elif new != NONE:
        seat = _empty_seat(rng, occupant, none)
    if other_new != NONE:
        other_seat = _empty_seat(rng, occupant, seat)
    log_ratio = areas.log_count_prior[new_count] - areas.log_count_prior[count]
    if ratio != 1:
        log_ratio += math.log(ratio)
    return Move(kind, (first, second), (new, other_new), (seat, other_seat), new_count, log_ratio)
