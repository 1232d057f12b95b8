"""The warnings of the model without drift, and the variances that avoid one of them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from support import SIGMAS, quick

import arealzoo as zoo
from arealzoo.models._factory import plan_of
from arealzoo.models._multiscale.hierarchy import Level
from arealzoo.models._multiscale.kernels.noise_variance import pooled_variances, profile
from arealzoo.models._multiscale.misfit import find_trend


def walks(seed, areas, periods, ratio=0.1):
    rng = np.random.default_rng(seed)
    return rng.normal(rng.normal(0, ratio**0.5, (areas, periods)).cumsum(1))


def build(y, **options):
    """The model of (areas, periods) in regions of six, and the notes that it gave."""
    area, time = np.indices(y.shape).reshape(2, -1)
    table = pd.DataFrame({"area": area, "time": time, "region": area // 6, "y": y.ravel()})
    data = zoo.load(table, area="area", time="time")
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", zoo.DataNote)
        model = zoo.models.multiscale_dlm(data, "y", levels="region", **options)
    return model, " ".join(str(each.message) for each in notes)


def test_the_limit_for_a_trend_is_that_of_students_test():
    steps = np.random.default_rng(0).normal(size=9)
    steps -= steps.mean()
    limit = stats.t(8).isf(0.01 / 3 / 2) * stats.sem(steps)  # three levels share the 1%
    levels = {"region": Level(["a"], sparse.csr_array(np.ones((1, 1))))}
    found = [
        find_trend(np.r_[0, steps + each * limit].cumsum()[None], pd.Index([0]), levels)
        for each in (0.99, 1.01, -1.01)
    ]
    assert found == [None, (None, None, True), (None, None, False)]


def test_trends_that_cancel_are_found_through_gaps_and_named_again_in_a_forecast():
    y = walks(0, 12, 16) + np.outer([8, -8] + [0] * 10, np.arange(16))
    y[:2, 3::4] = np.nan
    model, notes = build(y)
    assert "'y' has a trend: in area" in notes and "drift=True" in notes
    idata = quick(model, draws=10, tune=1)
    with pytest.warns(zoo.DataNote, match="forecasts are flat"):
        zoo.forecast(idata, 1)


def test_a_shock_that_all_areas_share_is_no_trend():
    y = walks(0, 60, 16) + np.where(np.arange(16) > 7, 100, 0)
    assert "trend" not in build(y)[1]


def test_a_few_equal_steps_in_whole_numbers_are_no_trend():
    y = walks(0, 6, 5).round()
    y[0] = range(5)
    assert "trend" not in build(y)[1]


def test_small_variances_are_warned_of_and_pooling_mends_them():
    short = walks(0, 60, 12)
    (separate, notes), (pooled, none) = build(short), build(short, variances="pooled")
    assert "variances='pooled'" in notes and none == "" and build(walks(0, 60, 60))[1] == ""
    assert plan_of(separate).noise_variance.mean() < 0.85 < plan_of(pooled).noise_variance.mean()


def test_pooled_variances_are_right_in_short_series_of_any_scale():
    ratios = []
    for seed in range(30):
        sd = np.random.default_rng([1, seed]).lognormal(0, 2, (60, 1))
        y = sd * walks(seed, 60, 12)
        variances = pooled_variances(profile(y - y[:, :1], drift=False), np.arange(60) // 6)
        ratios.append(np.mean(variances / sd[:, 0] ** 2))
    assert abs(np.mean(ratios) - 1) < SIGMAS * stats.sem(ratios)


def test_pooling_leaves_one_noisy_series_its_own_scale():
    y = walks(0, 300, 12)
    y[0] *= 5
    variances = pooled_variances(profile(y - y[:, :1], drift=False), np.arange(300) // 6)
    assert variances[0] > 5 * variances[1:].mean()
