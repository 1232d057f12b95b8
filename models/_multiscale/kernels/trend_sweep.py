"""The Gibbs sweep of the multiscale DLM with drift.

It follows `sweep.py` and `imputation.py`. A block's state is its levels and its slopes, and it has
a signal-to-noise ratio for each. Every covariance is still a multiple of Omega, so one filter of
two states serves the block.
"""

import math

import numpy as np

from arealzoo.models._multiscale.kernels.prior import step_weights
from arealzoo.models._multiscale.kernels.ratios import Trend, draw_ratio
from arealzoo.models._multiscale.kernels.sweep import block_coefficients, coefficients_to_totals
from arealzoo.models._multiscale.kernels.tree import node_totals
from arealzoo.models._multiscale.kernels.trend_filter import trend_ffbs
from arealzoo.models._multiscale.kernels.trend_prior import END_VARIANCE
from arealzoo.models.kernels.compiling import compiled


@compiled
def impute_trends(
    rng: np.random.Generator,
    y: np.ndarray,
    means: np.ndarray,
    slopes: np.ndarray,
    ratios: np.ndarray,
    node_variance: np.ndarray,
    parent: np.ndarray,
    leaves: np.ndarray,
    blocks: np.ndarray,
) -> np.ndarray:
    """A copy of `y` with its gaps drawn. `y`, `means` and `slopes` are (leaves, periods), and the
    other arguments are those of `trend_sweep`.

    Given the other leaves' means and slopes, a leaf's own are a known path plus a local linear
    trend. That trend is drawn by FFBS from the observed values alone, and the gaps around it.
    """
    periods = y.shape[1]
    level_weights = step_weights(ratios[0], node_variance, parent, blocks)
    slope_weights = step_weights(ratios[1], node_variance, parent, blocks)
    mean_totals = node_totals(means, parent, leaves)
    slope_totals = node_totals(slopes, parent, leaves)
    filled = y.copy()
    for leaf in range(len(y)):
        if not math.isnan(y[leaf].sum()):
            continue

        # The leaf enters the prior through its own total and those of its ancestors.
        level_precision, slope_precision = 0.0, 0.0
        weighted_steps, weighted_slopes = np.zeros(periods), np.zeros(periods)
        node = leaves[leaf]
        while node >= 0:
            level_precision += level_weights[node]
            slope_precision += slope_weights[node]
            for t in range(periods):
                weighted_slopes[t] += slope_weights[node] * slope_totals[node, t]
            for t in range(periods - 1):
                step = mean_totals[node, t + 1] - mean_totals[node, t] - slope_totals[node, t]
                weighted_steps[t] += level_weights[node] * step
            node = parent[node]

        # The known path is the present one plus these shifts.
        mean_shift, slope_shift = np.zeros(periods), np.empty(periods)
        noise_variance = node_variance[leaves[leaf]]
        precision, score = np.zeros(periods), np.zeros((periods, 1))
        for t in range(periods):
            slope_shift[t] = -weighted_slopes[t] / slope_precision
            if t:
                step = slope_shift[t - 1] - weighted_steps[t - 1] / level_precision
                mean_shift[t] = mean_shift[t - 1] + step
            if t in (0, periods - 1):
                precision[t] = 1 / (END_VARIANCE * noise_variance)
            if not math.isnan(y[leaf, t]):
                precision[t] += 1 / noise_variance
                score[t, 0] = y[leaf, t] / noise_variance
            score[t, 0] -= precision[t] * (means[leaf, t] + mean_shift[t])
        level, slope = trend_ffbs(
            precision,
            score,
            1 / level_precision,
            1 / slope_precision,
            rng.standard_normal((periods, 1)),
            rng.standard_normal((periods, 1)),
        )

        for t in range(periods):
            change = mean_shift[t] + level[t, 0]
            if math.isnan(y[leaf, t]):
                noise = math.sqrt(noise_variance) * rng.standard_normal()
                filled[leaf, t] = means[leaf, t] + change + noise
            # Later leaves must be drawn given this new path.
            node = leaves[leaf]
            while node >= 0:
                mean_totals[node, t] += change
                slope_totals[node, t] += slope_shift[t] + slope[t, 0]
                node = parent[node]
    return filled


@compiled
def trend_sweep(
    rng: np.random.Generator,
    filled: np.ndarray,
    has_data: np.ndarray,
    ratios: np.ndarray,
    prior_shapes: np.ndarray,
    prior_scales: np.ndarray,
    node_variance: np.ndarray,
    parent: np.ndarray,
    leaves: np.ndarray,
    blocks: np.ndarray,
    rounds: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Update `ratios` in place, and return the leaves' new means and slopes.

    filled : (leaves, periods), the responses with their gaps drawn, less each leaf's line.
    has_data : (nodes, periods), whether any leaf of the node was observed.
    ratios : (2, blocks), the step variances of the levels and of the slopes, over the noise's.
    prior_shapes, prior_scales : (2, blocks), for the first, and for the second over the first.
    The other arguments are those of `sweep`.
    """
    periods = filled.shape[1]
    totals = node_totals(filled, parent, leaves)
    means, slopes = np.zeros(totals.shape), np.zeros(totals.shape)
    precision = np.empty(periods)
    for block, (start, stop) in enumerate(blocks):
        parent_node = parent[start]
        given = rng, totals, node_variance, start, stop, parent_node
        score, level_noise = block_coefficients(*given)
        _, slope_noise = block_coefficients(*given)
        # Coefficients that are wholly imputed would only hold the states back, so they stay gaps.
        for t in range(periods):
            precision[t] = has_data[start if parent_node < 0 else parent_node, t]
            for k in range(stop - start):
                score[t, k] *= precision[t]
        precision[0] += 1 / END_VARIANCE
        precision[-1] += 1 / END_VARIANCE

        weights = 1 / node_variance[start:stop]
        rank = stop - start - (parent_node >= 0)
        shapes, scales = prior_shapes[:, block], prior_scales[:, block]
        for _ in range(rounds):
            for kind in range(2):
                trend = Trend(precision, kind == 1, ratios[1 - kind, block], shapes[1], scales[1])
                ratios[kind, block] = draw_ratio(
                    rng, ratios[kind, block], score, weights, rank, shapes[0], scales[0], trend
                )
        block_means, block_slopes = trend_ffbs(
            precision, score, ratios[0, block], ratios[1, block], level_noise, slope_noise
        )
        for k in range(stop - start):
            for t in range(periods):
                means[start + k, t] = block_means[t, k]
                slopes[start + k, t] = block_slopes[t, k]
    coefficients_to_totals(means, node_variance, parent)
    coefficients_to_totals(slopes, node_variance, parent)
    return means[leaves], slopes[leaves]
