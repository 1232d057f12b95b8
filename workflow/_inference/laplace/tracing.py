"""Two ways to trace theta's density outward from a mode, and so to find its `Coordinates`.

Straight, uncorrelated axes suffice where theta is well determined or its elements are independent.
But two variances that can explain the same thing make a ridge in the shape of an L, with an arm
where each is near zero, and straight axes leave that ridge. Each hyperparameter's own marginal
density is then traced, by Laplace's method over the others (Tierney and Kadane, 1986, Journal of
the American Statistical Association). Making those marginals normal also straightens the ridge.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from arealzoo._inference.laplace.axes import Axis, Coordinates, traced, uncorrelated_axes
from arealzoo._inference.laplace.climbing import Peak, climb
from arealzoo._inference.laplace.problem import Corrected, Plain, Problem

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
NARROW_SD = 0.25  # within it, a logarithm's posterior is close to normal
_WIDE_SD = 0.45
# Above which correlation a hyperparameter is set free along another's ridge, if that takes at most
# so many nanoseconds. A mode that lies in one arm of an L shows little correlation.
_PARTNERS = ((0.0, 1e9), (0.1, 3e9), (0.2, 3e10))

Evaluate = Callable[[np.ndarray, Corrected], Corrected | None]


def _both_ways(problem: Problem, trace: Callable[[int, float], dict[float, float]]) -> list[Axis]:
    rays = [(axis, sign) for axis in range(problem.size) for sign in (-1.0, 1.0)]
    sides = problem.map(lambda ray: trace(*ray), rays)
    return [Axis(below | above) for below, above in zip(sides[::2], sides[1::2], strict=True)]


def along_straight_axes(
    problem: Problem, peak: Peak, centre: Corrected, evaluate: Evaluate
) -> Coordinates:
    directions = uncorrelated_axes(peak.precision)

    def trace(axis: int, sign: float) -> dict[float, float]:
        near = centre

        def log_density(distance: float) -> float:
            nonlocal near
            found = evaluate(centre.theta + distance * directions[axis], near)
            if found is None:
                return -np.inf
            near = found
            return found.log_density

        step, fall = (2.8, 2.0) if np.abs(directions[axis]).max() < NARROW_SD else (1.3, 6.0)
        return traced(log_density, centre.log_density, sign * step, fall)

    axes = _both_ways(problem, trace)
    return Coordinates(centre.theta, directions, axes, np.eye(problem.size), is_straight=True)


class Slice:
    """The density as a function of the `free` elements of theta, with the rest as in `theta`."""

    def __init__(self, problem: Problem, theta: np.ndarray, free: np.ndarray) -> None:
        self.problem, self.theta, self.free = problem, theta, free
        self.size, self.has_transform = len(free), problem.has_transform[free]

    def plain(self, theta: np.ndarray, near: Plain | None = None) -> Plain:
        whole = self.theta.copy()
        whole[self.free] = theta
        return self.problem.plain(whole, near)._replace(theta=theta)

    def map(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        return list(map(function, items))  # the slices themselves run side by side


def _partners(problem: Problem, sd: np.ndarray, correlation: np.ndarray) -> np.ndarray | None:
    is_wide = (sd > _WIDE_SD) & problem.has_transform
    for least, budget in _PARTNERS:
        are_partners = (np.abs(correlation) > least) & ~np.eye(problem.size, dtype=bool)
        evaluations = 25 * ((are_partners.sum(axis=1) + 1) ** 2).sum()
        if evaluations * problem.plain_cost < budget:
            return are_partners if are_partners[is_wide].any() else None
    return None


def along_ridges(
    problem: Problem, peak: Peak, log_share: Callable[[np.ndarray], float]
) -> Coordinates | None:
    """None if no uncertain hyperparameter is correlated with another, or if it costs too much.
    `log_share` is that of the density at theta which belongs to this mode."""
    sd, centre = peak.sd, peak.at.theta
    correlation = np.linalg.inv(peak.precision) / np.outer(sd, sd)
    if (are_partners := _partners(problem, sd, correlation)) is None:
        return None

    def trace(axis: int, sign: float) -> dict[float, float]:
        free = np.flatnonzero(are_partners[axis])
        near, reached = peak.at, {0.0: centre}

        def log_density(distance: float) -> float:
            nonlocal near
            theta = reached[min(reached, key=lambda each: abs(each - distance))].copy()
            theta[axis] = centre[axis] + distance * sd[axis]
            surface = Slice(problem, theta, free)
            at = surface.plain(theta[free], near)
            if at.mode is None or (top := climb(surface, at)) is None:
                return -np.inf
            near, theta[free], reached[distance] = top.at, top.theta, theta
            return top.log_mass + log_share(theta)

        return traced(log_density, log_density(0.0), sign * 1.2, 6.0)

    return Coordinates(
        centre, np.diag(sd), _both_ways(problem, trace), correlation, is_straight=False
    )
