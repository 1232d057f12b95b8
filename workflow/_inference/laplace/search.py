"""Where to climb from, so as to find every mode of theta that matters."""

import numpy as np

from arealzoo._inference.laplace.climbing import Peak, climb
from arealzoo._inference.laplace.hyperparameters import Hyperparameters
from arealzoo._inference.laplace.problem import Problem
from arealzoo.data_loaders._errors import InputError

_NEGLIGIBLE_DROP = 25.0  # in the log-likelihood, beyond which a scan stops
_SCAN = np.array([1.0, 2.0, 3.5, 5.5, 8.0])
_COSTLY = 1e8  # nanoseconds of an evaluation, from which a scan takes few steps
_RESTART_BUDGET = 1e9  # nanoseconds


def _with_variances(hyperparameters: Hyperparameters, variances: np.ndarray) -> np.ndarray:
    """PyMC's initial point, moved so that the model has about these variances."""
    theta, size = hyperparameters.initial, hyperparameters.size
    for _ in range(6 if len(variances) and size else 0):
        with np.errstate(all="ignore"):
            logs = np.log(hyperparameters.variances(theta + 1e-4 * np.eye(size + 1, size, -1)))
        if not np.isfinite(logs).all():
            break
        slopes = (logs[1:] - logs[0]) / 1e-4
        step = np.linalg.lstsq(slopes.T, np.log(variances) - logs[0], rcond=1e-3)[0]
        moved = theta + step.clip(-2, 2)
        before, after = hyperparameters.log_prior(np.array([hyperparameters.initial, moved]))
        if after < before - 10:  # the user's prior rules the guess out
            break
        theta = moved
    return theta


def first_peak(problem: Problem) -> Peak:
    """From variances that suit the data. The papers' priors have their modes near zero, where the
    likelihood is flat and a climb could stay."""
    hyperparameters = problem.hyperparameters
    at = problem.plain(_with_variances(hyperparameters, hyperparameters.guessed_variances))
    if at.mode is None and (at := problem.plain(hyperparameters.initial)).mode is None:
        raise InputError(
            "method='laplace' found no mode of the effects. With a flat prior, the data may not "
            "determine a coefficient: give it a proper prior. Or use method='nuts', the default."
        )
    peak = climb(problem, at)
    assert peak is not None
    return peak


def _rises_again(problem: Problem, peak: Peak, direction: np.ndarray) -> list[np.ndarray]:
    """Local maxima along a ray. The likelihood is interpolated, and the prior, which costs nothing
    and may have narrow peaks, is taken exactly."""
    log_prior, origin = problem.hyperparameters.log_prior, peak.at.theta
    fine = np.linspace(0, _SCAN[-1], 161)
    priors = log_prior(origin + fine[:, None] * direction)
    behind = log_prior(origin[None] - fine[1] * direction)[0]
    of_prior = (2 * priors[0] - priors[1] - behind) / fine[1] ** 2
    if not (direction @ peak.precision @ direction - of_prior) / 2 < _NEGLIGIBLE_DROP:
        return []
    distances, likelihoods, near = [0.0], [peak.at.log_density - priors[0]], peak.at
    for distance in _SCAN if problem.plain_cost < _COSTLY else _SCAN[1::3]:
        near = problem.plain(origin + distance * direction, near)
        if near.mode is None:
            break
        distances.append(distance)
        likelihoods.append(near.mode.log_marginal)
        if (
            likelihoods[-1] + priors[fine >= distance].max()
            < peak.at.log_density - _NEGLIGIBLE_DROP
        ):
            break
    profile = (priors + np.interp(fine, distances, likelihoods))[fine <= distances[-1]]
    is_maximum = profile >= np.maximum(np.r_[np.inf, profile[:-1]], np.r_[profile[1:], -np.inf])
    is_apart = profile > np.minimum.accumulate(profile) + 0.2
    found = np.flatnonzero(is_maximum & is_apart & (profile > profile[0] - 12))
    return [origin + fine[index] * direction for index in found]


def all_peaks(problem: Problem) -> list[Peak]:
    """The modes that matter, the heaviest first.

    Others are sought along each axis. As far as the budget allows, they are also sought from starts
    where one variance is small, since two terms that can explain the same thing make two modes.
    """
    hyperparameters, peaks = problem.hyperparameters, [first_peak(problem)]
    axes = np.diag(np.where(hyperparameters.has_transform, 1.0, 2 * peaks[0].sd))
    by_ray = problem.map(lambda ray: _rises_again(problem, peaks[0], ray), [*axes, *-axes])
    starts = [theta for found in by_ray for theta in found]
    guessed = hyperparameters.guessed_variances
    affordable = int(_RESTART_BUDGET / (problem.plain_cost * 8 * (problem.size + 1)))
    if len(guessed) > 1 and problem.size:
        for small in np.eye(len(guessed))[:affordable]:
            starts.append(_with_variances(hyperparameters, guessed * 0.003**small))
    for theta in starts:
        at = problem.plain(theta, peaks[0].at)
        if at.mode is not None and (peak := climb(problem, at, peaks)) and peak.has_converged:
            if all(each.squared_distances(peak.theta) > 2 + problem.size for each in peaks):
                peaks.append(peak)
    peaks.sort(key=lambda peak: -peak.log_mass)
    return [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - 7]
