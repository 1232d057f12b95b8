"""The kinds of parameter that the random effects have: each one's default prior, and the scale on
which it is unbounded. `xp` is `pytensor.tensor` or NumPy."""

from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from arealzoo.models._priors import uniform, variance
from arealzoo.models._stm.panel import Array

VARIANCE_PRIOR = variance(shape=2.0)
_SPREAD = 0.5  # with a wider prior, one pooled gamma can still escape to 1


class Kind(Protocol):
    def prior(self) -> partial[TensorVariable]: ...

    def unbounded(self, value: Array, xp: ModuleType) -> Array: ...

    def bounded(self, x: Array, xp: ModuleType) -> Array:
        """The inverse of `unbounded`."""

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        """Of the unbounded value, up to a constant."""


class Variance:
    def prior(self) -> partial[TensorVariable]:
        return VARIANCE_PRIOR

    def unbounded(self, value: Array, xp: ModuleType) -> Array:
        return xp.log(value)

    def bounded(self, x: Array, xp: ModuleType) -> Array:
        return xp.exp(x)

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        numbers = VARIANCE_PRIOR.keywords
        return -numbers["alpha"] * x - numbers["beta"] * np.exp(-x)


class Spread(Variance):
    """The standard deviation of pooled parameters, on their unbounded scale."""

    def prior(self) -> partial[TensorVariable]:
        return partial(pm.HalfNormal, sigma=_SPREAD)

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        return x - (np.exp(x) / _SPREAD) ** 2 / 2


@dataclass(frozen=True)
class Dependence:
    """phi or gamma, which lies between `lower` and `upper`."""

    lower: float = -1.0
    upper: float = 1.0

    def prior(self) -> partial[TensorVariable]:
        return uniform(self.lower, self.upper)

    def unbounded(self, value: Array, xp: ModuleType) -> Array:
        return xp.log(value - self.lower) - xp.log(self.upper - value)

    def bounded(self, x: Array, xp: ModuleType) -> Array:
        return self.upper - (self.upper - self.lower) / (1 + xp.exp(x))

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        return x - 2 * np.logaddexp(0, x)


class Deviation:
    """A pooled parameter's distance from the median, in standard deviations. Its standard normal
    distribution is part of the model, so `priors=` cannot replace it."""

    def prior(self) -> partial[TensorVariable]:
        return partial(pm.Normal, mu=0.0, sigma=1.0)

    def unbounded(self, value: Array, xp: ModuleType) -> Array:
        return value

    def bounded(self, x: Array, xp: ModuleType) -> Array:
        return x

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        return -(x**2) / 2


class Parameter(NamedTuple):
    kind: Kind
    dim: str | None = None
    within: tuple[float, float] | None = None  # its range, if wider than the default prior's
