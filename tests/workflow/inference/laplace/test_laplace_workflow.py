"""A Laplace fit in the rest of the library, and the models that it refuses. Data are simulated."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import arviz as az
import numpy as np
import pymc as pm
import pytest
from catalogue import CATALOGUE
from support import assert_same_posterior, broken_map, fit, quick

import arealzoo as zoo
from arealzoo import _arviz
from arealzoo._cli import main
from arealzoo._inference.advice import laplace_advice
from arealzoo._inference.laplace import problem
from arealzoo._inference.layout import Layout
from arealzoo._inference.run import Settings
from arealzoo.models._factory import plan_of

M = zoo.models
laplace = partial(fit, method="laplace")


def panel(**options):
    data = broken_map(4)
    data = data.assign(y=data.table.y.mask(data.table.index == 5))
    return M.additive(data, "y ~ x + rw1(time)", exposure="e", **options)


@cache
def panel_fit():
    return laplace(panel(), draws=200, chains=2)


def test_the_result_is_laid_out_as_under_nuts_and_its_draws_are_independent():
    ours, nuts = (_arviz.groups_of(each) for each in (panel_fit(), quick(panel(), draws=200)))
    assert ours.keys() == nuts.keys()
    for group in ours.keys() - {"sample_stats"}:
        assert {n: v.sizes for n, v in ours[group].items()} == {
            n: v.sizes for n, v in nuts[group].items()
        }
    variance = ours["posterior"]["sigma2_rw1_time"].values
    assert len(np.unique(variance)) == 400 and az.ess(variance) > 280
    assert (panel_fit().attrs["sampler"], panel_fit().attrs["likelihood"]) == (
        "laplace",
        "integrated",
    )


def test_a_reopened_fit_is_compared_forecast_checked_and_plotted(tmp_path):
    zoo.save(panel_fit(), tmp_path / "fit.nc")
    reopened = zoo.open(tmp_path / "fit.nc")
    for name in ("log_marginal_likelihood", "approximation"):
        assert reopened.attrs[name] == panel_fit().attrs[name]
    table = zoo.compare({"first": panel_fit(), "reopened": reopened})
    assert table["elpd_diff"].abs().max() == 0
    future = [zoo.forecast(each, periods=2, seed=1)["y"] for each in (panel_fit(), reopened)]
    assert future[0].equals(future[1]) and future[0].sizes["time"] >= 2
    assert zoo.check(reopened).pit.size == 31 and zoo.plot.trend(reopened, area="a").axes


def test_a_seed_gives_the_same_draws_on_any_cores_and_for_a_copy(monkeypatch):
    monkeypatch.setattr(problem, "THREADS_FROM", 0)
    for model, cores in ((panel(), 1), (panel().copy(), 3)):
        again = laplace(model, draws=200, chains=2, cores=cores)
        assert again.log_likelihood["y"].equals(panel_fit().log_likelihood["y"])


def test_a_flat_prior_has_no_marginal_likelihood():
    model = M.glm(broken_map(), "y ~ x", exposure="e", priors={"beta": pm.Flat})
    assert "log_marginal_likelihood" not in laplace(model, draws=5).attrs


def test_options_of_markov_chains_are_said_to_be_unused():
    with pytest.warns(zoo.DataNote, match="does not use 'tune', 'thin'"):
        laplace(M.glm(broken_map(), "y ~ x", exposure="e"), draws=5, tune=10, thin=2)


def extended(add):
    with M.leroux(broken_map(), "y ~ x", exposure="e") as model:
        add(model)
    return model


def by_hand():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean"), observed=[0.0, 1.0])
    return model


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (by_hand, "built or changed by hand"),
        (CATALOGUE["multiscale_dlm"], "multiscale_dlm is not one"),
        (lambda: M.glm(broken_map(), "y ~ x", exposure="e", select=True), "select="),
        (lambda: extended(lambda m: pm.Potential("cap", -m["effect"].max())), "'cap'"),
        (lambda: extended(lambda m: pm.Normal("z", m["effect"][0], observed=0.0)), "'z'"),
        pytest.param(
            lambda: panel(priors={"beta": lambda *a, **k: pm.Normal(*a, **k) ** 3}),
            "linear in",
            marks=pytest.mark.compiled,
        ),
        (lambda: extended(lambda m: pm.Bernoulli("coin", m["rho"])), "discrete 'coin'"),
        (lambda: extended(lambda m: pm.Normal("many", shape=30)), "at most 20.*has 32"),
    ],
)
def test_a_model_that_it_cannot_take_is_refused_with_the_reason(make, reason):
    with pytest.raises(zoo.InputError, match=f"{reason}.*method='nuts'"):
        laplace(make())


def test_an_unknown_method_is_refused():
    with pytest.raises(zoo.InputError, match="inla.*laplace"):
        fit(panel(), method="inla")


def test_nuts_points_to_laplace_only_for_a_long_fit_that_it_would_serve():
    def advice(draws, y=None, **options):
        data = broken_map() if y is None else broken_map().assign(y=y)
        model = M.leroux(data, "y ~ x", exposure="e", **options)
        return laplace_advice(
            Layout(model), plan_of(model), Settings(draws, 400, 1, 4, 2, 0.8, False)
        )

    assert "method='laplace'" in advice(10**7)[0]
    assert not advice(1000) and not advice(10**7, select=True)
    assert not advice(10**7, y=[0, 0, 0, 0, 0, 0, 0, 1])


@pytest.mark.compiled
def test_added_terms_on_the_hyperparameters_and_other_priors_on_beta_are_honoured():
    priors = {"beta": partial(pm.StudentT, nu=3, mu=0, sigma=0.1)}
    with M.leroux(broken_map(), "y ~ x", exposure="e", priors=priors) as model:
        pm.Potential("lean", 3 * pm.math.log(model["rho"]))
        pm.Deterministic("sd", pm.math.sqrt(model["sigma2"]))
    ours = laplace(model, draws=250)
    assert "log_marginal_likelihood" not in ours.attrs
    np.testing.assert_allclose(ours.posterior["sd"] ** 2, ours.posterior["sigma2"])
    priors["rho"] = partial(pm.Beta, alpha=4, beta=1)  # the same as that potential
    nuts = fit(M.leroux(broken_map(), "y ~ x", exposure="e", priors=priors))
    assert_same_posterior(ours, nuts, ["rho", "log sigma2", "beta", "log relative_risk"])


@pytest.mark.slow
def test_the_command_line_kfold_and_studies_take_the_method(tmp_path, capsys):
    broken_map(4).table.to_csv(table := tmp_path / "table.csv", index=False)
    command = ["fit", "additive", str(table), "--out", str(out := tmp_path / "fit.nc")]
    command += "--area area --time time --exposure e --method laplace --draws 20 --formula".split()
    assert main([*command, "y ~ x + rw1(time)"]) == 0
    assert zoo.open(out).attrs["sampler"] == "laplace" and "beta[x]" in capsys.readouterr().out
    with ThreadPoolExecutor(2) as pool:
        options = {"executor": pool, "draws": 250, "progress": False}
        ours, nuts = (zoo.kfold(panel(), k=2, method=m, **options) for m in ("laplace", "nuts"))
        assert _arviz.pointwise(ours).sum() == pytest.approx(_arviz.pointwise(nuts).sum(), abs=2)
        options["directory"] = tmp_path / "study"
        first = zoo.fit_many({"a": panel()}, **options)
        assert (
            zoo.fit_many({"a": panel()}, method="nuts", **options)["a"].attrs["total_time"]
            == (first["a"].attrs["total_time"])
        )
        with pytest.raises(zoo.InputError):
            zoo.fit_many({"a": panel()}, method="laplace", **options)
