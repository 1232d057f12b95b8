"""Pareto-smoothed importance sampling, for many cells at once.

Leaving a cell out weighs each draw by the ratio 1 / likelihood. The largest ratios are noisy, so
they are replaced by the quantiles of a generalised Pareto distribution fitted to them, whose shape
k says how far the result can be trusted (Vehtari, Simpson, Gelman, Yao and Gabry, 2024, Journal of
Machine Learning Research 25).

Only ordinary cells are handled. One with a value that is not finite, a vast range, or a tail that
is short or flat gets a k of NaN, and its other results mean nothing.
"""

import math
from typing import NamedTuple

import numpy as np

_SHORTEST_TAIL = 5
_WIDEST_RANGE = 600  # of a cell's log-likelihood; within it no ratio or sum of inverses overflows
_PRIOR_SHAPE, _PRIOR_DRAWS = 0.5, 10  # k is shrunk to this value, as if by so many more draws


class Tail(NamedTuple):
    """Which of a cell's ratios are smoothed."""

    length: int
    drops_ties: bool  # whether those that equal the largest ratio outside the tail are left as is


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale for each row of `excess`, (cells, n), which is in ascending order.

    Given theta = -shape / scale, the best shape is the mean of log(1 - theta x). Theta is averaged
    over a grid, weighted by that profile likelihood (Zhang and Stephens, 2009, Technometrics 51).
    """
    n = excess.shape[1]
    points = 30 + math.isqrt(n)
    quartile = excess[:, (n + 2) // 4 - 1, None]
    grid = (1 - np.sqrt(points / np.arange(0.5, points))) / (3 * quartile) + 1 / excess[:, -1:]
    terms = -grid[:, :, None] * excess[:, None, :]
    shapes = np.log1p(terms, out=terms).mean(2)
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max(1, keepdims=True))
    theta = (grid * weights).sum(1) / weights.sum(1)
    shape = np.log1p(-theta[:, None] * excess).mean(1)
    shrunk = (n * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (n + _PRIOR_DRAWS)
    return np.where(quartile[:, 0] > excess[:, 0], shrunk, np.nan), -shape / theta


def _smoothed(largest: np.ndarray, tail: Tail) -> tuple[np.ndarray, np.ndarray]:
    """The tail's smoothed ratios, (cells, length), and k, from the logs of the `length + 1`
    largest ratios in ascending order."""
    ratios = np.exp(largest)
    smoothed, k = ratios[:, 1:].copy(), np.full(len(largest), np.nan)
    lengths = np.full(len(largest), tail.length)
    if tail.drops_ties:
        lengths = (largest > largest[:, :1]).sum(1)
    for n in np.unique(lengths[lengths >= _SHORTEST_TAIL]).tolist():
        cells = np.flatnonzero(lengths == n)
        cutoff = ratios[cells, :1]
        shape, scale = _fit_pareto(ratios[cells, -n:] - cutoff)
        log_survival = np.log1p(-np.arange(0.5, n) / n)
        quantiles = cutoff + (scale / shape)[:, None] * np.expm1(-shape[:, None] * log_survival)
        smoothed[cells, -n:] = np.minimum(quantiles, 1)  # none may pass the largest raw ratio
        k[cells] = np.where((scale > 0) & np.isfinite(quantiles).all(1), shape, np.nan)
    return smoothed, k


def _log_ratios(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log ratios, (cells, draws), shifted so that the largest is 0, and its least
    log-likelihood. A cell that is out of range is made flat, and so gets no k."""
    values = np.array(log_likelihood.T, dtype=float, order="C")
    least = values.min(1)
    np.subtract(least[:, None], values, out=values)
    values[~(values.min(1) > -_WIDEST_RANGE)] = 0
    return values, least


@np.errstate(all="ignore")
def leave_one_out(log_likelihood: np.ndarray, tail: Tail) -> np.ndarray:
    """From (draws, cells) to (3, cells): the log predictive density with the cell left out, the
    same with it left in, and k."""
    log_ratios, least = _log_ratios(log_likelihood)
    body = len(log_likelihood) - tail.length
    log_ratios.partition(body - 1, axis=1)
    log_ratios[:, body:].sort(axis=1)
    smoothed, k = _smoothed(log_ratios[:, body - 1 :], tail)
    ratios = np.exp(log_ratios, out=log_ratios)
    total = ratios[:, :body].sum(1) + smoothed.sum(1)
    likelihood = np.reciprocal(ratios, out=ratios)  # relative to the least
    # Outside the tail, a draw's ratio times its likelihood is 1.
    weighted = body + (smoothed * likelihood[:, body:]).sum(1)
    return np.array([least + np.log(weighted / total), least + np.log(likelihood.mean(1)), k])


@np.errstate(all="ignore")
def importance_weights(log_likelihood: np.ndarray, tail: Tail) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed weights, (draws, cells) as given, which sum to 1 in each cell, and k."""
    log_ratios, _ = _log_ratios(log_likelihood)
    cells = np.arange(len(log_ratios))[:, None]
    draws = log_ratios.argpartition(-tail.length - 1, axis=1)[:, -tail.length - 1 :]
    draws = draws[cells, log_ratios[cells, draws].argsort(axis=1)]
    smoothed, k = _smoothed(log_ratios[cells, draws], tail)
    weights = np.exp(log_ratios, out=log_ratios)
    weights[cells, draws[:, 1:]] = smoothed
    weights /= weights.sum(1, keepdims=True)
    return weights.T, k
