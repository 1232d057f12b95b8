"""Sparse matrices whose values change and whose pattern does not."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from arealzoo.models.kernels.compiling import compiled


def pattern_of(matrix: sparse.sparray) -> sparse.csr_array:
    """Ones at every stored entry, so that no sum or product of patterns can cancel."""
    pattern = sparse.csr_array(matrix, copy=True)
    pattern.sum_duplicates()
    pattern.data = np.ones(pattern.nnz)
    return pattern


def with_values(pattern: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)


def row_of_each_entry(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def positions_in(pattern: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Where these entries are among the values of a pattern whose indices are sorted."""
    width = pattern.shape[1]
    keys = row_of_each_entry(pattern) * width + pattern.indices
    return np.searchsorted(keys, rows.astype(np.int64) * width + columns)


class WeightedSum:
    """Of fixed matrices, on the union of their patterns."""

    def __init__(self, matrices: Sequence[sparse.sparray]) -> None:
        first, *others = map(pattern_of, matrices)
        self.pattern = pattern_of(sum(others, first))
        self.parts = np.zeros((len(matrices), self.pattern.nnz))  # each matrix's values
        for part, entries in zip(self.parts, map(sparse.coo_array, matrices), strict=True):
            positions = positions_in(self.pattern, entries.row, entries.col)
            part += np.bincount(positions, entries.data, len(part))

    def __call__(self, weights: Sequence[float | np.ndarray]) -> sparse.csr_array:
        """Each weight is one number, or one for each row."""
        values = np.zeros(self.pattern.nnz)
        for weight, part in zip(weights, self.parts, strict=True):
            by_row = np.ndim(weight) > 0
            values += part * (np.repeat(weight, np.diff(self.pattern.indptr)) if by_row else weight)
        return with_values(self.pattern, values)


@compiled
def _pair_entries(
    a: tuple[np.ndarray, np.ndarray, np.ndarray],
    by_column: tuple[np.ndarray, np.ndarray, np.ndarray],
    lower: tuple[np.ndarray, np.ndarray, np.ndarray],
    by_row: np.ndarray,
    work: np.ndarray,
    into_rows: bool,
) -> None:
    """Visit each pair A_ij A_ik with k <= j, one j at a time. Row j of `lower` is held in `work`.

    Either add by_row[i] times the pair to lower[j, k], or lower[j, k] times it to by_row[i].
    """
    starts, columns, values = a
    column_starts, rows, places = by_column
    lower_starts, lower_columns, lower_values = lower
    for j in range(len(work)):
        for entry in range(lower_starts[j], lower_starts[j + 1]):
            work[lower_columns[entry]] = lower_values[entry]
        for entry in range(column_starts[j], column_starts[j + 1]):
            i, place = rows[entry], places[entry]
            if into_rows:
                total = values[place] * work[j]
                for other in range(starts[i], place):
                    total += 2 * values[np.uint64(other)] * work[columns[np.uint64(other)]]
                by_row[i] += values[place] * total
            else:
                multiple = by_row[i] * values[place]
                for other in range(starts[i], place + 1):
                    work[columns[np.uint64(other)]] += multiple * values[np.uint64(other)]
        if not into_rows:
            for entry in range(lower_starts[j], lower_starts[j + 1]):
                lower_values[entry] = work[lower_columns[entry]]


class NormalEquations:
    """Q + A'WA for a diagonal W, as the values of the triangle `lower`. The patterns of A and of
    the symmetric Q are those first given, with sorted indices."""

    def __init__(self, loading: sparse.csr_array, precision: sparse.csr_array) -> None:
        pattern = pattern_of(loading)
        self.lower = pattern_of(sparse.tril(pattern.T @ pattern + pattern_of(precision)))
        rows = row_of_each_entry(precision)
        self._in_precision = np.flatnonzero(rows >= precision.indices)
        columns = precision.indices[self._in_precision]
        self._of_precision = positions_in(self.lower, rows[self._in_precision], columns)
        places = np.argsort(pattern.indices, kind="stable")
        column_starts = np.searchsorted(pattern.indices[places], np.arange(pattern.shape[1] + 1))
        self._by_column = column_starts, row_of_each_entry(pattern)[places], places
        # One type of index, so that the kernel is compiled once. Unsigned ones are the fastest.
        self._a = pattern.indptr.astype(np.int64), pattern.indices.astype(np.uint32)
        self._lower = self.lower.indptr.astype(np.int64), self.lower.indices.astype(np.uint32)
        self.n_pairs = float((np.diff(pattern.indptr).astype(float) ** 2).sum() / 2)

    def _visit(
        self, loading: sparse.csr_array, lower: np.ndarray, by_row: np.ndarray, into_rows: bool
    ) -> None:
        a, work = (*self._a, loading.data), np.zeros(loading.shape[1])
        _pair_entries(a, self._by_column, (*self._lower, lower), by_row, work, into_rows)

    def values(
        self, loading: sparse.csr_array, precision: sparse.csr_array, weights: np.ndarray
    ) -> np.ndarray:
        values = np.zeros(self.lower.nnz)
        values[self._of_precision] = precision.data[self._in_precision]
        self._visit(loading, values, weights, into_rows=False)
        return values

    def row_variances(self, loading: sparse.csr_array, covariance: np.ndarray) -> np.ndarray:
        """The diagonal of A S A', from the entries of S on `lower`."""
        variances = np.zeros(loading.shape[0])
        self._visit(loading, covariance, variances, into_rows=True)
        return variances
