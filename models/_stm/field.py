"""What `stm` asks of its random field, `alpha`.

Methods that take `xp` serve both the PyMC graph and posterior draws: it is `pytensor.tensor` or
NumPy.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import ModuleType

import numpy as np

from arealzoo.models._plan import Draws
from arealzoo.models._stm.kernels.collapse import CollapsedField
from arealzoo.models._stm.panel import Array, Parameters
from arealzoo.models._stm.parameters import Parameter


class Field(ABC):
    kernel: CollapsedField
    parameter_names: tuple[str, ...]  # of those on which its distribution depends directly
    parameter_dims: Mapping[str, str] = {}  # of those among them that are not scalars
    outputs: Mapping[str, tuple[str, ...]] = {"alpha": ("area", "time")}  # with their dims

    @property
    @abstractmethod
    def sampled(self) -> dict[str, Parameter]:
        """The variables that have priors."""

    def follow(self, sampled: Parameters, xp: ModuleType) -> dict[str, Array]:
        """The parameters that are not `sampled` themselves, but follow from those."""
        return {}

    @abstractmethod
    def kernel_parameters(self, parameters: Parameters, xp: ModuleType) -> Array:
        """Joined along the last axis, in the order that the kernel takes."""

    @abstractmethod
    def logdet(self, parameters: Parameters, xp: ModuleType) -> Array:
        """Of the prior precision."""

    @abstractmethod
    def log_density(self, draws: Draws) -> np.ndarray:
        """Of each draw of the field, given that draw of the parameters."""

    @abstractmethod
    def prior_draw(self, rng: np.random.Generator, parameters: Parameters) -> np.ndarray:
        """One field, (areas, periods), from one value of the parameters."""

    @abstractmethod
    def forecast(self, rng: np.random.Generator, draws: Draws, ahead: int) -> np.ndarray:
        """Later periods of each draw, (draws, areas, ahead)."""

    def as_outputs(self, kernel_draws: np.ndarray) -> Draws:
        return {"alpha": kernel_draws}
