"""The tape against PyTensor's own values and gradients, and what `zoo.fit` promises."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from catalogue import CATALOGUE, NUTS
from densities import random_point
from support import assert_moments, fit, quick

import arealzoo as zoo
from arealzoo._inference import step_methods
from arealzoo._inference.diagnostics import diagnose
from arealzoo._inference.evaluation import evaluate
from arealzoo._inference.nuts import chains
from arealzoo._inference.nuts.sampler import shorter_paths
from arealzoo._inference.tape.density import TapeDensity
from arealzoo.models.kernels import vector_math


def assert_tape_is_pytensor(model):
    layout, x = random_point(model)
    density, logp = TapeDensity(layout), model.logp()
    given = layout.by_variable(x)
    exact, *slopes = evaluate([logp, *pt.grad(logp, layout.variables)], given)
    for _ in range(2):  # a second pass finds anything that the first left behind
        got, gradient = density.plain.value_and_gradient(x)
        assert got == pytest.approx(exact, rel=1e-9)
        assert gradient == pytest.approx(
            np.concatenate([s.ravel() for s in slopes]), rel=1e-6, abs=1e-6
        )
    direction = np.random.default_rng(0).normal(size=len(x)) * 1e-6
    change = (
        density.plain.value_and_gradient(x + direction)[0]
        - density.plain.value_and_gradient(x - direction)[0]
    )
    assert change / 2 == pytest.approx(gradient @ direction, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("name", NUTS)
def test_tape_equals_pytensor_for_each_model(name):
    assert_tape_is_pytensor(CATALOGUE[name]())


def test_tape_equals_pytensor_for_common_user_terms():
    with pm.Model() as model:
        a, b = pm.HalfNormal("a"), pm.Gamma("b", 2, 1)
        v, m = pm.StudentT("v", nu=b + 1, sigma=a, shape=5), pm.Laplace("m", 0, 1, shape=(3, 5))
        pm.Beta("c", a, b), pm.HalfCauchy("d", 1), pm.Weibull("e", 0.5, 2), pm.Logistic("f", a, b)
        pm.ZeroSumNormal("z", shape=4), pm.LogNormal("g", v[:2], 1)
        added = pt.inc_subtensor(pt.zeros(4)[np.array([0, 0, 3, 1, 3])], v)
        pm.Potential(
            "p", (added**3).sum() + pt.tanh(m @ v).max() + pt.erf(m).sum(axis=0) @ pt.cos(v)
        )
        pm.Potential("q", pt.set_subtensor(v[1:3], a).prod() + pt.sin(m.T[::2]).mean(axis=1).sum())
        wide = pm.Normal("wide", shape=70) + np.r_[np.zeros(40), np.full(30, 60.0)]
        pm.Potential("logs", pt.log(1 + pt.exp(wide)).sum() + pt.log(2 + pt.sin(wide)).sum())
        pm.NegativeBinomial("y", mu=pt.exp(v), alpha=b, observed=[0, 3, 1, 8, 2])
    assert_tape_is_pytensor(model)


def test_vector_exp_and_log_are_accurate():
    for x in np.random.default_rng(0).uniform(-700, 700, 2000):
        assert vector_math.exp(x) == pytest.approx(np.exp(x), rel=1e-14)
        assert vector_math.log(np.exp(x / 40)) == pytest.approx(x / 40, abs=1e-14)
    assert (
        vector_math.exp(-1e9),
        vector_math.exp(1e9),
        vector_math.log(0.0),
        vector_math.log(np.inf),
    ) == (0, np.inf, -np.inf, np.inf)
    assert np.isnan([vector_math.exp(np.nan), vector_math.log(np.nan), vector_math.log(-1.0)]).all()


@pytest.mark.compiled
def test_an_operation_off_the_tape_is_compiled_instead():
    with pm.Model() as model:
        x = pm.Normal("x", shape=3)
        pm.Normal("y", pt.cumsum(x)[-1], 1, observed=2.0)
    idata = fit(model)
    assert "compiled" in idata.attrs["sampler"]
    assert_moments(idata.posterior["x"], [0.5] * 3, [np.sqrt(0.75)] * 3)
    assert idata.log_likelihood["y"].shape == (4, 1000)


def test_discrete_variables_go_through_pymc():
    with pm.Model() as model:
        pm.Bernoulli("on", 0.3)
    assert_moments(fit(model, cores=1).posterior["on"], 0.3, np.sqrt(0.21))


SCRIPT = """
import hashlib, sys, arealzoo as zoo
model = zoo.models.bym2(zoo.datasets.load("nc_sids"), "y ~ nonwhite", exposure="expected")
idata = zoo.fit(model, seed=7, draws=200, cores=int(sys.argv[1]), progress=False)
print(hashlib.sha256(idata.posterior["relative_risk"].values.tobytes()).hexdigest())
"""


@pytest.mark.study
def test_one_seed_gives_the_same_draws_in_two_processes_first_run_included(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [
        subprocess.check_output([sys.executable, "-c", SCRIPT, c], env=env | {"PYTHONHASHSEED": c})
        for c in "12"
    ]
    assert runs[0] == runs[1] and len(runs[0]) > 60


def test_paths_are_shortened_only_where_they_turn_after_about_pi():
    assert shorter_paths(0.85, step_size=0.14, steps=31) == (0.78, 4)  # 31 steps become 15
    assert shorter_paths(0.85, step_size=0.09, steps=63) == (0.85, 5)
    assert shorter_paths(0.85, step_size=0.14, steps=127) == (0.85, 10)


def test_seeds():
    model = CATALOGUE["leroux"]()
    first, again, other = (
        quick(model, seed=s, cores=c).posterior["rho"] for s, c in ((3, 1), (3, 2), (4, 1))
    )
    assert first.equals(again) and not first.equals(other)
    assert not np.array_equal(first[0], first[1])


def test_attributes_and_plain_warnings():
    with pytest.warns(zoo.ConvergenceWarning, match="worth only"):
        idata = quick(CATALOGUE["leroux"](), seed=5)
    attrs = idata.posterior.attrs
    assert attrs["seed"] == 5 and attrs["partial"] == 0
    assert json.loads(attrs["priors"])["sigma2"] == "InverseGamma(alpha=1, beta=0.01)"
    assert json.loads(attrs["versions"])["pymc"] == pm.__version__


@pytest.mark.slow
def test_a_failing_run_is_repeated_with_smaller_steps_and_still_reported():
    with pm.Model() as model:
        pm.Normal("x", 0, pt.exp(pm.Normal("v", 0, 3)), shape=3)
    with pytest.warns(zoo.ConvergenceWarning):
        idata = fit(model)
    settings = json.loads(idata.attrs["settings"])
    assert settings["thin"] > 1 and idata.posterior.sizes["draw"] == 1000


@pytest.mark.compiled
def test_a_compiled_fit_is_thinned_and_does_not_depend_on_the_cores():
    with pm.Model() as model:
        pm.Gamma("x", 3, 1)
    whole = quick(model, draws=90)
    thinned = quick(model, draws=30, thin=3, cores=2)
    assert np.array_equal(thinned.posterior["x"], whole.posterior["x"][:, 2::3])
    assert thinned.sample_stats["n_steps"].sum() == whole.sample_stats["n_steps"].sum()


def test_keep_and_memory_limits():
    model = CATALOGUE["leroux"]()
    idata = quick(model, keep=["relative_risk"])
    assert "effect" not in idata.posterior and {"relative_risk", "rho"} <= set(
        idata.posterior.data_vars
    )
    with pytest.raises(ValueError, match=r"would need [\d,.]+ GB.*Lower draws="):
        fit(model, draws=10**10)
    with pytest.raises(ValueError, match="Did you mean 'relative_risk'"):
        fit(model, keep=["relativerisk"])
    with pytest.raises(ValueError, match="draws must be a whole number"):
        fit(model, draws=0)


@pytest.mark.parametrize(
    ("name", "cores"), [("leroux", 2), ("spatial_lee_carter", 1), ("spatial_lee_carter", 2)]
)
def test_ctrl_c_returns_the_draws_so_far(name, cores, monkeypatch):
    model, bars = CATALOGUE[name](), []

    class Bar(chains.tqdm):
        done = 0

        def __init__(self, **options):
            super().__init__(**options)
            bars.append(self)

        def update(self, n=1):
            self.done = max(self.done + 1, n) if name == "leroux" else self.done + n

    def interrupt():
        while not (bars and bars[-1].total > 1e5 and bars[-1].done > 1000):
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(chains, "tqdm", Bar)
    monkeypatch.setattr(step_methods, "tqdm", Bar)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.warns(zoo.ConvergenceWarning, match="Interrupted"):
        idata = fit(model, draws=200_000, tune=100, chains=2, cores=cores)
    signal.signal(signal.SIGINT, previous)
    assert idata.attrs["partial"] == 1 and 0 < idata.posterior.sizes["draw"] < 200_000
    assert np.isfinite(idata.log_likelihood["y"]).all() and idata.posterior["sigma2"].std() > 0


def test_target_accept_is_advised_only_where_the_sampler_has_one():
    diagnosis = diagnose({"x": np.random.default_rng(0).normal(size=(4, 500))}, divergences=3)
    assert "Raise target_accept=" in diagnosis.messages()[-1]
    assert "Raise tune=" in diagnosis.messages(has_target_accept=False)[-1]
