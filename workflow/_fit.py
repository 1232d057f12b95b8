"""`zoo.fit`."""

import json
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
from loky import cpu_count
from threadpoolctl import threadpool_limits

from arealzoo import _arviz, _embedding
from arealzoo._diagnostics import ESS, Diagnosis, diagnose
from arealzoo._engine.density import Layout
from arealzoo._engine.nuts import Nuts
from arealzoo._engine.run import Run, Settings
from arealzoo._engine.stepping import Stepping
from arealzoo._outputs import Outputs
from arealzoo.data_loaders._errors import (
    ConvergenceWarning,
    InputError,
    check_count,
    check_probability,
    warn,
)
from arealzoo.models._plan import Plan, plan_of
from arealzoo.models.steps._sweep import has_own_step

FORMAT_VERSION = 1
_PACKAGES = ("arealzoo", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
_RERUN_BUDGET = 3e11  # in the units of Run.work: about five minutes of one core


def fit(
    model: pm.Model,
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    keep: Sequence[str] | str | None = None,
    progress: bool = True,
) -> _arviz.Result:
    """Sample a model's posterior, and return ArviZ data that `az.compare` takes.

    Where `draws`, `thin` and `target_accept` are all left out, a run that fails the diagnostics is
    repeated, at most twice, with longer chains or smaller steps. The settings of the run that is
    returned are in the attributes. Ctrl-C returns the draws so far, with `partial` set to 1.

    Parameters
    ----------
    seed : one seed gives the same draws whatever `cores` is. The default is recorded.
    draws, tune, thin : per chain: draws kept, warm-up iterations, iterations per kept draw.
    target_accept : NUTS's acceptance rate. Higher means smaller steps and fewer divergences.
    keep : which arrays by area to store, such as ["relative_risk", "log_likelihood"], or "all".
        The default is all of them, unless they would take more than 4 GB.
    """
    if not isinstance(model, pm.Model) or not model.free_RVs:
        raise InputError(f"zoo.fit takes a PyMC model with parameters, not {type(model).__name__}.")
    counts = {
        "draws": draws,
        "chains": chains,
        "cores": cores,
        "thin": thin,
        "tune": tune,
        "seed": seed,
    }
    for name, value in counts.items():
        if value is not None:
            check_count(name, value, least=0 if name == "seed" else 1)
    if target_accept is not None:
        check_probability("target_accept", target_accept)
    began, plan = time.perf_counter(), plan_of(model)
    seed = int(np.random.default_rng().integers(2**31) if seed is None else seed)
    defaults = plan or Plan
    settings = Settings(
        int(draws or defaults.draws), int(tune or defaults.tune), int(thin or 1), int(chains),
        int(cores or min(chains, cpu_count())), target_accept or defaults.target_accept, progress,
    )  # fmt: skip
    sampling, deriving = np.random.default_rng(seed).spawn(2)
    # Threads inside BLAS would compete with the chains, and make sums depend on the core count.
    with threadpool_limits(1):
        layout = Layout(model)
        outputs = Outputs(layout, plan)
        outputs.choose(keep, settings.draws * settings.chains)
        stepped = has_own_step(model) or bool(model.discrete_value_vars)
        sampler: Any = Stepping(layout, plan) if stepped else Nuts(layout, plan, not target_accept)
        reruns = defaults.reruns if draws is thin is target_accept is None else 0
        sampled = time.perf_counter()
        run, settings, diagnosis = _sample(sampler, outputs, settings, sampling, reruns)
        sampled = time.perf_counter() - sampled
        arrays = outputs.compute(run.draws, settings.cores, deriving)
    groups = outputs.groups(arrays, run.stats)
    settings = replace(settings, target_accept=run.target_accept or settings.target_accept)
    attrs = {
        "arealzoo_format": FORMAT_VERSION,
        "seed": seed if seed < 2**63 else str(seed),
        "sampler": sampler.name,
        "settings": json.dumps(
            {k: v for k, v in asdict(settings).items() if k not in ("cores", "progress")}
        ),
        "versions": json.dumps({name: version(name) for name in _PACKAGES}),
        "partial": int(not run.whole),
        "sampling_time": sampled,
        "total_time": time.perf_counter() - began,
    }
    if plan is not None:
        attrs |= identity(model, plan)
        attrs |= {
            "main": plan.main,
            "scale": plan.response.scale,
            "incomparable": plan.incomparable,
        }
        groups["constant_data"] = _embedding.embed(plan.data)
    messages = _cautions(run, diagnosis, arrays, plan)
    attrs["warnings"] = json.dumps(messages)
    groups["posterior"].attrs.update(attrs)
    for message in messages:
        warn(message, ConvergenceWarning)
    return _arviz.container(groups, attrs)


def identity(model: pm.Model, plan: Plan) -> dict[str, str]:
    """The attributes that say which model was fitted."""
    return {
        "model": plan.name,
        "options": json.dumps(plan.options),
        "priors": json.dumps(plan.priors.used),
        "extensions": json.dumps(sorted(model.named_vars.keys() - plan.built)),
    }


def _sample(
    sampler: Any, outputs: Outputs, settings: Settings, rng: np.random.Generator, reruns: int
) -> tuple[Run, Settings, Diagnosis]:
    run = sampler(settings, rng)
    while True:
        diagnosis = diagnose(outputs.parameters(run.draws), run.divergences)
        if not (reruns and run.whole) or (diagnosis.mixed and not diagnosis.divergences):
            return run, settings, diagnosis
        harder, longer = settings, 1
        if not diagnosis.mixed:
            longer = int(np.clip(np.ceil(2.5 * ESS / diagnosis.ess), 2, 5))
            harder = replace(harder, thin=settings.thin * longer, tune=2 * settings.tune)
        if diagnosis.divergences:
            harder = replace(harder, target_accept=round(1 - (1 - settings.target_accept) / 5, 4))
        if run.work * longer * (1 + bool(diagnosis.divergences)) > _RERUN_BUDGET:
            return run, settings, diagnosis
        try:
            run, settings, reruns = sampler(harder, rng), harder, reruns - 1
        except KeyboardInterrupt:
            return replace(run, whole=False), settings, diagnosis


def _cautions(
    run: Run, diagnosis: Diagnosis, arrays: dict[str, Any], plan: Plan | None
) -> list[str]:
    messages = diagnosis.messages()
    if not run.whole:
        chains, draws = next(iter(arrays.values())).shape[:2]
        messages.insert(
            0, f"Interrupted: this partial result has {chains} chain(s) of {draws} draws."
        )
    if plan is not None:
        if diagnosis.mixed and plan.main in arrays:
            # Among many cells some pass 1.01 by chance, so these are held to a wider limit.
            cells = diagnose({plan.main: arrays[plan.main]}, 0, most=20)
            messages += cells.messages() if cells.r_hat > 1.05 else []
        messages += plan.cautions(arrays)
    return messages
