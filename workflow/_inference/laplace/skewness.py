"""The skewness that matched means and variances still miss, and its effect on the integral.

With the rows' third derivatives t and the covariance C of their predictors, a quantity whose
covariances with those are c has the third cumulant sum_j t_j c_j^3 (Rue, Martino and Chopin, 2009,
section 3.2.3). Pairs of rows add sum_(i != j) t_i t_j C_ij^3 / 12 to the log of the integral
(Opper, Paquet and Winther, 2013, Journal of Machine Learning Research). A column of C costs a
solve, so both are estimated from a sample of rows. That sample is the same for every theta.
"""

from typing import NamedTuple

import numpy as np

from arealzoo._inference.laplace.matching import Matched

_SAMPLED_ROWS = 12


class RowSample(NamedTuple):
    rows: np.ndarray
    weights: np.ndarray  # how many rows each stands for


class Skewness(NamedTuple):
    of_predictors: float  # the root mean square over rows
    of_coefficients: np.ndarray
    pair_term: float


def _cubed(values: np.ndarray) -> np.ndarray:
    return values * values * values  # many times faster than a power


def _own_squares(found: Matched) -> np.ndarray:
    """The square of the skewness that each row has from its own likelihood."""
    return found.third_derivative**2 * _cubed(found.marginals.variance) + 1e-300


def sample_rows(found: Matched, rng: np.random.Generator) -> RowSample:
    """Systematically, half at random and half in proportion to the rows' own skewness."""
    squares = _own_squares(found)
    order = np.argsort(squares)
    chances = (squares / squares.sum() + 1 / len(squares))[order] / 2
    positions = (np.arange(_SAMPLED_ROWS) + rng.random()) / _SAMPLED_ROWS
    chosen = np.searchsorted(np.cumsum(chances), positions).clip(max=len(order) - 1)
    return RowSample(order[chosen], 1 / (_SAMPLED_ROWS * chances[chosen]))


def skewness(found: Matched, sample: RowSample) -> Skewness:
    gaussian, third, (rows, weights) = found.gaussian, found.third_derivative, sample
    indicators = np.zeros((len(third), len(rows)))
    indicators[rows, np.arange(len(rows))] = 1
    covariances = gaussian.given.to_rows(gaussian.solve(gaussian.given.from_rows(indicators)))
    cumulants = np.einsum("i,ij,ij,ij->j", third, covariances, covariances, covariances)
    cubed_variances = _cubed(found.marginals.variance[rows]) + 1e-300
    squares = _own_squares(found)
    of_others = third[rows] * cumulants - squares[rows]
    return Skewness(
        of_predictors=float(np.sqrt(np.average(cumulants**2 / cubed_variances, weights=weights))),
        of_coefficients=third @ _cubed(found.marginals.with_coefficients),
        pair_term=float(squares.sum() * (weights @ of_others) / (weights @ squares[rows]) / 12),
    )
