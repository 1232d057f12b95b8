"""What all plans share whose predictor holds latent terms."""

from functools import cached_property

import numpy as np

from arealzoo.models._plan import Draws, Plan
from arealzoo.models._terms.leave_out import LeaveOut, own_effects
from arealzoo.models._terms.term import Term


class PlanWithTerms(Plan):
    terms: list[Term]

    @cached_property
    def _leave_out(self) -> LeaveOut:
        return LeaveOut(own_effects(self.terms))

    def leave_out(self, draws: Draws) -> tuple[np.ndarray, np.ndarray | float]:
        predictor = self.predictor(draws)
        if not self.terms:
            return predictor, 0.0
        shift, variance = self._leave_out(
            draws, lambda: self.response.derivatives(predictor, self.parameter(draws))
        )
        return predictor + shift, variance
