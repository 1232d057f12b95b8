"""A PyMC model as a function of one flat vector."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import compile as compile_graph

from arealzoo._engine.tape import Program, Tape
from arealzoo._engine.trace import Unsupported, evaluate, evaluator, trace


@dataclass(frozen=True)
class Shear:
    """Sampler coordinates s, as x = centre + s outside `lead` + s[lead] @ response."""

    centre: np.ndarray
    lead: np.ndarray
    response: np.ndarray

    def apply(self, rows: np.ndarray) -> None:
        """From the sampler's coordinates to the model's, in place."""
        for row in rows:
            moved = row[self.lead] @ self.response
            row[self.lead] = 0
            row += moved + self.centre


def starting_point(model: pm.Model) -> dict[str, np.ndarray]:
    """PyMC's own initial point, without compiling a function for it."""
    graphs = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        jitter_rvs=set(),
        return_transformed=True,
    )
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    return {v.name: np.asarray(x) for v, x in zip(values, evaluate(graphs, {}), strict=True)}


class Layout:
    """The model's value variables, end to end."""

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        self.variables = [model.rvs_to_values[rv] for rv in model.free_RVs]
        self.point = starting_point(model)
        self.shapes = [self.point[v.name].shape for v in self.variables]
        self.size = sum(self.point[v.name].size for v in self.variables)

    def join(self, point: Mapping[str, Any]) -> np.ndarray:
        return np.concatenate([np.ravel(point[v.name]) for v in self.variables], dtype=float)

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes])
        parts = np.split(flat, ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def typed(self, flat: np.ndarray) -> list[np.ndarray]:
        return [x.astype(v.dtype) for v, x in zip(self.variables, self.split(flat), strict=True)]

    def function(self, outputs: Sequence[Any]) -> Callable[[np.ndarray], list[np.ndarray]]:
        """From rows of flat vectors to the outputs for each. Safe to call from several threads."""
        tape = Tape(self.size)
        try:
            given = dict(zip(self.variables, self.split(tape.inputs), strict=True))
            program = tape.finish(trace(tape, outputs, given))
        except Unsupported:
            one = evaluator(self.variables, outputs)
            return lambda rows: [
                np.array(draws) for draws in zip(*(one(*self.typed(x)) for x in rows), strict=True)
            ]
        return lambda rows: program.copy()(rows)


class Density:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.graph = layout, layout.model.logp()
        self._compiled: Any = None
        x = layout.join(layout.point) + np.random.default_rng(0).uniform(-0.1, 0.1, layout.size)
        try:
            self.plain = self.program()
            (expected,) = evaluator(layout.variables, [self.graph])(*layout.split(x))
            # The tape must reproduce PyTensor's own value, or it is not used.
            if not np.isclose(self.plain.value_and_gradient(x)[0], expected, 1e-8, 1e-6):
                raise Unsupported("a different value")
        except Unsupported:
            self._compiled = self._compile()
            self.plain = self.program()

    @property
    def on_tape(self) -> bool:
        return self._compiled is None

    def _compile(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        variables, lock = self.layout.variables, threading.Lock()
        gradient = pt.concatenate([g.ravel() for g in pt.grad(self.graph, variables)])
        compiled = compile_graph(variables, [self.graph, gradient], on_unused_input="ignore")

        def one_at_a_time(x: np.ndarray) -> tuple[float, np.ndarray]:
            with lock:
                return compiled(*self.layout.typed(x))

        return one_at_a_time

    def program(self, shear: Shear | None = None) -> Program:
        tape = Tape(self.layout.size)
        x = tape.inputs
        if shear is not None:
            rest = x.copy()
            rest[shear.lead] = tape.constant(0)
            moved = tape.matmul(x[None, shear.lead], tape.constant(shear.response))[0]
            x = tape.add(tape.add(moved, tape.constant(shear.centre)), rest)
        if not self.on_tape:
            return tape.finish([tape.call(self._compiled, x)])
        given = dict(zip(self.layout.variables, self.layout.split(x), strict=True))
        return tape.finish(trace(tape, [self.graph], given))
