"""The hierarchical, lag and space-time models: their equations, inputs and outputs."""

import tracemalloc
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from catalogue import CATALOGUE, gap, suppressed
from scipy import integrate, sparse, stats
from support import (
    SIGMAS,
    assert_gaussian,
    assert_moments,
    assert_same_posterior,
    broken_map,
    fit,
    joint_logp,
    logp_of,
    moments,
    quick,
    random_point,
    row_standardised,
)  # fmt: skip

import arealzoo as zoo
from arealzoo.models._plan import plan_of

M = zoo.models
PATH = pd.DataFrame({"a": ["a", "b"], "b": ["b", "c"]})


def three(y, e=(1.0, 1.0, 1.0)):
    return zoo.load(pd.DataFrame({"area": list("abc"), "y": y, "e": e}), area="area", graph=PATH)


def at_random(model, names, seed=0):
    layout, x = random_point(model, seed)
    outputs = layout.function(model.replace_rvs_by_values([model[n] for n in names]))(x[None])
    return {name: v[0] for name, v in zip(names, outputs, strict=True)}


@pytest.mark.parametrize("name", ["icar", "proper_car", "leroux", "bym", "bym2", "spatial_lag"])
def test_an_island_is_named_and_fitted(name):
    with pytest.warns(zoo.DataNote, match="independent effect: 'h'"):
        model = getattr(M, name)(broken_map(), "y ~ x", exposure="e")
    posterior = quick(model).posterior
    assert posterior["relative_risk"].sel(area="h").std() > 0
    if name != "spatial_lag":
        assert np.abs(posterior["effect"].sum("area")).max() < 1e-10
        fixed = posterior["beta"].values @ np.c_[np.ones(8), broken_map().table.x].T
        assert np.log(posterior["relative_risk"].values) == pytest.approx(
            fixed + posterior["effect"].values
        )


def test_an_area_with_no_row_is_predicted():
    table = pd.DataFrame({"area": ["a", "c"], "y": [30, 50], "e": 40.0})
    idata = quick(M.leroux(zoo.load(table, area="area", graph=PATH), "y ~ 1", exposure="e"))
    assert 0.5 < idata.posterior["relative_risk"].sel(area="b").median() < 2
    assert list(idata.log_likelihood["area"].values) == ["a", "c"]


@pytest.mark.parametrize("name", ["bym2", "spatial_lag", "st_leroux", "st_lag"])
def test_row_and_graph_order_change_nothing(name):
    data, ids = (
        broken_map(3 if "st_" in name else None),
        dict(zip("abcdefgh", ["10", "2", "1", "33", "4", "5", "60", "7"], strict=True)),
    )
    logps = []
    for seed in (0, 1):
        table = data.table.assign(area=data.table.area.map(ids)).sample(frac=1, random_state=seed)
        order = np.random.default_rng(seed).permutation(8)
        graph = zoo.weights.from_matrix(
            data.graph.sparse.tocsr()[order][:, order], data.areas[order].map(ids)
        )
        loaded = zoo.load(table, area="area", time="time" if "st_" in name else None, graph=graph)
        logps.append(joint_logp(model := getattr(M, name)(loaded, "y ~ x", exposure="e")))
    assert logps[0] == logps[1] and model.coords["area"][:3] == ("1", "2", "4")


@pytest.mark.parametrize("name", ["icar", "proper_car", "leroux", "bym", "bym2"])
def test_self_loops_and_asymmetry_are_refused(name):
    data = three([1, 2, 3])
    with pytest.raises(ValueError, match="'b'.*own neighbours.*diagonal"):
        getattr(M, name)(data.with_graph({"a": ["b"], "b": ["a", "b"], "c": []}), "y ~ 1")
    with pytest.raises(ValueError, match="asymmetric between 'a', 'b'.*symmetrise"):
        getattr(M, name)(data.with_graph(zoo.weights.row_standardise(data)), "y ~ 1")


@pytest.mark.parametrize("name", ["leroux", "bym2", "spatial_lag"])
def test_a_large_lattice_builds_with_no_dense_matrix(name):
    line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(100, 100))
    table = pd.DataFrame({"area": range(10_000), "y": np.arange(10_000) % 7})
    tracemalloc.start()
    model = getattr(M, name)(
        zoo.load(table, area="area", graph=sparse.csr_array(sparse.kronsum(line, line))), "y ~ 1"
    )
    largest = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(joint_logp(model)) and largest < 10_000**2  # one byte per pair


def test_a_missing_count_is_predicted_with_no_latent_count():
    model = M.leroux(three([1, np.nan, 3.0]), "y ~ 1", exposure="e")
    idata = quick(model)
    assert not model.discrete_value_vars and idata.log_likelihood["y"].shape[2] == 2
    assert zoo.predict(idata).shape[2] == idata.posterior["relative_risk"].shape[2] == 3
    assert list(idata.predictions["area"].values) == ["b"]


@pytest.mark.parametrize(
    ("y", "e", "family", "message"),
    [
        ([1, 2.7, 3], [1, 1, 1], "poisson", "2.7 at area 'b'.*whole"),
        ([1, 2, -1], [1, 1, 1], "negative_binomial", "-1 at area 'c'"),
        ([1, 2, 3], [1, 0, 1], "poisson", "2 at area 'b'.*impossible"),
        ([1, 2, 3], [1, np.nan, 1], "poisson", "'e' is nan at area 'b'"),
        ([1, 2, 3], [1, 1, 5], "binomial", "2 at area 'b'.*trials"),
        ([1, 2, 3], [1, 1, 1], "gaussian", "no exposure"),
        ([1, 2, 3], [1, 1, 1], "poison", "Did you mean 'poisson'"),
    ],
)
def test_bad_responses_are_named(y, e, family, message):
    with pytest.raises(ValueError, match=message):
        M.leroux(three(y, e), "y ~ 1", exposure="e", family=family)


def test_zero_exposure_with_no_events_is_left_out():
    idata = quick(M.leroux(three([1, 0, 3], [1, 0, 1]), "y ~ 1", exposure="e"))
    assert list(idata.log_likelihood["area"].values) == ["a", "c"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ xx", "Did you mean 'x'"), ("y ~ x + I(2 * x)", "'x', 'I\\(2 \\* x\\)' are collinear"),
        ("log(y) ~ x", "must be a column"), ("y ~ log(x)", "'log\\(x\\)' is nan at area"),
        ("y ~ x +", "could not be used"), ("x", "Expected a formula"),
    ],
)  # fmt: skip
def test_bad_formulas_are_named(formula, message):
    with pytest.raises(ValueError, match=message):
        M.glm(broken_map(), formula)


def test_bad_covariates_axes_and_priors_are_named():
    with pytest.raises(ValueError, match="Covariate 'x' is nan at area 'b'"):
        M.glm(gap(broken_map(), "x"), "y ~ x")
    with pytest.raises(ValueError, match="'1.2.3' at area 'a'"):
        M.glm(broken_map().assign(x=["1.2.3", *"1234567"]), "y ~ x")
    with pytest.raises(ValueError, match=r"data.select\(time=2001\)"):
        M.leroux(broken_map(3), "y ~ x")
    with pytest.raises(ValueError, match="Unknown prior 'tau2'"):
        M.leroux(broken_map(), "y ~ x", priors={"tau2": pm.HalfNormal})


def test_priors_as_partials_and_as_objects():
    class Prior:
        dims = None

        def create_variable(self, name):
            return pm.Normal(name, 0.5, 1e-3, dims=self.dims)

    priors = {"beta": Prior(), "sigma2": partial(pm.Gamma, mu=0.3, sigma=1e-3)}
    posterior = quick(M.icar(broken_map(), "y ~ x", exposure="e", priors=priors)).posterior
    assert posterior["sigma2"].mean() == pytest.approx(0.3, abs=0.01)
    assert posterior["beta"].sel(coef="x").mean() == pytest.approx(0.5, abs=0.01)


def test_suppressed_counts_are_an_interval_likelihood():
    data = suppressed()
    y, e = data.table.y, data.table.e

    def log_likelihood(b):
        mean = e * np.exp(b)
        return (
            stats.poisson.logpmf(y, mean)[y.notna()].sum()
            + stats.poisson.logcdf(4, mean)[y.isna()].sum()
        )

    grid = np.linspace(-3, 1, 801)
    weights = np.exp([log_likelihood(b) + stats.norm.logpdf(b, 0, 1000**0.5) for b in grid])
    mean = np.average(grid, weights=weights)
    idata = fit(M.glm(data, "y ~ 1", exposure="e"))
    assert_moments(
        idata.posterior["beta"], mean, np.average((grid - mean) ** 2, weights=weights) ** 0.5
    )
    assert idata.log_likelihood["y"][0, 0].sum() == pytest.approx(
        log_likelihood(idata.posterior["beta"][0, 0].item())
    )


def test_inclusion_probability_matches_quadrature():
    data = broken_map()
    y, e, x = data.table.y.values, data.table.e.values, stats.zscore(data.table.x.values)
    a, b = np.meshgrid(np.linspace(-2.5, 0.5, 301), np.linspace(-1.2, 1.2, 2401))
    likelihood = np.exp(
        stats.poisson.logpmf(y, e * np.exp(a[..., None] + b[..., None] * x)).sum(-1)
    )
    slab, spike = ((likelihood * stats.norm.pdf(b, 0, sd)).sum() for sd in (0.5, 0.01))
    mean, error, *_ = moments(
        fit(M.glm(data, "y ~ x", exposure="e", select=True)).posterior["inclusion"]
    )
    assert abs(mean - slab / (slab + spike)) < SIGMAS * error


def test_gaussian_leroux_matches_the_marginal_by_quadrature():
    data = zoo.simulate.lattice(4, 4)
    data = zoo.simulate.leroux(
        data, "y ~ 1", family="gaussian", beta=[3], sigma2=2, rho=0.8, sigma2_noise=0.3, seed=1
    ).data
    priors = {
        "sigma2": partial(pm.LogNormal, mu=0, sigma=0.7),
        "sigma2_noise": partial(pm.LogNormal, mu=-1, sigma=0.7),
    }
    values, vectors = np.linalg.eigh(sparse.csgraph.laplacian(data.graph.sparse).toarray())
    s, noise, rho = np.meshgrid(
        np.linspace(-3, 3, 61), np.linspace(-4, 2, 61), (np.arange(60) + 0.5) / 60
    )
    variance = (
        np.exp(s)[..., None] / (1 + rho[..., None] * (values[1:] - 1)) + np.exp(noise)[..., None]
    )
    logp = stats.norm.logpdf((data.table.y.values @ vectors)[1:], 0, variance**0.5).sum(-1)
    weights = np.exp(logp + stats.norm.logpdf(s, 0, 0.7) + stats.norm.logpdf(noise, -1, 0.7))
    posterior = fit(M.leroux(data, "y ~ 1", family="gaussian", priors=priors)).posterior
    for draws, grid in (
        (np.log(posterior["sigma2"]), s),
        (np.log(posterior["sigma2_noise"]), noise),
        (posterior["rho"], rho),
    ):
        mean = np.average(grid, weights=weights)
        assert_moments(draws, mean, np.average((grid - mean) ** 2, weights=weights) ** 0.5)


def test_changing_units_changes_nothing_else(columbus):
    scaled = columbus.assign(y=columbus.table.y * 1e-5 + 7, INC=columbus.table.INC * 1e4 - 3)
    first, second = (
        fit(M.spatial_lag(d, "y ~ INC", family="gaussian")) for d in (columbus, scaled)
    )
    second.posterior["sigma2"].values[:] *= 1e10
    assert_same_posterior(first, second, ["rho", "sigma2"])


@pytest.mark.parametrize("parameterisation", ["centred", "noncentred"])
def test_parameterisations_agree(parameterisation):
    priors = {"sigma2": partial(pm.LogNormal, mu=-1.5, sigma=0.5)}
    fits = [
        fit(M.leroux(broken_map(), "y ~ x", exposure="e", priors=priors, parameterisation=p))
        for p in ("auto", parameterisation)
    ]
    assert_same_posterior(*fits, ["rho", "sigma2", "relative_risk"])


@pytest.mark.parametrize("name", ["spatial_lag", "spatial_error", "spatial_sac", "spatial_durbin"])
def test_gaussian_autoregressions_equal_the_dense_gaussian(name, columbus):
    data = columbus.with_graph(zoo.weights.knn(columbus, 3))
    model, w, eye = (
        getattr(M, name)(data, "y ~ INC", family="gaussian"),
        row_standardised(data),
        np.eye(49),
    )
    named = {k: v for k, v in {"rho": 0.4, "lam": -0.3}.items() if k in model.named_vars} | {
        "sigma2": 90.0
    }
    x = np.c_[np.ones(49), data.table.INC, w @ data.table.INC][:, : len(model.coords["coef"])]
    named["beta"] = np.array([40.0, -1, 0.3])[: x.shape[1]]
    lag, error = eye - named.get("rho", 0) * w, eye - named.get("lam", 0) * w
    mean, precision = np.linalg.solve(lag, x @ named["beta"]), (error @ lag).T @ (error @ lag) / 90
    y = data.table.y.to_numpy()
    assert logp_of(model, "y", y, **named) == pytest.approx(
        stats.multivariate_normal(mean, np.linalg.inv(precision)).logpdf(y)
    )
    draws, plan = {k: np.array([v]) for k, v in named.items()}, plan_of(model)
    own = np.diag(precision)
    exact = stats.norm.logpdf(y, y - precision @ (y - mean) / own, own**-0.5)
    assert plan.log_likelihood(draws, plan.response)[0] == pytest.approx(exact)
    drawn = pm.draw(pm.do(model, named)["y"], 1500, random_seed=1, mode="FAST_COMPILE")
    assert_gaussian(drawn[:, :12], mean[:12], np.linalg.inv(precision)[:12, :12])


def test_a_missing_gaussian_response_leaves_the_marginal_density():
    data = gap(broken_map())
    model, y = M.spatial_lag(data, "y ~ 1", family="gaussian"), data.table.y.to_numpy()
    named, seen = {"rho": 0.5, "sigma2": 9.0, "beta": [5.0]}, ~np.isnan(y)
    inverse = np.linalg.inv(np.eye(8) - 0.5 * row_standardised(data))
    exact = stats.multivariate_normal(
        (5 * inverse.sum(1))[seen], (9 * inverse @ inverse.T)[seen][:, seen]
    )
    grid = np.linspace(-10, 35, 31)
    terms = [
        logp_of(model, "y", y[seen], y_missing=[m], **named) + logp_of(model, "y_missing", [m])
        for m in grid
    ]
    assert integrate.trapezoid(np.exp(terms), grid) == pytest.approx(exact.pdf(y[seen]), rel=1e-4)


@pytest.mark.parametrize("structural", [False, True])
def test_each_period_has_its_own_multiplier(structural):
    data = broken_map(4)
    model = M.st_lag(data, "y ~ x", exposure="e", trend="dynamic", structural=structural)
    v = at_random(model, ["rho", "beta", "effect", "time_effect", "interaction", "relative_risk"])
    multiplier = np.linalg.inv(np.eye(8) - v["rho"] * row_standardised(data))
    walk = (multiplier.sum(1)[:, None] if structural else 1) * v["time_effect"]
    fixed = multiplier @ (v["beta"][0] + v["beta"][1] * data.table.x.values.reshape(8, 4))
    assert np.log(v["relative_risk"]) == pytest.approx(
        fixed + v["effect"][:, None] + walk + v["interaction"], abs=1e-5
    )


@pytest.mark.parametrize(
    ("kind", "over_time", "over_areas"),
    [("II", True, False), ("III", False, True), ("IV", True, True)],
)
def test_interaction_constraints(kind, over_time, over_areas):
    model = M.st_leroux(broken_map(4), "y ~ x", trend="dynamic", interaction=kind)
    u = at_random(model, ["interaction"])["interaction"]
    assert np.allclose(u.sum(1), 0) == over_time
    assert np.allclose([u[:3].sum(0), u[3:7].sum(0)], 0) == over_areas


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trend": "ar1"},
        *({"trend": "dynamic", "interaction": k} for k in ("I", "II", "III", "IV")),
    ],
)
def test_gaussian_panel_loo_equals_dense_conditioning(options):
    """With the parameters pinned, importance sampling must give the exact Gaussian answer."""
    data, pin = broken_map(4), partial(pm.LogNormal, sigma=1e-4)
    data = data.assign(y=np.random.default_rng(1).normal(0, 0.8, 32))
    trend = options.get("trend", "linear")
    names = {
        "linear": ["sigma2_slope"],
        "ar1": [],
        "dynamic": ["sigma2_time", "sigma2_interaction"],
    }[trend]
    priors = {name: partial(pin, mu=np.log(0.3)) for name in ("sigma2", "sigma2_noise", *names)}
    priors |= {
        name: partial(pm.Uniform, lower=0.4999, upper=0.5001)
        for name in ("rho", *(["phi"] * (trend == "ar1")))
    }
    idata = fit(M.st_leroux(data, "y ~ 1", family="gaussian", priors=priors, **options), draws=2000)
    lap, t = sparse.csgraph.laplacian(data.graph.sparse).toarray(), np.linspace(0, 1, 4)
    leroux, ones, steps = (
        np.linalg.inv((lap + np.eye(8)) / 2),
        np.ones((4, 4)),
        np.diff(np.eye(4), axis=0),
    )
    walk, icar = np.linalg.pinv(steps.T @ steps), np.linalg.pinv(lap + np.diag(np.diag(lap) == 0))
    kind = options.get("interaction")
    effects = {
        "linear": np.kron(leroux, ones) + np.kron(np.eye(8) + 1e4, np.outer(t, t)),
        "ar1": np.kron(leroux, 0.5 ** np.abs(np.subtract.outer(range(4), range(4))) / 0.75),
        "dynamic": np.kron(leroux, ones)
        + np.kron(np.ones((8, 8)), walk)
        + np.kron(
            icar if kind in ("III", "IV") else np.eye(8),
            walk if kind in ("II", "IV") else np.eye(4),
        ),
    }[trend]
    precision, y = np.linalg.inv(0.3 * (effects + np.eye(32)) + 1e4), data.table.y.values
    exact = stats.norm.logpdf(precision @ y / np.diag(precision), 0, np.diag(precision) ** -0.5)
    mean, error, *_ = moments(np.exp(exact - idata.log_likelihood["y"].values))
    assert (np.abs(mean - 1) < SIGMAS * error).all()


def test_impacts_equal_dense_derivatives():
    data = broken_map()
    data = data.with_graph(
        {
            "a": ["b", "c"],
            "b": ["a"],
            "c": ["d", "h"],
            "d": ["e"],
            "e": ["c"],
            "f": ["g"],
            "g": ["e"],
            "h": [],
        }
    )
    idata = quick(M.spatial_durbin(data, "y ~ x", exposure="e"))
    draw, w = idata.posterior.isel(chain=1, draw=7), row_standardised(data)
    _, own, around = draw["beta"].values
    link = np.linalg.solve(np.eye(8) - draw["rho"].item() * w, own * np.eye(8) + around * w)
    for scale, slopes in (
        ("link", link),
        ("response", (data.table.e.values * draw["relative_risk"].values)[:, None] * link),
    ):
        got = zoo.impacts(idata, scale=scale, summary=False).isel(chain=1, draw=7, coef=0)
        exact = np.trace(slopes) / 8, (slopes.sum() - np.trace(slopes)) / 8, slopes.sum() / 8
        assert [got[k].item() for k in ("direct", "indirect", "total")] == pytest.approx(
            exact, rel=1e-4, abs=1e-5
        )
    assert list(zoo.impacts(idata).index) == [("x", "direct"), ("x", "indirect"), ("x", "total")]
    with pytest.raises(ValueError, match="no impacts"):
        zoo.impacts(quick(CATALOGUE["leroux"]()))


def test_a_what_if_spills_over_through_the_multiplier():
    data = broken_map()
    idata = quick(M.spatial_lag(data, "y ~ x", exposure="e"))
    changed = zoo.forecast(idata, pd.DataFrame({"area": ["e"], "x": [data.table.x[4] + 1]}))
    draw = idata.posterior.isel(chain=0, draw=3)
    exact = (
        np.linalg.inv(np.eye(8) - draw["rho"].item() * row_standardised(data))[:, 4]
        * draw["beta"].values[1]
    )
    assert np.log(changed["relative_risk"][0, 3] / draw["relative_risk"]).values == pytest.approx(
        exact, abs=1e-5
    )


@pytest.mark.parametrize("name", ["st_leroux", "st_lag"])
@pytest.mark.parametrize(
    "options",
    [{}, {"trend": "ar1"}, {"trend": "dynamic"}, {"trend": "dynamic", "interaction": "II"}],
)
def test_a_forecast_equals_the_fit_of_a_blank_period(name, options):
    full, tight = broken_map(6), partial(pm.LogNormal, mu=-3, sigma=0.3)
    names = {"linear": [], "ar1": [], "dynamic": ["sigma2_time", "sigma2_interaction"]}[
        options.get("trend", "linear")
    ]
    if options.get("interaction") == "II":
        # A walk's level is constrained over the periods present, so the area effect must be free.
        priors = {
            "sigma2": partial(pm.LogNormal, mu=3, sigma=0.01),
            "rho": partial(pm.Uniform, lower=0, upper=0.01),
        }
    else:
        priors = {"sigma2": tight, "rho": partial(pm.Beta, alpha=3, beta=5)}
    priors |= dict.fromkeys(names, tight)

    def fitted(data, stretch):
        slope = (
            {}
            if options
            else {"sigma2_slope": partial(pm.LogNormal, mu=-3 + 2 * np.log(stretch), sigma=0.3)}
        )
        return fit(getattr(M, name)(data, "y ~ x", exposure="e", priors=priors | slope, **options))

    blank = fitted(full.assign(y=full.table.y.where(full.table.time < 2005)), 5 / 3)
    ahead = zoo.forecast(
        fitted(full.select(time=slice(None, 2004)), 1), full.table[full.table.time > 2004]
    )
    mean, error, sd, sd_error = moments(
        np.log(blank.posterior["relative_risk"].sel(time=[2005, 2006]))
    )
    assert_moments(np.log(ahead["relative_risk"]), mean, sd, error, sd_error)


def test_forecast_inputs():
    idata = quick(CATALOGUE["st_leroux"]())
    with pytest.warns(zoo.DataNote, match="'x', 'e' were not given"):
        assert list(zoo.forecast(idata, periods=2)["time"].values) == [2005, 2006]
    with pytest.raises(ValueError, match="'zz'"):
        zoo.forecast(idata, pd.DataFrame({"area": ["zz"], "time": [2005]}))
    with pytest.raises(ValueError, match="20019"):
        zoo.forecast(idata, pd.DataFrame({"area": ["a"], "time": [20019]}))
    big = zoo.forecast(idata, pd.DataFrame({"area": ["a"], "time": [2005], "e": [1e9]}))
    assert (big["y"] / big["relative_risk"]).sel(area="a").values == pytest.approx(1e9, rel=1e-2)


def test_compare_aligns_and_refuses(sids, sids_fits):
    shuffled = zoo.load(
        sids.table.astype({"area": int}).sample(frac=1, random_state=0),
        area="area",
        graph=sids.graph,
    )
    other = fit(M.glm(shuffled, "y ~ nonwhite", exposure="expected"))
    assert other.log_likelihood["y"].values == pytest.approx(
        sids_fits["glm"].log_likelihood["y"].values
    )
    assert az.compare({"glm": other, "leroux": sids_fits["leroux"]}).index[0] == "leroux"
    table = zoo.compare({"glm": other, "leroux": sids_fits["leroux"]})
    assert table.loc["glm", "pD"] == pytest.approx(2, abs=0.3) and table.loc["glm", "elpd_diff"] < 0
    risk = other.posterior["relative_risk"].mean(("chain", "draw")).values
    assert table.loc["glm", "RRMSE"] == pytest.approx(
        np.sqrt(np.mean((sids.table.y / sids.table.expected / risk - 1) ** 2))
    )
    for message, model in {
        "different scales": M.glm(
            sids.assign(y=np.log(sids.table.y + 1)), "y ~ 1", family="gaussian"
        ),
        "different cells.*37003": M.glm(gap(sids), "y ~ 1"),
        "different responses": M.glm(sids.assign(y=sids.table.y + 1), "y ~ 1"),
    }.items():
        with pytest.raises(ValueError, match=message):
            zoo.compare({"a": other, "b": quick(model)})


def test_exceedance_and_accuracy(sids, sids_fits):
    risk = sids_fits["leroux"].posterior["relative_risk"]
    assert zoo.exceedance(sids_fits["leroux"], 1.2).values == pytest.approx(
        (risk.values > 1.2).mean((0, 1))
    )
    y = zoo.predict(sids_fits["leroux"])
    scores = zoo.accuracy(y, sids, "y")
    assert scores["MSE"] == pytest.approx(np.mean((y.values.mean((0, 1)) - sids.table.y) ** 2))
    assert scores["coverage"] > 0.9 and scores["cells"] == 100


def test_a_model_can_be_extended_or_built_from_components():
    data, model = broken_map(), CATALOGUE["leroux"]()
    with model:
        pm.Deterministic("ratio", model["relative_risk"][0] / model["relative_risk"][1])
        pm.Normal("survey", model["effect"][0], 0.01, observed=0.8)
    with pytest.warns(zoo.DataNote, match="'survey' involve the random effects"):
        posterior = quick(model).posterior
    assert "ratio" in posterior and posterior["effect"].sel(area="a").mean() == pytest.approx(
        0.8, abs=0.03
    )
    with pm.Model() as own:
        u = zoo.components.icar(
            "u", data, pm.InverseGamma("sigma2", 1, 0.01), information=data.table.y
        )
        zoo.components.observe(data, "y", pm.Normal("b", 0, 1000**0.5) + u, exposure="e")
    fits = {"own": fit(own), "factory": fit(M.icar(data, "y ~ 1", exposure="e"))}
    assert_same_posterior(*fits.values(), ["log sigma2"])
    assert len(zoo.compare(fits)) == 2


@pytest.mark.slow
def test_kfold_of_a_conjugate_model_is_exact():
    data = broken_map(3)
    flat = {"beta": partial(pm.Normal, mu=0, sigma=100)}
    result = zoo.kfold(
        M.glm(data, "y ~ 1", exposure="e", priors=flat), by="period", draws=5000, progress=False
    )
    y, e = (data.table[c].values.reshape(8, 3) for c in "ye")
    shape, rate = y.sum() - y.sum(0), e.sum() - e.sum(0)
    rates = np.random.default_rng(0).gamma(shape, 1 / rate, (5000, 1, 3))
    error = (
        np.exp(
            stats.poisson.logpmf(y, e * rates)
            - (exact := stats.nbinom.logpmf(y, shape, rate / (rate + e)))
        ).std(0)
        / 4000**0.5
    )
    assert (
        np.abs(zoo._arviz.pointwise(result).values.reshape(8, 3) - exact) < SIGMAS * error + 1e-3
    ).all()
    assert len(az.compare({"a": result, "b": result})) == 2


def test_simulators_follow_their_arguments():
    data = zoo.simulate.lattice(12, 12, expected=1e6)
    sim = zoo.simulate.bym(
        data,
        "y ~ x",
        exposure="expected",
        beta={"Intercept": 0.2, "x": -0.4},
        sigma2=0.3,
        sigma2_iid=0.01,
        seed=1,
    )
    rate = np.log(sim.data.table.y / data.table.expected)
    assert rate.values == pytest.approx(
        0.2 - 0.4 * data.table.x.values + sim.truth["effect"].values, abs=0.02
    )
    assert sim.truth["unstructured"].std() == pytest.approx(0.1, rel=0.27)
    with pytest.raises(ValueError, match="'sigma2', 'rho'"):
        zoo.simulate.leroux(data, "y ~ 1", beta=[0])
