"""Checking the tape against PyTensor's stabilised graph, at points that a run has visited.

The tape lacks the rewrites by which PyTensor avoids overflow and cancellation. If that mattered, it
would show as a wrong value at a draw, or as a divergence where the true density is fine.
"""

from collections.abc import Sequence

import numpy as np

from arealzoo._inference.evaluation import stable_evaluator
from arealzoo._inference.layout import Layout
from arealzoo._inference.run import Run
from arealzoo._inference.tape.density import TapeDensity
from arealzoo._inference.tape.failure import TapeFailure, failing_as
from arealzoo._inference.tape.function import TapeFunction

_MAX_ENERGY_ERROR = 1000  # the loss of log density at which NUTS abandons a path


def prove(
    layout: Layout, density: TapeDensity | None, outputs: TapeFunction | None, run: Run
) -> None:
    """Raise `TapeFailure` unless whatever the tape computed for this run is PyTensor's value.

    `density` or `outputs` is None if the tape did not compute it. The density is compared as nutpie
    recorded it, which also shows that each stored draw is the one that nutpie made.
    """
    output_graphs = [] if outputs is None else outputs.graphs
    density_graphs = [] if density is None else [density.graph]
    if not output_graphs and not density_graphs:
        return
    with failing_as("PyTensor could not confirm it"):
        # One graph for both, which share most of their work. The density comes last.
        by_pytensor = stable_evaluator(layout.variables, output_graphs + density_graphs)
        for chain, draw in _draws_to_check(run):
            x = run.draws[chain][draw]
            exact = by_pytensor(*layout.typed(x))
            if outputs is not None:
                _check_outputs(outputs, x, exact[: len(output_graphs)])
            if density is not None and not _same_density(run.stats["lp"][chain, draw], exact[-1]):
                raise TapeFailure("its log density differs from PyTensor's at a posterior draw")
        if density is not None:
            floor = -run.stats["energy"].max() - _MAX_ENERGY_ERROR
            for x in run.divergence_points:
                _check_divergence(density, x, float(by_pytensor(*layout.typed(x))[-1]), floor)


def prove_outputs(layout: Layout, outputs: TapeFunction, rows: np.ndarray) -> None:
    """The same for a function alone, at each of `rows`, `(points, size)`."""
    with failing_as("PyTensor could not confirm it"):
        by_pytensor = stable_evaluator(layout.variables, outputs.graphs)
        for x in rows:
            _check_outputs(outputs, x, by_pytensor(*layout.typed(x)))


def _draws_to_check(run: Run) -> list[tuple[int, int]]:
    """Chain and draw: the first, the last, two between, and the one furthest into the tails."""
    n_chains, n_draws = len(run.draws), len(run.draws[0])
    positions = np.linspace(0, n_chains * n_draws - 1, 4).astype(int).tolist()
    if "lp" in run.stats:
        positions.append(int(run.stats["lp"].argmin()))
    return [divmod(position, n_draws) for position in positions]


def _same_density(on_tape: float, exact: float | np.ndarray) -> bool:
    return bool(np.isclose(on_tape, exact, rtol=1e-8, atol=1e-4))


def _check_outputs(outputs: TapeFunction, x: np.ndarray, exact: Sequence[np.ndarray]) -> None:
    for (on_tape,), expected in zip(outputs(x[None], range(len(exact))), exact, strict=True):
        expected = np.asarray(expected, dtype=float)
        rounding = 1e-9 * np.abs(expected[np.isfinite(expected)]).max(initial=1e-3)
        if on_tape.shape != expected.shape or not np.allclose(
            on_tape, expected, rtol=1e-7, atol=rounding, equal_nan=True
        ):
            raise TapeFailure("an output differs from PyTensor's at a posterior draw")


def _check_divergence(density: TapeDensity, x: np.ndarray, exact: float, floor: float) -> None:
    """No path could go on at a log density below `floor`, so there the two need not agree."""
    value, gradient = density.plain.value_and_gradient(x)
    if not np.isfinite(gradient).all():
        value = np.nan
    if (value > floor or exact > floor) and not _same_density(value, exact):
        raise TapeFailure(f"its log density is {value} at a divergence, and PyTensor's {exact}")
