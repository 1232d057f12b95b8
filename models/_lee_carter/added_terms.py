"""What `terms` adds to a Lee-Carter predictor: covariates, offsets and latent terms."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from formulaic import Formula

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import find_column
from arealzoo.models._lee_carter.cohort import COHORT, with_cohort, with_future_cohorts
from arealzoo.models._lee_carter.evidence import CrudeFit
from arealzoo.models._plan import Draws
from arealzoo.models._priors import Priors
from arealzoo.models._response import Response
from arealzoo.models._terms import identifiability
from arealzoo.models._terms.coefficients import to_user_scale
from arealzoo.models._terms.continuation import change_in
from arealzoo.models._terms.design import Design, coefficients_matching, fixed_design
from arealzoo.models._terms.formula_terms import RESERVED, Setting, formula_terms
from arealzoo.models._terms.grid import OnGrid, distinct_cells
from arealzoo.models._terms.new_rows import design_at
from arealzoo.models._terms.numbers import Expression, Knots
from arealzoo.models._terms.rows import Rows
from arealzoo.models._terms.syntax import read_right_side
from arealzoo.models._terms.term_sum import (
    Evidence,
    Explained,
    add_fields,
    add_hyperparameters,
    report,
)

COEFFICIENTS = "coefficient"  # beta is the loading on kappa
COEFFICIENT_SD = 1.0  # for one standard deviation of a covariate
_EFFECTS = "age_year area_age area_year area_age_year shock area_shock area_noise kappa theta"
_OWN_NAMES = {
    *f"alpha gamma drift rho_age log_rate {COEFFICIENTS} {COEFFICIENTS}_scaled".split(),
    *(form.format(e) for e in _EFFECTS.split() for form in ("{}", "sigma2_{}", "{}_raw")),
}


class AddedTerms:
    """`text` is the right-hand side of a formula. alpha stands for its intercept, so the covariates
    are centred on their means."""

    def __init__(self, response: Response, text: str) -> None:
        if "~" in text or not text.strip():
            raise InputError(
                "terms takes only the right-hand side of a formula, such as 'rw1(cohort) + "
                f"income', not {text!r}."
            )
        data, self.scored = response.data, response.scored
        self.derives_cohort = find_column(data.table.columns, COHORT) is None and bool(
            re.search(rf"\b{COHORT}\b", text)
        )
        self.data = data = with_cohort(data) if self.derives_cohort else data
        self.grid = Cells(data).shape
        observed = ~np.isnan(response.low)
        parts = read_right_side(text)
        # With an intercept, a category is coded against its first level.
        fixed = Formula(["1", *(term for term in parts.fixed if str(term) != "1")])
        self.design = fixed_design(data, fixed, text, observed)
        self.names = self.design.names[1:]
        self.means = self.design.matrix[self.scored, 1:].mean(0)
        self.offsets = [Expression.read(data, code, observed) for code in parts.offsets]
        if not (self.names or self.offsets or parts.latent):
            raise InputError(f"terms={text!r} adds nothing to the model. Leave it out.")

        whole = self._with_lee_carter(self.design)
        setting = Setting(data, observed, whole, unit=1.0, shares_means=False)
        terms = formula_terms(parts.latent, setting)
        self.terms = [replace(term, shared_mean=None) for term in terms]
        self._refuse_confounded(whole.matrix[self.scored])
        identifiability.refuse_confounded([], self.terms, self.design)
        identifiability.refuse_taken_names([], self.terms, {*RESERVED, *_OWN_NAMES})

    def _with_lee_carter(self, design: Design) -> Design:
        """With first columns for what the model has already: a level for each age, and a line in
        time. A term then leaves those alone, and so too the main effects of each axis."""
        _, period, age = np.indices(self.grid).reshape(3, -1)
        own = np.column_stack([np.eye(self.grid[2])[age], period - period.mean()])
        return replace(
            design,
            matrix=np.hstack([own, design.matrix[:, 1:]]),
            covariates_by_column=[
                *({key} for key in Cells(self.data).keys),
                *design.covariates_by_column,
            ],
        )

    def _refuse_confounded(self, matrix: np.ndarray) -> None:
        own = self.grid[2] + 1
        for column, name in enumerate(self.names, start=own):
            if coefficients_matching(matrix[:, :column], matrix[:, [column]]) is not None:
                raise InputError(
                    f"The covariate {name!r} follows from age, a straight line in time and any "
                    "covariates before it, so it cannot be told apart from alpha and the drift. "
                    "Remove it from terms."
                )
        for term in self.terms:
            effects = np.random.default_rng(0).normal(size=(1, term.loading.size))
            in_cells = term.loading(effects).T[self.scored]
            if coefficients_matching(matrix[:, : own - 1], in_cells) is not None:
                raise InputError(
                    f"The term {term.text} varies only with age, so it cannot be told apart from "
                    "alpha. Remove it from terms."
                )

    def add(self, priors: Priors, crude: CrudeFit, earlier: Sequence[OnGrid]) -> list[OnGrid]:
        """Add the variables to the current model, whose predictor so far is the sum of `earlier`.
        Returns their parts of the predictor."""
        added = [self._add_covariates(priors)] if self.names else []
        for offset in self.offsets:
            added.append(OnGrid(pt.as_tensor(offset.values.reshape(self.grid)), self.grid))
        if not self.terms:
            return added
        add_hyperparameters(self.terms, priors)
        information = crude.information.ravel()
        evidence = Evidence(
            self.grid,
            information,
            precision=1.0,
            weights=information,
            working_response=crude.response.ravel(),
            fixed=[Explained(each) for each in (*earlier, *added)],
            fields_without_residual=0,
        )
        add_fields(self.terms, evidence, "auto")
        named = pm.modelcontext(None).named_vars
        return added + [term.on_grid(report(term).effects, named, self.grid) for term in self.terms]

    def _add_covariates(self, priors: Priors) -> OnGrid:
        pm.modelcontext(None).add_coord("coef", self.names)
        if COEFFICIENTS in priors.given:
            values = priors(COEFFICIENTS, None, dims="coef")
        else:
            priors.used[COEFFICIENTS] = (
                f"Normal(0, sd {COEFFICIENT_SD:g}) on standardised covariates"
            )
            scaled = pm.Normal(f"{COEFFICIENTS}_scaled", 0.0, COEFFICIENT_SD, dims="coef")
            per_unit = np.diag(to_user_scale(self.design, self.scored))[1:]
            values = pm.Deterministic(COEFFICIENTS, scaled * per_unit, dims="coef")
        centred = self.design.matrix[:, 1:] - self.means
        cells = distinct_cells(self.grid, centred)
        return OnGrid((centred[cells.ravel()] @ values).reshape(cells.shape), cells.shape)

    def change(
        self, draws: Draws, ahead: int, given: pd.DataFrame, rng: np.random.Generator
    ) -> np.ndarray:
        """The terms in each cell of a forecast, less those in the fitted cell that it starts from.
        It is (draws, cells), or has one row if no draw is involved."""
        rows = with_future_cohorts(Rows(self.data, ahead, given))
        numbers = [f.number for t in self.terms for f in t.factors if isinstance(f, Knots)]
        numbers += [*self.offsets, *(weight for term in self.terms for weight in term.weights)]
        read = [*self.design.covariates, *(column for each in numbers for column in each.columns)]
        if names := rows.not_given(dict.fromkeys(read)):
            note(f"Future values of {listing(names)} were not given, so they stay at the last.")
        change = np.zeros((1, len(rows.source_cells)))
        if self.names:
            new = design_at(self.design, rows.covariates(self.design.covariates), rows.source_cells)
            moved = new - self.design.matrix[rows.source_cells]
            change = change + draws[COEFFICIENTS] @ moved[:, 1:].T
        for offset in self.offsets:
            change = change + (offset.at(rows) - offset.values[rows.source_cells])
        for term in self.terms:
            change = change + change_in(term, draws, rows, rng)
        return change
