"""Climbing to a mode of theta's density, by Newton's method on finite differences."""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from arealzoo._inference.laplace.problem import Plain

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_STEPS = 80
_CLOSE_ENOUGH = 0.6  # the squared distance from the mode, in standard deviations
_NEAR = 30.0  # likewise
_LARGE_STEP = 1.5  # in a logarithm or a logit
_WIDEST_SD = 4.0  # on that scale; a flat stretch tells nothing of the width


class Surface(Protocol):
    """A `Problem`, or a slice of one."""

    size: int
    has_transform: np.ndarray

    def plain(self, theta: np.ndarray, near: Plain | None = None) -> Plain: ...

    def map(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item]
    ) -> list[_Result]: ...


def _densities(surface: Surface, thetas: Iterable[np.ndarray], near: Plain) -> np.ndarray:
    return np.array(surface.map(lambda theta: surface.plain(theta, near).log_density, thetas))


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


class _Slopes(NamedTuple):
    gradient: np.ndarray
    curvature: np.ndarray  # minus the second derivative along each axis
    steps: np.ndarray
    above: np.ndarray  # the rise in the log density at one step up each axis


def _slopes(surface: Surface, at: Plain, steps: np.ndarray) -> _Slopes:
    """Steps that reach far down the density, or out of its range, are shortened."""
    steps, rises = steps.copy(), np.zeros((2, surface.size))
    axes = np.arange(surface.size)
    for _ in range(15):
        offsets = np.diag(steps)[axes]
        densities = _densities(surface, at.theta + np.vstack([offsets, -offsets]), at)
        rises[:, axes] = densities.reshape(2, -1) - at.log_density
        limit = np.where(surface.has_transform, np.inf, 100 + abs(at.log_density))
        axes = np.flatnonzero(~(np.abs(rises.sum(axis=0)) < limit))
        if not len(axes):
            break
        steps[axes] /= 5
    above, below = np.nan_to_num(rises, neginf=-1e3)
    return _Slopes((above - below) / (2 * steps), -(above + below) / steps**2, steps, above)


def _cross_curvatures(surface: Surface, at: Plain, slopes: _Slopes) -> np.ndarray:
    """Minus the mixed second derivatives, with zeros on the diagonal."""
    pairs, offsets = list(combinations(range(surface.size), 2)), np.diag(slopes.steps)
    densities = _densities(surface, (at.theta + offsets[i] + offsets[j] for i, j in pairs), at)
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


def _line_search(surface: Surface, at: Plain, step: np.ndarray, lengths: Sequence[float]) -> Plain:
    """The best of two lengths at a time, shortening them until one is better than `at`."""
    for _ in range(8):
        tried = surface.map(lambda length: surface.plain(at.theta + length * step, at), lengths)
        best = max(tried, key=lambda each: each.log_density)
        if best.log_density > at.log_density:
            return best
        lengths = [min(lengths) / 3, min(lengths) / 9]
    return at


def climb(surface: Surface, at: Plain, known: Sequence[Peak] = ()) -> Peak | None:
    """To the nearest mode. None if the way leads to one that is `known`."""
    size, has_transform = surface.size, surface.has_transform
    steps, correlations, last_near = np.full(size, 0.1), np.eye(size), -3
    for number in range(_MOST_STEPS):
        if any(peak.squared_distances(at.theta) < 2 + size for peak in known):
            return None
        slopes = _slopes(surface, at, steps)
        widest = np.where(has_transform, _WIDEST_SD, 100 * slopes.steps)
        scale = np.maximum(np.sqrt(np.abs(slopes.curvature)), 1 / widest)
        precision = _positive_definite(correlations, scale)
        # The mixed derivatives are much of the cost, and change slowly. They matter near the mode.
        is_near = slopes.gradient @ np.linalg.solve(precision, slopes.gradient) < _NEAR
        if size <= 2 or (number > last_near + 2 if is_near else number % 4 == 3):
            last_near = number if is_near else last_near
            cross = _cross_curvatures(surface, at, slopes) / np.outer(scale, scale)
            correlations = np.eye(size) + cross.clip(-1, 1)
            precision = _positive_definite(correlations, scale)
        step = np.linalg.solve(precision, slopes.gradient)
        reach = np.abs(step / np.where(has_transform, _LARGE_STEP, np.inf)).max(initial=0)
        if step @ slopes.gradient < _CLOSE_ENOUGH and reach < 0.3:
            return Peak(at, at.theta + step, precision, True)
        lengths = (1 / reach, 0.5 / reach) if reach > 1 else (1.0, 1.5 if reach > 0.1 else 0.6)
        if (moved := _line_search(surface, at, step, lengths)) is at:
            return Peak(at, at.theta, precision, step @ slopes.gradient < 5 * _CLOSE_ENOUGH)
        at = moved
        steps = np.where(has_transform, np.clip(1 / scale, 1e-4, 0.1), 0.2 / scale)
    return Peak(at, at.theta, precision, False)
