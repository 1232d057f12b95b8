"""The tape is used only for a factory's own graph, and only while it agrees with PyTensor."""

import json
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from catalogue import CATALOGUE, NUTS
from support import assert_same_posterior, broken_map, fit, quick

import arealzoo as zoo
from arealzoo._inference import functions
from arealzoo._inference.attempt import Attempt
from arealzoo._inference.evaluation import stable_evaluator
from arealzoo._inference.layout import Layout
from arealzoo._inference.tape import density, function
from arealzoo.models._factory import is_stock, plan_of
from arealzoo.models._priors import CHECKED_KINDS

M = zoo.models
PARAMETERS = {
    pm.Beta: (2, 3),
    pm.Cauchy: (0, 1),
    pm.Exponential: (2,),
    pm.Flat: (),
    pm.Gamma: (0.5, 0.01),
    pm.HalfCauchy: (1,),
    pm.HalfNormal: (1,),
    pm.HalfStudentT: (3, 1),
    pm.InverseGamma: (0.001, 0.001),
    pm.Laplace: (0, 1),
    pm.LogNormal: (0, 2),
    pm.Normal: (0, 10),
    pm.StudentT: (3,),
    pm.Uniform: (-1, 3),
    pm.Weibull: (0.5, 2),
}


def assert_equal_in_the_tails(model, points):
    layout = Layout(model)
    tape = density.TapeDensity(layout).plain
    pytensor = stable_evaluator(layout.variables, [model.logp()])
    for x in points(layout):
        exact = float(pytensor(*layout.typed(x))[0])
        assert tape.value_and_gradient(x)[0] == pytest.approx(exact, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("kind", CHECKED_KINDS, ids=lambda kind: kind.__name__)
def test_each_checked_prior_holds_far_into_its_tails(kind):
    with pm.Model() as model:
        kind("x", *PARAMETERS[kind])
    assert_equal_in_the_tails(model, lambda _: np.linspace(-20, 20, 9)[:, None])


@pytest.mark.parametrize("name", ["binomial", "negative binomial", "suppressed", "selection"])
def test_each_family_holds_far_into_its_tails(name):
    rng = np.random.default_rng(0)
    assert_equal_in_the_tails(NUTS[name](), lambda layout: rng.normal(0, 4, (10, layout.size)))


def test_a_sum_of_tests_is_their_logical_or():
    with pm.Model() as model:
        u = pm.Normal("u", shape=2)
    layout, rows = Layout(model), np.array([[1.0, 1], [1, 0], [0, 0]])
    (either,) = model.replace_rvs_by_values([1.0 * ((u[0] > 0.5) + (u[1] > 0.5))])
    assert list(function.TapeFunction(layout, [either])(rows, [0])[0]) == [1, 1, 0]


def test_only_a_factorys_own_graph_is_stock():
    def stock(prior=None, add=None):
        priors = None if prior is None else {"sigma2": prior}
        with M.iid(broken_map(), "y ~ x", exposure="e", priors=priors) as model:
            if add:
                add("added", model["sigma2"] ** 2)
        return is_stock(model, plan_of(model))

    assert (
        stock() and stock(pm.HalfNormal) and stock(partial(pm.Gamma, alpha=2, beta=np.float64(1)))
    )
    assert not stock(lambda name: pm.HalfNormal(name))
    assert not stock(partial(pm.Wald, mu=1, lam=1))
    assert not stock(partial(pm.HalfNormal, sigma=pt.exp(pt.constant(0.0))))
    assert not stock(add=pm.Deterministic) and not stock(add=pm.Potential)


class Fallback(Exception):
    pass


@pytest.fixture
def set_aside(monkeypatch):
    """Why a model's fit leaves the tape. It stops there, to spare the compilation."""

    def refuse(*_):
        raise Fallback

    def reason(model, **options):
        with pytest.warns(zoo.DataNote, match="set aside") as caught, pytest.raises(Fallback):
            quick(model, **options)
        return str(caught[-1].message)

    monkeypatch.setattr(functions, "compiled", refuse)
    return reason


def plant(monkeypatch, module, fault):
    """Trace `fault(tape, result)` in place of each result."""
    trace = module.trace
    monkeypatch.setattr(
        module, "trace", lambda tape, *rest: [fault(tape, x) for x in trace(tape, *rest)]
    )


def slightly_more(tape, x):
    return tape.multiply(x, tape.constant(1.0001))


def test_a_wrong_density_is_caught(monkeypatch, set_aside):
    plant(monkeypatch, density, slightly_more)
    assert "log density differs" in set_aside(CATALOGUE["leroux"]())


@pytest.mark.parametrize("name", ["leroux", "spatial_lee_carter"])
def test_a_wrong_output_is_caught(name, monkeypatch, set_aside):
    plant(monkeypatch, function, slightly_more)
    assert "an output differs" in set_aside(CATALOGUE[name]())


def test_a_density_that_ends_too_early_is_caught_at_its_divergences(monkeypatch, set_aside):
    """The planted tape is right at every draw, but has no density in the slope's upper tail."""
    model, trace = CATALOGUE["glm"](), density.trace
    wall = float(quick(model).posterior["beta_scaled"][..., 1].quantile(0.9))

    def with_a_wall(tape, graphs, given):
        (beta,) = given.values()
        beyond = tape.function("LT", tape.constant(max(wall, 0.01)), beta[1:].reshape(()))
        return [tape.switch(beyond, tape.constant(-np.inf), *trace(tape, graphs, given))]

    monkeypatch.setattr(density, "trace", with_a_wall)
    assert "is -inf at a divergence" in set_aside(model)


@pytest.mark.parametrize("module", [density, function])
def test_any_failure_in_tracing_falls_back(module, monkeypatch, set_aside):
    monkeypatch.setattr(module, "trace", lambda *_: [][0])
    assert "could not be traced (IndexError" in set_aside(CATALOGUE["glm"]())


def test_true_divergences_leave_the_fit_on_the_tape():
    model = M.iid(broken_map(), "y ~ x", exposure="e", parameterisation="centred")
    idata = quick(model, draws=300, target_accept=0.3)
    assert idata.sample_stats["diverging"].sum() > 0 and idata.attrs["sampler"] == "nutpie"


def test_a_failed_rerun_returns_the_run_before_it(monkeypatch):
    def failing_rerun(attempt):
        monkeypatch.setattr(type(attempt.sampler), "__call__", lambda *_: bytearray(2**60))
        return attempt.settings

    monkeypatch.setattr(Attempt, "rerun_settings", failing_rerun)
    with pytest.warns(zoo.DataNote, match="the earlier one is returned"):
        assert fit(CATALOGUE["glm"]()).posterior.sizes["draw"] == 1000


@pytest.mark.slow
def test_the_redone_fit_is_right(monkeypatch):
    model = CATALOGUE["leroux"]()
    expected = fit(model, seed=2)
    plant(monkeypatch, density, lambda tape, x: tape.multiply(x, tape.constant(2.0)))
    idata = fit(model)
    assert "compiled" in idata.attrs["sampler"] and len(json.loads(idata.attrs["notes"])) == 1
    assert_same_posterior(idata, expected, ["beta", "rho", "log sigma2", "log relative_risk"])
    assert idata.attrs["likelihood"] == "integrated"
