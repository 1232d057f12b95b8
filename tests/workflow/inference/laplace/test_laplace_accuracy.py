"""The Laplace route against quadrature and NUTS, on simulated data unless a data set is named.

Tolerances are the accuracy that docs/laplace.md states, or tighter where a figure has no Monte
Carlo error. Exact Gaussian cases are in tests/models/terms/test_dense_algebra.py.
"""

import json
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from laplace_support import problem_of
from scipy import special, stats
from support import SIGMAS, assert_moments, dense, fit, moments

import arealzoo as zoo
from arealzoo._inference import job
from arealzoo._inference.laplace.skewness import RowSample

M, NODES = zoo.models, np.linspace(-9, 9, 3001)
laplace = partial(fit, method="laplace")


def grouped(y, per_group=1, **columns):
    area = np.arange(len(y))
    return zoo.load(
        pd.DataFrame({"area": area, "g": area // per_group, "y": y, **columns}), area="area"
    )


def by_quadrature(likelihood, sd, per_group=1):
    """For independent N(0, sd^2) effects: the log marginal likelihood, and each one's mean and sd.
    `likelihood` is (cells, nodes), at sd * NODES."""
    weights = likelihood.reshape(-1, per_group, len(NODES)).prod(1) * special.softmax(
        -(NODES**2) / 2
    )
    totals = weights.sum(1)
    mean = weights @ (sd * NODES) / totals
    return np.log(totals).sum(), mean, np.sqrt(weights @ (sd * NODES) ** 2 / totals - mean**2)


def corrected(model):
    problem = problem_of(model)
    at = problem.plain(np.zeros(0))
    return at, problem.first_corrected(at, np.random.default_rng(0))[0]


def inflated(y, probability):
    return 0.2 * (y == 0) + 0.8 * probability


def negative_binomial(y, eta):
    return stats.nbinom.pmf(y, 4, 4 / (4 + 6 * np.exp(eta)))


# Each family's fixed parameters, and its likelihood by SciPy for an exposure of 6.
FAMILIES = {
    "poisson": ({}, lambda y, eta: stats.poisson.pmf(y, 6 * np.exp(eta))),
    "negative_binomial": ({"dispersion": 4}, negative_binomial),
    "binomial": ({}, lambda y, eta: stats.binom.pmf(y, 6, special.expit(eta))),
    "beta_binomial": (
        {"concentration": 5},
        lambda y, eta: stats.betabinom.pmf(y, 6, 5 * special.expit(eta), 5 * special.expit(-eta)),
    ),
    "zero_inflated_poisson": (
        {"zero_probability": 0.2},
        lambda y, eta: inflated(y, stats.poisson.pmf(y, 6 * np.exp(eta))),
    ),
    "zero_inflated_negative_binomial": (
        {"dispersion": 4, "zero_probability": 0.2},
        lambda y, eta: inflated(y, negative_binomial(y, eta)),
    ),
    "student_t": ({"nu": 4, "sigma2_noise": 2.25}, lambda y, eta: stats.t.pdf(y, 4, eta, 1.5)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_independent_effects_are_corrected_to_their_exact_posterior(family):
    """The first count is suppressed. Laplace's own approximation is outside these limits."""
    fixed, likelihood = FAMILIES[family]
    y, is_count = np.arange(7.0), family != "student_t"
    values = likelihood(y[:, None], 0.7 * NODES)
    columns = {"e": 6}
    if is_count:
        columns |= {"y_min": np.r_[1, [np.nan] * 7], "y_max": np.r_[3, [np.nan] * 7]}
        y, values = np.r_[np.nan, y], np.vstack([values[1:4].sum(0), values])
    model = M.additive(
        grouped(y, **columns),
        "y ~ 0 + iid(area)",
        family=family,
        exposure="e" if is_count else None,
        priors=fixed | {"sigma2_iid_area": 0.49},
    )
    evidence, mean, sd = by_quadrature(values, 0.7)
    plain, found = corrected(model)
    assert found.has_converged and found.log_density == pytest.approx(evidence, abs=2e-3)
    assert np.abs((found.mean - mean) / sd).max() < 0.005
    np.testing.assert_allclose(np.sqrt(found.variance), sd, rtol=0.015)
    assert np.abs((plain.mode.latent - mean) / sd).max() > 2 * 0.005


def test_pairs_of_rows_that_share_an_effect_correct_the_integral():
    rng = np.random.default_rng(0)
    y = rng.poisson(np.exp(rng.normal(size=100)).repeat(4) * 0.4)
    model = M.additive(
        grouped(y, 4, e=0.4), "y ~ 0 + iid(g)", exposure="e", priors={"sigma2_iid_g": 1.0}
    )
    values = stats.poisson.pmf(y[:, None], 0.4 * np.exp(NODES))
    evidence, mean, sd = by_quadrature(values, 1.0, 4)
    first = corrected(model)[1]
    found = problem_of(model).corrected(np.zeros(0), first, RowSample(np.arange(400), np.ones(400)))
    without_pairs = found.log_density - found.skewness.pair_term
    assert abs(found.log_density - evidence) < 0.4 * abs(without_pairs - evidence)
    assert first.skewness.pair_term == pytest.approx(found.skewness.pair_term, rel=0.3)
    assert np.abs((found.mean - mean) / sd).max() < 0.03


def assert_near(draws, mean, sd, of_mean=0.05, of_sd=0.05):
    """Within this error of approximation, and the Monte Carlo error of the draws."""
    assert_moments(draws, mean, sd, of_mean * np.array(sd) / SIGMAS, of_sd * np.array(sd) / SIGMAS)


def test_a_users_prior_and_the_marginal_likelihood_against_quadrature():
    rng = np.random.default_rng(1)
    y = rng.poisson(3 * np.exp(0.3 * rng.normal(size=40)))
    prior = partial(pm.Gamma, alpha=2, beta=30)
    model = M.additive(
        grouped(y, e=3), "y ~ 0 + iid(area)", exposure="e", priors={"sigma2_iid_area": prior}
    )
    logs = np.linspace(-9, 1, 60)
    each = [
        by_quadrature(stats.poisson.pmf(y[:, None], 3 * np.exp(sd * NODES)), sd)
        for sd in np.exp(logs / 2)
    ]
    evidence, means, sds = map(np.array, zip(*each, strict=True))
    joint = evidence + stats.gamma.logpdf(np.exp(logs), 2, scale=1 / 30) + logs
    weights, idata = special.softmax(joint), laplace(model, draws=5000)
    total = special.logsumexp(joint) + np.log(logs[1] - logs[0])
    assert idata.attrs["log_marginal_likelihood"] == pytest.approx(total, abs=0.03)
    assert json.loads(idata.attrs["warnings"]) == []
    log_variance = np.log(idata.posterior["sigma2_iid_area"].values)
    assert_near(log_variance, weights @ logs, np.sqrt(weights @ (logs - weights @ logs) ** 2))
    mean = weights @ means
    spread = np.sqrt(weights @ (sds**2 + (means - mean) ** 2))
    assert_near(idata.posterior["iid_area"], mean, spread, 0.02, 0.02)
    # The draws are joint: an extreme effect is larger where the variance is.
    top, effects = y.argmax(), idata.posterior["iid_area"].values
    covariance = weights @ ((logs - weights @ logs) * means[:, top])
    assert np.cov(log_variance.ravel(), effects[..., top].ravel())[0, 1] == pytest.approx(
        covariance, rel=0.15
    )


def test_a_lag_with_large_counts_keeps_its_risks_as_tight_as_the_counts():
    """A risk of y events has a log sd of y^-1/2, however uncertain rho and beta are."""
    areas = zoo.simulate.lattice(6, 6).assign(expected=20_000.0)
    truth = {"beta": [0, 0.3], "sigma2": 0.1, "rho": 0.6}
    data = zoo.simulate.spatial_lag(areas, "y ~ x", exposure="expected", **truth, seed=1).data
    idata = laplace(M.spatial_lag(data, "y ~ x", exposure="expected"))
    sds = np.log(idata.posterior["relative_risk"]).std(("chain", "draw"))
    assert np.mean(sds.values * np.sqrt(data.table.y)) == pytest.approx(1, abs=0.02)


def two_variances(data, iid, spatial):
    """The log marginal likelihood of y ~ 0 + iid(area) + icar(area), with one known variance."""
    links = dense(data)
    eigenvalues, vectors = np.linalg.eigh(np.diag(links.sum(1)) - links)
    of_icar = np.r_[0, 1 / eigenvalues[1:]]
    variances = np.multiply.outer(spatial, of_icar) + (iid + data.table.v[0])[:, None]
    return stats.norm.logpdf(data.table.y.values @ vectors, 0, np.sqrt(variances)).sum(1)


@pytest.mark.slow
def test_two_modes_are_both_integrated_and_are_warned_of():
    rng = np.random.default_rng(2)
    data = zoo.simulate.lattice(5, 5).assign(y=rng.normal(0, 0.55, 25), v=0.2)
    prior = partial(pm.NormalMixture, w=[0.5, 0.5], mu=[-6.0, -2.0], sigma=[0.3, 0.3])
    priors = {"sigma2_iid_area": lambda name: pm.Deterministic(name, pm.math.exp(prior("log")))}
    model = M.additive(
        data,
        "y ~ 0 + iid(area) + icar(area, scaled=False)",
        family="gaussian",
        variance="v",
        priors=priors | {"sigma2_icar_area": 0.05},
    )
    idata = laplace(model)
    assert "log has two modes" in idata.attrs["warnings"]
    logs = np.linspace(-8, 0, 200)
    joint = two_variances(data, np.exp(logs), 0.05)
    joint += np.log(stats.norm.pdf(logs, -6, 0.3) + stats.norm.pdf(logs, -2, 0.3)) - np.log(2)
    share = special.softmax(joint)[logs < -4].sum()
    assert 0.05 < share < 0.95
    assert (idata.posterior["log"] < -4).mean() == pytest.approx(share, abs=0.02)
    total = special.logsumexp(joint) + np.log(logs[1] - logs[0])
    assert idata.attrs["log_marginal_likelihood"] == pytest.approx(total, abs=0.03)


@pytest.mark.slow
def test_both_arms_of_a_ridge_between_two_variances_are_integrated():
    """Either term can explain the data, and each variance has a long tail towards zero."""
    data = zoo.simulate.lattice(7, 7).assign(v=0.01)
    data = data.assign(
        y=np.random.default_rng(5).normal(0, 0.5, 49) + 0.3 * np.sin(np.arange(49) / 6)
    )
    formula = "y ~ 0 + iid(area) + icar(area, scaled=False)"
    prior = partial(pm.LogNormal, mu=-3.0, sigma=2.5)
    names = ["sigma2_iid_area", "sigma2_icar_area"]
    model = M.additive(
        data, formula, family="gaussian", variance="v", priors=dict.fromkeys(names, prior)
    )
    logs = np.stack(np.meshgrid(*[np.linspace(-13, 2, 76)] * 2, indexing="ij")).reshape(2, -1).T
    joint = two_variances(data, *np.exp(logs.T))
    joint += stats.norm.logpdf(logs, -3, 2.5).sum(1)
    weights, idata = special.softmax(joint), laplace(model, draws=2500)
    ours = np.stack([np.log(idata.posterior[name]) for name in names], axis=-1)
    assert_near(ours, weights @ logs, np.sqrt(weights @ (logs - weights @ logs) ** 2), 0.08, 0.08)
    assert json.loads(idata.attrs["approximation"])["ridge"] < 0.3  # the coordinates follow it
    total = special.logsumexp(joint) + 2 * np.log(0.2)
    assert idata.attrs["log_marginal_likelihood"] == pytest.approx(total, abs=0.08)


def sparse_data(kind):
    rng, areas = np.random.default_rng(3), zoo.simulate.lattice(10, 15)
    eta = rng.normal(size=150)
    if kind == "binary":
        return M.leroux(
            areas.assign(y=rng.binomial(1, special.expit(eta)), n=1),
            "y ~ x",
            family="binomial",
            exposure="n",
        )
    if kind == "zeros":
        return M.leroux(
            areas.assign(y=rng.poisson(0.05 * np.exp(2 * eta)), e=0.05), "y ~ x", exposure="e"
        )
    is_rare = np.arange(150) < 10
    data = areas.assign(y=rng.poisson(5, 150) * ~is_rare, e=5, rare=is_rare * 1)
    return M.glm(data, "y ~ rare", exposure="e")


@pytest.mark.parametrize(
    ("kind", "finding"),
    [
        pytest.param("binary", "binary data", marks=pytest.mark.slow),
        pytest.param("zeros", "mostly zeros", marks=pytest.mark.slow),
        ("a category with no events", "few events or none"),
    ],
)
def test_a_poor_approximation_is_warned_of(kind, finding):
    with pytest.warns(zoo.ConvergenceWarning, match=f"{finding}.*NUTS"):
        idata = laplace(sparse_data(kind), draws=20)
    assert finding in idata.attrs["warnings"]


def assert_like_nuts(ours, nuts, fitted="relative_risk"):
    assert json.loads(ours.attrs["warnings"]) == []
    risks = [np.log(each.posterior[fitted]) for each in (ours, nuts)]
    (mean, _, sd, _), (exact_mean, _, exact_sd, _) = map(moments, risks)
    assert np.sqrt(np.mean(((mean - exact_mean) / exact_sd) ** 2)) < 0.05
    assert np.sqrt(np.mean((sd / exact_sd - 1) ** 2)) < 0.05
    for name, values in nuts.posterior.items():
        if values.ndim == 2 or name == "beta":
            (mean, *_), (exact_mean, _, exact_sd, _) = map(moments, (ours.posterior[name], values))
            assert np.abs((mean - exact_mean) / exact_sd).max() < 0.25, name
    table = zoo.compare({"ours": ours, "nuts": nuts}, conditional=False)
    assert table["elpd_diff"].min() > -2


def test_nc_sids_beside_nuts(sids, sids_fits):
    model = M.leroux(sids, "y ~ nonwhite", exposure="expected")
    assert_like_nuts(laplace(model), sids_fits["leroux"])


@pytest.mark.study
def test_ten_hyperparameters_beside_nuts():
    rng, data = np.random.default_rng(4), zoo.simulate.lattice(5, 6, periods=8)
    area, time = (
        data.areas.get_indexer(data.table.area),
        data.table.time.rank(method="dense").values,
    )
    eta = rng.normal(0, 0.3, 30)[area] + 0.2 * np.sin(time) + rng.normal(0, 0.15, 240)
    data = data.assign(y=rng.poisson(30 * np.exp(eta)), e=30, z=rng.normal(size=240))
    formula = (
        "y ~ x + bym2(area) + ar1(time) + leroux(area, by=x) + s(z, k=5) + iid(area):ar1(time)"
    )
    model = M.additive(data, formula, exposure="e", family="negative_binomial")
    assert problem_of(model).size == 10
    assert_like_nuts(laplace(model), fit(model, draws=2500))


@pytest.mark.slow
def test_nuts_on_a_large_map_starts_from_the_mode_and_keeps_its_posterior(monkeypatch):
    """Its paths are shortened and its scalars rotated. The other side is exact, being Gaussian."""
    piloted, pilot_draws = [], job.pilot_draws
    monkeypatch.setattr(
        job, "pilot_draws", lambda *a: piloted.append(pilot_draws(*a)) or piloted[0]
    )
    truth = {"beta": [0, 0.2], "sigma2": 0.5, "rho": 0.7, "sigma2_noise": 0.1}
    areas = zoo.simulate.lattice(50, 101)
    data = zoo.simulate.leroux(areas, "y ~ x", family="gaussian", **truth, seed=1).data
    model = M.leroux(data.assign(v=0.1), "y ~ x", family="gaussian", variance="v")
    nuts, exact = fit(model, draws=400), laplace(model, draws=1000)
    assert nuts.attrs["sampler"] == "nutpie"  # a fault would send it to PyTensor, and be hidden
    assert piloted[0] is not None and nuts.sample_stats["n_steps"].max() <= 15
    for name in ("sigma2", "rho", "beta"):
        mean, error, sd, sd_error = moments(exact.posterior[name])
        assert_moments(nuts.posterior[name], mean, sd, error, sd_error, name)
    mean, error, sd, sd_error = moments(exact.posterior["mean"][..., ::100])
    assert_moments(nuts.posterior["mean"][..., ::100], mean, sd, error, sd_error)


@pytest.mark.slow
def test_the_criteria_of_a_lag_with_large_counts_are_those_of_nuts():
    """The predictor is far from linear in rho, and the likelihood feels the least error in it."""
    grid = zoo.simulate.lattice(10, 10, seed=0)
    rng = np.random.default_rng(0)
    grid = grid.assign(e=500 * rng.lognormal(0, 1.3, 100), x=rng.normal(7, 0.8, 100))
    values = {"beta": [-1.26, 0.18], "rho": 0.85, "sigma2": 0.07}
    data = zoo.simulate.spatial_lag(grid, "y ~ x", exposure="e", seed=0, **values).data
    model = zoo.models.spatial_lag(data, "y ~ x", exposure="e")
    exact, quick = (zoo.criteria(fit(model, method=each)) for each in ("nuts", "laplace"))
    # A draw's deviance has an sd of 14, so each DIC has a Monte Carlo error of about 0.5.
    assert quick["DIC"] == pytest.approx(exact["DIC"], abs=SIGMAS * 0.7)
