"""How a node moves: as the paper's random walk, or as a local linear trend.

Everything is in units of the node's noise variance. A node has one kind of signal-to-noise ratio,
or with drift two, and arrays of ratios have the kinds along their last axis.

The model's `xi_slope` and `psi_slope` are multiples of `xi` and `psi`, so a slope's ratio is their
product. Independent priors on the two ratios would each pull towards zero, and split the posterior
of a smooth series into two modes: one in which only the level moves, and one with only the slope.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from arealzoo.models._multiscale.kernels import prior, trend_prior
from arealzoo.models._multiscale.kernels.tree import Tree


class Spectrum(NamedTuple):
    """The prior covariance of a node's path, in a basis that serves every value of the ratios:

    diag(ratios @ eigenvalues) + anchor_variance * anchors' anchors.

    Any two anchors are orthogonal under that diagonal, and under any function of it.
    """

    eigenvectors: np.ndarray  # (periods, periods), by column
    eigenvalues: np.ndarray  # (kinds, periods)
    anchors: np.ndarray  # (kinds, periods), in that basis: the ways to shift or tilt a whole path
    anchor_variance: float


def weighted_by_ratios(ratios: Sequence[TensorVariable], values: np.ndarray) -> TensorVariable:
    """(blocks, n): `values`, which are (kinds, n), times each kind's ratios, summed over kinds."""
    first, *others = (ratio[:, None] * row for ratio, row in zip(ratios, values, strict=True))
    return sum(others, first)


class RandomWalk:
    """From a first state, in independent steps."""

    # For each kind of ratio, its name at the top and below.
    ratio_names: tuple[tuple[str, str], ...] = (("xi", "psi"),)
    draw_means = staticmethod(prior.draw_means)
    draw_departures = staticmethod(prior.draw_walks)
    full_conditionals = staticmethod(prior.full_conditionals)
    equations: tuple[str, ...] = (
        "mean[k, t] = mean[k, t-1] + Normal(0, variance xi[k] sigma2[k]), at the top",
        "mean[children of k, t] = v / sigma2[k] * mean[k, t] + theta[k, t]",
        "theta[k, t] = theta[k, t-1] + Normal(0, psi[k] (diag(v) - v v' / sigma2[k]))",
    )

    def __init__(self, periods: int) -> None:
        self.periods = periods

    def spectrum(self) -> Spectrum:
        """A walk from zero has the covariance min(s, t), and its first state adds to all."""
        time = np.arange(self.periods)
        eigenvalues, eigenvectors = np.linalg.eigh(np.minimum.outer(time, time))
        ones = eigenvectors.sum(0, keepdims=True)
        return Spectrum(eigenvectors, eigenvalues[None], ones, prior.FIRST_VARIANCE)

    def deviance(
        self, tree: Tree, coefficients: TensorVariable, ratios: Sequence[TensorVariable]
    ) -> TensorVariable:
        """The log determinant plus the quadratic form in the prior of (nodes, periods) paths.
        `ratios` has a (blocks,) tensor of each kind."""
        (ratio,) = ratios
        steps = coefficients[:, 1:] - coefficients[:, :-1]
        step_squares = ((steps**2).sum(axis=1) / ratio[tree.block_of]).sum()
        first_squares = (coefficients[:, 0] ** 2).sum() / prior.FIRST_VARIANCE
        logdet = (self.periods - 1) * pt.log(ratio) + np.log(prior.FIRST_VARIANCE)
        return (tree.ranks * logdet).sum() + step_squares + first_squares


class LocalLinearTrend:
    """A random walk whose drift is a random walk too. The members are those of `RandomWalk`, and
    `kernels/trend_prior.py` derives the covariance."""

    ratio_names: tuple[tuple[str, str], ...] = (("xi", "psi"), ("xi_slope", "psi_slope"))
    draw_means = staticmethod(trend_prior.draw_means)
    draw_departures = staticmethod(trend_prior.draw_departures)
    full_conditionals = staticmethod(trend_prior.full_conditionals)
    equations: tuple[str, ...] = (
        "mean[k, t] = mean[k, t-1] + slope[k, t-1] + Normal(0, xi[k] sigma2[k]), at the top",
        "slope[k, t] = slope[k, t-1] + Normal(0, xi_slope[k] xi[k] sigma2[k]), at the top",
        "mean[children of k, t] = v / sigma2[k] * mean[k, t] + theta[k, t]",
        "theta[k, t] = theta[k, t-1] + delta[k, t-1] + Normal(0, psi[k] Omega[k])",
        "delta[k, t] = delta[k, t-1] + Normal(0, psi_slope[k] psi[k] Omega[k])",
        "Omega[k] = diag(v) - v v' / sigma2[k]",
    )

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.bridge = trend_prior.bridge(periods)

    def spectrum(self) -> Spectrum:
        """The basis is the first period, the sine waves and the last period.

        The chord's two ends become its height and its tilt. One is symmetric in time and the other
        antisymmetric, and each wave is one or the other, which makes the two orthogonal.
        """
        identity = np.eye(self.periods)
        eigenvectors = np.vstack([identity[0], self.bridge.waves, identity[-1]]).T
        first, last = self.bridge.chord
        anchors = np.array([last + first, last - first]) / np.sqrt(2) @ eigenvectors
        eigenvalues = np.pad(self.bridge.variances, ((0, 0), (1, 1)))
        return Spectrum(eigenvectors, eigenvalues, anchors, trend_prior.END_VARIANCE)

    def deviance(
        self, tree: Tree, coefficients: TensorVariable, ratios: Sequence[TensorVariable]
    ) -> TensorVariable:
        variances = weighted_by_ratios(ratios, self.bridge.variances)
        amplitudes = coefficients @ self.bridge.contrasts.T
        wave_squares = (amplitudes**2 / variances[tree.block_of]).sum()
        ends = coefficients[:, 0] ** 2 + coefficients[:, -1] ** 2
        logdet = pt.log(variances).sum(axis=1) + 2 * np.log(trend_prior.END_VARIANCE)
        return (tree.ranks * logdet).sum() + wave_squares + ends.sum() / trend_prior.END_VARIANCE
