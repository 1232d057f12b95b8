"""A PyMC model's free variables as one flat vector."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.tensor import TensorVariable

from arealzoo._inference.evaluation import evaluate
from arealzoo._process import COMPILER
from arealzoo.models._factory import plan_of


def starting_point(
    model: pm.Model, rvs: Sequence[TensorVariable] | None = None
) -> dict[str, np.ndarray]:
    """PyMC's own initial point, where possible without compiling a function for it. Any `rvs` are
    the only ones needed, and must include their own parents."""
    rvs = model.free_RVs if rvs is None else list(rvs)
    strategies = model.rvs_to_initial_values.values()
    if any(isinstance(strategy, str) and strategy == "prior" for strategy in strategies):
        return _compiled_point(model)  # which seeds its draws
    try:
        graphs = make_initial_point_expression(
            free_rvs=rvs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            jitter_rvs=set(),
            return_transformed=True,
        )
        values = evaluate(graphs, {})
    except Exception:  # some operations, such as ifelse, run only when compiled
        return _compiled_point(model)
    names = [model.rvs_to_values[rv].name for rv in rvs]
    return {name: np.asarray(value) for name, value in zip(names, values, strict=True)}


def _compiled_point(model: pm.Model) -> dict[str, np.ndarray]:
    with COMPILER:
        return model.initial_point(random_seed=0)


class Layout:
    """The model's value variables, end to end.

    A value variable is PyMC's unconstrained form of a free variable, such as the logarithm of a
    variance. `rvs`, `variables`, `shapes` and `sizes` all follow the order of the flat vector.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        self.terms = terms_in_factory_order(model)
        self.rvs = [term for term in self.terms if term in model.free_RVs]
        self.variables = [model.rvs_to_values[rv] for rv in self.rvs]
        self.point = starting_point(model)  # by the name of the value variable
        self.shapes = [self.point[variable.name].shape for variable in self.variables]
        self.sizes = [self.point[variable.name].size for variable in self.variables]
        self.size = sum(self.sizes)

    def logp(self) -> TensorVariable:
        """The joint log density of the value variables, Jacobians included."""
        return self.model.logp(self.terms)

    def of_values(self, graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
        """Graphs of the random variables, as graphs of `variables`."""
        return self.model.replace_rvs_by_values(list(graphs))

    def join(self, point: Mapping[str, ArrayLike]) -> np.ndarray:
        """The flat vector, `(size,)`, from values by name."""
        parts = [np.ravel(point[variable.name]) for variable in self.variables]
        return np.concatenate([[], *parts], dtype=float)

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """Each variable's part of a flat vector, in its own shape."""
        parts = np.split(flat, np.cumsum(self.sizes, dtype=int))[:-1]
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def by_variable(self, flat: np.ndarray) -> dict[TensorVariable, np.ndarray]:
        return dict(zip(self.variables, self.split(flat), strict=True))

    def typed(self, flat: np.ndarray) -> list[np.ndarray]:
        """As `split`, and in each variable's own dtype, as PyTensor's functions need."""
        parts = zip(self.variables, self.split(flat), strict=True)
        return [part.astype(variable.dtype) for variable, part in parts]


class UntransformedLayout(Layout):
    """The value variables of `rvs`, followed by the `effects` themselves, with no transform."""

    def __init__(
        self,
        model: pm.Model,
        rvs: Sequence[TensorVariable],
        point: Mapping[str, np.ndarray],
        effects: Sequence[TensorVariable] = (),
    ) -> None:
        self.model = model
        self.rvs = [*rvs, *effects]
        self.variables = [model.rvs_to_values[rv] for rv in rvs]
        self.variables += [effect.type(name=effect.name) for effect in effects]
        self._transforms = {rv: model.rvs_to_transforms[rv] for rv in rvs}
        self.point = dict(point) | {each.name: zeros_like(model, each) for each in effects}
        self.shapes = [self.point[variable.name].shape for variable in self.variables]
        self.sizes = [self.point[variable.name].size for variable in self.variables]
        self.size = sum(self.sizes)

    def of_values(self, graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
        """A free variable that the layout lacks is taken as zero."""
        values = dict(zip(self.rvs, self.variables, strict=True))
        for rv in (rv for rv in self.model.free_RVs if rv not in values):
            values[rv] = pt.constant(zeros_like(self.model, rv))
        values |= {rv: self.model.rvs_to_values[rv] for rv in self.model.observed_RVs}
        return replace_rvs_by_values(
            list(graphs), rvs_to_values=values, rvs_to_transforms=self._transforms
        )


def zeros_like(model: pm.Model, effects: TensorVariable) -> np.ndarray:
    return np.zeros([len(model.coords[dim]) for dim in model.named_vars_to_dims[effects.name]])


def terms_in_factory_order(model: pm.Model) -> list[TensorVariable]:
    """Random variables and potentials, with the user's last. A copy of a model lists them in
    another order, and would otherwise get other draws."""
    plan = plan_of(model)
    rank = {name: position for position, name in enumerate(plan.built if plan else ())}
    terms = model.basic_RVs + model.potentials
    return sorted(terms, key=lambda term: rank.get(term.name, len(rank)))
