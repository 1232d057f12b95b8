"""The nested Laplace approximation of one model's posterior."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp
from tqdm import tqdm

from arealzoo._inference.laplace.hyperparameters import Hyperparameters
from arealzoo._inference.laplace.integration import Integration, integrate
from arealzoo._inference.laplace.problem import Problem
from arealzoo._inference.laplace.search import all_peaks
from arealzoo._inference.run import Settings
from arealzoo.data_loaders._errors import note

_TYPICAL_FACTORS = 200  # in a fit
_LONG_MINUTES = 10


@contextmanager
def posed(hyperparameters: Hyperparameters, settings: Settings, label: str) -> Iterator[Problem]:
    """The problem, with its threads and a count of evaluations under this `label`."""
    with (
        ThreadPoolExecutor(settings.cores) as pool,
        tqdm(desc=label, unit=" points", disable=not settings.progress, leave=False) as progress,
    ):
        yield Problem(hyperparameters, pool, progress)


@dataclass(frozen=True)
class Approximation:
    problem: Problem
    parts: list[Integration]  # one for each mode

    @property
    def log_marginal_likelihood(self) -> float:
        return float(logsumexp([part.log_mass for part in self.parts]))


def approximate(
    hyperparameters: Hyperparameters,
    settings: Settings,
    rng: np.random.Generator,
    tell: Callable[[str], None] = note,
) -> Approximation:
    with posed(hyperparameters, settings, "Laplace") as problem:
        if (minutes := _TYPICAL_FACTORS * problem.system.cost / 6e10) > _LONG_MINUTES:
            tell(
                f"This model's Cholesky factor is so thick that the fit may take {minutes:,.0f} "
                "minutes. A simpler interaction would be faster, and NUTS may be."
            )
        peaks = all_peaks(problem)
        return Approximation(problem, [integrate(problem, peak, peaks, rng) for peak in peaks])
