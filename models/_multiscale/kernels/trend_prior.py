"""The prior of the leaves' means when each multiscale coefficient is a local linear trend.

A trend's first level and slope are set by a wide prior on its first and last means. A path is then
the chord between those two, plus a bridge that is zero at both ends. Its second differences have
covariance `ratio * L + slope ratio * I`, where L has 2 on its diagonal and -1 beside it. They are
-L times the bridge, whose covariance is therefore

    ratio * L^-1 + slope ratio * L^-2.

The eigenvectors of L are sine waves, so in that basis this is diagonal for any two ratios.

Means are measured from each leaf's straight line. Shapes are those of `prior.py`, except that
`ratios` is (nodes, draws, 2): the level's and then the slope's.
"""

from typing import NamedTuple

import numpy as np

from arealzoo.models._multiscale.kernels.prior import draw_walks, node_weights
from arealzoo.models._multiscale.kernels.tree import Tree

# The prior variance of a first or last mean, in units of its noise variance. It is wider than a
# random walk's first, because a series that ends in a gap may have left its line far behind.
END_VARIANCE = 1e4


class Bridge(NamedTuple):
    """The sine basis of the periods between the first and the last."""

    waves: np.ndarray  # (periods - 2, periods): orthonormal rows, which are zero at both ends
    contrasts: np.ndarray  # the same shape: gives each wave's amplitude in a path less its chord
    variances: np.ndarray  # (2, periods - 2): of each amplitude, for a unit of each ratio
    chord: np.ndarray  # (2, periods): the weights of the first and last means


def bridge(periods: int) -> Bridge:
    elapsed = np.linspace(0, 1, periods)
    frequencies = np.pi * np.arange(1, periods - 1)
    waves = np.sqrt(2 / (periods - 1)) * np.sin(np.outer(frequencies, elapsed))
    waves[:, -1] = 0
    eigenvalues = 4 * np.sin(frequencies / (2 * (periods - 1))) ** 2
    chord = np.array([1 - elapsed, elapsed])
    contrasts = waves.copy()
    contrasts[:, [0, -1]] = -waves @ chord.T
    return Bridge(waves, contrasts, np.array([1 / eigenvalues, 1 / eigenvalues**2]), chord)


def _product(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`values @ matrix` as one product, which is faster than one for each leaf."""
    return (values.reshape(-1, values.shape[-1]) @ matrix).reshape(*values.shape[:-1], -1)


def draw_means(
    rng: np.random.Generator,
    tree: Tree,
    noise_variance: np.ndarray,
    ratios: np.ndarray,
    periods: int,
) -> np.ndarray:
    """Means from the prior: a chord plus a bridge."""
    basis = bridge(periods)
    noise = np.sqrt(noise_variance) * rng.normal(size=(len(tree.leaves), ratios.shape[1], periods))
    shares = tree.shares(noise_variance)
    amplitudes = np.sqrt(ratios @ basis.variances) * tree.coefficients(noise[..., 2:], shares)
    chords = np.sqrt(END_VARIANCE) * noise[..., :2] @ basis.chord
    return chords + _product(tree.rebuild(amplitudes, shares), basis.waves)


def draw_slopes(
    rng: np.random.Generator,
    tree: Tree,
    means: np.ndarray,
    noise_variance: np.ndarray,
    ratios: np.ndarray,
) -> np.ndarray:
    """The slopes given the means. A period's slope is the expected step to the next period.

    The means' steps are the slopes, which are a random walk, plus independent noise. The precision
    of that walk is diagonal in the basis of cosine waves.
    """
    steps = means.shape[2] - 1
    frequencies = np.pi * np.arange(steps) / steps
    waves = np.cos(np.outer(frequencies, np.arange(steps) + 0.5))
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    level_ratio, slope_ratio = ratios[..., :1], ratios[..., 1:]
    shares = tree.shares(noise_variance)

    gain = slope_ratio / (slope_ratio + level_ratio * 4 * np.sin(frequencies / 2) ** 2)
    amplitudes = gain * tree.coefficients(_product(np.diff(means), waves.T), shares)
    noise = np.sqrt(noise_variance) * rng.normal(size=(*means.shape[:2], steps))
    amplitudes += np.sqrt(gain * level_ratio) * tree.coefficients(noise, shares)
    slopes = _product(tree.rebuild(amplitudes, shares), waves)
    last = slopes[..., -1:] + draw_walks(rng, tree, noise_variance, slope_ratio, 1)
    return np.concatenate([slopes, last], axis=2)


def draw_departures(
    rng: np.random.Generator, tree: Tree, noise_variance: np.ndarray, ratios: np.ndarray, steps: int
) -> np.ndarray:
    """How far each mean is, after 1, 2, ... `steps` periods, from the line of its present slope."""
    departures = draw_walks(rng, tree, noise_variance, ratios[..., :1], steps)
    slope_changes = draw_walks(rng, tree, noise_variance, ratios[..., 1:], steps)
    departures[..., 1:] += slope_changes[..., :-1].cumsum(2)
    return departures


def full_conditionals(
    tree: Tree, means: np.ndarray, noise_variance: np.ndarray, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The prior mean and variance of each of `means` given all the others, but not the slopes.

    As in `prior.full_conditionals`, with the waves' amplitudes in place of the steps.
    """
    periods = means.shape[2]
    basis = bridge(periods)
    weights = node_weights(tree, noise_variance, _product(ratios, basis.variances))
    amplitudes = tree.totals(_product(means, basis.contrasts.T))
    gradient = -_product(tree.path_sums(weights * amplitudes), basis.contrasts)
    precision = _product(tree.path_sums(weights), basis.contrasts**2)
    ends, end_precision = [0, periods - 1], 1 / (END_VARIANCE * noise_variance)
    gradient[..., ends] -= end_precision * means[..., ends]
    precision[..., ends] += end_precision
    return means + gradient / precision, 1 / precision
