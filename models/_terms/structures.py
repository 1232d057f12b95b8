"""Precision matrices Q over areas, for a variance parameter of 1.

Each is a weighted sum of fixed sparse matrices, so the same `weights` serve tensors and numbers,
and no dense (areas, areas) array is made here. W holds the map's weights and D their row sums.
`*rho` holds a structure's dependence parameters: none, one, or two for the SAC model.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._maps.graph import canonical_csr, row_standardised
from arealzoo.data_loaders._requirements import require_graph
from arealzoo.models._ops import SparseProduct
from arealzoo.models._terms.aliases import Array, Quantity
from arealzoo.models.kernels import factor
from arealzoo.models.kernels.spectrum import Spectrum, spectrum


def neighbours(data: ArealData, caller: str, *, symmetric: bool = True) -> sparse.csr_array:
    """The weights, (areas, areas), checked for use in a prior. Errors name the `caller`."""
    return checked_links(require_graph(data, caller), data.areas, caller, symmetric=symmetric)


def checked_links(
    links: sparse.csr_array, areas: pd.Index, caller: str, *, symmetric: bool
) -> sparse.csr_array:
    """As `neighbours`, for any map of `areas`."""
    if links.nnz == 0:
        raise InputError(f"{caller} needs neighbours, and the graph links no two areas.")
    asymmetric = (abs(links - links.T) > 1e-12 * links.max()).tocoo()
    if symmetric and asymmetric.nnz:
        pair = areas[[asymmetric.row[0], asymmetric.col[0]]]
        raise InputError(
            f"{caller} needs symmetric weights, but they are asymmetric between {listing(pair)}. "
            "Use data.with_graph(zoo.weights.symmetrise(data)); if they were row-standardised, "
            "pass the original weights."
        )
    if len(islands := np.flatnonzero(np.diff(links.indptr) == 0)):
        note(f"Islands each get an independent effect: {listing(areas[islands], 12)}.")
    return links


def _symmetric_form(links: sparse.csr_array, degree: np.ndarray) -> sparse.csr_array:
    """D^-1/2 W D^-1/2, which has the eigenvalues of D^-1 W."""
    scale = sparse.diags_array(degree**-0.5)
    return canonical_csr(scale @ links @ scale)


def _quadratic_form(matrix: sparse.csr_array, effects: TensorVariable) -> Quantity:
    """u'Mu for a symmetric M, from its diagonal and twice its lower triangle."""
    diagonal = matrix.diagonal().reshape(-1, *[1] * (effects.ndim - 1))
    lower = sparse.tril(matrix, -1)
    total = (effects * (diagonal * effects)).sum() if diagonal.any() else 0.0
    if lower.nnz:
        total = total + 2 * (effects * SparseProduct(lower)(effects)).sum()
    return total


class Structure:
    """Independent effects on `n` areas: Q = I. Subclasses add dependence."""

    links: sparse.csr_array | None = None  # off the diagonal, Q is about -coupling * links
    constraints: sparse.csr_array | None = None  # each row marks areas whose effects sum to zero
    lowest_rho = 0.0  # rho runs from here to 1
    cancels_level = False  # whether the effects' mean must cancel a large level; see `whitening`

    def __init__(self, n: int) -> None:
        self.n = n
        self.matrices = [sparse.eye_array(n, format="csr")]

    @property
    def rank(self) -> int:
        return self.n if self.constraints is None else self.n - self.constraints.shape[0]

    def weights(self, *rho: Quantity) -> list[Quantity]:
        """The weight in Q of each of `matrices`."""
        return [1.0]

    def coupling(self, *rho: Quantity) -> Quantity:
        """The multiple of `links` that stands for Q's off-diagonal part in `whitening`."""
        return rho[0] if rho else 1.0

    def logdet(self, *rho: Quantity) -> Quantity:
        """The log of the product of Q's non-zero eigenvalues."""
        return 0.0

    def weighted_sum(
        self, parts: Sequence[Quantity | sparse.csr_array], *rho: Quantity
    ) -> Array | sparse.csr_array:
        """Any linear function of Q, from its value on each of `matrices`."""
        return sum(weight * part for weight, part in zip(self.weights(*rho), parts, strict=True))

    @cached_property
    def diagonals(self) -> list[np.ndarray]:
        """That of each of `matrices`."""
        return [matrix.diagonal() for matrix in self.matrices]

    def diagonal(self, *rho: Quantity) -> Array:
        return self.weighted_sum(self.diagonals, *rho)

    def quadratic(self, effects: TensorVariable, *rho: Quantity) -> TensorVariable:
        """u'Qu for effects u of (areas,), or its sum over the columns of (areas, columns)."""
        parts = [_quadratic_form(matrix, effects) for matrix in self.matrices]
        return self.weighted_sum(parts, *rho)

    def draw(self, rng: np.random.Generator, columns: int, *rho: float) -> np.ndarray:
        """Independent draws from N(0, Q^-1), as (areas, columns)."""
        noise = rng.normal(size=(self.n, columns))
        if self.links is None:
            return noise
        precision = self.weighted_sum(self.matrices, *map(float, rho))
        return factor.draw(factor.lu(precision), noise)


class Leroux(Structure):
    """Q = rho (D - W) + (1 - rho) I.

    Leroux, Lei and Breslow (2000), in Statistical Models in Epidemiology, the Environment, and
    Clinical Trials.
    """

    def __init__(self, links: sparse.csr_array) -> None:
        super().__init__(links.shape[0])
        self.links = links
        self.matrices.append(canonical_csr(laplacian(links)))

    @cached_property
    def spectrum(self) -> Spectrum:
        """That of M = I - (D - W), since Q = I - rho M."""
        identity, graph_laplacian = self.matrices
        return spectrum(canonical_csr(identity - graph_laplacian), negative=False)

    def weights(self, *rho: Quantity) -> list[Quantity]:
        return [1 - rho[0], rho[0]]

    def logdet(self, *rho: Quantity) -> Quantity:
        return self.spectrum.logdet(rho[0], pt.log)


class ProperCar(Structure):
    """Q = D - rho W. D holds the row sums, raised to at least `floor`, and 1 for an island.

    Besag (1974), Journal of the Royal Statistical Society B.
    """

    def __init__(self, links: sparse.csr_array, floor: float = 0.0) -> None:
        super().__init__(links.shape[0])
        row_sums = links.sum(axis=1)
        self.links = links
        self.degree = np.where(row_sums > 0, np.maximum(row_sums, floor), 1)
        self.matrices = [sparse.diags_array(self.degree, format="csr"), links]
        self.spectrum = spectrum(_symmetric_form(links, self.degree), negative=True)
        self.lowest_rho = self.spectrum.lowest

    def weights(self, *rho: Quantity) -> list[Quantity]:
        return [1.0, -rho[0]]

    def logdet(self, *rho: Quantity) -> Quantity:
        return np.log(self.degree).sum() + self.spectrum.logdet(rho[0], pt.log)


class Intrinsic(Structure):
    """Q = D - W, with effects that sum to zero in each connected component, and 1 for an island.

    The prior is that of Besag, York and Mollié (1991, Annals of the Institute of Statistical
    Mathematics). `scaled` gives each component a geometric mean variance of 1, which with the
    treatment of islands follows Freni-Sterrantino, Ventrucci and Rue (2018, Spatial and
    Spatio-temporal Epidemiology).

    D - W is singular. Adding 1 to the diagonal at one area of each component anchors that
    component: the matrix becomes invertible, and no contrast changes its distribution.
    """

    constraints: sparse.csr_array

    def __init__(self, links: sparse.csr_array, scaled: bool = False) -> None:
        n = links.shape[0]
        super().__init__(n)
        component = connected_components(links)[1]
        sizes = np.bincount(component)
        membership = canonical_csr(sparse.coo_array((np.ones(n), (component, np.arange(n)))))
        self.constraints = membership[sizes > 1]

        first_areas = np.unique(component, return_index=True)[1]
        anchors = sparse.diags_array(np.isin(np.arange(n), first_areas) * 1.0)
        size_by_area = sizes[component]
        scale = self._typical_variances(links, anchors, size_by_area) if scaled else np.ones(n)
        self.links = canonical_csr(sparse.diags_array(scale) @ links)
        islands = sparse.diags_array((size_by_area == 1) * 1.0)
        self.matrices = [canonical_csr(laplacian(self.links) + islands)]
        self._anchored = canonical_csr(laplacian(self.links) + anchors)
        # By the matrix-tree theorem, a component's non-zero eigenvalues multiply to its size
        # times its anchored determinant.
        self._logdet = factor.log_determinant(factor.lu(self._anchored)) + np.log(sizes).sum()

    def _component_means(self, values: np.ndarray) -> np.ndarray:
        """For (areas, columns), the mean over each area's component; 0 for an island."""
        sizes = self.constraints.sum(axis=1)[:, None]
        return self.constraints.T @ (self.constraints @ values / sizes)

    def _typical_variances(
        self, links: sparse.csr_array, anchors: sparse.dia_array, size_by_area: np.ndarray
    ) -> np.ndarray:
        """The geometric mean of the unscaled variances in each area's component, (areas,)."""
        anchored = factor.lu(laplacian(links) + anchors)
        # var(u_i - mean) = var(u_i) - 2 cov(u_i, mean) + var(mean), for the anchored field u.
        covariance_with_mean = anchored.solve(1 / size_by_area)
        variance_of_mean = self._component_means(covariance_with_mean[:, None])[:, 0]
        variances = factor.inverse_diagonal(anchored) - 2 * covariance_with_mean + variance_of_mean
        variances[size_by_area == 1] = 1
        return np.exp(self._component_means(np.log(variances)[:, None])[:, 0])

    def logdet(self, *rho: Quantity) -> Quantity:
        return self._logdet

    def draw(self, rng: np.random.Generator, columns: int, *rho: float) -> np.ndarray:
        anchored = factor.draw(factor.lu(self._anchored), rng.normal(size=(self.n, columns)))
        return anchored - self._component_means(anchored)


class Sar(Structure):
    """The simultaneous autoregression: Q = R'R, where R = I - rho W and W is row-standardised.

    With `factors=2`, R is a product of two such matrices, each with its own rho. The model is
    Whittle's (1954, Biometrika); its determinant comes from W's eigenvalues, as in Ord (1975,
    Journal of the American Statistical Association).
    """

    def __init__(
        self, links: sparse.csr_array, factors: int = 1, *, cancels_level: bool = False
    ) -> None:
        super().__init__(links.shape[0])
        self.cancels_level = cancels_level
        self.W = W = row_standardised(links)
        self.degree: np.ndarray | None = None  # where diag(degree) W is symmetric
        if (links != links.T).nnz:
            self.spectrum = spectrum(W, negative=True)
        else:
            row_sums = links.sum(axis=1)
            self.degree = degree = np.where(row_sums > 0, row_sums, 1)
            self.spectrum = spectrum(_symmetric_form(links, degree), negative=True)
        self.lowest_rho = self.spectrum.lowest
        self.links = canonical_csr(W + W.T)
        # R is a polynomial in W, so R'R is a weighted sum of products of its powers.
        powers = [self.matrices[0], W, W @ W][: factors + 1]
        self.matrices = [canonical_csr(left.T @ right) for left in powers for right in powers]
        # The mean row sum of W'W off its diagonal, on a map without islands.
        self._second_order_weight = 1 - (W * W).sum() / self.n

    def weights(self, *rho: Quantity) -> list[Quantity]:
        if len(rho) == 1:
            polynomial = [1.0, -rho[0]]
        else:
            polynomial = [1.0, -rho[0] - rho[1], rho[0] * rho[1]]
        return [left * right for left in polynomial for right in polynomial]

    def coupling(self, *rho: Quantity) -> Quantity:
        # The links two steps away are folded into the nearest, to keep the row sums.
        total = sum(rho)
        return total / (1 + self._second_order_weight * total**2)

    def logdet(self, *rho: Quantity) -> Quantity:
        return 2 * sum(self.spectrum.logdet(each, pt.log) for each in rho)

    def quadratic(self, effects: TensorVariable, *rho: Quantity) -> TensorVariable:
        innovations = effects
        for each in rho:
            innovations = innovations - each * SparseProduct(self.W)(innovations)
        return (innovations * innovations).sum()

    def solve(self, values: np.ndarray, *rho: float | np.ndarray) -> np.ndarray:
        """R^-1 times `values`, which are (areas,) or (areas, columns). With no rho, R = I."""
        for each in rho:
            spatial_filter = sparse.eye_array(self.n) - float(each) * self.W
            values = factor.lu(spatial_filter, pivot=True).solve(values)
        return values

    def draw(self, rng: np.random.Generator, columns: int, *rho: float) -> np.ndarray:
        return self.solve(rng.normal(size=(self.n, columns)), *rho)
