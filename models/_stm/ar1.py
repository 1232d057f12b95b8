"""A stationary AR(1) over the periods."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from arealzoo.models._stm.panel import Array


class Ar1(NamedTuple):
    """Its parameters may have a leading axis of draws, and its effects are (..., periods)."""

    variance: Array  # marginal
    phi: Array

    @property
    def innovation_variance(self) -> Array:
        return self.variance * (1 - self.phi**2)

    def logdet(self, periods: int, xp: ModuleType) -> Array:
        """Of the precision."""
        return -xp.log(self.variance) - (periods - 1) * xp.log(self.innovation_variance)

    def log_density(self, effects: np.ndarray) -> np.ndarray:
        periods = effects.shape[-1]
        innovations = effects[..., 1:] - self.phi[..., None] * effects[..., :-1]
        squares = effects[..., 0] ** 2 / self.variance
        squares += (innovations**2).sum(axis=-1) / self.innovation_variance
        return (self.logdet(periods, np) - squares - periods * np.log(2 * np.pi)) / 2

    def continued(
        self, rng: np.random.Generator, start: np.ndarray | float, steps: int
    ) -> np.ndarray:
        """(..., steps + 1), beginning with `start`."""
        sd = np.sqrt(self.innovation_variance)
        path = [start]
        for _ in range(steps):
            path.append(rng.normal(self.phi * path[-1], sd))
        return np.stack(path, axis=-1)

    def draw(self, rng: np.random.Generator, periods: int) -> np.ndarray:
        return self.continued(rng, rng.normal(0, np.sqrt(self.variance)), periods - 1)
