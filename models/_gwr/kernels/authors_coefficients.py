"""The clusters' coefficients in the authors' program. With p coefficients, for each cluster k:

    beta_k ~ N(mu_k, T_k^-1),  mu_k ~ N(centre, T_k^-1),  T_k ~ Wishart(p + 1, I),  centre ~ N(0, I)

Without mu_k, beta_k is N(centre, 2 T_k^-1). Without T_k too, it is Student's t on 2 degrees.
"""

import math
from typing import NamedTuple

import numpy as np

from arealzoo.models.kernels.gaussian import draw_gaussian


class Regressions(NamedTuple):
    """Each location's log-likelihood is beta' score - beta' gram beta / 2, up to a constant."""

    gram: np.ndarray  # (areas, coefs, coefs)
    score: np.ndarray  # (areas, coefs)
    # Of a vague N(0, I / precision), which stands in for the prior of beta in proposals.
    vague_precision: float

    def of(self, areas: np.ndarray) -> "Regressions":
        return self._replace(gram=self.gram[areas], score=self.score[areas])

    def pooled(self, membership: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's gram and score, from its share in each area, (clusters, areas)."""
        gram = membership @ self.gram.reshape(len(self.gram), -1)
        return gram.reshape(-1, *self.gram.shape[1:]), membership @ self.score

    def under_vague_prior(self, membership: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's posterior precision and mean."""
        gram, score = self.pooled(membership)
        precision = gram + self.vague_precision * np.eye(score.shape[1])
        return precision, np.linalg.solve(precision, score[..., None])[..., 0]

    def log_likelihoods(self, beta: np.ndarray) -> np.ndarray:
        """From beta (clusters, coefs): (clusters, areas)."""
        products = (beta[:, :, None] * beta[:, None, :]).reshape(len(beta), -1)
        return beta @ self.score.T - products @ self.gram.reshape(len(self.gram), -1).T / 2


def membership_of(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """(clusters, areas), of 0 and 1."""
    return (labels == np.arange(n_clusters)[:, None]).astype(float)


def draw_coefficients(
    rng: np.random.Generator,
    regressions: Regressions,
    labels: np.ndarray,
    precision: np.ndarray,
    centre: np.ndarray,
) -> np.ndarray:
    """A Gibbs draw of beta, (clusters, coefs), given T and with mu integrated out."""
    gram, score = regressions.pooled(membership_of(labels, len(precision)))
    return draw_gaussian(rng, gram + precision / 2, score + precision @ centre / 2)


def draw_hierarchy(
    rng: np.random.Generator,
    beta: np.ndarray,
    places: np.ndarray,
    centre: np.ndarray,
    n_clusters: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Gibbs draws of every T and then the centre, given the beta of the clusters that hold areas,
    which are at `places`. Every mu is integrated out, and so are the other clusters' beta."""
    n_coefs = len(centre)
    deviations = beta - centre
    inverse_scale = np.tile(np.eye(n_coefs), (n_clusters, 1, 1))
    inverse_scale[places] += deviations[:, :, None] * deviations[:, None, :] / 2
    # A Wishart draw is a sum of outer products, one for each degree of freedom.
    normals = rng.normal(size=(n_clusters, n_coefs, n_coefs + 2))
    normals[..., -1] *= np.isin(np.arange(n_clusters), places)[:, None]
    roots = np.linalg.solve(np.linalg.cholesky(inverse_scale).swapaxes(1, 2), normals)
    precision = roots @ roots.swapaxes(1, 2)
    used = precision[places] / 2
    score = np.einsum("kij,kj->i", used, beta)
    return precision, draw_gaussian(rng, np.eye(n_coefs) + used.sum(axis=0), score)


def weigh_coefficients(
    rng: np.random.Generator,
    regressions: Regressions,
    labels: np.ndarray,
    centre: np.ndarray,
    current: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Coefficients for the clusters labelled 0, 1, ..., or else the `current` ones, with their log
    importance weight: the likelihood times the t prior, over the posterior under the vague prior.
    """
    precision, mean = regressions.under_vague_prior(membership_of(labels, labels.max() + 1))
    score = (precision @ mean[..., None])[..., 0]
    beta = draw_gaussian(rng, precision, score) if current is None else current
    # The powers of 2 pi in the t prior and in the Gaussian proposal cancel.
    power = len(centre) / 2 + 1
    log_prior = math.lgamma(power) - power * np.log1p(((beta - centre) ** 2).sum(axis=1) / 2)
    squares = (score * mean + regressions.vague_precision * beta**2).sum(axis=1)
    return beta, (log_prior + (squares - np.linalg.slogdet(precision)[1]) / 2).sum()
