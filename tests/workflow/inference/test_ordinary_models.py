"""Users' own models go through `zoo.fit`, which samples the density that PyTensor computes."""

import numpy as np
import pymc as pm
import pytest
from ordinary import MODELS
from pytensor.compile.mode import Mode
from support import quick

from arealzoo._inference.compiled import CompiledDensity
from arealzoo._inference.outputs import Outputs

QUICK = ("zero_inflated_poisson", "data_containers")
BY_STEP_METHODS = ("imputed_counts", "change_point", "black_box")


def spy(monkeypatch, owner, method, record):
    original = getattr(owner, method)

    def spying(self, *args, **kwargs):
        record(self, *args)
        return original(self, *args, **kwargs)

    monkeypatch.setattr(owner, method, spying)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=pytest.mark.compiled if n in QUICK else pytest.mark.study)
        for n in MODELS
    ],
)
def test_an_ordinary_model(name, monkeypatch):
    with pm.Model() as model:
        MODELS[name]()
    densities, runs = [], []
    spy(monkeypatch, CompiledDensity, "preconditioned", lambda self, *_: densities.append(self))
    spy(
        monkeypatch,
        Outputs,
        "compute",
        lambda self, chains, *_: runs.append((self.layout, chains[0])),
    )
    idata = quick(model, draws=100, tune=200)
    assert idata.attrs["sampler"] == ("pymc" if name in BY_STEP_METHODS else CompiledDensity.name)

    # PyMC's own function of the model, fully rewritten, but run in Python rather than by Numba.
    reported = model.free_RVs + model.deterministics
    graphs = model.replace_rvs_by_values(reported)
    graphs += model.logp(model.observed_RVs, sum=False) if model.observed_RVs else []
    options = {"inputs": model.value_vars, "on_unused_input": "ignore"}
    options["mode"] = Mode(
        "py", Mode("py", "fast_run").provided_optimizer.excluding("fusion", "inplace")
    )
    logp, outputs = model.compile_fn(model.logp(), **options), model.compile_fn(graphs, **options)
    ((layout, draws),) = runs

    def point(x):
        return dict(zip([v.name for v in layout.variables], layout.typed(x), strict=True))

    stored = [idata.posterior[v.name] for v in reported]
    stored += [idata.log_likelihood[v.name] for v in model.observed_RVs]
    assert (draws.std(axis=0) > 0).all()
    for i in (0, 50, 99):
        for ours, theirs in zip(stored, outputs(point(draws[i])), strict=True):
            np.testing.assert_allclose(ours.values[0, i], theirs, rtol=1e-7, atol=1e-9)
    if name in BY_STEP_METHODS:
        return
    sampled = [logp(point(x)) for x in draws[::10]]
    np.testing.assert_allclose(idata.sample_stats["lp"].values[0, ::10], sampled, rtol=1e-8)

    compared, rng = 0, np.random.default_rng(0)
    for sds in (3, 10, 30):
        # In any direction, and along the posterior's own, which keep to a soft constraint.
        steps = draws.std(0) * rng.normal(size=(6, layout.size)), draws[::5] - draws.mean(0)
        for x in draws.mean(0) + sds * np.vstack(steps):
            try:
                exact = float(logp(point(x)))
            except (ValueError, np.linalg.LinAlgError):
                exact = -np.inf
            ours, gradient = densities[0].plain.value_and_gradient(x)
            # A gradient that fails where there is still density would cut off the posterior.
            assert np.isfinite(gradient).all() or not min(sampled) - 50 < exact < np.inf
            # Beyond that, rounding decides, and no path of NUTS would go on.
            if max(np.nan_to_num([ours, exact], nan=-np.inf)) > min(sampled) - 1e4:
                assert ours == pytest.approx(exact, rel=1e-6), f"{sds} sds out"
                compared += 1
    assert compared >= 12
