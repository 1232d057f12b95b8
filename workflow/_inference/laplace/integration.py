"""Weighted points that stand for theta's posterior around one mode.

A grid needs too many points in ten dimensions. These are quasi-random normal points in the
coordinates of `axes`, adjusted to have exactly the right mean and covariance, so that a few suffice
where those coordinates fit. Importance weights correct what they miss. While the weights are uneven,
more points are drawn from a normal fitted to the weighted ones, and all rounds are weighted together
(Cornuet, Marin, Mira and Robert, 2012, Scandinavian Journal of Statistics).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax
from scipy.stats import qmc

from arealzoo._inference.laplace.axes import Axis, Coordinates, traced, uncorrelated_axes
from arealzoo._inference.laplace.problem import Corrected, Problem
from arealzoo._inference.laplace.search import Peak

_TARGET_ERROR = 0.04  # of a posterior mean of theta, in standard deviations
_TARGET_SD_ERROR = 0.025
_CHEAP = 1e8  # nanoseconds that are always worth spending
_BUDGET = 1.5e9  # nanoseconds for each hyperparameter, in the first round
_MOST_POINTS = 2000
_NARROW_SD = 0.25  # within it, a logarithm's posterior is close to normal

Evaluate = Callable[[np.ndarray, Corrected], Corrected | None]


@dataclass(frozen=True, eq=False)
class Integration:
    """`points` are at `u`, (points, size). Their weights average to p(y), or to this mode's part."""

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
    count: int

    def points(self, rng: np.random.Generator) -> np.ndarray:
        return self.mean + balanced_normals(len(self.mean), self.count, rng) @ self.root

    def log_density(self, u: np.ndarray) -> np.ndarray:
        z = np.linalg.solve(self.root.T, (u - self.mean).T)
        return -((z**2 + np.log(2 * np.pi)).sum(axis=0)) / 2 - np.linalg.slogdet(self.root)[1]


def _coordinates(
    problem: Problem, peak: Peak, centre: Corrected, evaluate: Evaluate
) -> Coordinates:
    directions = uncorrelated_axes(peak.precision)

    def along(ray: tuple[np.ndarray, float]) -> dict[float, float]:
        direction, sign = ray
        near = centre

        def log_density(distance: float) -> float:
            nonlocal near
            found = evaluate(centre.theta + distance * direction, near)
            if found is None:
                return -np.inf
            near = found
            return found.log_density

        step, fall = (2.8, 2.0) if np.abs(direction).max() < _NARROW_SD else (1.3, 6.0)
        return traced(log_density, centre.log_density, sign * step, fall)

    sides = problem.map(along, [(each, sign) for each in directions for sign in (-1.0, 1.0)])
    axes = [Axis(below | above) for below, above in zip(sides[::2], sides[1::2], strict=True)]
    return Coordinates(centre.theta, directions, axes)


def _log_share(peak: Peak, peaks: Sequence[Peak], theta: np.ndarray) -> float:
    """Where there are several modes, each integrates the share of the density that is nearest it."""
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
    coordinates = _coordinates(problem, peak, centre, evaluate)
    if not size:
        weights = np.array([centre.log_density])
        return Integration(peak, coordinates, np.zeros((1, 0)), [centre], weights, 1)
    if max(abs(axis.mode) for axis in coordinates.axes) > 2:  # the correction moved the mode
        centre = evaluate(coordinates.mode, centre) or centre
        if peak.sd.max() > _NARROW_SD:
            coordinates = _coordinates(problem, peak, centre, evaluate)

    fewest, affordable = 4 * size + 4, _BUDGET * size / problem.corrected_cost
    wanted = min(max(64 * size * peak.sd.max() ** 2, _CHEAP / problem.corrected_cost), 64 * size)
    count = 2 * int(max(fewest, min(wanted, affordable)) / 2)
    widening = np.sqrt(1 + 0.7 / np.sqrt(size))  # so that tails which the axes missed are found
    root = np.eye(size) * (widening if count >= 24 * size else 1)
    proposals = [_Normal(np.zeros(size), root, count)]
    u, tried = np.zeros((0, size)), []
    while True:
        new = proposals[-1].points(rng)
        tried += problem.map(lambda theta: evaluate(theta, centre), coordinates.theta(new))
        u = np.vstack([u, new])
        by_round = [each.log_density(u) + np.log(each.count / len(u)) for each in proposals]
        log_proposal = logsumexp(by_round, axis=0) - coordinates.log_jacobian(u)
        kept = np.array([each is not None for each in tried])
        points = [each for each in tried if each is not None]
        log_weights = np.array([each.log_density for each in points]) - log_proposal[kept]
        found = Integration(peak, coordinates, u[kept], points, log_weights, len(u))
        # Tails that are heavy enough to need more points than this are warned of instead.
        has_sds = found.sd_error < _TARGET_SD_ERROR or len(u) >= 3 * proposals[0].count
        # Where theta is narrow it hardly moves the effects, so only its own error matters.
        is_accurate = found.error < _TARGET_ERROR * (2 if count == fewest else 1) and has_sds
        if is_accurate or len(u) >= min(_MOST_POINTS, 4 * max(affordable, fewest)):
            return found
        # A covariance from few effective points is drawn towards the axes' own.
        trust = found.effective_size / (found.effective_size + size)
        covariance = trust * found.covariance + (1 - trust) * np.eye(size)
        count = 2 * (max(count, len(u) // 2) // 2)
        root = np.linalg.cholesky(covariance).T * (widening if count >= 12 * size else 1)
        proposals.append(_Normal(found.mean, root, count))
