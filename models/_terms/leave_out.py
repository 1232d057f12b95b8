"""Each cell's predictor, given everything but its own response and its own effects.

A cell's own effect follows its response so closely that importance sampling cannot take that
response out again. So those effects are integrated out (Li, Qiu, Zhang and Feng, 2016, Statistics
and Computing). Their distribution is their conditional prior, times the likelihood of the other
cells that they move. That likelihood is expanded to second order, which is exact for a Gaussian
response. With the gradient g and precision H of the product, and the loadings x of the cell on its
effects, the predictor moves by x' H^-1 g and has variance x' H^-1 x.

Integrating out any effect is valid. It is needed only for those that few cells share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from arealzoo.models._plan import Draws
from arealzoo.models._terms.directions import Direction
from arealzoo.models._terms.field import Field
from arealzoo.models._terms.term import Part, Scale, Term

FEW_CELLS = 4  # an effect that so few share is integrated out, even beside finer ones


@dataclass(frozen=True, eq=False)
class OwnEffect:
    """The entry of a field that belongs to each cell."""

    part: Part
    entries: np.ndarray  # (cells,)
    direction: Direction
    scale: Scale | None = None  # multiplies the direction, cell by cell

    @classmethod
    def of(
        cls, part: Part, loading: sparse.csr_array, entries: np.ndarray, scale: Scale | None = None
    ) -> "OwnEffect":
        seen: Field = replace(part.field, removed_means=()) if part.reports_mean else part.field
        return cls(part, entries, Direction.of(seen, loading, entries), scale)

    def prior_derivatives(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the precision of the prior in each cell's entry: (cells, draws)."""
        values = draws[self.part.name]
        derivatives = self.part.field.derivatives(values, *self.part.parameter_draws(draws))
        flat = [
            np.broadcast_to(each, values.shape).reshape(len(values), -1) for each in derivatives
        ]
        gradient, precision = (np.ascontiguousarray(each.T) for each in flat)
        return gradient.take(self.entries, axis=0), precision.take(self.entries, axis=0)


def own_effects(terms: Sequence[Term]) -> list[OwnEffect]:
    """Those of the finest terms, and of any other that has a level with few cells."""
    limit = max(FEW_CELLS, min((term.loading.fewest_rows for term in terms), default=0))
    return [
        OwnEffect.of(part, term.loading.matrix, term.loading.nearest, term.scale)
        for term in terms
        if term.loading.fewest_rows <= limit
        for part in term.parts
    ]


class Expansion(NamedTuple):
    """x, g and the upper triangle of H, by effect. Each entry broadcasts to (cells, draws).

    An entry of H that is absent is zero.
    """

    loadings: list[np.ndarray]
    gradients: list[np.ndarray]
    precisions: dict[tuple[int, int], np.ndarray]

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """x' H^-1 g and x' H^-1 x, as (draws, cells), by Gaussian elimination in every cell."""
        x, g, h = list(self.loadings), list(self.gradients), dict(self.precisions)
        shift = variance = np.zeros((1, 1))
        for k in range(len(x)):
            pivot = (
                h[k, k] + 1e-300
            )  # zero where the effect cannot move, as in the middle of a line
            gain = x[k] / pivot
            shift, variance = shift + gain * g[k], variance + gain * x[k]
            coupled = [j for j in range(k + 1, len(x)) if (k, j) in h]
            for j in coupled:
                ratio = h[k, j] / pivot
                x[j], g[j] = x[j] - ratio * x[k], g[j] - ratio * g[k]
                for m in (m for m in coupled if m >= j):
                    h[j, m] = h.get((j, m), 0.0) - ratio * h[k, m]
        return shift.T, variance.T


class LeaveOut:
    """For cells that are independent given the predictor."""

    def __init__(self, effects: Sequence[OwnEffect]) -> None:
        self.effects = effects
        directions = [effect.direction for effect in effects]
        self._loadings = [direction.on_own_cell() for direction in directions]
        dots = {k: direction.dot() for k, direction in enumerate(directions)}
        self._dots = {k: dot for k, dot in dots.items() if dot.involves_other_cells}
        pairs = combinations_with_replacement(self._dots, 2)
        overlaps = {(k, j): directions[k].overlap(directions[j]) for k, j in pairs}
        self._overlaps = {key: sums for key, sums in overlaps.items() if sums.involves_other_cells}

    def __call__(
        self, draws: Draws, likelihood_derivatives: Callable[[], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shift of each cell's predictor and its variance: (draws, cells).

        `likelihood_derivatives` gives the score and the information, (2, draws, cells).
        """
        scales = [None if e.scale is None else e.scale(draws).T for e in self.effects]

        def scaled(values: np.ndarray, k: int) -> np.ndarray:
            return values if scales[k] is None else values * scales[k]

        own = self._loadings
        priors = [effect.prior_derivatives(draws) for effect in self.effects]
        gradients = [gradient for gradient, _ in priors]
        precisions = {(k, k): precision for k, (_, precision) in enumerate(priors)}
        if self._dots:
            score, information = np.ascontiguousarray(likelihood_derivatives().swapaxes(1, 2))
            for k, dot in self._dots.items():
                gradients[k] += dot(scaled(score, k), less=own[k])
            for (k, j), overlap in self._overlaps.items():
                others = overlap(scaled(scaled(information, k), j), less=own[k] * own[j])
                precisions[k, j] = others + precisions[k, j] if k == j else others
        loadings = [scaled(loading[:, None], k) for k, loading in enumerate(own)]
        return Expansion(loadings, gradients, precisions).moments()
