"""The posterior density of theta, at several points side by side.

Each evaluation starts from a point that its caller names, never from whichever ran last. So the
result does not depend on the number of threads.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import NamedTuple, TypeVar

import numpy as np
from tqdm import tqdm

from arealzoo._inference.laplace.gaussian import System
from arealzoo._inference.laplace.hyperparameters import Hyperparameters
from arealzoo._inference.laplace.matching import Matched, Sites, matched, sites_of
from arealzoo._inference.laplace.newton import Mode, conditional_mode
from arealzoo._inference.laplace.skewness import RowSample, Skewness, sample_rows, skewness
from arealzoo._inference.run import no_density
from arealzoo.models._latent import Conditional

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
THREADS_FROM = 1.5e6  # nanoseconds of a factorisation; below it, threads only wait for Python


class Plain(NamedTuple):
    """Theta under Laplace's approximation, which is good enough to find the modes."""

    theta: np.ndarray
    log_density: float  # log p(y, theta); minus infinity where it could not be found
    mode: Mode | None


class Corrected(NamedTuple):
    """Theta under the corrected approximation. It holds no factor, so many can be kept."""

    theta: np.ndarray
    log_density: float
    mean: np.ndarray
    sites: Sites
    variance: np.ndarray  # of each row's predictor; NaN if it was not needed
    skewness: Skewness
    has_converged: bool


class Problem:
    def __init__(self, hyperparameters: Hyperparameters, pool: Executor, progress: tqdm) -> None:
        self.hyperparameters = hyperparameters
        self._pool, self._progress = pool, progress
        self.size, self.has_transform = hyperparameters.size, hyperparameters.has_transform
        given = self._conditional(hyperparameters.initial)[1]
        if given is None:
            raise no_density(-np.inf)
        self.system = System(given)
        self.is_exact = given.likelihood.is_gaussian
        self._zeros = np.zeros(given.size)
        self._n_coefficients = given.design.shape[1]
        # Roughly the nanoseconds of one evaluation of each kind.
        self.plain_cost = self.system.cost * (1.5 if self.is_exact else 3)
        per_row = 0 if self.is_exact else 1000
        self.corrected_cost = 2.5 * self.plain_cost + per_row * len(given.offset)

    def map(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        is_worth_threads = self.system.cost > THREADS_FROM
        return list((self._pool.map if is_worth_threads else map)(function, items))

    def _conditional(self, theta: np.ndarray) -> tuple[float, Conditional | None]:
        """The log prior, and the model, which is None where theta is out of range."""
        self._progress.update()
        log_prior = float(self.hyperparameters.log_prior(theta[None])[0])
        if not np.isfinite(log_prior):
            return log_prior, None
        try:
            with np.errstate(all="ignore"):
                given = self.hyperparameters.conditional(theta)
        except (ArithmeticError, np.linalg.LinAlgError):
            return log_prior, None
        return log_prior, given if np.isfinite(given.log_constant) else None

    def _mode(self, given: Conditional, near: Mode | None) -> Mode | None:
        """From `near`, or failing that afresh."""
        starts = [] if near is None else [(near.latent, near.gaussian)]
        for start, nearby in [*starts, (self._zeros, None)]:
            try:
                with np.errstate(all="ignore"):
                    mode = conditional_mode(self.system, given, start, nearby)
            except ArithmeticError:
                continue
            if np.isfinite(mode.log_marginal):
                return mode
        return None

    def plain(self, theta: np.ndarray, near: Plain | None = None) -> Plain:
        log_prior, given = self._conditional(theta)
        mode = None if given is None else self._mode(given, near and near.mode)
        return Plain(theta, -np.inf if mode is None else log_prior + mode.log_marginal, mode)

    def _matched(self, given: Conditional, sites: Sites, start: np.ndarray) -> Matched | None:
        try:
            with np.errstate(all="ignore"):
                found = matched(self.system, given, sites, start)
        except ArithmeticError:
            return None
        return found if np.isfinite(found.log_marginal) else None

    def _uncorrected(self, theta: np.ndarray, log_prior: float, mode: Mode) -> Corrected:
        none = Skewness(0.0, np.zeros(self._n_coefficients), 0.0)
        log_density = log_prior + mode.log_marginal
        return Corrected(
            theta, log_density, mode.latent, sites_of(mode), np.full(1, np.nan), none, self.is_exact
        )

    def _with_skewness(
        self, theta: np.ndarray, log_prior: float, found: Matched, sample: RowSample
    ) -> Corrected:
        skew = skewness(found, sample)
        log_density = log_prior + found.log_marginal + skew.pair_term
        variance = found.marginals.variance
        return Corrected(
            theta, log_density, found.mean, found.sites, variance, skew, found.has_converged
        )

    def first_corrected(self, at: Plain, rng: np.random.Generator) -> tuple[Corrected, RowSample]:
        """At a mode, with the sample of rows that the points around it must share."""
        assert at.mode is not None
        log_prior, given = at.log_density - at.mode.log_marginal, at.mode.gaussian.given
        found = None if self.is_exact else self._matched(given, sites_of(at.mode), at.mode.latent)
        if found is None:
            rows = rng.integers(len(given.offset), size=1)
            return self._uncorrected(at.theta, log_prior, at.mode), RowSample(rows, np.ones(1))
        sample = sample_rows(found, rng)
        return self._with_skewness(at.theta, log_prior, found, sample), sample

    def corrected(self, theta: np.ndarray, near: Corrected, sample: RowSample) -> Corrected | None:
        """From the sites of `near`, or failing that from the mode. None where there is no mode."""
        log_prior, given = self._conditional(theta)
        if given is None:
            return None
        found = None if self.is_exact else self._matched(given, near.sites, near.mean)
        if found is None or not found.has_converged:
            if (mode := self._mode(given, None)) is None:
                return None
            found = None if self.is_exact else self._matched(given, sites_of(mode), mode.latent)
            if found is None or not found.has_converged:
                return self._uncorrected(theta, log_prior, mode)
        return self._with_skewness(theta, log_prior, found, sample)
