"""The PyMC variables of `stm`. The field is not one of them: `y` has it integrated out."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from arealzoo.models._distribution import joint
from arealzoo.models._ops import ScalarFunction
from arealzoo.models._priors import Priors, flat
from arealzoo.models._response import Response
from arealzoo.models._stm.field import Field
from arealzoo.models._stm.panel import Panel, trend
from arealzoo.models._stm.parameters import VARIANCE_PRIOR, Deviation


def add_parameters(priors: Priors, panel: Panel, field: Field | None) -> list[str]:
    """Add them to the current model, which has their coordinates, and return the names of those on
    which the response depends directly."""
    intercept, slope = panel.least_squares(panel.y[None])
    priors("mu", partial(flat, start=intercept[0]), dims="group")
    priors("beta", partial(flat, start=slope[0]), dims="group")
    priors("delta2", VARIANCE_PRIOR)
    names = ["mu", "beta", "delta2"]
    if field is None:
        return names
    sampled = {}
    for name, (kind, dim, within) in field.sampled.items():
        if isinstance(kind, Deviation):
            sampled[name] = kind.prior()(name, dims=dim)
        else:
            sampled[name] = priors(name, kind.prior(), dim, within=within)
    for name, value in field.follow(sampled, pt).items():
        pm.Deterministic(name, value, dims=field.parameter_dims[name])
    return [*names, *field.parameter_names]


def add_response(
    response: Response, panel: Panel, field: Field | None, names: Sequence[str]
) -> None:
    """Add the observed cells as one variable, `y`, with their joint distribution given the
    parameters that have these `names`."""
    cells = response.scored
    # Each cell's position among the observed ones. A gap reads another's value, and is masked.
    position = np.cumsum(panel.observed.ravel()) - 1

    def logp(y: TensorVariable, *values: TensorVariable) -> TensorVariable:
        parameters = dict(zip(names, values, strict=True))
        precision = 1 / parameters["delta2"]
        on_panel = y[position].reshape(panel.y.shape)
        residual = (on_panel - trend(parameters, panel.periods)) * panel.observed
        without_field = (
            len(cells) * pt.log(precision / (2 * np.pi)) - precision * (residual**2).sum()
        ) / 2
        if field is None:
            return without_field
        # kernels/collapse.py derives the two terms that the field adds.
        score = (precision * residual.sum(axis=2)).ravel()
        arguments = [score, precision[None], field.kernel_parameters(parameters, pt)]
        evidence = ScalarFunction(field.kernel.evidence)(pt.concatenate(arguments))
        return without_field + field.logdet(parameters, pt) / 2 + evidence

    def draw(rng: np.random.Generator, *values: np.ndarray) -> np.ndarray:
        parameters = dict(zip(names, values, strict=True))
        mean = trend(parameters, panel.periods)
        if field is not None:
            mean = mean + field.prior_draw(rng, parameters)[..., None]
        return rng.normal(mean, np.sqrt(parameters["delta2"]), panel.y.shape).ravel()[cells]

    observed = response.y[cells]
    joint(
        "y",
        [pm.modelcontext(None)[name] for name in names],
        logp=logp,
        draw=draw,
        start=observed,
        observed=observed,
        dims=response.add_dim(cells),
    )
