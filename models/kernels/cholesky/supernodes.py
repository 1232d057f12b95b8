"""The layout of a factor in supernodes: runs of columns that are stored as one dense panel.

A panel holds its own columns' rows, and then the rows below them, one row after another. Columns
whose patterns differ a little are joined too, at the price of some stored zeros (Ashcraft and
Grimes, 1989, ACM Transactions on Mathematical Software).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from arealzoo.models.kernels.compiling import compiled

_WIDEST = 192  # columns


class Supernodes(NamedTuple):
    """Supernode s has the columns from `first[s]` up to `first[s + 1]`, and so for the other two
    arrays of starts."""

    first: np.ndarray
    row_starts: np.ndarray  # in `rows`
    panel_starts: np.ndarray  # in the factor's values
    rows: np.ndarray  # increasing within each supernode
    of_column: np.ndarray  # the supernode of each column


@compiled
def _postorder(parent: np.ndarray, place: np.ndarray, sizes: np.ndarray) -> None:
    """Give each column a `place` just after its descendants. `sizes` starts as ones."""
    n = len(parent)
    for column in range(n):
        if parent[column] >= 0:
            sizes[parent[column]] += sizes[column]
    free_below = place.copy()  # for each column, where the last of its unplaced children ends
    end = n
    for column in range(n - 1, -1, -1):
        if parent[column] < 0:
            place[column] = end - 1
            end -= sizes[column]
        else:
            place[column] = free_below[parent[column]] - 1
            free_below[parent[column]] -= sizes[column]
        free_below[column] = place[column]


@compiled
def _join_columns(parent: np.ndarray, counts: np.ndarray, of_column: np.ndarray) -> None:
    width, entries = 1, counts[0]
    for column in range(1, len(parent)):
        width, entries = width + 1, entries + counts[column]
        stored = width * (width - 1) // 2 + width * counts[column]
        most_zeros = 0.7 if width <= 4 else 0.4 if width <= 16 else 0.15 if width <= 64 else 0.05
        is_like = stored - entries <= most_zeros * stored
        of_column[column] = of_column[column - 1]
        if not (parent[column - 1] == column and is_like and width <= _WIDEST):
            of_column[column] += 1
            width, entries = 1, counts[column]


@compiled
def _list_rows(
    starts: np.ndarray, columns: np.ndarray, parent: np.ndarray, nodes: Supernodes
) -> None:
    """A row is in every supernode on the way up the tree from one of its entries to itself."""
    ends = nodes.row_starts.copy()
    for row in range(len(parent)):
        own = nodes.of_column[row]
        nodes.rows[ends[own]] = row
        ends[own] += 1
        for entry in range(starts[row], starts[row + 1]):
            node = nodes.of_column[columns[entry]]
            while nodes.rows[ends[node] - 1] != row:
                nodes.rows[ends[node]] = row
                ends[node] += 1
                node = nodes.of_column[parent[nodes.first[node + 1] - 1]]


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def lay_out(
    lower: sparse.csr_array, order: np.ndarray, parent: np.ndarray, counts: np.ndarray
) -> tuple[Supernodes, np.ndarray, np.ndarray]:
    """The supernodes, the final order, and the position in the panels of each entry of `lower`.

    `parent` and `counts` are the elimination tree and the column counts under `order`.
    """
    n = len(order)
    moved_to = np.zeros(n, dtype=np.int64)
    _postorder(parent, moved_to, np.ones(n, dtype=np.int64))
    before = np.argsort(moved_to)
    order, counts = order[before], counts[before]
    parent = np.where(parent < 0, -1, moved_to[parent])[before]

    of_column = np.zeros(n, dtype=np.int64)
    _join_columns(parent, counts, of_column)
    widths = np.bincount(of_column)
    first = _starts(widths)
    heights = widths - 1 + counts[first[1:] - 1]
    all_rows = np.empty(heights.sum(), dtype=np.int64)
    nodes = Supernodes(first, _starts(heights), _starts(heights * widths), all_rows, of_column)

    place, entries = np.argsort(order), lower.tocoo()
    rows, columns = place[entries.row], place[entries.col]
    rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    by_row = sparse.csr_array((np.ones(len(rows)), (rows, columns)), lower.shape)
    _list_rows(by_row.indptr.astype(np.int64), by_row.indices.astype(np.int64), parent, nodes)

    node = of_column[columns]
    keys = np.repeat(np.arange(len(widths)), heights) * n + all_rows
    row_in_panel = np.searchsorted(keys, node * n + rows) - nodes.row_starts[node]
    positions = nodes.panel_starts[node] + row_in_panel * widths[node] + columns - first[node]
    return nodes, order, positions
