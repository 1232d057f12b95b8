"""The noise variance of each series, from a local level or a local linear trend seen with noise.

Given the signal-to-noise ratios, the Kalman filter gives the maximum likelihood variance in closed
form (Durbin and Koopman 2012, Time Series Analysis by State Space Methods, chapter 2). Maximising
over the ratios too would give zero for any smooth series, so both estimators average over a grid.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from arealzoo.models._multiscale.kernels.prior import RATIO_SCALE, RATIO_SHAPE
from arealzoo.models._multiscale.kernels.trend_filter import trend_innovations
from arealzoo.models.kernels.compiling import compiled
from arealzoo.models.kernels.ffbs import innovations

_DIFFUSE = 1e10  # the first level's prior variance, in units of the noise variance
_EM_STEPS = 20


class Profile(NamedTuple):
    """What each series says at each point of a grid of ratios."""

    ratios: np.ndarray  # (points, 1), or (points, 2) with the slope's as a multiple of the first
    degrees_of_freedom: np.ndarray  # (series,)
    log_variance: np.ndarray  # (series, points): of the noise, by maximum likelihood
    log_likelihood: np.ndarray  # (series, points), at that variance


@compiled
def _level_sums(series: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """(2, points): the results of `innovations` for one series, which is (periods, 1)."""
    sums = np.empty((2, len(ratios)))
    for i in range(len(ratios)):
        sums[0, i], sums[1, i] = innovations(series, np.ones(1), ratios[i, 0], _DIFFUSE)
    return sums


@compiled
def _trend_sums(series: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The same for `trend_innovations`. The series must start with a value."""
    precision, score, weights = np.zeros(len(series)), np.zeros(series.shape), np.ones(1)
    for t in range(len(series)):
        if not math.isnan(series[t, 0]):
            precision[t], score[t, 0] = 1.0, series[t, 0]
    sums = np.empty((2, len(ratios)))
    for i in range(len(ratios)):
        of_level, of_slope = ratios[i, 0], ratios[i, 0] * ratios[i, 1]
        sums[0, i], sums[1, i] = trend_innovations(precision, score, weights, of_level, of_slope)
    return sums


def profile(y: np.ndarray, *, drift: bool) -> Profile:
    """`y` is (series, periods), less each one's first value or straight line. NaN is a gap."""
    seen = ~np.isnan(y)
    if drift:
        grid = np.meshgrid(np.geomspace(1e-3, 1e2, 16), np.geomspace(1e-3, 1e2, 16))
        ratios = np.column_stack([each.ravel() for each in grid])
        rows = [row[first:] for row, first in zip(y, seen.argmax(1), strict=True)]
    else:
        ratios, rows = np.geomspace(1e-3, 1e2, 30).reshape(-1, 1), list(y)
    filter_sums = _trend_sums if drift else _level_sums
    logdet, squares = np.stack([filter_sums(row.reshape(-1, 1).copy(), ratios) for row in rows], 1)
    degrees_of_freedom = seen.sum(1, keepdims=True) - ratios.shape[1]
    log_variance = np.log(squares / degrees_of_freedom)
    log_likelihood = -(logdet + degrees_of_freedom * log_variance) / 2
    return Profile(ratios, degrees_of_freedom[:, 0], log_variance, log_likelihood)


def separate_variances(fits: Profile) -> np.ndarray:
    """(series,): a geometric mean over the grid, weighted by each series' own likelihood.

    A short series cannot tell noise from movement, so the large ratios keep much of the weight. At
    those the variance is near zero, and they drag the mean down.
    """
    weights = special.softmax(fits.log_likelihood, axis=1)
    return np.exp((weights * fits.log_variance).sum(1))


def pooled_variances(fits: Profile, families: np.ndarray) -> np.ndarray:
    """(series,): the same mean, with weights that many series determine together.

    Siblings share their ratios, as they nearly do in the model; `families` numbers them from 0.
    The distribution of those ratios over the families is estimated by EM, in which the model's
    default prior counts as one more family.
    """
    log_likelihood = np.zeros((families.max() + 1, len(fits.ratios)))
    np.add.at(log_likelihood, families, fits.log_likelihood)
    log_prior = -(RATIO_SHAPE * np.log(fits.ratios) + RATIO_SCALE / fits.ratios).sum(1)
    prior = special.softmax(log_prior) + np.finfo(float).tiny
    frequencies = prior
    for _ in range(_EM_STEPS):
        weights = special.softmax(log_likelihood + np.log(frequencies), axis=1)
        frequencies = prior + weights.sum(0)
    log_variance = (weights[families] * fits.log_variance).sum(1)
    return _shrunk(log_variance, fits.degrees_of_freedom)


def _shrunk(log_variance: np.ndarray, degrees_of_freedom: np.ndarray) -> np.ndarray:
    """Variances drawn towards each other, as far as sampling error explains their differences.

    None moves by more than its standard error, so a series unlike the rest keeps its own scale
    (Efron and Morris 1972, Journal of the American Statistical Association 67).
    """
    half = degrees_of_freedom / 2
    unbiased = log_variance - special.digamma(half) + np.log(half)
    sampling_variance = special.polygamma(1, half)
    true_spread = max(unbiased.var() - sampling_variance.mean(), 0)
    shift = (unbiased.mean() - unbiased) * sampling_variance / (sampling_variance + true_spread)
    limit = np.sqrt(sampling_variance)
    variance = np.exp(unbiased + shift.clip(-limit, limit))
    # On this scale the standardised forecast errors have a mean square of one.
    return variance * np.average(np.exp(log_variance) / variance, weights=degrees_of_freedom)
