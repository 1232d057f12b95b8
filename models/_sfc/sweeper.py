"""Runs the compiled sweep of `sfc`, and tunes it between iterations.

Tuning cools the ladder, fits its temperatures and their number to the data, and sizes the sweep.
It counts operations and never reads the clock, so that a seed fixes the draws.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from arealzoo.models._plan import Draws
from arealzoo.models._sfc.kernels import moves
from arealzoo.models._sfc.kernels.approximation import lam_grid
from arealzoo.models._sfc.kernels.ladder import (
    CACHE_ROW,
    CHANGED,
    COMPUTED,
    PASSED,
    SQUARED_ERROR,
    TRIED,
    Ladder,
    Search,
)
from arealzoo.models._sfc.kernels.screen import Screen, make_screen, no_screen
from arealzoo.models._sfc.kernels.sweep import ALL_MOVES, Effort, sweep
from arealzoo.models._sfc.kernels.target import LamGrid, Target
from arealzoo.models._sfc.kernels.tempering import respaced
from arealzoo.models._sfc.kernels.tessellation import empty_clusters, empty_tessellation
from arealzoo.models._sfc.priors import (
    draw_indicators_and_lam,
    draw_penalty,
    max_clusters_of,
)

_SHARES = (9, 9, 6, 2, 1, 1, 1, 1)  # of moves.MOVES. Growth and merge do the most for their cost
_SWEEP_COST = 7e6  # nanoseconds, at an effort of 1, on a map of 28 to 100 areas
_EXACT_SHARE = 0.1  # of a sweep's cost, for the exact chain
_PYTHON_COST = 2e5
_MOBILITY = 0.1  # the share of moves that should change the hottest replica's partition
# A rung where a smaller share of moves succeeds gets its new partitions by swaps, and moves less.
_FROZEN, _LEAST_MOVES = 0.02, 0.2
_SURROGATE_BIN, _PROPOSAL_BIN = 0.7, 0.1  # widths in log(lam)

_FIRST_POWERS = np.geomspace(1, 0.02, 12)
_HOTTEST_RANGE = (1e-4, 0.55)
_ANNEALING = 60  # iterations of tuning over which the ladder cools
_INITIAL_POWER = 0.03  # of every rung, when annealing starts
_WINDOW_ENDS = (2, 20, 40, _ANNEALING, 90, 130, 200, 350, 550, 750)  # iterations of tuning

_SMALL_MAP = 64  # areas. Up to here the cache holds nearly every cluster, and beats the screen
_TRUSTED_ERROR = 0.15  # of the screen's log ratio for a move. Below it, the screen alone will do


def _screen_for(target: Target, grid: LamGrid) -> Screen:
    _, curves, prior, _ = target
    n_areas = len(curves.squares)
    if n_areas <= _SMALL_MAP and curves.orthogonal:
        return no_screen(n_areas)
    return make_screen(curves, prior, grid)


def _new_search(target: Target, grid: LamGrid) -> Search:
    areas, screen = target.areas, _screen_for(target, grid)
    n_areas, periods = len(areas.distance), len(screen.level)
    links = sparse.csr_array(
        (np.ones(len(areas.neighbours)), areas.neighbours, areas.neighbour_starts),
        shape=(n_areas, n_areas),
    )
    n_seats = moves.count_seats(max_clusters_of(areas))
    tessellation = empty_tessellation(areas, n_seats)
    return Search(
        steps=shortest_path(links, unweighted=True).clip(max=255).astype(np.uint8),
        kinds=moves.schedule(_SHARES),
        grid=grid,
        screen=screen,
        margin=2.0 if periods else np.inf,
        trusts_screen=False,
        cache=np.zeros(2 ** min(n_areas + 4, 20), CACHE_ROW),  # 16 rows a subset, up to 25 MB
        seating=moves.empty_seating(max_clusters_of(areas), tessellation.claims),
        tessellation=tessellation,
        clusters=empty_clusters(n_seats, periods),
        trial=empty_clusters(n_seats, periods),
        touched=np.zeros(n_seats + 1, np.uint32),
        is_touched=np.zeros(n_seats, bool),
    )


def _new_ladder(powers: np.ndarray, centres: np.ndarray, counts: np.ndarray) -> Ladder:
    rungs = len(powers)
    return Ladder(
        powers, np.arange(rungs), centres, counts, np.zeros(rungs - 1), np.zeros((rungs, 5))
    )


def _hottest_power(ladder: Ladder) -> float:
    """The power at which the partition moves freely. A large map with weak signal needs little
    heat, and a long ladder would only spread its effort thin."""
    mobility = np.maximum.accumulate(ladder.tallies[:, CHANGED] / ladder.tallies[:, TRIED])
    if mobility[-1] < _MOBILITY:
        power = ladder.powers[-1] * max(mobility[-1] / _MOBILITY, 0.3)
    else:
        power = np.exp(np.interp(_MOBILITY, mobility, np.log(ladder.powers)))
    return float(np.clip(power, *_HOTTEST_RANGE))


class _Chain:
    """What one chain keeps between iterations, beside its point."""

    def __init__(self, target: Target, centres: np.ndarray, cost: float) -> None:
        self.target = target
        self.wanted_cost = cost
        unseen = np.zeros(len(target.prior.lam_shape))
        self.grid = lam_grid(target.prior, unseen, _PROPOSAL_BIN)
        self.search = _new_search(target, lam_grid(target.prior, unseen, _SURROGATE_BIN))
        rungs, count = len(_FIRST_POWERS), int((centres >= 0).sum())
        self.ladder = _new_ladder(
            _FIRST_POWERS, np.tile(centres, (rungs, 1)), np.full(rungs, count)
        )
        self.effort = Effort(0, 0, np.zeros(rungs, np.int64), first_turn=0)
        self._size_sweep(count, np.ones(rungs), passed=0.3, computed=0.5)
        self.iteration = 0  # of tuning
        # Of the current window of tuning:
        self.sigma2_draws: list[float] = []
        self.largest_lam = unseen
        self.rounds = 0

    def _size_sweep(self, count: int, shares: np.ndarray, passed: float, computed: float) -> None:
        """From the number of clusters, each rung's share of a full round of moves, and how many
        moves pass the screen and clusters are computed, per move. Costs are in nanoseconds."""
        curves = self.target.curves
        n_areas, coefficients = curves.scores.shape
        screened = len(self.search.screen.level)
        factorising = 0.0
        if not curves.orthogonal:
            factorising = 1500 + coefficients**3 / 3 + 200 * n_areas / count
        of_cluster = 400 + 5 * coefficients * self.search.grid.nodes.shape[1] + factorising
        of_move = 220 + 0.4 * n_areas + 6 * screened + computed * of_cluster
        of_move += passed * (250 if screened and not self.search.trusts_screen else 80)
        of_exact = 5500 + 16 * n_areas + 5 * coefficients * self.grid.nodes.shape[1]
        of_exact += 2 * factorising
        of_exchange = of_exact * (count + 6)

        exchanges = int(np.clip(_EXACT_SHARE * self.wanted_cost / of_exchange, 1, 10))
        if self.wanted_cost < 1e6:  # on a tiny map the exact chain does as well as any
            exchanges = max(exchanges, 4)
        exact_cost = (exchanges + 1) * of_exchange + _PYTHON_COST
        left = max(self.wanted_cost - exact_cost, self.wanted_cost / 2)
        per_replica = left / (of_move * shares.sum() * exchanges)
        rounds = max(1, round(per_replica / max(n_areas, 100)))
        n_moves = np.rint(shares * per_replica / rounds).astype(np.int64).clip(min=4)
        self.effort = self.effort._replace(exchanges=exchanges, rounds=rounds, moves=n_moves)
        self.cost = exact_cost + of_move * exchanges * rounds * int(n_moves.sum())

    def annealed_ladder(self) -> Ladder:
        """Every rung starts hot and cools geometrically, so that the start is forgotten."""
        progress = min(self.iteration / _ANNEALING, 1.0)
        powers = self.ladder.powers**progress * _INITIAL_POWER ** (1 - progress)
        return self.ladder._replace(powers=powers)

    def tune(self, sigma2: float, lam: np.ndarray) -> None:
        """`lam` is that of the clusters in use, (clusters, blocks)."""
        self.iteration += 1
        self.rounds += self.effort.exchanges * self.effort.rounds
        self.sigma2_draws.append(sigma2)
        self.largest_lam = np.maximum(self.largest_lam, lam.max(0))
        if self.iteration not in _WINDOW_ENDS:
            return
        ladder, totals = self.ladder, self.ladder.tallies.sum(0)
        self._judge_screen(float(np.sqrt(totals[SQUARED_ERROR] / max(totals[PASSED], 1))))
        self._recentre()
        powers = ladder.powers
        if self.iteration > _ANNEALING:
            powers = respaced(powers, ladder.rejections / self.rounds, _hottest_power(ladder))
        nearest_rung = np.abs(np.log(powers[:, None] / ladder.powers)).argmin(1)
        replicas = ladder.order[nearest_rung]
        self.ladder = _new_ladder(powers, ladder.centres[replicas], ladder.counts[replicas])
        mobility = (ladder.tallies[:, CHANGED] / ladder.tallies[:, TRIED])[nearest_rung]
        shares = np.clip(mobility / _FROZEN, _LEAST_MOVES if self.iteration > _ANNEALING else 1, 1)
        self._size_sweep(len(lam), shares, *(totals[[PASSED, COMPUTED]] / totals[TRIED]))
        self.sigma2_draws, self.rounds = [], 0

    def _judge_screen(self, error: float) -> None:
        search = self.search
        if search.trusts_screen or search.margin == np.inf:
            return
        is_cold = self.iteration > 2 * _ANNEALING
        if is_cold and error < _TRUSTED_ERROR and self.target.curves.orthogonal:
            self.search = search._replace(margin=0.0, trusts_screen=True)
        else:
            self.search = search._replace(margin=1.5 * error)

    def _recentre(self) -> None:
        """Make the surrogate and the proposals most accurate where the chain has lately been."""
        _, _, prior, noise = self.target
        typical = float(np.mean(self.sigma2_draws[len(self.sigma2_draws) // 2 :]))
        outgrown = (np.log(5 * self.largest_lam) > self.grid.log_edges[:, -1]).any()
        if outgrown:
            self.grid = lam_grid(prior, self.largest_lam, _PROPOSAL_BIN)
            grid = lam_grid(prior, self.largest_lam, _SURROGATE_BIN)
            self.search = self.search._replace(grid=grid, screen=_screen_for(self.target, grid))
        if outgrown or abs(typical / noise.typical - 1) > 0.02:
            self.target = self.target._replace(noise=noise._replace(typical=typical))
            self.search.cache["hash"] = 0


class ReversibleJumpSweeper:
    def __init__(self, target: Target, effort: float) -> None:
        self.target = target
        n_areas = len(target.areas.distance)
        # On a large map the exact chain would take too much of a short sweep.
        length = 2 if n_areas > 100 else min(n_areas / 28, 1) ** 2
        self.wanted_cost = effort * length * _SWEEP_COST
        self.reset()

    def reset(self) -> None:
        self.chain: _Chain | None = None  # it starts from its first point
        self.cost = self.wanted_cost

    def __call__(
        self, rng: np.random.Generator, point: Draws, tuning: bool
    ) -> tuple[Draws, dict[str, float]]:
        centres = point["centres"]
        slots = len(centres)
        if self.chain is None:
            self.chain = _Chain(self.target, centres, self.wanted_cost)
        chain, effort = self.chain, self.chain.effort
        # These are views, so the point changes with them.
        included = point["included"].reshape(slots, -1)
        lam = point["lam"].reshape(slots, -1)
        wavelet = point["wavelet"].reshape(slots, -1)

        ladder = chain.annealed_ladder() if tuning else chain.ladder
        earlier_rejections = ladder.rejections.sum()
        sigma2, tried, accepted = sweep(
            rng,
            chain.target,
            chain.grid,
            chain.search,
            ladder,
            effort,
            centres,
            included,
            lam,
            wavelet,
        )
        rounds = effort.exchanges * effort.rounds
        chain.effort = effort._replace(first_turn=effort.first_turn + rounds)
        rejections = ladder.rejections.sum() - earlier_rejections

        # No data bear on the unused slots, so their full conditional is the prior.
        count = int((centres >= 0).sum())
        prior = self.target.prior
        included[count:], lam[count:] = draw_indicators_and_lam(rng, prior, slots - count)
        slabs = lam[count:].repeat(np.diff(prior.block_starts), axis=1)
        wavelet[count:] = rng.normal(0, np.sqrt(sigma2 * slabs))
        penalty = draw_penalty(rng, count, slots)

        with np.errstate(invalid="ignore"):
            rates = accepted / tried
        stats = {f"accept_{move}": rate for move, rate in zip(ALL_MOVES, rates, strict=True)}
        stats["accept_ladder"] = 1 - rejections / rounds / len(ladder.rejections)
        if tuning:
            chain.tune(sigma2, lam[:count])
            self.cost = chain.cost
        return point | {"sigma2": np.array(sigma2), "penalty": np.array(penalty)}, stats
