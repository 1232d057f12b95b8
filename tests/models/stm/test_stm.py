from functools import partial

import numpy as np
import pymc as pm
import pytest
from densities import logp_of
from scipy import linalg, stats
from support import assert_gaussian, broken_map, dense, fit, slow_or_study

import arealzoo as zoo
from arealzoo.models._factory import plan_of

STRUCTURES = ["none", "spatial", "temporal", "separable", "additive", "general"]


def panel(gaps):
    table = broken_map(4).table.merge(
        broken_map().table.head(2)[["area"]].rename(columns={"area": "age"}), how="cross"
    )
    table["y"] = np.random.default_rng(0).normal(2, 1, 64)
    table.loc[[0, 1, 9, 30, 31, 63] if gaps else [], "y"] = np.nan
    weights = dense(broken_map()) * np.add.outer(np.arange(8), np.arange(8)) / 12
    return zoo.load(
        table,
        area="area",
        time="time",
        group="age",
        graph=zoo.weights.from_matrix(weights, list("abcdefgh")),
    )


def parameters(structure):
    named = {
        "mu": [1.0, 2.0],
        "beta": [0.2, -0.1],
        "delta2": 0.6,
        "tau2": 0.8,
        "gamma": 0.7,
        "phi": 0.5,
        "tau2_time": 0.3,
        "phi_time": -0.4,
    }
    if structure == "general":
        named |= {
            "tau2": [0.8, 0.3, 1.1, 0.5],
            "gamma": [0.7, -0.4, 0.1, 0.9],
            "phi": np.linspace(-0.6, 0.9, 8),
        }
    return named


def field(structure, w, periods=4, period_effect=False):
    """The covariance of alpha, by area and then period."""
    p, ones = parameters(structure), np.ones((periods, periods))
    if period_effect:
        by_period = 0.3 * linalg.toeplitz((-0.4) ** np.arange(periods))
        return field(structure, w, periods) + np.kron(np.ones((8, 8)), by_period)

    def car(gamma):
        return np.linalg.inv(np.diag(np.maximum(1, w.sum(1))) - gamma * w)

    if structure == "general":
        steps = [min(t, 3) for t in range(periods)]
        noise = linalg.block_diag(*(p["tau2"][t] * car(p["gamma"][t]) for t in steps))
        spread = np.linalg.inv(
            np.eye(8 * periods) - np.kron(np.eye(periods, k=-1), np.diag(p["phi"]))
        )
        order = np.arange(8 * periods).reshape(periods, 8).T.ravel()
        return (spread @ noise @ spread.T)[order][:, order]
    d, a = car(0.7), linalg.toeplitz(0.5 ** np.arange(periods))
    return {
        "none": 0 * np.kron(d, a),
        "spatial": 0.8 * np.kron(d, np.eye(periods)),
        "temporal": 0.8 * np.kron(np.eye(8), a),
        "separable": 0.8 * np.kron(d, a),
        "additive": 0.8 * np.kron(d, ones) + 0.3 * np.kron(np.ones((8, 8)), a),
    }[structure]


@pytest.mark.parametrize(
    ("structure", "gaps", "period_effect"),
    [
        slow_or_study((structure, gaps, by_period), in_ci=not by_period or gaps)
        for structure in STRUCTURES
        for gaps in (False, True)
        for by_period in (False, True)
        if not (by_period and structure == "additive")
    ],
)
def test_density_loo_field_and_forecast_equal_the_dense_gaussian(structure, gaps, period_effect):
    data = panel(gaps)
    model = zoo.models.stm(data, "y", structure=structure, period_effect=period_effect)
    named = {k: v for k, v in parameters(structure).items() if k in model.named_vars}
    y = np.pad(
        data.table.y.values.reshape(8, 4, 2), ((0, 0), (0, 2), (0, 0)), constant_values=np.nan
    ).ravel()
    seen, prior = (
        ~np.isnan(y),
        np.kron(field(structure, dense(data), 6, period_effect), np.ones((2, 2))),
    )
    mean = np.tile((np.array(named["mu"]) + np.outer(range(1, 7), named["beta"])).ravel(), 8)
    covariance, residual = (prior + 0.6 * np.eye(96))[seen][:, seen], (y - mean)[seen]
    assert logp_of(model, "y", y[seen], **named) == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(residual)
    )
    plan, rng, precision = plan_of(model), np.random.default_rng(0), np.linalg.inv(covariance)
    draws = {k: np.array([v] * 1500) for k, v in named.items()}
    exact = stats.norm.logpdf(
        precision @ residual / np.diag(precision), 0, np.diag(precision) ** -0.5
    )
    assert plan.log_likelihood({k: v[:2] for k, v in draws.items()}, plan.response)[
        0
    ] == pytest.approx(exact)
    fitted = plan.forecast(draws | plan.derive(draws, rng), 2, None, rng)["mean"][1].reshape(
        1500, -1
    )
    gain = prior[:, seen] @ precision
    assert_gaussian(
        fitted[:, ::2], (mean + gain @ residual)[::2], (prior - gain @ prior[seen])[::2, ::2]
    )
    if structure != "none" or period_effect:
        assert_gaussian(
            [
                plan.field.prior_draw(rng, {k: np.array(v) for k, v in named.items()})
                for _ in range(500)
            ],
            0,
            field(structure, dense(data), 4, period_effect),
        )
    if structure in ("separable", "general"):
        alpha = rng.normal(size=(1, 8, 4))
        by_period = rng.normal(size=(1, 4)) * period_effect
        effects = {"alpha": alpha + by_period, "alpha_time": by_period}
        got = plan.field.log_density({k: v[:1] for k, v in draws.items()} | effects)
        expected = stats.multivariate_normal(cov=field(structure, dense(data))).logpdf(
            alpha.ravel()
        )
        if period_effect:
            in_time = 0.3 * linalg.toeplitz((-0.4) ** np.arange(4))
            expected += stats.multivariate_normal(cov=in_time).logpdf(by_period)
        assert got == pytest.approx(expected)


@pytest.mark.parametrize(("structure", "count"), [("none", 5), ("separable", 8)])
@pytest.mark.slow
def test_dic4_counts_the_parameters(structure, count):
    values = {"tau2": 1.0, "gamma": 0.5, "phi": 0.5} if structure != "none" else {}
    data = zoo.simulate.lattice(5, 5, periods=8, groups=["a", "b"])
    data = zoo.simulate.stm(
        data, "y", structure=structure, mu=[5, 7], beta=0.1, delta2=0.2, **values, seed=1
    ).data
    idata = fit(zoo.models.stm(data, "y", structure=structure), draws=250, tune=150)
    scores = zoo.criteria(idata)
    # pD4 averages 250 values that are about chi-squared on `count` degrees of freedom.
    assert scores["pD4"] == pytest.approx(count, abs=4.5 * np.sqrt(2 * count / 250))
    assert scores["DIC4"] == scores["Dbar4"] + scores["pD4"] and scores["MSE"] < 0.25
    future = zoo.forecast(idata, 1)
    assert future["rate"].values == pytest.approx(zoo.inverse_freeman_tukey(future["y"].values))


def test_flat_priors_explain_why_they_have_no_draws():
    with pytest.raises(Exception, match="flat prior"):
        pm.draw(zoo.models.stm(panel(False), "y")["y"], mode="FAST_COMPILE")
    proper = dict.fromkeys(["mu", "beta"], partial(pm.Normal, mu=0, sigma=1))
    assert pm.draw(
        zoo.models.stm(panel(False), "y", priors=proper)["y"], mode="FAST_COMPILE"
    ).shape == (64,)
