"""From a pattern to its factoriser, by way of an order of elimination and the size of the factor.

The elimination tree and the column counts are as in Davis (2006), Direct Methods for Sparse Linear
Systems, chapter 4.
"""

from typing import NamedTuple

import numpy as np
import psutil
from scipy import sparse
from scipy.sparse.linalg import spilu

from arealzoo.data_loaders._errors import InputError
from arealzoo.models.kernels.cholesky.interface import Factoriser
from arealzoo.models.kernels.cholesky.simplicial import Simplicial
from arealzoo.models.kernels.cholesky.supernodal import Supernodal
from arealzoo.models.kernels.compiling import compiled

SUPERNODAL_FROM = 3e6  # operations in one factorisation
_ALWAYS_THIN = 400  # rows: even a dense factor of so few is cheap
# Two threads each hold a factor and its inverse, beside one that they share, in padded blocks.
_BYTES_PER_ENTRY = 8 * 6


def _minimum_degree_order(lower: sparse.csr_array) -> np.ndarray:
    """SuperLU's, from an incomplete factorisation that drops everything and so costs nothing."""
    ones = sparse.csr_array((np.ones(lower.nnz), lower.indices, lower.indptr), lower.shape)
    links = sparse.csr_array(ones + ones.T)
    degree = np.diff(links.indptr)
    # Rows that touch much of the matrix would come last anyway, and would slow the search.
    is_dense = degree > max(10 * np.sqrt(len(degree)), 2 * np.median(degree))
    others = np.flatnonzero(~is_dense)
    if is_dense.any():
        links = links[others][:, others]
    incomplete = spilu(
        sparse.csc_array(links + sparse.diags_array(2.0 * degree[others])),
        drop_tol=1e30,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.concatenate([others[np.argsort(incomplete.perm_c)], np.flatnonzero(is_dense)])


@compiled
def _elimination_tree(
    starts: np.ndarray, columns: np.ndarray, limit: float, parent: np.ndarray, counts: np.ndarray
) -> bool:
    """Fill in each column's `parent`, given as -1, and its number of entries in L, given as 1.
    Stop and return False once L has more than `limit` entries."""
    reached_by = parent.copy()
    total = 0
    for row in range(len(parent)):
        reached_by[row] = row
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            while reached_by[column] != row:
                if parent[column] < 0:
                    parent[column] = row
                reached_by[column] = row
                counts[column] += 1
                total += 1
                column = parent[column]
        if total > limit:
            return False
    return True


def _order_by_groups(lower: sparse.csr_array, groups: np.ndarray) -> np.ndarray:
    """Each group is eliminated as a whole."""
    entries, size = lower.tocoo(), groups.max() + 1
    links = sparse.csr_array(
        (np.ones(lower.nnz), (groups[entries.row], groups[entries.col])), (size, size)
    )
    return np.argsort(np.argsort(_minimum_degree_order(links))[groups], kind="stable")


class _Elimination(NamedTuple):
    operations: float  # infinite if the factor is too large
    order: np.ndarray
    parent: np.ndarray
    counts: np.ndarray


def _elimination(lower: sparse.csr_array, order: np.ndarray, most_entries: float) -> _Elimination:
    place, entries = np.argsort(order), lower.tocoo()
    rows, columns = place[entries.row], place[entries.col]
    places = np.maximum(rows, columns), np.minimum(rows, columns)
    reordered = sparse.csr_array((np.ones(lower.nnz), places), lower.shape)
    parent, counts = np.full(len(order), -1), np.ones(len(order), dtype=np.int64)
    pattern = reordered.indptr.astype(np.int64), reordered.indices.astype(np.int64)
    fits = _elimination_tree(*pattern, most_entries, parent, counts)
    return _Elimination(
        (counts.astype(float) ** 2).sum() if fits else np.inf, order, parent, counts
    )


def factoriser(lower: sparse.csr_array, groups: np.ndarray | None = None) -> Factoriser:
    """For matrices with the pattern of `lower`: a lower triangle with its whole diagonal and sorted
    indices. A factor that cannot fit in memory is refused before any of it is made.

    `groups` numbers rows that belong together, such as an area's periods. Keeping them together is
    tried too, and on a map of few periods it is the better order.
    """
    n = lower.shape[0]
    if n <= _ALWAYS_THIN:
        return Simplicial(lower)
    free_bytes = psutil.virtual_memory().available
    orders = [_minimum_degree_order(lower)]
    if groups is not None and groups.max() + 1 < n / 2:
        orders.append(_order_by_groups(lower, groups))
    tried = [_elimination(lower, order, free_bytes / _BYTES_PER_ENTRY) for order in orders]
    best = min(tried, key=lambda each: each.operations)
    if np.isinf(best.operations):
        raise InputError(
            f"The Cholesky factor of these {n:,} effects would need more than the "
            f"{free_bytes / 1e9:,.1f} GB that is free. Use a simpler interaction or fewer levels, "
            "or sample with NUTS, which needs no factor."
        )
    if best.operations < SUPERNODAL_FROM:
        return Simplicial(lower)
    return Supernodal(lower, best.order, best.parent, best.counts)
