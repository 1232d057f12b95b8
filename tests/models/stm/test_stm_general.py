"""The structure "general": its step, and the options `period_effect` and `pooled`."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import linalg, special, stats
from support import SIGMAS, assert_gaussian, assert_moments, fit, quick, slow_or_study

import arealzoo as zoo
from arealzoo._inference.evaluation import evaluate
from arealzoo._inference.layout import Layout
from arealzoo.models._factory import plan_of
from arealzoo.models._stm.dic import field_parameter_means
from arealzoo.models._stm.kernels.jumping import jump
from arealzoo.models._stm.kernels.marginal import State
from arealzoo.models._stm.kernels.mixture import CopulaMixture
from arealzoo.models._stm.step import ModeJumping
from arealzoo.models._sweep import has_own_step, step_for

W = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0.0]])  # so gamma lies between -2 and 1
NORMAL = {"mu": partial(pm.Normal, mu=[1, 3], sigma=0.5), "beta": partial(pm.Normal, mu=0, sigma=1)}
BOTH = {"period_effect": True, "pooled": True}


def triangle():
    """Simulated: 3 areas x 4 periods x 2 groups, with a shock to all areas, and gaps."""
    index = pd.MultiIndex.from_product([list("abc"), range(1, 5), ["x", "z"]])
    table = index.to_frame(index=False, name=["area", "time", "age"])
    table["y"] = np.random.default_rng(0).normal(0, 0.1, 24) + np.where(table.age == "x", 1.2, 2.9)
    table["y"] += 0.3 * (table.time > 2) + 0.1 * (table.area == "a")
    table.loc[[2, 3, 12], "y"] = np.nan
    graph = zoo.weights.from_matrix(W, list("abc"))
    return zoo.load(table, area="area", time="time", group="age", graph=graph)


def general(**options):
    return zoo.models.stm(triangle(), "y", structure="general", **options)


def field_covariance(p):
    """Of alpha, by area and then period, for each draw of the parameters."""
    lags = np.subtract.outer(range(4), range(4))
    spread = (p["phi"][..., None, None] ** abs(lags)) * (lags >= 0)
    car = np.linalg.inv(2 * np.eye(3) - p["gamma"][..., None, None] * W)
    covariance = np.einsum(
        "dits,ds,dsik,dkus->ditku", spread, p["tau2"], car, spread, optimize=True
    )
    if "tau2_time" in p:
        by_period = p["tau2_time"][:, None, None] * p["phi_time"][:, None, None] ** abs(lags)
        covariance = covariance + by_period[:, None, :, None, :]
    return covariance.reshape(-1, 12, 12)


def dense_evidence(p, mean, sd):
    """For each draw: log p(y | parameters), and the mean and covariance of (mu, beta) given y."""
    table = triangle().table
    seen, groups = table.y.notna().to_numpy(), pd.get_dummies(table.age).to_numpy(float)
    x, cell = np.c_[groups, groups * table[["time"]].to_numpy()][seen], np.arange(24)[seen] // 2
    noise = field_covariance(p)[:, cell][:, :, cell] + p["delta2"][:, None, None] * np.eye(21)
    columns = np.c_[x, table.y[seen] - x @ mean]
    gram = columns.T @ np.linalg.solve(noise, columns[None])
    covariance = np.linalg.inv(gram[:, :4, :4] + np.diag(1 / sd**2))
    shift = (covariance @ gram[:, :4, 4:])[..., 0]
    squares = gram[:, 4, 4] - (shift * gram[:, 4, :4]).sum(1)
    logdet = np.linalg.slogdet(noise)[1] - np.linalg.slogdet(covariance)[1]
    return -(logdet + squares) / 2, mean + shift, covariance


def paper_prior(rng, count, period_effect):
    def variance(*shape):
        return 0.01 / rng.gamma(2, size=(count, *shape))

    p = {"delta2": variance(), "tau2": variance(4), "gamma": rng.uniform(-2, 1, (count, 4))}
    p["phi"] = rng.uniform(-1, 1, (count, 3))
    by_period = {"tau2_time": variance(), "phi_time": rng.uniform(-1, 1, count)}
    return p | (by_period if period_effect else {})


def unbounded(p):
    """As positions, (draws, size), and the log prior density of those."""
    columns, log_prior = [], 0
    for name, values in p.items():
        values = values.reshape(len(values), -1)
        if "2" in name:
            columns.append(np.log(values))
            log_prior += (stats.invgamma.logpdf(values, 2, scale=0.01) + np.log(values)).sum(1)
        else:
            lower = -2 if name == "gamma" else -1
            columns.append(special.logit((values - lower) / (1 - lower)))
            log_prior += stats.logistic.logpdf(columns[-1]).sum(1)
    return np.hstack(columns), log_prior


def weighted_moments(values, log_weights):
    """By importance sampling: the mean and sd of each column, and then their errors."""
    weights = special.softmax(log_weights)
    mean = weights @ values
    squares = (values - mean) ** 2
    sd = np.sqrt(weights @ squares)
    return (
        mean,
        sd,
        np.sqrt(weights**2 @ squares),
        np.sqrt(weights**2 @ (squares - sd**2) ** 2) / (2 * sd),
    )


@pytest.mark.parametrize(("period_effect", "priors"), [(False, {}), (True, NORMAL)])
def test_the_steps_density_equals_the_dense_one(period_effect, priors):
    posterior = plan_of(general(period_effect=period_effect, priors=priors)).marginal
    p = paper_prior(np.random.default_rng(0), 4, period_effect)
    sd = np.array([0.5, 0.5, 1, 1]) if priors else np.full(4, np.inf)
    evidence, mean, covariance = dense_evidence(p, np.array([1.0, 3, 0, 0]), sd)
    positions, log_prior = unbounded(p)
    states = [posterior.state(x, with_gradient=True) for x in positions]
    assert np.ptp([state.log_density for state in states] - evidence - log_prior) < 1e-8
    assert states[0].mean[:4] == pytest.approx(mean[0])
    assert (states[0].root.T @ states[0].root)[:4, :4] == pytest.approx(covariance[0])

    def density(x):
        return posterior.state(x, with_gradient=False).log_density

    steps = 1e-5 * np.eye(positions.shape[1])
    slopes = [(density(positions[0] + h) - density(positions[0] - h)) / 2e-5 for h in steps]
    assert states[0].gradient == pytest.approx(slopes, abs=1e-5)
    assert density(positions[0] + 800) == -np.inf


@pytest.mark.parametrize("structure", ["none", "general"])
def test_the_gradient_with_an_effect_by_period(structure):
    kernel = plan_of(
        zoo.models.stm(triangle(), "y", structure=structure, period_effect=True)
    ).field.kernel
    x = np.random.default_rng(0).uniform(0.2, 0.9, 15 + 11 * (structure == "general"))
    slopes = [
        (kernel.evidence(x + h)[0] - kernel.evidence(x - h)[0]) / 2e-6
        for h in 1e-6 * np.eye(len(x))
    ]
    assert kernel.evidence(x)[1] == pytest.approx(slopes, abs=1e-6)


class TwoModes:
    """Four fifths of its mass lie around -3, and the rest around 3."""

    def state(self, position, with_gradient):
        parts = np.log([0.8, 0.2]) - ((position - [[-3], [3]]) ** 2).sum(1) / 2
        return State(position, np.logaddexp(*parts), None, None, None)


def test_jumps_give_modes_their_own_weights_and_not_the_proposals():
    rng, posterior = np.random.default_rng(0), TwoModes()
    skewed = [
        rng.gamma(4, 0.6, (200, 3)) @ np.triu(np.full((3, 3), 0.4) + np.eye(3)) - 1.5
        for _ in range(2)
    ]
    mixture = CopulaMixture([rng.normal(-3, 1.3, (200, 3)), *skewed], np.array([0, 1, 1]))
    state, draws = posterior.state(np.zeros(3), False), []
    for _ in range(2000):
        state, _ = jump(posterior, state, mixture, 6, rng)
        draws.append(state.position)
    assert_moments([draws], [-1.8] * 3, [np.sqrt(1 + 36 * 0.16)] * 3)

    # If the draws have the stated density q, then p / q averages 1 for any density p.
    x = mixture.draw(rng, 60_000)
    for centre in ([-3, -3, -3], [2, 3, 4], [-3, 3, 4]):
        ratios = np.exp(-((x - centre) ** 2).sum(1) / 2 - mixture.log_density(x))
        assert abs(ratios.mean() - 1) < SIGMAS * ratios.std() / np.sqrt(len(x))


@pytest.mark.parametrize(
    "by_period", [slow_or_study(False, in_ci=True), slow_or_study(True, in_ci=False)]
)
def test_the_step_agrees_with_importance_sampling(by_period):
    rng = np.random.default_rng(1)
    p = paper_prior(rng, 60_000, by_period)
    evidence, mean, covariance = dense_evidence(
        p, np.array([1.0, 3, 0, 0]), np.array([0.5, 0.5, 1, 1])
    )
    trends = mean + (np.linalg.cholesky(covariance) @ rng.normal(size=(len(mean), 4, 1)))[..., 0]
    idata = fit(general(period_effect=by_period, priors=NORMAL), chains=1, draws=2500, tune=100)
    ours = {name: idata.posterior[name].values[0] for name in (*p, "mu", "beta")}
    got = np.c_[ours.pop("mu"), ours.pop("beta"), unbounded(ours)[0]]
    assert_moments(got[None], *weighted_moments(np.c_[trends, unbounded(p)[0]], evidence))
    assert idata.sample_stats["accept_jump"].mean() > 0.05


POOLED = {
    **{"tau2_median": 0.3, "sd_tau2": 0.6, "tau2_first": 1.5, "tau2_raw": [1.0, -1, 0.5]},
    **{"gamma_median": 0.4, "sd_gamma": 1.2, "gamma_first": -0.5, "gamma_raw": [0.3, 2, -1]},
    **{"phi_median": 0.6, "sd_phi": 0.8, "phi_raw": [-1.0, 0, 1.5]},
}


def members(p):
    """tau2, gamma and phi, from draws of the variables of the pooled model."""

    def around(name, centre):
        return centre[:, None] + p[f"sd_{name}"][:, None] * p[f"{name}_raw"]

    gamma = 3 * special.expit(around("gamma", special.logit((p["gamma_median"] + 2) / 3))) - 2
    return {
        "tau2": np.c_[p["tau2_first"], np.exp(around("tau2", np.log(p["tau2_median"])))],
        "gamma": np.c_[p["gamma_first"], gamma],
        "phi": np.tanh(around("phi", 2 * np.arctanh(p["phi_median"])) / 2),
    }


def repeated(values, count):
    return {name: np.array([value] * count) for name, value in values.items()}


@pytest.mark.long
def test_the_pooled_joint_density_equals_scipys():
    model, table = general(**BOTH), triangle().table.dropna()
    named = POOLED | {
        "mu": [1.0, 3],
        "beta": [0.1, 0],
        "delta2": 0.2,
        "tau2_time": 0.4,
        "phi_time": 0.3,
    }
    given = {}
    for rv in model.free_RVs:
        value, transform = pt.as_tensor(np.array(named[rv.name])), model.rvs_to_transforms[rv]
        forward = value if transform is None else transform.forward(value, *rv.owner.inputs)
        given[model.rvs_to_values[rv]] = evaluate([forward], {})[0]

    p = repeated(named, 1)
    cell = table.index // 2
    covariance = field_covariance(p | members(p))[0][cell][:, cell] + 0.2 * np.eye(21)
    mean = np.where(table.age == "x", 1 + 0.1 * table.time, 3)
    terms = [
        stats.multivariate_normal(mean, covariance).logpdf(table.y),
        stats.invgamma.logpdf([0.2, 0.3, 1.5, 0.4], 2, scale=0.01),
        stats.halfnorm.logpdf([0.6, 1.2, 0.8], scale=0.5),
        stats.norm.logpdf([named[f"{name}_raw"] for name in ("tau2", "gamma", "phi")]),
        -np.log([2, 2, 2.95, 2.95]),
    ]
    assert evaluate([model.logp(jacobian=False)], given)[0] == pytest.approx(
        sum(map(np.sum, terms))
    )


def test_pooled_forecasts_draw_each_new_periods_variance_and_dependence():
    field, count = plan_of(general(pooled=True)).field, 40_000
    draws = repeated(POOLED | {"alpha": np.ones((3, 4))}, count)
    draws |= members(draws)
    future = field.forecast(np.random.default_rng(0), draws, 2)
    phi = draws["phi"][0]
    innovations = np.c_[future[..., 0] - phi, future[..., 1] - phi * future[..., 0]]
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    gamma = 3 * special.expit(special.logit(0.8) + 1.2 * nodes) - 2
    car = np.linalg.inv(2 * np.eye(3) - gamma[:, None, None] * W)
    covariance = 0.3 * np.exp(0.6**2 / 2) * np.average(car, axis=0, weights=weights)
    products = innovations[:, :, None] * innovations[:, None]
    errors = products.mean(0) - linalg.block_diag(covariance, covariance)
    assert (abs(errors) < SIGMAS * products.std(0) / np.sqrt(count)).all()
    # The two periods share no variance, so their sizes are independent too.
    correlation = stats.spearmanr(abs(innovations[:, 0]), abs(innovations[:, 3])).statistic
    assert abs(correlation) < SIGMAS / np.sqrt(count)


@pytest.mark.slow
def test_dic4s_pooled_plug_in_is_the_mean_given_the_field():
    rng, count = np.random.default_rng(0), 100_000
    p = paper_prior(rng, count, period_effect=True)
    prior = {
        "tau2_median": p["tau2"][:, 0],
        "tau2_first": p["tau2"][:, 1],
        "phi_median": p["phi"][:, 0],
    }
    prior |= {name: rng.uniform(-2, 0.95, count) for name in ("gamma_median", "gamma_first")}
    for name in ("tau2", "gamma", "phi"):
        prior[f"sd_{name}"] = abs(rng.normal(0, 0.5, count))
        prior[f"{name}_raw"] = rng.normal(size=(count, 3))
    within = members(prior)
    prior |= within | {name: p[name] for name in ("tau2_time", "phi_time")}
    u = np.array([[0.1, 0.12, 0.2, 0.15], [-0.05, 0.0, 0.1, 0.02], [0.0, -0.1, 0.05, 0.0]])
    by_period = np.array([0.1, 0.15, 0.05, -0.05])
    in_time = p["tau2_time"][:, None, None] * p["phi_time"][:, None, None] ** linalg.toeplitz(
        range(4)
    )
    log_weights = sum(
        -(
            np.linalg.slogdet(covariance)[1]
            + np.linalg.solve(covariance, x[None, :, None])[..., 0] @ x
        )
        / 2
        for covariance, x in ((field_covariance(within), u.ravel()), (in_time, by_period))
    )
    starts = rng.choice(count, 250, p=special.softmax(log_weights))
    draws = {name: values[starts] for name, values in prior.items()}
    draws |= repeated({"mu": 0.0, "alpha": u + by_period, "alpha_time": by_period}, 250)
    for name, got in field_parameter_means(plan_of(general(**BOTH)).field, draws, ()).items():
        mean, sd, error, _ = weighted_moments(prior[name], log_weights)
        assert (abs(got.mean(0) - mean) < SIGMAS * np.hypot(error, got.std(0) / 250**0.5)).all(), (
            name
        )
        assert (got.std(0) < 0.6 * sd).all(), name  # each chain has averaged many values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pooled": True}, "pooled=True needs structure='general': 'separable'"),
        ({"structure": "additive", "period_effect": True}, "already, alpha_time"),
        (
            {"structure": "general", "pooled": True, "priors": {"phi": 0.5}},
            "'phi_median' or 'sd_phi'",
        ),
        ({"priors": {"phi_time": 0.5}}, "Unknown prior 'phi_time'"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.models.stm(triangle(), "y", **options)


@pytest.mark.parametrize(
    ("priors", "has_step"),
    [
        ({"tau2": partial(pm.InverseGamma, alpha=3, beta=[1, 2, 3, 4])}, True),
        ({"gamma": partial(pm.Uniform, lower=0, upper=0.9)}, True),
        ({"phi": partial(pm.Uniform, lower=0, upper=1.2)}, False),
        ({"tau2": partial(pm.InverseGamma, mu=1, sigma=1)}, False),
        ({"delta2": 0.1}, False),
    ],
)
def test_the_step_takes_only_the_priors_that_it_honours(priors, has_step):
    model = general(priors=priors)
    plan, rng = plan_of(model), np.random.default_rng(0)
    assert has_own_step(model) == has_step
    agreeing = {"delta2": np.ones((4, 2000)), "phi": rng.normal(size=(4, 2000, 3))}
    assert (
        any("NUTS" in text and "pooled=True" in text for text in plan.cautions(agreeing))
        != has_step
    )
    if has_step:  # its prior differs from PyMC's by a constant
        layout, gaps = Layout(model), []
        prior = model.logp(model.free_RVs[2:])
        for x in rng.normal(size=(2, layout.size)):
            gaps.append(
                evaluate([prior], layout.by_variable(x))[0] - plan.marginal.priors.at(x[4:])[2]
            )
        assert gaps[0] == pytest.approx(gaps[1])


def test_a_response_in_large_units_is_told_to_be_rescaled():
    data = zoo.simulate.lattice(2, 3, periods=4).assign(y=lambda t: 700.0 * t.time + t.area)
    with pytest.warns(zoo.DataNote, match="changes by about 700 .* divide it by 1,000"):
        model = zoo.models.stm(data, "y", structure="general")
    assert plan_of(model).notes
    rescaled = data.assign(y=data.table.y / 1000)
    assert not plan_of(zoo.models.stm(rescaled, "y", structure="general")).notes


def test_chains_that_disagree_are_pointed_to_the_options():
    plan = plan_of(general())
    draws = {
        "delta2": np.ones((4, 2000)),
        "phi": np.random.default_rng(0).normal(size=(4, 2000, 3)),
    }
    assert not plan.cautions(draws)
    draws["phi"][0, :, 1] += 1
    assert "period_effect=True and pooled=True" in plan.cautions(draws)[0]


def sample_plainly(model, **options):
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        return pm.sample(
            10,
            tune=20,
            chains=2,
            model=model,
            step=step_for(model),
            random_seed=3,
            progressbar=False,
            compute_convergence_checks=False,
            **options,
        )


@pytest.mark.study
def test_the_step_gives_one_seeds_draws_under_spawn():
    alone, spawned = (
        sample_plainly(general(), cores=1),
        sample_plainly(general(), cores=2, mp_ctx="spawn"),
    )
    assert "accept_jump" in alone.sample_stats
    assert np.array_equal(alone.posterior["phi"], spawned.posterior["phi"])


@pytest.mark.study
def test_an_added_term_is_honoured_by_nuts_with_a_warning():
    with general() as model:
        pm.Potential("nudge", -((model["phi"] - 0.7) ** 2).sum() / (2 * 0.02**2))
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        assert isinstance(ModeJumping(model.value_vars, model=model), pm.NUTS)
    idata = quick(model)
    assert abs(idata.posterior["phi"] - 0.7).max() < 0.1
    assert "may all stay in one mode" in idata.attrs["warnings"]


@pytest.mark.study
@pytest.mark.parametrize(
    "options",
    [
        {"structure": "none", "period_effect": True},
        {"structure": "general", "period_effect": True},
        {"structure": "general", **BOTH},
        {"structure": "general", "pooled": True, "priors": {"sd_phi": 0.2, "gamma_first": 0.99}},
    ],
    ids=["none", "period", "both", "fixed"],
)
def test_the_options_reach_every_result(options, tmp_path):
    model = zoo.models.stm(triangle(), "y", **options)
    zoo.save(quick(model), tmp_path / "fit.nc")
    idata = zoo.open(tmp_path / "fit.nc")
    assert not json.loads(idata.attrs["notes"])
    rows = zoo.summary(idata).index
    assert ("phi_time" in rows) == ("period_effect" in options) == ("alpha_time" in str(model))
    assert ("sd_phi" in rows) == ("pooled" in options) and not rows.str.contains("raw|first").any()
    assert np.isfinite(zoo.criteria(idata)).all() and zoo.estimates(idata)["mean"].count() == 24
    assert np.isfinite(zoo.forecast(idata, 2)["y"]).all() and len(zoo.check(idata).pit) >= 21
    zoo.report(idata, tmp_path / "fit.html")
    assert ("partially pooled" in (tmp_path / "fit.html").read_text()) == ("pooled" in options)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        again = pm.sample_posterior_predictive(idata, model, progressbar=False, random_seed=1)
    assert again.posterior_predictive["y"].mean() == pytest.approx(
        triangle().table.y.mean(), abs=0.2
    )


@pytest.mark.long
def test_simulated_period_effects_have_their_covariance():
    values = {"mu": 0, "beta": 0, "delta2": 1e-12, "tau2_time": 2.0, "phi_time": 0.6}
    options = {"structure": "none", "period_effect": True}
    grid = zoo.simulate.lattice(1, 2, periods=1200)
    y = (
        zoo.simulate.stm(grid, "y", **options, **values, seed=1)
        .data.table.y.to_numpy()
        .reshape(2, -1)
    )
    assert y[0] == pytest.approx(y[1], abs=1e-4)
    innovations = (y[0, 1:] - 0.6 * y[0, :-1])[1:].reshape(-1, 2)
    assert_gaussian(innovations, 0, 2 * (1 - 0.6**2) * np.eye(2))
