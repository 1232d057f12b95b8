"""The mode of the effects at one value of theta, and Laplace's approximation of their integral."""

from typing import NamedTuple

import numpy as np

from arealzoo._inference.laplace.gaussian import Gaussian, System
from arealzoo.models._latent import Conditional

_MOST_STEPS = 200
_LONGEST_MOVE = 4.0  # of any predictor under a log or logit link, where a step can overshoot by far
_SAFE_MOVE = 0.3
_SLOW = 0.1  # an old factor is replaced unless each step cuts the Newton decrement to this share


class NoMode(ArithmeticError):
    """The posterior of the effects has no finite mode, or none was reached."""


class Mode(NamedTuple):
    latent: np.ndarray
    score: np.ndarray  # of each row, there
    gaussian: Gaussian  # whose information is the likelihood's curvature, where that is positive
    log_marginal: float  # log p(y | theta)


def conditional_mode(
    system: System, given: Conditional, start: np.ndarray, nearby: Gaussian | None = None
) -> Mode:
    """By Newton's method. The factor of a `nearby` theta serves for as long as it converges fast,
    so that a small change in theta costs one factorisation, at the end."""
    likelihood = given.likelihood.repeated(1)
    rows = len(given.offset)
    tolerance = np.clip(1e-11 * rows, 1e-10, 1e-7)  # a small model's differences in theta are finer

    def log_posterior(latent: np.ndarray, predictor: np.ndarray) -> float:
        by_row = likelihood.log_predictive(predictor[None], np.zeros((1, rows)))
        return float(by_row.sum()) + given.log_prior(latent)

    latent, predictor = start, given.predictor(start)
    gaussian, earlier = None if likelihood.is_gaussian else nearby, np.inf
    for steps in range(_MOST_STEPS):
        score, information = (each[0] for each in likelihood.derivatives(predictor[None]))
        gradient = given.gradient(latent, score)
        is_fresh = gaussian is None or likelihood.is_gaussian
        gaussian = gaussian or Gaussian(system, given, information)
        step = gaussian.solve(gradient[:, None])[:, 0]
        decrement = float(step @ gradient)
        if not np.isfinite(decrement):
            raise NoMode
        # Rounding can keep the decrement above the tolerance for ever.
        has_stalled = decrement < 1e-4 and (decrement >= earlier or steps > _MOST_STEPS / 2)
        if decrement < tolerance or (has_stalled and is_fresh):
            if not is_fresh:
                gaussian = Gaussian(system, given, information)
            log_marginal = log_posterior(latent, predictor) - gaussian.log_determinant / 2
            return Mode(latent, score, gaussian, log_marginal)

        move = given.to_rows(step[:, None])[:, 0]
        length = decrement / (information @ move**2 + step @ given.times_prior_precision(step))
        longest = np.abs(move).max() + 1e-300
        if likelihood.family.is_count:
            length = min(length, _LONGEST_MOVE / longest)
            may_overshoot = length * longest > _SAFE_MOVE
        else:
            may_overshoot = not likelihood.is_gaussian and decrement > 1e-4
        if may_overshoot:
            before = log_posterior(latent, predictor)
            while not log_posterior(latent + length * step, predictor + length * move) >= before:
                length /= 2
                if length < 1e-12:
                    raise NoMode
        latent, predictor = latent + length * step, predictor + length * move
        if not likelihood.is_gaussian and (decrement > _SLOW * earlier or length * longest > 1):
            gaussian = None
        earlier = decrement
    raise NoMode
