"""Coordinates u in which theta's posterior is nearly standard normal.

Along each axis the density is traced until it has fallen far, and is taken to a normal by matching
quantiles. That captures the long tail of a variance that may be zero, and the wall on its other
side.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.special import log_ndtr

_KNOTS = np.linspace(-5, 5, 81)  # in u
_STEEPEST_DROP = 14.0  # from one point to the next; beyond it, a spline would ring
_MOST_POINTS = 14  # on each side


def uncorrelated_axes(precision: np.ndarray) -> np.ndarray:
    """Rows R such that R'R is the covariance. Of all such, they lie closest to theta's own axes,
    along which the priors are skewed."""
    scale = np.sqrt(precision.diagonal())
    values, vectors = np.linalg.eigh(precision / np.outer(scale, scale))
    return (vectors / np.sqrt(values)) @ vectors.T / scale


def traced(
    log_density: Callable[[float], float], at_centre: float, step: float, fall: float
) -> dict[float, float]:
    """The log density at distances that grow by `step`, until it is `fall` below its highest."""
    found = {0.0: at_centre}
    last, wall = 0.0, np.inf
    for _ in range(_MOST_POINTS):
        value = log_density(last + step)
        if not value > found[last] - _STEEPEST_DROP:
            wall, step = abs(last + step), step / 2
            continue
        drop, last = found[last] - value, last + step
        found[last] = value
        if value < max(found.values()) - fall:
            break
        step = step / 2 if np.isfinite(wall) else step * (1.6 if abs(drop) < 1 else 1)
    return found


def _with_tails(points: dict[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """The log density on a fine grid. Each tail continues its end's slope, and any curvature that
    makes it lighter."""
    distances = np.array(sorted(points))
    if len(distances) < 3:  # a wall on at least one side
        grid = np.linspace(-8, 8, 801)
        return grid, -(grid**2) / 2
    spline = CubicSpline(distances, [points[each] for each in distances])
    middle = np.linspace(distances[0], distances[-1], 600)
    tails = []
    for end, sign in ((distances[0], -1), (distances[-1], 1)):
        slope = min(sign * float(spline(end, 1)), -3 / np.ptp(distances))
        beyond = np.linspace(0, -20 / slope, 400)[1:]
        curvature = min(float(spline(end, 2)), 0) * (slope < -1.5)
        values = spline(end) + slope * beyond + curvature * beyond**2 / 2
        tails.append(np.array([end + sign * beyond, values])[:, ::sign])
    grid, values = np.hstack([tails[0], [middle, spline(middle)], tails[1]])
    return grid, values


class Axis:
    """The distance along one axis, as an increasing function of u."""

    def __init__(self, points: dict[float, float]) -> None:
        grid, values = _with_tails(points)
        self.mode = float(grid[values.argmax()])
        masses = np.logaddexp(values[1:], values[:-1]) + np.log(np.diff(grid))
        masses -= np.logaddexp.reduce(masses)
        below, above = np.logaddexp.accumulate(masses), np.logaddexp.accumulate(masses[::-1])
        # Each half comes from its own tail, where the probabilities are accurate.
        lower = np.interp(log_ndtr(_KNOTS[_KNOTS < 0]), below, grid[1:])
        upper = np.interp(log_ndtr(-_KNOTS[_KNOTS >= 0]), above, grid[-2::-1])
        quantiles = np.maximum.accumulate(np.concatenate([lower, upper])) + 1e-6 * _KNOTS
        self._quantiles = PchipInterpolator(_KNOTS, quantiles)

    def slope(self, u: np.ndarray) -> np.ndarray:
        return self._quantiles(u.clip(_KNOTS[1], _KNOTS[-2]), 1)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        inside = u.clip(_KNOTS[1], _KNOTS[-2])
        return self._quantiles(inside) + (u - inside) * self.slope(u)


@dataclass(frozen=True)
class Coordinates:
    """theta = centre + sum_k axes[k](u_k) * directions[k]. Methods take u as (points, size)."""

    centre: np.ndarray
    directions: np.ndarray
    axes: Sequence[Axis]
    correlation: np.ndarray  # that expected of u
    is_straight: bool  # whether the axes were traced along straight lines

    def theta(self, u: np.ndarray) -> np.ndarray:
        distances = [axis(column) for axis, column in zip(self.axes, u.T, strict=True)]
        return self.centre + np.reshape(distances, u.T.shape).T @ self.directions

    def log_jacobian(self, u: np.ndarray) -> np.ndarray:
        slopes = [axis.slope(column) for axis, column in zip(self.axes, u.T, strict=True)]
        by_axis = np.log(np.reshape(slopes, u.T.shape)).sum(axis=0)
        return by_axis + np.linalg.slogdet(self.directions)[1]

    @property
    def mode(self) -> np.ndarray:
        return self.centre + np.array([axis.mode for axis in self.axes]) @ self.directions
