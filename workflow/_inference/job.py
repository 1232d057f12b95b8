"""One fit from start to end: choosing its route, sampling, and assembling the result."""

import itertools
import json
import time
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from arealzoo import _arviz, _process
from arealzoo._inference import functions
from arealzoo._inference.advice import laplace_advice
from arealzoo._inference.attempt import Attempt
from arealzoo._inference.compiled import CompiledDensity, NutpieFailure
from arealzoo._inference.diagnostics import diagnose
from arealzoo._inference.laplace.pilot import pilot_draws
from arealzoo._inference.laplace.ridge import straightened
from arealzoo._inference.layout import Layout
from arealzoo._inference.nuts.preconditioner import leading_parameters
from arealzoo._inference.nuts.sampler import PlainNuts, PreconditionedNuts
from arealzoo._inference.nuts.target import Density
from arealzoo._inference.open_ended import OpenEnded, can_go_on, most_draws
from arealzoo._inference.outputs import FunctionMaker, Outputs
from arealzoo._inference.preflight import note_idle_variables
from arealzoo._inference.run import Sampler, Settings
from arealzoo._inference.step_methods import StepMethods
from arealzoo._inference.tape.density import TapeDensity
from arealzoo._inference.tape.failure import TapeFailure
from arealzoo._inference.tape.function import TapeFunction
from arealzoo._inference.tape.proof import prove
from arealzoo._results.prior_density import has_default_priors, prior_group
from arealzoo._storage.embedding import embed
from arealzoo._storage.formats import FORMAT_VERSION
from arealzoo.data_loaders._errors import InputError, collecting, note
from arealzoo.models._factory import additions_in_words, extensions, is_stock
from arealzoo.models._limits import LARGE_MODEL
from arealzoo.models._plan import Draws, Plan
from arealzoo.models._sweep import has_own_step, step_for
from arealzoo.models.components._observation import observation_of

_PACKAGES = ("arealzoo", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")

# The seed gives two independent streams of random numbers.
SAMPLING_STREAM, OUTPUT_STREAM = 0, 1


@cache
def versions() -> str:
    """The versions of the packages on which the draws depend, as JSON."""
    return json.dumps({name: version(name) for name in _PACKAGES})


def identity(model: pm.Model, plan: Plan) -> dict[str, str]:
    """The attributes that say which model was fitted."""
    return {
        "model": plan.name,
        "options": json.dumps(plan.options),
        "priors": json.dumps(plan.priors.used),
        "extensions": json.dumps(extensions(model, plan)),
    }


def _settings_used(attempt: Attempt) -> str:
    """Those that bear on the draws, as JSON."""
    used = asdict(attempt.settings) | {"target_accept": attempt.run.target_accept}
    del used["cores"], used["progress"]
    return json.dumps(used)


class Drawn(NamedTuple):
    """What a method hands back. Every array is `(chains, draws, ...)`."""

    outputs: Outputs
    arrays: Draws
    stats: Draws
    attrs: dict[str, str | float]
    warnings: list[str]


@dataclass
class Job:
    """One call of `zoo.fit`, with its arguments settled. `LaplaceJob` draws by the other method."""

    model: pm.Model
    plan: Plan | None  # None for a model built by hand
    settings: Settings
    seed: int
    keep: list[str] | None
    reruns: int  # how often a run that fails the diagnostics may be repeated
    target_accept_given: bool
    notes: list[str] = field(init=False, default_factory=list)
    sampling_time: float = field(init=False, default=0.0)  # in seconds, over all runs

    def result(self, began: float) -> _arviz.Result:
        """Run the fit. `began` is the `time.perf_counter()` from which its total time counts."""
        # Whatever can fail is tried before sampling.
        with collecting(quiet=True) as notes:
            note_idle_variables(self.model, self.plan)
            if not is_stock(self.model, self.plan):
                step_for(self.model)  # refuses what it cannot honour
            data = self._embedded_data()
            attrs = self._description()
        self.notes += self.plan.notes if self.plan else ()  # the factory has told the user
        self.tell(*notes)

        drawn = self._draw()
        outputs = drawn.outputs
        groups = outputs.labeller.groups(drawn.arrays, drawn.stats) | data
        if not has_default_priors(self.model, self.plan):
            # Only this model knows them: a plan is rebuilt with the defaults.
            groups |= prior_group(self.model, self.plan, groups["posterior"])
            attrs["additions"] = json.dumps(additions_in_words(self.model, self.plan))
        attrs |= drawn.attrs | {
            "likelihood": outputs.likelihood.kind,
            "effect_per_cell": int(outputs.likelihood.effect_per_cell),
            "warnings": json.dumps(drawn.warnings),
            "notes": json.dumps(self.notes),
            "sampling_time": self.sampling_time,
            "total_time": time.perf_counter() - began,
        }
        groups["posterior"].attrs.update(attrs)
        return _arviz.container(groups, attrs)

    def _draw(self) -> Drawn:
        attempt = self._by_the_fastest_route()
        run, outputs = attempt.run, attempt.outputs
        if self.target_accept_given and run.target_accept is None:
            self.tell("No variable of this model is sampled by NUTS, so target_accept is unused.")
        with collecting(quiet=True) as notes:
            outputs.confirm_likelihood(run.draws)
        self.tell(*notes)
        attrs: dict[str, str | float] = {
            **({} if outputs.observed is None else outputs.observed.description()),
            "sampler": attempt.sampler.name,
            "settings": _settings_used(attempt),
            "partial": int(not run.complete),
        }
        element_warnings = attempt.element_warnings()  # before `compute` releases the raw draws
        arrays = outputs.compute(run.draws, attempt.settings.cores, self._rng(OUTPUT_STREAM))
        return Drawn(outputs, arrays, run.stats, attrs, attempt.warnings(element_warnings, arrays))

    def _rng(self, stream: int) -> np.random.Generator:
        """A generator at the start of its stream, so that no route depends on one tried before."""
        return np.random.default_rng(self.seed).spawn(2)[stream]

    def tell(self, *messages: str) -> None:
        """Tell the user and record it, once for each message."""
        for message in messages:
            if message not in self.notes:
                self.notes.append(message)
                note(message)

    def _embedded_data(self) -> dict[str, xr.Dataset]:
        if self.plan is not None:
            return {"constant_data": embed(self.plan.data)}
        observation = observation_of(self.model)
        return {} if observation is None else {"constant_data": embed(observation.response.data)}

    def _description(self) -> dict[str, str | float]:
        """The attributes that are known before sampling."""
        attrs: dict[str, str | float] = {
            "arealzoo_format": FORMAT_VERSION,
            "seed": self.seed if self.seed < 2**63 else str(self.seed),  # netCDF has 64 bits
            "versions": versions(),
        }
        if self.plan is not None:
            attrs |= identity(self.model, self.plan)
            attrs |= {
                "main": self.plan.fitted_name,
                "scale": self.plan.response.scale,
                "incomparable": self.plan.incomparable,
            }
        return attrs

    def _by_the_fastest_route(self) -> Attempt:
        """The tape for a factory's own graph; then compilation; then PyMC's step methods."""
        with _process.building_graphs():
            layout = Layout(self.model)
        self.tell(*laplace_advice(layout, self.plan, self.settings))
        if self.plan is not None and is_stock(self.model, self.plan):
            try:
                return self._on_the_tape(layout, self.plan)
            except TapeFailure as failure:
                self.tell(f"The fast sampler was set aside, as {failure}. PyTensor takes over.")
        outputs = self._outputs(layout, functions.compiled)
        try:
            return self._sample(self._compiled_sampler(layout), outputs)
        except NutpieFailure as failure:
            attempt = self._sample(StepMethods(layout, self.plan), outputs)
            reason = str(failure).strip().partition("\n")[0]
            self.tell(f"nutpie could not run this model ({reason}), so PyMC's step methods did.")
            return attempt

    def _on_the_tape(self, layout: Layout, plan: Plan) -> Attempt:
        """Under step methods the tape computes only the outputs, and under NUTS the density too."""
        sampler: Sampler
        layout = straightened(layout, plan, self.settings)
        with _process.building_graphs():
            outputs = self._outputs(layout, functions.traced)
            if self._needs_step_methods():
                density = None
                sampler = self._step_sampler(layout)
            else:
                density = TapeDensity(layout)
                leading = leading_parameters(layout, TapeDensity.max_leading)
                sampler = self._preconditioned_nuts(layout, plan, density, leading)
        attempt = self._sample(sampler, outputs)
        traced_outputs = outputs.function if isinstance(outputs.function, TapeFunction) else None
        with _process.building_graphs():
            prove(layout, density, traced_outputs, attempt.run)
        return attempt

    def _compiled_sampler(self, layout: Layout) -> Sampler:
        if self._needs_step_methods():
            return self._step_sampler(layout)
        if self.plan is None:
            return PlainNuts(layout, CompiledDensity(layout, leading=None))
        leading = leading_parameters(layout, CompiledDensity.max_leading(layout.size))
        density = CompiledDensity(layout, leading)
        return self._preconditioned_nuts(layout, self.plan, density, leading)

    def _needs_step_methods(self) -> bool:
        return has_own_step(self.model) or bool(self.model.discrete_value_vars)

    def _is_open_ended(self, layout: Layout) -> bool:
        return bool(self.reruns) and self.plan is not None and can_go_on(layout, self.plan)

    def _step_sampler(self, layout: Layout) -> Sampler:
        if self.plan is not None and self._is_open_ended(layout):
            return OpenEnded(layout, self.plan)
        return StepMethods(layout, self.plan)

    def _preconditioned_nuts(
        self, layout: Layout, plan: Plan, density: Density, leading: np.ndarray
    ) -> Sampler:
        # On a small map the pilot run is short, and it alone could find a second mode.
        is_worth_a_mode = layout.size >= LARGE_MODEL and is_stock(self.model, plan)
        return PreconditionedNuts(
            layout,
            plan,
            density,
            leading,
            may_shorten_paths=not self.target_accept_given,
            rough_draws=partial(pilot_draws, layout, plan) if is_worth_a_mode else None,
        )

    def _outputs(
        self, layout: Layout, make_function: FunctionMaker, *, streamed: bool = False
    ) -> Outputs:
        n_draws = self.settings.draws * self.settings.chains
        if self.plan is not None and self._is_open_ended(layout):
            n_draws = most_draws(self.plan) * self.settings.chains
        with collecting(quiet=True) as notes:
            outputs = Outputs(
                layout, self.plan, make_function, self.keep, n_draws, streamed=streamed
            )
        self.tell(*notes)
        return outputs

    def _sample(self, sampler: Sampler, outputs: Outputs) -> Attempt:
        """Run, and run again while the diagnostics fail and the budget allows."""
        rng = self._rng(SAMPLING_STREAM)

        def attempt_with(settings: Settings) -> Attempt:
            began = time.perf_counter()
            run = sampler(settings, rng)
            diagnosis = diagnose(outputs.parameters(run.draws), run.divergences)
            self.sampling_time += time.perf_counter() - began
            return Attempt(sampler, outputs, settings, run, diagnosis)

        attempt = attempt_with(self.settings)
        for reruns in itertools.count():
            settings = self._next_settings(attempt, reruns)
            if settings is None:
                break
            try:
                rerun = attempt_with(settings)
            except KeyboardInterrupt:
                return replace(attempt, run=replace(attempt.run, complete=False))
            except (InputError, MemoryError, NutpieFailure) as error:
                self.tell(f"A longer run failed ({error}), so the earlier one is returned.")
                break
            # Smaller steps must not hide a divergence that the tape itself caused.
            points = [*attempt.run.divergence_points, *rerun.run.divergence_points]
            attempt = replace(rerun, run=replace(rerun.run, divergence_points=points))
        return attempt

    def _next_settings(self, attempt: Attempt, reruns: int) -> Settings | None:
        """None if the attempt, which follows so many `reruns`, is to be the last."""
        if not isinstance(attempt.sampler, OpenEnded):
            return attempt.rerun_settings() if reruns < self.reruns else None
        if not attempt.run.complete or attempt.is_settled():
            return None
        settings = attempt.sampler.longer(attempt.settings)
        if settings is None:
            self.tell(
                "Sampling stopped at its budget before the chains agreed closely, with "
                f"draws={attempt.settings.draws} and thin={attempt.settings.thin}. For a "
                "longer run give zoo.fit those draws and a higher thin."
            )
        return settings
