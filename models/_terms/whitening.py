"""Coordinates z in which a Gaussian field u is close to standard normal, whatever its parameters.

With prior precision Q / sigma2, and pseudo-data of diagonal information C, the field is about
N(A^-1 score, A^-1) for A = Q / sigma2 + C. A Cholesky factor of A at every gradient would be too
dear. So with A = D - L - L', for diagonal D and strictly lower triangular L, A is replaced by

    M = (D - L)' D^-1 (D - L),

the symmetric Gauss-Seidel preconditioner (Saad, 2003, Iterative Methods for Sparse Linear
Systems, chapter 10), whose triangular root is as sparse as the map. The transform is

    u = M^-1 score + (D - L)^-1 D^1/2 z,

and its Jacobian is the product of the entries of D^-1/2. Since that is exact, a poor M costs
speed and leaves the posterior as it is.

With no information this is the non-centred parameterisation, and with much it is the centred one
(Papaspiliopoulos, Roberts and Sköld, 2007, Statistical Science). Each area sits wherever its own
data put it. Along the margins, all of this is done in their bases, one column at a time.

Two kinds of mean are then treated apart. Each has one direction in z that moves it alone.

- A mean that is constrained to zero is taken off. Its coordinate then moves nothing, and is given
  a standard normal density so that the sampler's target stays proper.
- A mean that the predictor leaves out is known only through the prior. It is replaced by its
  conditional prior mean, plus its conditional standard deviation times its coordinate.

A spatial lag leaves a mean in the predictor, where it must cancel a level of the covariates that
grows as 1 / (1 - rho). M is at its worst on constants, and its error would grow likewise. So for a
structure that `cancels_level`, the constant part of A^-1 score is found exactly, and M serves only
for the rest, as in a coarse-grid correction.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from arealzoo.models._ops import SparseProduct, TriangularSolve
from arealzoo.models._terms.aliases import Array, Quantity
from arealzoo.models._terms.field import Field


class Given(NamedTuple):
    """What the coordinates depend on. The last two broadcast to the shape of z."""

    rho: Sequence[TensorVariable]
    prior_weight: TensorVariable  # the multiple of the sparse precision in each column, (columns,)
    information: Array
    score: Array | None  # None stands for zero, and saves a triangular solve


class _Recursion(NamedTuple):
    """u = scale * z + offset + gain * (lower @ u), solved one area after another."""

    scale: TensorVariable  # D^-1/2
    log_jacobian: TensorVariable
    offset: Quantity  # (D - L')^-1 score
    gain: TensorVariable | None  # gain * lower is D^-1 L; None where L is zero


class _MeanDirection(NamedTuple):
    """The change in z that adds 1 to every effect of a set of areas, and its length in each set."""

    vector: TensorVariable
    length: TensorVariable


class _MeanPrior(NamedTuple):
    """The prior of a proper field's mean given its deviations d: N(-weights' d, sd^2)."""

    sd: TensorVariable
    weights: Array | None  # None where Q's row sums are equal, so that weights' d is zero


def _as_column(vector: Array, field: Field) -> Array:
    """A vector over areas, or over sets of them, shaped to broadcast against z."""
    return vector[:, None] if field.margins else vector


def mean_columns(field: Field, axes: Sequence[int]) -> np.ndarray:
    """Marks with 1 the columns of z that hold the field's means over these axes, (columns,).

    The first vector of a margin's basis is the constant, wherever a mean is removed along it.
    """
    marks = [
        np.arange(margin.rank) == 0 if axis in axes else np.ones(margin.rank)
        for axis, margin in enumerate(field.margins, start=field.first_margin)
    ]
    return reduce(np.kron, marks, np.ones(1))


def _means_over_space(field: Field) -> list[Sequence[int]]:
    return [axes for axes in field.removed_means if field.space is not None and 0 in axes]


class _AreaSets:
    """The sets of areas whose means are treated apart: the components, or else the whole map."""

    def __init__(self, field: Field) -> None:
        space = field.structure
        # `columns` marks with 1 the columns of z in which those means lie.
        if space.constraints is not None:
            self.membership = space.constraints
            self.columns = np.ones(field.n_columns)
        else:
            self.membership = sparse.csr_array(np.ones((1, space.n)))
            self.columns = np.max([mean_columns(field, a) for a in _means_over_space(field)], 0)
        self.sizes = _as_column(self.membership.sum(axis=1), field)
        self._is_whole_map = self.membership.nnz == space.n and self.membership.shape[0] == 1

    def sums(self, by_area: TensorVariable) -> TensorVariable:
        if self._is_whole_map:
            return by_area.sum(axis=0, keepdims=True)
        return SparseProduct(self.membership)(by_area)

    def means(self, by_area: TensorVariable) -> TensorVariable:
        return self.sums(by_area) * (self.columns / self.sizes)

    def to_areas(self, by_set: TensorVariable) -> TensorVariable:
        """Give each area the value of its set."""
        return by_set if self._is_whole_map else SparseProduct(self.membership.T)(by_set)

    def coordinate(self, z: TensorVariable, direction: _MeanDirection) -> TensorVariable:
        """The component of z along the direction of each set's mean."""
        return self.sums(direction.vector * z) / direction.length * self.columns

    def conditional_mean(self, deviations: TensorVariable, prior: _MeanPrior) -> Quantity:
        if prior.weights is None:
            return 0.0
        return -self.sums(prior.weights * deviations) * self.columns


class Whitening:
    """The map between z and a field that is written in the bases of its margins.

    Both have `shape`. `centred` sets M = I, so that only the means are treated.
    """

    def __init__(self, field: Field, *, centred: bool) -> None:
        space = field.structure
        self.field = field
        self.centred = centred
        # PyTensor 2 sums a vector several times faster than a matrix of one column.
        self.shape = (space.n, field.n_columns) if field.margins else (space.n,)
        self.lower = None if space.links is None or centred else sparse.tril(space.links, -1)
        self.is_constrained = space.constraints is not None
        self.sets = _AreaSets(field) if self.is_constrained or _means_over_space(field) else None

    def effects(self, z: TensorVariable, given: Given) -> TensorVariable:
        recursion = self._recursion(given)
        effects = recursion.scale * z + recursion.offset
        if self.lower is not None:
            effects = TriangularSolve(self.lower, upper=False)(effects, recursion.gain)
        if (sets := self.sets) is not None:
            effects = self.without_means(effects)
            if not self.is_constrained:
                prior = self._mean_prior(given)
                coordinate = sets.coordinate(z, self._mean_direction(sets, recursion))
                effects = effects + (sets.conditional_mean(effects, prior) + prior.sd * coordinate)
        return effects

    def without_means(self, effects: TensorVariable) -> TensorVariable:
        """Less the means over sets of areas that are treated apart."""
        sets = self.sets
        return effects if sets is None else effects - sets.to_areas(sets.means(effects))

    def coordinates(self, effects: TensorVariable, given: Given) -> TensorVariable:
        """The inverse of `effects`."""
        recursion = self._recursion(given)
        innovations = effects
        if self.lower is not None:
            innovations = effects - recursion.gain * SparseProduct(self.lower)(effects)
        z = (innovations - recursion.offset) / recursion.scale
        if (sets := self.sets) is not None:
            # Move z along each mean's direction, until its coordinate is the standardised mean.
            standardised = 0.0
            if not self.is_constrained:
                prior, mean = self._mean_prior(given), sets.means(effects)
                standardised = (mean - sets.conditional_mean(effects - mean, prior)) / prior.sd
            direction = self._mean_direction(sets, recursion)
            step = (standardised - sets.coordinate(z, direction)) / direction.length
            z = z + direction.vector * sets.to_areas(step)
        return z

    def log_jacobian(self, z: TensorVariable, given: Given) -> TensorVariable:
        """That of `effects`. It does not depend on the score."""
        recursion = self._recursion(given)
        if (sets := self.sets) is None:
            return recursion.log_jacobian
        # The recursion alone moves a mean by 1 / length for each unit of its coordinate.
        direction = self._mean_direction(sets, recursion)
        if not self.is_constrained:
            stretch = direction.length * self._mean_prior(given).sd
            return recursion.log_jacobian + (pt.log(stretch) * sets.columns).sum()
        # The idle coordinate's normal density. The size enters because a unit change in a mean
        # is a distance of sqrt(size) from the constraint.
        deviance = sets.coordinate(z, direction) ** 2 + np.log(2 * np.pi * sets.sizes)
        return recursion.log_jacobian + (pt.log(direction.length) - deviance / 2).sum()

    def _recursion(self, given: Given) -> _Recursion:
        space = self.field.structure
        if self.centred:
            precision = pt.as_tensor(np.ones(self.shape))
        else:
            diagonal = _as_column(pt.as_tensor(space.diagonal(*given.rho)), self.field)
            # The zeros broadcast it, so that the Jacobian has a term for every coordinate.
            precision = diagonal * given.prior_weight + given.information + np.zeros(self.shape)
        variance = 1 / precision
        offset = 0.0 if given.score is None else variance * given.score
        gain = None
        if self.lower is not None:
            gain = variance * (space.coupling(*given.rho) * given.prior_weight)
            solve = TriangularSolve(self.lower.T, upper=True)
            if given.score is not None and space.cancels_level:
                level, rest = self._constant_part(given)
                offset = solve(variance * rest, gain) + level * self._innovations_of_ones(gain)
            elif given.score is not None:
                offset = solve(offset, gain)
        return _Recursion(pt.sqrt(variance), -0.5 * pt.log(precision).sum(), offset, gain)

    def _constant_part(self, given: Given) -> tuple[TensorVariable, TensorVariable]:
        """The level 1'score / 1'A1 of each area's component, and score - level A1."""
        space = self.field.structure
        row_sums = space.weighted_sum([m.sum(axis=1) for m in space.matrices], *given.rho)
        on_ones = _as_column(row_sums, self.field) * given.prior_weight + given.information
        count, component = connected_components(space.links)
        score = pt.as_tensor(given.score)
        if count == 1:
            level = score.sum(axis=0) / on_ones.sum(axis=0)
        else:
            members = sparse.csr_array((np.ones(space.n), (component, np.arange(space.n))))
            sums = SparseProduct(members)
            level = SparseProduct(members.T)(sums(score) / sums(on_ones))
        return level, score - level * on_ones

    def _innovations_of_ones(self, gain: TensorVariable | None) -> Quantity:
        """What the recursion must be given for u = 1."""
        if self.lower is None:
            return 1
        return 1 - gain * _as_column(self.lower.sum(axis=1), self.field)

    def _mean_direction(self, sets: _AreaSets, recursion: _Recursion) -> _MeanDirection:
        """The recursion solved for z at u = 1, without its offset."""
        vector = self._innovations_of_ones(recursion.gain) / recursion.scale
        return _MeanDirection(vector, pt.sqrt(sets.sums(vector**2)))

    def _mean_prior(self, given: Given) -> _MeanPrior:
        """With u = mean + d, the mean has precision 1'Q1 and conditional mean -1'Qd / 1'Q1."""
        space = self.field.structure
        row_sums = [matrix.sum(axis=1) for matrix in space.matrices]
        total = space.weighted_sum([sums.sum() for sums in row_sums], *given.rho)
        weights = None
        if any(np.ptp(sums) > 1e-12 for sums in row_sums):
            weights = _as_column(space.weighted_sum(row_sums, *given.rho) / total, self.field)
        return _MeanPrior(1 / pt.sqrt(total * given.prior_weight), weights)
