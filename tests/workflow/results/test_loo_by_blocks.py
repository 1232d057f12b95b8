"""Smoothing and criteria by blocks, against ArviZ itself and against whole arrays. All the draws
here are simulated."""

import tracemalloc
import warnings
from itertools import product
from types import SimpleNamespace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp

import arealzoo as zoo
from arealzoo import _arviz
from arealzoo._results import conditional
from arealzoo.models._factory import plan_of
from arealzoo.models.kernels import blocks, pareto

CELLS = 70  # more than one block
ARVIZ_LOO = az.loo
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Estimated shape")


def simulated(chains=2, draws=300, cells=CELLS, repeats=1, spread=1.5, seed=0):
    """Log-likelihoods whose tails run from light to heavy. Each draw is held `repeats` times."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(chains, draws, cells)) * rng.uniform(0.01, spread, cells)
    values = -1 - (z - rng.normal(size=cells)) ** 2 / 2
    values = values[:, np.arange(draws) // repeats]
    return xr.DataArray(values, {"cell": np.arange(cells) + 100}, ("chain", "draw", "cell"))


def with_cell(change):
    values = simulated()
    values.values[..., 3] = change(values.values[..., 3])
    return values


def one_draw(value):
    return with_cell(lambda x: np.where(x == x[0, 0], value, x))


CASES = {
    "ordinary": simulated(),
    "light tails": simulated(spread=0.05),
    "one chain": simulated(chains=1, draws=777),
    "short tail": simulated(chains=1, draws=32),
    "tail of five": simulated(chains=1, draws=25),
    "too few draws": simulated(chains=1, draws=12),
    "three draws": simulated(chains=1, draws=3),
    "one cell": simulated(cells=1),
    "repeated draws": simulated(repeats=7),
    "rounded": simulated().round(2),
    "heavy tails": simulated(spread=6),
    "constant": with_cell(lambda x: 0 * x - 2),
    "nearly constant": with_cell(lambda x: 1e-13 * x - 2),
    "two values": with_cell(lambda x: -1.0 * (x < np.quantile(x, 0.05))),
    "vast range": with_cell(lambda x: 3e4 * x),
    "impossible": one_draw(-np.inf),
    "infinite": one_draw(np.inf),
    "NaN": one_draw(np.nan),
}


@pytest.fixture
def calls(monkeypatch):
    """The number of cells and the efficiency in each call of `az.loo`."""
    made = []

    def spy(data, **options):
        made.append((data["log_likelihood"]["y"].shape[2], options["reff"]))
        return ARVIZ_LOO(data, **options)

    monkeypatch.setattr(az, "loo", spy)
    return made


def by_arviz(values, efficiency):
    groups = dict.fromkeys(["posterior", "log_likelihood"], values.to_dataset(name="y"))
    return ARVIZ_LOO(_arviz.container(groups, {}), pointwise=True, reff=efficiency)


def outcome(function):
    """The result or the error's text, and the warnings for the user."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function()
        except (ValueError, IndexError) as error:
            result = str(error)
    return result, [str(each.message) for each in caught if each.category is UserWarning]


def assert_same_loo(got, expected):
    totals = ["elpd", "p", "elpd_i"] if _arviz.IS_TREE else ["elpd_loo", "p_loo", "loo_i"]
    for name in [*totals, "se", "pareto_k", "good_k", "warning", "n_samples", "n_data_points"]:
        a, b = (np.asarray(getattr(each, name), float) for each in (got, expected))
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-10, err_msg=name)
    assert _arviz.pointwise(got).coords.equals(_arviz.pointwise(expected).coords)


@pytest.mark.parametrize("case", CASES)
def test_loo_gives_arviz_values_warnings_and_errors(case, calls):
    values = CASES[case].copy()
    got, warned = outcome(lambda: _arviz.loo(values))
    ((cells, efficiency),) = calls  # a second call would mean that ArviZ had to do it all
    expected, arviz_warned = outcome(lambda: by_arviz(values, efficiency))
    assert values.equals(CASES[case]) and warned == arviz_warned
    if isinstance(expected, str):
        assert got == expected
    else:
        assert_same_loo(got, expected)
    assert cells < CELLS / 3 or values[..., 0].size <= 25


def test_one_high_k_among_many_cells_still_warns():
    values = simulated(spread=0.05)
    values.values[..., 3] = -2 * np.random.default_rng(0).exponential(size=values.shape[:2])
    with pytest.warns(UserWarning, match="shape parameter of Pareto"):
        result = _arviz.loo(values)
    assert result.warning and np.flatnonzero(result.pareto_k > 0.7).tolist() == [3]


def test_the_ranking_is_that_of_arviz(calls):
    fits = {"a": simulated(spread=0.5), "b": simulated(spread=0.5, seed=1)}
    got = _arviz.ranking({name: _arviz.loo(values) for name, values in fits.items()})
    expected = _arviz.ranking(
        {name: by_arviz(fits[name], call[1]) for name, call in zip(fits, calls, strict=True)}
    )
    assert list(got.index) == list(expected.index) and 0.1 < got["weight"].min()
    assert got.to_numpy(float) == pytest.approx(expected.to_numpy(float), rel=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_weights_are_those_of_arviz(case, monkeypatch):
    values = CASES[case].values.reshape(-1, CASES[case].shape[2])
    reference, asked = _arviz._weights_by_arviz, []
    monkeypatch.setattr(_arviz, "_weights_by_arviz", lambda x: asked.append(x) or reference(x))
    got, expected = (outcome(lambda f=f: f(values))[0] for f in (_arviz.loo_weights, reference))
    assert len(asked) == 1
    if isinstance(expected, str):
        assert got == expected
        return
    # Among tied draws, the order of the weights is arbitrary.
    got, expected = (np.take_along_axis(w, np.lexsort([w, values], 0), 0) for w in (got, expected))
    np.testing.assert_allclose(got, expected, rtol=1e-9, atol=1e-300)


def test_an_arviz_that_smooths_otherwise_does_all_the_work(calls, monkeypatch):
    monkeypatch.setattr(pareto, "_PRIOR_DRAWS", 5)
    values = simulated()
    assert_same_loo(_arviz.loo(values), by_arviz(values, calls[0][1]))
    flat = values.values[0]
    assert np.array_equal(_arviz.loo_weights(flat), _arviz._weights_by_arviz(flat))


def made_up_fit(kind, data, n, with_gaps=False):
    """What `conditional_criteria` reads of a fit."""
    rng, areas = np.random.default_rng(0), len(data.table)
    positive = rng.uniform(1, 3, n)
    if kind == "lag":
        plan = plan_of(zoo.models.spatial_lag(data, "y ~ nonwhite", family="gaussian"))
        draws = {"beta": rng.normal(size=(n, 2)), "sigma2": 30 * positive, "rho": positive / 4}
    else:
        row = np.arange(areas)
        gaps = {  # one count is missing, and two are suppressed
            "y": data.table.y.where(~np.isin(row, [4, 9, 30])),
            "y_min": np.where(np.isin(row, [9, 30]), 1, np.nan),
            "y_max": np.where(np.isin(row, [9, 30]), 4, np.nan),
        }
        data = data.assign(**gaps) if with_gaps else data
        plan = plan_of(zoo.models.glm(data, "y ~ 1", exposure="expected", family=kind))
        assert (plan.response.high > plan.response.low).sum() == 2 * with_gaps
        draws = dict.fromkeys(plan.parameter_names, positive / 4)
        draws[plan.fitted_name] = rng.lognormal(sigma=0.3, size=(n, areas))
    return SimpleNamespace(
        plan=plan, draws=draws, n_draws=n, some=lambda rows: {k: v[rows] for k, v in draws.items()}
    )


@pytest.mark.parametrize(
    ("kind", "with_gaps"),
    [
        *product(["poisson", "negative_binomial"], [False, True]),
        ("zero_inflated_poisson", True),
        ("lag", False),
    ],
)
def test_criteria_by_blocks_are_those_of_whole_arrays(kind, with_gaps, sids, monkeypatch):
    monkeypatch.setattr(conditional, "_VALUES_PER_BLOCK", 1)
    fit = made_up_fit(kind, sids, 49, with_gaps)  # the last block has one draw
    plan, draws = fit.plan, fit.draws
    pointwise = plan.conditional_log_likelihood(draws)
    mean, at_mean = plan.deviance(draws)
    penalty = pointwise.var(0, ddof=1).sum()
    expected = {
        "DIC": 2 * mean - at_mean,
        "pD": mean - at_mean,
        "WAIC": -2 * (logsumexp(pointwise, 0, b=1 / 49).sum() - penalty),
        "pWAIC": penalty,
        "RRMSE": np.sqrt(np.nanmean((plan.response.y / plan.expected(draws).mean(0) - 1) ** 2)),
    }
    assert conditional.conditional_criteria(fit) == pytest.approx(expected, rel=1e-10)


def test_no_copy_of_all_draws_and_cells_is_made(sids, monkeypatch):
    monkeypatch.setattr(conditional, "_VALUES_PER_BLOCK", 10_000)
    monkeypatch.setattr(blocks, "_MOST_THREADS", 1)
    values, fit = simulated(cells=3000, spread=0.5), made_up_fit("poisson", sids, 18_000)
    for work in (lambda: _arviz.loo(values), lambda: conditional.conditional_criteria(fit)):
        work()  # imports and kernels load
        tracemalloc.start()
        try:
            work()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert peak < values.nbytes / 2
