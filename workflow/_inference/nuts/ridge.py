"""Coordinates that straighten a curved ridge along one hyperparameter.

A spatial lag multiplies whatever all areas share by 1 / (1 - rho), a covariate's drift over time
included. As rho nears 1, a slope in time must cancel that drift ever more exactly. So the
coefficients lie along a curve that narrows like a funnel, which no linear preconditioner undoes.

With h the hyperparameter on its unconstrained scale, the rest is sampled as z, where

    coefficients = mode(h) + root(h) z,      every other variable = mode(h) + z,

and root root' approximates the coefficients' covariance given h.

The ridge can have two peaks, since near rho = 1 the drift can stand in for an effect of each
period. So h is in turn a function of the sampled v, which shortens the valley between the peaks and
thereby raises its floor.

The map is triangular and its Jacobian exact, so a poor approximation costs speed and leaves the
posterior as it is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.spatial import ConvexHull

from arealzoo._inference.layout import Layout

_FILLED = 0.5  # the share of a valley's depth. More makes the map too steep for NUTS's steps.
# These three are differences of the log density.
_MOST_FILLED = 2.5
_SHALLOW = 1.0  # a valley that NUTS crosses unaided
_NEGLIGIBLE = 10.0  # below the highest peak


class Ridge(NamedTuple):
    """The posterior at several values of one hyperparameter. Positions are in a layout's vector."""

    position: int  # the hyperparameter's
    coefficients: np.ndarray  # (coefficients,): their positions
    modes: np.ndarray  # (knots, size): whole vectors, by rising value of the hyperparameter
    covariances: np.ndarray  # (knots, coefficients, coefficients)
    log_densities: np.ndarray  # (knots,): the hyperparameter's marginal, up to a constant

    @property
    def knots(self) -> np.ndarray:
        return self.modes[:, self.position]


class Spline:
    """The natural cubic spline through each column of `values`, which are (knots, columns).

    It is written as a line plus multiples of |x - knot|^3, since the tape cannot look up a piece.
    """

    def __init__(self, knots: np.ndarray, values: np.ndarray) -> None:
        line = np.c_[np.ones(len(knots)), knots]
        cubes = np.abs(np.subtract.outer(knots, knots)) ** 3
        system = np.block([[cubes, line], [line.T, np.zeros((2, 2))]])
        weights = np.linalg.solve(system, np.vstack([values, np.zeros((2, values.shape[1]))]))
        self.knots, self.of_cubes, (self.intercept, self.slope) = knots, weights[:-2], weights[-2:]

    def __call__(self, x: TensorVariable) -> TensorVariable:
        gaps = x - self.knots
        return (gaps * gaps * pt.abs(gaps)) @ self.of_cubes + self.intercept + x * self.slope

    def derivative(self, x: TensorVariable) -> TensorVariable:
        gaps = x - self.knots
        return (gaps * pt.abs(gaps)) @ (3 * self.of_cubes) + self.slope


def _depths(h: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """How far a curve lies below its least concave majorant."""
    # Two points below close the hull, so that its other corners are those of the majorant.
    points = np.r_[np.c_[h, heights], np.c_[h[[0, -1]], np.full(2, heights.min() - 1)]]
    corners = np.sort([corner for corner in ConvexHull(points).vertices if corner < len(h)])
    return np.interp(h, h[corners], heights[corners]) - heights


def bridge(knots: np.ndarray, log_densities: np.ndarray) -> Spline | None:
    """h as a rising function of v, whose Jacobian fills a part of each valley in the log density.
    None if there is no valley that matters."""
    matter = knots[log_densities > log_densities.max() - _NEGLIGIBLE]
    if len(matter) < 3:
        return None
    h = np.linspace(matter[0], matter[-1], 3 * len(matter))
    depths = _depths(h, CubicSpline(knots, log_densities)(h))
    if depths.max() < _SHALLOW:
        return None
    filled = min(_FILLED, _MOST_FILLED / depths.max()) * depths
    v = h[0] + cumulative_trapezoid(np.exp(-filled), h, initial=0)
    # A map that turned back would count some of the posterior twice.
    if len(CubicSpline(v, h, bc_type="natural").derivative().roots(extrapolate=False)):
        return None
    return Spline(v, h[:, None])


def along_ridge(ridge: Ridge, sampled: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """The model's flat vector from the sampler's, and the log of the Jacobian."""
    knots, count = len(ridge.modes), len(ridge.coefficients)
    h, log_slope = sampled[ridge.position], 0.0
    if (to_h := bridge(ridge.knots, ridge.log_densities)) is not None:
        h, log_slope = to_h(h)[0], pt.log(to_h.derivative(h)[0])

    roots = np.linalg.cholesky(ridge.covariances)
    # The diagonal is interpolated on the log scale, so that it stays positive.
    log_sd = Spline(ridge.knots, np.log(np.diagonal(roots, axis1=1, axis2=2)))(h)
    below = Spline(ridge.knots, np.tril(roots, -1).reshape(knots, -1))(h).reshape((count, count))
    z = sampled[ridge.coefficients]
    deviations = pt.set_subtensor(z, pt.exp(log_sd) * z + below @ z)
    point = Spline(ridge.knots, ridge.modes)(h) + deviations
    return pt.set_subtensor(point[ridge.position], h), log_slope + log_sd.sum()


class StraightenedLayout(Layout):
    """The variables of `layout`, in the same order and shapes, but holding v and z."""

    def __init__(self, layout: Layout, ridge: Ridge) -> None:
        self.model, self.terms, self.rvs = layout.model, layout.terms, layout.rvs
        self.shapes, self.sizes, self.size = layout.shapes, layout.sizes, layout.size
        self.variables = [variable.type(name=variable.name) for variable in layout.variables]
        start = np.zeros(self.size)
        start[ridge.position] = layout.join(layout.point)[ridge.position]
        self.point = {each.name: values for each, values in self.by_variable(start).items()}

        sampled = pt.concatenate([variable.ravel() for variable in self.variables])
        point, self._log_jacobian = along_ridge(ridge, sampled)
        self._in_model = {
            variable: variable.type.filter_variable(point[end - size : end].reshape(shape))
            for variable, shape, size, end in zip(
                layout.variables, self.shapes, self.sizes, np.cumsum(self.sizes), strict=True
            )
        }

    def logp(self) -> TensorVariable:
        return graph_replace(super().logp(), self._in_model) + self._log_jacobian

    def of_values(self, graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
        return graph_replace(super().of_values(graphs), self._in_model, strict=False)
