"""A Gaussian field whose precision is a Kronecker product, divided by sigma2.

Interactions as Kronecker products are those of Knorr-Held (2000, Statistics in Medicine). The
density of a field with constraints is taken on the subspace that they leave, as in Rue and Held
(2005), Gaussian Markov Random Fields, chapter 3.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable

from arealzoo.models._terms.aliases import Array, Quantity
from arealzoo.models._terms.correlation import Copies
from arealzoo.models._terms.margins import Margin
from arealzoo.models._terms.structures import Structure

_Value = TypeVar("_Value")
Axes = tuple[int, ...]


class Hyperparameters(NamedTuple, Generic[_Value]):
    sigma2: _Value
    rho: Sequence[_Value]  # those of the sparse structure, if it has any
    phi: Sequence[Sequence[_Value]]  # those of each margin


class PriorDerivatives(NamedTuple):
    """Of a field's log density in each single effect. Both broadcast to (draws, *shape)."""

    gradient: np.ndarray
    precision: np.ndarray  # minus the second derivative: the precision given all other effects


def along(
    function: Callable[[Array], Array], values: Array, shape: Sequence[int], axis: int, length: int
) -> Array:
    """Apply a function of rows, from (rows, shape[axis]) to (rows, length), along one axis.

    `values` has the entries of an array of this `shape`. The result is flat but for its first axis.
    """
    before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    flat = shape[0], before * after * length // shape[0]
    if after == 1:
        return function(values.reshape((before, shape[axis]))).reshape(flat)
    rows = values.reshape((before, shape[axis], after)).swapaxes(1, 2)
    result = function(rows.reshape((before * after, shape[axis])))
    return result.reshape((before, after, length)).swapaxes(1, 2).reshape(flat)


def draws_along(
    function: Callable[..., np.ndarray], values: np.ndarray, axis: int, *arguments: np.ndarray
) -> np.ndarray:
    """Apply a function of (draws, rows, levels) and `arguments` along an axis of (draws, ...)."""
    moved = np.moveaxis(values, axis, -1)
    rows = moved.reshape(len(values), math.prod(moved.shape[1:-1]), moved.shape[-1])
    result = function(rows, *arguments)
    return np.moveaxis(result.reshape(*moved.shape[:-1], result.shape[-1]), -1, axis)


@dataclass(frozen=True, eq=False)
class Field:
    """Its axes are that of `space`, if there is one, and then one for each margin.

    Its `*parameters` are sigma2, then those of `space`, then those of each margin. Correlated
    copies are the last margin.

    A proper field's mean can trade off with another term. The predictor then takes the field less
    its mean over each set of axes in `removed_means`, and that mean keeps its prior.
    """

    space: Structure | None
    margins: tuple[Margin, ...] = ()
    removed_means: tuple[Axes, ...] = ()

    @cached_property
    def structure(self) -> Structure:
        """`space`, or in its absence a single level."""
        return self.space or Structure(1)

    @property
    def first_margin(self) -> int:
        """The axis of the first margin."""
        return int(self.space is not None)

    @property
    def factors(self) -> list[Structure | Margin]:
        """The precision along each axis."""
        return [*([] if self.space is None else [self.space]), *self.margins]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.full_shape[1 - self.first_margin :]

    @property
    def full_shape(self) -> tuple[int, ...]:
        """With a first axis for `structure`, even where there is no `space`."""
        return (self.structure.n, *(margin.length for margin in self.margins))

    @property
    def n_columns(self) -> int:
        """The number of independent copies of `structure` that the field is made of."""
        return math.prod(margin.rank for margin in self.margins)

    @property
    def rank(self) -> int:
        return self.structure.rank * self.n_columns

    @property
    def copies(self) -> Copies | None:
        """The margin of correlated copies, if there is one."""
        last = self.margins[-1] if self.margins else None
        return last if isinstance(last, Copies) else None

    def split(self, parameters: Sequence[_Value]) -> Hyperparameters[_Value]:
        start = len(parameters) - sum(margin.n_parameters for margin in self.margins)
        rho, phi = parameters[1:start], []
        for margin in self.margins:
            phi.append(parameters[start : start + margin.n_parameters])
            start += margin.n_parameters
        return Hyperparameters(parameters[0], rho, phi)

    def _logdet_and_conditions(
        self, rho: Sequence[TensorVariable], phi: Sequence[Sequence[TensorVariable]], rank: int
    ) -> tuple[Quantity, list[TensorVariable]]:
        """The log-determinant at a variance of 1, and what must hold for it to exist."""
        space = self.structure
        conditions = [(each >= space.lowest_rho) & (each < 1) for each in rho]
        logdet = self.n_columns * space.logdet(*rho)
        for margin, own in zip(self.margins, phi, strict=True):
            logdet = logdet + rank // margin.rank * margin.logdet(*own)
            conditions += margin.conditions(*own)
        return logdet, conditions

    def log_determinant(self, *parameters: Quantity, anchors: int = 0) -> TensorVariable:
        """Of the precision on its subspace; minus infinity where rho or phi is out of range.

        Each of `anchors` gives the sparse structure one more eigenvalue, of 1.
        """
        sigma2, rho, phi = self.split([pt.as_tensor(each) for each in parameters])
        rank = self.rank + anchors * self.n_columns
        logdet, conditions = self._logdet_and_conditions(rho, phi, rank)
        logdet = logdet - rank * pt.log(sigma2)
        for condition in conditions:
            logdet = pt.switch(condition, logdet, -np.inf)
        return logdet

    def logp(self, effects: TensorVariable, *parameters: Quantity) -> TensorVariable:
        """The log density, constants included; minus infinity where rho or phi is out of range."""
        space = self.structure
        sigma2, rho, phi = self.split([pt.as_tensor(each) for each in parameters])
        logdet, conditions = self._logdet_and_conditions(rho, phi, self.rank)
        # The innovations are independent along every margin, each with the sparse precision.
        innovations, shape = effects, list(self.full_shape)
        for axis, (margin, own) in enumerate(zip(self.margins, phi, strict=True), start=1):

            def step(rows: Array, margin: Margin = margin, own: Sequence[Array] = own) -> Array:
                return margin.innovations(rows, *own)

            innovations = along(step, innovations, shape, axis, margin.rank)
            shape[axis] = margin.rank
        quadratic = space.quadratic(innovations, *rho)
        twice_logp = logdet - self.rank * pt.log(2 * np.pi * sigma2) - quadratic / sigma2
        for condition in conditions:
            twice_logp = pt.switch(condition, twice_logp, -np.inf)
        return check_parameters(twice_logp / 2, sigma2 > 0, msg="sigma2 > 0")

    def draws(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        """Exact draws, (draws, *shape): one for each draw of the parameters, (draws, ...)."""
        space, columns = self.structure, self.n_columns
        sigma2, rho, phi = self.split(parameters)
        if any(np.ptp(each) > 0 for each in rho):
            values = np.array([space.draw(rng, columns, *each) for each in zip(*rho, strict=True)])
        else:  # one factorisation serves every draw
            values = space.draw(rng, len(sigma2) * columns, *(each[0] for each in rho))
            values = values.reshape(space.n, len(sigma2), columns).transpose(1, 0, 2)
        values = values * np.sqrt(sigma2)[:, None, None]
        values = values.reshape(len(sigma2), space.n, *(margin.rank for margin in self.margins))
        for axis, (margin, own) in enumerate(zip(self.margins, phi, strict=True), start=2):
            values = draws_along(margin.accumulate, values, axis, *own)
        return values.reshape(len(sigma2), *self.shape)

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray | float) -> np.ndarray:
        """One exact draw."""
        return self.draws(rng, *(np.asarray(each, dtype=float)[None] for each in parameters))[0]

    def derivatives(self, effects: np.ndarray, *parameters: np.ndarray) -> PriorDerivatives:
        """At draws of the effects, (draws, *shape), and of each parameter, (draws, ...)."""
        space, n_draws = self.structure, len(effects)
        sigma2, rho, phi = self.split(parameters)
        values = effects.reshape(n_draws, *self.full_shape)
        ones = (1,) * len(self.margins)
        diagonal = 1 / sigma2.reshape(-1, 1, *ones)
        for axis, (margin, own) in enumerate(zip(self.margins, phi, strict=True), start=2):
            values = draws_along(margin.times_precision, values, axis, *own)
            entries = margin.diagonal(*own)
            entries = entries.reshape(-1, *ones, entries.shape[-1])
            diagonal = diagonal * np.moveaxis(entries, -1, axis)

        rho = [each.reshape(-1, 1, *ones) for each in rho]
        if space.links is not None:
            by_area = values.swapaxes(0, 1)
            stacked = by_area.reshape(space.n, -1)
            products = [(m @ stacked).reshape(by_area.shape).swapaxes(0, 1) for m in space.matrices]
            values = space.weighted_sum(products, *rho)
            diagonals = [each.reshape(-1, *ones) for each in space.diagonals]
            diagonal = diagonal * space.weighted_sum(diagonals, *rho)
        gradient = values / -sigma2.reshape(-1, 1, *ones)
        if self.space is None:
            return PriorDerivatives(gradient[:, 0], diagonal[:, 0])
        return PriorDerivatives(gradient, diagonal)

    def without_means(self, values: Array) -> Array:
        """What the predictor takes of `values`, which are (..., *shape).

        Values beyond `shape`, at levels that were not fitted, do not count towards the means.
        """
        for axes in self.removed_means:
            from_the_end = tuple(axis - len(self.shape) for axis in axes)
            fitted = [slice(None)] * values.ndim
            if isinstance(values, np.ndarray):
                for axis in from_the_end:
                    fitted[axis] = slice(self.shape[axis])
            values = values - values[tuple(fitted)].mean(axis=from_the_end, keepdims=True)
        return values
