"""The bandwidth and each location's psi in the authors' program.

Location s sees observation j with the standard deviation 1 / (psi_s w_sj). So the precision is
psi_s^2 w_sj^2, and `Weighting` is given twice the distances. If the location sees n observations,
whose weighted sum of squares is S, a Gamma(shape, rate) prior leaves psi the conditional density

    psi^(shape + n - 1) exp(-rate psi - S psi^2 / 2).
"""

from typing import NamedTuple

import numpy as np

from arealzoo.models._gwr.kernels.weighting import Weighting

_BANDWIDTH_STEPS = 2
_TARGET_ACCEPTANCE = 0.44  # the best rate for a random walk in one dimension


class _Conditional(NamedTuple):
    """Of each log psi at one bandwidth. Each field is (areas,)."""

    squares: np.ndarray  # S
    mode: np.ndarray  # the psi at which the density of log psi is greatest
    sd: np.ndarray  # of log psi, from the curvature there


class NoiseStep:
    """Updates the bandwidth and psi, given the coefficients. `limits` are those of the bandwidth's
    uniform prior, and `shape` and `rate` those of psi's gamma prior."""

    def __init__(
        self, weighting: Weighting, limits: tuple[float, float], shape: float, rate: float
    ) -> None:
        self.weighting = weighting
        self.limits = limits
        self.shapes = shape + weighting.counts
        self.rate = rate
        self.total_distance = weighting.finite_distance.sum()
        self.reset()

    def reset(self) -> None:
        self.step_size = 0.3

    def _conditional(self, bandwidth: float, residual_squares: np.ndarray) -> _Conditional:
        squares = np.einsum("ij,ij->i", self.weighting.weights(bandwidth), residual_squares)
        mode = 2 * self.shapes / (self.rate + np.sqrt(self.rate**2 + 4 * self.shapes * squares))
        return _Conditional(squares, mode, (self.shapes + squares * mode**2) ** -0.5)

    def _log_density(self, bandwidth: float, given: _Conditional, z: np.ndarray) -> float:
        """Of the log bandwidth and z, where log psi = log mode + sd z."""
        psi = given.mode * np.exp(given.sd * z)
        by_area = self.shapes * np.log(psi) - self.rate * psi - given.squares * psi**2 / 2
        log_jacobian = np.log(bandwidth) + np.log(given.sd).sum()
        return by_area.sum() - self.total_distance / (2 * bandwidth) + log_jacobian

    def _draw_psi(self, rng: np.random.Generator, given: _Conditional) -> np.ndarray:
        """By rejection from the gamma that replaces psi^2 by its tangent at the mode."""
        psi, waiting = np.empty(len(self.shapes)), np.arange(len(self.shapes))
        while len(waiting):
            squares, mode = given.squares[waiting], given.mode[waiting]
            psi[waiting] = rng.gamma(self.shapes[waiting]) / (self.rate + squares * mode)
            excess = squares * (psi[waiting] - mode) ** 2 / 2
            waiting = waiting[excess > rng.standard_exponential(len(waiting))]
        return psi

    def __call__(
        self, rng: np.random.Generator, beta: np.ndarray, bandwidth: float, tuning: bool
    ) -> tuple[float, np.ndarray]:
        """The new bandwidth and psi (areas,), given beta (areas, coefs).

        Given psi the bandwidth could hardly move. So its random walk holds each psi at the same
        standardised place z in its conditional distribution.
        """
        residual_squares = (self.weighting.y - beta @ self.weighting.x.T) ** 2
        given = self._conditional(bandwidth, residual_squares)
        z = np.log(self._draw_psi(rng, given) / given.mode) / given.sd
        current = self._log_density(bandwidth, given, z)
        for _ in range(_BANDWIDTH_STEPS):
            trial = bandwidth * np.exp(self.step_size * rng.normal())
            accepted = False
            if self.limits[0] < trial < self.limits[1]:
                at_trial = self._conditional(trial, residual_squares)
                proposed = self._log_density(trial, at_trial, z)
                accepted = proposed - current > -rng.standard_exponential()
                if accepted:
                    bandwidth, given, current = trial, at_trial, proposed
            if tuning:
                self.step_size *= np.exp(0.1 * (accepted - _TARGET_ACCEPTANCE))
        return bandwidth, given.mode * np.exp(given.sd * z)
