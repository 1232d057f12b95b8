"""The local linear trend, against a dense Gaussian built from its recursions."""

import warnings
from functools import partial

import numpy as np
import pymc as pm
import pytest
from catalogue import curves, gap
from densities import logp_of
from scipy import special, stats
from support import SIGMAS, assert_gaussian, assert_moments, assert_same_posterior, fit, quick
from test_multiscale import dlm, step_covariance

import arealzoo as zoo
from arealzoo.models._factory import plan_of
from arealzoo.models._multiscale.kernels.trend_filter import trend_ffbs, trend_innovations

pytestmark = pytest.mark.long

RATIOS = {
    "xi": np.array([0.5, 2.0]),
    "psi": np.array([0.3, 1.5, 0.1, 4.0]),
    "xi_slope": np.array([0.2, 3.0]),
    "psi_slope": np.array([1.0, 0.05, 0.7, 0.4]),
}
PINNED = {"xi": 2.0, "psi": 0.3, "xi_slope": 0.8, "psi_slope": 0.5}
TIGHT = dict.fromkeys(RATIOS, partial(pm.InverseGamma, alpha=4.0, beta=2.0))
# Of six periods: a first one, a last one, a run in two siblings, and one period in a whole region.
GAPS = (0, 11, 13, 14, 15, 20, 21, 26, 32)


def loadings(periods, ahead=0):
    """The means of all periods and then the slopes of the fitted ones, in terms of the two end
    means, the level's steps and the slope's steps."""
    total = periods + ahead
    before = np.tril(np.ones((total, total)), -1)
    time, fitted = np.arange(total), np.ones(periods)
    tilt = np.r_[time, fitted] / (periods - 1)  # of a unit rise from first to last
    ends = np.c_[np.r_[np.ones(total), 0 * fitted] - tilt, tilt]
    level = np.r_[before, 0 * before[:periods]]
    slope = np.r_[before @ before, before[:periods]]
    return ends, *(steps - np.outer(tilt, steps[periods - 1]) for steps in (level, slope))


def dense_prior(plan, xi, psi, xi_slope, psi_slope, ahead=0):
    noise, (ends, level, slope) = plan.noise_variance, loadings(plan.periods, ahead)
    covariance = (
        np.kron(np.diag(1e4 * noise), ends @ ends.T)
        + np.kron(step_covariance(noise, xi, psi), level @ level.T)
        + np.kron(step_covariance(noise, xi * xi_slope, psi * psi_slope), slope @ slope.T)
    )
    return (plan.origin[:, [0, -1]] @ ends.T).ravel(), covariance


def prior_of_means(plan, **ratios):
    mean, covariance = dense_prior(plan, **ratios)
    is_mean = np.tile(np.arange(2 * plan.periods) < plan.periods, 6)
    return mean[is_mean], covariance[is_mean][:, is_mean]


def test_the_trend_filter_equals_dense_algebra():
    precision = np.array([0.01, 0, 0, 1, 2, 0, 1, 0.01])
    y, seen = np.random.default_rng(0).normal(size=8), precision > 0
    second = np.diff(np.eye(8), 2, axis=0)
    contrasts = np.linalg.svd(np.c_[np.ones(8), np.arange(8)][seen])[0][:, 2:].T
    score, before = (precision * y)[:, None], np.tril(np.ones((8, 8)), -1)
    gaps = []
    for of_level, of_slope in [(0.3, 2.0), (50.0, 1e-9), (1e-9, 0.1)]:
        path = of_level * before @ before.T + of_slope * before @ before @ before.T @ before.T
        covariance = path[seen][:, seen] + np.diag(1 / precision[seen])
        exact = stats.multivariate_normal(cov=contrasts @ covariance @ contrasts.T)
        sums = trend_innovations(precision, score, np.ones(1), of_level, of_slope)
        gaps.append(exact.logpdf(contrasts @ y[seen]) + sum(sums) / 2)

        prior = second.T @ np.linalg.solve(second @ path @ second.T, second)
        posterior = np.linalg.inv(prior + np.diag(precision))
        draw = partial(trend_ffbs, precision)
        means, _ = draw(score, of_level, of_slope, 0 * score, 0 * score)
        roots, _ = draw(np.zeros((8, 16)), of_level, of_slope, np.eye(8, 16), np.eye(8, 16, 8))
        assert means == pytest.approx(posterior @ score)
        assert roots @ roots.T == pytest.approx(posterior)
    assert np.ptp(gaps) < 1e-8  # the filter leaves out a constant


@pytest.mark.parametrize("periods", [5, 6])
def test_densities_with_drift_equal_the_dense_gaussian(periods):
    data = curves(periods)
    model, y = dlm(data, drift=True), data.table.y.to_numpy()
    plan = plan_of(model)
    mean, prior = prior_of_means(plan, **RATIOS)
    x = y + np.sin(np.arange(len(y)))  # so that the ends are off the line
    exact = stats.multivariate_normal(mean, prior).logpdf(x)
    assert logp_of(model, "mean", x.reshape(6, -1), **RATIOS) == pytest.approx(exact)
    noise = np.diag(plan.noise_variance.repeat(periods))
    exact = stats.multivariate_normal(mean, prior + noise).logpdf(x)
    assert logp_of(dlm(data, drift=True, method="nuts"), "y", x, **RATIOS) == pytest.approx(exact)

    one_draw = {name: values[None] for name, values in RATIOS.items()}
    own = np.diag(np.linalg.inv(prior))
    got = plan.leave_out(one_draw | {"mean": x.reshape(1, 6, -1)})
    assert got[0][0] == pytest.approx(x - np.linalg.solve(prior, x - mean) / own)
    assert got[1][0] == pytest.approx(1 / own)


def test_prior_draws_with_drift_have_the_dense_covariance():
    plan = plan_of(dlm(drift=True))
    draws = {name: np.tile(values, (20_000, 1)) for name, values in RATIOS.items()}
    means = plan._draw_prior_means(np.random.default_rng(0), draws).transpose(1, 0, 2)
    # The wide ends would hide the rest, so it is seen through second differences.
    seen_as = np.kron(np.eye(6), np.r_[np.eye(5)[[0, -1]], np.diff(np.eye(5), 2, axis=0)])
    covariance = seen_as @ prior_of_means(plan, **RATIOS)[1] @ seen_as.T
    assert_gaussian(means.reshape(-1, 30) @ seen_as.T, np.zeros(30), covariance)


@pytest.mark.parametrize("method", ["ffbs", "nuts"])
def test_trends_slopes_and_forecasts_equal_dense_conditioning(method):
    data = gap(curves(6), rows=GAPS)
    priors = {k: partial(pm.InverseGamma, alpha=1e6, beta=1e6 * x) for k, x in PINNED.items()}
    model = dlm(data, drift=True, method=method, priors=priors)
    plan = plan_of(model)
    ratios = {name: np.full(len(RATIOS[name]), value) for name, value in PINNED.items()}
    mean, prior = dense_prior(plan, **ratios, ahead=3)
    y = np.pad(data.table.y.values.reshape(6, 6), ((0, 0), (0, 9)), constant_values=np.nan).ravel()
    seen = ~np.isnan(y)
    of_y = (prior + np.diag(plan.noise_variance.repeat(15)))[seen][:, seen]
    gain = np.linalg.solve(of_y, prior[seen]).T
    mean = mean + gain @ (y - mean)[seen]
    sd = np.sqrt(np.diag(prior - gain @ prior[seen]))

    idata = fit(model, cores=1, draws=1000)
    means, slopes = idata.posterior["mean"], idata.posterior["slope"]
    assert_moments(np.concatenate([means, zoo.forecast(idata, 3)["mean"], slopes], -1), mean, sd)
    north = idata.posterior["slope_region"].sel(region="north").values
    assert slopes[:, :, :4].sum("area").values == pytest.approx(north, abs=1e-9)

    # A fit that did not keep its slopes forecasts the same.
    draws = {k: x.values.reshape(4000, *x.shape[2:]) for k, x in idata.posterior.items()}
    del draws["slope"]
    _, again = plan.forecast(draws, 3, None, np.random.default_rng(0))["mean"]
    assert_moments(again.reshape(4, 1000, -1), *(x.reshape(6, 15)[:, :9] for x in (mean, sd)))


def test_the_step_draws_both_ratios_as_quadrature_does():
    data = curves(10).select(area=[0, 1, 2])
    priors = {"psi_slope": partial(pm.InverseGamma, alpha=2.0, beta=0.5)}
    model = zoo.models.multiscale_dlm(data, "y", levels="region", drift=True, priors=priors)
    plan, (ends, level, slope) = plan_of(model), (x[:10] for x in loadings(10))
    # Two independent combinations of the areas in which the total plays no part.
    sd = np.sqrt(plan.noise_variance)
    splits = np.linalg.svd(sd[:, None])[0][:, 1:].T @ (plan.y / sd[:, None])
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 7, 80)] * 2)).reshape(2, -1)
    psi, multiple = np.exp(grid)[..., None, None]
    covariance = np.eye(10) + 1e4 * ends @ ends.T
    covariance = covariance + psi * (level @ level.T + multiple * slope @ slope.T)
    squares = (np.linalg.inv(covariance) * (splits.T @ splits)).sum((1, 2))
    log_prior = stats.invgamma([[1], [2]], scale=[[0.1], [0.5]]).logpdf(np.exp(grid)) + grid
    weights = special.softmax(log_prior.sum(0) - np.linalg.slogdet(covariance)[1] - squares / 2)
    mean = grid @ weights
    posterior = fit(model, cores=1).posterior
    draws = np.log(np.concatenate([posterior["psi"], posterior["psi_slope"]], -1))
    assert_moments(draws, mean, np.sqrt(grid**2 @ weights - mean**2))


@pytest.mark.study
def test_ffbs_and_nuts_agree_with_drift_and_gaps():
    data = gap(curves(6), rows=GAPS)
    fits = [fit(dlm(data, drift=True, method=m, priors=TIGHT), cores=1) for m in ("ffbs", "nuts")]
    assert_same_posterior(*fits, [*(f"log {name}" for name in RATIOS), "mean", "slope_region"])


def test_a_straight_line_added_to_each_area_changes_nothing_else():
    data = gap(curves(6), rows=GAPS[:4])  # a shorter series would borrow a variance by its size
    t = data.table
    line = 1e3 * (t.area - 2) * t.time + 50 * t.area
    plain, tilted = (quick(dlm(each, drift=True)) for each in (data, data.assign(y=t.y + line)))
    difference = (tilted.posterior["mean"] - plain.posterior["mean"]).values
    assert np.abs(difference - line.values.reshape(6, 6)).max() < 1e-5


@pytest.mark.parametrize("options", [{}, {"variances": "learn"}])
def test_lines_short_series_and_unbalanced_trees_with_drift(options, tmp_path):
    t = curves(6).table
    y = t.y.mask(t.area == 0, 7 + 0.1 * t.time).mask((t.area == 1) & (t.time != 2))
    data = curves(6).assign(y=y.mask(t.area == 5), part=t.part.mask(t.area == 2))
    with pytest.warns(zoo.DataNote) as notes:
        model = dlm(data, drift=True, **options)
    assert [str(each.message).split(": ")[-1] for each in notes] == ["0.", "1, 5."]
    zoo.save(quick(model), tmp_path / "fit.nc")
    idata = zoo.open(tmp_path / "fit.nc")
    future = zoo.forecast(idata, 2)["y"]
    assert np.abs(future.sel(area=0) - 7 - 0.1 * future.time).max() < 1e-9
    assert (future.sel(area=[1, 5]).std(("chain", "draw")) > 1).all()
    assert idata.log_likelihood["y"].shape[2] == 19 and np.isfinite(idata.log_likelihood["y"]).all()


def test_drift_needs_four_periods():
    with pytest.raises(zoo.InputError, match="four or more values.*drift=False"):
        dlm(curves(3), drift=True)


def test_variances_are_estimated_after_detrending():
    rng, ratios = np.random.default_rng(0), []
    grid = zoo.simulate.lattice(10, 12, periods=12)
    grid = grid.assign(region=grid.table.area // 6)
    for _ in range(20):
        sd = rng.lognormal(0, 1, (120, 1))
        noise, steps, bends = rng.normal(size=(3, 120, 12))
        slope = rng.normal(0, 20, (120, 1)) + 0.1 * bends.cumsum(1)
        data = grid.assign(y=(sd * (noise + (slope + 0.1**0.5 * steps).cumsum(1))).ravel())
        model = zoo.models.multiscale_dlm(data, "y", levels="region", drift=True)
        ratios.append(np.mean(plan_of(model).noise_variance / sd[:, 0] ** 2))
    assert abs(np.mean(ratios) - 1) < SIGMAS * stats.sem(ratios)


def test_a_simulated_trend_is_noticed_only_without_drift():
    grid = zoo.simulate.lattice(3, 3, periods=12)
    grid = grid.assign(region=grid.table.area // 3)
    options = {"levels": "region", "drift": True}
    values = {"xi": 0.1, "psi": 0.1, "xi_slope": 0, "psi_slope": 0}
    simulated = zoo.simulate.multiscale_dlm(grid, "y", seed=0, **options, **values)
    with pytest.warns(zoo.DataNote, match="has a trend"):
        zoo.models.multiscale_dlm(simulated.data, "y", levels="region")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        printed = str(zoo.models.multiscale_dlm(simulated.data, "y", **options))
    assert "xi_slope[k] xi[k]" in printed and "after detrending" in printed
