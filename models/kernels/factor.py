"""Sparse positive definite matrices: determinant, Gaussian draws, diagonal of the inverse."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from arealzoo.models.kernels.compiling import compiled


def lu(matrix: Any, *, pivot: bool = False) -> Any:
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.01 if pivot else 0,
        options={"SymmetricMode": True},
    )


def log_determinant(factor: Any) -> float:
    return float(np.log(np.abs(factor.U.diagonal())).sum())


def draw(factor: Any, noise: np.ndarray) -> np.ndarray:
    """Turn columns of standard normals into draws whose precision was factorised."""
    root = factor.L @ (np.sqrt(factor.U.diagonal())[:, None] * noise)
    return factor.solve(root[factor.perm_r])


@compiled
def _takahashi(starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, pivots: np.ndarray) -> Any:
    n = len(pivots)
    inverse, diagonal, slot = np.zeros(len(lower)), np.empty(n), np.full(n, -1)
    for j in range(n - 1, -1, -1):
        for a in range(starts[j], starts[j + 1]):
            slot[rows[a]] = a
        for a in range(starts[j], starts[j + 1]):
            k = rows[a]
            inverse[a] -= diagonal[k] * lower[a]
            for b in range(starts[k], starts[k + 1]):
                other = slot[rows[b]]
                if other >= 0:
                    inverse[other] -= inverse[b] * lower[a]
                    inverse[a] -= inverse[b] * lower[other]
        diagonal[j] = 1 / pivots[j]
        for a in range(starts[j], starts[j + 1]):
            diagonal[j] -= lower[a] * inverse[a]
            slot[rows[a]] = -1
    return diagonal


def inverse_diagonal(factor: Any) -> np.ndarray:
    """By Takahashi's recursion, which needs the inverse only on the factor's own pattern."""
    lower = sparse.tril(factor.L, -1, format="csc")
    return _takahashi(lower.indptr, lower.indices, lower.data, factor.U.diagonal())[factor.perm_r]
