"""A factory's outputs on the tape."""

import threading
from collections.abc import Sequence

import numpy as np
from pytensor.tensor import TensorVariable

from arealzoo._inference.layout import Layout
from arealzoo._inference.rewriting import merged
from arealzoo._inference.tape.failure import failing_as
from arealzoo._inference.tape.program import Program
from arealzoo._inference.tape.recording import Tape
from arealzoo._inference.tape.trace import trace


class TapeFunction:
    """Graphs of a model's value variables, as a function of flat draws.

    They are traced once. Each selection of outputs gets a program that computes nothing else.
    """

    def __init__(self, layout: Layout, graphs: Sequence[TensorVariable]) -> None:
        self.graphs = merged(graphs)
        self._tape = Tape(layout.size)
        self._places = trace(self._tape, self.graphs, layout.by_variable(self._tape.inputs))
        self._programs: dict[tuple[int, ...], Program] = {}
        self._of_thread = threading.local()

    def __call__(self, rows: np.ndarray, wanted: Sequence[int]) -> list[np.ndarray]:
        selection = tuple(wanted)
        if selection not in self._programs:
            with failing_as("the model's outputs could not be traced"):
                self._programs[selection] = self._tape.finish([self._places[i] for i in wanted])
        # A program works in its own memory, which may be too large to copy at every call.
        copies = vars(self._of_thread).setdefault("programs", {})
        if selection not in copies:
            copies[selection] = self._programs[selection].copy()
        return copies[selection](rows)
