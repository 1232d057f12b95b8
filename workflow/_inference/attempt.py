"""Judging a run: whether to repeat it, and what to warn of."""

from dataclasses import dataclass, replace

import numpy as np

from arealzoo._inference.diagnostics import (
    MIN_ESS,
    Diagnosis,
    diagnose_every_element,
    spaced_elements,
)
from arealzoo._inference.outputs import Outputs
from arealzoo._inference.run import Run, Sampler, Settings
from arealzoo.models._plan import Draws

_RERUN_BUDGET = 3e11  # in the units of Run.work: about five minutes of one core


@dataclass(frozen=True)
class Attempt:
    """A run, with what made it and the diagnosis of its parameters."""

    sampler: Sampler
    outputs: Outputs
    settings: Settings
    run: Run
    diagnosis: Diagnosis

    def rerun_settings(self) -> Settings | None:
        """Longer chains or smaller steps, if the run needs them and they are within the budget."""
        settings, diagnosis = self.settings, self.diagnosis
        if not self.run.complete or (diagnosis.mixed and not diagnosis.divergences):
            return None
        work = self.run.work
        if not diagnosis.mixed:
            lengthening = int(np.clip(np.ceil(2.5 * MIN_ESS / diagnosis.ess), 2, 5))
            settings = replace(settings, thin=settings.thin * lengthening, tune=2 * settings.tune)
            work *= lengthening
        if diagnosis.divergences:
            rejection_rate = (1 - settings.target_accept) / 5
            settings = replace(settings, target_accept=round(1 - rejection_rate, 4))
            work *= 2
        return settings if work <= _RERUN_BUDGET else None

    def is_settled(self) -> bool:
        """Whether the parameters have mixed, and the chains agree about any labels."""
        plan = self.outputs.plan
        if plan is None or not self.diagnosis.mixed:
            return self.diagnosis.mixed
        return plan.chains_agree(lambda name: self.outputs.by_chain(self.run.draws, [name])[name])

    def element_warnings(self) -> list[str]:
        """For the free variables that `diagnosis` does not cover in full, from the raw draws."""
        layout, plan = self.outputs.layout, self.outputs.plan
        labels = plan.label_variables if plan else ()
        variables = {}
        for rv, size, end in zip(layout.rvs, layout.sizes, np.cumsum(layout.sizes), strict=True):
            covered = size <= 100 and rv.name in self.outputs.parameter_names
            if rv.name not in labels and not covered:
                variables[rv.name] = [chain[:, end - size : end] for chain in self.run.draws]
        return diagnose_every_element(variables)

    def warnings(self, element_warnings: list[str], arrays: Draws) -> list[str]:
        """Every warning for the fit whose stored `arrays`, `(chains, draws, ...)`, these are."""
        messages = []
        if not self.run.complete:
            chains, draws = next(iter(arrays.values())).shape[:2]
            messages.append(
                f"Interrupted: this partial result has {chains} chain(s) of {draws} draws."
            )
        messages += self.diagnosis.messages(has_target_accept=self.run.target_accept is not None)
        messages += [message for message in element_warnings if message not in messages]
        plan = self.outputs.plan
        if plan is not None:
            if self.diagnosis.mixed and not element_warnings and plan.fitted_name in arrays:
                fitted_values = spaced_elements(arrays[plan.fitted_name], 200)
                messages += diagnose_every_element({plan.fitted_name: list(fitted_values)})
            messages += plan.cautions(arrays)
        return messages + sorted(self.outputs.failures)
