"""Whether a study's saved fit is a fit of the model, data and settings that are asked for."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from functools import partial
from pathlib import Path

import pymc as pm

from arealzoo import models
from arealzoo._inference.job import identity, versions
from arealzoo._results.fitted import Fitted
from arealzoo._storage import embedding, files, formats
from arealzoo._studies.graph_digest import describe, model_digest
from arealzoo.models._factory import as_json_value, is_stock, plan_of
from arealzoo.models._plan import Plan
from arealzoo.models._priors import Priors

Settings = Mapping[str, object]  # the arguments of `zoo.fit`


class Verdict(Enum):
    SAME = "same"
    DIFFERENT = "different"
    UNKNOWN = "unknown"  # the file cannot show either


def _hashed(description: object, settings: Settings) -> str:
    """Without the settings that have no bearing on the draws, or the default method."""
    relevant = {
        name: as_json_value(value)
        for name, value in settings.items()
        if name not in ("cores", "progress") and not (name == "method" and value == "nuts")
    }
    return hashlib.sha256(json.dumps([description, relevant], sort_keys=True).encode()).hexdigest()


def _without_defaults(factory: str, options: Mapping[str, object]) -> dict[str, object]:
    """The options that are not at their default, so that a factory can gain one."""
    parameters = inspect.signature(getattr(models, factory)).parameters
    return {
        name: value
        for name, value in options.items()
        if value != as_json_value(parameters[name].default)
    }


def _describe_prior(priors: Priors, key: str) -> list[object]:
    """The distribution's name and its parameters, or the fixed value, to every digit."""
    if key in priors.fixed:
        return ["fixed", priors.fixed[key].tolist()]
    prior = priors.given[key]
    assert callable(prior)  # a checked kind
    call = prior if isinstance(prior, partial) else partial(prior)
    return [call.func.__name__, as_json_value(call.args), as_json_value(call.keywords)]


def fingerprint(model: pm.Model, settings: Settings) -> dict[str, str]:
    """The two attributes by which a rerun knows a saved fit.

    `fingerprint` is the same under any version of PyMC, and says everything about a factory's own
    graph. `graph_fingerprint` covers what a user wrote, and is empty if there is no such thing.
    """
    plan = plan_of(model)
    description: list[object] = []
    if plan is not None:
        options = _without_defaults(plan.name, plan.options)
        description = [plan.name, options, embedding.digest(plan.data)]
    if plan is None or not is_stock(model, plan):
        return {
            "fingerprint": _hashed(description, settings),
            "graph_fingerprint": model_digest(model),
        }
    description.append({key: _describe_prior(plan.priors, key) for key in plan.priors.given})
    initial_values = [model.rvs_to_initial_values[rv] for rv in model.free_RVs]
    if any(value is not None for value in initial_values):
        description.append(describe(initial_values))
    return {"fingerprint": _hashed(description, settings), "graph_fingerprint": ""}


def _format_1_fingerprints(
    saved_identity: Mapping[str, str], plan: Plan, settings: Settings
) -> list[str]:
    """Those that a file of format 1 can have, if it is of this table and these settings."""
    frames = embedding.plain_frames(plan.data).values()
    text = "".join(frame.to_csv(index=False) for frame in frames)
    description = [saved_identity, hashlib.sha256(text.encode()).hexdigest()]
    # `zoo.kfold` asks for every array, which a fold of format 1 holds without having asked.
    without_keep_all = {
        name: value
        for name, value in settings.items()
        if (name, as_json_value(value)) != ("keep", "all")
    }
    return [_hashed(description, settings), _hashed(description, without_keep_all)]


def _judge_format_1(path: Path, model: pm.Model, plan: Plan, settings: Settings) -> Verdict:
    """Its fingerprint covers too little, and serves only to compare the settings.

    The rest is compared with what the file itself holds.
    """
    idata = files.open(path)
    saved = Fitted(idata)
    if not saved.has_plan:
        return Verdict.DIFFERENT
    wanted = identity(model, plan)
    saved_identity = {key: saved.attrs[key] for key in wanted}
    if idata.attrs["fingerprint"] not in _format_1_fingerprints(saved_identity, plan, settings):
        return Verdict.DIFFERENT
    same_priors = json.loads(saved_identity["priors"]) == json.loads(wanted["priors"])  # any order
    if not same_priors or any(saved_identity[k] != wanted[k] for k in ("model", "extensions")):
        return Verdict.DIFFERENT
    saved_options = formats.factory_options(saved.attrs)
    if _without_defaults(plan.name, saved_options) != _without_defaults(plan.name, plan.options):
        return Verdict.DIFFERENT
    saved_data, _ = formats.factory_arguments(saved.attrs, saved.data)
    # A data set may have gained outlines since, which a fit made without them cannot have used.
    data = replace(plan.data, geometry=None) if saved_data.geometry is None else plan.data
    same_data = embedding.digest(saved_data) == embedding.digest(data)
    # The attributes do not record a user's own terms, and they shorten long priors with "...".
    fully_recorded = is_stock(model, plan) and "..." not in wanted["priors"]
    return Verdict.SAME if same_data and fully_recorded else Verdict.UNKNOWN


def judge(path: Path, saved: formats.Attributes, model: pm.Model, settings: Settings) -> Verdict:
    """Compare a file, whose attributes are `saved`, with the fit that is asked for."""
    if "fingerprint" not in saved:  # no study wrote it
        return Verdict.DIFFERENT
    if "graph_fingerprint" not in saved:
        if (plan := plan_of(model)) is None:
            return Verdict.UNKNOWN
        return _judge_format_1(path, model, plan, settings)
    wanted = fingerprint(model, settings)
    if saved["fingerprint"] != wanted["fingerprint"]:
        return Verdict.DIFFERENT
    if saved["graph_fingerprint"] == wanted["graph_fingerprint"]:
        return Verdict.SAME
    # Other versions may write the same model as another graph.
    return Verdict.DIFFERENT if saved["versions"] == versions() else Verdict.UNKNOWN
