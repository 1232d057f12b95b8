"""Weighted points that stand for theta's posterior around one mode.

A grid needs too many points in ten dimensions. These are quasi-random normal points in the
coordinates of `axes`, adjusted to have exactly the right mean and covariance, so that a few suffice
where those coordinates fit. Importance weights correct what they miss. While the weights are
uneven, more points are drawn from a normal fitted to the weighted ones, and all rounds are weighted
together (Cornuet, Marin, Mira and Robert, 2012, Scandinavian Journal of Statistics).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax
from scipy.stats import qmc

from arealzoo._inference.laplace.axes import Coordinates
from arealzoo._inference.laplace.climbing import Peak
from arealzoo._inference.laplace.problem import Corrected, Problem
from arealzoo._inference.laplace.tracing import NARROW_SD, along_ridges, along_straight_axes
from arealzoo.data_loaders._errors import InputError

_TARGET_ERROR = 0.04  # of a posterior mean of theta, in standard deviations
_TARGET_SD_ERROR = 0.025
_CHEAP = 1e8  # nanoseconds that are always worth spending
_BUDGET = 1.5e9  # nanoseconds for each hyperparameter, in the first round
_MOST_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Integration:
    """`points` are at `u`, (points, size). Their weights average to this mode's part of p(y)."""

    peak: Peak
    coordinates: Coordinates
    u: np.ndarray
    points: Sequence[Corrected]
    log_weights: np.ndarray
    n_tried: int  # with those that had no density

    @cached_property
    def weights(self) -> np.ndarray:
        return softmax(self.log_weights)

    @property
    def log_mass(self) -> float:
        return float(logsumexp(self.log_weights) - np.log(self.n_tried))

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))

    @property
    def error(self) -> float:
        """Of a posterior mean, in standard deviations. Even weights would leave none."""
        return float(np.sqrt(max(1 / self.effective_size - 1 / self.n_tried, 0)))

    @property
    def misfit(self) -> float:
        """How far u's posterior is from the mean of 0 and the sd of 1 that were expected. Where it
        lies far outside, more may lie further out, where no point fell."""
        return float(
            np.abs([*self.mean, *(np.sqrt(self.covariance.diagonal()) - 1)]).max(initial=0)
        )

    @cached_property
    def variance_shares(self) -> np.ndarray:
        """What each point makes of the predictors' posterior variance, as a multiple of it. Where
        the data say little of a variance, a few far points can supply most of that."""
        centre = sum(
            w * each.sites.predictor for w, each in zip(self.weights, self.points, strict=True)
        )
        squares = np.array([np.mean((each.sites.predictor - centre) ** 2) for each in self.points])
        totals = squares + [each.variance.mean() for each in self.points]
        is_known = np.isfinite(totals) & (self.weights > 0)
        if not is_known.any():
            return np.ones(len(totals))
        mean = np.average(totals[is_known], weights=self.weights[is_known])
        return np.where(is_known, (totals + 1e-300) / (mean + 1e-300), 1.0)

    @property
    def sd_error(self) -> float:
        """The relative error of the predictors' standard deviations, if the points were random."""
        return float(np.linalg.norm(self.weights * (self.variance_shares - 1)) / 2)

    @cached_property
    def mean(self) -> np.ndarray:
        return self.weights @ self.u

    @cached_property
    def covariance(self) -> np.ndarray:
        return (self.weights * (self.u - self.mean).T) @ (self.u - self.mean)


def balanced_normals(size: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Quasi-random points, (count, size), whose mean is exactly 0 and whose covariance is exactly
    the identity. `count` is even."""
    half = count // 2
    if not size:
        return np.zeros((count, 0))
    uniform = qmc.Sobol(size, seed=rng).random_base2(int(np.ceil(np.log2(half))))[:half]
    left, _, right = np.linalg.svd(ndtri(uniform.clip(1e-9, 1 - 1e-9)), full_matrices=False)
    whitened = np.sqrt(half) * left @ right
    return np.vstack([whitened, -whitened])


class _Normal(NamedTuple):
    """One round's proposal: u = mean + standard normals @ root."""

    mean: np.ndarray
    root: np.ndarray
    n_points: int

    def points(self, rng: np.random.Generator) -> np.ndarray:
        return self.mean + balanced_normals(len(self.mean), self.n_points, rng) @ self.root

    def log_density(self, u: np.ndarray) -> np.ndarray:
        z = np.linalg.solve(self.root.T, (u - self.mean).T)
        return -((z**2 + np.log(2 * np.pi)).sum(axis=0)) / 2 - np.linalg.slogdet(self.root)[1]


def _log_share(peak: Peak, peaks: Sequence[Peak], theta: np.ndarray) -> float:
    """Of several modes, each integrates the share of the density that is nearest it."""
    heights = [each.at.log_density - each.squared_distances(theta) / 2 for each in (peak, *peaks)]
    return float(heights[0] - np.logaddexp.reduce(heights[1:]))


def integrate(
    problem: Problem, peak: Peak, peaks: Sequence[Peak], rng: np.random.Generator
) -> Integration:
    """Around `peak`, which is one of `peaks`."""
    centre, sample = problem.first_corrected(peak.at, rng)

    def shared(found: Corrected) -> Corrected:
        return found._replace(log_density=found.log_density + _log_share(peak, peaks, found.theta))

    def evaluate(theta: np.ndarray, near: Corrected) -> Corrected | None:
        found = problem.corrected(theta, near, sample)
        return found and shared(found)

    centre, size = shared(centre), problem.size
    coordinates = along_ridges(problem, peak, partial(_log_share, peak, peaks))
    coordinates = coordinates or along_straight_axes(problem, peak, centre, evaluate)
    if not size:
        weights = np.array([centre.log_density])
        return Integration(peak, coordinates, np.zeros((1, 0)), [centre], weights, 1)
    if coordinates.is_straight and max(abs(axis.mode) for axis in coordinates.axes) > 2:
        # The correction moved the mode.
        centre = evaluate(coordinates.mode, centre) or centre
        if peak.sd.max() > NARROW_SD:
            coordinates = along_straight_axes(problem, peak, centre, evaluate)

    fewest, affordable = 2 * size + 8, _BUDGET * size / problem.corrected_cost
    wanted = min(max(64 * size * peak.sd.max() ** 2, _CHEAP / problem.corrected_cost), 64 * size)
    count = 2 * int(max(fewest, min(wanted, affordable)) / 2)
    widening = np.sqrt(1 + 0.7 / np.sqrt(size))  # so that tails which the axes missed are found
    root = np.linalg.cholesky(coordinates.correlation).T * (widening if count >= 24 * size else 1)
    proposals = [_Normal(np.zeros(size), root, count)]
    u, tried = np.zeros((0, size)), []
    while True:
        new = proposals[-1].points(rng)
        tried += problem.map(lambda theta: evaluate(theta, centre), coordinates.theta(new))
        u = np.vstack([u, new])
        by_round = [each.log_density(u) + np.log(each.n_points / len(u)) for each in proposals]
        log_proposal = logsumexp(by_round, axis=0) - coordinates.log_jacobian(u)
        kept = np.array([each is not None for each in tried])
        points = [each for each in tried if each is not None]
        if not points:
            raise InputError(
                "method='laplace' found no density around the mode of the hyperparameters, which "
                "may lie on the edge of their prior. Use method='nuts', the default."
            )
        log_weights = np.array([each.log_density for each in points]) - log_proposal[kept]
        found = Integration(peak, coordinates, u[kept], points, log_weights, len(u))
        # Tails that are heavy enough to need more points than this are warned of instead.
        has_sds = found.sd_error < _TARGET_SD_ERROR or len(u) >= 3 * proposals[0].n_points
        # Where theta is narrow it hardly moves the effects, so only its own error matters.
        is_accurate = found.error < _TARGET_ERROR * (2 if count == fewest else 1) and has_sds
        if is_accurate or len(u) >= min(_MOST_POINTS, 4 * max(affordable, fewest)):
            return found
        # A covariance from few effective points is drawn towards the axes' own.
        trust = found.effective_size / (found.effective_size + size)
        covariance = trust * found.covariance + (1 - trust) * coordinates.correlation
        count = 2 * (max(count, len(u) // 2) // 2)
        root = np.linalg.cholesky(covariance).T * (widening if count >= 12 * size else 1)
        proposals.append(_Normal(found.mean, root, count))
