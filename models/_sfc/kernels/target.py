"""The data and the priors that define the posterior, as arrays that Numba can take.

A cluster has one wavelet coefficient for each covariate (the intercept is one) and period, ordered
by covariate and then by basis function. A block is the coefficients of one level of one covariate.
"""

from typing import NamedTuple

import numpy as np

from arealzoo.models._sfc.kernels.voronoi import Map


class Curves(NamedTuple):
    """Each area's sufficient statistics for the regression on wavelets. Gaps add nothing."""

    basis: np.ndarray  # (periods, periods), a basis function in each row
    products: np.ndarray  # (areas, periods, covariates, covariates): x x' of each cell
    scores: np.ndarray  # (areas, coefficients): X'y
    squares: np.ndarray  # (areas,): y'y
    half_squares: float  # half of their sum
    orthogonal: bool  # every area's X'X is the identity: no gaps and no covariates


class LamGrid(NamedTuple):
    """Equal bins of log(lam), on which the approximation sums over lam."""

    log_edges: np.ndarray  # (blocks, bins + 1)
    nodes: np.ndarray  # (blocks, bins): lam at the middle of each bin
    masses: np.ndarray  # (blocks, bins): the prior's weight on each node


class SlabPrior(NamedTuple):
    """A coefficient is N(0, sigma2 lam) with probability p, and else 0. A block shares both."""

    block_starts: np.ndarray  # (blocks + 1,)
    p_alpha: np.ndarray  # (blocks,): p ~ Beta(p_alpha, p_beta)
    p_beta: np.ndarray
    lam_shape: np.ndarray  # (blocks,): lam ~ IG(lam_shape, lam_scale)
    lam_scale: np.ndarray
    p_nodes: np.ndarray  # (blocks, nodes): Gauss-Jacobi quadrature over the prior of p
    p_weights: np.ndarray
    median_lam: np.ndarray  # (coefficients,): the prior median


class Noise(NamedTuple):
    """Given a residual sum of squares S, sigma2 ~ IG(posterior_shape, prior_scale + S / 2)."""

    posterior_shape: float  # the prior's, plus half the number of observations
    prior_scale: float
    typical: float  # the sigma2 at which the surrogate and the proposals are most accurate


class Target(NamedTuple):
    areas: Map
    curves: Curves
    prior: SlabPrior
    noise: Noise
