"""Correcting Laplace's approximation by matching each row's mean and variance.

Laplace's method replaces each row's log-likelihood by its parabola at the mode. That misplaces the
mean by about a tenth of a standard deviation. It also biases the density of theta by an amount that
grows with the map, while theta's own standard deviation shrinks.

So each parabola, or site, is refitted as in expectation propagation (Minka, 2001, Uncertainty in
Artificial Intelligence; Cseke and Heskes, 2011, Journal of Machine Learning Research). The cavity
is a row's predictor given all other rows. Times the row's true likelihood it is the tilted
distribution, whose mean and variance the site should reproduce. To third order, the resulting shift
of the mean is the familiar H^-1 A' (l''' variance / 2).
"""

from typing import NamedTuple

import numpy as np

from arealzoo._inference.laplace.gaussian import Gaussian, Marginals, System
from arealzoo._inference.laplace.newton import Mode
from arealzoo.models._cell_likelihood import CellLikelihood
from arealzoo.models._families import NOISE
from arealzoo.models._latent import Conditional
from arealzoo.models.kernels.cholesky.interface import NotPositiveDefinite

_MOST_ROUNDS = 25
_HIGHEST_LEVERAGE = 1 - 1e-3  # beyond it, rounding would spoil the cavity
# Finite differences over five points, for the first three derivatives.
_STENCIL = np.arange(-2.0, 3.0)[:, None]
_DIFFERENCES = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1], [-6, 12, 0, -12, 6]]) / 12


class Sites(NamedTuple):
    """Each row's parabola, by its slope and curvature at `predictor`. All are (rows,)."""

    predictor: np.ndarray
    score: np.ndarray
    information: np.ndarray

    def at(self, predictor: np.ndarray) -> "Sites":
        score = self.score - self.information * (predictor - self.predictor)
        return Sites(predictor, score, self.information)

    def towards(self, other: "Sites", share: float) -> "Sites":
        """`other` is at the same predictor."""
        score = self.score + share * (other.score - self.score)
        information = self.information + share * (other.information - self.information)
        return Sites(self.predictor, score, information)


def sites_of(mode: Mode) -> Sites:
    gaussian = mode.gaussian
    return Sites(gaussian.given.predictor(mode.latent), mode.score, gaussian.information)


class _Tilted(NamedTuple):
    sites: Sites  # those that would match it
    pull: np.ndarray  # the change in each row's score that would match its mean
    third_derivative: np.ndarray  # what it amounts to: the third cumulant over the variance cubed
    log_correction: float  # of the integral, with each row taken alone


def _tilted(likelihood: CellLikelihood, sites: Sites, variance: np.ndarray) -> _Tilted:
    """The tilted cumulants follow from derivatives of log Z, the log of the likelihood averaged
    over the cavity, in the cavity's mean."""
    predictor, score, information = sites
    leverage = information * variance
    variance = variance / np.maximum(leverage / _HIGHEST_LEVERAGE, 1)
    others_share = 1 - np.minimum(leverage, _HIGHEST_LEVERAGE)
    cavity_variance = variance / others_share
    cavity_mean = predictor - cavity_variance * score

    # The likelihood's own width, within which differences are accurate.
    noise = likelihood.parameters[NOISE][0] if NOISE in likelihood.parameters else 1.0
    step = 0.4 * np.sqrt(cavity_variance + 0.1 / np.maximum(np.abs(information), 1 / noise))
    log_z = likelihood.log_predictive(
        cavity_mean + _STENCIL * step, np.tile(cavity_variance, (len(_STENCIL), 1))
    )
    first, second, third = _DIFFERENCES @ (log_z - log_z[2])
    first, second, third = first / step, second / step**2, third / (step * step**2)

    shift = cavity_variance * (first - score)
    matching = -second / np.maximum(1 + cavity_variance * second, 0.1 * others_share)
    log_ratios = log_z[2] + (cavity_variance * score**2 - np.log(others_share)) / 2
    pull = (first - score) / others_share
    return _Tilted(
        Sites(predictor, first + matching * shift, matching),
        pull,
        third / (others_share * others_share**2),
        float(log_ratios.sum() - variance @ pull**2 / 2),
    )


class Matched(NamedTuple):
    mean: np.ndarray
    sites: Sites
    gaussian: Gaussian
    marginals: Marginals
    third_derivative: np.ndarray
    log_marginal: float  # log p(y | theta)
    has_converged: bool


def _damped(
    system: System, given: Conditional, old: Sites, new: Sites, share: float
) -> tuple[Sites, Gaussian]:
    """A step towards the `new` sites, shortened while they leave no proper Gaussian."""
    for _ in range(5):
        sites = old.towards(new, share)
        try:
            return sites, Gaussian(system, given, sites.information)
        except NotPositiveDefinite:
            share /= 3
    raise NotPositiveDefinite


def matched(system: System, given: Conditional, sites: Sites, start: np.ndarray) -> Matched:
    """From the `sites` of the mode or of a nearby theta. `start` is any vector near the mean."""
    likelihood = given.likelihood.repeated(len(_STENCIL))
    gaussian, mean = Gaussian(system, given, sites.information), start
    share, earlier = 1.0, np.inf
    for rounds in range(1, _MOST_ROUNDS + 1):
        gradient = given.gradient(mean, sites.at(given.predictor(mean)).score)
        mean = mean + gaussian.solve(gradient[:, None])[:, 0]
        sites, marginals = sites.at(given.predictor(mean)), gaussian.marginals()
        tilted = _tilted(likelihood, sites, marginals.variance)
        effective_parameters = np.abs(sites.information) @ marginals.variance + 1e-3
        change = np.abs(tilted.sites.information - sites.information) @ marginals.variance
        change /= effective_parameters
        gradient = given.from_rows(tilted.pull[:, None])
        shift = gaussian.solve(gradient)
        distance = float(np.vdot(shift, gradient))  # squared, in standard deviations
        # What is left of the sites' error enters the integral squared, once for each parameter.
        has_converged = change < 0.015 and change**2 * effective_parameters < 0.1
        has_converged = has_converged and distance < 0.02 * effective_parameters
        if has_converged or rounds == _MOST_ROUNDS or not np.isfinite(change):
            break
        if change > 0.8 * earlier:  # rows that move together overshoot when all are updated at once
            share = max(0.7 * share, 0.3)
        earlier = change
        sites, gaussian = _damped(system, given, sites, tilted.sites, share)
    log_marginal = given.log_prior(mean) - gaussian.log_determinant / 2
    log_marginal += tilted.log_correction + distance / 2
    return Matched(
        mean + shift[:, 0],
        sites,
        gaussian,
        marginals,
        tilted.third_derivative,
        log_marginal,
        bool(has_converged),
    )
