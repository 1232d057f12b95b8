"""From a pattern to its factoriser, by way of an order of elimination and the size of the factor.

The elimination tree and the column counts are as in Davis (2006), Direct Methods for Sparse Linear
Systems, chapter 4.
"""

import numpy as np
import psutil
from scipy import sparse
from scipy.sparse.linalg import spilu

from arealzoo.data_loaders._errors import InputError
from arealzoo.models.kernels.cholesky.interface import Factoriser
from arealzoo.models.kernels.cholesky.simplicial import Simplicial
from arealzoo.models.kernels.cholesky.supernodal import Supernodal
from arealzoo.models.kernels.compiling import compiled

SUPERNODAL_FROM = 3e7  # operations in one factorisation
_ALWAYS_THIN = 400  # rows: even a dense factor of so few is cheap
# Two threads each hold a factor and its inverse, beside one that they share, in padded blocks.
_BYTES_PER_ENTRY = 8 * 6


def lower_triangle(matrix: sparse.sparray) -> sparse.csr_array:
    """In the form whose data a factoriser takes."""
    lower = sparse.csr_array(sparse.tril(matrix))
    lower.sum_duplicates()
    return lower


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


def factoriser(lower: sparse.csr_array) -> Factoriser:
    """For matrices with the pattern of this `lower_triangle`, which holds the whole diagonal.
    A factor that cannot fit in memory is refused before any of it is made."""
    n = lower.shape[0]
    if n <= _ALWAYS_THIN:
        return Simplicial(lower)
    order = _minimum_degree_order(lower)
    place, entries = np.argsort(order), lower.tocoo()
    rows, columns = place[entries.row], place[entries.col]
    places = np.maximum(rows, columns), np.minimum(rows, columns)
    reordered = sparse.csr_array((np.ones(lower.nnz), places), lower.shape)
    free_bytes = psutil.virtual_memory().available
    parent, counts = np.full(n, -1), np.ones(n, dtype=np.int64)
    pattern = reordered.indptr.astype(np.int64), reordered.indices.astype(np.int64)
    if not _elimination_tree(*pattern, free_bytes / _BYTES_PER_ENTRY, parent, counts):
        raise InputError(
            f"The Cholesky factor of these {n:,} effects would need more than the "
            f"{free_bytes / 1e9:,.1f} GB that is free. Use a simpler interaction or fewer levels, "
            "or sample with NUTS, which needs no factor."
        )
    if (counts.astype(float) ** 2).sum() < SUPERNODAL_FROM:
        return Simplicial(lower)
    return Supernodal(lower, order, parent, counts)
