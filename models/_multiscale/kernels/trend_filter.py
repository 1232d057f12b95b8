"""The Kalman filter and FFBS for a local linear trend (Durbin and Koopman 2012, Time Series
Analysis by State Space Methods, section 3.2).

    level_(t+1) = level_t + slope_t + N(0, level_variance)
    slope_(t+1) = slope_t + N(0, slope_variance)
    log p(data_t | level_t) = score_t level_t - precision_t level_t^2 / 2

`precision` is (periods,) and `score` is (periods, walks), as in `models/kernels/ffbs.py`: a gap has
zero precision, and a prior on a level is one more observation of it. The first level and slope are
otherwise diffuse, so the first period and at least one other must have positive precision.
"""

import math

import numpy as np

from arealzoo.models.kernels.compiling import compiled, vectorised


@vectorised
def trend_innovations(
    precision: np.ndarray,
    score: np.ndarray,
    weights: np.ndarray,
    level_variance: float,
    slope_variance: float,
) -> tuple[float, float]:
    """The two sums in the log-likelihood, as `ffbs.innovations` gives them for a local level.

    Every variance is in units of one over the walk's entry of `weights`, (walks,). The first two
    observations fix a line and say nothing about the variances, so the filter starts from them.
    """
    second = 1
    while precision[second] == 0:
        second += 1
    level = score[second] / precision[second]
    slope = (level - score[0] / precision[0]) / second
    # The covariance matrix of the level and the slope.
    of_level = 1 / precision[second]
    between = of_level / second
    of_slope = (of_level + 1 / precision[0] + second * level_variance) / second**2
    of_slope += slope_variance * (second + 1) * (2 * second + 1) / (6 * second)

    logdet, squares = 0.0, 0.0
    product = 1.0  # of forecast variances whose logarithm is still to be taken
    for t in range(second + 1, len(precision)):
        of_level += 2 * between + of_slope + level_variance
        between += of_slope
        of_slope += slope_variance
        if precision[t] == 0:
            for k in range(len(level)):
                level[k] += slope[k]
            continue
        noise_variance = 1 / precision[t]
        forecast_precision = 1 / (of_level + noise_variance)
        level_gain, slope_gain = of_level * forecast_precision, between * forecast_precision
        squared_errors = 0.0
        for k in range(len(level)):
            forecast = level[k] + slope[k]
            error = score[t, k] * noise_variance - forecast
            squared_errors += weights[k] * error * error
            level[k] = forecast + level_gain * error
            slope[k] += slope_gain * error
        squares += squared_errors * forecast_precision
        product *= of_level + noise_variance
        if product > 1e100:
            logdet += math.log(product)
            product = 1.0
        of_slope -= slope_gain * between
        between = slope_gain * noise_variance
        of_level = level_gain * noise_variance
    return logdet + math.log(product), squares


@compiled
def trend_ffbs(
    precision: np.ndarray,
    score: np.ndarray,
    level_variance: float,
    slope_variance: float,
    level_noise: np.ndarray,
    slope_noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A draw of the levels and of the slopes given all the data, each (periods, walks).

    The draw is linear in the two arrays of noise, which have that shape too. The filter is in
    information form, where a diffuse start is exact. Let `ahead` = (level + slope, slope) be the
    next state before its step, with precision matrix M, and let W be the step's covariance. The
    step leaves the share (I + M W)^-1 of the information, and given the next state, `ahead` has
    the covariance W (I + M W)^-1. Neither subtracts large numbers when W is tiny.
    """
    periods, walks = score.shape
    discounts = np.empty((periods, 2, 2))
    # Until the draws overwrite them, these hold the filtered scores of `ahead`.
    levels, slopes = np.zeros((periods, walks)), np.zeros((periods, walks))
    of_level, between, of_slope = 0.0, 0.0, 0.0  # the filtered precision matrix
    for t in range(periods):
        of_level += precision[t]
        for k in range(walks):
            levels[t, k] += score[t, k]
        if t == periods - 1:
            break
        of_slope += of_level - 2 * between
        between -= of_level
        first, second = 1 + of_level * level_variance, 1 + of_slope * slope_variance
        determinant = first * second - between**2 * level_variance * slope_variance
        discount = discounts[t]
        discount[0, 0] = second / determinant
        discount[0, 1] = -between * slope_variance / determinant
        discount[1, 0] = -between * level_variance / determinant
        discount[1, 1] = first / determinant
        for k in range(walks):
            slopes[t, k] -= levels[t, k]
            levels[t + 1, k] = discount[0, 0] * levels[t, k] + discount[0, 1] * slopes[t, k]
            slopes[t + 1, k] = discount[1, 0] * levels[t, k] + discount[1, 1] * slopes[t, k]
        of_level, between, of_slope = (
            discount[0, 0] * of_level + discount[0, 1] * between,
            discount[0, 0] * between + discount[0, 1] * of_slope,
            discount[1, 0] * between + discount[1, 1] * of_slope,
        )

    # The last slope, and then the last level given it.
    last = periods - 1
    slope_precision = of_slope - between**2 / of_level
    for k in range(walks):
        slope = (slopes[last, k] - between / of_level * levels[last, k]) / slope_precision
        slopes[last, k] = slope + slope_noise[last, k] / math.sqrt(slope_precision)
        level = (levels[last, k] - between * slopes[last, k]) / of_level
        levels[last, k] = level + level_noise[last, k] / math.sqrt(of_level)

    for t in range(last - 1, -1, -1):
        discount = discounts[t]
        level_sd = math.sqrt(level_variance * discount[0, 0])
        loading = level_variance * discount[0, 1] / level_sd
        slope_sd = math.sqrt(max(slope_variance * discount[1, 1] - loading**2, 0.0))
        for k in range(walks):
            level = level_variance * levels[t, k] + levels[t + 1, k]
            slope = slope_variance * slopes[t, k] + slopes[t + 1, k]
            ahead = discount[0, 0] * level + discount[1, 0] * slope + level_sd * level_noise[t, k]
            slopes[t, k] = discount[0, 1] * level + discount[1, 1] * slope
            slopes[t, k] += loading * level_noise[t, k] + slope_sd * slope_noise[t, k]
            levels[t, k] = ahead - slopes[t, k]
    return levels, slopes
