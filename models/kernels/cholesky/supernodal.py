"""Factors whose arithmetic is done by LAPACK, one dense panel at a time.

qdldl takes 10 seconds over a space-time field of 60,000 effects, and the libraries that work by
blocks are under the GPL or lack wheels. The method is that of Ng and Peyton (1993, SIAM Journal on
Scientific Computing). In the formulas a panel is a triangle T, above a rectangle B.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from arealzoo.models.kernels.cholesky import blas
from arealzoo.models.kernels.cholesky.blas import uint
from arealzoo.models.kernels.cholesky.interface import NotPositiveDefinite
from arealzoo.models.kernels.cholesky.supernodes import Supernodes, lay_out
from arealzoo.models.kernels.compiling import compiled, compiler


@compiler(forceinline=True)
def _locate(nodes: Supernodes, start: int, end: int, offsets: np.ndarray) -> int:
    """Find the entries (rows[i], rows[j]) for i from `start` to `end`, and for those j from `start`
    that are columns of one later panel. Each is at offsets[i - start] + rows[j]. Returns how many
    such j there are."""
    target = nodes.of_column[nodes.rows[start]]
    first, last = nodes.first[target], nodes.first[target + 1]
    top, bottom = nodes.row_starts[target], nodes.row_starts[target + 1]
    found, count = top, 0
    for i in range(start, end):
        row = nodes.rows[i]
        count += row < last
        while nodes.rows[found] < row:
            found += 16 if found + 16 < bottom and nodes.rows[found + 16] <= row else 1
        offsets[i - start] = nodes.panel_starts[target] + (found - top) * (last - first) - first
    return count


@compiler(forceinline=True)
def _is_run(columns: np.ndarray) -> bool:
    """Whether they are consecutive, and enough for a vectorised loop to pay."""
    return len(columns) >= 8 and columns[-1] - columns[0] == len(columns) - 1


@compiled
def _factorise(
    nodes: Supernodes, values: np.ndarray, work: np.ndarray, offsets: np.ndarray, status: np.ndarray
) -> None:
    """Factorise each panel in turn, and take B B' off the later ones."""
    for node in range(len(nodes.first) - 1):
        width = nodes.first[node + 1] - nodes.first[node]
        top, end = nodes.row_starts[node], nodes.row_starts[node + 1]
        panel = values[nodes.panel_starts[node] :]
        blas.factorise(panel, width, status)
        if status[0]:
            return
        start = top + width
        blas.solve(blas.X_LT, panel, panel[width * width :], end - start, width)
        while start < end:
            count = _locate(nodes, start, end, offsets)
            rest = panel[(start - top) * width :]
            blas.multiply(blas.A_BT, (end - start, count, width), 1.0, rest, rest, 0.0, work)
            columns = nodes.rows[start : start + count]
            is_run = _is_run(columns)
            for i in range(end - start):
                if is_run:
                    target, source = offsets[i] + columns[0], i * count
                    for j in range(count):
                        values[uint(target + j)] -= work[uint(source + j)]
                else:
                    for j in range(count):
                        values[uint(offsets[i] + columns[uint(j)])] -= work[uint(i * count + j)]
            start += count


@compiled
def _substitute(
    nodes: Supernodes, values: np.ndarray, x: np.ndarray, k: int, work: np.ndarray, transposed: bool
) -> None:
    """Solve by L or its transpose, in place, for x that is (n, k) and flat."""
    n_nodes = len(nodes.first) - 1
    for step in range(n_nodes):
        node = n_nodes - 1 - step if transposed else step
        width = nodes.first[node + 1] - nodes.first[node]
        start = nodes.row_starts[node] + width
        height = nodes.row_starts[node + 1] - start
        panel, own = values[nodes.panel_starts[node] :], x[nodes.first[node] * k :]
        below = panel[width * width :]
        if not transposed:
            blas.solve(blas.L_X, panel, own, width, k)
            blas.multiply(blas.A_B, (height, k, width), 1.0, below, own, 0.0, work)
        for i in range(height):
            row = nodes.rows[start + i] * k
            for j in range(k):
                if transposed:
                    work[uint(i * k + j)] = x[uint(row + j)]
                else:
                    x[uint(row + j)] -= work[uint(i * k + j)]
        if transposed:
            blas.multiply(blas.AT_B, (width, k, height), -1.0, below, work, 1.0, own)
            blas.solve(blas.LT_X, panel, own, width, k)


@compiled
def _invert(
    nodes: Supernodes, values: np.ndarray, work: np.ndarray, gains: np.ndarray, offsets: np.ndarray
) -> None:
    """Replace the factor by the inverse S on its pattern, from the last panel to the first.

    With G = B T^-1, and S_bb the inverse among the rows below, which later panels hold:

        S_b = -S_bb G,   S_own = (T T')^-1 - G' S_b
    """
    for node in range(len(nodes.first) - 2, -1, -1):
        width = nodes.first[node + 1] - nodes.first[node]
        top, end = nodes.row_starts[node] + width, nodes.row_starts[node + 1]
        panel = values[nodes.panel_starts[node] :]
        below = panel[width * width :]
        for entry in range((end - top) * width):
            gains[entry], below[entry] = below[entry], 0.0
        blas.solve(blas.X_L, panel, gains, end - top, width)
        start = top
        while start < end:  # one block of columns of S_bb, from its diagonal down
            count, height = _locate(nodes, start, end, offsets), end - start
            columns = nodes.rows[start : start + count]
            is_run = _is_run(columns)
            for i in range(height):  # a panel of the inverse holds both halves of its triangle
                if is_run:
                    source, target = offsets[i] + columns[0], i * count
                    for j in range(count):
                        work[uint(target + j)] = values[uint(source + j)]
                else:
                    for j in range(count):
                        work[uint(i * count + j)] = values[uint(offsets[i] + columns[uint(j)])]
            gain, result = gains[(start - top) * width :], below[(start - top) * width :]
            blas.multiply(blas.A_B, (height, width, count), -1.0, work, gain, 1.0, result)
            mirrored, later = work[count * count :], gain[count * width :]
            shape = count, width, height - count
            blas.multiply(blas.AT_B, shape, -1.0, mirrored, later, 1.0, result)
            start += count
        for entry in range(width * width):
            work[entry], panel[entry] = panel[entry], 1.0 if entry % (width + 1) == 0 else 0.0
        blas.solve(blas.L_X, work, panel, width, width)
        blas.solve(blas.LT_X, work, panel, width, width)
        blas.multiply(blas.AT_B, (width, width, end - top), -1.0, gains, below, 1.0, panel)


@dataclass(frozen=True, eq=False)
class SupernodalFactor:
    made_by: "Supernodal"
    panels: np.ndarray
    log_determinant: float

    def _substitute(self, x: np.ndarray, *, transposed: bool) -> np.ndarray:
        shared, k = self.made_by, x.shape[1]
        if k:
            work = np.empty(shared.tallest * k)
            _substitute(shared.nodes, self.panels, x.reshape(-1), k, work, transposed)
        return x

    def forward(self, columns: np.ndarray) -> np.ndarray:
        return self._substitute(columns.take(self.made_by.order, axis=0), transposed=False)

    def backward(self, columns: np.ndarray) -> np.ndarray:
        x = self._substitute(np.ascontiguousarray(columns), transposed=True)
        return x.take(self.made_by.place, axis=0)

    def inverse_entries(self) -> np.ndarray:
        shared, inverse = self.made_by, self.panels.copy()
        work, offsets = shared.workspace()
        _invert(shared.nodes, inverse, work, np.empty_like(work), offsets)
        return inverse[shared.positions]


class Supernodal:
    """`parent` and `counts` are the elimination tree and the column counts under `order`."""

    def __init__(
        self, lower: sparse.csr_array, order: np.ndarray, parent: np.ndarray, counts: np.ndarray
    ) -> None:
        self.nodes, self.order, self.positions = lay_out(lower, order, parent, counts)
        self.place = np.argsort(self.order)
        self.tallest = int(np.diff(self.nodes.row_starts).max())
        self._widest = int(np.diff(self.nodes.first).max())
        self._diagonal = self.positions[lower.indptr[1:] - 1]
        self.cost = float(0.03 * (counts.astype(float) ** 2).sum() + 20 * counts.sum())

    def workspace(self) -> tuple[np.ndarray, np.ndarray]:
        """Room for the largest panel, and for its rows' offsets."""
        return np.empty(self.tallest * self._widest), np.empty(self.tallest, dtype=np.int64)

    def __call__(self, values: np.ndarray) -> SupernodalFactor:
        panels = np.zeros(self.nodes.panel_starts[-1])
        panels[self.positions] = values
        status = np.zeros(1, dtype=np.int32)
        _factorise(self.nodes, panels, *self.workspace(), status)
        diagonal = panels[self._diagonal]
        if status[0] or not (diagonal > 0).all():
            raise NotPositiveDefinite
        return SupernodalFactor(self, panels, 2 * float(np.log(diagonal).sum()))
