"""The Gibbs sweep of the multiscale DLM.

With no gaps in the data, the multiscale factorisation splits the posterior into one independent
local-level model per block of the tree (Ferreira, Holan and Bertolde 2011, Journal of the Royal
Statistical Society B 73). Every covariance in a block is a multiple of its Omega, so one scalar
Kalman filter serves the block.

Each block's signal-to-noise ratio is drawn with its states integrated out, because given the states
a small ratio would hardly move. The states follow by forward filtering and backward sampling, FFBS
(Carter and Kohn 1994, Biometrika 81).
"""

import numpy as np

from arealzoo.models._multiscale.kernels.imputation import impute
from arealzoo.models._multiscale.kernels.prior import FIRST_VARIANCE
from arealzoo.models._multiscale.kernels.ratios import draw_ratio
from arealzoo.models._multiscale.kernels.tree import node_totals
from arealzoo.models.kernels.compiling import compiled
from arealzoo.models.kernels.ffbs import ffbs


@compiled
def block_coefficients(
    rng: np.random.Generator,
    totals: np.ndarray,
    node_variance: np.ndarray,
    start: int,
    stop: int,
    parent_node: int,
) -> tuple[np.ndarray, np.ndarray]:
    """One block's coefficients of the data, and of fresh noise: each (periods, nodes).

    The second have covariance Omega, as FFBS needs, though Omega is singular and is never formed.
    """
    periods = totals.shape[1]
    variance = node_variance[start:stop]
    coefficients = np.empty((periods, stop - start))
    noise = rng.standard_normal((periods, stop - start)) * np.sqrt(variance)
    for t in range(periods):
        noise_total = noise[t].sum()
        for k in range(stop - start):
            share = variance[k] / node_variance[parent_node] if parent_node >= 0 else 0.0
            coefficients[t, k] = totals[start + k, t] - share * totals[parent_node, t]
            noise[t, k] -= share * noise_total
    return coefficients, noise


@compiled
def coefficients_to_totals(
    states: np.ndarray, node_variance: np.ndarray, parent: np.ndarray
) -> None:
    """Undo the factorisation of (nodes, periods) in place. Parents come before their children."""
    for node, parent_node in enumerate(parent):
        if parent_node >= 0:
            share = node_variance[node] / node_variance[parent_node]
            for t in range(states.shape[1]):
                states[node, t] += share * states[parent_node, t]


@compiled
def sweep(
    rng: np.random.Generator,
    y: np.ndarray,
    means: np.ndarray,
    ratios: np.ndarray,
    prior_shapes: np.ndarray,
    prior_scales: np.ndarray,
    node_variance: np.ndarray,
    parent: np.ndarray,
    leaves: np.ndarray,
    blocks: np.ndarray,
    rounds: int,
) -> np.ndarray:
    """Update `ratios` in place, and return the leaves' new means.

    y, means : (leaves, periods), measured from the prior mean of the first period. NaN is a gap.
    ratios, prior_shapes, prior_scales : (blocks,), the ratios and their inverse-gamma priors.
    node_variance : (nodes,), the noise variance of each node's total.
    parent, leaves, blocks : the arrays of a `Tree`.
    rounds : how many times each ratio is updated before its states are drawn.
    """
    periods = y.shape[1]
    filled = impute(rng, y, means, ratios, node_variance, parent, leaves, blocks)
    totals = node_totals(filled, parent, leaves)
    states = np.zeros(totals.shape)
    # In units of Omega, each period's data have precision 1.
    precision = np.ones(periods)
    precision[0] += 1 / FIRST_VARIANCE
    no_drift = np.zeros(periods - 1)
    for block, (start, stop) in enumerate(blocks):
        parent_node = parent[start]
        coefficients, noise = block_coefficients(
            rng, totals, node_variance, start, stop, parent_node
        )
        rank = stop - start - (parent_node >= 0)
        noise_precision = 1 / node_variance[start:stop]
        shape, scale = prior_shapes[block], prior_scales[block]
        for _ in range(rounds):
            ratios[block] = draw_ratio(
                rng, ratios[block], coefficients, noise_precision, rank, shape, scale, None
            )
        step_variance = np.full(periods - 1, ratios[block])
        block_states = ffbs(precision, coefficients, step_variance, no_drift, noise)
        for k in range(stop - start):
            for t in range(periods):
                states[start + k, t] = block_states[t, k]
    coefficients_to_totals(states, node_variance, parent)
    return states[leaves]
