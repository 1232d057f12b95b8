"""What a sparse Cholesky factorisation offers, whichever method made it.

A matrix is given by its `values`: the data of its lower triangle, in compressed rows.
"""

from typing import Protocol

import numpy as np


class NotPositiveDefinite(ArithmeticError):
    """The matrix has no Cholesky factor."""


class Factor(Protocol):
    """P Q P' = L L'. It never changes, so threads may share it."""

    @property
    def log_determinant(self) -> float: ...

    def forward(self, columns: np.ndarray) -> np.ndarray:
        """L^-1 P times (n, k)."""

    def backward(self, columns: np.ndarray) -> np.ndarray:
        """P' L'^-1 times (n, k), which it overwrites. After `forward` this solves by Q, and it
        turns standard normals into draws from N(0, Q^-1)."""

    def inverse_entries(self) -> np.ndarray:
        """Those of Q^-1 at the places of Q's own `values`, by Takahashi's recursion."""


class Factoriser(Protocol):
    """For one pattern. Threads may share it."""

    cost: float  # roughly the nanoseconds of one factorisation

    def __call__(self, values: np.ndarray) -> Factor:
        """Raises `NotPositiveDefinite` if the matrix is not."""
