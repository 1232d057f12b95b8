"""The fields of the paper's structures.

In space, precisions are proportional to M - gamma W, with M = diag(max(1, row sums of W)).
"""

from collections.abc import Mapping
from types import ModuleType

import numpy as np

from arealzoo.models._plan import Draws
from arealzoo.models._stm.ar1 import Ar1
from arealzoo.models._stm.field import Field
from arealzoo.models._stm.kernels.collapse import CollapsedField
from arealzoo.models._stm.kernels.kronecker import Kronecker
from arealzoo.models._stm.panel import Array, Parameters
from arealzoo.models._stm.parameters import Dependence, Kind, Parameter, Variance
from arealzoo.models._terms.structures import ProperCar, Structure


class FieldOnMap(Field):
    def __init__(
        self,
        parameter_names: tuple[str, ...],
        space: Structure,
        counts: np.ndarray,
        kernel: type[CollapsedField],
    ) -> None:
        """`counts` is the number of observations, (areas, periods)."""
        self.parameter_names = parameter_names
        self.space = space
        self.n_areas, self.periods = counts.shape
        dependences = {"phi": Dependence(), "gamma": Dependence(float(space.lowest_rho))}
        self.kinds: dict[str, Kind] = {
            name: dependences.get(name) or Variance() for name in parameter_names
        }
        self.degree = space.degree if isinstance(space, ProperCar) else np.ones(self.n_areas)
        if space.links is None:
            self.weights = np.zeros((self.n_areas, self.n_areas))
        else:
            self.weights = space.links.toarray()
        self.kernel = kernel(counts, self.degree, self.weights)

    @property
    def sampled(self) -> dict[str, Parameter]:
        dims = self.parameter_dims
        return {name: Parameter(kind, dims.get(name)) for name, kind in self.kinds.items()}

    def _car_logdet(self, gamma: Array, xp: ModuleType) -> Array:
        """log|M - gamma W|, for each gamma."""
        if not isinstance(self.space, ProperCar):
            return 0 * gamma
        spectrum = self.space.spectrum
        terms = xp.log(1 - gamma[..., None] * spectrum.nodes) * spectrum.weights
        return terms.sum(axis=-1) + np.log(self.degree).sum()

    def _car_quadratic(self, x: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        """x'(M - gamma W)x, for x (draws, areas, periods) and gamma (draws, periods)."""
        neighbour_sums = self.weights @ x
        return (x * (self.degree[:, None] * x - gamma[:, None] * neighbour_sums)).sum(1)

    def _car_draws(self, rng: np.random.Generator, gamma: float, count: int) -> np.ndarray:
        """(areas, count), each column with precision M - gamma W."""
        if isinstance(self.space, ProperCar):
            return self.space.draw(rng, count, gamma)
        return self.space.draw(rng, count)


class GeneralField(FieldOnMap):
    """alpha_t = phi alpha_(t-1) + an innovation with precision (M - gamma_t W) / tau2_t, from
    alpha_0 = 0."""

    parameter_dims: Mapping[str, str] = {"tau2": "time", "gamma": "time", "phi": "area"}

    def _dynamics(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        """phi by area, the innovations' precision by period, and gamma by period."""
        return parameters["phi"], 1 / parameters["tau2"], parameters["gamma"]

    def kernel_parameters(self, parameters: Parameters, xp: ModuleType) -> Array:
        return xp.concatenate(list(self._dynamics(parameters)), axis=-1)

    def logdet(self, parameters: Parameters, xp: ModuleType) -> Array:
        _, precision, gamma = self._dynamics(parameters)
        return (self.n_areas * xp.log(precision) + self._car_logdet(gamma, xp)).sum(axis=-1)

    def log_density(self, draws: Draws) -> np.ndarray:
        phi, precision, gamma = self._dynamics(draws)
        innovations = draws["alpha"].copy()
        innovations[..., 1:] -= phi[..., None] * draws["alpha"][..., :-1]
        squares = (precision * self._car_quadratic(innovations, gamma)).sum(1)
        size = self.n_areas * self.periods
        return (self.logdet(draws, np) - squares - size * np.log(2 * np.pi)) / 2

    def prior_draw(self, rng: np.random.Generator, parameters: Parameters) -> np.ndarray:
        phi, precision, gamma = self._dynamics(parameters)
        alpha = np.hstack([self._car_draws(rng, value, 1) for value in gamma]) / np.sqrt(precision)
        for t in range(1, self.periods):
            alpha[:, t] += phi * alpha[:, t - 1]
        return alpha

    def forecast(self, rng: np.random.Generator, draws: Draws, ahead: int) -> np.ndarray:
        phi, _, _ = self._dynamics(draws)
        future = self._later_innovations(rng, draws, ahead)
        previous = draws["alpha"][..., -1]
        for t in range(ahead):
            future[..., t] += phi * previous
            previous = future[..., t]
        return future

    def _later_innovations(self, rng: np.random.Generator, draws: Draws, ahead: int) -> np.ndarray:
        """(draws, areas, ahead). Parameters that vary by period stay at their last values."""
        _, precision, gamma = self._dynamics(draws)
        innovations = np.array([self._car_draws(rng, value, ahead) for value in gamma[:, -1]])
        return innovations / np.sqrt(precision[:, -1])[:, None, None]


class SeparableField(GeneralField):
    """The stationary case, with one phi, gamma and tau2. A phi or gamma that is absent is 0."""

    parameter_dims: Mapping[str, str] = {}

    def _dynamics(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        tau2 = parameters["tau2"][..., None]
        phi = parameters["phi"][..., None] if "phi" in parameters else 0 * tau2
        gamma = parameters["gamma"][..., None] if "gamma" in parameters else 0 * tau2
        # tau2 is the marginal variance, so later innovations are smaller than the first period.
        precision = 1 / (tau2 * (1 - phi**2 * (np.arange(self.periods) > 0)))
        return phi + np.zeros(self.n_areas), precision, gamma + np.zeros(self.periods)

    def kernel_parameters(self, parameters: Parameters, xp: ModuleType) -> Array:
        if not isinstance(self.kernel, Kronecker):
            return super().kernel_parameters(parameters, xp)
        phi, precision, gamma = self._dynamics(parameters)
        return xp.concatenate([precision[..., -1:], gamma[..., :1], phi[..., :1]], axis=-1)


class AdditiveField(FieldOnMap):
    """alpha_it = a CAR effect by area (tau2, gamma) + an AR(1) by period (tau2_time, phi)."""

    outputs = {**Field.outputs, "alpha_area": ("area",), "alpha_time": ("time",)}

    def _in_time(self, parameters: Parameters) -> Ar1:
        return Ar1(parameters["tau2_time"], parameters["phi"])

    def kernel_parameters(self, parameters: Parameters, xp: ModuleType) -> Array:
        space_precision = 1 / parameters["tau2"]
        time_precision = 1 / self._in_time(parameters).innovation_variance
        return xp.stack(
            [space_precision, parameters["gamma"], time_precision, parameters["phi"]], axis=-1
        )

    def _logdet_in_space(self, parameters: Parameters, xp: ModuleType) -> Array:
        return self._car_logdet(parameters["gamma"], xp) - self.n_areas * xp.log(parameters["tau2"])

    def logdet(self, parameters: Parameters, xp: ModuleType) -> Array:
        in_time = self._in_time(parameters).logdet(self.periods, xp)
        return self._logdet_in_space(parameters, xp) + in_time

    def log_density(self, draws: Draws) -> np.ndarray:
        squares = self._car_quadratic(draws["alpha_area"][..., None], draws["gamma"][:, None])[:, 0]
        in_space = self._logdet_in_space(draws, np) - squares / draws["tau2"]
        in_time = self._in_time(draws).log_density(draws["alpha_time"])
        return (in_space - self.n_areas * np.log(2 * np.pi)) / 2 + in_time

    def prior_draw(self, rng: np.random.Generator, parameters: Parameters) -> np.ndarray:
        by_period = self._in_time(parameters).draw(rng, self.periods)
        by_area = np.sqrt(parameters["tau2"]) * self._car_draws(rng, float(parameters["gamma"]), 1)
        return by_area + by_period

    def forecast(self, rng: np.random.Generator, draws: Draws, ahead: int) -> np.ndarray:
        by_period = self._in_time(draws).continued(rng, draws["alpha_time"][:, -1], ahead)[:, 1:]
        return draws["alpha_area"][..., None] + by_period[:, None]

    def as_outputs(self, kernel_draws: np.ndarray) -> Draws:
        by_area, by_period = kernel_draws[:, : self.n_areas], kernel_draws[:, self.n_areas :]
        alpha = by_area[..., None] + by_period[:, None]
        return {"alpha": alpha, "alpha_area": by_area, "alpha_time": by_period}
