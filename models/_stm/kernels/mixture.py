"""A rough approximation to a posterior with several modes, from which jumps are proposed."""

import numpy as np
from scipy.special import ndtr, ndtri

_SCORES = np.array([-3.0, -2.0, -1.2, -0.6, 0.0, 0.6, 1.2, 2.0, 3.0])  # the knots of a margin
_CROSSED = 0.2  # the share of the mixture


def correlation(draws: np.ndarray) -> np.ndarray:
    """Of (draws, size), with the entries that could be noise shrunk to zero."""
    centred = draws - draws.mean(0)
    standard = centred / np.maximum(centred.std(0), 1e-300)
    sample = standard.T @ standard / len(draws)
    noise = 8 / len(draws)  # (2 standard errors)^2, if half of the draws are effective
    shrunk = sample * np.maximum(0, 1 - noise / np.maximum(sample**2, 1e-300))
    np.fill_diagonal(shrunk, 1)
    values, vectors = np.linalg.eigh(shrunk)
    return vectors * np.maximum(values, 0.05) @ vectors.T


class CopulaMixture:
    """A Gaussian copula for each sample, whose margins are piecewise linear in a normal score.

    A share of the draws are crosses, which take each block of elements from another copula's
    margins. They reach the lesser modes that no sample shows, such as one mode's persistence with
    some of another's shocks. A chain that strays into one can then jump out again.
    """

    def __init__(self, samples: list[np.ndarray], blocks: np.ndarray) -> None:
        """Every element of each sample, (draws, size), must vary. `blocks`, (size,), numbers each
        element's block from 0."""
        knots, roots = [], []
        for draws in samples:
            inner = np.quantile(draws, ndtr(_SCORES[1:-1]), axis=0)
            # A chain that lingered gives ties, and the knots must rise.
            inner = 0.9 * inner + 0.1 * (draws.mean(0) + _SCORES[1:-1, None] * draws.std(0))
            # The tails are wider than a short run shows.
            ends = inner[[0, -1]] + 1.6 * (inner[[0, -1]] - inner[[1, -2]])
            knots.append(np.vstack([ends[0], inner, ends[1]]).T)
            scores = ndtri((draws.argsort(0).argsort(0) + 0.5) / len(draws))
            roots.append(np.linalg.cholesky(correlation(scores)))
        self.knots = np.array(knots)  # (parts, size, knots)
        self.slopes = np.diff(self.knots) / np.diff(_SCORES)
        self.roots = np.array(roots)  # (parts, size, size)
        self.inverse_roots = np.linalg.inv(self.roots)
        self.log_roots = np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(1)
        self.blocks = blocks
        self.membership = np.eye(blocks.max() + 1)[blocks]  # (size, blocks)
        self._parts, self._elements = np.arange(len(samples))[:, None], np.arange(len(blocks))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, size)."""
        size, n_blocks = self.membership.shape
        by_block = rng.integers(len(self.knots), size=(count, n_blocks))
        independent = rng.normal(size=(count, size))
        correlated = (self.roots[by_block[:, 0]] @ independent[..., None])[..., 0]
        is_cross = rng.uniform(size=(count, 1)) < _CROSSED
        parts = np.where(is_cross, by_block[:, self.blocks], by_block[:, :1])
        scores = np.where(is_cross, independent, correlated)
        piece = np.searchsorted(_SCORES[1:-1], scores)
        at = parts, self._elements, piece
        return self.knots[at] + self.slopes[at] * (scores - _SCORES[piece])

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """Of each row of (count, size), less that of a standard normal vector at 0."""
        x, log_parts = positions[:, None], np.log(len(self.knots))
        piece = (x[..., None] > self.knots[..., 1:-1]).sum(-1)
        at = self._parts, self._elements, piece
        slopes = self.slopes[at]  # from here on, (count, parts, size)
        scores, log_slopes = _SCORES[piece] + (x - self.knots[at]) / slopes, np.log(slopes)
        squares = ((self.inverse_roots @ scores[..., None]) ** 2).sum((2, 3))
        by_part = -squares / 2 - log_slopes.sum(2) - self.log_roots
        whole = np.logaddexp.reduce(by_part - log_parts, axis=1)
        by_block = (-(scores**2) / 2 - log_slopes) @ self.membership
        crossed = np.logaddexp.reduce(by_block - log_parts, axis=1).sum(1)
        return np.logaddexp(np.log1p(-_CROSSED) + whole, np.log(_CROSSED) + crossed)
