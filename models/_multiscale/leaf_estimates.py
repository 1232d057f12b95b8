"""Empirical Bayes estimates of what the multiscale DLM takes as known about each area."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.models._multiscale.kernels.noise_variance import (
    pooled_variances,
    profile,
    separate_variances,
)

_FEWEST_VALUES = 3  # for a series to give its own variance; a slope takes one more
_ROUNDING = 1e-12  # a series this close to a straight line, relative to its size, lies on it


class LeafEstimates(NamedTuple):
    varies: np.ndarray  # (areas,): False for a series that is taken as known
    variance: np.ndarray  # (areas,): of the noise; 0 for a known series
    # The prior mean. It is the first observed value, as (areas, 1), or with drift the straight line
    # through the first and last, as (areas, periods).
    origin: np.ndarray
    fraction_of_pooled: float  # the variances over the pooled estimates, as a geometric mean


def estimate_leaves(
    y: np.ndarray, areas: pd.Index, parents: np.ndarray, *, drift: bool, pooled: bool
) -> LeafEstimates:
    """`y` is (areas, periods). A short series borrows from those with its label in `parents`."""
    series = pd.DataFrame(y)
    count = series.count(axis=1).to_numpy()
    fewest = _FEWEST_VALUES + drift
    origin = _straight_lines(y) if drift else series.bfill(axis=1)[[0]].to_numpy()
    varies = ~_is_constant(series)
    if drift:
        departure = (series - origin).abs().max(axis=1)
        on_line = departure <= _ROUNDING * series.abs().max(axis=1)
        varies &= ~(on_line.to_numpy() & (count >= fewest))
    estimable = varies & (count >= fewest)
    if not estimable.any():
        raise InputError(
            "No area has four or more values that are off a straight line, which drift=True needs. "
            "Add periods, or use drift=False."
            if drift
            else "No area has three or more values that vary, so there is nothing to fit."
        )
    if not varies.all():
        known = "Constant series and straight lines" if drift else "Constant series"
        note(f"{known} are taken as known, and not scored: {listing(areas[~varies])}.")
    if (borrowing := varies & ~estimable).any():
        note(
            f"Areas with under {fewest} values take a variance from their siblings: "
            f"{listing(areas[borrowing])}."
        )

    def sibling_median(values: pd.Series) -> pd.Series:
        """Over each area's estimable siblings, or all estimable areas if it has none."""
        values = values.where(estimable)
        return values.groupby(parents).transform("median").fillna(values.median())

    fits = profile((y - origin)[estimable], drift=drift)
    together = pooled_variances(fits, _families(parents[estimable]))
    own = together if pooled else separate_variances(fits)
    variance = pd.Series(own, np.flatnonzero(estimable)).reindex(series.index)
    # A short series takes its siblings' coefficient of variation, and an empty one their variance.
    squared_level = series.abs().mean(axis=1) ** 2
    rescaled = sibling_median(variance / squared_level) * squared_level
    variance = variance.fillna(rescaled).fillna(sibling_median(variance))

    typical = sibling_median(pd.Series(origin[:, 0])).to_numpy()[:, None]
    if drift:
        slope = sibling_median(pd.Series(origin[:, 1] - origin[:, 0])).to_numpy()
        rise = np.outer(slope, np.arange(y.shape[1]))
        typical = typical + rise
        single = varies & (count == 1)  # such a series has a level, but no slope of its own
        origin[single] = rise[single] + np.nanmean((y - rise)[single], axis=1, keepdims=True)
    return LeafEstimates(
        varies=varies,
        variance=variance.where(varies, 0).to_numpy(),
        origin=np.where(np.isnan(origin), typical, origin),
        fraction_of_pooled=float(np.exp(np.log(own / together).mean())),
    )


def _is_constant(series: pd.DataFrame) -> np.ndarray:
    """One or two equal values do not show that a series is constant, unless they are zeros."""
    highest = series.max(axis=1)
    is_shown = (series.count(axis=1) >= _FEWEST_VALUES) | (highest == 0)
    return ((highest == series.min(axis=1)) & is_shown).to_numpy()


def _straight_lines(y: np.ndarray) -> np.ndarray:
    """(areas, periods): through each first and last value. Flat for one value, and NaN for none."""
    seen, rows, time = ~np.isnan(y), np.arange(len(y)), np.arange(y.shape[1])
    first, last = seen.argmax(1), time[-1] - seen[:, ::-1].argmax(1)
    slope = (y[rows, last] - y[rows, first]) / np.maximum(last - first, 1)
    return y[rows, first, None] + slope[:, None] * (time - first[:, None])


def _families(parents: np.ndarray) -> np.ndarray:
    """Number the sets of siblings from 0. An area with a blank label is on its own."""
    codes, labels = pd.factorize(parents)
    codes[codes < 0] = len(labels) + np.arange((codes < 0).sum())
    return codes
