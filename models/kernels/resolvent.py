"""(I - rho W)^-1 X as a cheap function of rho.

Each column of X is solved exactly on a grid of rho. A singular value decomposition finds a few
basis vectors that span those solutions. Their coefficients are rational in rho, and are
interpolated in barycentric form by the AAA algorithm (Nakatsukasa, Sète and Trefethen, 2018, SIAM
Journal on Scientific Computing). The fit is checked at other values of rho, and the grid is refined
until it is within tolerance.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from scipy import sparse

from arealzoo.models.kernels.rho_grid import accuracy_error, each_factor, factorise, rho_grid
from arealzoo.models.kernels.spectrum import EXACT_UP_TO

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

RESOLVENT_TOLERANCE = 1e-6  # relative
_TINY = 1e-300  # added to a norm that may be zero, before dividing by it
_BLOCK = 256  # columns solved at once

_Array = TypeVar("_Array", np.ndarray, "TensorVariable")


@dataclass(frozen=True)
class Resolvent:
    """(I - rho W)^-1 X beta, as fixed basis vectors times barycentric rational functions of rho."""

    support: np.ndarray  # (points,) the values of rho at which it interpolates
    weights: np.ndarray  # (points,) their barycentric weights
    coefficients: np.ndarray  # (points, vectors) each basis vector's, at the support points
    column: np.ndarray  # (vectors,) the column of X that each basis vector belongs to
    basis: np.ndarray  # (vectors, cells)

    def __call__(self, rho: _Array, beta: _Array) -> _Array:
        """One draw as tensors: a scalar rho and beta (columns,) give (cells,). Or many as arrays:
        rho (draws, 1) and beta (draws, columns) give (draws, cells)."""
        terms = self.weights / (rho - self.support)
        coefficients = terms @ self.coefficients / terms.sum(axis=-1, keepdims=True)
        return (coefficients * beta[..., self.column]) @ self.basis


def _aaa(rhos: np.ndarray, values: np.ndarray, scales: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The positions in `rhos` of support points, and their weights, that fit all functions at once.

    `values` is (rhos, functions), and errors are relative to `scales`, of the same shape. Each
    round takes the weights that minimise the linearised error at the other points, then adds the
    worst of those to the support. SciPy's AAA takes one function, and has no relative error.
    """
    support = [len(rhos) // 2]
    weights = np.ones(1)
    while len(support) < 0.6 * len(rhos):
        rest = np.setdiff1d(np.arange(len(rhos)), support)
        cauchy = 1 / np.subtract.outer(rhos[rest], rhos[support])
        differences = values[rest, :, None] - values[support].T  # (rest, functions, support)
        loewner = differences * cauchy[:, None] / scales[rest, :, None]
        # The grid's spacing spans many orders of magnitude, so rows and columns are rescaled.
        loewner /= np.abs(cauchy).max(1)[:, None, None]
        stacked = loewner.reshape(-1, len(support))
        norms = np.linalg.norm(stacked, axis=0) + _TINY
        _, _, right_vectors = np.linalg.svd(stacked / norms, full_matrices=False)
        weights = right_vectors[-1] / norms
        weights /= np.abs(weights).max()
        fitted = (cauchy * weights) @ values[support] / (cauchy @ weights)[:, None]
        errors = np.abs((fitted - values[rest]) / scales[rest]).max(1)
        if errors.max() < 0.02 * RESOLVENT_TOLERANCE:
            break
        support.append(int(rest[errors.argmax()]))
    return support[: len(weights)], weights  # a point added in the last round has no weight


def _exact_solutions(
    matrix: sparse.csr_array, rhos: np.ndarray, design: np.ndarray, degree: np.ndarray | None
) -> np.ndarray:
    """(I - rho W)^-1 X by sparse solves: (columns, rhos, cells)."""
    by_area = design.reshape(matrix.shape[0], -1)
    if degree is None or len(degree) <= EXACT_UP_TO:
        solutions = [factorise(matrix, rho).solve(by_area) for rho in rhos]
    else:
        root = np.sqrt(degree)[:, None]
        symmetric, scaled = sparse.csr_array(matrix * root / root.T), root * by_area
        solutions = each_factor(
            symmetric, rhos, lambda cholesky: cholesky.backward(cholesky.forward(scaled)) / root
        )
    return np.reshape(solutions, (len(rhos), *design.shape)).transpose(2, 0, 1)


def _interpolate(rhos: np.ndarray, solutions: np.ndarray) -> Resolvent:
    """Fit to the exact `solutions`, (columns, rhos, cells)."""
    bases, coefficients, scales = [], [], []
    for of_column in solutions:
        norms = np.linalg.norm(of_column, axis=1, keepdims=True) + _TINY
        # The triangle of a QR factorisation has the same singular values, and is small.
        normalised = of_column / norms
        _, singular_values, mixtures = np.linalg.svd(np.linalg.qr(normalised.T, mode="r"))
        rank = max(1, np.sum(singular_values > 0.3 * RESOLVENT_TOLERANCE))
        basis = np.linalg.qr((mixtures[:rank] @ normalised).T).Q.T
        bases.append(basis)
        coefficients.append(of_column @ basis.T)
        scales.append(norms.repeat(len(basis), axis=1))
    values = np.hstack(coefficients)
    support, weights = _aaa(rhos, values, np.hstack(scales))
    return Resolvent(
        support=rhos[support],
        weights=weights,
        coefficients=values[support],
        column=np.repeat(np.arange(len(bases)), [len(basis) for basis in bases]),
        basis=np.vstack(bases),
    )


def _is_accurate(fitted: Resolvent, rhos: np.ndarray, solutions: np.ndarray) -> bool:
    """Whether the fit is within tolerance of the exact `solutions`, (columns, rhos, cells)."""
    for unit_vector, exact in zip(np.eye(len(solutions)), solutions, strict=True):
        errors = np.linalg.norm(fitted(rhos[:, None], unit_vector) - exact, axis=1)
        if not np.all(errors <= RESOLVENT_TOLERANCE * np.linalg.norm(exact, axis=1)):
            return False
    return True


def resolvent(
    matrix: sparse.csr_array, lowest: float, design: np.ndarray, degree: np.ndarray | None = None
) -> Resolvent:
    """For W, (areas, areas), and rho from `lowest` to 1. `design` is X, (cells, columns), with each
    area's cells together. Any `degree` makes diag(degree) W symmetric, which is faster."""
    for step in (0.5, 0.2, 0.08, 0.03):
        # The formula is 0 / 0 at a support point. The odd shift keeps round values of rho off them.
        rhos = rho_grid(lowest, step, shift=0.0123)
        held_out = rho_grid(lowest, 2 * step, shift=step / 2)
        exact = _exact_solutions(matrix, np.r_[rhos, held_out], design, degree)
        fitted = _interpolate(rhos, exact[:, : len(rhos)])
        if _is_accurate(fitted, held_out, exact[:, len(rhos) :]):
            return fitted
    raise accuracy_error()


def spillover_diagonal(matrix: sparse.csr_array, rhos: np.ndarray) -> np.ndarray:
    """The diagonal of (I - rho W)^-1 W, (rhos, areas), by exact solves in blocks of columns."""
    n = matrix.shape[0]
    columns = matrix.tocsc()
    out = np.empty((len(rhos), n))
    for diagonal, rho in zip(out, rhos, strict=True):
        factors = factorise(matrix, rho)
        for start in range(0, n, _BLOCK):
            block = factors.solve(columns[:, start : start + _BLOCK].toarray())
            diagonal[start : start + _BLOCK] = block.diagonal(-start)
    return out
