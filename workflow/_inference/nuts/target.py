"""What NUTS needs of a log density, whether the tape computes it or PyTensor."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from arealzoo._inference.nuts.chains import Chain
from arealzoo._inference.nuts.preconditioner import Preconditioner
from arealzoo._inference.run import Schedule


class Target(Protocol):
    """A log density of one flat vector, in one system of coordinates."""

    def value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...

    def chain(self, start: np.ndarray, seed: int, schedule: Schedule) -> Chain:
        """A chain on this density that has yet to begin."""

    def work(self, chains: Sequence[Chain]) -> float:
        """Roughly the nanoseconds of one core that the finished chains took."""

    def start_failure(self, log_density: float) -> Exception:
        """What to raise if no starting point has a usable density."""


class Density(Protocol):
    """A model's log posterior density, up to a constant."""

    name: str  # for the result's attribute `sampler`
    takes_rotation: bool  # whether a preconditioner may have one

    @property
    def plain(self) -> Target:
        """In the model's own coordinates."""

    def preconditioned(self, preconditioner: Preconditioner) -> Target:
        """In the preconditioner's coordinates."""
