"""Without set draws, the chains of `sfc` go on while they disagree."""

import json

import numpy as np
import pymc as pm
import pytest
from small_partitions import PRIORS, RING, small
from support import fit

import arealzoo as zoo
from arealzoo._inference import attempt, open_ended
from arealzoo.models._factory import plan_of

pytestmark = pytest.mark.slow
BRIEF = {"tune": 30, "chains": 2}


@pytest.fixture
def model():
    model = zoo.models.sfc(small(RING, 3), "y", priors=PRIORS)
    plan_of(model).draws = 20
    return model


def settles_after(monkeypatch, stretches):
    answers = iter([False] * stretches + [True])
    monkeypatch.setattr(attempt.Attempt, "is_settled", lambda _: next(answers))


def length(idata):
    settings = json.loads(idata.attrs["settings"])
    assert idata.posterior.sizes["draw"] == idata.sample_stats.sizes["draw"] == settings["draws"]
    return settings["draws"], settings["thin"]


def test_going_on_gives_the_draws_of_one_long_run(model, monkeypatch):
    settles_after(monkeypatch, 6)
    continued = fit(model, cores=2, **BRIEF)
    assert length(continued) == (40, 4)
    settles_after(monkeypatch, 0)
    plan_of(model).draws = 160
    whole = fit(model, cores=1, **BRIEF)
    for name in ("sigma2", "centres"):
        assert np.array_equal(continued.posterior[name], whole.posterior[name][:, 3::4])
    assert not np.array_equal(*continued.posterior["sigma2"].values)


def test_chains_go_on_for_the_clusters_alone_and_stop_at_the_budget(model, monkeypatch):
    plan = plan_of(model)
    monkeypatch.setattr("arealzoo._inference.diagnostics.Diagnosis.mixed", True)
    monkeypatch.setattr("arealzoo.models.kernels.partitions.DISAGREEMENT", -1.0)
    monkeypatch.setattr("arealzoo.models._sweep.SweepStep.cost", 1.0)
    plan.budget = 100.0
    idata = fit(model, **BRIEF)
    assert length(idata) == (40, 2)
    assert "stopped at its budget" in idata.attrs["notes"]


@pytest.mark.parametrize("given", [{"draws": 20}, {"thin": 1}])
def test_a_set_length_is_kept(model, given):
    assert length(fit(model, cores=1, **BRIEF, **given)) == (20, 1)


def test_ctrl_c_returns_the_last_whole_stretch(model, monkeypatch):
    advance = open_ended._Chain.advance

    def interrupted(chain, settings, *arguments):
        if settings.thin == 2:
            raise KeyboardInterrupt
        advance(chain, settings, *arguments)

    monkeypatch.setattr(open_ended._Chain, "advance", interrupted)
    idata = fit(model, **BRIEF)
    assert length(idata) == (40, 1) and idata.attrs["partial"] == 1


def test_a_model_with_a_variable_of_the_users_is_still_sampled_whole(model):
    with model:
        pm.Normal("survey", pm.Normal("truth", 0, 10), 0.1, observed=4.0)
    plan_of(model).reruns = 1
    truth = fit(model, tune=100, chains=2, cores=1).posterior["truth"]
    assert truth.mean() == pytest.approx(4, abs=0.2) and truth.std() > 0.02
