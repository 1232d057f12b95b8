"""The Gaussian lag, error and SAC models as latent Gaussian models.

Given rho and lam, the innovations are independent and are linear in the terms, the coefficients and
the missing responses. So each innovation is a row, whose response is 0 and whose predictor is

    -eps = R (terms - y) + (I - lam W) X beta,   R = (I - lam W) (I - rho W)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from arealzoo.models._cell_likelihood import CellLikelihood
from arealzoo.models._families import NOISE
from arealzoo.models._latent import CoefficientPrior, Conditional
from arealzoo.models._regression.latent import (
    LatentRegression,
    Member,
    Values,
    block_diagonal,
    side_by_side,
)
from arealzoo.models._terms.structures import Sar
from arealzoo.models.kernels.sparse_sums import WeightedSum


@dataclass(eq=False)
class LatentLag(LatentRegression):
    """The missing responses follow the other effects. `design` is X, with any lagged covariates."""

    space: Sar
    lag_matrix: sparse.csr_array
    design: np.ndarray

    def __post_init__(self) -> None:
        super().__post_init__()
        y = self.inputs.response.y
        self.rows, self.missing = np.arange(len(y)), np.flatnonzero(np.isnan(y))
        if len(self.missing):
            self.effect_names.append("y_missing")

    @cached_property
    def by_cell(self) -> Member | None:
        return None  # the filters spread every effect over several rows

    @cached_property
    def _lagged_loadings(self) -> tuple[WeightedSum, np.ndarray]:
        """The loading times each power of W in R, and `on_means` before any filter."""
        loading, on_means = self.placed(None)
        of_missing = -sparse.eye_array(len(self.rows), format="csc")[:, self.missing]
        powers = [side_by_side([loading, of_missing], len(self.rows))]
        for _ in self.dependence_names:
            powers.append(self.lag_matrix @ powers[-1])
        return WeightedSum(powers), on_means

    def given(self, values: Values, affine: np.ndarray, prior: CoefficientPrior) -> Conditional:
        dependence = {name: float(values[name]) for name in self.dependence_names}

        def filtered(columns: np.ndarray, *names: str) -> np.ndarray:
            for name in (name for name in names if name in dependence):
                columns = columns - dependence[name] * (self.lag_matrix @ columns)
            return columns

        response, cells, missing = self.inputs.response, len(self.rows), len(self.missing)
        known = self.inputs.offset_values - np.nan_to_num(response.y)
        design = filtered(self.design, "lam")
        loadings, on_means = self._lagged_loadings
        zeros = np.zeros(cells)
        of_missing = sparse.csr_array((missing, missing))  # their prior is flat
        logdet = sum(self.space.spectrum.logdet(each) for each in dependence.values())
        if not all(self.space.lowest_rho < each < 1 for each in dependence.values()):
            logdet = -np.inf
        jacobian = cells // self.space.n * logdet + missing * np.log(2 * np.pi) / 2
        return Conditional(
            likelihood=CellLikelihood(
                response.family, zeros, zeros, zeros + 1, {NOISE: values["sigma2"]}
            ),
            offset=filtered(known, "rho", "lam") + design @ affine[0],
            cell_effects=None,
            loading=loadings(np.poly(list(dependence.values())).tolist()),
            precision=block_diagonal([self.precision(values), of_missing]),
            groups=np.r_[self.groups, self.groups.max(initial=-1) + 1 + np.arange(missing)],
            means=block_diagonal([self.means, sparse.csr_array((missing, 0))]),
            on_means=filtered(on_means, "rho", "lam"),
            design=design @ affine[1:].T,
            coefficient_prior=prior,
            log_constant=self.log_constant(values, prior) + jacobian,
        )

    def effects(self, latent: np.ndarray) -> dict[str, np.ndarray]:
        effects = super().effects(latent)
        if len(self.missing):
            start = sum(field.size for field in self.fields.values())
            effects["y_missing"] = latent[start : start + len(self.missing)]
        return effects
