"""One draw of `dp_gwr(preset="authors")`. Each round makes these moves:

    move                 updates                          integrates out
    draw_coefficients    beta                             mu
    (a Gibbs draw)       labels                           mu, T
    walk_sticks          V, knots                         mu, T
    reorder, regroup     labels, sticks, range, beta      mu, T, the beta of empty clusters
    draw_hierarchy       T, then the centre               mu, the beta of empty clusters

The draw ends with beta, mu, psi and the bandwidth. Whatever a move integrates out is drawn again
before a later move depends on it (van Dyk and Park, 2008, Journal of the American Statistical
Association), so the order cannot be changed freely.
"""

import numpy as np

from arealzoo.models._gwr.kernels.authors_coefficients import (
    Regressions,
    draw_coefficients,
    draw_hierarchy,
)
from arealzoo.models._gwr.kernels.authors_jumps import clusters_at, regroup, reorder
from arealzoo.models._gwr.kernels.authors_noise import NoiseStep
from arealzoo.models._gwr.kernels.authors_sticks import Sticks, log_label_probabilities, walk_sticks
from arealzoo.models._gwr.kernels.priors import StickPrior
from arealzoo.models._gwr.sweepers import STICK_STATISTICS
from arealzoo.models._plan import Draws
from arealzoo.models.kernels.gaussian import draw_gaussian

_ROUNDS = 3
_TRIES_TO_REGROUP = 2  # in each round


class AuthorsSweeper:
    def __init__(self, prior: StickPrior, noise_step: NoiseStep, effort: float) -> None:
        self.prior = prior
        self.noise_step = noise_step
        self.rounds = max(1, round(effort * _ROUNDS))
        weighting = noise_step.weighting
        least_squares = np.linalg.lstsq(weighting.x, weighting.y)[0]
        self.vague_precision = 1 / (1 + float(least_squares @ least_squares))
        self.cost = 40.0 * weighting.distance.size + 2e6 * self.rounds

    def reset(self) -> None:
        self.noise_step.reset()

    def __call__(
        self, rng: np.random.Generator, point: Draws, tuning: bool
    ) -> tuple[Draws, dict[str, float]]:
        prior, bandwidth = self.prior, float(point["bandwidth"])
        local, scale = self.noise_step.weighting.statistics(bandwidth), point["psi"][:, None] ** 2
        regressions = Regressions(
            local.gram * scale[..., None], local.score * scale, self.vague_precision
        )
        sticks = Sticks(float(point["range"]), point["stick"], point["knot"])
        labels, centre, precision = point["cluster"], point["centre"], np.linalg.inv(point["Sigma"])
        reordered, regrouped = [], []
        for _ in range(self.rounds):
            beta = draw_coefficients(rng, regressions, labels, precision, centre)
            logs = log_label_probabilities(prior, sticks) + regressions.log_likelihoods(beta).T
            labels = (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)
            sticks = walk_sticks(rng, prior, sticks, labels)

            old = clusters_at(rng, prior, labels, beta, sticks)
            clusters = reorder(rng, prior, old)
            reordered.append(clusters is not old)
            for _ in range(_TRIES_TO_REGROUP):
                if (new := regroup(rng, prior, regressions, centre, clusters)) is not None:
                    regrouped.append(new is not clusters)
                    clusters = new
            labels, sticks = clusters.places[clusters.members], clusters.sticks
            precision, centre = draw_hierarchy(
                rng, clusters.beta, clusters.places, centre, len(beta)
            )

        beta = draw_coefficients(rng, regressions, labels, precision, centre)
        mu = draw_gaussian(rng, 2 * precision, (precision @ (beta + centre)[..., None])[..., 0])
        bandwidth, psi = self.noise_step(rng, beta[labels], bandwidth, tuning)
        covariance = np.linalg.inv(precision)
        updated = {
            "bandwidth": np.array(bandwidth),
            "range": np.array(sticks.kernel_range),
            "stick": sticks.peaks,
            "knot": sticks.knots,
            "cluster": labels,
            "centre": centre,
            "Sigma": (covariance + covariance.swapaxes(1, 2)) / 2,
            "mu": mu,
            "beta_cluster": beta,
            "psi": psi,
        }
        statistics = dict.fromkeys(STICK_STATISTICS, np.nan)
        statistics["accept_swap"] = float(np.mean(reordered))
        if regrouped:
            statistics["accept_rebirth"] = float(np.mean(regrouped))
        return updated, statistics
