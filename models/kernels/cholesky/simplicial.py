"""Factors from qdldl, which gives P Q P' = (I + L) D (I + L)' in an order of its own.

It has no solves for many columns and no inverse, so those are here.
"""

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from arealzoo.models.kernels.cholesky.interface import NotPositiveDefinite
from arealzoo.models.kernels.compiling import vectorised
from arealzoo.models.kernels.factor import takahashi


@vectorised
def _substitute(
    starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, x: np.ndarray, k: int, transposed: bool
) -> None:
    """Solve by I + L or its transpose, in place, for x that is (n, k) and flat."""
    n = len(starts) - 1
    for step in range(n):
        j = n - 1 - step if transposed else step
        for entry in range(starts[j], starts[j + 1]):
            i = np.int64(rows[np.uint64(entry)])
            target, source = (j * k, i * k) if transposed else (i * k, j * k)
            multiple = lower[np.uint64(entry)]
            if k == 1:  # spares the checks that come before a vectorised loop
                x[np.uint64(target)] -= multiple * x[np.uint64(source)]
                continue
            for column in range(k):
                x[np.uint64(target + column)] -= multiple * x[np.uint64(source + column)]


@dataclass(frozen=True, eq=False)
class SimplicialFactor:
    made_by: "Simplicial"
    lower: np.ndarray  # the entries of L
    pivots: np.ndarray  # those of D
    log_determinant: float

    def forward(self, columns: np.ndarray) -> np.ndarray:
        shared = self.made_by
        x = columns.take(shared.order, axis=0)
        _substitute(shared.starts, shared.rows, self.lower, x.reshape(-1), x.shape[1], False)
        x /= np.sqrt(self.pivots)[:, None]
        return x

    def backward(self, columns: np.ndarray) -> np.ndarray:
        shared = self.made_by
        x = np.ascontiguousarray(columns)
        x /= np.sqrt(self.pivots)[:, None]
        _substitute(shared.starts, shared.rows, self.lower, x.reshape(-1), x.shape[1], True)
        return x.take(shared.place, axis=0)

    def inverse_entries(self) -> np.ndarray:
        shared = self.made_by
        entries = takahashi(shared.starts, shared.rows, self.lower, self.pivots)
        return np.concatenate(entries)[shared.inverse_positions]


class Simplicial:
    def __init__(self, lower: sparse.csr_array) -> None:
        self._pattern = lower
        self._of_thread = threading.local()  # a solver overwrites its own factor
        factor, _, self.order = self._solver()[0].factors()
        self.starts, self.rows = factor.indptr, factor.indices
        self.place = np.argsort(self.order)
        self.cost = float(0.4 * (np.diff(self.starts).astype(float) ** 2).sum() + 8 * factor.nnz)

    def _solver(self) -> tuple[qdldl.Solver, sparse.csc_matrix]:
        """This thread's, and the upper triangle through which it takes new values."""
        if not hasattr(self._of_thread, "solver"):
            lower = self._pattern
            identity = np.zeros(lower.nnz)
            identity[lower.indptr[1:] - 1] = 1
            upper = sparse.csc_matrix((identity, lower.indices, lower.indptr), lower.shape)
            self._of_thread.solver = qdldl.Solver(upper, upper=True), upper
        return self._of_thread.solver

    def __call__(self, values: np.ndarray) -> SimplicialFactor:
        solver, upper = self._solver()
        upper.data[:] = values
        solver.update(upper, upper=True)
        factor, pivots, _ = solver.factors()
        if not (pivots > 0).all():  # qdldl itself reports nothing
            raise NotPositiveDefinite
        return SimplicialFactor(self, factor.data, pivots, float(np.log(pivots).sum()))

    @cached_property
    def inverse_positions(self) -> np.ndarray:
        """Where each entry of the pattern is, among those of L followed by those of D."""
        entries, n = self._pattern.tocoo(), len(self.order)
        rows, columns = self.place[entries.row], self.place[entries.col]
        in_factor = np.repeat(np.arange(n), np.diff(self.starts)) * n + self.rows
        wanted = np.minimum(rows, columns) * n + np.maximum(rows, columns)
        return np.where(rows == columns, len(self.rows) + rows, np.searchsorted(in_factor, wanted))
