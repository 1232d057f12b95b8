"""Sparse positive definite matrices: determinant, Gaussian draws, diagonal of the inverse.

SciPy has no sparse Cholesky factorisation. But without pivoting, the LU factors of a symmetric Q
are P Q P' = L D L', where P reorders the rows to keep L sparse and D is the diagonal of U.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from arealzoo.models.kernels.compiling import compiled


def lu(matrix: sparse.sparray, *, pivot: bool = False) -> SuperLU:
    """Factorise a square matrix. One that is not positive definite needs `pivot`, and its factors
    then serve only for solves and `log_determinant`."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.01 if pivot else 0,
        options={"SymmetricMode": True},
    )


def log_determinant(factor: SuperLU) -> float:
    """The log of the absolute value of the determinant."""
    return float(np.log(np.abs(factor.U.diagonal())).sum())


def draw(factor: SuperLU, noise: np.ndarray) -> np.ndarray:
    """Turn standard normals, (n, draws), into draws from N(0, Q^-1) for the factorised Q.

    P' L D^(1/2) z has covariance Q, so solving by Q leaves the covariance Q^-1.
    """
    correlated = factor.L @ (np.sqrt(factor.U.diagonal())[:, None] * noise)
    return factor.solve(correlated[factor.perm_r])


@compiled
def takahashi(
    starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, pivots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """S = (L D L')^-1 where L has entries, and its diagonal. `starts`, `rows` and `lower` hold L
    below its diagonal in compressed columns, and `pivots` is D. From the last column to the first,
    with k > j:

        S_ij = -sum_k S_ik L_kj,  for i > j
        S_jj = 1 / D_j - sum_k L_kj S_kj
    """
    n = len(pivots)
    inverse = np.zeros(len(lower))  # S below its diagonal, stored like L
    diagonal = np.empty(n)
    entry_of_row = np.full(n, -1)  # where column j stores each row; -1 if it does not
    for j in range(n - 1, -1, -1):
        for kj in range(starts[j], starts[j + 1]):
            entry_of_row[rows[kj]] = kj
        for kj in range(starts[j], starts[j + 1]):
            k = rows[kj]
            inverse[kj] -= diagonal[k] * lower[kj]
            for ik in range(starts[k], starts[k + 1]):
                ij = entry_of_row[rows[ik]]
                if ij >= 0:  # S_ik is stored once, and stands for S_ki too
                    inverse[ij] -= inverse[ik] * lower[kj]
                    inverse[kj] -= inverse[ik] * lower[ij]
        diagonal[j] = 1 / pivots[j]
        for kj in range(starts[j], starts[j + 1]):
            diagonal[j] -= lower[kj] * inverse[kj]
            entry_of_row[rows[kj]] = -1
    return inverse, diagonal


def inverse_diagonal(factor: SuperLU) -> np.ndarray:
    """The diagonal of Q^-1, which holds the marginal variances: (n,).

    Takahashi's recursion needs the inverse only where L is not zero, so nothing dense is formed
    (Rue and Martino, 2007, Journal of Statistical Planning and Inference).
    """
    lower = sparse.tril(factor.L, -1, format="csc")
    _, diagonal = takahashi(lower.indptr, lower.indices, lower.data, factor.U.diagonal())
    return diagonal[factor.perm_r]
