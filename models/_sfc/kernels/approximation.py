"""An approximate posterior of one cluster's indicators and lam.

The likelihood is treated as a product over coefficients, which is exact for complete curves with
no covariates. Given lam and p the indicators then sum out one by one, and lam and p are summed on
a grid. This gives a fast surrogate of the marginal likelihood, and a proposal for the indicators
and lam. The exact chain corrects for both, so their error costs only efficiency.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from arealzoo.models._sfc.kernels.target import Curves, LamGrid, SlabPrior
from arealzoo.models._sfc.kernels.voronoi import without_refcounts
from arealzoo.models._sfc.kernels.wavelet_cluster import (
    NormalEquations,
    log_bayes_factor,
    posterior,
    slab_variances,
)
from arealzoo.models.kernels import small, vector_math
from arealzoo.models.kernels.compiling import compiled
from arealzoo.models.kernels.vectors import inverse_cdf


def lam_grid(prior: SlabPrior, largest: np.ndarray, width: float) -> LamGrid:
    """Bins of about this `width` in log(lam), over the prior's range and well beyond the `largest`
    lam, by block, that the chain has met. Data may take lam far into its prior's tail."""
    lam = stats.invgamma(prior.lam_shape[:, None], scale=prior.lam_scale[:, None])
    low = np.log(lam.ppf(1e-6))
    high = np.log(np.maximum(lam.isf(1e-7), 10 * largest[:, None]))
    bins = 8 * max(2, round(min(float((high - low).max()), 40.0) / width / 8))
    edges = low + (high - low) * np.linspace(0, 1, bins + 1)
    nodes = np.exp((edges[:, 1:] + edges[:, :-1]) / 2)
    # The density at the nodes, not the bins' probabilities: this rule is far more accurate.
    masses = special.softmax(lam.logpdf(nodes) + np.log(nodes), axis=1)
    return LamGrid(edges, nodes, masses.clip(1e-100))


class ProductLikelihood(NamedTuple):
    """A likelihood with one Gaussian factor for each coefficient."""

    precision: np.ndarray  # (coefficients,): stands for x'x
    score: np.ndarray  # (coefficients,): stands for x'y
    log_determinant: float  # as in `Posterior`, with no coefficient included
    explained: float  # y'y less the residual sum of squares, likewise
    squares: float  # y'y, which is the most that can be explained


class Proposal(NamedTuple):
    """All that is costly about one cluster's proposal, shared by its draw and its density."""

    likelihood: ProductLikelihood
    sigma2: float
    grid: LamGrid
    weights: np.ndarray  # (blocks, nodes of p, bins of lam): the posterior, not normalised
    totals: np.ndarray  # (blocks,): the sums of the weights
    log_marginals: np.ndarray  # (blocks,): relative to including no coefficient


@compiled
def product_likelihood(
    curves: Curves, prior: SlabPrior, equations: NormalEquations
) -> ProductLikelihood:
    """Each factor is the coefficient's marginal posterior in a ridge regression, with the median
    lam, divided by its prior there."""
    precision = np.empty(len(equations.score))
    if curves.orthogonal:
        for j in range(len(precision)):
            precision[j] = equations.gram[j, j]
        return ProductLikelihood(precision, equations.score, 0.0, 0.0, equations.squares)
    ridge = posterior(equations, prior.median_lam)
    log_determinant = ridge.log_determinant
    explained = equations.squares - ridge.residual_squares
    score = small.transposed_times(ridge.inverse_root, ridge.whitened)  # the mean, until divided
    for j in range(len(score)):
        variance = 0.0
        for i in range(j, len(score)):
            variance += ridge.inverse_root[i, j] ** 2
        score[j] /= variance
        precision[j] = max(1 / variance - 1 / prior.median_lam[j], 0.0)
        log_determinant += 0.5 * math.log(prior.median_lam[j] / variance)
        explained -= score[j] ** 2 * variance
    return ProductLikelihood(precision, score, log_determinant, explained, equations.squares)


@without_refcounts
def _fill_grid(
    weights: np.ndarray,
    work: np.ndarray,
    prior: SlabPrior,
    grid: LamGrid,
    block: int,
    likelihood: ProductLikelihood,
    sigma2: float,
) -> tuple[float, float, float]:
    """Write a block's posterior of p and lam to `weights`, (nodes, bins), up to a factor. `work`
    is (4, bins). Every inner loop runs over the bins, and is vectorised.

    Returns the block's log marginal likelihood, roughly its slope in 1 / sigma2, and the sum of
    the weights.
    """
    p, lam = prior.p_nodes[block], grid.nodes[block]
    mean_p = prior.p_alpha[block] / (prior.p_alpha[block] + prior.p_beta[block])
    bins = len(lam)
    # `log_scales` is taken out of each bin's weights, to keep them within range.
    log_scales, slopes, slab, spike = work[0], work[1], work[2], work[3]
    for i in range(bins):
        log_scales[i] = slopes[i] = 0.0
    for k in range(len(p)):
        p_weight = prior.p_weights[block, k]
        for i in range(bins):
            weights[k, i] = p_weight * grid.masses[block, i]
    start = prior.block_starts[block]
    for j in range(start, prior.block_starts[block + 1]):
        precision, half_square = likelihood.precision[j], likelihood.score[j] ** 2 / (2 * sigma2)
        for i in range(bins):
            # The Bayes factor of the slab over the spike is sqrt(shrinkage) exp(exponent).
            shrinkage = 1 / (1 + precision * lam[i])
            exponent = half_square * lam[i] * shrinkage
            in_slab, in_spike = math.sqrt(shrinkage), vector_math.exp(-min(exponent, 600.0))
            log_scales[i] += exponent
            slopes[i] += exponent * in_slab / (in_slab + (1 / mean_p - 1) * in_spike)
            slab[i], spike[i] = in_slab, in_spike
        for k in range(len(p)):
            node = p[k]
            for i in range(bins):
                weights[k, i] *= node * slab[i] + (1 - node) * spike[i]
        if (j - start) % 16 == 15:  # long blocks would underflow
            for i in range(bins):
                largest = 0.0
                for k in range(len(p)):
                    largest = max(largest, weights[k, i])
                for k in range(len(p)):
                    weights[k, i] /= largest
                log_scales[i] += math.log(largest)
    log_scale = -np.inf
    for i in range(bins):
        log_scale = max(log_scale, log_scales[i])
    for i in range(bins):
        log_scales[i] = vector_math.exp(max(log_scales[i] - log_scale, -400.0))
        slab[i] = 0.0
    for k in range(len(p)):
        for i in range(bins):
            weights[k, i] *= log_scales[i]
            slab[i] += weights[k, i]
    total, slope = 0.0, 0.0
    for i in range(bins):
        total += slab[i]
        slope += slab[i] * slopes[i]
    return log_scale + math.log(total), sigma2 * slope / total, total


@compiled
def surrogate(
    prior: SlabPrior, grid: LamGrid, likelihood: ProductLikelihood, sigma2: float
) -> tuple[float, float]:
    """(a, b) such that the log marginal likelihood is about a + (b - y'y / 2) / s - (cells / 2)
    log s, for a noise variance s near `sigma2`. In that form s integrates out against its inverse
    gamma prior."""
    nodes = prior.p_nodes.shape[1]
    memory = np.empty((nodes + 4, grid.nodes.shape[1]))
    weights, work = memory[:nodes], memory[nodes:]
    log_marginal = likelihood.log_determinant + likelihood.explained / (2 * sigma2)
    b = likelihood.explained / 2
    for block in range(len(grid.nodes)):
        of_block, slope, _ = _fill_grid(weights, work, prior, grid, block, likelihood, sigma2)
        log_marginal += of_block
        b += slope
    b = min(b, likelihood.squares / 2)
    return log_marginal - b / sigma2, b


@compiled
def make_proposal(
    curves: Curves, prior: SlabPrior, grid: LamGrid, equations: NormalEquations, sigma2: float
) -> Proposal:
    likelihood = product_likelihood(curves, prior, equations)
    blocks, bins = grid.nodes.shape
    weights = np.empty((blocks, prior.p_nodes.shape[1], bins))
    work = np.empty((4, bins))
    totals = np.empty(blocks)
    log_marginals = np.empty(blocks)
    for block in range(blocks):
        log_marginals[block], _, totals[block] = _fill_grid(
            weights[block], work, prior, grid, block, likelihood, sigma2
        )
    return Proposal(likelihood, sigma2, grid, weights, totals, log_marginals)


@compiled
def propose(
    rng: np.random.Generator,
    prior: SlabPrior,
    proposal: Proposal,
    included: np.ndarray,
    lam: np.ndarray,
) -> None:
    """Overwrite `included`, (coefficients,), and `lam`, (blocks,). For each block: a point of the
    grid, log(lam) uniform within its bin, and independent indicators given the point."""
    precision, score = proposal.likelihood.precision, proposal.likelihood.score
    bins = proposal.grid.nodes.shape[1]
    for block in range(len(lam)):
        level = proposal.totals[block] * rng.random()
        point = inverse_cdf(proposal.weights[block].reshape(-1), level)
        lam_bin = point % bins
        p = prior.p_nodes[block, point // bins]
        edges = proposal.grid.log_edges[block]
        lam[block] = math.exp(edges[lam_bin] + (edges[1] - edges[0]) * rng.random())
        lam_node = proposal.grid.nodes[block, lam_bin]
        for j in range(prior.block_starts[block], prior.block_starts[block + 1]):
            log_factor = log_bayes_factor(precision[j], score[j], lam_node, proposal.sigma2)
            included[j] = rng.random() * (p + (1 - p) * math.exp(-log_factor)) < p


@without_refcounts
def _log_proposal_density(
    prior: SlabPrior, proposal: Proposal, block: int, included: np.ndarray, lam: float
) -> float:
    """Of one block's indicators and log(lam) under `propose`, with p summed out."""
    precision, score = proposal.likelihood.precision, proposal.likelihood.score
    start, stop = prior.block_starts[block], prior.block_starts[block + 1]
    lowest = proposal.grid.log_edges[block, 0]
    width = proposal.grid.log_edges[block, 1] - lowest
    lam_bin = int(math.floor((math.log(lam) - lowest) / width))
    if not 0 <= lam_bin < proposal.grid.nodes.shape[1]:
        return -np.inf  # no move can return to such a state, so none may leave it
    lam_node = proposal.grid.nodes[block, lam_bin]
    log_density = (
        math.log(proposal.grid.masses[block, lam_bin] / width) - proposal.log_marginals[block]
    )
    n_included = 0
    for j in range(start, stop):
        if included[j]:
            n_included += 1
            log_density += log_bayes_factor(precision[j], score[j], lam_node, proposal.sigma2)
    n_left_out = stop - start - n_included
    probability = 0.0
    for k in range(prior.p_nodes.shape[1]):
        p = prior.p_nodes[block, k]
        probability += prior.p_weights[block, k] * p**n_included * (1 - p) ** n_left_out
    return log_density + math.log(probability)


@compiled
def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@without_refcounts
def _log_prior_density(prior: SlabPrior, block: int, included: np.ndarray, lam: float) -> float:
    """Of one block's indicators and log(lam), with p integrated out."""
    start, stop = prior.block_starts[block], prior.block_starts[block + 1]
    n_included = included[start:stop].sum()
    n_left_out = stop - start - n_included
    a, b = prior.p_alpha[block], prior.p_beta[block]
    shape, scale = prior.lam_shape[block], prior.lam_scale[block]
    of_indicators = _log_beta(a + n_included, b + n_left_out) - _log_beta(a, b)
    of_log_lam = shape * math.log(scale / lam) - scale / lam - math.lgamma(shape)
    return of_indicators + of_log_lam


@compiled
def importance_weight(
    prior: SlabPrior,
    equations: NormalEquations,
    proposal: Proposal,
    included: np.ndarray,
    lam: np.ndarray,
) -> tuple[float, float]:
    """A cluster's part in the Metropolis-Hastings ratio: log(prior x determinant / proposal), and
    its residual sum of squares. Both use the exact likelihood."""
    log_weight = 0.0
    for block in range(len(lam)):
        log_prior = _log_prior_density(prior, block, included, lam[block])
        log_proposal = _log_proposal_density(prior, proposal, block, included, lam[block])
        log_weight += log_prior - log_proposal
    exact = posterior(equations, slab_variances(prior, included, lam))
    return log_weight + exact.log_determinant, exact.residual_squares
