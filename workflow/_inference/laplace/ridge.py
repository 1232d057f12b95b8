"""The posterior's ridge along one hyperparameter, traced for `nuts/ridge.py` to straighten.

It only chooses the sampler's coordinates, so an error in it costs speed and leaves the posterior as
it is.
"""

from typing import NamedTuple

import numpy as np

from arealzoo import _process
from arealzoo._inference import functions
from arealzoo._inference.laplace.approximation import posed
from arealzoo._inference.laplace.climbing import climb
from arealzoo._inference.laplace.drawing import as_rows
from arealzoo._inference.laplace.hyperparameters import Hyperparameters, roles_in
from arealzoo._inference.laplace.newton import Mode
from arealzoo._inference.laplace.pilot import in_layout
from arealzoo._inference.laplace.problem import Plain, Problem
from arealzoo._inference.laplace.search import first_peak
from arealzoo._inference.laplace.tracing import Slice
from arealzoo._inference.layout import Layout
from arealzoo._inference.nuts.ridge import Ridge, StraightenedLayout
from arealzoo._inference.run import Settings
from arealzoo._inference.tape.failure import TapeFailure
from arealzoo.data_loaders._errors import InputError
from arealzoo.models._limits import LARGE_MODEL
from arealzoo.models._plan import Plan

_SPACING = 0.5  # of the knots, in a logit
_MOST_KNOTS = 20  # on each side of the mode
_FALL = 16.0  # in the log density. It is deep, so as to cross the valley before any second mode.
_BUDGET = 3e10  # nanoseconds


class _Knot(NamedTuple):
    theta: np.ndarray
    log_density: float  # with the other hyperparameters integrated out, by Laplace's method
    mode: Mode


def _knot(problem: Problem, theta: np.ndarray, axis: int, near: Plain) -> _Knot | None:
    """At the mode of the other hyperparameters. None where the model has no density."""
    free = np.delete(np.arange(problem.size), axis)
    surface, log_width = Slice(problem, theta, free), 0.0
    at = surface.plain(theta[free], near)
    if at.mode is not None and len(free) and (peak := climb(surface, at)) is not None:
        at, log_width = surface.plain(peak.theta, peak.at), peak.log_mass - peak.at.log_density
    if at.mode is None:
        return None
    return _Knot(np.insert(at.theta, axis, theta[axis]), at.log_density + log_width, at.mode)


def _knots(problem: Problem, axis: int) -> list[_Knot]:
    """Outward from a mode in both directions, and then in rising order."""
    start, step = first_peak(problem).at, _SPACING * np.eye(problem.size)[axis]
    knots: list[_Knot] = []
    for theta, onward in ((start.theta, step), (start.theta - step, -step)):
        near = start
        for _ in range(_MOST_KNOTS):
            if (knot := _knot(problem, theta, axis, near)) is None:
                break
            knots.append(knot)
            if knot.log_density < max(each.log_density for each in knots) - _FALL:
                break
            theta, near = knot.theta + onward, Plain(*knot)
    return sorted(knots, key=lambda knot: knot.theta[axis])


def _covariance(mode: Mode, count: int) -> np.ndarray:
    """That of the `count` coefficients, which come last in the latent vector."""
    size = len(mode.latent)
    return mode.gaussian.solve(np.eye(size, count, count - size))[-count:]


def _traced(layout: Layout, plan: Plan, settings: Settings) -> Ridge | None:
    along = layout.model[plan.ridge_along]
    if layout.model.rvs_to_transforms.get(along) is None:  # it is fixed, or has no logit
        return None
    with _process.building_graphs():
        roles = roles_in(layout.model, plan)
        if not roles.coefficients:
            return None
        hyperparameters = Hyperparameters(layout.model, roles, functions.traced)
    with posed(hyperparameters, settings, "Pilot") as problem:
        if _MOST_KNOTS * (problem.size + 1) ** 2 * problem.plain_cost > _BUDGET:
            return None
        knots = _knots(problem, hyperparameters.names.index(along.name))
    if len(knots) < 3:
        return None
    thetas, log_densities, modes = zip(*knots, strict=True)
    rows = as_rows(problem, np.array(thetas), np.array([mode.latent for mode in modes]).T)
    positions = dict(zip(layout.rvs, layout.split(np.arange(layout.size)), strict=True))
    return Ridge(
        position=int(positions[along]),
        coefficients=np.concatenate([positions[rv].ravel() for rv in roles.coefficients]),
        modes=in_layout(layout, hyperparameters, rows),
        covariances=np.array([_covariance(mode, hyperparameters.n_coefficients) for mode in modes]),
        log_densities=np.array(log_densities),
    )


def straightened(layout: Layout, plan: Plan, settings: Settings) -> Layout:
    """The layout in which to sample. It stays as it is if the plan names no ridge, if the Laplace
    route cannot trace it, or on a large map, where the posterior covers little of the curve."""
    if not plan.ridge_along or layout.size >= LARGE_MODEL:
        return layout
    try:
        ridge = _traced(layout, plan, settings)
        if ridge is None or not all(np.isfinite(each).all() for each in ridge):
            return layout
        with _process.building_graphs():
            return StraightenedLayout(layout, ridge)
    except (InputError, MemoryError, TapeFailure, np.linalg.LinAlgError):
        return layout
