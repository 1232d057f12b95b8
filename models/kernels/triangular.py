"""Substitution through a sparse triangular system."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def substitute(
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    upper: bool,
    base: np.ndarray,
    gain: np.ndarray,
) -> np.ndarray:
    """Solve x = base + gain * (M @ x), for a strictly triangular M in compressed rows."""
    x = base.copy()
    rows, width = x.shape
    for turn in range(rows):
        row = rows - 1 - turn if upper else turn
        for at in range(starts[row], starts[row + 1]):
            for k in range(width):
                x[row, k] += gain[row, k] * weights[at] * x[columns[at], k]
    return x
