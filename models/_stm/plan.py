"""What the workflow asks of `stm`: the field's draws, leave-one-out, forecasts and criteria."""

import math
from collections.abc import Mapping

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._transforms import inverse_freeman_tukey
from arealzoo.models._description import Equations
from arealzoo.models._distribution import leave_one_out_moments
from arealzoo.models._methods import Prose
from arealzoo.models._plan import Draws, Labelled, Plan, Sweeper
from arealzoo.models._priors import Prior, prior_dominates
from arealzoo.models._response import Response
from arealzoo.models._stm import wording
from arealzoo.models._stm.dic import field_parameter_means, regression_means
from arealzoo.models._stm.field import Field
from arealzoo.models._stm.kernels.collapse import Posterior
from arealzoo.models._stm.model import add_parameters, add_response
from arealzoo.models._stm.panel import Panel, trend
from arealzoo.models._stm.parameters import Parameter, Variance
from arealzoo.models._stm.pooled import LATER_TIME
from arealzoo.models._stm.step import JumpingSweeper, ModeJumping
from arealzoo.models._stm.step_priors import marginal_posterior
from arealzoo.models._stm.structures import make_field
from arealzoo.models._sweep import has_own_step

_ONE_MODE = "With period_effect=True and pooled=True the causes of those modes are gone."
_DIC_DRAWS = 250  # the most draws of the field at which DIC4's plug-in estimates are found
_LARGE_CHANGE = 100.0  # its square is a million times the scale of the default variances


def _is_constant(draws: np.ndarray) -> bool:
    """Whether a parameter was fixed. A rebuilt plan has no priors, so only its draws can say."""
    return len(draws) > 1 and bool((draws == draws[0]).all())


def _chains_disagree(draws: Draws) -> bool:
    """About a parameter of the field, by the R-hat at which `zoo.fit` warns."""
    chains, length = draws["delta2"].shape
    if chains < 2 or length < 8:
        return False
    joined = np.dstack(
        [draws[name] for name in ("mu", "beta", "tau2", "gamma", "phi") if name in draws]
    )
    joined = joined[..., np.ptp(joined, axis=(0, 1)) > 0]
    return bool(
        az.rhat(xr.Dataset({"x": (("chain", "draw", "element"), joined)}))["x"].max() > 1.01
    )


class MixedEffectsPlan(Plan):
    parameter_names = ("delta2",)
    tune = 300

    def __init__(
        self,
        response: Response,
        priors: Mapping[str, Prior] | None,
        structure: str,
        *,
        period_effect: bool,
        pooled: bool,
    ) -> None:
        super().__init__(response, priors)
        n_areas, periods, *_ = Cells(self.data).shape
        self.panel = Panel(response.y.reshape(n_areas, periods, -1))
        groups = pd.Index(["all"]) if self.data.groups is None else self.data.groups
        too_short = self.panel.observed.any(0).sum(0) < 2
        if too_short.any():
            raise InputError(
                f"A trend needs two periods with data; groups {listing(groups[too_short])} lack "
                "them."
            )
        self.structure, self.period_effect, self.pooled = structure, period_effect, pooled
        counts = self.panel.observed.sum(2).astype(float)
        self.field = make_field(
            self.data, structure, counts, period_effect=period_effect, pooled=pooled
        )
        # The variables with priors, apart from the trends.
        self.sampled = {"delta2": Parameter(Variance())} | (
            self.field.sampled if self.field else {}
        )
        self.integrates = self.field is not None
        self.fitted_name = "mu" if self.field is None else "alpha"
        self.derived = {} if self.field is None else self.field.outputs
        self.latent = tuple(name for name in self.sampled if name.endswith("_raw"))
        if period_effect or pooled:
            self.target_accept = 0.9  # their variances have long tails
        self.also_diagnosed = ("phi",) if structure == "general" else ()

        self.model.add_coord("group", groups)
        if pooled:
            self.model.add_coord(LATER_TIME, range(2, periods + 1))
        with self.model:
            names = add_parameters(self.priors, self.panel, self.field)
            add_response(response, self.panel, self.field, names)
        self.all_parameters = list(dict.fromkeys([*names, *self.sampled]))

        self.may_have_modes = structure == "general" and not pooled
        self.marginal = None
        if self.field is not None and self.may_have_modes:
            self.marginal = marginal_posterior(
                self.priors.given, self.panel, self.field, self.sampled
            )
        if self.marginal is not None:
            ModeJumping.assign_variables(self.model)
        if self.may_have_modes and "tau2" not in self.priors.given:
            self._note_large_units()

    def _note_large_units(self) -> None:
        """The prior then lets a period's tau2 fall so far below delta2 that rounding rules the
        density, and chains stick."""
        changes = np.abs(np.diff(self.panel.y, axis=1))
        if np.isfinite(changes).any() and (typical := np.nanmedian(changes)) > _LARGE_CHANGE:
            self.notes = (
                f"{self.response.column!r} changes by about {typical:,.0f} from period to period, "
                "and the default priors suit changes near 1. structure='general' cannot be "
                f"sampled reliably so: divide it by {10 ** np.ceil(np.log10(typical)):,.0f}, or "
                "take its log.",
            )
            note(*self.notes)

    def equations(self) -> Equations:
        return wording.equations(
            self.response.column,
            self.structure,
            period_effect=self.period_effect,
            pooled=self.pooled,
        )

    def in_prose(self) -> list[Prose]:
        return wording.in_prose(
            self.structure, period_effect=self.period_effect, pooled=self.pooled
        )

    def sampler_in_prose(self) -> Prose:
        return wording.JUMPING_IN_PROSE if self.may_have_modes else super().sampler_in_prose()

    def summarised(self) -> list[str]:
        return [*super().summarised(), *["tau2", "gamma", "phi"] * self.pooled]

    def working_copies(self) -> list[str]:
        return [*self.latent, *["tau2_first", "gamma_first"] * self.pooled]

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        """delta2 and tau2 start at half the variance within groups, not at their tiny prior
        means."""
        y = self.panel.y
        log_variance = np.log(np.nanvar(y - np.nanmean(y, (0, 1))) / 2 + 1e-12)
        names = [f"{name}_log__" for name in ("delta2", "tau2", "tau2_first", "tau2_median")]
        start = {
            value.name: np.full(value.type.shape, log_variance)
            for value in self.model.value_vars
            if value.name in names and None not in value.type.shape
        }
        return [start for _ in rngs]

    def sweeper(self) -> Sweeper:
        assert self.marginal is not None
        in_position = [self.model.rvs_to_values[self.model[name]].name for name in self.sampled]
        return JumpingSweeper(self.marginal, in_position)

    def _field_posterior(self, field: Field, draws: Draws, rng: np.random.Generator) -> Posterior:
        """Given each draw of the parameters. Its arrays have a leading axis of draws."""
        precision = 1 / draws["delta2"][:, None]
        residual_sums = np.nansum(self.panel.y - trend(draws, self.panel.periods), axis=-1)
        score = residual_sums.reshape(len(precision), -1) * precision
        arguments = np.hstack([score, precision, field.kernel_parameters(draws, np)])
        by_draw = [field.kernel.posterior(row, rng) for row in arguments]
        return Posterior(*map(np.array, zip(*by_draw, strict=True)))

    def _alpha(self, draws: Draws) -> np.ndarray:
        """(draws, areas, periods); zero without a field."""
        if self.field is None:
            return np.broadcast_to(0.0, (len(draws["mu"]), self.panel.n_areas, self.panel.periods))
        return draws["alpha"]

    def derive(self, draws: Draws, rng: np.random.Generator) -> Draws:
        if self.field is None:
            return {}
        return self.field.as_outputs(self._field_posterior(self.field, draws, rng).draw)

    def predictor(self, draws: Draws) -> np.ndarray:
        mean = trend(draws, self.panel.periods) + self._alpha(draws)[..., None]
        return mean.reshape(len(mean), -1)

    def fitted_values(self, draws: Draws) -> np.ndarray:
        return self.predictor(draws)

    def leave_out(self, draws: Draws) -> tuple[np.ndarray, np.ndarray | float]:
        if self.field is None:
            return super().leave_out(draws)
        alpha = self._field_posterior(self.field, draws, np.random.default_rng(0))
        trends = trend(draws, self.panel.periods)
        mean, variance = leave_one_out_moments(
            alpha.mean[..., None],
            alpha.variance[..., None],
            self.panel.y - trends,
            draws["delta2"][:, None, None, None],
        )
        return (trends + mean).reshape(len(mean), -1), variance.reshape(len(mean), -1)

    def forecast(
        self, draws: Draws, ahead: int, given: pd.DataFrame, rng: np.random.Generator
    ) -> Labelled:
        periods = self.panel.periods
        alpha = np.zeros((len(draws["mu"]), self.panel.n_areas, periods + ahead))
        alpha[..., :periods] = self._alpha(draws)
        if self.field is not None and ahead:
            alpha[..., periods:] = self.field.forecast(rng, draws, ahead)
        mean = trend(draws, periods + ahead) + alpha[..., None]
        y = rng.normal(mean, np.sqrt(draws["delta2"])[:, None, None, None])
        return {
            "mean": (self.dims, mean),
            "y": (self.dims, y),
            "rate": (self.dims, inverse_freeman_tukey(y)),
        }

    def _complete_deviance(self, draws: Draws) -> float:
        """Of the response and the field together, averaged over draws."""
        of_field = 0 if self.field is None else self.field.log_density(draws)
        return -2 * float((self.conditional_log_likelihood(draws).sum(1) + of_field).mean())

    def criteria(self, draws: Draws) -> dict[str, float]:
        """DIC4 with its two parts, the mean squared error, and the relative average deviation."""
        every = math.ceil(len(draws["mu"]) / _DIC_DRAWS)
        thinned = {name: draws[name][::every] for name in (*self.all_parameters, *self.derived)}
        fixed = {name: thinned[name] for name in self.all_parameters if _is_constant(draws[name])}
        plugged_in = thinned | regression_means(self.panel, self._alpha(thinned))
        if self.field is not None:
            plugged_in |= field_parameter_means(self.field, thinned, fixed)
        plugged_in |= fixed
        mean_deviance = self._complete_deviance(draws)
        penalty = self._complete_deviance(thinned) - self._complete_deviance(plugged_in)
        fitted = self.predictor(draws).mean(0)
        with np.errstate(divide="ignore"):
            relative_errors = np.abs(fitted / self.response.y - 1)
        return {
            "Dbar4": mean_deviance,
            "pD4": penalty,
            "DIC4": mean_deviance + penalty,
            "MSE": float(np.nanmean((fitted - self.response.y) ** 2)),
            "RAD": float(np.nanmean(relative_errors)),
        }

    def cautions(self, draws: Draws) -> list[str]:
        count = self.panel.observed.sum()
        messages = prior_dominates(self.priors, "delta2", draws["delta2"], count)
        if not self.may_have_modes:
            return messages
        if not has_own_step(self.model) and "phi" not in self.priors.fixed:
            messages.append(
                "The posterior of structure='general' can have several modes. With these priors or "
                "added terms it was sampled by NUTS, whose chains may all stay in one mode and "
                f"still agree. {_ONE_MODE}"
            )
        elif _chains_disagree(draws):
            messages.append(
                "The posterior of structure='general' can have several modes, and the chains may "
                f"be in different ones. {_ONE_MODE}"
            )
        return messages
