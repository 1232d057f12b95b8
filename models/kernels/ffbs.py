"""Forward filtering and backward sampling for a random walk, in information form.

    x_t = x_(t-1) + drift_t + N(0, variance_t)
    log p(data_t | x_t) = score_t x_t - precision_t x_t^2 / 2

A gap has zero precision, and a prior on the first state is one more observation of it. The
columns of `score` are walks that share their variances, so one scalar filter serves them all. The
draw is linear in `noise`: noise with covariance Omega, singular or not, gives states whose
covariances are multiples of Omega.
"""

import math

import numpy as np

from arealzoo.models.kernels.compiling import compiled


@compiled
def forward_filter(
    precision: np.ndarray, score: np.ndarray, variance: np.ndarray, drift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The precision of each state given the data so far, and that precision times its mean."""
    filtered, weighted = precision.copy(), score.copy()
    for t in range(1, len(precision)):
        kept = 1 / (1 + filtered[t - 1] * variance[t - 1])
        filtered[t] += kept * filtered[t - 1]
        for k in range(score.shape[1]):
            weighted[t, k] += kept * (weighted[t - 1, k] + filtered[t - 1] * drift[t - 1])
    return filtered, weighted


@compiled
def ffbs(
    precision: np.ndarray,
    score: np.ndarray,
    variance: np.ndarray,
    drift: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """A draw of every state given all the data; with zero noise, their means."""
    filtered, states = forward_filter(precision, score, variance, drift)
    last = len(precision) - 1
    for k in range(score.shape[1]):
        states[last, k] = states[last, k] / filtered[last] + noise[last, k] / math.sqrt(
            filtered[last]
        )
    for t in range(last - 1, -1, -1):
        kept = 1 / (1 + filtered[t] * variance[t])
        spread = math.sqrt(kept * variance[t])
        for k in range(score.shape[1]):
            mean = kept * (variance[t] * states[t, k] + states[t + 1, k] - drift[t])
            states[t, k] = mean + spread * noise[t, k]
    return states


@compiled
def innovations(
    y: np.ndarray, weights: np.ndarray, ratio: float, first: float
) -> tuple[float, float]:
    """For a local level seen with unit noise: the sum of the log forecast variances, and of the
    squared standardised errors times each column's weight. A NaN in the first column is a gap.

    The log-likelihood is -(columns * logdet + squares) / 2, up to a constant.
    """
    mean, spread, logdet, squares = np.zeros(y.shape[1]), first, 0.0, 0.0
    for t in range(len(y)):
        if not math.isnan(y[t, 0]):
            total, errors = spread + 1, 0.0
            spread /= total
            for k in range(y.shape[1]):
                error = y[t, k] - mean[k]
                errors += weights[k] * error * error
                mean[k] += spread * error
            logdet, squares = logdet + math.log(total), squares + errors / total
        spread += ratio
    return logdet, squares
