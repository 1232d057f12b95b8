"""What the GWRs share: their inputs and predictions, and all but one their standardised data."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError
from arealzoo.models._description import Equations
from arealzoo.models._gwr.counts import note_counts
from arealzoo.models._gwr.kernels.priors import NoisePrior
from arealzoo.models._gwr.kernels.weighting import BandwidthStep, Weighting
from arealzoo.models._gwr.weighted import WeightOptions, add_weighted_response, distance_matrix
from arealzoo.models._limits import LARGE_MODEL
from arealzoo.models._methods import Prose, citing
from arealzoo.models._plan import Draws, Labelled, Plan
from arealzoo.models._priors import Prior, conjugate_parameters, uniform, variance
from arealzoo.models._regression.fixed import Covariates
from arealzoo.models._regression.inputs import read_inputs
from arealzoo.models._terms.coefficients import to_user_scale
from arealzoo.models._terms.design import require_only_covariates
from arealzoo.models._terms.formula import split_formula
from arealzoo.models._terms.rows import Rows

_WAIC_DRAWS = 1000  # at most, since the weighted WAIC has areas^2 terms for each draw


class LocalPlan(Plan):
    """A Gaussian regression whose coefficients vary by area.

    A subclass adds `beta` (areas, coefs) and `sigma2` to the model, and calls `add_response`.
    """

    parameter_names = ("sigma2",)
    coefficient_names = ("beta",)
    tune = 200
    integrates = False
    unit = 1.0  # of the response, as the samplers see it

    # An unweighted model keeps these.
    weighting: Weighting | None = None
    bandwidth_limits: tuple[float, float] | None = None  # of its prior, where it is learned
    fixed_bandwidth = np.nan

    def __init__(self, data: ArealData, formula: str, priors: Mapping[str, Prior] | None) -> None:
        require_only_covariates(split_formula(formula)[1])
        self.inputs = read_inputs(data, formula, None, "gaussian")
        super().__init__(self.inputs.response, priors)
        self.design = self.inputs.design
        if len(self.response.low) >= LARGE_MODEL:  # so much data, and chains settle fast
            self.tune, self.draws = 150, 600
        self.model.add_coord("coef", self.design.names)
        note_counts(self.response)

    def use_weights(self, weighting: Weighting) -> None:
        self.weighting = weighting
        self.incomparable = (
            "its weighted likelihood counts every observation once per location. Compare it by "
            "held-out areas with zoo.kfold; zoo.criteria gives the paper's WAIC."
        )

    def add_bandwidth(self, default_upper: float) -> tuple[float, float]:
        """Add a learned bandwidth to the model, and return the limits of its uniform prior."""
        prior = conjugate_parameters(self.priors, "bandwidth", uniform(0.0, default_upper), "")
        lower, upper = max(prior["lower"], 0), prior["upper"]
        if not lower < upper < np.inf:
            raise InputError(
                f"The prior of 'bandwidth' needs 0 <= lower < upper < inf, not {dict(prior)}."
            )
        self.bandwidth_limits = lower, upper
        with self.model:
            pm.Uniform("bandwidth", lower, upper, default_transform=None)
        return lower, upper

    def add_response(self, beta: TensorVariable, sigma2: TensorVariable) -> None:
        """Add the fitted mean and `y` to the current model."""
        mean = pm.Deterministic("mean", (beta * self.design.matrix).sum(axis=1), dims="area")
        if self.weighting is None:
            self.response.variable(mean, sigma2)
        else:
            bandwidth = self.model.named_vars.get("bandwidth", self.fixed_bandwidth)
            add_weighted_response(
                self.response, self.design.matrix, self.weighting, beta, sigma2, bandwidth
            )

    def in_prose(self) -> list[Prose]:
        sentences = [Prose(f"The coefficients ({', '.join(self.design.names)}) varied by area")]
        if self.weighting is not None:
            text = "Each area's regression weighted the observations by their distance from it"
            sentences.append(citing(text, "Brunsdon et al. 1996"))
        return sentences

    def sampler_in_prose(self) -> Prose:
        return Prose("blocked Gibbs sampling with Metropolis steps")

    def parameter(self, draws: Draws) -> np.ndarray | float:
        """sigma2: (draws, areas) if weighted, and else (draws, 1)."""
        return draws["sigma2"].reshape(len(draws["sigma2"]), -1)

    def forecast(
        self, draws: Draws, ahead: int, given: pd.DataFrame, rng: np.random.Generator
    ) -> Labelled:
        rows = Rows(self.data, ahead, given)
        mean = (draws["beta"] * Covariates(self.inputs).matrix_at(rows)).sum(-1)
        y = self.draw_response(mean, self.response.size, self.parameter(draws), rng)
        return {"mean": (self.dims, mean), "y": (self.dims, y)}

    def standardised(self, beta: np.ndarray | float) -> np.ndarray:
        """Coefficients (..., coefs) on the user's scale, as the samplers see them."""
        return np.asarray(beta)

    def criteria(self, draws: Draws) -> dict[str, float]:
        if self.weighting is None:
            return {}
        thin = math.ceil(len(draws["beta"]) / _WAIC_DRAWS)
        waic, penalty = self.weighting.waic(
            beta=self.standardised(draws["beta"][::thin]),
            sigma2=draws["sigma2"][::thin] / self.unit**2,
            bandwidth=draws["bandwidth"][::thin],
        )
        # On the user's scale, each pair's density is smaller by a factor of `unit`.
        change_of_scale = 2 * self.weighting.counts.sum() * np.log(self.unit)
        return {"weighted WAIC": waic + change_of_scale, "weighted pWAIC": penalty}


class StandardisedPlan(LocalPlan):
    """The samplers see a standardised `x` and `y`. On the user's scale,

        response = level + unit * y,    beta = beta_scaled @ to_user_scale + intercept_shift.

    A subclass's constructor adds the prior of the coefficients, and gives them to `add_likelihood`.
    """

    bandwidth_step: BandwidthStep | None = None  # stays so where `weights` are None

    def __init__(
        self,
        data: ArealData,
        formula: str,
        priors: Mapping[str, Prior] | None,
        weights: WeightOptions | None,
    ) -> None:
        super().__init__(data, formula, priors)
        response, design = self.response, self.design

        # Only an intercept can put back a mean that was taken out.
        self.level = response.level if design.intercept is not None else 0.0
        self.unit = float(np.sqrt(np.nanmean((response.y - self.level) ** 2))) or 1.0
        standardiser = to_user_scale(design, response.scored)
        self.x = design.matrix @ standardiser  # (areas, coefs)
        self.y = (response.y - self.level) / self.unit  # (areas,), NaN where missing
        self.to_user_scale = self.unit * standardiser.T
        self.intercept_shift = self.level * (np.array(design.names) == "Intercept")

        noise = conjugate_parameters(self.priors, "sigma2", variance(self.unit), "")
        self.noise_prior = NoisePrior(shape=noise["alpha"], scale=noise["beta"] / self.unit**2)
        if weights is not None:
            self._add_weights(weights)

    def _add_weights(self, options: WeightOptions) -> None:
        """Set up the weighted likelihood, and add the bandwidth to the model unless it is fixed."""
        weighting = Weighting(distance_matrix(self.data, options.distance), self.x, self.y)
        self.use_weights(weighting)
        if options.bandwidth is None:
            self.add_bandwidth(10 * float(weighting.finite_distance.max()) or 1.0)
        elif 0 < options.bandwidth < np.inf:
            self.fixed_bandwidth = float(options.bandwidth)
            self.derived = {"bandwidth": ()}
        else:
            raise InputError(f"bandwidth must be a positive distance, not {options.bandwidth!r}.")
        self.bandwidth_step = BandwidthStep(weighting, self.bandwidth_limits, self.noise_prior)

    def equations(self) -> Equations:
        y, columns = self.response.column, f"X holds {', '.join(self.design.names)}"
        if self.weighting is None:
            return Equations(
                [f"{y}[s] ~ Normal(X[s] beta[s], variance sigma2), in area s", columns]
            )
        lines = [
            f"{y}[j] ~ Normal(X[j] beta[s], variance sigma2[s] / w[s, j]), for all areas s and j",
            "w[s, j] = exp(-distance[s, j] / bandwidth)",
            columns,
        ]
        fixed = {"bandwidth": f"fixed at {self.fixed_bandwidth:g}"}
        return Equations(lines, priors={} if self.bandwidth_limits else fixed)

    def add_likelihood(self, beta_scaled: TensorVariable) -> None:
        """Add the noise, the outputs on the user's scale, and `y` to the current model."""
        noise_dims = None if self.weighting is None else "area"
        sigma2_scaled = pm.InverseGamma(
            "sigma2_scaled",
            self.noise_prior.shape,
            self.noise_prior.scale,
            dims=noise_dims,
            default_transform=None,
        )
        sigma2 = pm.Deterministic("sigma2", self.unit**2 * sigma2_scaled, dims=noise_dims)
        beta = pm.Deterministic(
            "beta", beta_scaled @ self.to_user_scale + self.intercept_shift, dims=("area", "coef")
        )
        self.add_response(beta, sigma2)

    def standardised(self, beta: np.ndarray | float) -> np.ndarray:
        return (beta - self.intercept_shift) @ np.linalg.inv(self.to_user_scale)

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        starts = []
        for rng in rngs:
            start: Draws = {}
            if self.bandwidth_limits is not None:
                start["bandwidth"] = np.array(rng.uniform(*self.bandwidth_limits))
            start["sigma2_scaled"] = np.ones(() if self.weighting is None else len(self.y))
            starts.append(start)
        return starts

    def derive(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """A fixed bandwidth is reported as draws too, so that results read alike."""
        return {name: np.full(len(draws["mean"]), self.fixed_bandwidth) for name in self.derived}
