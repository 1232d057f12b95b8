"""What every custom step and every model owes to plain PyMC."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from catalogue import CATALOGUE, STEPPED, curves
from support import quick, slow_or_study

import arealzoo as zoo
from arealzoo._inference.evaluation import evaluate
from arealzoo._inference.layout import Layout


def plain(model, **options):
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        return pm.sample(
            15,
            tune=25,
            chains=2,
            model=model,
            random_seed=3,
            progressbar=False,
            compute_convergence_checks=False,
            **options,
        ).posterior


@pytest.mark.parametrize(
    "name",
    [
        n if n == "sfc" else slow_or_study(n, in_ci="gwr" not in n or n == "dp_gwr")
        for n in STEPPED
        if n != "lee_carter"
    ],
)
def test_one_seed_gives_the_same_draws_in_sequence_and_under_spawn(name):
    model = STEPPED[name]()
    alone, spawned = plain(model, cores=1), plain(model, cores=2, mp_ctx="spawn")
    for rv in model.free_RVs:
        assert np.array_equal(alone[rv.name], spawned[rv.name]), rv.name
    last = {model.rvs_to_values[rv]: alone[rv.name].values[1, -1] for rv in model.free_RVs}
    assert np.isfinite(evaluate([model.logp()], last)[0])
    assert not all(np.array_equal(*alone[rv.name].values) for rv in model.free_RVs)


@pytest.mark.parametrize("name", STEPPED)
def test_a_step_refuses_an_added_term(name):
    with STEPPED[name]() as model:
        pm.Potential("nudge", -(model.free_RVs[-1] ** 2).sum())
    with pytest.raises(ValueError, match="cannot honour the added terms 'nudge'"):
        quick(model)


def test_a_step_refuses_a_prior_it_cannot_use():
    with pytest.raises(ValueError, match="cannot honour the prior HalfNormal.*method='nuts'"):
        zoo.models.multiscale_dlm(curves(), "y", levels=["region"], priors={"xi": pm.HalfNormal})


@pytest.mark.slow
def test_a_step_runs_beside_nuts():
    with STEPPED["multiscale_dlm"]() as model:
        pm.Normal("survey", pm.Normal("level", 0, 10), 0.1, observed=4.0)
    idata = quick(model)
    assert (
        idata.posterior["level"].mean() == pytest.approx(4, abs=0.2)
        and "energy" in idata.sample_stats
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stm", "lee_carter poisson"])
def test_pymcs_default_backend_compiles_the_same_density(name):
    model = CATALOGUE[name]()
    layout = Layout(model)
    expected = evaluate([model.logp()], {v: layout.point[v.name] for v in layout.variables})[0]
    assert model.compile_logp()(model.initial_point()) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["leroux", "sfc"])
def test_plain_pm_sample_with_its_defaults(name):
    idata = pm.sample(
        100, tune=200, chains=2, model=CATALOGUE[name](), random_seed=1, progressbar=False
    )
    assert idata.posterior["sigma2"].std() > 0
