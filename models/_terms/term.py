"""A latent term: the interface that sampling, leave-one-out, forecasts and printing are written to.

A term is an array of effects over one or more factors, and a loading that places it in the cells.
The effects are the sum of one or more Gaussian fields, its parts: BYM has two.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from arealzoo.models._plan import Draws
from arealzoo.models._priors import Prior, Priors
from arealzoo.models._terms.aliases import Array
from arealzoo.models._terms.field import Field
from arealzoo.models._terms.grid import OnGrid, distinct_cells
from arealzoo.models._terms.levels import Levels
from arealzoo.models._terms.loading import Factor, Loading
from arealzoo.models._terms.numbers import Number

# Variables by name: a model's tensors, or their draws.
Named: TypeAlias = Mapping[str, Array]
# From those, a factor for each cell: a tensor (cells,), or draws (draws, cells).
Scale: TypeAlias = Callable[[Named], Array]


class Hyperparameter(NamedTuple):
    """One that has a prior, which the user may replace or fix under this name."""

    name: str
    default: Prior
    dims: str | None = None
    within: tuple[float, float] | None = None  # its range, where `default` does not tell

    def add(self, priors: Priors) -> None:
        priors(self.name, self.default, self.dims, within=self.within)


class Derived(NamedTuple):
    """A hyperparameter that is a function of others."""

    name: str
    function: Callable[[Named], TensorVariable]
    dims: str | None = None

    def add(self, priors: Priors) -> None:
        model = pm.modelcontext(None)
        pm.Deterministic(self.name, self.function(model.named_vars), dims=self.dims)


@dataclass(frozen=True, eq=False)
class Part:
    """A field, with the names that it and its parameters have in the model. A number stands for a
    parameter that is constant.

    With `reports_mean`, the field's removed means are only an aid to sampling: they are put back,
    and taken off the coefficients that they would trade off with.
    """

    name: str
    field: Field
    parameters: tuple[str | float, ...]
    reports_mean: bool = False

    def tensors(self, named: Named) -> list[TensorVariable]:
        return [
            named[each] if isinstance(each, str) else pt.constant(each, dtype="float64")
            for each in self.parameters
        ]

    def variance(self, named: Named) -> TensorVariable:
        """Its variance parameter; for correlated copies, the mean of theirs."""
        sigma2, *others = self.tensors(named)
        return sigma2 if self.field.copies is None else sigma2 * others[-2].mean()

    def parameter_values(self, values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        return [values[p] if isinstance(p, str) else np.array(p) for p in self.parameters]

    def parameter_draws(self, draws: Draws) -> list[np.ndarray]:
        count = len(draws[self.name])
        return [
            draws[each] if isinstance(each, str) else np.full(count, each)
            for each in self.parameters
        ]

    def reported(self, values: Array) -> Array:
        """What the term takes of the field's values."""
        return values if self.reports_mean else self.field.without_means(values)


class SharedMean(NamedTuple):
    """A term's means over `axes` move the cells just as some fixed coefficients do."""

    axes: tuple[int, ...]
    coefficients: str  # the name of their variable
    equivalent: np.ndarray  # (means, coefficients): the change in them that matches each mean


@dataclass(frozen=True, eq=False)
class Term:
    """One latent term of a linear predictor.

    Attributes
    ----------
    name, text
        The name of the effects in the posterior, and the term as a formula would have it.
    factors
        The levels along each axis of the effects.
    parts, hyperparameters
        The fields that are summed, and the parameters that the term adds to the model.
    coords
        The labels of any dims that only those parameters have.
    weights, scale
        Numbers by cell that multiply the term, and a further factor that depends on parameters.
    shared_mean, is_centred
        Which coefficients its mean trades off with, and whether they report that mean for it.
    """

    name: str
    text: str
    factors: tuple[Factor, ...]
    parts: tuple[Part, ...]
    hyperparameters: tuple[Hyperparameter | Derived, ...] = ()
    coords: tuple[tuple[str, Sequence[str]], ...] = ()
    weights: tuple[Number, ...] = ()
    scale: Scale | None = None
    shared_mean: SharedMean | None = None
    is_centred: bool = False

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(factor.dim for factor in self.factors)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(factor.labels) for factor in self.factors)

    @property
    def variable_names(self) -> list[str]:
        """All that it adds to the model."""
        added = [self.name, *(each.name for each in (*self.parts, *self.hyperparameters))]
        return list(dict.fromkeys(added))

    def effects(self, draws: Draws) -> np.ndarray:
        """Draws of the effects as the predictor takes them: (draws, *shape)."""
        first = self.parts[0]
        return first.reported(draws[self.name]) if first.name == self.name else draws[self.name]

    @cached_property
    def loading(self) -> Loading:
        return loading_of(self.factors, self.weights)

    def in_cells(self, values: Array, named: Named) -> Array:
        """The term's part of the predictor: from a tensor of `shape` to (cells,), or from draws
        (draws, *shape) to (draws, cells)."""
        leading = values.shape[:1] if isinstance(values, np.ndarray) else ()
        by_cell = self.loading(values.reshape((*leading, self.loading.size)))
        return by_cell if self.scale is None else by_cell * self.scale(named)

    def on_grid(self, values: TensorVariable, named: Named, grid: tuple[int, ...]) -> OnGrid:
        """As `in_cells`, but not repeated along any axis of the `grid` of cells."""
        if self.scale is not None:
            return OnGrid(self.in_cells(values, named).reshape(grid), grid)
        loading = self.loading
        weights = [] if loading.weight is None else [loading.weight]
        cells = distinct_cells(grid, loading.index, *weights)
        by_cell = loading.of_rows(cells.ravel())(values.reshape((loading.size,)))
        return OnGrid(by_cell.reshape(cells.shape), cells.shape)


def product_of(values: Sequence[np.ndarray]) -> np.ndarray | None:
    return reduce(np.multiply, values) if values else None


def loading_of(factors: Sequence[Factor], weights: Sequence[Number]) -> Loading:
    """That of the fitted cells."""
    positions = [f.of_cells if isinstance(f, Levels) else f.number.values for f in factors]
    lengths = [len(factor.labels) for factor in factors]
    return Loading.of(factors, positions, lengths, product_of([w.values for w in weights]))
