"""Drawing a block's signal-to-noise ratio, with its states integrated out."""

import math
from typing import NamedTuple

import numpy as np

from arealzoo.models._multiscale.kernels.prior import FIRST_VARIANCE
from arealzoo.models._multiscale.kernels.trend_filter import trend_innovations
from arealzoo.models.kernels.compiling import compiled
from arealzoo.models.kernels.ffbs import innovations


class Trend(NamedTuple):
    """What a block with drift adds. Where None stands for it, Numba compiles no trend filter."""

    precision: np.ndarray  # (periods,), of the coefficients
    draws_slope: bool  # whether the slope's ratio is drawn, or else the level's
    other_ratio: float  # which is held still
    prior_shape: float  # of the slope's ratio over the level's
    prior_scale: float


@compiled
def _log_prior(log_value: float, shape: float, scale: float) -> float:
    """Of the logarithm of an inverse-gamma variable, up to a constant."""
    return -shape * log_value - scale * math.exp(-log_value)


@compiled
def _log_posterior(
    log_ratio: float,
    coefficients: np.ndarray,
    noise_precision: np.ndarray,
    rank: int,
    prior_shape: float,
    prior_scale: float,
    trend: Trend | None,
) -> float:
    """Of a block's log ratio, up to a constant, under an inverse-gamma prior for the level's."""
    ratio = math.exp(log_ratio)
    if trend is not None:
        other = trend.other_ratio
        of_level, of_slope = (other, ratio) if trend.draws_slope else (ratio, other)
        logdet, squares = trend_innovations(
            trend.precision, coefficients, noise_precision, of_level, of_slope
        )
        log_prior = _log_prior(math.log(of_level), prior_shape, prior_scale)
        log_prior += _log_prior(math.log(of_slope / of_level), trend.prior_shape, trend.prior_scale)
    else:
        logdet, squares = innovations(coefficients, noise_precision, ratio, FIRST_VARIANCE)
        log_prior = _log_prior(log_ratio, prior_shape, prior_scale)
    return log_prior - (rank * logdet + squares) / 2


@compiled
def draw_ratio(
    rng: np.random.Generator,
    ratio: float,
    coefficients: np.ndarray,
    noise_precision: np.ndarray,
    rank: int,
    prior_shape: float,
    prior_scale: float,
    trend: Trend | None,
) -> float:
    """Slice sampling of the log ratio, by stepping out and shrinkage (Neal 2003, Annals of
    Statistics 31). `coefficients` is (periods, nodes), and `noise_precision` is (nodes,)."""
    given = coefficients, noise_precision, rank, prior_shape, prior_scale, trend
    current = math.log(ratio)
    width = 0.5 + 10 / math.sqrt(rank * len(coefficients))
    if trend is not None:
        width *= 2  # either ratio can stand in for the other, so both are less certain
    height = _log_posterior(current, *given) - rng.exponential()
    low = current - width * rng.random()
    high = low + width
    while _log_posterior(low, *given) > height:
        low -= width
    while _log_posterior(high, *given) > height:
        high += width
    while True:
        proposal = low + (high - low) * rng.random()
        if not _log_posterior(proposal, *given) < height:  # so that a NaN ends the loop too
            return math.exp(proposal)
        if proposal < current:
            low = proposal
        else:
            high = proposal
