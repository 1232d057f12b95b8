"""The link between a PyMC model and its plan: `factory` makes it, and `plan_of` follows it."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import ParamSpec

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from arealzoo.data_loaders._arguments import checked
from arealzoo.data_loaders._data import ArealData
from arealzoo.models._plan import Plan
from arealzoo.models._snapshot import holds, snapshot
from arealzoo.models._wording import addition_in_words

_Arguments = ParamSpec("_Arguments")
# For each public factory, the function that takes the same arguments and returns the plan.
_PLANNERS: dict[Callable[..., pm.Model], Callable[..., Plan]] = {}


def as_json_value(value: object) -> object:
    """An option as JSON can hold it: dicts, lists and Python's own numbers. Anything else, such as
    text or None, is returned as it is."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    if isinstance(value, Mapping):
        return {key: as_json_value(entry) for key, entry in value.items()}
    if getattr(value, "ndim", None) == 0:
        return np.asarray(value).item()
    if isinstance(value, Collection) and not isinstance(value, str):
        return [as_json_value(entry) for entry in value]
    return value


def factory(build: Callable[_Arguments, Plan]) -> Callable[_Arguments, pm.Model]:
    """Turn a function that returns a plan into a public factory that returns its model.

    The factory checks its arguments against their annotations, and records in the plan what
    `rebuild` needs. `build` must name its first argument `data`, and its priors `priors`.
    """
    signature = inspect.signature(build)

    def make_plan(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Plan:
        plan = build(*args, **kwargs)
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        # The data are stored apart, and priors play no part after sampling.
        options = bound.arguments.keys() - {"data", "priors"}
        plan.options = {key: as_json_value(bound.arguments[key]) for key in sorted(options)}
        plan.name = build.__name__
        plan.built = snapshot(plan.model)
        return plan

    @checked
    @functools.wraps(build)
    def make_model(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> pm.Model:
        plan = make_plan(*args, **kwargs)
        plan.priors.check_all_used()
        plan.check_priors()
        for observed in plan.model.observed_RVs:
            observed.tag.arealzoo_plan = plan  # unlike an attribute, a tag survives model.copy()
        return plan.model

    public = signature.replace(return_annotation=pm.Model)
    make_model.__signature__ = public  # type: ignore[attr-defined]
    _PLANNERS[make_model] = make_plan
    return make_model


def rebuild(make: Callable[..., pm.Model], data: ArealData, options: Mapping[str, object]) -> Plan:
    """The plan of a finished fit of the factory `make`, with default priors for the user's."""
    return _PLANNERS[inspect.unwrap(make, stop=_PLANNERS.__contains__)](data, **options)


def plan_of(model: pm.Model) -> Plan | None:
    """The plan of a factory's model or of its copy, unless its variables were changed since."""
    for observed in model.observed_RVs:
        plan = getattr(observed.tag, "arealzoo_plan", None)
        if plan is not None and holds(model, plan.built):
            return plan
    return None


def extensions(model: pm.Model, plan: Plan) -> list[str]:
    """The names of whatever the user added to a factory's model."""
    return sorted(map(str, snapshot(model).keys() - plan.built.keys()))


def additions_in_words(model: pm.Model, plan: Plan | None) -> dict[str, str]:
    """Each random variable and potential that the user wrote, by name."""
    return {
        name: addition_in_words(model, name, part.role)
        for name, part in snapshot(model).items()
        if part.role not in ("deterministic", "data") and (plan is None or name not in plan.built)
    }


def is_stock(model: pm.Model, plan: Plan | None) -> bool:
    """Whether the graph is wholly a factory's: nothing added, and priors of checked kinds."""
    return plan is not None and plan.priors.all_checked and not extensions(model, plan)


def added_terms(model: pm.Model, plan: Plan, names: Iterable[str]) -> list[str]:
    """The user's own variables and potentials whose density involves any of `names`."""
    targets = {model[name] for name in names}
    random_variables = model.basic_RVs
    found = []
    for term in random_variables + model.potentials:
        if term.name in plan.built or not term.owner:
            continue
        # A density involves its parents, but not theirs.
        parents = set(ancestors(term.owner.inputs, blockers=random_variables))
        if targets & parents:
            found.append(term.name)
    return found
