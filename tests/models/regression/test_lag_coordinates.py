"""The coordinates in which a lag model with a linear trend is sampled leave its posterior alone."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.interpolate import CubicSpline
from support import assert_moments, broken_map, fit, row_standardised, slow_or_study

import arealzoo as zoo
from arealzoo._inference.evaluation import evaluator
from arealzoo._inference.nuts.ridge import Ridge, along_ridge, bridge
from arealzoo.models._terms.field import Field
from arealzoo.models._terms.structures import Sar, neighbours
from arealzoo.models._terms.whitening import Given, Whitening

KNOTS = np.arange(0, 7.1, 0.5)
TWO_PEAKS = np.logaddexp(-4 - (KNOTS - 1.5) ** 2, -3 * (KNOTS - 5) ** 2)


def test_the_map_along_a_ridge_has_the_jacobian_that_it_reports():
    rng = np.random.default_rng(0)
    modes = np.sin(KNOTS[:, None] + np.arange(5))
    modes[:, 1] = KNOTS
    roots = rng.normal(size=(len(KNOTS), 2, 4))
    ridge = Ridge(1, np.array([4, 2]), modes, roots @ roots.swapaxes(1, 2), TWO_PEAKS)
    sampled = pt.vector(shape=(5,))
    function = evaluator([sampled], along_ridge(ridge, sampled))
    for v in (-3.0, 1.0, 2.6, 2.9, 12.0):  # beyond the knots, on a peak and in the valley
        x = np.insert(rng.normal(size=4), 1, v)
        steps = [function(x + step)[0] - function(x - step)[0] for step in 1e-4 * np.eye(5)]
        sign, log_jacobian = np.linalg.slogdet(np.array(steps) / 2e-4)
        assert sign == 1 and function(x)[1] == pytest.approx(log_jacobian, abs=1e-4)
        at_zero = function(np.eye(5)[1] * v)[0]
        if KNOTS[0] < at_zero[1] < KNOTS[-1]:
            assert at_zero == pytest.approx(
                CubicSpline(KNOTS, modes, bc_type="natural")(at_zero[1])
            )


def test_only_a_valley_between_peaks_that_matter_is_bridged():
    assert bridge(KNOTS, TWO_PEAKS) is not None
    assert bridge(KNOTS, -((KNOTS - 3) ** 2)) is None
    assert bridge(KNOTS, np.logaddexp(-15 - KNOTS**2, -3 * (KNOTS - 5) ** 2)) is None


@pytest.mark.long
def test_a_lagged_field_follows_a_constant_in_each_component_exactly():
    data, rho, information = broken_map(), 0.99, np.arange(1.0, 9)
    space = Sar(neighbours(data, "a test"), cancels_level=True)
    whitening = Whitening(Field(space), centred=False)
    lag = np.eye(8) - rho * row_standardised(data)
    levels = np.repeat([40.0, -7, 3], [3, 4, 1])
    score = (5 * lag.T @ lag + np.diag(information)) @ levels
    given = Given([pt.as_tensor(np.float64(rho))], pt.as_tensor([5.0]), information, score)
    z = pt.vector(shape=(8,))
    effects = whitening.effects(z, given)
    function = evaluator([z], [effects, whitening.coordinates(effects, given)])
    assert function(np.zeros(8))[0] == pytest.approx(levels)
    assert function(information)[1] == pytest.approx(information)


# From `exact` in benchmarks/st_lag.py: means, sds, and the errors of both. They are of the slope,
# the coefficient of deprivation, and log(1 - rho).
EXACT = {
    ("y ~ deprivation", True): [
        [-0.0381, 0.3228, -4.0777],
        [0.017, 0.0653, 0.6344],
        [0.0001, 0.0002, 0.0027],
        [0.0001, 0.0002, 0.0053],
    ],
    ("y ~ deprivation", False): [
        [-2.2425, 0.249, -4.4527],
        [0.4551, 0.0592, 0.4244],
        [0.0018, 0.0001, 0.0014],
        [0.0012, 0.0001, 0.0026],
    ],
    ("y ~ deprivation + police", False): [
        [-0.1503, 0.2818, -1.4302],
        [0.1143, 0.0826, 0.4802],
        [0.0006, 0.0004, 0.0019],
        [0.0006, 0.0003, 0.0014],
    ],
}


@pytest.mark.parametrize(
    ("formula", "structural"),
    [slow_or_study(case, in_ci=case == ("y ~ deprivation", True)) for case in EXACT],
)
def test_a_drifting_covariate_leaves_the_linear_trend_exact(formula, structural):
    """With draws given, the run is not repeated. In linear coordinates, hundreds diverge."""
    data = zoo.datasets.load("stl_homicides")
    model = zoo.models.st_lag(data, formula, exposure="expected", structural=structural)
    idata = fit(model, draws=2000, keep=[])
    posterior = idata.posterior
    assert idata.attrs["sampler"] == "nutpie" and idata.sample_stats["diverging"].sum() <= 2
    draws = [posterior["slope"], posterior["beta"][..., 1], np.log(1 - posterior["rho"])]
    assert_moments(np.stack(draws, axis=-1), *EXACT[formula, structural])
