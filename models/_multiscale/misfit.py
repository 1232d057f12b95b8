"""Two ways in which the paper's own model can mislead: a trend, and too small variances."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from arealzoo.data_loaders._errors import listing
from arealzoo.models._multiscale.hierarchy import Hierarchy, Level

FALSE_ALARMS = 0.01  # at most this share of driftless data sets should show a trend
_FEWEST_STEPS = 4
_LEAST_FRACTION = 0.8  # of the pooled variances; below it a 90% interval for noise covers 86%


class Trend(NamedTuple):
    level: str | None  # None for the total of all areas
    label: Hashable
    rises: bool


def _steps(y: np.ndarray) -> np.ndarray:
    """(areas, periods - 1): each change since the last value, over the root of its duration."""
    time = np.arange(y.shape[1])
    # With no earlier value this is the first period, whose own value is then missing.
    previous = np.maximum.accumulate(np.where(np.isnan(y), 0, time), axis=1)[:, :-1]
    return (y[:, 1:] - np.take_along_axis(y, previous, axis=1)) / np.sqrt(time[1:] - previous)


def find_trend(y: np.ndarray, areas: pd.Index, levels: Mapping[str, Level]) -> Trend | None:
    """The clearest trend at the coarsest level that has one. `y` is (areas, periods).

    The steps of each node's total get Student's t-test of a zero mean. A shock that areas share
    stays within one step, so it is not taken for a trend. Noise makes successive steps negatively
    correlated, which only makes the test cautious. Bonferroni's correction shares `FALSE_ALARMS`
    equally among the levels, and then among each level's nodes.
    """
    steps = _steps(y)
    is_seen = (~np.isnan(steps)).astype(float)
    steps = np.nan_to_num(steps)
    # Whole numbers can give equal steps by chance, so a step varies by at least its rounding error.
    rounding = 1 / 12 if (np.nan_to_num(y) % 1 == 0).all() else 0.0
    whole = Level([None], sparse.csr_array(np.ones((1, len(y)))))
    each = Level(list(areas), sparse.eye_array(len(y), format="csr"))
    tested: list[tuple[str | None, Level]] = [(None, whole), *levels.items(), ("area", each)]
    for name, level in tested:
        count = (level.membership @ is_seen > 0).sum(1)
        totals = level.membership @ steps
        squares = (totals**2).sum(1) + rounding * count
        nodes = np.flatnonzero((count >= _FEWEST_STEPS) & (squares > 0))
        if not len(nodes):
            continue
        sums = totals[nodes].sum(1)
        # The two-sided p-value, from the share of the squares that the mean step leaves.
        unexplained = (1 - sums**2 / (count * squares)[nodes]).clip(0, 1)
        p_values = special.betainc((count[nodes] - 1) / 2, 0.5, unexplained)
        clearest = p_values.argmin()
        if p_values[clearest] < FALSE_ALARMS / (len(tested) * len(nodes)):
            return Trend(name, level.labels[nodes[clearest]], bool(sums[clearest] > 0))
    return None


def trend_note(column: str, y: np.ndarray, areas: pd.Index, hierarchy: Hierarchy) -> str:
    """For a user who fits random walks to `y`, (areas, periods). Empty if it has no trend."""
    trend = find_trend(np.where(hierarchy.varies[:, None], y, np.nan), areas, hierarchy.levels)
    if trend is None:
        return ""
    where = f"in {trend.level} {listing([trend.label])}" if trend.level else "in total"
    return (
        f"{column!r} has a trend: {where} it {'rises' if trend.rises else 'falls'} more steadily "
        "than a random walk would. Without drift, multiscale_dlm takes a trend for chance, and its "
        "forecasts are flat. Use drift=True."
    )


def variance_note(column: str, hierarchy: Hierarchy) -> str:
    """For a user whose noise variances are fixed. Empty unless they are clearly too small."""
    if hierarchy.fraction_of_pooled >= _LEAST_FRACTION:
        return ""
    return (
        f"Taken one by one, the series of {column!r} cannot tell their noise from their movement. "
        f"multiscale_dlm's fixed variances are about {1 - hierarchy.fraction_of_pooled:.0%} below "
        "those that the series give together, so intervals may be too narrow. Use "
        "variances='pooled'."
    )
