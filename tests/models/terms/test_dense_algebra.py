"""Every term and product against dense algebra, with an island, two components and uneven gaps.

With its hyperparameters fixed, a model of a Gaussian response is Gaussian in the sampler's
coordinates. So its marginal likelihood, posterior and leave-one-out follow from its gradient with
no Monte Carlo error. They test the density, the constraints, the transform and the loading at once.
The Laplace route is exact for such a model, and is held to the same figures.
"""

import dense_terms as d
import numpy as np
import pytensor.tensor as pt
import pytest
from dense_terms import (
    BETWEEN,
    MIDPOINTS,
    NORMAL,
    centred,
    grid,
    on_cells,
    outer,
    scaled,
    with_fixed_parameters,
)
from densities import value
from laplace_support import assert_laplace_is_exact
from scipy import stats
from support import assert_gaussian

import arealzoo as zoo
from arealzoo._inference.functions import traced
from arealzoo._inference.layout import Layout
from arealzoo._inference.tape.density import TapeDensity
from arealzoo.models._factory import plan_of
from arealzoo.models._terms import sparse_field

W, COARSE, YEARS, DOSES = d.links(), d.links(d.REGIONS), np.arange(5), [0, 2, 3, 7, 8.5]
I3, I4, I5, I8 = map(np.eye, (3, 4, 5, 8))
BYM2 = 0.6 * d.icar(W) + 0.4 * I8


def product(**by_column):
    return lambda data: 0.7 * on_cells(data, **by_column)


def unit(data):
    """The prior variance of a walk's straight line."""
    return np.nanvar(data.table.y)


def sum_of(*parts):
    return lambda data: sum(part(data) for part in parts)


def intercept(data):
    return 1.0


def by_x(part):
    return lambda data: part(data) * outer(data.table.x)


# The axes beside the area, the right-hand side, and the covariance of the predictor.
CASES = [
    ("", "0 + iid(area) + proper_car(area)", product(area=I8 + d.proper_car(W, 0.6))),
    (
        "",
        "0 + sar(area) + icar(region)",
        sum_of(product(area=d.sar(W, 0.6)), product(region=d.icar(COARSE))),
    ),
    (
        "",
        "0 + bym(area, scaled=False) + leroux(region)",
        sum_of(product(area=d.icar(W, False) + I8), product(region=d.leroux(COARSE, 0.6))),
    ),
    (
        "",
        "x + bym2(area) + leroux(area, by=x)",
        sum_of(
            intercept,
            by_x(intercept),
            product(area=BYM2),
            by_x(product(area=centred(d.leroux(W, 0.6)))),
        ),
    ),
    (
        "year",
        "(x | region) + proper_car(area)",
        sum_of(
            intercept,
            product(region=I5),
            by_x(product(region=I5)),
            product(area=centred(d.proper_car(W, 0.6))),
        ),
    ),
    (
        "year",
        "0 + rw1(dose) + ar1(year)",
        sum_of(product(dose=scaled(d.rw1(DOSES))), product(year=d.ar1(YEARS, 0.4))),
    ),
    (
        "age",
        "0 + ar1(age) + rw2(dose)",
        sum_of(
            product(age=d.ar1(MIDPOINTS, 0.4)),
            product(dose=scaled(d.rw2(DOSES))),
            lambda data: unit(data) * on_cells(data, dose=d.line(DOSES)),
        ),
    ),
    (
        "age",
        "dose + rw2(dose, scaled=False) + rw1(age, scaled=False)",
        sum_of(
            intercept,
            lambda data: outer(data.table.dose),
            product(dose=d.rw2(DOSES)),
            product(age=d.rw1(MIDPOINTS)),
        ),
    ),
    (
        "year",
        "0 + rw1(year, cyclic=True) + rw2(year, cyclic=True) + ar1(year, cyclic=True)",
        product(year=scaled(d.circular(5, 1)) + scaled(d.circular(5, 2)) + d.circular_ar1(5, 0.4)),
    ),
    (
        "year",
        "0 + rw1(year, period=3)",
        product(year=scaled(d.circular(3, 1))[np.ix_(YEARS % 3, YEARS % 3)]),
    ),
    ("year", "0 + s(x, k=6)", lambda data: d.smooth(data.table.x, 6, unit(data), 0.7)),
    (
        "year",
        "0 + s(x, k=4):icar(region)",
        lambda data: d.smooth(data.table.x, 4, 0.7, 0.7) * on_cells(data, region=d.icar(COARSE)),
    ),
    (
        "year",
        "0 + rw2(year, by=area)",
        sum_of(
            product(area=I8, year=scaled(d.rw2(YEARS))),
            lambda data: unit(data) * on_cells(data, area=I8, year=d.line(YEARS)),
        ),
    ),
    (
        "sex",
        "0 + C(sex) + leroux(area, by=sex)",
        sum_of(
            lambda data: on_cells(data, sex=I3), product(area=centred(d.leroux(W, 0.6)), sex=I3)
        ),
    ),
    (
        "sex",
        "0 + C(sex) + proper_car(area, by=sex, correlated=True)",
        lambda data: (
            on_cells(data, sex=I3) + on_cells(data, area=centred(d.proper_car(W, 0.6)), sex=BETWEEN)
        ),
    ),
    (
        "sex",
        "0 + bym2(area, by=sex, correlated=True)",
        lambda data: on_cells(data, area=BYM2, sex=BETWEEN),
    ),
    (
        "year sex",
        "0 + rw1(year, by=sex, correlated=True)",
        lambda data: on_cells(data, year=scaled(d.rw1(YEARS)), sex=BETWEEN),
    ),
    # Without main effects only intrinsic factors are constrained. With them, every factor is.
    (
        "year",
        "0 + iid(area):rw1(year) + icar(area):iid(year)",
        sum_of(product(area=I8, year=scaled(d.rw1(YEARS))), product(area=d.icar(W), year=I5)),
    ),
    (
        "year",
        "0 + iid(area) + iid(year) + iid(area):iid(year)",
        sum_of(product(area=I8), product(year=I5), product(area=centred(I8), year=centred(I5))),
    ),
    (
        "year",
        "0 + icar(area) + rw1(year) + rw1(year):icar(area)",
        sum_of(
            product(area=d.icar(W)),
            product(year=scaled(d.rw1(YEARS))),
            product(area=d.icar(W), year=scaled(d.rw1(YEARS))),
        ),
    ),
    (
        "year",
        "0 + iid(area) + sar(area):ar1(year)",
        sum_of(product(area=I8), product(area=d.sar(W, 0.6), year=centred(d.ar1(YEARS, 0.4)))),
    ),
    (
        "year",
        "leroux(area):ar1(year)",
        sum_of(
            intercept,
            lambda data: centred(product(area=d.leroux(W, 0.6), year=d.ar1(YEARS, 0.4))(data)),
        ),
    ),
    (
        "age",
        "0 + rw1(age) + bym2(area):rw2(age)",
        sum_of(
            product(age=scaled(d.rw1(MIDPOINTS))),
            product(
                area=0.6 * d.icar(W) + 0.4 * centred(I8),
                age=scaled(d.rw2(MIDPOINTS)) + d.line(MIDPOINTS),
            ),
        ),
    ),
    (
        "year age",
        "0 + icar(region):rw1(year):ar1(age)",
        product(region=d.icar(COARSE), year=scaled(d.rw1(YEARS)), age=d.ar1(MIDPOINTS, 0.4)),
    ),
    (
        "year sex",
        "0 + icar(region, by=sex, correlated=True):rw1(year, by=x)",
        by_x(
            lambda data: on_cells(
                data, region=d.icar(COARSE), year=scaled(d.rw1(YEARS)), sex=BETWEEN
            )
        ),
    ),
    (
        "year",
        "0 + rw1(dose, period=11, scaled=False) + ar1(dose, period=11)",
        product(dose=sum(d.uneven_circle([2, 1, 4, 1.5, 2.5], 0.4))),
    ),
]
IDS = [right for _, right, _ in CASES]


@pytest.fixture(autouse=True)
def both_kinds_of_component(monkeypatch):
    """The Laplace route then writes the triangle in a basis, and anchors the path of four."""
    monkeypatch.setattr(sparse_field, "SMALL_COMPONENT", 3)


def exact_posterior(model):
    """The log marginal likelihood, and the outputs at the posterior mean and then at each column of
    a root of the posterior covariance away from it."""
    layout = Layout(model)
    target, origin = TapeDensity(layout).plain, np.zeros(layout.size)
    at_origin, slope = target.value_and_gradient(origin)
    precision = np.array([slope - target.value_and_gradient(e)[1] for e in np.eye(layout.size)])
    mode = np.linalg.solve(precision, slope)
    evidence = at_origin + slope @ mode / 2 - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
    points = mode + np.vstack([origin, np.linalg.cholesky(np.linalg.inv(precision)).T])
    variables = model.free_RVs + model.deterministics
    outputs = traced(layout, model.replace_rvs_by_values(variables))(points, range(len(variables)))
    return evidence, {v.name: values for v, values in zip(variables, outputs, strict=True)}


def mean_and_covariance(values):
    values = values.reshape(len(values), -1)
    return values[0], (values[1:] - values[0]).T @ (values[1:] - values[0])


def assert_exact_leave_one_out(plan, draws, y, covariance):
    """The likelihood is N(y; m, v). Reweighting by it gives the exact predictive just if the
    posterior of m is that predictive, less v, updated by y."""
    seen = ~np.isnan(y)
    precision = np.linalg.inv(covariance[np.ix_(seen, seen)])
    exact_variance = 1 / np.diag(precision)
    exact_mean = y[seen] - exact_variance * (precision @ y[seen])
    scores = plan.log_likelihood(draws, plan.response)
    m, v = plan.leave_out(draws)
    noise = plan.response.size if plan.response.size_column else plan.parameter(draws)
    m, v = m[:, seen], (np.broadcast_to(v, m.shape) + noise)[:, seen]
    np.testing.assert_allclose(scores, stats.norm.logpdf(y[seen], m, np.sqrt(v)))
    gain = 1 - v[0] / exact_variance
    mean, spread = mean_and_covariance(m)
    np.testing.assert_allclose(mean, exact_mean + gain * (y[seen] - exact_mean), atol=1e-7)
    np.testing.assert_allclose(np.diag(spread), gain * v[0], atol=1e-7)
    return gain


@pytest.mark.parametrize(("axes", "right", "covariance"), CASES, ids=IDS)
def test_a_term_equals_dense_algebra(axes, right, covariance):
    data = grid(axes)
    model = with_fixed_parameters(zoo.models.additive, data, right, variance="v")
    prior, y = covariance(data), data.table.y.to_numpy()
    total, seen = prior + np.diag(data.table.v), ~np.isnan(y)
    evidence, draws = exact_posterior(model)
    marginal = stats.multivariate_normal(cov=total[np.ix_(seen, seen)])
    assert evidence == pytest.approx(marginal.logpdf(y[seen]), abs=1e-7)
    weights = np.linalg.solve(marginal.cov, prior[seen]).T
    mean, spread = mean_and_covariance(draws["mean"])
    np.testing.assert_allclose(mean, weights @ y[seen], atol=1e-7)
    np.testing.assert_allclose(spread, prior - weights @ prior[seen], atol=1e-7)
    assert_laplace_is_exact(model, evidence, draws)
    plan = plan_of(model)
    assert_exact_leave_one_out(plan, draws, y, total)

    # Draws from the prior have its covariance.
    rng, count = np.random.default_rng(0), 4000
    many = {name: np.repeat(values[:1], count, 0) for name, values in draws.items()}
    matrix = plan.inputs.design.matrix
    predictor = rng.normal(size=(count, matrix.shape[1])) @ matrix.T
    for term in plan.terms:
        for part in term.parts:
            drawn = part.field.draws(rng, *part.parameter_draws(many))
            predictor += term.in_cells(part.reported(drawn), many)
    assert_gaussian(predictor[:, ::3], 0, prior[::3, ::3])


@pytest.mark.parametrize("case", [14, 20, 24], ids=IDS.__getitem__)
@pytest.mark.parametrize("parameterisation", ["auto", "centred", "noncentred"])
@pytest.mark.slow
def test_each_parameterisation_has_the_right_jacobian_and_inverse(case, parameterisation):
    axes, right, covariance = CASES[case]
    data, options = grid(axes), {"variance": "v", "parameterisation": parameterisation}
    model = with_fixed_parameters(zoo.models.additive, data, right, **options)
    evidence, draws = exact_posterior(model)
    seen = data.table.y.notna()
    total = (covariance(data) + np.diag(data.table.v))[np.ix_(seen, seen)]
    assert evidence == pytest.approx(
        stats.multivariate_normal(cov=total).logpdf(data.table.y[seen])
    )
    field = model.free_RVs[-1]
    transform, inputs, at = model.rvs_to_transforms[field], field.owner.inputs, draws[field.name][3]
    back = transform.backward(transform.forward(pt.as_tensor(at), *inputs), *inputs)
    given = {rv: draws[rv.name][0] for rv in model.free_RVs[:-1]}
    np.testing.assert_allclose(value(back, given), at, atol=1e-9)


def test_an_effect_in_every_cell_is_integrated_out_and_not_held_fixed():
    """Either is a valid likelihood to reweight by, but only a small gain gives stable weights."""
    data, right = grid("year"), "0 + iid(area):iid(year)"
    model = with_fixed_parameters(zoo.models.additive, data, right, variance="v")
    total = 0.7 * np.eye(40) + np.diag(data.table.v)
    _, draws = exact_posterior(model)
    gain = assert_exact_leave_one_out(plan_of(model), draws, data.table.y.to_numpy(), total)
    np.testing.assert_allclose(gain, 0, atol=1e-9)


def test_the_default_prior_is_on_the_overall_level_and_the_effects_keep_their_mean():
    data, priors = grid("year"), {"sigma2_iid_region": 0.7}
    model = zoo.models.additive(
        data, "y ~ (1 | region)", family="gaussian", variance="v", priors=priors
    )
    evidence, draws = exact_posterior(model)
    y = data.table.y.dropna()
    total = 4 * unit(data) + product(region=centred(I5))(data) + np.diag(data.table.v)
    marginal = stats.multivariate_normal(np.full(39, y.mean()), total[np.ix_(y.index, y.index)])
    assert evidence == pytest.approx(marginal.logpdf(y))
    assert_laplace_is_exact(model, evidence, draws)
    effects = draws["iid_region"]
    assert mean_and_covariance(effects.mean(1))[1].item() == pytest.approx(0.7 / 5)
    region = np.unique(data.table.region, return_inverse=True)[1]
    np.testing.assert_allclose(draws["mean"].reshape(-1, 40), draws["beta"] + effects[:, region])


@pytest.mark.parametrize("name", ["spatial_lag", "spatial_sac"])
def test_a_gaussian_lag_with_terms_and_age_groups(name):
    data = grid("age")
    data = data.assign(y=data.table.y.fillna(0.3))
    right = "icar(area, by=x) + rw1(age) + iid(area):rw1(age) + offset(v)"
    priors = {"beta": NORMAL, "rho": 0.6, "sigma2": 0.3} | ({"lam": -0.4} if "sac" in name else {})
    priors |= {f"sigma2_{n}": 0.7 for n in ("icar_area_x", "rw1_age", "iid_area_rw1_age")}
    model = getattr(zoo.models, name)(data, f"y ~ {right}", family="gaussian", priors=priors)
    standardised = W / np.maximum(W.sum(1), 1)[:, None]
    multiplier = np.linalg.inv(I8 - 0.6 * standardised)
    errors = multiplier @ d.sar(W, priors.get("lam", 0)) @ multiplier.T
    walk = scaled(d.rw1(MIDPOINTS))
    total = on_cells(data, area=outer(multiplier.sum(1))) + 0.3 * on_cells(
        data, area=errors, age=I4
    )
    total += by_x(product(area=d.icar(W)))(data) + product(age=walk)(data)
    total += product(area=centred(I8), age=walk)(data)
    evidence, draws = exact_posterior(model)
    y, offset = data.table.y.to_numpy(), data.table.v.to_numpy()
    assert evidence == pytest.approx(stats.multivariate_normal(offset, total).logpdf(y), abs=1e-7)
    assert_laplace_is_exact(model, evidence, draws)
    precision = np.linalg.inv(total)
    plan = plan_of(model)
    m, v = plan.leave_out(draws)
    v = (v + plan.parameter(draws))[0]
    gain = 1 - v * np.diag(precision)
    mean, spread = mean_and_covariance(m)
    left_out = y - precision @ (y - offset) / np.diag(precision)
    np.testing.assert_allclose(mean, left_out + gain * (y - left_out), atol=1e-7)
    np.testing.assert_allclose(np.diag(spread), gain * v, atol=1e-7)
    assert (v > plan.parameter(draws)[0] * 1.2).all()


@pytest.mark.parametrize(
    ("name", "axes", "options"),
    [
        ("bym", "", {"variance": "v"}),
        ("spatial_sac", "", {}),  # with a missing response, and no terms
        ("spatial_durbin", "", {"variance": "v"}),
        ("st_leroux", "year", {"trend": "linear"}),
        ("st_leroux", "year", {"trend": "dynamic", "interaction": "IV"}),
        ("st_lag", "year", {"trend": "linear", "structural": True}),
        ("st_lag", "year", {"trend": "dynamic", "interaction": "II", "structural": True}),
    ],
)
def test_the_laplace_route_has_the_papers_models_right(name, axes, options, monkeypatch):
    monkeypatch.setitem(d.VALUES, "lam", -0.4)
    model = with_fixed_parameters(getattr(zoo.models, name), grid(axes), "x", **options)
    assert_laplace_is_exact(model, *exact_posterior(model))
