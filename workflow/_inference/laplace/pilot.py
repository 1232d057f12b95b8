"""Rough posterior draws from the mode and its curvature, in place of NUTS's pilot run.

They only choose the sampler's coordinates and starting points, so an error in them costs speed and
leaves the posterior as it is.
"""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from arealzoo import _process
from arealzoo._inference import functions
from arealzoo._inference.laplace.approximation import posed
from arealzoo._inference.laplace.axes import uncorrelated_axes
from arealzoo._inference.laplace.drawing import as_rows
from arealzoo._inference.laplace.hyperparameters import Hyperparameters, roles_in
from arealzoo._inference.laplace.integration import balanced_normals
from arealzoo._inference.laplace.problem import Problem
from arealzoo._inference.laplace.search import first_peak
from arealzoo._inference.layout import Layout, UntransformedLayout
from arealzoo._inference.run import Settings
from arealzoo._inference.tape.failure import TapeFailure
from arealzoo.data_loaders._errors import InputError
from arealzoo.models._plan import Plan

_WIDEST_SD = 0.7  # of a hyperparameter's logarithm or logit; beyond it a normal is too rough


def _value_of(model: pm.Model, rv: TensorVariable) -> TensorVariable:
    transform = model.rvs_to_transforms[rv]
    return rv if transform is None else transform.forward(rv, *rv.owner.inputs)


def in_layout(layout: Layout, hyperparameters: Hyperparameters, rows: np.ndarray) -> np.ndarray:
    """From the effects themselves to the coordinates in which NUTS samples them."""
    model, effects = layout.model, hyperparameters.roles.effects
    with _process.building_graphs():
        own = UntransformedLayout(model, hyperparameters.rvs, hyperparameters.point, effects)
        graphs = own.of_values([_value_of(model, rv) for rv in layout.rvs])
        function = functions.traced(own, graphs)
    values = function(rows, range(len(graphs)))
    return np.hstack([each.reshape(len(rows), -1) for each in values])


def _draws(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray | None:
    peak = first_peak(problem)
    is_wide = (peak.sd > _WIDEST_SD) & problem.has_transform
    if not peak.has_converged or is_wide.any():
        return None
    normals = balanced_normals(problem.size, 4 * problem.size + 4, rng)
    thetas = peak.theta + normals @ uncorrelated_axes(peak.precision)
    each = -(-count // len(thetas))

    def at(item: tuple[np.ndarray, np.random.Generator]) -> np.ndarray | None:
        theta, rng = item
        if (mode := problem.plain(theta, peak.at).mode) is None:
            return None
        latent = mode.latent[:, None] + mode.gaussian.draws(rng, each)
        return as_rows(problem, np.tile(theta, (each, 1)), latent)

    blocks = problem.map(at, zip(thetas, rng.spawn(len(thetas)), strict=True))
    found = [block for block in blocks if block is not None]
    return np.vstack(found) if len(found) == len(blocks) else None


def pilot_draws(
    layout: Layout,
    plan: Plan,
    settings: Settings,
    count: int,
    budget: float,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """At least `count` draws, `(draws, size)`. None if the model is not one for the Laplace route,
    if its posterior is far from normal, or if they would take over `budget` nanoseconds."""
    try:
        with _process.building_graphs():
            roles = roles_in(layout.model, plan)
            hyperparameters = Hyperparameters(layout.model, roles, functions.traced)
        with posed(hyperparameters, settings, "Pilot") as problem:
            evaluations = 10 + 8 * problem.size + 3 * problem.size**2
            if evaluations * problem.plain_cost > budget:
                return None
            rows = _draws(problem, count, rng)
        draws = None if rows is None else in_layout(layout, hyperparameters, rows)
    except (InputError, MemoryError, TapeFailure):
        return None
    return draws if draws is not None and np.isfinite(draws).all() else None
