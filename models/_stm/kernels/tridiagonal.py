"""A field that is Markov in time, with any numbers of observations.

With alpha_t = phi * alpha_(t-1) + an innovation, P + C is block tridiagonal, with a block for each
period. Eliminating the periods in turn gives the distribution of each given the next; a backward
pass then gives the posterior moments, or a draw. This is Kalman smoothing in terms of precisions,
and costs periods x areas^3. Arrays here have periods first.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from arealzoo.models._stm.kernels.collapse import Arguments, CollapsedField, Posterior
from arealzoo.models.kernels.cholesky import blas
from arealzoo.models.kernels.compiling import compiled, vectorised


class Dynamics(NamedTuple):
    """The innovations of period t have the precision matrix precision_t (M - gamma_t W)."""

    phi: np.ndarray  # (areas,)
    precision: np.ndarray  # (periods,)
    gamma: np.ndarray  # (periods,)


class Elimination(NamedTuple):
    """The distribution of each alpha_t given alpha_(t+1) and the data, apart from its mean."""

    log_root: float  # -log|P + C| / 2
    roots: np.ndarray  # (periods, areas, areas): lower triangular R, with R'R its covariance
    covariances: np.ndarray  # (periods, areas, areas)
    gains: np.ndarray  # (periods, areas, areas): its regression on alpha_(t+1)


@compiled
def _eliminate(
    information: np.ndarray,
    degree: np.ndarray,
    weights: np.ndarray,
    phi: np.ndarray,
    precision: np.ndarray,
    gamma: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of an `Elimination` as a plain tuple, which Numba hands to Python faster."""
    periods, n = information.shape
    roots, gains = np.zeros((periods, n, n)), np.empty((periods, n, n))
    covariances = np.empty((periods, n, n))
    block, coupling, from_past = np.empty((n, n)), np.empty((n, n)), np.zeros((n, n))
    status = np.zeros(1, np.int32)
    log_root = 0.0
    for t in range(periods):
        later = min(t + 1, periods - 1)
        later_precision = precision[later] if later > t else 0.0
        for i in range(n):
            for k in range(n):
                diagonal = degree[i] if i == k else 0.0
                coupling[i, k] = (
                    phi[i] * later_precision * (diagonal - gamma[later] * weights[i, k])
                )
                innovation = precision[t] * (diagonal - gamma[t] * weights[i, k])
                block[i, k] = innovation + coupling[i, k] * phi[k] - from_past[i, k]
            block[i, i] += information[t, i]
            roots[t, i, i] = 1.0
        blas.factorise(block.reshape(-1), n, status)
        blas.solve(blas.L_X, block.reshape(-1), roots[t].reshape(-1), n, n)
        for i in range(n):
            log_root += np.nan if status[0] else np.log(roots[t, i, i])
        np.dot(roots[t].T, roots[t], covariances[t])
        np.dot(covariances[t], coupling, gains[t])
        np.dot(coupling.T, gains[t], from_past)
    return log_root, roots, covariances, gains


def eliminate(
    information: np.ndarray, degree: np.ndarray, weights: np.ndarray, dynamics: Dynamics
) -> Elimination:
    """The forward pass. `information`, (periods, areas), is the diagonal of C."""
    elimination = Elimination(*_eliminate(information, degree, weights, *dynamics))
    if not np.isfinite(elimination.log_root):
        raise np.linalg.LinAlgError("The field's posterior precision is not positive definite.")
    return elimination


def inverse_root(precision: np.ndarray) -> np.ndarray:
    """The lower triangular R with R'R = inverse(precision), for the small system of a border."""
    lower, failed = lapack.dpotrf(precision, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The precision is not positive definite.")
    return lapack.dtrtri(lower, lower=True)[0]


@compiled
def _add(target: np.ndarray, source: np.ndarray) -> None:
    """target += source, for matrices. Numba's own form is slower to compile and to run."""
    for i in range(target.shape[0]):
        for k in range(target.shape[1]):
            target[i, k] += source[i, k]


@compiled
def solve(covariances: np.ndarray, gains: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """inverse(P + C) @ columns, which are (periods, areas, any number)."""
    periods = len(columns)
    filtered, solved = columns.copy(), np.empty(columns.shape)
    for t in range(1, periods):
        _add(filtered[t], np.dot(gains[t - 1].T, filtered[t - 1]))
    for t in range(periods - 1, -1, -1):
        np.dot(covariances[t], filtered[t], solved[t])
        if t + 1 < periods:
            _add(solved[t], np.dot(gains[t], solved[t + 1]))
    return solved


@vectorised
def smooth(
    covariances: np.ndarray,
    gains: np.ndarray,
    means: np.ndarray,
    degree: np.ndarray,
    weights: np.ndarray,
    phi: np.ndarray,
    precision: np.ndarray,
    gamma: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The backward pass: the diagonal of inverse(P + C), (periods, areas), and the gradient of the
    evidence in the `Dynamics`, joined.

    The field's second moment is inverse(P + C) + means @ means'. So `means` is (periods, areas, 1)
    for a known mean, and has more columns for one that is itself uncertain.
    """
    periods, n, _ = gains.shape
    variance, gradient = np.empty((periods, n)), np.zeros(n + 2 * periods)
    covariance = covariances[-1].copy()  # of alpha_t, given the data alone
    now = np.dot(means[-1], means[-1].T)  # E[alpha_t alpha_t']
    _add(now, covariance)
    for t in range(periods - 1, -1, -1):
        for i in range(n):
            variance[t, i] = covariance[i, i]
        if t > 0:
            cross = np.dot(gains[t - 1], covariance)  # becomes E[alpha_(t-1) alpha_t']
            covariance = np.dot(cross, gains[t - 1].T)
            _add(covariance, covariances[t - 1])
            _add(cross, np.dot(means[t - 1], means[t].T))
            before = np.dot(means[t - 1], means[t - 1].T)
            _add(before, covariance)
        else:
            cross = before = np.zeros((n, n))
        own, neighbouring = 0.0, 0.0  # E[e'Me] and E[e'We], with e the innovation
        for i in range(n):
            for k in range(n):
                if i != k and weights[i, k] == 0:
                    continue
                diagonal = degree[i] if i == k else 0.0
                with_past = cross[i, k] - before[i, k] * phi[k]  # E[alpha_(t-1) e']
                moment = now[i, k] - phi[i] * with_past - cross[k, i] * phi[k]  # E[e e']
                own += diagonal * moment
                neighbouring += weights[i, k] * moment
                gradient[i] += precision[t] * (diagonal - gamma[t] * weights[i, k]) * with_past
        gradient[n + t] = (gamma[t] * neighbouring - own) / 2
        gradient[n + periods + t] = precision[t] * neighbouring / 2
        now = before
    return variance, gradient


def deviation(elimination: Elimination, rng: np.random.Generator) -> np.ndarray:
    """A draw of the field less its posterior mean, (periods, areas)."""
    roots = elimination.roots
    drawn = (rng.normal(size=roots.shape[:2])[:, None] @ roots)[:, 0]
    for t in range(len(drawn) - 2, -1, -1):
        drawn[t] += elimination.gains[t] @ drawn[t + 1]
    return drawn


class _Solution(NamedTuple):
    elimination: Elimination
    mean: np.ndarray  # (periods, areas)
    variance: np.ndarray  # (periods, areas)
    gradient: np.ndarray  # in the `Dynamics`


class BlockTridiagonal(CollapsedField):
    """The parameters are the `Dynamics`, joined."""

    def _eliminate(self, arguments: Arguments) -> tuple[Dynamics, Elimination]:
        n, periods = self.counts.shape
        joined = arguments.parameters[: n + 2 * periods].copy()
        dynamics = Dynamics(joined[:n], joined[n:-periods], joined[-periods:])
        information = (arguments.noise_precision * self.counts).T.copy()
        return dynamics, eliminate(information, self.degree, self.weights, dynamics)

    def _solve(self, arguments: Arguments) -> _Solution:
        dynamics, elimination = self._eliminate(arguments)
        covariances, gains = elimination.covariances, elimination.gains
        mean = solve(covariances, gains, arguments.score.T[..., None].copy())
        variance, gradient = smooth(covariances, gains, mean, self.degree, self.weights, *dynamics)
        return _Solution(elimination, mean[..., 0], variance, gradient)

    def _evidence(self, arguments: Arguments) -> tuple[float, np.ndarray]:
        elimination, mean, variance, gradient = self._solve(arguments)
        evidence = elimination.log_root + (arguments.score.T * mean).sum() / 2
        d_noise_precision = -(self.counts.T * (variance + mean**2)).sum() / 2
        return evidence, np.concatenate([mean.T.ravel(), [d_noise_precision], gradient])

    def _posterior(self, arguments: Arguments, rng: np.random.Generator) -> Posterior:
        elimination, mean, variance, _ = self._solve(arguments)
        return Posterior(mean.T, variance.T, (mean + deviation(elimination, rng)).T)
