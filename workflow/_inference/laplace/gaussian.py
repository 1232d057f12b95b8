"""The Gaussian whose precision is the prior's, plus the rows' information carried to the effects.

It is factorised in three steps, from the many effects to the few.

1. The cell effects are integrated out, which leaves each row a share of its information.
2. The other effects u have a sparse precision S = L L'. Write z = L'u.
3. The border t holds the coefficients and the means that constraints take off. Its columns D are
   dense. Given t, z is standard normal about -G t, on the plane V'z = (the means in t), where
   G = L^-1 A'WD and V = L^-1 means. Conditioning on that plane is kriging (Rue and Held, 2005,
   Gaussian Markov Random Fields, section 2.3.3), and t is left with the precision

       T = D'WD + prior - G'G + E' (V'V)^-1 E,   E = V'G + [0 I]
"""

from typing import NamedTuple

import numpy as np

from arealzoo.models._latent import Conditional
from arealzoo.models.kernels.cholesky.analysis import factoriser
from arealzoo.models.kernels.cholesky.interface import Factor, NotPositiveDefinite
from arealzoo.models.kernels.sparse_sums import NormalEquations


class _NoFactor:
    """That of a model with no sparse effects."""

    log_determinant = 0.0

    def forward(self, columns: np.ndarray) -> np.ndarray:
        return columns

    def backward(self, columns: np.ndarray) -> np.ndarray:
        return columns

    def inverse_entries(self) -> np.ndarray:
        return np.zeros(0)


class System:
    """What the Gaussians of one model share: the pattern of S, and its symbolic factorisation."""

    def __init__(self, given: Conditional) -> None:
        self.equations = NormalEquations(given.loading, given.precision)
        lower = self.equations.lower
        self._factoriser = factoriser(lower, given.groups) if lower.shape[0] else None
        self._means = given.means.toarray()
        rows, border = len(given.offset), given.design.shape[1] + given.means.shape[1]
        # Roughly the nanoseconds of one `Gaussian`. A count, so that the seed alone fixes a fit.
        self.cost = 3e5 + 2 * self.equations.n_pairs + rows * (50 + 5 * border)
        self.cost += 0.0 if self._factoriser is None else self._factoriser.cost

    def factor(self, given: Conditional, weights: np.ndarray) -> Factor:
        if self._factoriser is None:
            return _NoFactor()
        return self._factoriser(self.equations.values(given.loading, given.precision, weights))

    def beside_means(self, columns: np.ndarray) -> np.ndarray:
        return np.hstack([columns, self._means])


def _inverse_root(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """R such that R R' is the inverse, and the log-determinant of the matrix."""
    if not len(matrix):
        return matrix, 0.0
    try:
        lower = np.linalg.cholesky(matrix)
        return np.linalg.inv(lower).T, 2 * float(np.log(lower.diagonal()).sum())
    except np.linalg.LinAlgError as error:
        raise NotPositiveDefinite from error


class Marginals(NamedTuple):
    variance: np.ndarray  # of each row's predictor, (rows,)
    with_coefficients: np.ndarray  # its covariance with each, in their sds: (rows, coefficients)


class Gaussian:
    """`information` is by row, and may be negative in some. Raises `NotPositiveDefinite`."""

    def __init__(self, system: System, given: Conditional, information: np.ndarray) -> None:
        self.system, self.given, self.information = system, given, information
        self.log_determinant, weights = 0.0, information
        if (cells := given.cell_effects) is not None:
            precision = cells.precision + information * cells.weight**2
            if not (precision > 0).all():
                raise NotPositiveDefinite
            self._share = cells.precision / precision
            self._cell_variance = np.full(cells.size, 1 / cells.precision)
            self._cell_variance[cells.of_row] = 1 / precision
            self._cell_gain = (information * cells.weight / precision)[:, None]
            self.log_determinant -= float(np.log(self._cell_variance).sum())
            weights = information * self._share

        self._factor = system.factor(given, weights)
        self._n_coefficients = count = given.design.shape[1]
        self._border = border = np.hstack([given.design, -given.on_means])
        weighted = weights[:, None] * border
        whitened = self._factor.forward(system.beside_means(given.loading_transposed @ weighted))
        width = border.shape[1]
        products = whitened.T @ whitened
        self._g = whitened[:, :width]
        means_root, means_logdet = _inverse_root(products[width:, width:])
        # Both are scaled so that the columns of V are orthonormal.
        self._v = whitened[:, width:] @ means_root
        self._e = means_root.T @ (products[width:, :width] + np.eye(width)[count:])
        of_border = border.T @ weighted - products[:width, :width] + self._e.T @ self._e
        of_border[np.diag_indices(count)] += given.coefficient_prior.precision
        self._border_root, border_logdet = _inverse_root(of_border)
        self.log_determinant += self._factor.log_determinant + means_logdet + border_logdet

    def _completed(
        self, by_cell: np.ndarray, z: np.ndarray, along_v: np.ndarray, t: np.ndarray
    ) -> np.ndarray:
        """The latent vector from t, from z at t = 0, and from the cell effects at a predictor of 0.
        `along_v` is V'z."""
        z -= self._g @ t
        if len(along_v):
            z += self._v @ (self._e @ t - along_v)
        effects = self._factor.backward(z)
        if (cells := self.given.cell_effects) is not None:
            rest = self.given.loading @ effects
            rest += self._border @ t
            rest *= self._cell_gain
            by_cell[cells.of_row] -= rest
        return np.vstack([by_cell, effects, t[: self._n_coefficients]])

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """The covariance times (size, k)."""
        by_cell, effects, coefficients = self.given.split(columns)
        on_border = np.zeros((self._border.shape[1], columns.shape[1]))
        on_border[: self._n_coefficients] = coefficients
        if (cells := self.given.cell_effects) is not None:
            passed_on = self._cell_gain * by_cell[cells.of_row]
            effects = effects - self.given.loading_transposed @ passed_on
            on_border -= self._border.T @ passed_on
            by_cell = self._cell_variance[:, None] * by_cell
        z = self._factor.forward(effects).copy()
        along_v = self._v.T @ z
        on_border += self._e.T @ along_v - self._g.T @ z
        t = self._border_root @ (self._border_root.T @ on_border)
        return self._completed(by_cell, z, along_v, t)

    def draws(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """About a mean of zero: (size, count)."""
        cells = self.given.cell_effects
        by_cell = rng.standard_normal((0 if cells is None else cells.size, count))
        if cells is not None:
            by_cell *= np.sqrt(self._cell_variance)[:, None]
        z = rng.standard_normal((len(self._g), count))
        t = self._border_root @ rng.standard_normal((len(self._border_root), count))
        return self._completed(by_cell, z, self._v.T @ z, t)

    def marginals(self) -> Marginals:
        given, width = self.given, len(self._border_root)
        with_border = (self._v @ self._e - self._g) @ self._border_root
        moved = given.loading @ self._factor.backward(np.hstack([with_border, self._v]))
        by_border = moved[:, :width] + self._border @ self._border_root
        lost = moved[:, width:]  # to the constraints
        variance = self.system.equations.row_variances(
            given.loading, self._factor.inverse_entries()
        )
        variance += np.einsum("ij,ij->i", by_border, by_border) - np.einsum("ij,ij->i", lost, lost)
        roots = self._border_root[: self._n_coefficients]
        covariances = by_border @ (roots.T / np.linalg.norm(roots, axis=1))
        if (cells := given.cell_effects) is not None:
            own = cells.weight**2 * self._cell_variance[cells.of_row]
            variance = own + self._share**2 * variance
            covariances *= self._share[:, None]
        return Marginals(np.maximum(variance, 0), covariances)
