"""The priors of `dp_gwr` as PyMC variables: first the labels, then the coefficients.

The step method does not evaluate these densities. They give the model its joint `logp` and its
prior draws, against which the step is tested.
"""

from collections.abc import Mapping
from functools import partial
from types import ModuleType
from typing import TypeVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import stats
from scipy.special import multigammaln

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError
from arealzoo.data_loaders._maps.distances import centroids
from arealzoo.data_loaders._requirements import require_geometry
from arealzoo.models._distribution import joint
from arealzoo.models._gwr.kernels.priors import ClusterPrior, StickPrior
from arealzoo.models._gwr.kernels.sticks import fixed_width
from arealzoo.models._priors import Priors, conjugate_parameters, uniform

_Array = TypeVar("_Array", np.ndarray, TensorVariable)

# On standardised data: coefficients differ by about 0.2 within a cluster, and by 1 between them.
_SD_WITHIN = 0.2
_KAPPA = 0.04


def make_stick_prior(
    data: ArealData, priors: Priors, uniform_kernel: bool, random_width: bool
) -> StickPrior:
    """From the map, and the user's priors for "stick" and "range" or else the defaults."""
    xy = centroids(require_geometry(data, "dp_gwr"))
    extent = np.ptp(xy, axis=0)
    points = (xy - xy.min(0)) / np.where(extent > 0, extent, 1)
    # Under a short range the spare sticks vanish and the last cluster fills the map. That is a
    # mode of its own, which chains rarely enter or leave.
    shortest = 0.8 if random_width and not uniform_kernel else 0.0
    return read_stick_prior(priors, points, 0.5, (shortest, 3.0))._replace(
        uniform_kernel=uniform_kernel, random_width=random_width
    )


def read_stick_prior(
    priors: Priors, points: np.ndarray, default_beta: float, default_range: tuple[float, float]
) -> StickPrior:
    """With a squared exponential kernel of fixed width. `points` is (areas, 2)."""
    stick = conjugate_parameters(
        priors, "stick", partial(pm.Beta, alpha=1.0, beta=default_beta), ""
    )
    if not min(stick.values()) > 0:
        raise InputError(f"The prior of 'stick' needs positive parameters, not {dict(stick)}.")
    limits = conjugate_parameters(priors, "range", uniform(*default_range), "")
    if not 0 <= limits["lower"] < limits["upper"]:
        raise InputError(f"The prior of 'range' needs 0 <= lower < upper, not {dict(limits)}.")
    return StickPrior(
        points=points.T.copy(),
        uniform_kernel=False,
        random_width=False,
        alpha=stick["alpha"],
        beta=stick["beta"],
        shortest_range=limits["lower"],
        longest_range=limits["upper"],
    )


def make_cluster_prior(n_coefs: int) -> ClusterPrior:
    """The mean of Sigma is scale / (degrees - n_coefs - 1), which is _SD_WITHIN^2 I."""
    scale = 3 * _SD_WITHIN**2 * np.eye(n_coefs)
    return ClusterPrior(kappa=_KAPPA, degrees=n_coefs + 4.0, scale=scale)


def label_probabilities(prior: StickPrior, values: Mapping[str, _Array], xp: ModuleType) -> _Array:
    """Each area's prior probability of each cluster: (..., areas, clusters).

    `values` holds the model's variables, with `xp` as `pytensor.tensor`; or their draws, with `xp`
    as NumPy. `kernels.sticks` gives the formulas.
    """
    if prior.random_width:
        width = values["width"]
    else:
        width = fixed_width(prior, values["range"][..., None, None])
    # These two broadcast to (..., areas, sticks, 2).
    width = width[..., None, :, :]
    offset = prior.points.T[:, None] - values["knot"][..., None, :, :]
    if prior.uniform_kernel:
        kernel = (2 * abs(offset) < width).all(axis=-1)
    else:
        kernel = xp.exp(-(offset**2 / width).sum(axis=-1))
    return break_stick(values["stick"][..., None, :] * kernel, xp)


def break_stick(fractions: _Array, xp: ModuleType) -> _Array:
    """From the fraction that each stick takes, (..., sticks), the probabilities (..., clusters)."""
    one = xp.ones_like(fractions[..., :1])
    remaining = xp.concatenate([one, xp.cumprod(1 - fractions, axis=-1)], axis=-1)
    return xp.concatenate([fractions, one], axis=-1) * remaining


def add_sticks(prior: StickPrior, n_clusters: int, knot_limit: float = 1.0) -> None:
    """Add the range, and each stick's V, knot and random widths, to the current model."""
    model = pm.modelcontext(None)
    model.add_coords(
        {"slot": range(n_clusters), "knot_slot": range(n_clusters - 1), "axis": ["x", "y"]}
    )
    # The step method works on the variables as they are, so none has a transform.
    by_knot = ("knot_slot", "axis")
    kernel_range = pm.Uniform(
        "range", prior.shortest_range, prior.longest_range, default_transform=None
    )
    pm.Beta("stick", prior.alpha, prior.beta, dims="knot_slot", default_transform=None)
    pm.Uniform("knot", 0.0, knot_limit, dims=by_knot, default_transform=None)
    if prior.random_width and prior.uniform_kernel:
        pm.Exponential("width", scale=kernel_range, dims=by_knot, default_transform=None)
    elif prior.random_width:
        pm.InverseGamma("width", 1.5, kernel_range**2 / 2, dims=by_knot, default_transform=None)


def add_labels(probabilities: TensorVariable, n_clusters: int) -> TensorVariable:
    """Add the labels, (areas,), and their count to the current model. Returns the labels."""
    labels = pm.Categorical("cluster", probabilities, dims="area")
    is_occupied = pt.eq(labels, np.arange(n_clusters)[:, None]).any(axis=1)
    pm.Deterministic("n_clusters", is_occupied.sum())
    return labels


def _gaussian_logp(
    x: TensorVariable, mean: TensorVariable | np.ndarray, covariances: TensorVariable
) -> TensorVariable:
    """Summed over the rows of x, each of which has its own covariance."""
    return pm.logp(pm.MvNormal.dist(mean, covariances), x).sum()


def _draw_centred(rng: np.random.Generator, covariances: np.ndarray) -> np.ndarray:
    """One draw of N(0, covariance) for each of (rows, coefs, coefs)."""
    white = rng.normal(size=(*covariances.shape[:2], 1))
    return (np.linalg.cholesky(covariances) @ white)[..., 0]


def _add_covariances(prior: ClusterPrior, n_clusters: int) -> TensorVariable:
    """Sigma, (clusters, coefs, coefs). PyMC has no inverse Wishart distribution."""
    degrees, scale, n_coefs = prior.degrees, prior.scale, len(prior.scale)
    log_constant = degrees / 2 * np.linalg.slogdet(scale / 2)[1]
    log_constant -= multigammaln(degrees / 2, n_coefs)

    def logp(covariances: TensorVariable) -> TensorVariable:
        roots = pt.linalg.cholesky(covariances)
        logdet = 2 * pt.log(pt.diagonal(roots, axis1=-2, axis2=-1)).sum()
        trace = (scale * pt.linalg.inv(covariances)).sum()
        return n_clusters * log_constant - ((degrees + n_coefs + 1) * logdet + trace) / 2

    start = scale / max(degrees - n_coefs - 1, 1)  # the prior mean, if there is one
    return joint(
        "Sigma",
        [],
        logp=logp,
        draw=lambda rng: stats.invwishart.rvs(degrees, scale, n_clusters, rng),
        start=np.tile(start, (n_clusters, 1, 1)),
        dims=("slot", "coef", "coef_"),
    )


def add_clusters(
    prior: ClusterPrior, n_clusters: int, centre: TensorVariable | np.ndarray
) -> tuple[TensorVariable, TensorVariable]:
    """Add each cluster's mu, about `centre`, and its Sigma to the current model. Returns them."""
    model, n_coefs = pm.modelcontext(None), len(prior.scale)
    model.add_coord("coef_", model.coords["coef"])
    covariances = _add_covariances(prior, n_clusters)
    means = joint(
        "mu",
        [centre, covariances],
        logp=lambda mu, mean, sigma: _gaussian_logp(mu, mean, sigma / prior.kappa),
        draw=lambda rng, mean, sigma: mean + _draw_centred(rng, sigma / prior.kappa),
        start=np.zeros((n_clusters, n_coefs)),
        dims=("slot", "coef"),
    )
    return means, covariances


def add_coefficients(
    name: str, dim: str, means: TensorVariable, covariances: TensorVariable
) -> TensorVariable:
    """Add Gaussian coefficients with dims (`dim`, "coef"), given each row's mu and Sigma."""
    coords = pm.modelcontext(None).coords
    return joint(
        name,
        [means, covariances],
        logp=_gaussian_logp,
        draw=lambda rng, mu, sigma: mu + _draw_centred(rng, sigma),
        start=np.zeros((len(coords[dim]), len(coords["coef"]))),
        dims=(dim, "coef"),
    )
