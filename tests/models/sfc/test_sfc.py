"""The reversible-jump step against exact enumeration."""

import itertools
from collections import Counter
from functools import cache

import numpy as np
import pymc as pm
import pytest
from densities import value
from scipy import special, stats
from small_partitions import PRIORS, RING, count_prior, partition_prior, small
from support import SIGMAS, fit, moments, quick, slow_or_study

import arealzoo as zoo
from arealzoo.data_loaders._cells import Cells
from arealzoo.models._factory import plan_of
from arealzoo.models._sfc.kernels.haar import haar
from arealzoo.models.kernels.partitions import in_order_of_appearance


def exact_posterior(data, covariate, min_size):
    """Dense Gaussians, summed over the indicators, with lam and sigma2 on grids."""
    n, periods = Cells(data).shape
    y, (basis, starts) = data.table.y.values.reshape(n, periods), haar(periods)
    design = np.tile(basis.T, (n, 1, 1))
    if covariate:
        design = np.concatenate(
            [design, design * data.table.x.values.reshape(n, periods, 1)], axis=2
        )
    sizes, sigma2 = np.tile(np.diff(starts), 1 + covariate), np.geomspace(0.03, 8, 60)
    inverse, weights = special.roots_genlaguerre(8, 2)
    nodes = np.array(list(itertools.product(range(8), repeat=len(sizes))))
    lam, lam_weight = (6 / inverse)[nodes].repeat(sizes, axis=1), (weights / 2)[nodes].prod(1)

    @cache
    def marginal(members):
        seen = ~np.isnan(y[list(members)])
        x, values, total = design[list(members)][seen], y[list(members)][seen], 0
        for included in itertools.product((0, 1), repeat=x.shape[1]):
            counts = np.add.reduceat(included, np.r_[0, sizes.cumsum()[:-1]])
            prior = np.prod(special.beta(2 + counts, 1.5 + sizes - counts) / special.beta(2, 1.5))
            covariance = np.eye(len(values)) + (x * (lam * included)[:, None]) @ x.T
            squares = np.linalg.solve(covariance, values[:, None])[..., 0] @ values
            total += (
                prior
                * (lam_weight / np.sqrt(np.linalg.det(covariance)))
                @ np.exp(-np.outer(squares, 0.5 / sigma2))
            )
        return total * sigma2 ** (-len(values) / 2)

    base = stats.invgamma.pdf(sigma2, 3) * sigma2
    joint = {
        labels: prior
        * base
        * np.prod([marginal(tuple(np.flatnonzero(np.equal(labels, r)))) for r in set(labels)], 0)
        for labels, prior in partition_prior(data, min_size).items()
    }
    total = sum(joint.values())
    return {k: v.sum() / total.sum() for k, v in joint.items()}, np.log(
        sigma2
    ) @ total / total.sum()


def total_variation(labels, exact):
    seen = Counter(tuple(in_order_of_appearance(row)) for row in labels)
    return sum(abs(seen[k] / len(labels) - exact.get(k, 0)) for k in {*seen, *exact}) / 2


CASES = {
    "complete": (small(RING, 3), False, 1),
    "gaps and a minimum size": (small(RING, 3, gaps=(0, 7, 8)), False, 2),
    "covariate on two components": (small([(0, 1), (1, 2), (3, 4)], 2), True, 1),
}


@pytest.mark.parametrize("case", [slow_or_study(c, in_ci=c == "complete") for c in CASES])
def test_partitions_match_exact_enumeration(case):
    data, covariate, min_size = CASES[case]
    model = zoo.models.sfc(
        data, "y", covariates=["x"] * covariate, min_size=min_size, priors=PRIORS
    )
    idata = fit(model, draws=8000 if covariate else 4000, keep=["cluster"])
    exact, log_sigma2 = exact_posterior(data, covariate, min_size)
    distance = total_variation(
        idata.posterior["cluster"].values.reshape(-1, len(data.areas)), exact
    )
    print(f"total variation {distance:.4f} over {len(exact)} partitions")
    assert distance < 0.02
    mean, error, *_ = moments(np.log(idata.posterior["sigma2"]))
    assert abs(mean - log_sigma2) < SIGMAS * error
    assert 0 < idata.sample_stats["accept_growth"].mean() < 1


@pytest.mark.slow
def test_with_the_likelihood_off_the_prior_comes_back():
    model = zoo.models.sfc(small(RING, 3), "y", priors=PRIORS)
    plan = plan_of(model)
    curves, noise = plan.target.curves, plan.target.noise
    nothing = {
        name: 0 * getattr(curves, name)
        for name in ("products", "scores", "squares", "half_squares")
    }
    plan.target = plan.target._replace(
        curves=curves._replace(**nothing, orthogonal=False),
        noise=noise._replace(posterior_shape=3.0),
    )
    posterior = fit(model, draws=1000, keep=["lam", "included"]).posterior
    draws = [posterior["n_clusters"] == d for d in range(1, 7)] + [
        posterior["penalty"],
        posterior["penalty"] ** 2,
    ]
    draws += [1 / posterior["lam"][:, :, 0, 0, 1], posterior["included"][:, :, 0, 0, 2]]
    mean, error, *_ = moments(np.stack(draws, -1))
    assert (
        np.abs(mean - [*(count_prior(d, 6) for d in range(1, 7)), 1 / 2, 1 / 3, 1 / 2, 4 / 7])
        < SIGMAS * error
    ).all()


def test_the_pymc_prior_of_the_centres_sums_to_one():
    model = zoo.models.sfc(small([(0, 1), (1, 2), (2, 3)], 2), "y", priors=PRIORS)
    lists = [
        [*c, *[-1] * (4 - d)] for d in range(1, 5) for c in itertools.permutations(range(4), d)
    ]
    assert sum(
        np.exp(value(pm.logp(model["centres"], np.array(c)))) for c in lists
    ) == pytest.approx(1, abs=1e-5)
    assert value(pm.logp(model["centres"], np.array([1, 1, -1, -1]))) == -np.inf


@pytest.mark.parametrize("length", [2, 3, 16, 19])
def test_haar_is_orthonormal(length):
    basis, starts = haar(length)
    assert basis @ basis.T == pytest.approx(np.eye(length)) and starts[-1] == length
    assert length != 16 or list(np.diff(starts)) == [1, 1, 2, 4, 8]


def test_euclidean_distance_and_an_estimated_w():
    data = zoo.simulate.lattice(3, 4, periods=6)
    west = data.table.area % 4 < 2
    data = data.assign(y=np.random.default_rng(0).normal(5 + west * data.table.time, 0.5))
    idata = quick(zoo.models.sfc(data, "y", distance="euclidean"))
    assert zoo.clusters.adjusted_rand(zoo.clusters.partition(idata), west[::6].values) == 1
    estimated = data.with_graph(zoo.clusters.weights(idata))
    assert estimated.graph.sparse.toarray() == pytest.approx(
        zoo.clusters.coclustering(idata).values - np.eye(12)
    )
    assert quick(zoo.models.stm(estimated, "y")).posterior["gamma"].mean() > 0.5
    rates = zoo.clusters.variation_rates(idata)
    assert rates.loc[1, "lower"] < 100 * 5 / 6 < rates.loc[1, "upper"]
    with pytest.warns(zoo.DataNote, match="starts at 0"):
        rates = zoo.clusters.variation_rates(idata, transform=lambda curve: (curve - 9).clip(0))
    assert rates.isna().all(axis=None)
    assert zoo.clusters.curves(idata).shape == (12, 5)
