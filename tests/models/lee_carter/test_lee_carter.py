from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from catalogue import mortality
from densities import logp_of
from scipy import integrate, stats
from support import assert_same_posterior, broken_map, dense, fit, quick, slow_or_study

import arealzoo as zoo

M, COLUMNS = zoo.models, {"deaths": "y", "exposure": "expected"}
PROPER = {name: partial(pm.InverseGamma, alpha=3.0, beta=0.5) for name in ("sigma2_kappa",)}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        slow_or_study(("spatial_lee_carter", {}), in_ci=True),
        slow_or_study(("spatial_lee_carter", {"car": "intrinsic"}), in_ci=True),
        slow_or_study(("lee_carter", {"pooled": True}), in_ci=True),
        slow_or_study(("lee_carter", {"priors": PROPER}), in_ci=False),
    ],
)
def test_ffbs_and_nuts_agree_under_the_constraints(name, options):
    t = mortality().table
    # A missing year, scattered gaps, and for shared parameters an area with no data.
    hidden = (t.time == 4) | ((t.area == 5) & ("priors" not in options))
    # Years off the trend line. Without them sigma2_kappa nears zero, where NUTS can stick.
    shocks = np.array([0.0, 0.15, -0.1, 0.1, 0.2, -0.15, 0.05, -0.1])[t.time - 1]
    slopes = 1 + mortality().groups.get_indexer(t.group) / 2
    data = mortality().assign(y=(t.y * np.exp(shocks * slopes)).round().mask(hidden))
    fits = [
        fit(getattr(M, name)(data, **COLUMNS, method=method, **options), draws=1000, cores=1)
        for method in ("ffbs", "nuts")
    ]
    names = [
        n for n in ("alpha", "beta", "gamma", "kappa", "theta", "lam") if n in fits[0].posterior
    ]
    variances = [f"log {n}" for n in fits[0].posterior.data_vars if n.startswith("sigma2")]
    assert_same_posterior(*fits, names + variances)
    for idata in fits:
        assert az.rhat(idata, var_names="sigma2_kappa")["sigma2_kappa"].max() < 1.05
        for variable, total in {"beta": 1, "gamma": 1, "kappa": 0, "theta": 0}.items():
            if variable in idata.posterior:
                assert np.abs(idata.posterior[variable].values.sum(-1) - total).max() < 1e-9
        assert idata.predictions["y"].shape[2] == data.table.y.isna().sum()


@pytest.mark.parametrize("car", ["proper", "intrinsic"])
def test_theta_is_a_car_field_less_its_mean(car):
    table = broken_map(6).table.merge(pd.DataFrame({"age": ["0-4", "5+"]}), how="cross")
    data = zoo.load(table, area="area", time="time", group="age", graph=broken_map().graph)
    w, centring = dense(data), np.eye(8) - 1 / 8
    precision = np.diag(np.maximum(w.sum(1), 1)) - (0.4 if car == "proper" else 1) * w
    covariance = 0.7 * centring @ np.linalg.pinv(precision) @ centring
    theta = covariance @ np.arange(8.0) ** 2 / 20
    named = {"sigma2_theta": 0.7} | ({"lam": 0.4} if car == "proper" else {})
    model = M.spatial_lee_carter(data, deaths="y", exposure="e", car=car)
    assert logp_of(model, "theta", theta, **named) == pytest.approx(
        stats.multivariate_normal(cov=covariance, allow_singular=True).logpdf(theta)
    )


@pytest.mark.parametrize("family", ["gaussian", "poisson", "negative_binomial"])
def test_a_forecast_of_a_linear_index_continues_from_the_last_value(family):
    data = mortality(periods=12)
    t = data.table
    eta = -3 + 0.1 * data.groups.get_indexer(t.group) - 0.05 * t.time + 0.05 * np.sin(t.area)
    data = data.assign(expected=1e8, y=np.random.default_rng(0).poisson(1e8 * np.exp(eta)))
    priors = {"sigma2_kappa": partial(pm.InverseGamma, alpha=3.0, beta=1e-6)}
    idata = quick(M.spatial_lee_carter(data, **COLUMNS, family=family, priors=priors), tune=300)
    future = zoo.forecast(idata, 3)
    assert future["kappa"].mean(("chain", "draw")).values == pytest.approx(
        [-1.3, -1.5, -1.7], abs=0.01
    )
    assert future["log_rate"].sel(area=0, group="5-9").mean(
        ("chain", "draw")
    ).values == pytest.approx([-3.65, -3.7, -3.75], abs=0.01)
    assert (np.diff(future["kappa"].std(("chain", "draw"))) > 0).all()


def test_zero_deaths_and_exposures():
    t = mortality().table
    with pytest.warns(zoo.DataNote, match="1 cell.*family='poisson'"):
        M.lee_carter(mortality().assign(y=t.y.mask(t.index == 0, 0)), **COLUMNS)
    with pytest.raises(ValueError, match="area 0, time 1, group '5-9'.*impossible"):
        M.spatial_lee_carter(
            mortality().assign(expected=t.expected.mask(t.index == 0, 0)), **COLUMNS
        )
    empty = mortality().assign(
        expected=t.expected.mask(t.index == 0, 0), y=t.y.mask(t.index == 0, 0)
    )
    assert (
        len(M.lee_carter(empty, **COLUMNS, family="poisson").coords["y_cell"])
        == t.y.notna().sum() - 1
    )
    with pytest.raises(ValueError, match="no deaths in area 2"):
        M.lee_carter(mortality().assign(y=t.y.mask(t.area == 2)), **COLUMNS)


def test_life_table_matches_integrating_the_survival_curve():
    rates, ages = np.array([0.02, 0.001, 0.01, 0.15]), ["0", "1-9", "10-69", "70+"]
    draws = xr.Dataset(
        {"log_rate": (("chain", "draw", "group"), np.log(rates)[None, None])}, {"group": ages}
    )
    grid = np.linspace(0, 250, 250_001)
    survival = np.exp(
        -integrate.cumulative_trapezoid(
            rates[np.searchsorted([1, 10, 70], grid, "right")], grid, initial=0
        )
    )
    assert zoo.life_expectancy(draws).item() == pytest.approx(
        integrate.trapezoid(survival, grid), rel=1e-4
    )
    assert zoo.life_expectancy(draws, table=True)["survivors"].values.ravel() == pytest.approx(
        survival[[0, 1000, 10_000, 70_000]], rel=1e-3
    )
    with pytest.raises(ValueError, match="'1-9', '20-69' do not"):
        zoo.life_expectancy(draws.assign_coords(group=["0", "1-9", "20-69", "70+"]))
    assert list(mortality().groups) == ["5-9", "10-14", "15-79", "80+"]
