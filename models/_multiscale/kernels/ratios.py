"""Drawing a block's signal-to-noise ratio, with its states integrated out."""

import math

import numpy as np

from arealzoo.models._multiscale.kernels.prior import FIRST_VARIANCE
from arealzoo.models._multiscale.kernels.trend_filter import trend_innovations
from arealzoo.models.kernels.compiling import compiled
from arealzoo.models.kernels.ffbs import innovations

# For a block with drift: each period's precision, the ratio that is held still, and whether the
# one to draw is the slope's. Where None stands in its place, Numba compiles no trend filter.
Trend = tuple[np.ndarray, float, bool]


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
    """Of a block's log ratio, up to a constant, under an inverse-gamma prior for the ratio."""
    ratio = math.exp(log_ratio)
    if trend is not None:
        precision, other, is_slope = trend
        of_level, of_slope = (other, ratio) if is_slope else (ratio, other)
        logdet, squares = trend_innovations(
            precision, coefficients, noise_precision, of_level, of_slope
        )
    else:
        logdet, squares = innovations(coefficients, noise_precision, ratio, FIRST_VARIANCE)
    log_likelihood = -(rank * logdet + squares) / 2
    return log_likelihood - prior_shape * log_ratio - prior_scale * math.exp(-log_ratio)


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
