"""The posterior of "general", with the field and every linear coefficient integrated out.

The coefficients are mu, beta and any effects by period. Given the other parameters they are
Gaussian, jointly with the field. Eliminating the field first, as in `tridiagonal.py`, leaves a
small dense system for them. Gradients follow from the posterior second moments, as in
`collapse.py`.

A position is one vector: log delta2, log tau2 by period, the logits of gamma by period and of phi
by area and, with effects by period, log tau2_time and the logit of phi_time.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import expit, logit

from arealzoo.models._stm.kernels.tridiagonal import (
    Dynamics,
    eliminate,
    inverse_root,
    smooth,
    solve,
)


class ScalarPriors(NamedTuple):
    """Each array has an entry for every element of a position."""

    is_variance: np.ndarray  # if so its prior is inverse gamma, and otherwise uniform
    first: np.ndarray  # the shape, or the lower limit
    second: np.ndarray  # the scale, or the upper limit

    def position(self, values: np.ndarray) -> np.ndarray:
        """Of the parameters' `values`, which are first moved inside any limits."""
        with np.errstate(all="ignore"):
            share = np.clip((values - self.first) / (self.second - self.first), 1e-3, 1 - 1e-3)
            return np.where(self.is_variance, np.log(values), logit(share))

    def at(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """The parameters, their derivatives in the position, and its log prior density with the
        gradient of that."""
        is_variance, first, second = self
        power, share = np.exp(position), expit(position)
        values = np.where(is_variance, power, first + (second - first) * share)
        slope = share / (1 + power)
        density = np.where(is_variance, -first * position - second / power, np.log(slope))
        gradient = np.where(is_variance, second / power - first, 1 - 2 * share)
        derivatives = np.where(is_variance, power, (second - first) * slope)
        return values, derivatives, density.sum(), gradient


class State(NamedTuple):
    position: np.ndarray
    log_density: float  # up to a constant
    gradient: np.ndarray  # empty unless it was asked for
    mean: np.ndarray  # of the coefficients, given the position
    root: np.ndarray  # R, with R'R their covariance


_EMPTY = np.empty(0)


class MarginalPosterior:
    def __init__(
        self,
        y: np.ndarray,
        degree: np.ndarray,
        weights: np.ndarray,
        priors: ScalarPriors,
        trend_prior: np.ndarray,
        *,
        period_effect: bool,
    ) -> None:
        """`y` is (areas, periods, groups), with NaN in gaps. `trend_prior` is (2, 2 x groups):
        the means and then the standard deviations, which may be infinite, of mu and beta."""
        self.degree, self.weights, self.priors = degree, weights, priors
        self.period_effect = period_effect
        self.n_areas, self.periods, self.n_groups = y.shape
        n_groups = self.n_groups
        self.eigenvalues = np.minimum(eigh(weights, np.diag(degree), eigvals_only=True), 1)
        # The tau2 and gamma of each period form a block of a position, and the rest are block 0.
        self.blocks = np.zeros(len(priors.first), dtype=int)
        self.blocks[1 : 1 + 2 * self.periods] = np.tile(np.arange(1, self.periods + 1), 2)
        observed = ~np.isnan(y)
        self.counts = observed.sum(2).T.astype(float, order="C")
        self.n_observed = int(observed.sum())

        # Every area has the same design: (periods, groups, coefficients).
        by_group = np.broadcast_to(np.eye(n_groups), (self.periods, n_groups, n_groups))
        parts = [by_group, by_group * np.arange(1, self.periods + 1)[:, None, None]]
        if period_effect:
            parts.append(np.eye(self.periods)[:, None].repeat(n_groups, axis=1))
        design = np.concatenate(parts, axis=-1)
        gram = np.einsum("tj,tjk,tjl->kl", observed.sum(0), design, design, optimize=True)

        # mu and beta are measured from least squares, so that a large mean costs no digits.
        trends = slice(2 * n_groups)
        self.origin = np.zeros(len(gram))
        totals = np.tensordot(np.nansum(y, 0), design)
        self.origin[trends] = np.linalg.solve(gram[trends, trends], totals[trends])
        self.residuals = np.where(observed, y - design @ self.origin, np.nan)
        totals = np.tensordot(np.nansum(self.residuals, 0), design)
        # The design with the residuals as a last column: its Gram matrix, and its sums over groups.
        self.gram = np.block([[gram, totals[:, None]], [totals, np.nansum(self.residuals**2)]])
        sums = [observed.transpose(1, 0, 2) @ design, np.nansum(self.residuals, 2).T[..., None]]
        self.sums = np.ascontiguousarray(np.concatenate(sums, axis=-1))
        self.rough_field = self.sums[..., -1] / np.maximum(self.counts, 1)
        self.spread = self.rough_field[self.counts > 0].std() + 1e-12

        # The prior of mu and beta counts as observations of them, with unit variance.
        prior_mean, prior_sd = trend_prior
        rows = np.c_[np.eye(2 * n_groups, len(gram)), prior_mean - self.origin[trends]]
        self.prior_gram = rows.T / prior_sd**2 @ rows

        self._identity = np.eye(self.periods)
        self._adjacent = np.eye(self.periods, k=1) + np.eye(self.periods, k=-1)
        self._inner = np.diag(np.r_[0, np.ones(self.periods - 2), 0])

    def state(self, position: np.ndarray, *, with_gradient: bool) -> State:
        """Far out in a tail, where the algebra fails, the log density is -inf."""
        try:
            with np.errstate(all="ignore"):
                state = self._state(position, with_gradient)
            if np.isfinite(state.log_density + state.gradient.sum()):
                return state
        except np.linalg.LinAlgError:
            pass
        return State(position, -np.inf, np.zeros(len(position)), _EMPTY, _EMPTY)

    def _state(self, position: np.ndarray, with_gradient: bool) -> State:
        n, periods = self.n_areas, self.periods
        values, derivatives, log_prior, prior_gradient = self.priors.at(position)
        noise_precision, precision = 1 / values[0], 1 / values[1 : 1 + periods]
        gamma, phi = values[1 + periods : 1 + 2 * periods], values[1 + 2 * periods :][:n]
        dynamics = Dynamics(phi, precision, gamma)
        field = eliminate(noise_precision * self.counts, self.degree, self.weights, dynamics)
        scores = noise_precision * self.sums
        solved = solve(field.covariances, field.gains, scores).reshape(n * periods, -1)
        reduced = noise_precision * self.gram - scores.reshape(solved.shape).T @ solved
        reduced += self.prior_gram

        spectra = 1 - gamma[:, None] * self.eigenvalues
        # Of the noise, the field and the effects by period: their prior precisions.
        logdet = np.log(spectra).sum() - n * position[1 : 1 + periods].sum()
        logdet -= self.n_observed * position[0]
        by_period = slice(-1 - periods, -1)
        if self.period_effect:
            tau2_time, phi_time = values[-2:]
            innovation = tau2_time * (1 - phi_time**2)
            ar1 = self._identity - phi_time * self._adjacent + phi_time**2 * self._inner
            reduced[by_period, by_period] += ar1 / innovation
            logdet -= np.log(tau2_time) + (periods - 1) * np.log(innovation)

        root = inverse_root(reduced[:-1, :-1])
        whitened = root @ reduced[:-1, -1]
        mean = whitened @ root
        squares = reduced[-1, -1] - whitened @ whitened
        log_density = log_prior + (logdet - squares) / 2
        log_density += field.log_root + np.log(root.diagonal()).sum()
        if not with_gradient:
            return State(position, log_density, _EMPTY, self.origin + mean, root)

        # spread @ spread' is the second moment of (minus the coefficients, 1).
        spread = np.zeros(reduced.shape)
        spread[:-1, :-1], spread[:-1, -1], spread[-1, -1] = root.T, -mean, 1
        moment = spread @ spread.T
        means = solved @ spread
        variance, in_dynamics = smooth(
            field.covariances,
            field.gains,
            means.reshape(periods, n, -1),
            self.degree,
            self.weights,
            *dynamics,
        )
        errors = (  # the expected sum of squares
            np.vdot(self.gram, moment)
            - 2 * np.vdot(self.sums.reshape(solved.shape) @ spread, means)
            + np.vdot(self.counts, variance)
            + np.vdot(self.counts.reshape(-1, 1) * means, means)
        )
        gradient = [
            [noise_precision * (noise_precision * errors - self.n_observed) / 2],
            -precision * (n / 2 + precision * in_dynamics[n:-periods]),
            in_dynamics[-periods:] - (self.eigenvalues / spectra).sum(1) / 2,
            in_dynamics[:n],
        ]
        if self.period_effect:
            of_effects = moment[by_period, by_period] / innovation
            excess = np.vdot(ar1, of_effects) - periods
            in_phi = np.vdot(2 * phi_time * self._inner - self._adjacent, of_effects) / 2
            in_phi += (excess + 1) * phi_time / (1 - phi_time**2)
            gradient.append([excess / (2 * tau2_time), -in_phi])
        in_position = prior_gradient + derivatives * np.concatenate(gradient)
        return State(position, log_density, in_position, self.origin + mean, root)

    def tethered(self, baseline: float, sd: float) -> "MarginalPosterior":
        """With a further normal prior on the average of mu. Its mean and sd are in the units of
        `start`."""
        row = np.zeros(len(self.gram))
        row[: self.n_groups], row[-1] = 1 / self.n_groups, baseline * self.spread
        other = copy.copy(self)
        other.prior_gram = self.prior_gram + np.outer(row, row) / (sd * self.spread) ** 2
        return other

    def start(self, baseline: float, rng: np.random.Generator) -> np.ndarray:
        """A position from which the areas revert to a level `baseline` standard deviations from
        their average. The posterior's modes differ chiefly in that level."""
        field = np.where(self.counts > 0, self.rough_field - baseline * self.spread, 0)
        lagged = (field[1:] * field[:-1]).sum(0) / ((field[:-1] ** 2).sum(0) + 1e-300)
        variance = np.nanvar(self.residuals) + 1e-12
        changes = np.diff(self.residuals, axis=1)
        of_changes = np.nanvar(changes) + 1e-12 if np.isfinite(changes).any() else variance
        tau2 = np.r_[variance, np.full(self.periods - 1, of_changes / 20)]
        gamma = np.ones(self.periods)  # so that any period may begin with a shock to all areas
        by_period = [of_changes / 20, 0.5] if self.period_effect else []
        values = np.r_[of_changes / 2, tau2, gamma, lagged.clip(0, 0.95), by_period]
        return self.priors.position(values) + rng.normal(0, 0.1, len(values))
