"""Pointing to the Laplace route, where NUTS will be slow and that route is likely to serve."""

import numpy as np

from arealzoo._inference.laplace.hyperparameters import MOST_HYPERPARAMETERS, roles_in
from arealzoo._inference.layout import Layout
from arealzoo._inference.nuts.sampler import TYPICAL_STEPS, gradient_cost
from arealzoo._inference.run import Settings
from arealzoo.data_loaders._errors import InputError
from arealzoo.models._plan import Plan

_LONG = 6e10  # nanoseconds of one core
_MOST_ZEROS = 0.75


def _is_sparse(plan: Plan) -> bool:
    """Binary data, or mostly zeros."""
    response = plan.response
    if not response.family.is_count:
        return False
    low, size = response.low[response.scored], response.size[response.scored]
    is_extreme = (low == 0) | (response.family.has_trials & (low == size))
    return bool(np.mean(is_extreme) > _MOST_ZEROS)


def laplace_advice(layout: Layout, plan: Plan | None, settings: Settings) -> list[str]:
    """A note, or none."""
    if plan is None:
        return []
    gradients = TYPICAL_STEPS * settings.schedule.iterations * settings.chains
    if gradients * gradient_cost(layout, plan) < _LONG or _is_sparse(plan):
        return []
    try:
        hyperparameters = roles_in(layout.model, plan).hyperparameters
    except InputError:
        return []
    sizes = dict(zip(layout.rvs, layout.sizes, strict=True))
    if sum(sizes[rv] for rv in hyperparameters) > MOST_HYPERPARAMETERS:
        return []
    return [
        "NUTS may take a minute or more on a model of this size. method='laplace' approximates "
        "the same posterior, usually several times faster, and warns where it is poor."
    ]
