"""The plan of `dp_gwr(preset="authors")`: the model of the authors' published program.

That is One_Step_Paper.Rmd, in the GitHub repository waladraidi/Spatial-stick-breaking-BGWR. There,
cluster k's coefficients take the mu and Sigma of the cluster that holds area number k, so the prior
depends on the order of the rows. Here they take cluster k's own, as in the paper's equations.
"""

from collections.abc import Mapping
from functools import partial

import geopandas as gpd
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, note
from arealzoo.data_loaders._maps.distances import (
    EARTH_RADIUS_KM,
    centroid_distances,
    centroids,
    centroids_in_km,
    on_globe,
)
from arealzoo.data_loaders._requirements import require_geometry
from arealzoo.models._description import Equations
from arealzoo.models._gwr.authors_sweeper import AuthorsSweeper
from arealzoo.models._gwr.dirichlet_model import (
    add_clusters,
    add_coefficients,
    add_labels,
    add_sticks,
    break_stick,
    read_stick_prior,
)
from arealzoo.models._gwr.kernels.authors_noise import NoiseStep
from arealzoo.models._gwr.kernels.authors_sticks import KNOT_LIMIT
from arealzoo.models._gwr.kernels.priors import ClusterPrior
from arealzoo.models._gwr.kernels.weighting import Weighting
from arealzoo.models._gwr.plan import LocalPlan
from arealzoo.models._methods import Prose, citing
from arealzoo.models._plan import Draws
from arealzoo.models._priors import Prior, conjugate_parameters
from arealzoo.models.kernels import partitions

_LONGEST_DISTANCE = 10.0
_USUAL_NOISE = 0.5, 10.0  # residual sds of a single regression, on the data that the priors suit


def _geography(shapes: gpd.GeoSeries) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude in radians, (areas, 2), and scaled distances, (areas, areas).

    A map with no place on the globe is put where the equator meets the prime meridian.
    """
    if shapes.crs is None or shapes.crs.is_engineering:
        xy = centroids_in_km(shapes).coordinates
        points = (xy - xy.min(axis=0)) / EARTH_RADIUS_KM
    else:
        shapes = on_globe(shapes)
        points = np.radians(centroids(shapes))
    distance = centroid_distances(shapes)
    return points, _LONGEST_DISTANCE * distance / (distance.max() or 1.0)


class AuthorsPlan(LocalPlan):
    """Nothing is standardised. `n_clusters` is the most there can be."""

    reruns = 1
    label_variables = ("cluster", "stick", "knot", "mu", "Sigma", "beta_cluster")
    weighting: Weighting  # this model is always weighted

    def __init__(
        self,
        data: ArealData,
        formula: str,
        priors: Mapping[str, Prior] | None,
        *,
        n_clusters: int,
        effort: float,
    ) -> None:
        super().__init__(data, formula, priors)
        self.n_clusters = n_clusters
        self.effort = effort
        points, self.distance = _geography(require_geometry(data, "dp_gwr"))
        # The weights divide the standard deviation, so the precision has their squares.
        self.use_weights(Weighting(2 * self.distance, self.design.matrix, self.response.y))
        self.sticks = read_stick_prior(self.priors, points, 1.0, (0.0, 5.0))
        gamma = partial(pm.Gamma, alpha=100.0, beta=100.0)
        self.psi_prior = conjugate_parameters(self.priors, "psi", gamma, "")
        if not min(self.psi_prior.values()) > 0:
            raise InputError(f"The prior of 'psi' needs positive parameters, not {self.psi_prior}.")
        self.limits = self.add_bandwidth(50.0)
        self._note_units()

        n_coefs, model = len(self.design.names), self.model
        with model:
            add_sticks(self.sticks, n_clusters, KNOT_LIMIT)
            squares = ((points[:, None] - model["knot"]) ** 2).sum(axis=-1)
            fractions = model["stick"] * pt.exp(-squares / (model["range"] ** 2 / 2) ** 2)
            labels = add_labels(break_stick(fractions, pt), n_clusters)
            centre = pm.Normal("centre", 0.0, 1.0, dims="coef")
            prior = ClusterPrior(kappa=1.0, degrees=n_coefs + 1.0, scale=np.eye(n_coefs))
            means, covariances = add_clusters(prior, n_clusters, centre)
            by_cluster = add_coefficients("beta_cluster", "slot", means, covariances)
            psi = pm.Gamma("psi", **self.psi_prior, dims="area", default_transform=None)
            sigma2 = pm.Deterministic("sigma2", psi**-2, dims="area")
            beta = pm.Deterministic("beta", by_cluster[labels], dims=("area", "coef"))
            self.add_response(beta, sigma2)

    def _note_units(self) -> None:
        x, y = self.weighting.x, self.weighting.y
        spread = np.sqrt(np.mean((y - x @ np.linalg.lstsq(x, y)[0]) ** 2))
        if "psi" not in self.priors.given and not _USUAL_NOISE[0] < spread < _USUAL_NOISE[1]:
            note(
                "preset='authors' holds the standard deviation of the noise near 1, and one "
                f"regression of {self.response.column!r} leaves residuals of about {spread:.2g}. "
                "So the clusters will reflect the response's units. Rescale it, or leave out the "
                "preset."
            )

    def equations(self) -> Equations:
        lines = [
            f"{self.response.column}[j] ~ Normal(X[j] beta[s], sd 1 / (psi[s] w[s, j])), "
            "for all areas s and j",
            "w[s, j] = exp(-distance[s, j] / bandwidth), with the longest distance scaled to 10",
            f"X holds {', '.join(self.design.names)}",
            "beta[s] = beta_cluster[k], where k = cluster[s]",
            "P(cluster[s] = k) = stick[k] l[k, s] prod over j < k of (1 - stick[j] l[j, s])",
            "l[k, s] = exp(-offset^2 / (range^2 / 2)^2), at an offset in radians from knot[k]",
            f"the last of {self.n_clusters} clusters takes the probability that is left",
        ]
        priors = {
            "knot": f"Uniform(0, {KNOT_LIMIT:g}) on each axis",
            "beta_cluster": "Normal(mu, Sigma)",
            "mu": "Normal(centre, Sigma)",
            "centre": "Normal(0, I)",
            "Sigma": f"inverse Wishart, with scale I and {len(self.design.names) + 1} degrees",
        }
        return Equations(lines, priors=priors)

    def in_prose(self) -> list[Prose]:
        text = (
            f"They fell into at most {self.n_clusters} clusters, under the stick-breaking model of "
            "the program that accompanies the method's paper"
        )
        first, *rest = super().in_prose()
        return [first, citing(text, "Areed et al. 2023"), *rest]

    def sampler_in_prose(self) -> Prose:
        return Prose("Gibbs sampling with split-merge and other Metropolis-Hastings steps")

    def summarised(self) -> list[str]:
        return [name for name in super().summarised() if name != "psi"]  # it has one for each area

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        """Each chain starts from its own number of compact clusters."""
        n_areas, last, sticks = len(self.distance), self.n_clusters - 1, self.sticks
        lower, upper = self.limits
        starts = []
        for rng in rngs:
            seeds = rng.permutation(n_areas)[: rng.integers(1, self.n_clusters + 1)]
            below_longest = rng.uniform(0.01, 0.2) * (sticks.longest_range - sticks.shortest_range)
            start = {
                "cluster": last - self.distance[:, seeds].argmin(axis=1),
                "knot": rng.uniform(size=(last, 2)),
                "range": np.array(sticks.longest_range - below_longest),
                "bandwidth": np.array(lower + rng.uniform(0.04, 0.4) * (upper - lower)),
            }
            if self._is_out_of_reach(start):
                start["cluster"] = np.full(n_areas, last)  # the last cluster can take any area
            starts.append(start)
        return starts

    def _is_out_of_reach(self, start: Draws) -> bool:
        """Whether a kernel all but vanishes, as under a user's prior for a short range."""
        squares = ((self.sticks.points.T[:, None] - start["knot"]) ** 2).sum(axis=-1)
        return bool(squares.max() > 3 * (start["range"] ** 2 / 2) ** 2)

    def sweeper(self) -> AuthorsSweeper:
        shape, rate = self.psi_prior["alpha"], self.psi_prior["beta"]
        noise_step = NoiseStep(self.weighting, self.limits, shape, rate)
        return AuthorsSweeper(self.sticks, noise_step, self.effort)

    def cautions(self, draws: Draws) -> list[str]:
        found = partitions.cautions(draws.get("cluster"))
        if (share_full := (draws["n_clusters"] == self.n_clusters).mean()) > 0.05:
            found.append(
                f"All {self.n_clusters} clusters of the authors' program are in use in "
                f"{share_full:.0%} of draws, so the truncation is reached."
            )
        return found
