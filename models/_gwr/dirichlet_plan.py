"""The plan of `dp_gwr`: what the workflow asks of the model that `dirichlet_model` describes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp

from arealzoo.data_loaders._data import ArealData
from arealzoo.models._description import Equations
from arealzoo.models._gwr.dirichlet_model import (
    add_clusters,
    add_coefficients,
    add_labels,
    add_sticks,
    label_probabilities,
    make_cluster_prior,
    make_stick_prior,
)
from arealzoo.models._gwr.kernels.priors import Hyperparameters
from arealzoo.models._gwr.kernels.state import Data
from arealzoo.models._gwr.plan import StandardisedPlan
from arealzoo.models._gwr.sweepers import StickSweeper
from arealzoo.models._gwr.weighted import WeightOptions
from arealzoo.models._methods import Prose, citing
from arealzoo.models._plan import Draws
from arealzoo.models._priors import Prior
from arealzoo.models._response import Response
from arealzoo.models.kernels import partitions


class _Predictive(NamedTuple):
    """A Gaussian mixture for each response. Each field broadcasts to (draws, cells, clusters)."""

    weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


class DirichletPlan(StandardisedPlan):
    """`n_clusters` is the most there can be. `by_area` gives each area coefficients of its own."""

    tune = 100
    reruns = 1
    integrates = True
    label_variables = ("cluster", "stick", "knot", "width", "mu", "Sigma")

    def __init__(
        self,
        data: ArealData,
        formula: str,
        priors: Mapping[str, Prior] | None,
        weights: WeightOptions | None,
        *,
        n_clusters: int,
        uniform_kernel: bool,
        random_width: bool,
        by_area: bool,
        effort: float,
    ) -> None:
        super().__init__(data, formula, priors, weights)
        self.n_clusters = n_clusters
        self.by_area = by_area
        self.effort = effort
        self.hyper = Hyperparameters(
            sticks=make_stick_prior(data, self.priors, uniform_kernel, random_width),
            clusters=make_cluster_prior(self.x.shape[1]),
            noise=self.noise_prior,
        )
        with self.model:
            add_sticks(self.hyper.sticks, n_clusters)
            probabilities = label_probabilities(self.hyper.sticks, self.model.named_vars, pt)
            labels = add_labels(probabilities, n_clusters)
            centre = np.zeros(self.x.shape[1])
            means, covariances = add_clusters(self.hyper.clusters, n_clusters, centre)
            beta_scaled = means[labels]
            if by_area:
                beta_scaled = add_coefficients(
                    "beta_scaled", "area", beta_scaled, covariances[labels]
                )
            self.add_likelihood(beta_scaled)

    def equations(self) -> Equations:
        local, sticks = super().equations(), self.hyper.sticks
        beta = "~ Normal(mu[k], Sigma[k])" if self.by_area else "= mu[k]"
        kernel = "a box of that width" if sticks.uniform_kernel else "exp(-offset^2 / width)"
        if sticks.uniform_kernel:
            width = "Exponential(mean range)" if sticks.random_width else "equal to range"
        else:
            width = (
                "InverseGamma(shape 1.5, scale range^2 / 2)"
                if sticks.random_width
                else "equal to range^2 / 2"
            )
        lines = [
            *local.lines,
            f"beta[s] {beta} on standardised data, where k = cluster[s]",
            "P(cluster[s] = k) = stick[k] l[k, s] prod over j < k of (1 - stick[j] l[j, s])",
            f"l[k, s] is a kernel about knot[k]: {kernel}",
            f"the last of {self.n_clusters} clusters takes the probability that is left",
        ]
        priors = {
            "knot": "uniform on the map, scaled to the unit square",
            "width": width,
            "mu": "Normal(0, 25 Sigma)",
            "Sigma": "inverse Wishart, with mean 0.2^2 I",
        }
        return Equations(lines, priors={**local.priors, **priors})

    def in_prose(self) -> list[Prose]:
        text = f"They fell into at most {self.n_clusters} clusters, under spatial stick-breaking"
        first, *rest = super().in_prose()
        return [first, citing(text, "Reich and Fuentes 2007", "Areed et al. 2023"), *rest]

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        last = self.n_clusters - 1
        labels = np.full(len(self.y), last)  # the last cluster can take any area
        return [
            start | {"knot": rng.uniform(size=(last, 2)), "cluster": labels}
            for start, rng in zip(super().starts(rngs), rngs, strict=True)
        ]

    def sweeper(self) -> StickSweeper:
        is_observed = ~np.isnan(self.y)
        x = self.x * is_observed[:, None]
        y = np.nan_to_num(self.y)
        # The statistics are the unweighted ones. A weighted sweep puts in those of its bandwidth.
        data = Data(
            gram=np.ascontiguousarray(x[:, :, None] * x[:, None, :]),
            score=np.ascontiguousarray(x * y[:, None]),
            sum_of_squares=y**2,
            counts=is_observed.astype(float) if self.weighting is None else self.weighting.counts,
            x=x.T.copy(),
            y=y,
            weighted=self.weighting is not None,
            by_area=self.by_area,
        )
        return StickSweeper(
            self.hyper, data, self.bandwidth_step, self.fixed_bandwidth, self.effort
        )

    def _predictive(self, draws: Draws, cells: np.ndarray) -> _Predictive:
        """The unweighted responses, with each area's label and own coefficients integrated out."""
        x = self.x[cells]
        mean = self.level + self.unit * np.einsum("ni,dki->dnk", x, draws["mu"])
        variance = draws["sigma2"][:, None, None]
        if self.by_area:
            spread = np.einsum("ni,dkij,nj->dnk", x, draws["Sigma"], x, optimize=True)
            variance = variance + self.unit**2 * spread
        weight = label_probabilities(self.hyper.sticks, draws, np)[:, cells]
        return _Predictive(weight, mean, variance)

    def log_likelihood(self, draws: Draws, response: Response) -> np.ndarray:
        if self.weighting is not None:
            return response.log_predictive(draws["mean"], self.parameter(draws))
        weight, mean, variance = self._predictive(draws, response.scored)
        squares = (response.y[response.scored, None] - mean) ** 2 / variance
        # As a factor in `logsumexp`, the tiny weight of a narrow kernel would overflow.
        with np.errstate(divide="ignore"):
            terms = np.log(weight) - (squares + np.log(2 * np.pi * variance)) / 2
        return logsumexp(terms, axis=-1)

    def replicate_left_out(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        weight, mean, variance = self._predictive(draws, self.response.scored)
        level = rng.uniform(size=(*mean.shape[:2], 1))
        labels = (weight.cumsum(-1)[..., :-1] < level).sum(-1, keepdims=True)
        by_cluster = rng.normal(mean, np.sqrt(variance))
        return np.take_along_axis(by_cluster, labels, -1)[..., 0]

    def cautions(self, draws: Draws) -> list[str]:
        found = partitions.cautions(draws.get("cluster"))
        share_full = (draws["n_clusters"] == self.n_clusters).mean()
        if share_full > 0.05:
            found.append(
                f"All {self.n_clusters} clusters are in use in {share_full:.0%} of draws, so the "
                "truncation is reached. Raise knots=."
            )
        return found
