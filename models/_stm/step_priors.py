"""The priors that the step of "general" can honour, as the numbers that its kernel takes."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from arealzoo.models._priors import Prior, is_checked
from arealzoo.models._stm.field import Field
from arealzoo.models._stm.kernels.marginal import MarginalPosterior, ScalarPriors
from arealzoo.models._stm.panel import Panel
from arealzoo.models._stm.parameters import Parameter, Variance

_FLAT = partial(pm.Normal, mu=0.0, sigma=np.inf)


def _numbers(prior: Prior, like: partial[TensorVariable], size: int) -> np.ndarray | None:
    """The two parameters, (2, size), of a prior that differs from `like` in nothing else."""
    if not (isinstance(prior, partial) and prior.func is like.func and is_checked(prior)):
        return None
    if prior.args or prior.keywords.keys() != like.keywords.keys():
        return None
    numbers = np.array([np.broadcast_to(prior.keywords[key], size) for key in like.keywords], float)
    lower, upper = like.keywords.get("lower", -np.inf), like.keywords.get("upper", np.inf)
    return numbers if lower <= numbers.min() and numbers.max() <= upper else None


def marginal_posterior(
    given: Mapping[str, Prior], panel: Panel, field: Field, parameters: Mapping[str, Parameter]
) -> MarginalPosterior | None:
    """Under the user's priors, or None unless each is like its default or, for mu and beta,
    normal. `parameters` are those in a position, in its order."""
    sizes = {None: 1, "area": panel.n_areas, "time": panel.periods}
    scalars, trends, is_variance = [], [], []
    for name, (kind, dim, _) in parameters.items():
        scalars.append(_numbers(given.get(name, kind.prior()), kind.prior(), sizes[dim]))
        is_variance += [isinstance(kind, Variance)] * sizes[dim]
    for name in ("mu", "beta"):
        trends.append(_numbers(given.get(name, _FLAT), _FLAT, panel.n_groups))
    found = [numbers for numbers in (*scalars, *trends) if numbers is not None]
    if len(found) < len(scalars) + len(trends):
        return None
    return MarginalPosterior(
        panel.y,
        field.kernel.degree,
        field.kernel.weights,
        ScalarPriors(np.array(is_variance), *np.hstack(found[: len(scalars)])),
        np.hstack(found[len(scalars) :]),
        period_effect="tau2_time" in parameters,
    )
