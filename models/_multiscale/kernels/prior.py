"""The prior of the leaves' means, whose multiscale coefficients are random walks.

Means are measured from the prior mean of the first period. In the functions that take a `Tree`,
`noise_variance` is (leaves, draws or 1, 1), `ratios` is (nodes, draws, 1), and means are
(leaves, draws, periods).
"""

import numpy as np

from arealzoo.models._multiscale.kernels.tree import Tree
from arealzoo.models.kernels.compiling import compiled

FIRST_VARIANCE = 100.0  # the prior variance of a first state, in units of its noise variance
RATIO_SHAPE, RATIO_SCALE = 1.0, 0.1  # of every signal-to-noise ratio's default inverse-gamma prior


def draw_walks(
    rng: np.random.Generator, tree: Tree, noise_variance: np.ndarray, ratios: np.ndarray, steps: int
) -> np.ndarray:
    """How far each mean has moved after 1, 2, ... `steps` periods.

    The coefficients of independent noise have covariance Omega, so times the root of a ratio they
    are the steps of the coefficients' walks.
    """
    shape = len(noise_variance), ratios.shape[1], steps
    noise = np.sqrt(noise_variance) * rng.normal(size=shape)
    shares = tree.shares(noise_variance)
    coefficient_steps = np.sqrt(ratios) * tree.coefficients(noise, shares)
    return tree.rebuild(coefficient_steps, shares).cumsum(2)


def draw_means(
    rng: np.random.Generator,
    tree: Tree,
    noise_variance: np.ndarray,
    ratios: np.ndarray,
    periods: int,
) -> np.ndarray:
    """Means from the prior: a first state, plus a walk that starts at zero."""
    walks = draw_walks(rng, tree, noise_variance, ratios, periods - 1)
    first = np.sqrt(FIRST_VARIANCE * noise_variance) * rng.normal(size=(*walks.shape[:2], 1))
    return np.pad(walks, ((0, 0), (0, 0), (1, 0))) + first


@compiled
def step_weights(
    ratios: np.ndarray, node_variance: np.ndarray, parent: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """(nodes,): one step's log prior is -sum(weight * (change in the node's total)^2) / 2.

    That holds because a block's quadratic form in Omega is the sum over its nodes of
    change^2 / variance, less the same term for their parent. `ratios` is (blocks,).
    """
    weights = np.zeros(len(parent))
    for block, (start, stop) in enumerate(blocks):
        for node in range(start, stop):
            weights[node] += 1 / ratios[block]
        if parent[start] >= 0:
            weights[parent[start]] -= 1 / ratios[block]
    return weights / node_variance


def node_weights(tree: Tree, noise_variance: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """`step_weights` for all draws at once, in the shape of `ratios`."""
    weights = 1 / ratios
    children = np.flatnonzero(tree.parent >= 0)
    # A repeated index is subtracted from only once, so each parent loses one term for its block.
    weights[tree.parent[children]] -= 1 / ratios[children]
    return weights / tree.totals(noise_variance)


def full_conditionals(
    tree: Tree, means: np.ndarray, noise_variance: np.ndarray, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The prior mean and variance of each of `means`, given all the others.

    The log prior is quadratic, so a Newton step in one coordinate lands on its conditional mean.
    """
    periods = means.shape[2]
    weights = node_weights(tree, noise_variance, ratios)
    is_first = np.arange(periods) == 0
    first_variance = FIRST_VARIANCE * noise_variance
    weighted_steps = tree.path_sums(weights * np.diff(tree.totals(means)))
    gradient = np.diff(np.pad(weighted_steps, ((0, 0), (0, 0), (1, 1))))
    gradient -= is_first * means / first_variance
    adjacent_steps = np.r_[1, np.full(periods - 2, 2), 1]
    precision = tree.path_sums(weights) * adjacent_steps + is_first / first_variance
    return means + gradient / precision, 1 / precision
