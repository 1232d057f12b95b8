"""Gaussian and Wishart algebra for matrices so small that calling LAPACK would cost more."""

import math

import numpy as np

from arealzoo.models.kernels.compiling import vectorised


@vectorised
def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular R with R'R = inverse(matrix)."""
    n = len(matrix)
    lower, root = np.zeros((n, n)), np.zeros((n, n))
    for i in range(n):
        root[i, i] = 1.0
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(entry) if i == j else entry / lower[j, j]
            for k in range(j + 1):
                root[i, k] = (
                    root[i, k] / lower[i, i] if i == j else root[i, k] - lower[i, j] * root[j, k]
                )
    return root


@vectorised
def times(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.zeros(matrix.shape[0])
    for i in range(len(out)):
        for j in range(len(x)):
            out[i] += matrix[i, j] * x[j]
    return out


@vectorised
def transposed_times(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.zeros(matrix.shape[1])
    for i in range(len(x)):
        for j in range(len(out)):
            out[j] += matrix[i, j] * x[i]
    return out


@vectorised
def dot(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@vectorised
def plus(a: np.ndarray, factor: float, b: np.ndarray) -> np.ndarray:
    """a + factor * b."""
    out = a.copy()
    flat, other = out.reshape(-1), b.reshape(-1)
    for i in range(len(flat)):
        flat[i] += factor * other[i]
    return out


@vectorised
def gram(root: np.ndarray) -> np.ndarray:
    """root' root."""
    out = np.zeros((root.shape[1], root.shape[1]))
    for k in range(len(root)):
        for i in range(len(out)):
            for j in range(len(out)):
                out[i, j] += root[k, i] * root[k, j]
    return out


@vectorised
def log_diagonal(root: np.ndarray) -> float:
    total = 0.0
    for i in range(len(root)):
        total += math.log(root[i, i])
    return total


@vectorised
def gaussian(rng: np.random.Generator, precision: np.ndarray, score: np.ndarray) -> np.ndarray:
    root = inverse_root(precision)
    white = times(root, score)
    for i in range(len(white)):
        white[i] += rng.standard_normal()
    return transposed_times(root, white)


@vectorised
def log_gaussian(x: np.ndarray, precision: np.ndarray, score: np.ndarray) -> float:
    """Without the powers of 2 pi."""
    root = inverse_root(precision)
    gap = plus(x, -1.0, transposed_times(root, times(root, score)))
    return -log_diagonal(root) - 0.5 * dot(gap, times(precision, gap))


@vectorised
def wishart(rng: np.random.Generator, degrees: float, inverse_scale: np.ndarray) -> np.ndarray:
    """By Bartlett's decomposition. Its inverse is inverse Wishart with scale `inverse_scale`."""
    root, n = inverse_root(inverse_scale), len(inverse_scale)
    mixed = np.zeros((n, n))
    for i in range(n):
        for j in range(i, n):
            entry = (
                math.sqrt(2 * rng.standard_gamma((degrees - i) / 2))
                if i == j
                else rng.standard_normal()
            )
            for k in range(j + 1):
                mixed[i, k] += entry * root[j, k]
    return gram(mixed)
