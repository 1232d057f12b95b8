"""The plan of `bayesian_gwr`: every location's coefficients have the same, independent prior."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pymc as pm

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import ArealData
from arealzoo.models._gwr.kernels.weighting import BandwidthStep, Weighting
from arealzoo.models._gwr.plan import StandardisedPlan
from arealzoo.models._gwr.sweepers import LocalSweeper
from arealzoo.models._gwr.weighted import WeightOptions
from arealzoo.models._priors import Prior, conjugate_parameters, flat
from arealzoo.models._terms.coefficients import VAGUE_SD


class BayesianPlan(StandardisedPlan):
    """`prior_mean` (coefs,) and `prior_precision` (coefs, coefs) are on the standardised scale."""

    weighting: Weighting  # this model is always weighted
    bandwidth_step: BandwidthStep

    def __init__(
        self,
        data: ArealData,
        formula: str,
        priors: Mapping[str, Prior] | None,
        weights: WeightOptions,
    ) -> None:
        super().__init__(data, formula, priors, weights)
        n_coefs, dims = self.x.shape[1], ("area", "coef")
        with self.model:
            if self.priors.given.get("beta") is pm.Flat:
                self.priors.used["beta"] = "Flat"
                self._refuse_singular_regressions()
                self.prior_mean = np.zeros(n_coefs)
                self.prior_precision = np.zeros((n_coefs, n_coefs))
                beta_scaled = flat("beta_scaled", dims)
            else:
                self.prior_mean, self.prior_precision = self._gaussian_prior()
                covariance = np.linalg.inv(self.prior_precision)
                beta_scaled = pm.MvNormal("beta_scaled", self.prior_mean, covariance, dims=dims)
            self.add_likelihood(beta_scaled)

    def _gaussian_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and precision of the standardised coefficients. A user's prior is on their scale."""
        if "beta" not in self.priors.given:
            self.priors.used["beta"] = "Normal(0, variance 1000) on standardised covariates"
            n_coefs = self.x.shape[1]
            return np.zeros(n_coefs), np.eye(n_coefs) / VAGUE_SD**2
        normal = partial(pm.Normal, mu=0.0, sigma=1.0)
        given = conjugate_parameters(self.priors, "beta", normal, "Or pass pm.Flat.")
        precision = self.to_user_scale @ self.to_user_scale.T / given["sigma"] ** 2
        return self.standardised(given["mu"]), precision

    def _refuse_singular_regressions(self) -> None:
        """A flat prior needs X'WX of full rank. A learned bandwidth is tried at its most
        favourable, where every weight is 1."""
        bandwidth = self.fixed_bandwidth if self.bandwidth_limits is None else 1e30
        eigenvalues = np.linalg.eigvalsh(self.weighting.statistics(bandwidth).gram)
        least, greatest = eigenvalues[:, 0], eigenvalues[:, -1]
        Cells(self.data).refuse(
            least < 1e-12 * greatest,
            least,
            "The least eigenvalue of X'WX",
            "With a flat prior that local regression is singular. Leave priors['beta'] out.",
        )

    def sweeper(self) -> LocalSweeper:
        return LocalSweeper(
            self.bandwidth_step, self.fixed_bandwidth, self.prior_mean, self.prior_precision
        )
