"""The tempered chains of `sfc`: each move, the two stages, and the local updates."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from small_partitions import PRIORS, RING, count_prior, small
from support import SIGMAS, quick

import arealzoo as zoo
from arealzoo._inference.layout import starting_point
from arealzoo.models._factory import plan_of
from arealzoo.models._sfc.kernels import moves
from arealzoo.models._sfc.kernels.haar import haar
from arealzoo.models._sfc.kernels.ladder import CHANGED, update_replica
from arealzoo.models._sfc.kernels.tempering import respaced
from arealzoo.models._sfc.priors import starting_centres
from arealzoo.models._sfc.sweeper import _Chain
from arealzoo.models._sweep import step_for

pytestmark = pytest.mark.slow
# Unequal degrees, and areas up to six steps apart, so that every factor of a ratio matters.
KITE = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 7)]


def chain_of(data, **options):
    target = plan_of(zoo.models.sfc(data, "y", **options)).target
    centres = starting_centres(np.random.default_rng(0), target.areas, 2)
    return _Chain(target, centres, 1e6), centres


def log_likelihood(chain, listed):
    centres = np.array([*listed, *[-1] * (chain.ladder.centres.shape[1] - len(listed))])
    arguments = (centres, len(listed), 1.0, 0, np.zeros(5))
    return update_replica(np.random.default_rng(0), chain.target, chain.search, *arguments)[1]


def assert_keeps(chain, search, power, most, n_starts=40_000):
    """Chains that start from independent draws of the target are still so after some moves."""
    n = len(chain.target.areas.distance)
    lists = [c for d in range(1, most + 1) for c in itertools.permutations(range(n), d)]
    of_count = {d: np.log(count_prior(d, most) / special.perm(n, d)) for d in range(1, most + 1)}
    exact = special.softmax([of_count[len(c)] + power * log_likelihood(chain, c) for c in lists])
    index = {listed: i for i, listed in enumerate(lists)}
    rng, seen, moved = np.random.default_rng(1), np.zeros(len(lists)), 0
    centres, tally = np.zeros(most, np.int64), np.zeros(5)
    for start in rng.choice(len(lists), n_starts, p=exact):
        count = len(lists[start])
        centres[:count] = lists[start]
        count, _ = update_replica(rng, chain.target, search, centres, count, power, 12, tally)
        end = index[tuple(centres[:count])]
        seen[end] += 1
        moved += end != start
    assert moved > n_starts / 4
    expected = n_starts * exact
    rare = expected < 5
    seen, expected = (np.r_[x[~rare], x[rare].sum()] for x in (seen, expected))
    statistic = ((seen - expected) ** 2 / np.maximum(expected, 1e-9)).sum()
    assert stats.chi2.sf(statistic, len(seen) - 1) > 2 * stats.norm.sf(SIGMAS)


@pytest.mark.parametrize(
    "kinds", ["growth merge", "shift", "switch jump", "double_shift", "split join"]
)
def test_each_move_keeps_the_prior_of_the_centres(kinds):
    chain, _ = chain_of(small(KITE, 2), priors=PRIORS, max_clusters=3)
    chosen = np.array([moves.MOVES.index(kind) for kind in kinds.split()])
    n_starts = 60_000 if kinds == "double_shift" else 15_000  # its partners matter in few lists
    assert_keeps(chain, chain.search._replace(kinds=chosen), 1e-9, 3, n_starts)  # all but the prior


@pytest.mark.parametrize("margin", [0.0, 1.0])
def test_a_misleading_screen_does_not_change_the_target(margin):
    chain, _ = chain_of(small(RING, 3, gaps=[4]), priors=PRIORS, max_clusters=3)
    screen = chain.search.screen
    wrong = screen._replace(table=screen.table * [-1.0, 0.5])
    assert_keeps(chain, chain.search._replace(screen=wrong, margin=margin), 0.7, 3, 15_000)


def test_a_trusted_screen_is_a_target_of_its_own():
    chain, _ = chain_of(small(RING, 3, gaps=[4]), priors=PRIORS, max_clusters=3)
    surrogate = log_likelihood(chain, (0, 3))
    screen = chain.search.screen
    screen = screen._replace(table=screen.table * [-1.0, 0.5])
    chain.search = chain.search._replace(screen=screen, margin=0.0, trusts_screen=True)
    assert abs(log_likelihood(chain, (0, 3)) - surrogate) > 1
    assert_keeps(chain, chain.search, 0.7, 3, 15_000)


def two_islands():
    grid = zoo.simulate.lattice(9, 8, periods=11)
    pairs = np.argwhere(np.triu(grid.graph.sparse.toarray()))
    pairs = pairs[(pairs[:, 0] < 32) == (pairs[:, 1] < 32)]
    y = np.random.default_rng(0).normal(grid.table.area // 20, 1)
    return grid.assign(y=y), pd.DataFrame(pairs, columns=["a", "b"])


@pytest.mark.parametrize("case", ["components", "wide claims", "euclidean", "gaps, minimum size"])
def test_local_updates_agree_with_starting_afresh(case, monkeypatch):
    data, edges = two_islands()
    if case == "wide claims":  # as on a large map
        monkeypatch.setattr(moves, "count_seats", lambda _: 4096)
    if case in ("components", "wide claims"):
        chain, centres = chain_of(data.with_graph(edges), max_clusters=6)
        assert chain.search.tessellation.claims.itemsize == (2 if case == "components" else 4)
    elif case == "euclidean":
        chain, centres = chain_of(data, distance="euclidean")
    else:
        y = data.table.y.mask(np.arange(len(data.table)) % 17 == 0)
        chain, centres = chain_of(data.assign(y=y), min_size=4)
    areas, search = chain.target.areas, chain.search
    rng, count, tally = np.random.default_rng(2), int((centres >= 0).sum()), np.zeros(5)
    # Without the likelihood, only the map keeps a component from losing its last centre.
    for power in [0.3, 1e-9] * 15:
        count, kept = update_replica(rng, chain.target, search, centres, count, power, 500, tally)
        distance = areas.distance[centres[:count]]
        holders = search.tessellation.claims[:72] % len(search.seating.occupant)
        assert (search.seating.occupant[holders] == centres[distance.argmin(0)]).all()
        assert np.isfinite(distance.min(0)).all()
        assert np.bincount(distance.argmin(0), minlength=count).min() >= areas.min_size
        for seat in np.unique(holders):
            sums = search.screen.coefficients[holders == seat].sum(0)
            assert search.clusters.sums[seat] == pytest.approx(sums)
        assert np.array_equal(search.trial.sums, search.clusters.sums)
        search.cache["hash"] = 0
        assert kept == pytest.approx(log_likelihood(chain, centres[:count]), abs=1e-7)
    assert tally[CHANGED] > 300
    two_leave = search._replace(kinds=np.array([moves.MOVES.index("double_shift")]))
    tally[:], centres[:4] = 0, [10, 13, 50, 53]
    update_replica(rng, chain.target, two_leave, centres, 4, 1e-9, 2000, tally)
    assert tally[CHANGED] > 20


def test_the_surrogate_is_close_to_the_marginal_likelihood():
    """With two periods each block has one coefficient, so dense Gaussians on a grid give it."""
    data = small(RING, 2)
    chain, _ = chain_of(data, priors=PRIORS)
    chain.target = chain.target._replace(noise=chain.target.noise._replace(typical=0.4))
    coefficients = data.table.y.values.reshape(6, 2) @ haar(2)[0].T
    lam, sigma2 = np.geomspace(0.1, 3000, 200), np.geomspace(0.03, 8, 100)
    weights = special.softmax(stats.invgamma.logpdf(lam, 3, scale=6) + np.log(lam))

    def exact(listed):
        labels = chain.target.areas.distance[list(listed)].argmin(0)
        density = stats.invgamma.pdf(sigma2, 3) * sigma2
        for cluster, j in itertools.product(set(labels), range(2)):
            x = coefficients[labels == cluster, j]
            covariance = np.eye(len(x)) + np.r_[0, lam][:, None, None] * np.ones((len(x), len(x)))
            squares = np.linalg.inv(covariance) @ x @ x
            mixing = np.r_[1.5, 2 * weights] / 3.5 / np.sqrt(np.linalg.det(covariance))
            density = density * (mixing @ np.exp(-np.outer(squares, 0.5 / sigma2)))
            density = density * sigma2 ** (-len(x) / 2)
        return np.log(density.sum())

    lists = [(0,), (1, 4), (4, 1), (2, 3, 5), (0, 1, 2, 3, 4, 5)]
    errors = [log_likelihood(chain, listed) - exact(listed) for listed in lists]
    assert np.ptp(errors) < 0.5 < np.ptp([exact(listed) for listed in lists]) / 4


def test_a_wider_barrier_gets_more_rungs():
    powers = np.geomspace(1, 0.1, 6)
    easy, hard = (respaced(powers, np.full(5, rate), 0.1) for rate in (0.2, 0.9))
    assert len(easy) < 6 < len(hard)
    assert hard == pytest.approx(np.geomspace(1, 0.1, len(hard)))
    assert respaced(powers, np.full(5, 0.5), 0.03)[-1] == pytest.approx(0.03)


def test_clusters_are_found_when_lam_lies_far_in_the_tail_of_its_prior():
    data = zoo.simulate.lattice(3, 4, periods=4)
    west = (data.table.area % 4 < 2).values
    y = np.random.default_rng(0).normal(100 + 50 * west, 0.5)
    priors = {"lam": partial(pm.InverseGamma, alpha=3.0, beta=1.0), "p": PRIORS["p"]}
    model = zoo.models.sfc(data.assign(y=y), "y", priors=priors, start=[1, 9])
    step, point = step_for(model), starting_point(model)
    step.set_rng(0)
    for _ in range(60):
        point, _ = step.step(point)
    highest = np.exp(step.sweeper.chain.grid.log_edges[0, -1])
    assert stats.invgamma.isf(1e-7, 3) < point["lam"][0, 0, 0] < highest
    idata = quick(model)
    assert zoo.clusters.adjusted_rand(zoo.clusters.partition(idata), west[::4]) == 1
    assert zoo.clusters.disagreement(idata) < 0.1
    assert idata.sample_stats["accept_exchange"].mean() > 0.3
