"""One fit by the nested Laplace approximation."""

import json
import time

import numpy as np

from arealzoo import _process
from arealzoo._inference import functions
from arealzoo._inference.job import OUTPUT_STREAM, SAMPLING_STREAM, Drawn, Job
from arealzoo._inference.laplace import drawing, quality
from arealzoo._inference.laplace.approximation import Approximation, approximate
from arealzoo._inference.laplace.hyperparameters import Hyperparameters, Roles, roles_in
from arealzoo._inference.layout import UntransformedLayout
from arealzoo._inference.outputs import FunctionMaker, Outputs
from arealzoo._inference.tape.failure import TapeFailure
from arealzoo._inference.tape.function import TapeFunction
from arealzoo._inference.tape.proof import prove_outputs
from arealzoo.models._factory import is_stock
from arealzoo.models._limits import LARGE_MODEL
from arealzoo.models._plan import Plan

MOST_THREADS = 4  # by default, since each holds its own factor


def default_draws(plan: Plan | None) -> int:
    """For each of four chains. A large model's draws are most of its time and memory, and 1,000
    independent ones are worth as much as a default run of NUTS."""
    return 250 if plan is not None and len(plan.response.low) >= LARGE_MODEL else 1000


def _prove(approximation: Approximation, outputs: Outputs) -> None:
    """Hold the tape to PyTensor, at the points that reach furthest in each hyperparameter."""
    problem = approximation.problem
    hyperparameters = problem.hyperparameters
    points = [point for part in approximation.parts for point in part.points]
    thetas = np.array([point.theta for point in points])
    if isinstance(hyperparameters.function, TapeFunction):
        rows = hyperparameters.rows(thetas[np.unique([0, *thetas.argmin(0), *thetas.argmax(0)])])
        rows[:, problem.size :] = 1
        prove_outputs(hyperparameters.layout, hyperparameters.function, rows)
    if isinstance(outputs.function, TapeFunction):
        rows = drawing.as_rows(problem, thetas[:1], points[0].mean[:, None].copy())
        prove_outputs(outputs.layout, outputs.function, rows)


class LaplaceJob(Job):
    def _approximate(
        self, roles: Roles, make_function: FunctionMaker
    ) -> tuple[Approximation, Outputs]:
        with _process.building_graphs():
            hyperparameters = Hyperparameters(self.model, roles, make_function)
            layout = UntransformedLayout(
                self.model, hyperparameters.rvs, hyperparameters.point, roles.effects
            )
            outputs = self._outputs(layout, make_function, streamed=True)
        if self.settings.cores > 1:
            outputs.reserve()
        began = time.perf_counter()
        rng = self._rng(SAMPLING_STREAM)
        approximation = approximate(hyperparameters, self.settings, rng, self.tell)
        self.sampling_time += time.perf_counter() - began
        with _process.building_graphs():
            _prove(approximation, outputs)
        return approximation, outputs

    def _on_the_tape_or_compiled(self) -> tuple[Approximation, Outputs]:
        roles = roles_in(self.model, self.plan)
        if is_stock(self.model, self.plan):
            try:
                return self._approximate(roles, functions.traced)
            except TapeFailure as failure:
                self.tell(f"The fast route was set aside, as {failure}. PyTensor takes over.")
        return self._approximate(roles, functions.compiled)

    def _draw(self) -> Drawn:
        approximation, outputs = self._on_the_tape_or_compiled()
        problem, parts, settings = approximation.problem, approximation.parts, self.settings
        shape, rng = (settings.chains, settings.draws), self._rng(OUTPUT_STREAM)
        groups = drawing.allocate(problem, parts, settings.chains * settings.draws, rng)
        arrays = outputs.compute_from(drawing.sources(problem, groups), shape, settings.cores, rng)
        point_of_draw = np.empty(shape, dtype=int)
        for number, group in enumerate(groups):
            point_of_draw.flat[group.positions] = number

        assert self.plan is not None
        measures = quality.measures(problem.hyperparameters, parts, self.plan.family.is_count)
        used = {"draws": settings.draws, "chains": settings.chains, "points": len(groups)}
        attrs: dict[str, str | float] = {
            "sampler": "laplace",
            "settings": json.dumps(used),
            "partial": 0,
            "approximation": json.dumps({each.name: round(each.value, 4) for each in measures}),
        }
        if problem.hyperparameters.has_proper_prior:
            attrs["log_marginal_likelihood"] = approximation.log_marginal_likelihood
        warnings = [*quality.warnings_from(measures), *self.plan.cautions(arrays)]
        stats = {"integration_point": point_of_draw}
        return Drawn(outputs, arrays, stats, attrs, warnings + sorted(outputs.failures))
