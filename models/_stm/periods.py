"""`period_effect=True`: any field, or none, plus an effect by period that all areas share."""

from types import ModuleType

import numpy as np

from arealzoo.models._plan import Draws
from arealzoo.models._stm.ar1 import Ar1
from arealzoo.models._stm.field import Field
from arealzoo.models._stm.fields import GeneralField
from arealzoo.models._stm.kernels.periods import FieldAndPeriods, Periods
from arealzoo.models._stm.panel import Array, Parameters
from arealzoo.models._stm.parameters import Dependence, Parameter, Variance

_OWN = {"tau2_time": Parameter(Variance()), "phi_time": Parameter(Dependence())}


def _in_time(parameters: Parameters) -> Ar1:
    return Ar1(parameters["tau2_time"], parameters["phi_time"])


def _without_periods(draws: Draws) -> Draws:
    return {**draws, "alpha": draws["alpha"] - draws["alpha_time"][:, None]}


class WithPeriodEffect(Field):
    """As in the additive structure, `alpha` is the sum and `alpha_time` the effect by period."""

    outputs = {**Field.outputs, "alpha_time": ("time",)}

    def __init__(self, inner: GeneralField | None, counts: np.ndarray) -> None:
        self.inner = inner
        self.n_areas, self.periods = counts.shape
        if inner is None:
            self.parameter_names = tuple(_OWN)
            self.kernel = Periods(counts, np.empty(0), np.empty((0, 0)))
        else:
            self.parameter_names = (*inner.parameter_names, *_OWN)
            self.parameter_dims = inner.parameter_dims
            self.kernel = FieldAndPeriods(counts, inner.degree, inner.weights)

    @property
    def sampled(self) -> dict[str, Parameter]:
        return ({} if self.inner is None else self.inner.sampled) | _OWN

    def follow(self, sampled: Parameters, xp: ModuleType) -> dict[str, Array]:
        return {} if self.inner is None else self.inner.follow(sampled, xp)

    def kernel_parameters(self, parameters: Parameters, xp: ModuleType) -> Array:
        ar1 = _in_time(parameters)
        own = xp.stack([1 / ar1.innovation_variance, ar1.phi], axis=-1)
        if self.inner is None:
            return own
        return xp.concatenate([self.inner.kernel_parameters(parameters, xp), own], axis=-1)

    def logdet(self, parameters: Parameters, xp: ModuleType) -> Array:
        own = _in_time(parameters).logdet(self.periods, xp)
        return own if self.inner is None else own + self.inner.logdet(parameters, xp)

    def log_density(self, draws: Draws) -> np.ndarray:
        own = _in_time(draws).log_density(draws["alpha_time"])
        return own if self.inner is None else own + self.inner.log_density(_without_periods(draws))

    def prior_draw(self, rng: np.random.Generator, parameters: Parameters) -> np.ndarray:
        alpha = np.tile(_in_time(parameters).draw(rng, self.periods), (self.n_areas, 1))
        return alpha if self.inner is None else alpha + self.inner.prior_draw(rng, parameters)

    def forecast(self, rng: np.random.Generator, draws: Draws, ahead: int) -> np.ndarray:
        by_period = _in_time(draws).continued(rng, draws["alpha_time"][:, -1], ahead)[:, None, 1:]
        if self.inner is None:
            return by_period.repeat(self.n_areas, axis=1)
        return by_period + self.inner.forecast(rng, _without_periods(draws), ahead)

    def as_outputs(self, kernel_draws: np.ndarray) -> Draws:
        return {"alpha": kernel_draws[:, :-1], "alpha_time": kernel_draws[:, -1]}
