"""The additive model under every regression: link(E[y] / exposure) = fixed effects + terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._errors import InputError, check_choice
from arealzoo.models._description import Equations
from arealzoo.models._family_parameters import add_family_parameters
from arealzoo.models._latent import LatentGaussian
from arealzoo.models._limits import LARGE_MODEL
from arealzoo.models._methods import Prose
from arealzoo.models._plan import Draws, Labelled
from arealzoo.models._priors import Prior
from arealzoo.models._regression.equations import regression_equations
from arealzoo.models._regression.fixed import Covariates, FixedEffect
from arealzoo.models._regression.inputs import Inputs
from arealzoo.models._regression.lagged_slopes import common_trend, is_lagged_slope
from arealzoo.models._regression.latent import LatentRegression
from arealzoo.models._regression.methods import regression_in_prose
from arealzoo.models._terms import identifiability
from arealzoo.models._terms.aliases import Array, Quantity
from arealzoo.models._terms.continuation import change_in
from arealzoo.models._terms.formula_terms import RESERVED, Setting, formula_terms
from arealzoo.models._terms.grid import OnGrid, total
from arealzoo.models._terms.numbers import Knots
from arealzoo.models._terms.plan import PlanWithTerms
from arealzoo.models._terms.pseudo_data import working_data
from arealzoo.models._terms.rows import Rows
from arealzoo.models._terms.term import Hyperparameter, Term
from arealzoo.models._terms.term_sum import (
    Evidence,
    Explained,
    add_fields,
    add_hyperparameters,
    report,
)
from arealzoo.models._terms.variable import PARAMETERISATIONS


class Regression(PlanWithTerms):
    """The factory's `own_terms`, and after them those of the formula.

    `dependence` holds parameters that several parts of the model share, such as a lag's rho.
    `noise_name` is that of a continuous response's variance.
    """

    takes_terms = True

    def __init__(
        self,
        covariates: Covariates,
        own_terms: Sequence[Term],
        priors: Mapping[str, Prior] | None,
        *,
        other_fixed: Sequence[FixedEffect] = (),
        dependence: Sequence[Hyperparameter] = (),
        noise_name: str = "sigma2_noise",
        parameterisation: str = "auto",
    ) -> None:
        check_choice("parameterisation", parameterisation, PARAMETERISATIONS)
        self.inputs: Inputs = covariates.inputs
        super().__init__(self.inputs.response, priors)
        self.grid = Cells(self.data).shape
        self.covariates = covariates
        self.design = covariates.design
        self.multiplier = covariates.multiplier
        self.fixed = [*([covariates] if covariates.design.names else []), *other_fixed]
        if not covariates.design.names and (covariates.select or self.multiplier):
            raise InputError("This model needs an intercept or a covariate in its formula.")
        self.coefficient_names = tuple(effect.name for effect in self.fixed)
        self.noise_name = noise_name
        self.dependence_names = [parameter.name for parameter in dependence]
        self.added_terms = self._formula_terms(own_terms)
        self.terms = [*own_terms, *self.added_terms]
        if self.multiplier is not None and other_fixed:
            self.ridge_along = "rho"  # a slope must cancel the covariates' drift, over 1 - rho
        self.latent = tuple(part.name for term in self.terms for part in term.parts)
        self.integrates = bool(self.terms)
        self.is_large = len(self.response.low) >= LARGE_MODEL
        if self.added_terms:  # a variance that may be 0 has a long tail, and then a steep wall
            self.target_accept = 0.95
        elif self.is_large:
            # So much data determine the papers' few parameters closely, and chains settle fast.
            self.tune, self.draws = 150, 600
        with self.model:
            for parameter in dependence:
                parameter.add(self.priors)
            self._build(parameterisation)

    def _formula_terms(self, own_terms: Sequence[Term]) -> list[Term]:
        inputs = self.inputs
        setting = Setting(
            self.data,
            inputs.observed,
            inputs.design,
            self.response.unit,
            own_terms,
            shares_means=self.multiplier is None,
            has_default_beta="beta" not in self.priors.given and not self.covariates.select,
        )
        terms = formula_terms(inputs.latent, setting)
        identifiability.refuse_confounded(own_terms, terms, inputs.design)
        identifiability.refuse_taken_names(own_terms, terms, {*RESERVED, *self.data.coords})
        return terms

    def check_priors(self) -> None:
        if self.noise_name in self.parameter_names:
            identifiability.refuse_second_noise(
                self.added_terms, self.noise_name, self.priors.given
            )

    # The PyMC model

    def _build(self, parameterisation: str) -> None:
        named = self.model.named_vars
        add_hyperparameters(self.terms, self.priors)
        self._add_family_parameters()
        scale = self._intercept_scale()
        coefficients = {effect.name: effect.add(self.priors, scale) for effect in self.fixed}
        if self.terms:
            add_fields(self.terms, self._evidence(coefficients), parameterisation)
        effects = {term: self._report(term, coefficients) for term in self.terms}
        for effect in self.fixed:
            values = coefficients[effect.name]
            coefficients[effect.name] = pm.Deterministic(effect.name, values, dims=effect.dims)
        for term in self.terms:
            # One coefficient that enters just as a term does joins it, to save passes over cells.
            if (shared := term.shared_mean) and coefficients[shared.coefficients].ndim == 0:
                effects[term] = effects[term] + coefficients.pop(shared.coefficients)
        by_term = [term.on_grid(values, named, self.grid) for term, values in effects.items()]
        self._add_likelihood(coefficients, by_term)

    def _report(self, term: Term, coefficients: dict[str, TensorVariable]) -> TensorVariable:
        """The term's effects. Any mean that it hands over is added within `coefficients`."""
        if (shared := term.shared_mean) is None or shared.coefficients in self.priors.fixed:
            return report(replace(term, shared_mean=None)).effects
        effects, shift = report(term)
        if shift is not None:
            coefficients[shared.coefficients] = coefficients[shared.coefficients] + shift
        return effects

    def _add_family_parameters(self) -> None:
        noise_prior = None
        if self.covariates.weakly_informative:
            # No noise at all is not a simpler model, so this prior keeps away from it.
            median = 0.1 * self.response.unit**2
            noise_prior = partial(pm.LogNormal, mu=float(np.log(median)), sigma=2.0)
        self.parameter_names = add_family_parameters(
            self.response, self.priors, self.noise_name, noise_prior
        )

    def _intercept_scale(self) -> Quantity:
        """Where an effect in every cell can take up nearly all of a continuous response's noise,
        the intercept is determined that much more closely. So it is sampled in units of the spread
        that is independent across cells."""
        by_cell = [
            t for t in self.terms if t.loading.size == len(self.response.low) and not t.weights
        ]
        if self.noise_name not in self.parameter_names or self.multiplier or not by_cell:
            return 1.0
        if len(self.response.low) > len(self.data.areas) and not self.added_terms:
            return 1.0  # the papers' panels do well without, and report `beta_scaled` unscaled
        variance = self.model[self.noise_name]
        for part in (part for term in self.terms for part in term.parts):
            field = part.field
            if field.rank == np.prod(field.shape) and not field.removed_means:
                if any(part not in term.parts for term in by_cell) or field.copies:
                    return 1.0  # another term's mean trades off with the intercept
                variance = variance + part.tensors(self.model.named_vars)[0]
        return pt.sqrt(variance) / self.response.unit

    def _fixed_parts(self, coefficients: Mapping[str, TensorVariable]) -> list[Explained]:
        named = self.model.named_vars
        given = [effect for effect in self.fixed if effect.name in coefficients]
        return [effect.explained(coefficients[effect.name], named) for effect in given]

    def _noise_precision(self) -> Quantity:
        """The information in one observation of a continuous response."""
        parameters = [self.model[name] for name in self.parameter_names]
        return self.response.effective_information(np.ones(1), *parameters)

    def _evidence(self, coefficients: Mapping[str, TensorVariable]) -> Evidence:
        response, offset = self.response, self.inputs.offset_values
        loadings = [term.loading for term in self.terms]
        working = working_data(response, self.design.matrix, offset, loadings)
        information: Array
        if not self.family.is_count and response.size_column is None:
            information, precision = working.information, self._noise_precision()
        else:
            parameters = [self.model[name] for name in self.parameter_names]
            information = response.effective_information(working.information, *parameters)
            precision = 1.0
        fixed = self._fixed_parts(coefficients)
        return Evidence(
            self.grid,
            information,
            precision,
            weights=information if isinstance(information, np.ndarray) else working.information,
            working_response=working.response,
            fixed=fixed,
            fields_without_residual=self._fields_without_residual(),
            anticipated=[
                (term, common_trend(term, working, fixed, self.grid))
                for term in self.terms
                if term not in self.added_terms and is_lagged_slope(term)
            ],
        )

    def _fields_without_residual(self) -> int:
        """The residual makes a field move with the coefficients and the coarser fields. The
        sampler's preconditioner does the same for less, but only linearly. That suffices for counts
        without covariate selection: in a panel, unless there is a multiplier whose rho is
        uncertain; on a single map, for the only field of a large model.
        """
        if not self.family.is_count or self.covariates.select or self.added_terms:
            return 0
        if len(self.response.low) > len(self.data.areas):
            return len(self.latent) if self.is_large or self.multiplier is None else 0
        return int(self.is_large and len(self.latent) == 1)

    def _add_likelihood(
        self, coefficients: Mapping[str, TensorVariable], by_term: Sequence[OnGrid]
    ) -> None:
        fixed = [each.on_grid for each in self._fixed_parts(coefficients)]
        predictor = total([*by_term, *fixed], self.grid)
        if self.inputs.offset is not None:
            predictor = predictor + self.inputs.offset.values.reshape(self.grid)
        pm.Deterministic(self.fitted_name, self.family.inverse_tensor(predictor), dims=self.dims)
        self.response.variable(predictor, *(self.model[name] for name in self.parameter_names))

    def starts(self, rngs: list[np.random.Generator]) -> list[Draws]:
        """Every chain starts at the data's level, with no effect of any covariate."""
        names = self.model.named_vars
        start = {}
        if "beta_scaled" in names and "inclusion" not in names:
            start["beta_scaled"] = np.zeros(len(self.design.names))
        if "intercept_scaled" in names:
            start["intercept_scaled"] = np.zeros(())
        return [dict(start) for _ in rngs]

    def latent_gaussian(self) -> LatentGaussian:
        if self.covariates.select:
            raise InputError(
                "method='laplace' cannot take select=, whose spike and slab give every "
                "coefficient two modes. Leave out select=, or use method='nuts'."
            )
        return self._latent_regression()

    def _latent_regression(self) -> LatentRegression:
        return LatentRegression(
            self.inputs,
            self.terms,
            self.fixed,
            self.parameter_names,
            self.dependence_names,
            self.noise_name,
        )

    # What the workflow asks of the draws

    def _change(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """The predictor in each row, less that in the fitted cell that it starts from."""
        numbers = [f.number for t in self.terms for f in t.factors if isinstance(f, Knots)]
        numbers += [weight for term in self.terms for weight in term.weights]
        self.inputs.note_defaults(rows, [column for each in numbers for column in each.columns])
        change = np.zeros((1, len(rows.source_cells)))
        for effect in self.fixed:
            change = change + effect.change(draws, rows)
        for term in self.terms:
            change = change + change_in(term, draws, rows, rng)
        if (offset := self.inputs.offset) is not None:
            change = change + (offset.at(rows) - offset.values[rows.source_cells])
        return change

    def forecast(
        self, draws: Draws, ahead: int, given: pd.DataFrame, rng: np.random.Generator
    ) -> Labelled:
        rows = Rows(self.data, ahead, given)
        size = self.inputs.size_at(rows)
        predictor = self._change(draws, rows, rng) + self._predictor_to_continue(draws, rows)
        y = self.draw_response(predictor, size, self.parameter(draws), rng)
        return {self.fitted_name: (self.dims, self.family.inverse(predictor)), "y": (self.dims, y)}

    def exposure_ahead(self, ahead: int, given: pd.DataFrame) -> np.ndarray:
        if not self.family.is_count:
            return super().exposure_ahead(ahead, given)
        return self.inputs.size_at(Rows(self.data, ahead, given))

    def _predictor_to_continue(self, draws: Draws, rows: Rows) -> np.ndarray:
        if self.terms:
            return self.predictor(draws)[:, rows.source_cells]
        # Without effects the coefficients suffice, whatever else the fit kept.
        fixed = self.covariates.at_draws(draws, self.design.matrix)
        return (fixed + self.inputs.offset_values)[:, rows.source_cells]

    def summarised(self) -> list[str]:
        return [*super().summarised(), "inclusion"]

    def working_copies(self) -> list[str]:
        """Also the fields of which a term is only the centred form."""
        parts = [p.name for t in self.terms for p in t.parts if p.name == f"{t.name}_raw"]
        return [*super().working_copies(), *parts]

    def equations(self) -> Equations:
        return regression_equations(self)

    def in_prose(self) -> list[Prose]:
        return regression_in_prose(self)

    def impacts(self, draws: Draws) -> tuple[list[str], np.ndarray]:
        if self.multiplier is None:
            return super().impacts(draws)
        # The derivative of each cell's mean response; NaN where the exposure is unknown.
        derivative = self.expected_derivative(draws)
        known_cells = np.isfinite(derivative[0]).sum()
        by_area = derivative.reshape(len(derivative), len(self.data.areas), -1)
        weights = np.nansum(by_area, axis=2) / known_cells
        return self.multiplier.impacts(draws["rho"], draws["beta"], weights)
