"""A field in coordinates that have no constraints and a sparse, positive definite precision.

A type IV interaction has a constraint for every area, too many to condition on. So along a margin,
and in a small component of the map, the field is written in a sparse basis of what the constraints
leave. Over a large component such a basis would fill the precision in. There the field is anchored
instead (see `Intrinsic`) and its mean is then taken off, just as a removed mean is. That leaves a
few dense directions: one for each large component and column, and none for each area.
"""

import math
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable
from scipy import sparse

from arealzoo.data_loaders._errors import check_memory
from arealzoo.models._terms.correlation import Copies
from arealzoo.models._terms.field import Field
from arealzoo.models._terms.margins import Margin
from arealzoo.models._terms.structures import Structure
from arealzoo.models.kernels.sparse_sums import (
    WeightedSum,
    pattern_of,
    row_of_each_entry,
)

SMALL_COMPONENT = 24  # areas
_ROUNDING = 1e-12


def wavelet_basis(constraints: np.ndarray) -> np.ndarray:
    """Orthonormal columns, (length, length - count), that are orthogonal to the `constraints`,
    (count, length), and have about log(length) entries in a row.

    For a sum to zero they are Haar's wavelets, and with a straight line too, those of Alpert (1993,
    SIAM Journal on Mathematical Analysis). Plain differences would be sparser, but would square
    the precision's condition number.
    """
    count, length = constraints.shape
    details: list[np.ndarray] = []

    def coarse(start: int, end: int) -> np.ndarray:
        """The directions between these levels that the constraints see. The rest are details."""
        if end - start <= count:
            return np.eye(length, end - start, -start)
        middle = (start + end) // 2
        spanned = np.hstack([coarse(start, middle), coarse(middle, end)])
        rotated = spanned @ np.linalg.qr((constraints @ spanned).T, mode="complete").Q
        details.append(rotated[:, count:])
        return rotated[:, :count]

    coarse(0, length)
    return np.hstack(details)


@cache
def _contrasts(length: int) -> sparse.csr_array:
    return sparse.csr_array(wavelet_basis(np.ones((1, length))))


def _kron(factors: list[sparse.sparray]) -> sparse.csr_array:
    return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, "csr"), factors))


class _SparseMargin:
    """With `drops_mean`, the last vector of `basis` is the constant, which `seen` lacks."""

    def __init__(self, margin: Margin, *, drops_mean: bool) -> None:
        self.margin = margin
        length = margin.length
        if margin.constraints is not None:
            self.basis = self.seen = sparse.csr_array(wavelet_basis(margin.constraints))
        elif margin.basis is not None and margin.rank < length:
            self.basis = self.seen = sparse.csr_array(margin.basis.T)
        elif drops_mean:
            constant = sparse.csr_array(np.full((length, 1), length**-0.5))
            self.basis = sparse.hstack([_contrasts(length), constant], "csr")
            self.seen = sparse.hstack([_contrasts(length), sparse.csr_array((length, 1))], "csr")
        else:
            self.basis = self.seen = sparse.eye_array(length, format="csr")
        if margin.is_independent:
            self.pattern, self._constant = sparse.eye_array(length, format="csr"), np.ones(length)
            return
        self._vectors = self.basis.T.toarray()
        # An entry that vanishes at a middling and at a strong dependence vanishes at all.
        is_entry = self._has_entries(0.637) | self._has_entries(1 - 1e-6)
        self.pattern, self._entries = sparse.csr_array(is_entry * 1.0), np.nonzero(is_entry)
        if not margin.n_parameters:
            self._constant = self._precision()[self._entries]

    def _has_entries(self, dependence: float) -> np.ndarray:
        if isinstance(self.margin, Copies):
            return np.ones(self._vectors.shape, dtype=bool)
        precision = self._precision(*[np.array(dependence)] * self.margin.n_parameters)
        sd = np.sqrt(precision.diagonal())
        return np.abs(precision + precision.T) > _ROUNDING * np.outer(sd, sd)

    def _precision(self, *phi: np.ndarray) -> np.ndarray:
        products = self.margin.times_precision(self._vectors[None], *(p[None] for p in phi))
        return self.basis.T @ products[0].T

    def values(self, *phi: np.ndarray) -> np.ndarray:
        """Of the precision in `basis`, on `pattern`."""
        return self._precision(*phi)[self._entries] if phi else self._constant


class _SparseSpace(NamedTuple):
    basis: sparse.csr_array  # (areas, coordinates)
    precision: WeightedSum  # in that basis
    anchored: sparse.csr_array  # (areas, components): marks the large components
    added_logdet: float  # what the anchors add to the log-determinant


def _sparse_space(space: Structure) -> _SparseSpace:
    identity = sparse.eye_array(space.n, format="csr")
    if (components := space.constraints) is None:
        return _SparseSpace(identity, WeightedSum(space.matrices), identity[:, :0], 0.0)
    sizes = np.diff(components.indptr)
    small, large = components[sizes <= SMALL_COMPONENT], components[sizes > SMALL_COMPONENT]
    others = np.setdiff1d(np.arange(space.n), small.indices)
    blocks = [sparse.eye_array(len(others)), *map(_contrasts, np.diff(small.indptr).tolist())]
    by_block = sparse.csr_array(sparse.block_diag(blocks))
    basis = by_block[np.argsort(np.concatenate([others, small.indices]))]
    (matrix,) = space.matrices
    anchors, first_areas = np.zeros(space.n), large.indices[large.indptr[:-1]]
    anchors[first_areas] = matrix.diagonal()[first_areas]
    precision = basis.T @ (matrix + sparse.diags_array(anchors)) @ basis
    # By the matrix-tree theorem, an anchor takes the place of its component's size.
    added_logdet = float(np.log(anchors[first_areas] / np.diff(large.indptr)).sum())
    symmetric = WeightedSum([(precision + precision.T) / 2])
    return _SparseSpace(basis, symmetric, sparse.csr_array(large.T), added_logdet)


class SparseField:
    """For coordinates c, the predictor takes seen @ c - on_means @ (means' c) of the field."""

    def __init__(self, field: Field) -> None:
        self.field = field
        # Axes count from the sparse one here, even where the field has none.
        removed = [{axis + 1 - field.first_margin for axis in axes} for axes in field.removed_means]
        self._space = space = _sparse_space(field.structure)
        self._margins = [
            _SparseMargin(margin, drops_mean={axis} in removed)
            for axis, margin in enumerate(field.margins, start=1)
        ]
        self._basis = _kron([space.basis, *(margin.basis for margin in self._margins)])
        self.seen = _kron([space.basis, *(margin.seen for margin in self._margins)])
        self.size = self.seen.shape[1]
        self._has_own_basis = field.structure.constraints is not None or bool(field.margins)

        over_space = [axes for axes in removed if 0 in axes or len(axes) > 1]
        assert len(over_space) + (field.structure.constraints is not None) <= 1
        assert all(0 in axes for axes in over_space)
        groups = sparse.csr_array(np.ones((field.structure.n, 1))) if over_space else space.anchored
        means = [space.basis.T @ groups @ sparse.diags_array(1 / groups.sum(axis=0))]
        on_means, in_basis = [groups], [groups]
        for axis, margin in enumerate(self._margins, start=1):
            length, rank = margin.basis.shape
            is_averaged = bool(over_space) and axis in over_space[0]
            ones = sparse.csr_array(np.ones((length, 1)))
            means.append(margin.basis.T @ ones / length if is_averaged else sparse.eye_array(rank))
            on_means.append(ones if is_averaged else margin.seen)
            in_basis.append(margin.basis)
        self.means, self.on_means = _kron(means), _kron(on_means)
        self._on_constraints = _kron(in_basis) if space.anchored.shape[1] else None
        self._lay_out_precision()

    def _lay_out_precision(self) -> None:
        """Find where each product of the factors' entries lies in their Kronecker product."""
        first, *others = [self._space.precision.pattern, *(m.pattern for m in self._margins)]
        check_memory(
            12.0 * math.prod(pattern.nnz for pattern in (first, *others)),
            f"The precision matrix of a term with {self.size:,} effects",
            "Use a simpler interaction or fewer levels, or sample with NUTS, which needs none.",
        )
        rows, columns = row_of_each_entry(first), first.indices.astype(np.int64)
        for pattern in others:
            rank = pattern.shape[0]
            rows = np.add.outer(rows * rank, row_of_each_entry(pattern)).ravel()
            columns = np.add.outer(columns * rank, pattern.indices).ravel()
        numbered = sparse.csr_array((np.arange(len(rows)), (rows, columns)), (self.size,) * 2)
        numbered.sort_indices()
        self._products, self.pattern = numbered.data, pattern_of(numbered)

    def precision_values(self, *parameters: np.ndarray) -> np.ndarray:
        """On `pattern`, for one value of each of the field's parameters."""
        sigma2, rho, phi = self.field.split(parameters)
        weights = np.array(self.field.structure.weights(*rho), dtype=float) / sigma2
        values = weights @ self._space.precision.parts
        for margin, own in zip(self._margins, phi, strict=True):
            values = np.outer(values, margin.values(*own)).ravel()
        return values[self._products] if self._margins else values

    def log_determinant(self, *parameters: TensorVariable) -> TensorVariable:
        """Of that precision."""
        logdet = self.field.log_determinant(*parameters, anchors=self._space.anchored.shape[1])
        return logdet + self.field.n_columns * self._space.added_logdet

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        """The field itself, flat: from (size, draws) to (effects, draws)."""
        values = self._basis @ coordinates if self._has_own_basis else coordinates
        if self._on_constraints is not None:
            values -= self._on_constraints @ (self.means.T @ coordinates)
        return values
