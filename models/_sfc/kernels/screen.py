"""A rough marginal likelihood of a cluster, read from a table, to refuse hopeless moves cheaply.

It treats each wavelet coefficient alone, as if it had its own lam and p. A coefficient's log Bayes
factor then depends only on its level, the cluster's size and its squared z-score. Gaps are filled
in, and covariates are ignored. The tempered chains correct for all of that.
"""

from typing import NamedTuple

import numpy as np

from arealzoo.models._sfc.kernels import lanes
from arealzoo.models._sfc.kernels.target import Curves, LamGrid, SlabPrior
from arealzoo.models._sfc.kernels.voronoi import inlined
from arealzoo.models.kernels.vector_math import bits_of

# The table is piecewise linear in 1 + z^2, with two pieces between powers of two. So a piece's
# number is the exponent and the first binary digit of that double.
_PIECES = 80
_LOW_BITS, _PIECE_OF_ONE = 51, 2046


class Screen(NamedTuple):
    coefficients: np.ndarray  # (areas, periods), padded: of each curve; X'y if `curves.orthogonal`
    level: np.ndarray  # by coefficient
    table: np.ndarray  # (sizes, levels, pieces, 2): the intercept, and the slope in the squared sum
    half_squares: float  # of all the coefficients


def _filled_coefficients(curves: Curves) -> np.ndarray:
    """A gap takes its period's mean, plus its area's mean departure from those."""
    periods = len(curves.basis)
    if curves.orthogonal:
        return curves.scores
    seen = curves.products[:, :, 0, 0]
    y = curves.scores[:, :periods] @ curves.basis  # zero in the gaps
    by_period = y.sum(0) / seen.sum(0).clip(1)
    by_area = ((y - by_period) * seen).sum(1) / seen.sum(1).clip(1)
    return (y + (1 - seen) * (by_period + by_area[:, None])) @ curves.basis.T


def make_screen(curves: Curves, prior: SlabPrior, grid: LamGrid) -> Screen:
    coefficients = _filled_coefficients(curves)
    n_areas, periods = coefficients.shape
    level_sizes = np.diff(prior.block_starts[prior.block_starts <= periods])
    knots = np.arange(_PIECES + 1)
    z2 = 2.0 ** (knots // 2) * (1 + knots % 2 / 2) - 1
    sizes = np.arange(1, n_areas + 1)[:, None]
    table = np.zeros((n_areas + 1, len(level_sizes), _PIECES, 2))
    for level in range(len(level_sizes)):
        p = prior.p_alpha[level] / (prior.p_alpha[level] + prior.p_beta[level])
        # Less z^2 / 2, which would swamp the rest in the differences below.
        log_factor = np.tile(np.log1p(-p) - z2 / 2, (n_areas, 1))
        for lam, mass in zip(grid.nodes[level], grid.masses[level], strict=True):
            spread = 1 + sizes * lam
            in_slab = np.log(p * mass) - (np.log(spread) + z2 / spread) / 2
            log_factor = np.logaddexp(log_factor, in_slab)
        slope = np.diff(log_factor) / np.diff(z2)
        table[1:, level, :, 0] = log_factor[:, :-1] - slope * z2[:-1]
        table[1:, level, :, 1] = (slope + 0.5) / sizes
    level_of = np.repeat(np.arange(len(level_sizes), dtype=np.uint32), level_sizes)
    return Screen(lanes.padded(coefficients), level_of, table, float((coefficients**2).sum() / 2))


def no_screen(n_areas: int) -> Screen:
    """One that gives every cluster zeros, and costs nothing."""
    return Screen(
        np.zeros((n_areas, 0)), np.zeros(0, np.uint32), np.zeros((n_areas + 1, 0, 0, 2)), 0.0
    )


@inlined
def screen_value(screen: Screen, sums: np.ndarray, size: int, sigma2: float) -> tuple[float, float]:
    """(a, b) as in `surrogate`, from the sums of the members' coefficients."""
    a, b = 0.0, 0.0
    if size > 0 and len(screen.level) > 0:
        table, scale = screen.table[np.uint32(size)], 1 / (size * sigma2)
        for j in range(len(screen.level)):
            square = sums[j] * sums[j]
            piece = (bits_of(1 + square * scale) >> _LOW_BITS) - _PIECE_OF_ONE
            row = table[screen.level[j], np.uint32(min(piece, _PIECES - 1))]
            a += row[0]
            b += row[1] * square
    return a, b
