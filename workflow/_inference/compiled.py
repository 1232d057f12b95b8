"""Any model's log density, compiled by PyTensor and sampled through nutpie's public interface."""

import inspect
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from arealzoo._arviz import Result
from arealzoo._inference.layout import Layout
from arealzoo._inference.nuts.chains import STATISTICS, Chain
from arealzoo._inference.nuts.preconditioner import Preconditioner
from arealzoo._inference.rewriting import for_numba, stable
from arealzoo._inference.run import Schedule, no_density
from arealzoo._process import COMPILER
from arealzoo.data_loaders._errors import check_memory

# The variables of the model that nutpie sees.
_POSITION = "arealzoo_position"  # the one that it samples
_ORIGIN = "arealzoo_origin"  # the point, in the model's coordinates, at which the position is zero
_LOADINGS = "arealzoo_response"  # those of the preconditioner


class NutpieFailure(Exception):
    """nutpie could not compile the model, or could not start on it."""


def _log_density(layout: Layout, flat: TensorVariable) -> TensorVariable:
    """The model's log density as a graph of one flat vector."""
    n_variables = len(layout.sizes)
    parts = pt.split(flat, layout.sizes, n_splits=n_variables) if n_variables > 1 else [flat]
    values = {
        variable: variable.type.filter_variable(part.reshape(shape).astype(variable.dtype))
        for variable, part, shape in zip(layout.variables, parts, layout.shapes, strict=True)
    }
    return graph_replace(stable(for_numba([layout.logp()]))[0], values, strict=False)


def _flat_model(layout: Layout, identity: Preconditioner) -> pm.Model:
    """A model of one vector with the same density. Its preconditioner is data, so that another
    with the same leading parameters needs no new compilation."""
    size, leading = layout.size, identity.leading
    with pm.Model(model=None, check_bounds=layout.model.check_bounds) as model:
        position = pm.Flat(_POSITION, shape=size)
        origin = pt.specify_shape(pm.Data(_ORIGIN, np.zeros(size)), size)
        if len(leading):
            loadings = pm.Data(_LOADINGS, identity.loadings)
            shift = position[leading] @ pt.specify_shape(loadings, (len(leading), size))
            point = origin + position * ~np.isin(np.arange(size), leading) + shift
        else:
            point = origin + position
        pm.Potential("log_density", _log_density(layout, point))
    return model


class CompiledDensity:
    """A `Density` for which nutpie gets a model of one flat vector. So it stores only that vector,
    and the user's labels and deterministics never pass through it.

    `leading` holds the positions of the leading parameters of any preconditioner to come, and
    chains then start where they are told. With None, nutpie jitters each chain's start.
    """

    name = "nutpie (compiled by PyTensor)"
    takes_rotation = False

    def __init__(self, layout: Layout, leading: np.ndarray | None) -> None:
        jittered: set[TensorVariable] | None = set()
        if leading is None:
            jittered = None  # nutpie's default, which is every variable
            leading = np.zeros(0, dtype=int)
        unit_rows = (leading[:, None] == np.arange(layout.size)).astype(float)
        identity = Preconditioner(np.zeros(layout.size), leading, unit_rows)
        try:
            with COMPILER, _flat_model(layout, identity) as model:
                self._compiled = nutpie.compile_pymc_model(model, jitter_rvs=jittered)
        except Exception as error:
            raise NutpieFailure(f"{type(error).__name__}: {error}") from error
        self.plain = self.preconditioned(identity)

    @staticmethod
    def max_leading(size: int) -> int:
        """Each leading parameter adds a pass over all others to every gradient."""
        return int(np.clip(25_000 // size, 12, 150))

    def preconditioned(self, preconditioner: Preconditioner) -> "CompiledTarget":
        return CompiledTarget(self._compiled, preconditioner)


@dataclass(frozen=True)
class CompiledTarget:
    """A `Target`. `compiled` holds the identity for its preconditioner until a chain sets it."""

    compiled: "nutpie.compile_pymc.CompiledPyMCModel"
    preconditioner: Preconditioner

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            with COMPILER:  # the first call compiles
                value, gradient = self.compiled.logp_func(self.preconditioner.to_model(x))
        except Exception:  # nutpie, too, takes an error for a point of no density
            return -np.inf, np.full(len(x), np.nan)
        gradient = np.array(gradient)
        gradient[self.preconditioner.leading] = self.preconditioner.loadings @ gradient
        return float(value), gradient

    def chain(self, start: np.ndarray, seed: int, schedule: Schedule) -> Chain:
        return CompiledChain(self, start, seed, schedule)

    def work(self, chains: Sequence[Chain]) -> float:
        # Only the clock can tell what a gradient of an arbitrary graph costs.
        return 1e9 * sum(chain.seconds for chain in chains if isinstance(chain, CompiledChain))

    def start_failure(self, log_density: float) -> Exception:
        return no_density(log_density)


class CompiledChain(Chain):
    """nutpie starts at a position of zero, so the origin is moved to `start`."""

    def __init__(
        self, target: CompiledTarget, start: np.ndarray, seed: int, schedule: Schedule
    ) -> None:
        super().__init__(start, seed, schedule)
        self.target = target
        self.seconds = 0.0  # how long it ran
        self._began = 0.0
        self._iterations = 0

    @property
    def iterations(self) -> int:
        return self._iterations

    def _on_progress(self, progress: Sequence["nutpie.ChainProgress"]) -> None:
        self._iterations = max(self._iterations, progress[0].finished_draws)

    def begin(self, options: Mapping[str, float]) -> None:
        # nutpie holds every iteration, thinned or not, and copies them twice to hand them over.
        numbers = 3.0 * self.schedule.iterations * len(self.start)
        check_memory(numbers, "One chain's iterations", "Lower thin= or draws=.")
        preconditioner = self.target.preconditioner
        data = {_ORIGIN: preconditioner.to_model(self.start)}
        if len(preconditioner.leading):
            data[_LOADINGS] = preconditioner.loadings
        reporting = {}
        if "progress_callback" in inspect.signature(nutpie.sample).parameters:
            reporting["progress_callback"] = self._on_progress
        self._began = time.perf_counter()
        self.sampler = nutpie.sample(
            self.target.compiled.with_data(**data),
            save_warmup=False,
            **reporting,
            **self.sample_arguments(),
            **options,
        )

    def finished(self) -> bool:
        try:
            return super().finished()
        except RuntimeError as error:
            raise NutpieFailure(str(error)) from error

    def abort(self) -> None:
        try:
            super().abort()
        except (AttributeError, KeyError, IndexError, ValueError):
            self.stats = {}  # stopped during tuning, nutpie has no posterior to convert

    def collect(self, trace: Result, complete: bool) -> None:
        self._iterations = self.schedule.iterations
        self.seconds = time.perf_counter() - self._began
        thin = self.schedule.thin
        self.draws = trace.posterior[_POSITION].values[0, thin - 1 :: thin] + self.start
        self.keep_stats({name: trace.sample_stats[name].values[0] for name in STATISTICS})
