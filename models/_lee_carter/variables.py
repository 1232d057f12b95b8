"""The PyMC variables of the Lee-Carter surface, alpha_x + beta_x kappa_t + gamma_x theta_s.

beta and gamma sum to 1, and kappa and theta to 0. Each has a density on the plane that its
constraint leaves. `area_dims` is ("area",) where each area has its own parameters, and () where
the areas share them.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import helmert

from arealzoo.models._distribution import joint
from arealzoo.models._lee_carter.kernels.car import CentredCar, CentredProperCar
from arealzoo.models._lee_carter.kernels.state import LOADING_SD
from arealzoo.models._lee_carter.priors import Dims, SamplerPriors
from arealzoo.models._lee_carter.starting_values import StartingValues
from arealzoo.models._terms.grid import OnGrid
from arealzoo.models.kernels.gaussian import draw_gaussian


def add_surface(
    priors: SamplerPriors, start: StartingValues, area_dims: Dims, car: CentredCar | None
) -> list[OnGrid]:
    """Add the parameters to the current model. Returns alpha + beta kappa, and any gamma theta."""
    areas, periods, ages = len(start.theta), start.kappa.shape[-1], start.alpha.shape[-1]
    alpha = priors.location("alpha", (*area_dims, "group"), start.alpha)
    beta = _add_loading("beta", priors, area_dims, start.alpha.shape)
    kappa = _add_kappa(priors, area_dims, start)
    by_period = alpha[..., None, :] + beta[..., None, :] * kappa[..., None]
    shape = areas if area_dims else 1, periods, ages
    parts = [OnGrid(by_period.reshape(shape), shape)]
    if car is not None:
        theta = _add_theta(priors, car, start)
        gamma = _add_loading("gamma", priors, area_dims, start.alpha.shape)
        parts.append(OnGrid((gamma * theta[:, None])[:, None], (areas, 1, ages)))
    return parts


def _add_loading(
    name: str, priors: SamplerPriors, area_dims: Dims, shape: tuple[int, ...]
) -> TensorVariable:
    """Independent N(1 / ages, LOADING_SD^2) by age, given that they sum to 1."""
    area_shape, ages = shape[:-1], shape[-1]
    basis = helmert(ages).T
    logdet = np.prod(area_shape) * (ages - 1) * np.log(2 * np.pi * LOADING_SD**2)

    def logp(loading: TensorVariable) -> TensorVariable:
        squares = (((loading - 1 / ages) / LOADING_SD) ** 2).sum()
        return -(squares + logdet) / 2

    def draw(rng: np.random.Generator) -> np.ndarray:
        return 1 / ages + rng.normal(0, LOADING_SD, (*area_shape, ages - 1)) @ basis.T

    return joint(
        name,
        [],
        logp=logp,
        draw=draw,
        start=np.full(shape, 1 / ages),
        dims=(*area_dims, "group"),
        default_transform=priors.sum_transform(basis, 1 / ages),
    )


def _add_kappa(priors: SamplerPriors, area_dims: Dims, start: StartingValues) -> TensorVariable:
    """A random walk with drift, less its mean."""
    shape = start.kappa.shape
    periods = shape[-1]
    drift = priors.location("drift", area_dims, 0.0)
    sigma2 = priors.variance("sigma2_kappa", area_dims, start.sigma2_kappa)

    def logp(
        kappa: TensorVariable, drift: TensorVariable, sigma2: TensorVariable
    ) -> TensorVariable:
        squares = ((kappa[..., 1:] - kappa[..., :-1] - drift[..., None]) ** 2).sum(axis=-1)
        # sqrt(periods) is the Jacobian from orthonormal coordinates on the plane to the steps.
        log_constant = np.log(periods) - (periods - 1) * pt.log(2 * np.pi * sigma2)
        return (log_constant - squares / sigma2).sum() / 2

    def draw(rng: np.random.Generator, drift: np.ndarray, sigma2: np.ndarray) -> np.ndarray:
        walk = rng.normal(drift[..., None], np.sqrt(sigma2)[..., None], shape).cumsum(-1)
        return walk - walk.mean(-1, keepdims=True)

    return joint(
        "kappa",
        [drift, sigma2],
        logp=logp,
        draw=draw,
        start=start.kappa,
        dims=(*area_dims, "time"),
        default_transform=priors.sum_transform(helmert(periods).T, 0.0),
    )


def _add_theta(priors: SamplerPriors, car: CentredCar, start: StartingValues) -> TensorVariable:
    """A CAR field, less its mean."""
    rank = car.basis.shape[1]
    sigma2 = priors.variance("sigma2_theta", (), start.sigma2_theta)
    lam = priors.lam(car) if isinstance(car, CentredProperCar) else 1.0

    def logp(theta: TensorVariable, sigma2: TensorVariable, lam: TensorVariable) -> TensorVariable:
        squares = car.quadratic(theta @ car.basis, lam) / sigma2
        return (car.logdet(lam, pt.log) - rank * pt.log(2 * np.pi * sigma2) - squares) / 2

    def draw(rng: np.random.Generator, sigma2: float, lam: float) -> np.ndarray:
        return car.basis @ draw_gaussian(rng, car.precision(lam) / sigma2, np.zeros(rank))

    return joint(
        "theta",
        [sigma2, lam],
        logp=logp,
        draw=draw,
        start=car.basis @ (start.theta @ car.basis),
        dims="area",
        default_transform=priors.sum_transform(car.basis, 0.0),
    )
