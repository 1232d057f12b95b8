"""The modes of theta's density, and its curvature there, by Newton's method on finite differences."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from arealzoo._inference.laplace.hyperparameters import Hyperparameters
from arealzoo._inference.laplace.problem import Plain, Problem
from arealzoo.data_loaders._errors import InputError

_MOST_STEPS = 80
_CLOSE_ENOUGH = 0.3  # the squared distance from the mode, in standard deviations
_LARGE_STEP = 1.5  # in a logarithm or a logit
_WIDEST_SD = 4.0  # likewise; a flat stretch tells nothing of the width
_NEGLIGIBLE_DROP = 25.0  # in the log-likelihood, beyond which a scan stops
_SCAN = np.array([1.0, 2.0, 3.5, 5.5, 8.0])
_RESTART_BUDGET = 1e9  # nanoseconds


class Peak(NamedTuple):
    at: Plain  # the last point of the climb, which is close to `theta`
    theta: np.ndarray
    precision: np.ndarray
    has_converged: bool

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(np.linalg.inv(self.precision).diagonal())

    @property
    def log_mass(self) -> float:
        """Up to a constant."""
        return self.at.log_density - float(np.linalg.slogdet(self.precision)[1]) / 2

    def squared_distances(self, thetas: np.ndarray) -> np.ndarray:
        return np.einsum("...i,ij,...j", thetas - self.theta, self.precision, thetas - self.theta)


def _with_variances(hyperparameters: Hyperparameters, variances: np.ndarray) -> np.ndarray:
    """PyMC's initial point, moved so that the model has about these variances."""
    theta, size = hyperparameters.initial, hyperparameters.size
    for _ in range(6 if len(variances) and size else 0):
        with np.errstate(all="ignore"):
            logs = np.log(hyperparameters.variances(theta + 1e-4 * np.eye(size + 1, size, -1)))
        if not np.isfinite(logs).all():
            break
        slopes = (logs[1:] - logs[0]) / 1e-4
        step = np.linalg.lstsq(slopes.T, np.log(variances) - logs[0], rcond=1e-3)[0]
        moved = theta + step.clip(-2, 2)
        before, after = hyperparameters.log_prior(np.array([hyperparameters.initial, moved]))
        if after < before - 10:  # the user's prior rules the guess out
            break
        theta = moved
    return theta


class _Slopes(NamedTuple):
    gradient: np.ndarray
    curvature: np.ndarray  # minus the second derivative along each axis
    steps: np.ndarray
    above: np.ndarray  # the rise in the log density at one step up each axis


def _slopes(problem: Problem, at: Plain, steps: np.ndarray) -> _Slopes:
    """Steps that reach far down the density, or out of its range, are shortened."""
    steps, rises = steps.copy(), np.zeros((2, problem.size))
    axes = np.arange(problem.size)
    for _ in range(15):
        offsets = np.diag(steps)[axes]
        densities = problem.plain_densities(at.theta + np.vstack([offsets, -offsets]), at)
        rises[:, axes] = densities.reshape(2, -1) - at.log_density
        limit = np.where(problem.hyperparameters.has_transform, np.inf, 100 + abs(at.log_density))
        axes = np.flatnonzero(~(np.abs(rises.sum(axis=0)) < limit))
        if not len(axes):
            break
        steps[axes] /= 5
    above, below = np.nan_to_num(rises, neginf=-1e3)
    return _Slopes((above - below) / (2 * steps), -(above + below) / steps**2, steps, above)


def _cross_curvatures(problem: Problem, at: Plain, slopes: _Slopes) -> np.ndarray:
    """Minus the mixed second derivatives, with zeros on the diagonal."""
    pairs, offsets = list(combinations(range(problem.size), 2)), np.diag(slopes.steps)
    densities = problem.plain_densities((at.theta + offsets[i] + offsets[j] for i, j in pairs), at)
    cross = np.zeros(offsets.shape)
    for (i, j), density in zip(pairs, densities, strict=True):
        if np.isfinite(density):
            excess = density - at.log_density - slopes.above[i] - slopes.above[j]
            cross[i, j] = cross[j, i] = -excess / (slopes.steps[i] * slopes.steps[j])
    return cross


def _positive_definite(matrix: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """With absolute eigenvalues, so that a step leaves a saddle. `scale` is the diagonal's root."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), 1e-3) @ vectors.T) * np.outer(scale, scale)


def _line_search(problem: Problem, at: Plain, step: np.ndarray, lengths: Sequence[float]) -> Plain:
    """The best of two lengths at a time, shortening them until one is better than `at`."""
    for _ in range(8):
        tried = problem.map(lambda length: problem.plain(at.theta + length * step, at), lengths)
        best = max(tried, key=lambda each: each.log_density)
        if best.log_density > at.log_density:
            return best
        lengths = [min(lengths) / 3, min(lengths) / 9]
    return at


def climb(problem: Problem, at: Plain, known: Sequence[Peak] = ()) -> Peak | None:
    """To the nearest mode. None if the way leads to one that is `known`."""
    size, has_transform = problem.size, problem.hyperparameters.has_transform
    steps, correlations = np.full(size, 0.1), np.eye(size)
    for number in range(_MOST_STEPS):
        if any(peak.squared_distances(at.theta) < 2 + size for peak in known):
            return None
        slopes = _slopes(problem, at, steps)
        widest = np.where(has_transform, _WIDEST_SD, 100 * slopes.steps)
        scale = np.maximum(np.sqrt(np.abs(slopes.curvature)), 1 / widest)
        # The mixed derivatives are most of the cost in many dimensions, and change slowly.
        precision = _positive_definite(correlations, scale)
        is_close = slopes.gradient @ np.linalg.solve(precision, slopes.gradient) < _CLOSE_ENOUGH
        if is_close or size <= 4 or number % 4 == 2:
            cross = _cross_curvatures(problem, at, slopes) / np.outer(scale, scale)
            correlations = np.eye(size) + cross.clip(-1, 1)
            precision = _positive_definite(correlations, scale)
        step = np.linalg.solve(precision, slopes.gradient)
        reach = np.abs(step / np.where(has_transform, _LARGE_STEP, np.inf)).max(initial=0)
        if step @ slopes.gradient < _CLOSE_ENOUGH and reach < 0.3:
            return Peak(at, at.theta + step, precision, True)
        lengths = (1 / reach, 0.5 / reach) if reach > 1 else (1.0, 1.5 if reach > 0.1 else 0.6)
        if (moved := _line_search(problem, at, step, lengths)) is at:
            return Peak(at, at.theta, precision, step @ slopes.gradient < 10 * _CLOSE_ENOUGH)
        at = moved
        steps = np.where(has_transform, np.clip(1 / scale, 1e-4, 0.1), 0.2 / scale)
    return Peak(at, at.theta, precision, False)


def first_peak(problem: Problem) -> Peak:
    """From variances that suit the data. The papers' priors have their modes near zero, where the
    likelihood is flat and a climb could stay."""
    hyperparameters = problem.hyperparameters
    at = problem.plain(_with_variances(hyperparameters, hyperparameters.guessed_variances))
    if at.mode is None and (at := problem.plain(hyperparameters.initial)).mode is None:
        raise InputError(
            "method='laplace' found no mode of the effects. With a flat prior, the data may not "
            "determine a coefficient: give it a proper prior. Or use method='nuts', the default."
        )
    peak = climb(problem, at)
    assert peak is not None
    return peak


def _rises_again(problem: Problem, peak: Peak, direction: np.ndarray) -> list[np.ndarray]:
    """Local maxima along a ray. The likelihood is interpolated, and the prior, which costs nothing
    and may have narrow peaks, is taken exactly."""
    log_prior, origin = problem.hyperparameters.log_prior, peak.at.theta
    fine = np.linspace(0, _SCAN[-1], 161)
    priors = log_prior(origin + fine[:, None] * direction)
    behind = log_prior(origin[None] - fine[1] * direction)[0]
    of_prior = (2 * priors[0] - priors[1] - behind) / fine[1] ** 2
    if not (direction @ peak.precision @ direction - of_prior) / 2 < _NEGLIGIBLE_DROP:
        return []
    distances, likelihoods, near = [0.0], [peak.at.log_density - priors[0]], peak.at
    for distance in _SCAN:
        near = problem.plain(origin + distance * direction, near)
        if near.mode is None:
            break
        distances.append(distance)
        likelihoods.append(near.mode.log_marginal)
        if (
            likelihoods[-1] + priors[fine >= distance].max()
            < peak.at.log_density - _NEGLIGIBLE_DROP
        ):
            break
    profile = (priors + np.interp(fine, distances, likelihoods))[fine <= distances[-1]]
    is_maximum = profile >= np.maximum(np.r_[np.inf, profile[:-1]], np.r_[profile[1:], -np.inf])
    is_apart = profile > np.minimum.accumulate(profile) + 0.2
    found = np.flatnonzero(is_maximum & is_apart & (profile > profile[0] - 12))
    return [origin + fine[index] * direction for index in found]


def all_peaks(problem: Problem) -> list[Peak]:
    """The modes that matter, the heaviest first.

    Others are sought along each axis. As far as the budget allows, they are also sought from starts
    where one variance is small, since two terms that can explain the same thing make two modes.
    """
    hyperparameters, peaks = problem.hyperparameters, [first_peak(problem)]
    axes = np.diag(np.where(hyperparameters.has_transform, 1.0, 2 * peaks[0].sd))
    by_ray = problem.map(lambda ray: _rises_again(problem, peaks[0], ray), [*axes, *-axes])
    starts = [theta for found in by_ray for theta in found]
    guessed = hyperparameters.guessed_variances
    affordable = int(_RESTART_BUDGET / (problem.plain_cost * 8 * (problem.size + 1)))
    if len(guessed) > 1 and problem.size:
        for small in np.eye(len(guessed))[:affordable]:
            starts.append(_with_variances(hyperparameters, guessed * 0.003**small))
    for theta in starts:
        at = problem.plain(theta, peaks[0].at)
        if at.mode is not None and (peak := climb(problem, at, peaks)) and peak.has_converged:
            if all(each.squared_distances(peak.theta) > 2 + problem.size for each in peaks):
                peaks.append(peak)
    peaks.sort(key=lambda peak: -peak.log_mass)
    return [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - 7]
