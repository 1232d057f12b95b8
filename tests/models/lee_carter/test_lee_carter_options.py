"""Deviations, terms, shocks and the binomial family. The small data sets are simulated."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from catalogue import mortality
from densities import random_point, value
from scipy import special, stats
from scipy.linalg import block_diag
from support import assert_gaussian, assert_moments, broken_map, dense, fit, quick, shared

import arealzoo as zoo
from arealzoo._inference import functions
from arealzoo.models._factory import plan_of

M, COLUMNS = zoo.models, {"deaths": "y", "exposure": "expected"}
build = partial(M.spatial_lee_carter, **COLUMNS)
EVERYTHING = {"deviations": True, "terms": "rw1(cohort) + x", "shocks": [2006]}
PARAMETERS = {
    "rho": 0.8,
    "rho_age": 0.3,
    "sigma2_age_year": 0.004,
    "sigma2_area_age": 0.02,
    "sigma2_area_year": 0.01,
    "sigma2_area_age_year": 0.005,
}


@cache
def small():
    """Eight areas in three pieces, six years and three ages. One cell has no row."""
    table = broken_map(6).table.merge(pd.DataFrame({"age": ["60-64", "65-69", "70+"]}), how="cross")
    rng = np.random.default_rng(0)
    people = rng.integers(500, 5000, len(table))
    table = table.assign(expected=people, y=rng.poisson(0.03 * people), x=rng.normal(3, 2, 144))
    return zoo.load(
        table.drop(index=7), area="area", time="time", group="age", graph=broken_map().graph
    )


def one_population(**columns):
    table = small().table.query("area == 'b'").drop(columns="area").assign(**columns)
    return zoo.load(table, time="time", group="age")


def centred(covariance):
    centring = np.eye(len(covariance)) - 1 / len(covariance)
    return centring @ covariance @ centring


def chain(n):
    return np.eye(n, k=1) + np.eye(n, k=-1)


def leroux(links, rho):
    return centred(
        np.linalg.inv(rho * (np.diag(links.sum(1)) - links) + (1 - rho) * np.eye(len(links)))
    )


def walk(n):
    """The covariance of a centred walk with a typical variance of 1, and that of one step."""
    covariance = centred(np.minimum.outer(np.arange(n), np.arange(n)))
    typical = stats.gmean(np.diag(covariance))
    return covariance / typical, 1 / typical


def covariances(by_period):
    """Those of the deviations of `small`, over all cells."""
    on_map, by_age = leroux(dense(small()), PARAMETERS["rho"]), walk(3)[0]
    factors = {
        "age_year": (np.ones((8, 8)), by_period, leroux(chain(3), PARAMETERS["rho_age"])),
        "area_age": (on_map, np.ones(by_period.shape), by_age),
        "area_year": (on_map, by_period, np.ones((3, 3))),
        "area_age_year": (on_map, by_period, by_age),
    }
    return {
        n: PARAMETERS[f"sigma2_{n}"] * np.kron(a, np.kron(t, x)) for n, (a, t, x) in factors.items()
    }


def at_random_point(model, count=1):
    """Draws of every variable, all at one point, and the joint density's terms there."""
    layout, x = random_point(model)
    variables = model.free_RVs + model.deterministics
    values = functions.traced(layout, layout.of_values(variables))(x[None], range(len(variables)))
    draws = {v.name: np.repeat(each, count, 0) for v, each in zip(variables, values, strict=True)}
    return draws, lambda name: value(model.logp(model[name], jacobian=False), layout.by_variable(x))


def on_grid(model, draws, name):
    dims = model.named_vars_to_dims[name]
    shape = [n if dim in dims else 1 for dim, n in {"area": 8, "time": 6, "group": 3}.items()]
    return np.broadcast_to(draws[name].reshape(-1, *shape), (len(draws[name]), 8, 6, 3))


def future_rows(data, ahead):
    axes = [data.areas, pd.Index(range(2001, 2007 + ahead), name="time"), data.groups]
    return pd.MultiIndex.from_product(axes).to_frame(index=False)


@pytest.mark.long
def test_deviations_have_their_kronecker_priors():
    model = build(small(), deviations=True, priors=PARAMETERS)
    draws, logp = at_random_point(model)
    for name, covariance in covariances(walk(6)[0]).items():
        effect = on_grid(model, draws, name).ravel()
        normal = stats.multivariate_normal(cov=covariance, allow_singular=True)
        # The coefficients' density differs from the effect's by the Jacobian of the bases.
        separable = next(e for e in plan_of(model).separable_effects if e.name == name)
        bases = [
            np.broadcast_to(b, (n, b.shape[1]))
            for b, n in zip(separable.bases, (8, 6, 3), strict=True)
        ]
        matrix = np.kron(bases[0], np.kron(*bases[1:]))
        jacobian = np.linalg.slogdet(matrix.T @ matrix)[1] / 2
        assert logp(f"{name}_raw") - jacobian == pytest.approx(normal.logpdf(effect))
        # Prior draws follow the same covariance.
        rv, rng = model[f"{name}_raw"], np.random.default_rng(0)
        parents = PARAMETERS[f"sigma2_{name}"], PARAMETERS["rho_age" if separable.axis else "rho"]
        inputs = [*map(np.array, parents), np.zeros((1, 1)), draws[rv.name][0]]
        raw = rv.owner.op.rng_fn(rng, *inputs, (2000,)).reshape(-1, *separable.ranks)
        raw = np.moveaxis(raw, 1, 1 + separable.axis).reshape(2000, -1)
        assert_gaussian(raw @ matrix.T, 0, covariance)


@pytest.mark.long
def test_the_coordinates_of_a_deviation_have_their_jacobian_and_inverse():
    model = build(small(), deviations=True, shocks=[2003], family="poisson")
    layout, x = random_point(model)
    positions = dict(zip(layout.rvs, layout.split(np.arange(layout.size)), strict=True))
    for name in ("age_year_raw", "area_age_year_raw", "area_shock_raw"):
        rv = model[name]
        transform, own = model.rvs_to_transforms[rv], positions[rv]
        graphs = [
            rv,
            transform.forward(rv, *rv.owner.inputs),
            transform.log_jac_det(rv, *rv.owner.inputs),
        ]
        rows = np.vstack([x, x + np.eye(layout.size)[own]])  # the map is linear
        raw, back, jacobian = functions.traced(layout, layout.of_values(graphs))(rows, range(3))
        assert back[0] == pytest.approx(x[own])
        assert jacobian[0] == pytest.approx(np.linalg.slogdet(raw[1:] - raw[0])[1])


@pytest.mark.long
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_the_likelihood_with_every_option_is_as_written(family):
    model, table = build(small(), family=family, **EVERYTHING), small().table
    draws, logp = at_random_point(model)
    part = partial(on_grid, model, draws)
    eta = part("alpha") + part("beta") * part("kappa") + part("gamma") * part("theta")
    eta = eta + sum(map(part, [*covariances(np.eye(6)), "shock", "area_shock"]))
    born = table.time - table.age.map({"60-64": 62, "65-69": 67, "70+": 72}).astype(int)
    cohort = pd.Series(draws["rw1_cohort"][0], model.coords["cohort"])[born].to_numpy()
    eta = np.delete(eta, 7) + cohort + draws["coefficient"][0] * (table.x - table.x.mean())
    if family == "gaussian":
        scale = draws["sigma2"] * np.exp(np.delete(part("area_noise"), 7))
        sd = np.sqrt(scale / (table.expected * np.exp(eta)))
        pointwise = stats.norm.logpdf(np.log(table.y / table.expected), eta, sd)
    elif family == "poisson":
        pointwise = stats.poisson.logpmf(table.y, table.expected * np.exp(eta))
    else:
        pointwise = stats.binom.logpmf(table.y, table.expected, special.expit(eta))
        assert -np.expm1(-np.exp(draws["log_rate"])) == pytest.approx(draws["probability"])
    assert logp("y") == pytest.approx(pointwise.sum())
    assert plan_of(model).conditional_log_likelihood(draws)[0] == pytest.approx(pointwise)
    for name in ("shock", "area_shock"):
        assert (abs(part(name)).max((0, 1, 3)) > 0).tolist() == [0, 0, 0, 0, 0, 1]


@pytest.mark.long
def test_a_forecast_walks_on_from_beneath_the_shock():
    fixed = {**PARAMETERS, "sigma2_kappa": 0.03, "drift": -0.2}
    model = build(small(), deviations=True, shocks=[2006], priors=fixed)
    draws, _ = at_random_point(model, 6000)
    rows = future_rows(small(), 2).assign(expected=700.0)
    future = plan_of(model).forecast(draws, 2, rows, np.random.default_rng(0))
    log_rate = future["log_rate"][1].reshape(-1, 8, 8, 3)
    beta, steps = draws["beta"][0], np.array([[1, 1], [1, 2]])
    trend = (draws["log_rate"] - draws["shock"][:, None] - draws["area_shock"])[0, :, -1:]
    moving = covariances(walk(6)[1] * steps)
    del moving["area_age"]
    of_kappa = 0.03 * np.kron(np.ones((8, 8)), np.kron(steps, np.outer(beta, beta)))
    mean = trend - 0.2 * np.outer([1, 2], beta)
    assert_gaussian(log_rate[:, :, 6:], mean, sum(moving.values()) + of_kappa)
    assert (log_rate[:, :, :6] == draws["log_rate"]).all()
    scale = draws["sigma2"][0] * np.exp(draws["area_noise"][0])[:, None, None]
    noise = future["y"][1].reshape(log_rate.shape) - log_rate
    standardised = noise * np.sqrt(700 * np.exp(log_rate) / scale)
    assert_gaussian(standardised[:, :, -1], 0, np.eye(24))


@pytest.mark.long
@pytest.mark.parametrize("has_column", [False, True])
def test_cohorts_and_covariates_continue_in_a_forecast(has_column):
    born = {"cohort": lambda t: t.time - t.age.str[:2].astype(int)} if has_column else {}
    data = one_population(**born)
    fixed = {"sigma2_kappa": 1e-14, "drift": 0.0, "sigma2_rw1_cohort": 0.04}
    terms = "rw1(cohort, scaled=False) + x + offset(x / 10)"
    model = M.lee_carter(data, **COLUMNS, terms=terms, pooled=True, priors=fixed)
    assert model.coords["cohort"][-1] == (1946 if has_column else 1944)
    draws, _ = at_random_point(model, 4000)
    rows = future_rows(data, 2).assign(x=lambda t: np.where(t.time > 2006, 5.0, np.nan))
    future = plan_of(model).forecast(draws, 2, rows, np.random.default_rng(0))
    log_rate = future["log_rate"][1].reshape(-1, 8, 3)
    effect = draws["rw1_cohort"][0]
    of_x = (draws["coefficient"][0] + 0.1) * (5 - data.table.x.to_numpy()[-3:])
    # The older groups reach cohorts that were fitted, and the youngest two new ones.
    mean = effect[[[-1, -5, -10], [-1, -4, -9]],] - effect[[-1, -6, -11]] + of_x
    covariance = np.kron(0.04 * np.array([[1, 1], [1, 2]]), block_diag(1, 0, 0)) + 1e-13
    assert_gaussian(log_rate[:, 6:] - log_rate[:, 5:6], mean, covariance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deviations": True, "method": "ffbs"}, "FFBS cannot take 'deviations'"),
        ({"shocks": [2006, 2020]}, "shocks names 2020, and the periods run from 2001 to 2006"),
        ({"shocks": range(2001, 2006)}, "fewer than two periods"),
        ({"shocks": [2005, "2006"]}, "at least 5 periods"),
        ({"terms": "y ~ x"}, "only the right-hand side"),
        ({"terms": "1"}, "adds nothing"),
        ({"terms": "cohort"}, "'cohort' follows from age"),
        ({"terms": "C(age)"}, "apart from alpha"),
        ({"terms": "rw1(age)"}, "varies only with age"),
        ({"terms": "iid(cohort, name='kappa')"}, "the model has that name"),
        ({"terms": "income"}, "income"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(zoo.InputError, match=message):
        build(small(), **options)


def test_data_that_an_option_cannot_take_are_refused():
    table = small().table
    with pytest.raises(zoo.InputError, match="needs areas on a map"):
        build(one_population(), deviations=True)
    with pytest.raises(zoo.InputError, match="Trials are whole numbers"):
        build(small().assign(expected=table.expected + 0.5), family="binomial")
    with pytest.raises(zoo.InputError, match=r"Nobody survives age '70\+'"):
        build(small().assign(y=table.y.mask(table.age == "70+", table.expected)), family="binomial")
    named = one_population().table.drop(columns="area").assign(age=list("abc") * 6)
    with pytest.raises(zoo.InputError, match="cohort needs ages"):
        build(zoo.load(named, time="time", group="age"), terms="iid(cohort)")


@pytest.mark.parametrize("label", [2005, "2005", "2005-07-01"])
def test_a_shock_among_dates_is_named_by_its_year_or_date(label):
    table = one_population().table.drop(columns="area")
    dated = table.assign(time=pd.to_datetime(table.time.astype(str) + "-07-01"))
    model = build(zoo.load(dated, time="time", group="age"), shocks=label)
    assert np.flatnonzero(plan_of(model).is_shock).tolist() == [4]


def test_one_population_has_no_theta_and_gaussian_deaths_may_be_fractions():
    data = one_population(y=lambda t: t.y / 7)
    with pytest.warns(zoo.DataNote, match="no theta or gamma"):
        model = build(data)
    assert "theta" not in model.named_vars
    assert plan_of(model).response.y == pytest.approx(np.log(data.table.y / data.table.expected))


@pytest.mark.slow
def test_with_known_parameters_the_deviations_have_their_gaussian_posterior():
    """With millions of deaths the Poisson likelihood is Gaussian in the log rate. Small variances
    keep the prior in play, and kappa and theta are held at zero by theirs."""
    data, shrink = small(), 1e-5
    rng, people = np.random.default_rng(1), data.table.expected * 1e5
    hidden = (data.table.area == "e") | (rng.random(len(people)) < 0.2)
    deaths = pd.Series(rng.poisson(0.03 * people * np.exp(rng.normal(0, 5e-4, 143))), people.index)
    data = data.assign(expected=people, y=deaths.mask(hidden))
    fixed = {n: v * (shrink if n.startswith("sigma2") else 1) for n, v in PARAMETERS.items()}
    fixed |= {
        "sigma2_kappa": 1e-13,
        "sigma2_theta": 1e-13,
        "drift": 0,
        "lam": 0,
        "alpha": np.log(0.03),
    }
    idata = fit(
        build(data, family="poisson", deviations=True, priors=fixed), draws=600, chains=2, cores=1
    )
    prior = shrink * sum(covariances(walk(6)[0]).values())
    seen = np.delete(np.arange(144), 7)[~hidden]
    gain = prior[:, seen] @ np.linalg.inv(prior[np.ix_(seen, seen)] + np.diag(1 / deaths[~hidden]))
    mean = np.log(0.03) + gain @ np.log(deaths / people / 0.03)[~hidden]
    assert_moments(idata.posterior["log_rate"], mean, np.sqrt(np.diag(prior - gain @ prior[seen])))


@pytest.mark.study
@pytest.mark.parametrize("options", [{"family": "poisson"}, {"deviations": True}], ids=str)
def test_a_shock_leaves_the_forecast_as_if_its_years_were_blank(options):
    data = mortality(periods=12)
    table, late = data.table, data.table.time > 10
    wobble = np.exp(np.random.default_rng(0).normal(0, 0.05, 13))[table.time]
    deaths = (table.y * wobble).round()
    excess = 1.8 * np.exp(0.6 * np.cos(table.area) * ("deviations" in options))
    shocked = data.assign(y=deaths.mask(late, (deaths * excess).round()))
    models = [
        build(shocked, shocks=[11, 12], **options),
        build(data.assign(y=deaths.mask(late)), **options),
    ]
    fits = [fit(model, draws=500, chains=2, cores=1) for model in models]
    first, second = (zoo.forecast(each, 1)["log_rate"] for each in fits)
    spread = second.std(("chain", "draw"))
    assert abs((first - second).mean(("chain", "draw")) / spread).max() < 0.5
    assert abs(np.log(first.std(("chain", "draw")) / spread)).max() < 0.25
    shock = fits[0].posterior["shock"].sel(time=[11, 12]).mean()
    assert shock == pytest.approx(np.log(excess).mean(), abs=0.15)


@pytest.mark.slow
def test_england_and_wales_match_maximum_likelihood_and_have_a_cohort_effect():
    """The figures of the Poisson fit by maximum likelihood are those in the data's SOURCE.md."""
    table = pd.read_csv(shared("data/england_wales_mortality/data.csv")).query("55 <= age <= 89")
    data = zoo.load(table, time="year", group="age")
    model = partial(
        M.spatial_lee_carter, data, deaths="deaths", exposure="exposure", family="poisson"
    )
    plain, cohort = (quick(model(terms=terms), draws=200) for terms in (None, "rw1(cohort)"))
    kappa = plain.posterior["kappa"].isel(time=[0, -1])
    error = kappa.mean(("chain", "draw")) - [11.422, -21.758]
    assert (abs(error) < 0.4 * kappa.std(("chain", "draw"))).all()
    assert zoo.criteria(cohort)["WAIC"] < zoo.criteria(plain)["WAIC"] - 5000


@pytest.mark.parametrize(
    ("name", "options"),
    [
        pytest.param("spatial_lee_carter", EVERYTHING, marks=pytest.mark.study),
        pytest.param(
            "spatial_lee_carter",
            EVERYTHING | {"family": "binomial", "terms": "ar1(cohort) + x"},
            marks=pytest.mark.study,
        ),
        pytest.param(
            "lee_carter",
            {"terms": "iid(cohort) + x", "shocks": 2006, "family": "negative_binomial"},
            marks=pytest.mark.study,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_every_option_works_downstream_after_reopening(name, options, tmp_path):
    priors = {"sigma2_kappa": partial(pm.InverseGamma, alpha=3.0, beta=0.05)}
    model = getattr(M, name)(small(), **COLUMNS, **options, priors=priors)
    fitted = quick(model)
    assert fitted.attrs["notes"] == "[]" and np.isfinite(fitted.log_likelihood["y"]).all()
    zoo.save(fitted, tmp_path / "fit.nc")
    idata = zoo.open(tmp_path / "fit.nc")
    future = zoo.forecast(idata, 2)
    assert future["y"].equals(zoo.forecast(fitted, 2)["y"]) and np.isfinite(future["y"]).all()
    assert zoo.summary(idata).index[0] == "x"
    for result in (idata, future):
        assert zoo.estimates(result, by="time")["mean"].between(0.02, 0.045).all()
        assert 20 < zoo.life_expectancy(result).median() < 50
    assert 0.35 < zoo.check(idata).pit.mean() < 0.65
    zoo.plot.effect(idata, options["terms"].split(" + ")[0])
    zoo.plot.effect(idata, "shock", **({"area": "a"} if name == "lee_carter" else {}))
    zoo.plot.forecast(idata, future, area="a")
    zoo.report(idata, tmp_path / "report.html")
    assert "outside the trend" in (tmp_path / "report.html").read_text()
