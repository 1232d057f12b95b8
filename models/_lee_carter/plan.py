"""What the workflow asks of a Lee-Carter model."""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from arealzoo.data_loaders._cells import Cells
from arealzoo.models._description import Equations
from arealzoo.models._families import Parameter
from arealzoo.models._family_parameters import add_family_parameters
from arealzoo.models._lee_carter import propriety
from arealzoo.models._lee_carter.added_terms import COEFFICIENTS, AddedTerms
from arealzoo.models._lee_carter.deaths import Deaths
from arealzoo.models._lee_carter.deviations import Deviations
from arealzoo.models._lee_carter.evidence import CrudeFit, crude_fit
from arealzoo.models._lee_carter.forecast import future_exposure, project
from arealzoo.models._lee_carter.kernels.car import CentredCar
from arealzoo.models._lee_carter.noise import add_noise_variance, noise_variance
from arealzoo.models._lee_carter.priors import (
    USE_NUTS,
    GibbsPriors,
    NutsPriors,
    SamplerPriors,
    conjugate_priors,
)
from arealzoo.models._lee_carter.separable import Separable
from arealzoo.models._lee_carter.shocks import Shocks
from arealzoo.models._lee_carter.starting_values import starting_values
from arealzoo.models._lee_carter.step import LeeCarterFFBS, LeeCarterSweeper
from arealzoo.models._lee_carter.variables import add_surface
from arealzoo.models._lee_carter.wording import lee_carter_equations, lee_carter_in_prose
from arealzoo.models._methods import FFBS_IN_PROSE, Prose
from arealzoo.models._plan import Draws, Labelled
from arealzoo.models._priors import Prior
from arealzoo.models._terms import identifiability
from arealzoo.models._terms.grid import total
from arealzoo.models._terms.plan import PlanWithTerms


class LeeCarter(PlanWithTerms):
    """`separate` gives each area its own parameters. `car` is theta's prior, if there is a theta.
    That and `deviations` need parameters that the areas share. `is_shock` marks periods."""

    step_advice = USE_NUTS

    def __init__(
        self,
        deaths: Deaths,
        priors: Mapping[str, Prior] | None,
        *,
        uses_gibbs: bool,
        separate: bool,
        car: CentredCar | None,
        deviations: Deviations | None,
        added: AddedTerms | None,
        is_shock: np.ndarray,
    ) -> None:
        super().__init__(deaths.response, priors)
        self.deaths = deaths
        self.measured = deaths.counts
        self.uses_gibbs = uses_gibbs
        self.separate = separate
        self.car = car
        self.deviations = deviations
        self.added = added
        self.is_shock = is_shock
        self.shape = areas, _, ages = Cells(self.data).shape
        self.area_dims = ("area",) if separate else ()
        self.fitted_name = "probability" if self.family.has_trials else "log_rate"
        if separate:
            self.reruns = 1  # these fits are slow, and a second rerun would take many minutes
            self.also_diagnosed = ("alpha", "beta", "kappa", "drift", "sigma2_kappa")
        elif car is not None:
            self.also_diagnosed = ("theta",)

        self.terms = [] if added is None else added.terms
        self.latent = tuple(part.name for term in self.terms for part in term.parts)
        self.integrates = bool(self.terms)
        if self.terms:  # as in a regression
            self.target_accept = 0.95
        if deviations is not None:
            self.tune = 250  # the coordinates leave little to adapt to
        if added is not None and added.names:
            self.coefficient_names = (COEFFICIENTS,)
        self.shocks = None
        if is_shock.any():
            on_map = None if deviations is None else deviations.on_map
            self.shocks = Shocks(is_shock, areas, ages, on_map, separate)
        self.noise_follows_deaths = deviations is not None and not self.family.is_count
        with self.model:
            self._build()
        if uses_gibbs:
            LeeCarterFFBS.assign_variables(self.model)

    @property
    def separable_effects(self) -> list[Separable]:
        """Those of the deviations and the shocks."""
        return [e for each in (self.deviations, self.shocks) if each for e in each.effects]

    @cached_property
    def _crude(self) -> CrudeFit:
        return crude_fit(self.deaths, follows_deaths=self.noise_follows_deaths)

    def _build(self) -> None:
        """Each part of the predictor is sampled given those before it."""
        ordinary = np.where(self.is_shock[:, None], np.nan, self.deaths.crude_log_rates)
        start = starting_values(ordinary, separate=self.separate)
        priors = GibbsPriors(self.priors) if self.uses_gibbs else NutsPriors(self.priors)
        parts = add_surface(priors, start, self.area_dims, self.car)
        if self.added is not None:
            parts += self.added.add(self.priors, self._crude.of(~self.is_shock), parts)
        if self.deviations is not None:
            parts += self.deviations.add(self.priors, self._crude.of(~self.is_shock), parts)
        if self.shocks is not None:
            parts += self.shocks.add(self.priors, self._crude.of(self.is_shock), parts)
        predictor = total(parts, self.shape)
        if self.family.has_trials:
            pm.Deterministic("probability", pt.sigmoid(predictor), dims=self.dims)
            # The rate that, if constant over the period, gives that probability of dying in it.
            pm.Deterministic("log_rate", pt.log(pt.softplus(predictor)), dims=self.dims)
        else:
            pm.Deterministic("log_rate", predictor, dims=self.dims)
        if self.family.is_count:
            self.parameter_names = add_family_parameters(self.response, self.priors, "")
            parameters = [self.model[name] for name in self.parameter_names]
        else:
            self.parameter_names = ("sigma2",)
            parameters = [self._add_noise_variance(priors, start.sigma2, predictor)]
        self.response.variable(predictor, *parameters)

    def _add_noise_variance(
        self, priors: SamplerPriors, start: float, log_rate: TensorVariable
    ) -> TensorVariable:
        """One number, or one for every cell."""
        if self.noise_follows_deaths:
            exposure = self.measured.size.reshape(self.shape)
            return add_noise_variance(self.priors, log_rate, exposure, self._crude)
        if self.terms:  # they may pass through every cell, and a flat prior would then not do
            wide = partial(pm.LogNormal, mu=-5.0, sigma=3.0)
            sigma2 = self.priors("sigma2", wide, self.area_dims or None)
        else:
            sigma2 = priors.variance("sigma2", self.area_dims, start)
        return sigma2[:, None, None] + np.zeros(self.shape) if self.separate else sigma2

    def equations(self) -> Equations:
        return lee_carter_equations(self)

    def in_prose(self) -> list[Prose]:
        return lee_carter_in_prose(self)

    def sampler_in_prose(self) -> Prose:
        return FFBS_IN_PROSE

    def check_priors(self) -> None:
        """Flat priors need enough data to give a proper posterior."""
        informative = self.deaths.informative & ~self.is_shock[:, None]
        if "alpha" not in self.priors.given:
            propriety.check_flat_alpha(self.data, informative, separate=self.separate)
            if self.family.has_trials:
                survived = (self.response.low < self.response.size).reshape(self.shape)
                propriety.check_survivors(self.data, survived, separate=self.separate)
        if "sigma2_kappa" not in self.priors.given:
            propriety.check_flat_sigma2_kappa(informative, separate=self.separate)
        if self.car is not None and "sigma2_theta" not in self.priors.given:
            propriety.check_flat_sigma2_theta(informative, self.car)
        if not self.family.is_count and not self.noise_follows_deaths:
            identifiability.refuse_second_noise(self.terms, "sigma2", self.priors.given)

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        """For the Gibbs step, dispersed variances, so that chains start apart."""
        if not self.uses_gibbs:
            return super().starts(rngs)
        shape = (len(self.data.areas),) if self.separate else ()
        return [
            {name: rng.lognormal(-2, 1.5, shape) for name in ("sigma2", "sigma2_kappa")}
            for rng in rngs
        ]

    def sweeper(self) -> LeeCarterSweeper:
        y = self.response.y.reshape(self.shape)
        by_population = y[:, None] if self.separate else y[None]
        return LeeCarterSweeper(by_population, conjugate_priors(self.priors, self.car), self.car)

    def predictor(self, draws: Draws) -> np.ndarray:
        if self.family.has_trials:
            return super().predictor(draws)
        return draws["log_rate"].reshape(len(draws["log_rate"]), -1)

    def fitted_values(self, draws: Draws) -> np.ndarray:
        if self.family.has_trials:
            return super().fitted_values(draws)
        return np.exp(self.predictor(draws))

    def summarised(self) -> list[str]:
        """The curves by age and year are for a plot."""
        of_terms = [each.name for term in self.terms for each in term.hyperparameters]
        return ["drift", "sigma2_kappa", "sigma2", *(n for n in of_terms if n in self.priors.used)]

    def working_copies(self) -> list[str]:
        parts = [p.name for t in self.terms for p in t.parts if p.name == f"{t.name}_raw"]
        scaled = [name for name in [f"{COEFFICIENTS}_scaled"] if name in self.built]
        return [*parts, *scaled, *(effect.raw_name for effect in self.separable_effects)]

    def parameter(self, draws: Draws) -> Parameter:
        if self.noise_follows_deaths:
            return noise_variance(draws, draws["log_rate"], self.measured.size)
        return self._parameter_over(draws, periods=self.shape[1])

    def _parameter_over(self, draws: Draws, periods: int) -> Parameter:
        """The family's parameter, to broadcast to (draws, areas * periods * ages)."""
        if self.separate and not self.family.is_count:
            return np.repeat(draws["sigma2"], periods * self.shape[2], axis=1)
        return super().parameter(draws)

    def exposure_ahead(self, ahead: int, given: pd.DataFrame) -> np.ndarray:
        fitted = self.measured.size.reshape(self.shape)
        column, whole = self.deaths.exposure_column, self.family.has_trials
        return future_exposure(fitted, ahead, given, column, whole=whole)

    def forecast(
        self, draws: Draws, ahead: int, given: pd.DataFrame, rng: np.random.Generator
    ) -> Labelled:
        kappa, change = project(rng, draws, ahead)
        if self.deviations is not None:
            change = change + self.deviations.change(draws, ahead, rng)
        if self.shocks is not None:
            change = change - self.shocks.in_last_period(draws)
        fitted = self.predictor(draws).reshape(-1, *self.shape)
        on_grid = np.concatenate([fitted, fitted[:, :, -1:] + change], axis=2)
        if self.added is not None:
            on_grid += self.added.change(draws, ahead, given, rng).reshape(-1, *on_grid.shape[1:])
        predictor = on_grid.reshape(len(on_grid), -1)

        size = np.ones(predictor.shape[1])  # the Gaussian's response is the log rate itself
        parameter = self._parameter_over(draws, on_grid.shape[2])
        if self.family.is_count:
            size = self.exposure_ahead(ahead, given)
        elif self.noise_follows_deaths:
            parameter = noise_variance(draws, on_grid, self.exposure_ahead(ahead, given))
        rates = {"log_rate": predictor}
        if self.family.has_trials:
            log_rate = np.log(np.logaddexp(0, predictor))
            rates = {"probability": self.family.inverse(predictor), "log_rate": log_rate}
        return {
            **{name: (self.dims, values) for name, values in rates.items()},
            "y": (self.dims, self.draw_response(predictor, size, parameter, rng)),
            "kappa": ((*self.area_dims, "time"), kappa),
        }
