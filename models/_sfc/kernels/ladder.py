"""Tempered chains over the centres alone, on the surrogate of the marginal likelihood.

A move is accepted in two stages (Christen and Fox, 2005, Journal of Computational and Graphical
Statistics 14). The first looks only at the screen, and refuses most moves. The second makes up the
difference to the surrogate. A cluster's part in that depends only on its members, so it is cached
under their hash. Tuning may leave out either stage.
"""

import math
from typing import NamedTuple

import numpy as np

from arealzoo.models._sfc.kernels import approximation, moves
from arealzoo.models._sfc.kernels.moves import NONE, Seating
from arealzoo.models._sfc.kernels.screen import Screen, screen_value
from arealzoo.models._sfc.kernels.target import LamGrid, Target
from arealzoo.models._sfc.kernels.tessellation import (
    Clusters,
    Tessellation,
    admit,
    claim_all,
    copy_cluster,
    reclaim,
    release,
    undo,
)
from arealzoo.models._sfc.kernels.voronoi import inlined, without_refcounts
from arealzoo.models._sfc.kernels.wavelet_cluster import normal_equations
from arealzoo.models.kernels.compiling import compiler

CACHE_ROW = np.dtype([("hash", np.int64), ("a", float), ("b", float)])
# What a rung counts, for tuning: moves that were tried, that passed the screen, and that changed
# the partition; clusters that were not in the cache; and the screen's squared errors.
TRIED, PASSED, CHANGED, COMPUTED, SQUARED_ERROR = range(5)


class Ladder(NamedTuple):
    powers: np.ndarray  # by rung, from cold to hot
    order: np.ndarray  # by rung: its replica
    centres: np.ndarray  # (replicas, max_clusters)
    counts: np.ndarray  # by replica: the number of clusters
    rejections: np.ndarray  # (rungs - 1,): summed rejection probabilities of swaps
    tallies: np.ndarray  # (rungs, 5)


class Search(NamedTuple):
    """The tables and the workspace that a chain's replicas share."""

    steps: np.ndarray  # these two as in `moves.propose`
    kinds: np.ndarray
    grid: LamGrid  # of the surrogate
    screen: Screen
    margin: float  # the first stage ignores this much of its log ratio; inf if there is no screen
    trusts_screen: bool  # if so, it stands in for the surrogate
    cache: np.ndarray  # of CACHE_ROW, a power of two long. A new cluster evicts the one in its row
    seating: Seating
    tessellation: Tessellation
    clusters: Clusters
    trial: Clusters  # between moves it has the same members
    touched: np.ndarray  # the seats at which a move changes them
    is_touched: np.ndarray  # by seat; all False between moves


@compiler(_nrt=True)  # it allocates, though its caller cannot
def _surrogate_at(
    target: Target, grid: LamGrid, claims: np.ndarray, seat: int, n_seats: int
) -> tuple[float, float]:
    _, curves, prior, noise = target
    n_areas, size = curves.scores.shape
    if curves.orthogonal:  # then there is no need of X'X
        precision, score = np.zeros(size), np.zeros(size)
        for area in range(n_areas):
            if claims[area] & (n_seats - 1) == seat:
                for j in range(size):
                    precision[j] += 1
                    score[j] += curves.scores[area, j]
        likelihood = approximation.ProductLikelihood(precision, score, 0.0, 0.0, np.inf)
    else:
        holders = np.empty(n_areas, np.int32)
        for area in range(n_areas):
            holders[area] = claims[area] & (n_seats - 1)
        equations = normal_equations(curves, holders, seat)
        likelihood = approximation.product_likelihood(curves, prior, equations)
    return approximation.surrogate(prior, grid, likelihood, noise.typical)


@inlined
def _cached_surrogate(
    target: Target, search: Search, clusters: Clusters, seat: int, tally: np.ndarray
) -> tuple[float, float]:
    if clusters.sizes[seat] == 0:
        return 0.0, 0.0
    if search.trusts_screen:
        return clusters.screened[seat, 0], clusters.screened[seat, 1]
    row = search.cache[clusters.hashes[seat] & (len(search.cache) - 1)]
    if row.hash != clusters.hashes[seat]:
        row.hash = clusters.hashes[seat]
        claims = search.tessellation.claims
        row.a, row.b = _surrogate_at(
            target, search.grid, claims, np.int64(seat), len(clusters.sizes)
        )
        tally[COMPUTED] += 1
    return row.a, row.b


@inlined
def _gather_clusters(target: Target, search: Search, count: int, tally: np.ndarray) -> None:
    """Fill `search.clusters` afresh from the seating."""
    clusters, claims = search.clusters, search.tessellation.claims
    claim_all(search.tessellation, search.seating, count)
    for old in range(len(clusters.sizes)):
        if clusters.sizes[old]:
            clusters.sizes[old] = clusters.hashes[old] = 0
            for j in range(clusters.sums.shape[1]):
                clusters.sums[old, j] = 0.0
            for j in range(2):
                clusters.screened[old, j] = clusters.values[old, j] = 0.0
            copy_cluster(search.trial, clusters, old)
    for area in range(len(target.areas.hash_keys)):
        seat = np.uint32(claims[area] & (len(clusters.sizes) - 1))
        admit(clusters, seat, search.screen.coefficients[area], target.areas.hash_keys[area])
    for i in range(count):
        seat = search.seating.seats[i]
        copy_cluster(search.trial, clusters, seat)
        clusters.screened[seat, 0], clusters.screened[seat, 1] = screen_value(
            search.screen, clusters.sums[seat], clusters.sizes[seat], target.noise.typical
        )
        clusters.values[seat, 0], clusters.values[seat, 1] = _cached_surrogate(
            target, search, clusters, seat, tally
        )


@inlined
def _fill_trial(target: Target, search: Search, n_changed: int) -> int:
    """Move the areas that `reclaim` changed between the clusters of `search.trial`. Returns the
    number of seats that this touches."""
    tessellation, is_touched = search.tessellation, search.is_touched
    mask = len(is_touched) - 1
    n_touched = np.uint32(0)
    for k in range(n_changed):
        area = tessellation.changed[k]
        old = np.uint32(tessellation.earlier_claims[k] & mask)
        new = np.uint32(tessellation.claims[area] & mask)
        if old == new:
            continue
        for seat in (old, new):  # listed without a branch
            search.touched[n_touched] = seat
            n_touched = np.uint32(n_touched + 1 - is_touched[seat])
            is_touched[seat] = True
        coefficients, hash_key = search.screen.coefficients[area], target.areas.hash_keys[area]
        release(search.trial, old, coefficients, hash_key)
        admit(search.trial, new, coefficients, hash_key)
    return int(np.int64(n_touched))


@inlined
def _prior_allows(target: Target, search: Search, move: moves.Move, n_touched: int) -> bool:
    """Whether every centre has a large enough cluster in `search.trial`."""
    # Count the clusters, since a centre can lose even itself to another at the same point.
    n_clusters = 0
    large_enough = True
    for k in range(n_touched):
        seat = search.touched[k]
        size = search.trial.sizes[seat]
        search.is_touched[seat] = False
        n_clusters += (size > 0) - (search.clusters.sizes[seat] > 0)
        large_enough &= (size == 0) | (size >= target.areas.min_size)
    for k in range(2):
        n_clusters += (move.leaving[k] != NONE) - (move.entering[k] != NONE)
    return large_enough and n_clusters == 0


@inlined
def _refuse(search: Search, n_changed: int, n_touched: int) -> None:
    undo(search.tessellation, n_changed)
    for k in range(n_touched):
        copy_cluster(search.trial, search.clusters, search.touched[k])


@without_refcounts
def update_replica(
    rng: np.random.Generator,
    target: Target,
    search: Search,
    centres: np.ndarray,
    count: int,
    power: float,
    n_moves: int,
    tally: np.ndarray,
) -> tuple[int, float]:
    """Metropolis-Hastings moves of `centres`, in place, on prior x surrogate^power. Returns their
    new number, and their surrogate log likelihood with sigma2 integrated out."""
    areas, curves, _, noise = target
    seating, clusters, trial = search.seating, search.clusters, search.trial
    moves.seat_list(rng, centres, count, seating)
    _gather_clusters(target, search, count, tally)

    # A log likelihood is the sum of a, less posterior_shape x log(scale less the sum of b).
    shape = noise.posterior_shape
    log_likelihood = 0.0
    scale = noise.prior_scale + curves.half_squares
    screen_scale = noise.prior_scale + search.screen.half_squares
    for i in range(count):
        log_likelihood += clusters.values[seating.seats[i], 0]
        scale -= clusters.values[seating.seats[i], 1]
        screen_scale -= clusters.screened[seating.seats[i], 1]
    log_likelihood -= shape * math.log(scale)

    for _ in range(n_moves):
        move = moves.propose(rng, areas, search.steps, search.kinds, seating, count)
        if move.log_ratio == -np.inf:
            continue
        n_changed, covered = reclaim(search.tessellation, seating, move)
        n_touched = _fill_trial(target, search, n_changed)
        if not _prior_allows(target, search, move, n_touched) or not covered:
            _refuse(search, n_changed, n_touched)
            continue

        screen_gain, new_screen_scale = 0.0, screen_scale
        for k in range(n_touched):
            seat = search.touched[k]
            a, b = screen_value(search.screen, trial.sums[seat], trial.sizes[seat], noise.typical)
            trial.screened[seat, 0], trial.screened[seat, 1] = a, b
            screen_gain += a - clusters.screened[seat, 0]
            new_screen_scale -= b - clusters.screened[seat, 1]
        screen_gain -= shape * math.log(new_screen_scale / screen_scale)
        # Shrunk towards 0 alike for a move and its reverse, which keeps the chain reversible.
        rough = move.log_ratio + power * screen_gain
        first_stage = math.copysign(max(abs(rough) - power * search.margin, 0.0), rough)
        if first_stage < 0 and first_stage < -rng.standard_exponential():
            _refuse(search, n_changed, n_touched)
            continue

        gain, new_scale, fingerprint = 0.0, scale, 0
        for k in range(n_touched):
            seat = search.touched[k]
            a, b = _cached_surrogate(target, search, trial, seat, tally)
            trial.values[seat, 0], trial.values[seat, 1] = a, b
            gain += a - clusters.values[seat, 0]
            new_scale -= b - clusters.values[seat, 1]
            fingerprint += trial.hashes[seat] - clusters.hashes[seat]
        gain -= shape * math.log(new_scale / scale)
        changes_partition = fingerprint != 0
        tally[PASSED] += changes_partition
        tally[SQUARED_ERROR] += (gain - screen_gain) ** 2
        if not move.log_ratio + power * gain - first_stage > -rng.standard_exponential():
            _refuse(search, n_changed, n_touched)
            continue

        for k in range(n_touched):
            seat = search.touched[k]
            if trial.sizes[seat] == 0:  # clear what rounding left
                for j in range(trial.sums.shape[1]):
                    trial.sums[seat, j] = 0.0
            copy_cluster(clusters, trial, seat)
            for j in range(2):
                clusters.screened[seat, j] = trial.screened[seat, j]
                clusters.values[seat, j] = trial.values[seat, j]
        moves.carry_out(move, seating, count)
        count, scale, screen_scale = move.new_count, new_scale, new_screen_scale
        log_likelihood += gain
        tally[CHANGED] += changes_partition
    tally[TRIED] += n_moves
    moves.write_list(seating, centres)
    return count, log_likelihood
