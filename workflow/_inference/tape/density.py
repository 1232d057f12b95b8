"""A factory's log density on the tape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.tensor import TensorVariable

from arealzoo._inference.layout import Layout
from arealzoo._inference.nuts.chains import Chain
from arealzoo._inference.nuts.preconditioner import Preconditioner
from arealzoo._inference.rewriting import merged
from arealzoo._inference.run import Schedule
from arealzoo._inference.tape.chain import TapeChain
from arealzoo._inference.tape.failure import TapeFailure, failing_as
from arealzoo._inference.tape.memory import Places
from arealzoo._inference.tape.program import Program
from arealzoo._inference.tape.recording import Tape
from arealzoo._inference.tape.trace import trace


@dataclass(frozen=True)
class TapeTarget:
    """A `Target` whose log density is a program's output."""

    program: Program

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self.program.value_and_gradient(x)

    def chain(self, start: np.ndarray, seed: int, schedule: Schedule) -> Chain:
        return TapeChain(self.program, start, seed, schedule)

    def work(self, chains: Sequence[Chain]) -> float:
        # A count rather than a time, so that whether a run is repeated depends on the seed alone.
        return self.program.cost * sum(float(chain.stats["n_steps"].sum()) for chain in chains)

    def start_failure(self, log_density: float) -> Exception:
        # The tape may be at fault, so PyTensor has the last word.
        return TapeFailure("it has no density where sampling starts")


class TapeDensity:
    """A `Density` that is traced anew for each preconditioner, which becomes part of the tape."""

    name = "nutpie"
    takes_rotation = True
    max_leading = 150  # the most leading parameters that a preconditioner may have

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        with failing_as("the model could not be traced"):
            self.graph: TensorVariable = merged([layout.logp()])[0]
        tape = Tape(layout.size)
        self.plain = self._target(tape, tape.inputs)

    def preconditioned(self, preconditioner: Preconditioner) -> TapeTarget:
        tape, leading = Tape(self.layout.size), preconditioner.leading
        rotated = tape.inputs.copy()
        if preconditioner.rotation is not None:
            positions, matrix = preconditioner.rotation
            rotated[positions] = tape.matmul(tape.inputs[None, positions], tape.constant(matrix))[0]
        others = rotated.copy()
        others[leading] = tape.constant(0)
        shift = tape.matmul(rotated[None, leading], tape.constant(preconditioner.loadings))[0]
        point = tape.add(tape.add(shift, tape.constant(preconditioner.centre)), others)
        return self._target(tape, point)

    def _target(self, tape: Tape, point: Places) -> TapeTarget:
        """The log density at `point`, which is in the model's own coordinates."""
        given = self.layout.by_variable(point)
        with failing_as("the model could not be traced"):
            return TapeTarget(tape.finish(trace(tape, [self.graph], given)))
