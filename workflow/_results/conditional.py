"""DIC, WAIC and RRMSE, from the ordinary likelihood, in which every effect is held fixed.

They need only averages over the draws, so the draws are taken a block at a time, and no array of
all draws by all cells is made.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from arealzoo._results.fitted import Fitted
from arealzoo.models._families import Parameter
from arealzoo.models._plan import Draws, Plan
from arealzoo.models._response import Response
from arealzoo.models.kernels.blocks import in_blocks
from arealzoo.models.kernels.exact_counts import ExactCounts

_VALUES_PER_BLOCK = 500_000
_FEWEST_DRAWS = 16  # in a block, to spread the cost of each cell's constants


class _Sums(NamedTuple):
    """Sums over some draws. Each array is by cell, or broadcasts to that."""

    draws: int
    log_likelihood: np.ndarray
    squares: np.ndarray  # of the log-likelihood's deviations from its mean over these draws
    log_total: np.ndarray  # the log of the sum of the likelihood
    deviance: float
    expected: np.ndarray
    eta: np.ndarray
    parameters: tuple[np.ndarray, ...]


class _Pointwise:
    """`Response.log_predictive`, by a faster way for the commonest counts. It puts suppressed cells
    last, which no sum over cells can tell."""

    def __init__(self, response: Response) -> None:
        self._response = response
        self._counts = None
        if response.family.name in ("poisson", "negative_binomial"):
            exact = response.low == response.high
            self._exact = slice(None) if exact.all() else np.flatnonzero(exact)
            self._counts = ExactCounts(response.low[exact], response.size[exact])
            self._suppressed = replace(response, low=np.where(exact, np.nan, response.low))

    def __call__(self, eta: np.ndarray, mean: np.ndarray, parameter: Parameter) -> np.ndarray:
        """From (draws, cells) to (draws, scored cells)."""
        dispersion = self._response.family.by_name(parameter).get("dispersion")
        varies_by_cell = dispersion is not None and np.atleast_2d(dispersion).shape[1] > 1
        if self._counts is None or varies_by_cell:
            return self._response.log_predictive(eta, parameter)
        given = eta[:, self._exact], mean[:, self._exact]
        if dispersion is None:
            exact = self._counts.poisson(*given)
        else:
            exact = self._counts.negative_binomial(*given, np.atleast_2d(dispersion).astype(float))
        if not len(self._suppressed.scored):
            return exact
        return np.hstack([exact, self._suppressed.log_predictive(eta, parameter)])


def _has_joint_deviance(plan: Plan) -> bool:
    """Whether the cells depend on each other, so that the deviance is not a sum over them."""
    return type(plan).deviance is not Plan.deviance


@np.errstate(divide="ignore", invalid="ignore")
def _sums(plan: Plan, score: _Pointwise, draws: Draws) -> _Sums:
    eta, parameter = plan.predictor(draws), plan.parameter(draws)
    n, expected = len(eta), plan.family.mean(eta, plan.response.size, parameter)
    pointwise = score(eta, expected, parameter)  # (draws, scored cells)
    total, largest = pointwise.sum(0), pointwise.max(0)
    largest[np.isinf(largest)] = 0
    work = pointwise - largest
    log_total = largest + np.log(np.exp(work, out=work).sum(0))
    np.subtract(pointwise, total / n, out=work)
    by_name = plan.family.by_name(parameter)
    return _Sums(
        draws=n,
        log_likelihood=total,
        squares=np.einsum("dc,dc->c", work, work),
        log_total=log_total,
        deviance=n * plan.deviance(draws)[0] if _has_joint_deviance(plan) else -2 * total.sum(),
        expected=expected.sum(0, dtype=float),
        eta=eta.sum(0, dtype=float),
        parameters=tuple(n * np.atleast_2d(values).mean(0) for values in by_name.values()),
    )


@np.errstate(invalid="ignore")
def _merged(a: _Sums, b: _Sums) -> _Sums:
    """The squares gain a term for the gap between the two means (Chan, Golub and LeVeque, 1983,
    The American Statistician 37)."""
    draws = a.draws + b.draws
    gap = a.log_likelihood / a.draws - b.log_likelihood / b.draws
    return _Sums(
        draws=draws,
        log_likelihood=a.log_likelihood + b.log_likelihood,
        squares=a.squares + b.squares + gap**2 * (a.draws * b.draws / draws),
        log_total=np.logaddexp(a.log_total, b.log_total),
        deviance=a.deviance + b.deviance,
        expected=a.expected + b.expected,
        eta=a.eta + b.eta,
        parameters=tuple(map(np.add, a.parameters, b.parameters)),
    )


def conditional_criteria(fit: Fitted) -> dict[str, float]:
    """`DIC`, `pD`, `WAIC`, `pWAIC` and `RRMSE`, as `zoo.criteria` defines them."""
    plan, draws, n = fit.plan, fit.draws, fit.n_draws
    size = max(_VALUES_PER_BLOCK // len(plan.response.low), _FEWEST_DRAWS)
    score = _Pointwise(plan.response)
    sums = reduce(_merged, in_blocks(lambda rows: _sums(plan, score, fit.some(rows)), n, size))
    if _has_joint_deviance(plan):
        means = {name: values.mean(0, keepdims=True) for name, values in draws.items()}
        deviance_at_mean = plan.deviance(means)[1]
    else:
        parameter = tuple(values / n for values in sums.parameters)
        deviance_at_mean = -2 * plan.response.log_predictive(sums.eta[None] / n, parameter).sum()
    mean_deviance = sums.deviance / n
    log_predictive_density = (sums.log_total - np.log(n)).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        waic_penalty = sums.squares.sum() / (n - 1)
        rrmse = np.sqrt(np.nanmean((plan.response.y / (sums.expected / n) - 1) ** 2))
    return {
        "DIC": 2 * mean_deviance - deviance_at_mean,
        "pD": mean_deviance - deviance_at_mean,
        "WAIC": -2 * (log_predictive_density - waic_penalty),
        "pWAIC": waic_penalty,
        "RRMSE": rrmse,
    }
