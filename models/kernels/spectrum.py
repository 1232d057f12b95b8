"""log det(I - rho W) as a cheap function of rho.

It is the sum of log(1 - rho lambda) over the eigenvalues lambda of W (Ord, 1975, Journal of the
American Statistical Association). Where those are too many to compute, a few dozen fixed nodes
stand in for them, with weights fitted by least squares to exact sparse factorisations. The fit is
checked at other values of rho, and refined until it is within tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import eigs, eigsh

from arealzoo.models.kernels import factor
from arealzoo.models.kernels.rho_grid import (
    LOGIT_LIMIT,
    accuracy_error,
    each_factor,
    factorise,
    rho_grid,
)

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

EXACT_UP_TO = 1000  # areas
LOGDET_TOLERANCE = 1e-7  # per area

_Array: TypeAlias = "np.ndarray | TensorVariable"


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues of W, or nodes that stand in for them."""

    nodes: np.ndarray  # (nodes,); complex only if W has complex eigenvalues
    weights: np.ndarray  # (nodes,); 1 for an exact eigenvalue, of either sign for a stand-in
    lowest: float  # I - rho W is invertible for rho from here to 1

    def logdet(
        self, rho: "float | _Array", log: Callable[[_Array], _Array] = np.log
    ) -> "float | TensorVariable":
        """log det(I - rho W) at one rho: a number, or a tensor if `log` is PyTensor's."""
        real = 1 - rho * self.nodes.real
        if np.isrealobj(self.nodes):
            return (log(real) * self.weights).sum()
        squared_modulus = real**2 + (rho * self.nodes.imag) ** 2
        return (log(squared_modulus) * self.weights).sum() / 2


def _is_symmetric(matrix: sparse.csr_array) -> bool:
    return abs(matrix - matrix.T).max() < 1e-12


def _eigenvalues(matrix: sparse.csr_array) -> np.ndarray:
    """All of them, with those that are 1 or real up to rounding made exactly so."""
    dense = matrix.toarray()
    values = np.linalg.eigvalsh(dense) if _is_symmetric(matrix) else np.linalg.eigvals(dense)
    values = np.where(np.abs(values - 1) < 1e-10, 1, values)
    values = np.where(np.abs(values.imag) < 1e-7, values.real, values)
    return values if values.imag.any() else values.real


def _least_real_part(matrix: sparse.csr_array) -> float:
    """Of any eigenvalue, by ARPACK. The start is fixed, so one map always gives one answer."""
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    options = {"k": 1, "v0": start, "ncv": 40, "tol": 1e-5}
    if _is_symmetric(matrix):
        values, _ = eigsh(matrix, which="SA", **options)
    else:
        values, _ = eigs(matrix, which="SR", **options)
    return values[0].real


def _stand_in_nodes(lowest: float, step: float) -> np.ndarray:
    """Nodes whose singularities, at rho = 1 / node, lie outside the range of rho. They crowd
    towards its ends as the grid of rho does, and include the ends themselves."""
    first_logit = -LOGIT_LIMIT + 1 if lowest else -6
    odds = np.exp(np.arange(first_logit, LOGIT_LIMIT - 1, step) + 0.01)
    ends = [1, 1 / lowest] if lowest else [1]
    return np.concatenate([(1 - odds) / (lowest - odds), ends])


def _log_terms(rhos: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """log(1 - rho * node): (rhos, nodes)."""
    return np.log1p(-np.outer(rhos, nodes))


def _exact_logdets(matrix: sparse.csr_array, rhos: np.ndarray) -> np.ndarray:
    if _is_symmetric(matrix):
        return np.array(each_factor(matrix, rhos, lambda cholesky: cholesky.log_determinant))
    return np.array([factor.log_determinant(factorise(matrix, rho)) for rho in rhos])


def _fitted_spectrum(matrix: sparse.csr_array, lowest: float) -> Spectrum:
    for node_step, step in ((0.7, 0.6), (0.5, 0.4), (0.25, 0.2)):
        rhos = rho_grid(lowest, step)
        held_out = rho_grid(lowest, 2.4, shift=step / 2)  # each midway between two of `rhos`
        nodes = _stand_in_nodes(lowest, node_step)
        exact, to_check = np.split(_exact_logdets(matrix, np.r_[rhos, held_out]), [len(rhos)])
        weights, *_ = np.linalg.lstsq(_log_terms(rhos, nodes), exact, rcond=1e-13)
        error = _log_terms(held_out, nodes) @ weights - to_check
        if np.abs(error).max() < LOGDET_TOLERANCE * matrix.shape[0]:
            return Spectrum(nodes, weights, lowest)
    raise accuracy_error()


def spectrum(matrix: sparse.csr_array, *, negative: bool) -> Spectrum:
    """For a matrix whose largest eigenvalue is at most 1; `negative` admits rho below 0."""
    n = matrix.shape[0]
    if n <= EXACT_UP_TO:
        values = _eigenvalues(matrix)
        least = values.real[values.imag == 0].min(initial=0)
        lowest = 1 / least if least < -1e-6 else -1.0
        return Spectrum(values, np.ones(n), lowest if negative else 0.0)
    if not negative:
        return _fitted_spectrum(matrix, 0.0)
    margin = 1 + 1e-4  # wider than ARPACK's error, so that the range holds no singular matrix
    return _fitted_spectrum(matrix, 1 / (_least_real_part(matrix) * margin))


def approximate_eigenvalues(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a symmetric matrix, and their multiplicities.

    Beyond `EXACT_UP_TO` they are stand-ins with positive multiplicities, whose fit is not checked.
    They are good enough to shape a prior, but not for a likelihood.
    """
    if matrix.shape[0] <= EXACT_UP_TO:
        return _eigenvalues(matrix), np.ones(matrix.shape[0])
    rhos = rho_grid(0, 1.0)
    nodes = _stand_in_nodes(0, 0.2)
    weights, _ = nnls(_log_terms(rhos, nodes), _exact_logdets(matrix, rhos), maxiter=20_000)
    return nodes[weights > 0], weights[weights > 0]
