"""log|I - rho M| and (I - rho M)^-1 X as cheap functions of rho.

The first is a sum over M's eigenvalues. Where those are too many to compute, a few dozen stand-in
eigenvalues get weights fitted to exact sparse factorisations. The second is a rational function,
fitted likewise. Each fit is checked at other values of rho, and refined until within tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import eigs, eigsh
from scipy.special import expit

from arealzoo.data_loaders._errors import InputError
from arealzoo.models.kernels import factor

EXACT_UP_TO = 1000
LOGDET_TOLERANCE = 1e-7  # per area
RESOLVENT_TOLERANCE = 1e-6  # relative
_REACH = 15.0  # the fit covers rho to within exp(-15) of either end of its range


@dataclass(frozen=True)
class Spectrum:
    nodes: np.ndarray
    weights: np.ndarray
    lowest: float  # I - rho M is invertible from here to 1

    def logdet(self, rho: Any, log: Callable[[Any], Any] = np.log) -> Any:
        real = 1 - rho * self.nodes.real
        if np.isrealobj(self.nodes):
            return (log(real) * self.weights).sum()
        return (log(real**2 + (rho * self.nodes.imag) ** 2) * self.weights).sum() / 2


def _points(lowest: float, step: float, shift: float = 0) -> np.ndarray:
    """Values of rho, evenly spaced on the logit scale of its range."""
    return lowest + (1 - lowest) * expit(np.arange(-_REACH + shift, _REACH, step))


def _nodes(lowest: float, step: float) -> np.ndarray:
    """Eigenvalues whose poles flank the range, evenly spaced on the same scale."""
    odds = np.exp(np.arange(-_REACH + 1 if lowest else -6, _REACH - 1, step) + 0.01)
    return np.r_[(1 - odds) / (lowest - odds), 1, [1 / lowest] if lowest else []]


def _shifted(matrix: sparse.csr_array, rho: float) -> Any:
    return factor.lu(sparse.eye_array(matrix.shape[0]) - rho * matrix, pivot=True)


def _too_rough() -> InputError:
    return InputError(
        "These weights have eigenvalues that cannot be approximated to the required accuracy. "
        "Use more neighbours, or make the graph symmetric with zoo.weights.symmetrise."
    )


def _exact_logdets(matrix: sparse.csr_array, rhos: np.ndarray) -> np.ndarray:
    return np.array([factor.log_determinant(_shifted(matrix, rho)) for rho in rhos])


def _fitted(matrix: sparse.csr_array, lowest: float) -> Spectrum:
    for step in (1.0, 0.5, 0.25):
        rhos, checks = _points(lowest, 0.75 * step), _points(lowest, 2.25, 0.375 * step)
        nodes = _nodes(lowest, step)
        basis = np.log1p(-np.outer(rhos, nodes))
        weights = np.linalg.lstsq(basis, _exact_logdets(matrix, rhos), rcond=1e-13)[0]
        error = np.log1p(-np.outer(checks, nodes)) @ weights - _exact_logdets(matrix, checks)
        if np.abs(error).max() < LOGDET_TOLERANCE * matrix.shape[0]:
            return Spectrum(nodes, weights, lowest)
    raise _too_rough()


def _eigenvalues(matrix: sparse.csr_array) -> np.ndarray:
    symmetric = abs(matrix - matrix.T).max() < 1e-12
    dense = matrix.toarray()
    values = np.linalg.eigvalsh(dense) if symmetric else np.linalg.eigvals(dense)
    values = np.where(np.abs(values - 1) < 1e-10, 1, values)
    values = np.where(np.abs(values.imag) < 1e-7, values.real, values)
    return values if values.imag.any() else values.real


def spectrum(matrix: sparse.csr_array, *, negative: bool) -> Spectrum:
    """For a matrix whose largest eigenvalue is at most 1; `negative` admits rho below 0."""
    n = matrix.shape[0]
    if n <= EXACT_UP_TO:
        values = _eigenvalues(matrix)
        least = values.real[values.imag == 0].min(initial=0)
        lowest = 1 / least if least < -1e-6 else -1.0
        return Spectrum(values, np.ones(n), lowest if negative else 0.0)
    if not negative:
        return _fitted(matrix, 0.0)
    start = np.random.default_rng(0).normal(size=n)
    options = {"k": 1, "v0": start, "ncv": 40, "tol": 1e-5}
    if abs(matrix - matrix.T).max() < 1e-12:
        least = eigsh(matrix, which="SA", **options)[0][0]
    else:
        least = eigs(matrix, which="SR", **options)[0][0].real
    return _fitted(matrix, 1 / (least * (1 + 1e-4)))


def rough_eigenvalues(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues of a symmetric matrix with multiplicities: exact, or fitted and not negative."""
    if matrix.shape[0] <= EXACT_UP_TO:
        return _eigenvalues(matrix), np.ones(matrix.shape[0])
    rhos, nodes = _points(0, 1.0), _nodes(0, 0.2)
    basis = np.log1p(-np.outer(rhos, nodes))
    weights = nnls(basis, _exact_logdets(matrix, rhos), maxiter=20_000)[0]
    return nodes[weights > 0], weights[weights > 0]


@dataclass(frozen=True)
class Resolvent:
    """(I - rho W)^-1 X beta, as a barycentric rational function of rho times fixed patterns."""

    support: np.ndarray
    weights: np.ndarray
    mixing: np.ndarray  # each pattern's coefficient at the support points
    column: np.ndarray  # the column of X that each pattern belongs to
    patterns: np.ndarray

    def __call__(self, rho: Any, beta: Any) -> Any:
        """For one draw as tensors, or for NumPy draws with rho as a column."""
        basis = self.weights / (rho - self.support)
        coefficients = basis @ self.mixing / basis.sum(axis=-1, keepdims=True)
        return (coefficients * beta[..., self.column]) @ self.patterns


def _rational(
    rhos: np.ndarray, values: np.ndarray, sizes: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """Support points and weights that fit all columns at once, by the AAA algorithm.

    SciPy's AAA takes one function, and has no relative error.
    """
    chosen, weights = [len(rhos) // 2], np.ones(1)
    while len(chosen) < 0.6 * len(rhos):
        rest = np.setdiff1d(np.arange(len(rhos)), chosen)
        cauchy = 1 / np.subtract.outer(rhos[rest], rhos[chosen])
        loewner = (
            (values[rest, :, None] - values[chosen].T) * cauchy[:, None] / sizes[rest, :, None]
        )
        loewner /= np.abs(cauchy).max(1)[:, None, None]
        flat = loewner.reshape(-1, len(chosen))
        norms = np.linalg.norm(flat, axis=0) + 1e-300
        weights = np.linalg.svd(flat / norms, full_matrices=False)[2][-1] / norms
        weights /= np.abs(weights).max()
        fitted = (cauchy * weights) @ values[chosen] / (cauchy @ weights)[:, None]
        errors = np.abs((fitted - values[rest]) / sizes[rest]).max(1)
        if errors.max() < 0.02 * RESOLVENT_TOLERANCE:
            break
        chosen.append(int(rest[errors.argmax()]))
    return chosen[: len(weights)], weights


def resolvent(matrix: sparse.csr_array, lowest: float, design: np.ndarray) -> Resolvent:
    """`design` is cells x columns, with each area's cells together."""
    n, (cells, width) = matrix.shape[0], design.shape

    def solved(rhos: np.ndarray) -> np.ndarray:
        stack = [_shifted(matrix, rho).solve(design.reshape(n, -1)) for rho in rhos]
        return np.reshape(stack, (len(rhos), cells, width)).transpose(2, 0, 1)

    for step in (0.5, 0.2, 0.08, 0.03):
        # The odd shift keeps round values of rho off the support points, where the formula is 0 /
        # 0.
        rhos, checks = _points(lowest, step, 0.0123), _points(lowest, 2 * step, step / 2)
        values, sizes, patterns = [], [], []
        for snapshots in solved(rhos):
            size = np.linalg.norm(snapshots, axis=1, keepdims=True) + 1e-300
            _, singular, right = np.linalg.svd(snapshots / size, full_matrices=False)
            patterns.append(right[: max(1, np.sum(singular > 0.3 * RESOLVENT_TOLERANCE))])
            values.append(snapshots @ patterns[-1].T)
            sizes.append(size.repeat(len(patterns[-1]), axis=1))
        chosen, weights = _rational(rhos, np.hstack(values), np.hstack(sizes))
        column = np.repeat(np.arange(width), [len(p) for p in patterns])
        result = Resolvent(
            rhos[chosen], weights, np.hstack(values)[chosen], column, np.vstack(patterns)
        )
        within = (
            np.linalg.norm(result(checks[:, None], unit) - exact, axis=1)
            <= RESOLVENT_TOLERANCE * np.linalg.norm(exact, axis=1)
            for unit, exact in zip(np.eye(width), solved(checks), strict=True)
        )
        if all(map(np.all, within)):
            return result
    raise _too_rough()


def spillover_diagonal(matrix: sparse.csr_array, rhos: np.ndarray) -> np.ndarray:
    """The diagonal of (I - rho W)^-1 W at each rho, by exact solves in blocks of columns."""
    n, columns = matrix.shape[0], matrix.tocsc()
    out = np.empty((len(rhos), n))
    for row, rho in zip(out, rhos, strict=True):
        solver = _shifted(matrix, rho)
        for start in range(0, n, 256):
            block = solver.solve(columns[:, start : start + 256].toarray())
            row[start : start + 256] = block.diagonal(-start)
    return out
