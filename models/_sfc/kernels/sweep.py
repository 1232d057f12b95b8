"""The reversible-jump sweep of spatial functional clustering.

The exact chain holds the centres and each cluster's indicators and lam, with the coefficients and
sigma2 integrated out. A move proposes new centres, and new indicators and lam for the clusters
whose members change. Those are drawn directly, so the Jacobian of the reversible jump is 1
(Green, 1995, Biometrika 82).

Such moves alone stay near one mode, so a ladder of tempered chains on a surrogate likelihood runs
beside the exact chain, which exchanges partitions with the coldest of them. The exchange is a
Metropolis-Hastings step on the product of all the targets, so the surrogate's error affects only
the speed of mixing.
"""

import math
from typing import NamedTuple

import numpy as np

from arealzoo.models._sfc.kernels import approximation, moves, voronoi
from arealzoo.models._sfc.kernels.ladder import Ladder, Search, update_replica
from arealzoo.models._sfc.kernels.target import LamGrid, Noise, Target
from arealzoo.models._sfc.kernels.tempering import swap_round
from arealzoo.models._sfc.kernels.voronoi import (
    Partition,
    assign,
    empty_partition,
    without_refcounts,
)
from arealzoo.models._sfc.kernels.wavelet_cluster import draw_sigma2, gibbs, normal_equations
from arealzoo.models.kernels.compiling import compiled, put

ALL_MOVES = (*moves.MOVES, "exchange")
_EXCHANGE = ALL_MOVES.index("exchange")
_MOVES_PER_EXCHANGE = 2  # of the exact chain's centres
_REFRESHES = 2  # of one cluster's indicators and lam


class Effort(NamedTuple):
    """The size of a sweep."""

    exchanges: int  # of the exact chain with the coldest replica
    rounds: int  # of the ladder before each: every replica moves, and then neighbours swap
    moves: np.ndarray  # by rung: of its replica in a round
    first_turn: int  # the rounds so far, since even and odd rounds swap different pairs


class _State(NamedTuple):
    """Of the exact chain. Only the first `count` rows are in use."""

    partition: Partition
    included: np.ndarray  # (max_clusters, coefficients)
    lam: np.ndarray  # (max_clusters, blocks)
    log_weights: np.ndarray  # (max_clusters,): these two from `approximation.importance_weight`
    squares: np.ndarray


@compiled
def _new_state(areas: voronoi.Map, included: np.ndarray, lam: np.ndarray) -> _State:
    return _State(empty_partition(areas), included, lam, np.zeros(len(lam)), np.zeros(len(lam)))


@compiled
def _propose_cluster(
    rng: np.random.Generator,
    target: Target,
    grid: LamGrid,
    labels: np.ndarray,
    cluster: int,
    trial: _State,
) -> None:
    """Fill a row of `trial` with proposed indicators and lam for the areas with this label."""
    _, curves, prior, noise = target
    included, lam = trial.included[cluster], trial.lam[cluster]
    equations = normal_equations(curves, labels, cluster)
    proposal = approximation.make_proposal(curves, prior, grid, equations, noise.typical)
    approximation.propose(rng, prior, proposal, included, lam)
    trial.log_weights[cluster], trial.squares[cluster] = approximation.importance_weight(
        prior, equations, proposal, included, lam
    )


@without_refcounts
def _copy_cluster(to: _State, to_row: int, source: _State, source_row: int) -> None:
    for j in range(to.included.shape[1]):
        to.included[to_row, j] = source.included[source_row, j]
    for block in range(to.lam.shape[1]):
        to.lam[to_row, block] = source.lam[source_row, block]
    to.log_weights[to_row] = source.log_weights[source_row]
    to.squares[to_row] = source.squares[source_row]


@compiled
def _accepts(
    rng: np.random.Generator,
    noise: Noise,
    log_ratio: float,
    old_squares: np.ndarray,
    new_squares: np.ndarray,
) -> bool:
    """The Metropolis-Hastings decision. `log_ratio` lacks only the factor that comes from
    integrating out sigma2, which needs the residual sums of squares of all clusters."""
    old_scale = noise.prior_scale + old_squares.sum() / 2
    new_scale = noise.prior_scale + new_squares.sum() / 2
    log_ratio -= noise.posterior_shape * math.log(new_scale / old_scale)
    return log_ratio > -rng.standard_exponential()


@compiled
def _try_partition(
    rng: np.random.Generator,
    target: Target,
    grid: LamGrid,
    state: _State,
    count: int,
    trial: _State,
    new_count: int,
    log_ratio: float,
) -> bool:
    """Move `state` to the partition in `trial`, or refuse. `log_ratio` is the centres' part of
    the acceptance ratio. A cluster whose members stay the same keeps its indicators and lam."""
    if not log_ratio > -np.inf:
        return False
    survives = np.zeros(count, np.bool_)
    for new in range(new_count):
        old = np.int64(0)
        while old < count and state.partition.hashes[old] != trial.partition.hashes[new]:
            old += 1
        if old < count:
            _copy_cluster(trial, new, state, old)
            survives[old] = True
        else:
            _propose_cluster(rng, target, grid, trial.partition.labels, new, trial)
            log_ratio += trial.log_weights[new]
    for cluster in range(count):
        if not survives[cluster]:
            log_ratio -= state.log_weights[cluster]
    if not _accepts(rng, target.noise, log_ratio, state.squares[:count], trial.squares[:new_count]):
        return False
    for cluster in range(new_count):
        _copy_cluster(state, cluster, trial, cluster)
    put(state.partition.centres, trial.partition.centres)
    put(state.partition.labels, trial.partition.labels)
    put(state.partition.hashes, trial.partition.hashes)
    return True


@compiled
def _refresh_cluster(
    rng: np.random.Generator,
    target: Target,
    grid: LamGrid,
    state: _State,
    count: int,
    trial: _State,
) -> None:
    """An independence sampler for the indicators and lam of one random cluster."""
    cluster = int(rng.random() * count)
    put(trial.squares, state.squares)
    _propose_cluster(rng, target, grid, state.partition.labels, cluster, trial)
    log_ratio = trial.log_weights[cluster] - state.log_weights[cluster]
    if _accepts(rng, target.noise, log_ratio, state.squares[:count], trial.squares[:count]):
        _copy_cluster(state, cluster, trial, cluster)


@compiled
def sweep(
    rng: np.random.Generator,
    target: Target,
    grid: LamGrid,
    search: Search,
    ladder: Ladder,
    effort: Effort,
    centres: np.ndarray,
    included: np.ndarray,
    lam: np.ndarray,
    wavelet: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Update the centres, and the rows of the other three arrays that are in use, in place.

    `grid` is that of the proposals. `centres` is (max_clusters,) with -1 in unused slots,
    `included` and `wavelet` are (max_clusters, coefficients), and `lam` is (max_clusters, blocks).

    Returns sigma2, and how often the exact chain tried and accepted each of ALL_MOVES.
    """
    areas, curves, prior, noise = target
    state = _new_state(areas, included, lam)
    trial = _new_state(areas, included.copy(), lam.copy())
    count = (centres >= 0).sum()
    put(state.partition.centres[:count], centres)
    assign(areas, state.partition, count)
    for cluster in range(count):
        equations = normal_equations(curves, state.partition.labels, cluster)
        proposal = approximation.make_proposal(curves, prior, grid, equations, noise.typical)
        state.log_weights[cluster], state.squares[cluster] = approximation.importance_weight(
            prior, equations, proposal, included[cluster], lam[cluster]
        )

    tried = np.zeros(len(ALL_MOVES))
    accepted = np.zeros(len(ALL_MOVES))
    log_likelihoods = np.zeros(len(ladder.powers))  # the surrogate's, by replica
    turn = effort.first_turn
    for _ in range(effort.exchanges):
        for _ in range(effort.rounds):
            for rung, replica in enumerate(ladder.order):
                ladder.counts[replica], log_likelihoods[replica] = update_replica(
                    rng,
                    target,
                    search,
                    ladder.centres[replica],
                    ladder.counts[replica],
                    ladder.powers[rung],
                    effort.moves[rung],
                    ladder.tallies[rung],
                )
            swap_round(rng, turn, ladder.powers, log_likelihoods, ladder.order, ladder.rejections)
            turn += 1

        # Exchange partitions with the coldest replica. The priors of the centres cancel.
        coldest = ladder.order[0]
        new_count = ladder.counts[coldest]
        old_centres = state.partition.centres.copy()
        _, of_state = update_replica(
            rng, target, search, old_centres, count, 1.0, np.int64(0), ladder.tallies[0]
        )
        log_ratio = of_state - log_likelihoods[coldest]
        put(trial.partition.centres[:new_count], ladder.centres[coldest])
        assign(areas, trial.partition, new_count)
        tried[_EXCHANGE] += 1
        if _try_partition(rng, target, grid, state, count, trial, new_count, log_ratio):
            accepted[_EXCHANGE] += 1
            put(ladder.centres[coldest][:count], old_centres)
            ladder.counts[coldest] = count
            count = new_count

        for _ in range(_MOVES_PER_EXCHANGE):
            moves.seat_list(rng, state.partition.centres, count, search.seating)
            move = moves.propose(rng, areas, search.steps, search.kinds, search.seating, count)
            tried[move.kind] += 1
            moves.carry_out(move, search.seating, count)
            moves.write_list(search.seating, trial.partition.centres)
            if assign(areas, trial.partition, move.new_count) and _try_partition(
                rng, target, grid, state, count, trial, move.new_count, move.log_ratio
            ):
                accepted[move.kind] += 1
                count = move.new_count
    for _ in range(_REFRESHES):
        _refresh_cluster(rng, target, grid, state, count, trial)

    # Draw what was integrated out.
    sigma2 = draw_sigma2(rng, noise, state.squares[:count].sum())
    for slot in range(len(centres)):
        centres[slot] = state.partition.centres[slot] if slot < count else -1
    for cluster in range(count):
        equations = normal_equations(curves, state.partition.labels, cluster)
        put(wavelet[cluster], gibbs(rng, prior, equations, sigma2, included[cluster], lam[cluster]))
    return sigma2, tried, accepted
