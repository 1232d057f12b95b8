"""Exact factorisations of I - rho W on a grid of rho, to which cheap functions of rho are fitted.

rho lies between `lowest` and 1, and the matrix may be singular at either end. A grid that is even
on the logit scale of that range crowds towards the ends, where those functions change fastest.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from loky import cpu_count
from scipy import sparse
from scipy.sparse.linalg import SuperLU
from scipy.special import expit

from arealzoo.data_loaders._errors import InputError
from arealzoo.models.kernels import factor
from arealzoo.models.kernels.cholesky.analysis import factoriser
from arealzoo.models.kernels.cholesky.interface import Factor, NotPositiveDefinite
from arealzoo.models.kernels.sparse_sums import WeightedSum

LOGIT_LIMIT = 15.0  # a grid covers rho to within exp(-15) of either end of its range
_MOST_THREADS = 4
_Result = TypeVar("_Result")


def rho_grid(lowest: float, step: float, shift: float = 0) -> np.ndarray:
    """Values of rho that are `step` apart on the logit scale, starting `shift` above its limit."""
    return lowest + (1 - lowest) * expit(np.arange(-LOGIT_LIMIT + shift, LOGIT_LIMIT, step))


def factorise(matrix: sparse.csr_array, rho: float) -> SuperLU:
    """The LU factors of I - rho * matrix."""
    return factor.lu(sparse.eye_array(matrix.shape[0]) - rho * matrix, pivot=True)


def each_factor(
    symmetric: sparse.csr_array, rhos: np.ndarray, use: Callable[[Factor], _Result]
) -> list[_Result]:
    """`use` of the Cholesky factor of I - rho * symmetric, for each rho. The pattern is analysed
    once, and the factors are made side by side."""
    identity = sparse.eye_array(symmetric.shape[0])
    filters = WeightedSum([identity, sparse.tril(symmetric)])
    cholesky = factoriser(filters.pattern)

    def at(rho: float) -> _Result:
        return use(cholesky(filters.parts[0] - rho * filters.parts[1]))

    with ThreadPoolExecutor(min(cpu_count(), _MOST_THREADS)) as pool:
        try:
            return list(pool.map(at, rhos))
        except NotPositiveDefinite:  # an end of rho's range was misjudged
            raise accuracy_error() from None


def accuracy_error() -> InputError:
    """What to raise when even the finest grid leaves a fit outside its tolerance."""
    return InputError(
        "These weights have eigenvalues that cannot be approximated to the required accuracy. "
        "Use more neighbours, or make the graph symmetric with zoo.weights.symmetrise."
    )
