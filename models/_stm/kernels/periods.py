"""A field plus an AR(1) effect by period, with both integrated out.

The effects by period add a border to the field's block tridiagonal P + C. Eliminating the field
leaves a small dense system for them (the Schur complement). Arrays here have periods first.
"""

from typing import NamedTuple

import numpy as np

from arealzoo.models._stm.kernels.collapse import Arguments, CollapsedField, Posterior
from arealzoo.models._stm.kernels.tridiagonal import (
    BlockTridiagonal,
    Elimination,
    deviation,
    inverse_root,
    smooth,
    solve,
)


class _Effects(NamedTuple):
    """The posterior of the effects by period."""

    mean: np.ndarray  # (periods,)
    root: np.ndarray  # R, with R'R their covariance
    evidence: float  # what they add to it
    gradient: np.ndarray  # in the precision of their innovations, and in their phi


class _Solution(NamedTuple):
    """The means and variances, (periods, areas), are of the field and the effects together."""

    evidence: float
    gradient: np.ndarray  # in the parameters
    mean: np.ndarray
    variance: np.ndarray
    effects: _Effects
    loadings: np.ndarray  # (periods, areas, periods): how the mean moves with each effect
    field: Elimination | None


class Periods(CollapsedField):
    """The effects alone. The parameters are the precision of their innovations, and their phi.
    A draw is (areas + 1, periods): the sums, and then the effects."""

    def _effects(
        self, information: np.ndarray, score: np.ndarray, arguments: Arguments
    ) -> _Effects:
        precision, phi = arguments.parameters[-2:]
        ar1, ar1_derivative = self._ar1_precision(phi)
        root = inverse_root(information + precision * ar1)
        mean = root.T @ (root @ score)
        moment = root.T @ root + np.outer(mean, mean)
        traces = np.array([np.vdot(ar1, moment), precision * np.vdot(ar1_derivative, moment)])
        return _Effects(mean, root, mean @ score / 2 + np.log(root.diagonal()).sum(), traces / -2)

    def _solve_jointly(self, arguments: Arguments) -> _Solution:
        information = np.diag(arguments.noise_precision * self.counts.sum(0))
        effects = self._effects(information, arguments.score.sum(0), arguments)
        loadings = self._identity[:, None].repeat(len(self.counts), axis=1)
        mean, variance = loadings @ effects.mean, ((loadings @ effects.root.T) ** 2).sum(2)
        return _Solution(
            effects.evidence, effects.gradient, mean, variance, effects, loadings, None
        )

    def _evidence(self, arguments: Arguments) -> tuple[float, np.ndarray]:
        evidence, gradient, mean, variance, *_ = self._solve_jointly(arguments)
        d_noise_precision = -(self.counts.T * (variance + mean**2)).sum() / 2
        return evidence, np.concatenate([mean.T.ravel(), [d_noise_precision], gradient])

    def _posterior(self, arguments: Arguments, rng: np.random.Generator) -> Posterior:
        _, _, mean, variance, effects, loadings, field = self._solve_jointly(arguments)
        errors = rng.normal(size=len(effects.mean)) @ effects.root
        sums = mean + loadings @ errors + (0 if field is None else deviation(field, rng))
        return Posterior(mean.T, variance.T, np.vstack([sums.T, effects.mean + errors]))


class FieldAndPeriods(Periods, BlockTridiagonal):
    """The parameters are those of `BlockTridiagonal`, and then those of `Periods`."""

    def _solve_jointly(self, arguments: Arguments) -> _Solution:
        dynamics, field = self._eliminate(arguments)
        score = arguments.score.T
        border = arguments.noise_precision * self.counts.T[..., None] * self._identity[:, None]
        columns = np.ascontiguousarray(np.concatenate([border, score[..., None]], axis=-1))
        solved = solve(field.covariances, field.gains, columns)
        # Given the effects, the field's mean is alone - absorbed @ effects.
        absorbed, alone = solved[..., :-1], solved[..., -1]
        loadings = self._identity[:, None] - absorbed
        reduced = columns.reshape(score.size, -1).T @ loadings.reshape(score.size, -1)
        effects = self._effects(reduced[:-1], reduced[-1], arguments)

        field_mean = alone - absorbed @ effects.mean
        means = np.concatenate([field_mean[..., None], absorbed @ effects.root.T], axis=-1)
        variance, gradient = smooth(
            field.covariances,
            field.gains,
            np.ascontiguousarray(means),
            self.degree,
            self.weights,
            *dynamics,
        )
        return _Solution(
            evidence=field.log_root + np.vdot(score, alone) / 2 + effects.evidence,
            gradient=np.concatenate([gradient, effects.gradient]),
            mean=field_mean + effects.mean[:, None],
            variance=variance + ((loadings @ effects.root.T) ** 2).sum(2),
            effects=effects,
            loadings=loadings,
            field=field,
        )
