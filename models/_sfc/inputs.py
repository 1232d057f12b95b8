"""From the user's map, curves and priors to the `Target` that the kernels take."""

from functools import partial

import numpy as np
import pymc as pm
from scipy import sparse, stats
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components
from scipy.special import digamma, roots_sh_jacobi

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError
from arealzoo.data_loaders._maps.distances import centroid_distances, hop_distances
from arealzoo.data_loaders._maps.graph import canonical_csr
from arealzoo.data_loaders._requirements import require_geometry, require_graph
from arealzoo.models._priors import Priors, conjugate_parameters
from arealzoo.models._sfc.kernels.haar import haar
from arealzoo.models._sfc.kernels.target import Curves, Noise, SlabPrior
from arealzoo.models._sfc.kernels.voronoi import Map
from arealzoo.models._sfc.kernels.wavelet_cluster import pilot_draws
from arealzoo.models._sfc.priors import log_count_prior

_NEAREST = 6  # with Euclidean distance, a centre may shift to this many nearest areas
_P_NODES = 4
_PILOT_DRAWS = 4500
_PILOT_BURN_IN = 500


def cluster_map(data: ArealData, distance: str, min_size: int, max_clusters: int) -> Map:
    n_areas = len(data.areas)
    if distance == "graph":
        links = require_graph(data, "sfc")
        distances = hop_distances(links)
        links = canonical_csr(links + links.T)
        component_sizes = np.bincount(connected_components(links)[1])
    else:
        distances = centroid_distances(require_geometry(data, "distance='euclidean'"))
        radius = np.sort(distances, axis=1)[:, [min(_NEAREST, n_areas - 1)]]
        links = sparse.csr_array(distances <= radius) - sparse.eye_array(n_areas)
        links = canonical_csr(links + links.T)  # so that every shift can be reversed
        component_sizes = np.array([n_areas])
    if len(component_sizes) > max_clusters or component_sizes.min() < min_size:
        raise InputError(
            f"Each of the map's {len(component_sizes)} component(s) needs a cluster of its own, "
            f"and the smallest has {component_sizes.min()} area(s). Lower min_size, raise "
            "max_clusters, or use distance='euclidean'."
        )
    return Map(
        distance=distances.astype(np.float32),
        neighbour_starts=links.indptr.astype(np.int64),
        neighbours=links.indices.astype(np.int64),
        hash_keys=np.random.default_rng(0).integers(1, 2**63, n_areas),
        log_count_prior=log_count_prior(max_clusters),
        min_size=min_size,
    )


def curve_statistics(y: np.ndarray, design: np.ndarray) -> Curves:
    """`y` is (areas, periods), with NaN in gaps, and `design` (areas, periods, covariates)."""
    n_areas, periods, covariates = design.shape
    basis, _ = haar(periods)
    design = design * ~np.isnan(y)[..., None]
    y = np.nan_to_num(y)
    return Curves(
        basis=basis,
        products=design[..., None] * design[..., None, :],
        scores=np.einsum("it,itk,jt->ikj", y, design, basis).reshape(n_areas, -1).copy(),
        squares=(y**2).sum(1),
        half_squares=float((y**2).sum() / 2),
        orthogonal=bool(covariates == 1 and (design == 1).all()),
    )


def noise_terms(y: np.ndarray, prior_shape: float, prior_scale: float) -> Noise:
    """The first guess of sigma2 comes from differences between periods, and is never 0."""
    half_mean_square = float(np.nanmean(np.nan_to_num(np.diff(y)) ** 2)) / 2
    return Noise(
        posterior_shape=prior_shape + int((~np.isnan(y)).sum()) / 2,
        prior_scale=prior_scale,
        typical=half_mean_square + prior_scale / y.size,
    )


def slab_prior(priors: Priors, curves: Curves, noise: Noise) -> SlabPrior:
    """The user's priors of p and lam. Each that is not given is fitted, block by block, to its
    posterior in a pilot run with one cluster."""
    p = conjugate_parameters(priors, "p", partial(pm.Beta, alpha=1.0, beta=1.0), "")
    lam = conjugate_parameters(priors, "lam", partial(pm.InverseGamma, alpha=2.0, beta=5.0), "")
    _, periods, covariates, _ = curves.products.shape
    _, level_starts = haar(periods)
    starts = level_starts[:-1] + periods * np.arange(covariates)[:, None]
    block_starts = np.r_[starts.ravel(), periods * covariates]
    p_alpha, p_beta = np.full(starts.size, p["alpha"]), np.full(starts.size, p["beta"])
    lam_shape, lam_scale = np.full(starts.size, lam["alpha"]), np.full(starts.size, lam["beta"])
    initial = _with_quadrature(block_starts, p_alpha, p_beta, lam_shape, lam_scale)
    if "p" in priors.given and "lam" in priors.given:
        return initial

    rng = np.random.default_rng(0)  # the pilot defines the model, so its seed is fixed
    lam_draws, count_draws = pilot_draws(rng, curves, initial, noise, _PILOT_DRAWS)
    if "p" not in priors.given:
        p_alpha, p_beta = _fit_beta(initial, count_draws[_PILOT_BURN_IN:])
        priors.used["p"] = "fitted to a pilot run"
    if "lam" not in priors.given:
        lam_shape, lam_scale = _fit_inverse_gamma(lam_draws[_PILOT_BURN_IN:])
        priors.used["lam"] = "fitted to a pilot run"
    return _with_quadrature(block_starts, p_alpha, p_beta, lam_shape, lam_scale)


def _with_quadrature(
    block_starts: np.ndarray,
    p_alpha: np.ndarray,
    p_beta: np.ndarray,
    lam_shape: np.ndarray,
    lam_scale: np.ndarray,
) -> SlabPrior:
    """The prior, with the nodes on which the approximation sums over p."""
    lam = stats.invgamma(lam_shape[:, None], scale=lam_scale[:, None])
    rules = [roots_sh_jacobi(_P_NODES, a + b - 1, a) for a, b in zip(p_alpha, p_beta, strict=True)]
    p_nodes, p_weights = map(np.array, zip(*rules, strict=True))
    return SlabPrior(
        block_starts=block_starts,
        p_alpha=p_alpha,
        p_beta=p_beta,
        lam_shape=lam_shape,
        lam_scale=lam_scale,
        p_nodes=p_nodes,
        p_weights=p_weights / p_weights.sum(1, keepdims=True),
        median_lam=np.repeat(lam.median()[:, 0], np.diff(block_starts)),
    )


def _fit_beta(prior: SlabPrior, n_included: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The beta with the posterior mean and variance of p. Given a draw of the number included,
    (draws, blocks), p is Beta(alpha, total - alpha)."""
    alpha = prior.p_alpha + n_included
    total = prior.p_alpha + prior.p_beta + np.diff(prior.block_starts)
    mean = (alpha / total).mean(0)
    second_moment = (alpha * (alpha + 1) / total / (total + 1)).mean(0)
    concentration = mean * (1 - mean) / (second_moment - mean**2) - 1
    return mean * concentration, (1 - mean) * concentration


def _fit_inverse_gamma(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and scale of greatest likelihood, for each column of `draws`."""

    def score(shape: float, log_mean_ratio: float) -> float:
        return np.log(shape) - digamma(shape) - log_mean_ratio

    mean_inverse = (1 / draws).mean(0)
    log_mean_ratios = np.log(mean_inverse) + np.log(draws).mean(0)  # arithmetic over geometric
    shape = np.array([brentq(score, 1e-3, 1e7, args=(ratio,)) for ratio in log_mean_ratios])
    return shape, shape / mean_inverse
