"""The design matrix of a formula, with a row for every cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import require_column
from arealzoo.data_loaders._tables.marks import is_top_coded
from arealzoo.models._terms.formula import (
    formula_error,
    functions_for,
    split_formula,
    variables,
    variables_in_powers,
)
from arealzoo.models._terms.syntax import read_right_side


@dataclass(frozen=True)
class Design:
    """The formula's columns come first. A Durbin model appends their spatial lags."""

    matrix: np.ndarray  # (cells, coefficients)
    names: list[str]  # of the coefficients
    covariates: pd.DataFrame  # what the matrix was made from, with a row for each cell
    spec: ModelSpec  # holds the state of the terms: centres, scales, knots and levels
    covariates_by_column: list[set[str]]  # for each of the formula's columns, those that it reads

    @property
    def intercept(self) -> int | None:
        """The position of the intercept's column, if there is one."""
        return self.names.index("Intercept") if "Intercept" in self.names else None

    @property
    def is_intercept(self) -> np.ndarray:
        """A mask, (coefficients,)."""
        return np.arange(len(self.names)) == self.intercept

    @property
    def n_formula_columns(self) -> int:
        return len(self.covariates_by_column)


def response_column(data: ArealData, formula: str) -> str:
    """The column that the left-hand side of `formula` names."""
    name, _ = split_formula(formula)
    if name not in data.table and re.search(r"[()+*/]", name):
        raise InputError(
            f"The response must be a column, not {name!r}. Make one with data.assign(...)."
        )
    return require_column(data.table.columns, name)


def make_design(data: ArealData, right: str, observed: np.ndarray) -> Design:
    """The design of a right-hand side that may hold only covariates.

    `observed`, (cells,), marks those with a response.
    """
    return fixed_design(data, require_only_covariates(right), right, observed)


def require_only_covariates(right: str) -> SimpleFormula:
    """The terms of a right-hand side, for a model that takes no latent terms and no offsets."""
    parts = read_right_side(right)
    if others := [term.text for term in parts.latent] + [f"offset({o})" for o in parts.offsets]:
        raise InputError(
            f"This formula takes only covariates, not {listing(others)}. Remove that, or use a "
            "regression such as zoo.models.additive."
        )
    if not len(parts.fixed):
        raise no_terms(right)
    return parts.fixed


def no_terms(right: str) -> InputError:
    return InputError(f"The formula {right!r} has no terms. Use 'y ~ 1' for an intercept.")


def fixed_design(
    data: ArealData, formula: SimpleFormula, right: str, observed: np.ndarray
) -> Design:
    """The design of the covariates in `formula`, which were read from the text `right`."""
    covariates = _covariates(data, formula, observed)
    functions = functions_for(formula)
    try:
        with np.errstate(all="ignore"):
            built = formula.get_model_matrix(covariates, context=functions, na_action="ignore")
        names = [str(column) for column in built.columns]
        matrix = np.asarray(built, dtype=float).reshape(len(covariates), len(names))
    except Exception as error:  # a formula is the user's code, and can raise anything
        raise formula_error(right, error) from error
    if "**" not in right:  # name a power as the user wrote it
        names = [name.replace(" ** ", " ^ ") for name in names]
    for name, column in zip(names, matrix.T, strict=True):
        Cells(data).refuse(
            ~np.isfinite(column), column, f"Term {name!r}", "Change the term or the row."
        )
    check_rank(matrix[observed], names)
    covariates_by_column = [
        {name for factor in term.factors for name in variables(factor, covariates.columns)}
        for term, columns in built.model_spec.term_indices.items()
        for _ in columns
    ]
    return Design(matrix, names, covariates, built.model_spec, covariates_by_column)


def coefficients_matching(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
    """The B with matrix @ B = columns, or None if the matrix does not span them."""
    if not matrix.shape[1]:
        return None
    norms = np.linalg.norm(matrix, axis=0) + 1e-300
    found = np.linalg.lstsq(matrix / norms, columns)[0] / norms[:, None]
    errors = np.linalg.norm(matrix @ found - columns, axis=0)
    return found if (errors <= 1e-8 * np.linalg.norm(columns, axis=0)).all() else None


def check_rank(matrix: np.ndarray, names: list[str]) -> None:
    """Refuse collinear columns, and name those that have weight in the null space."""
    if matrix.size == 0:
        return
    norms = np.linalg.norm(matrix, axis=0)
    normalised = matrix / np.where(norms > 0, norms, 1)
    # The triangular factor has the same singular values and right vectors, and is small.
    _, singular_values, directions = np.linalg.svd(np.linalg.qr(normalised, mode="r"))
    null_space = directions[np.sum(singular_values > 1e-10) :]
    if len(null_space):
        weights = np.abs(null_space).max(0)
        collinear = [name for name, weight in zip(names, weights, strict=True) if weight > 1e-6]
        raise InputError(
            f"The columns {listing(collinear, 12)} are collinear over the rows with a response, so "
            "their effects cannot be told apart. Remove one of them from the formula."
        )


def _covariates(data: ArealData, formula: SimpleFormula, observed: np.ndarray) -> pd.DataFrame:
    """The columns that the formula reads, with a row for each cell and no blanks."""
    table = Cells(data).table()
    factors = [factor for term in formula for factor in term.factors]
    columns = {}
    for name in sorted({name for factor in factors for name in variables(factor, table.columns)}):
        columns[name] = _covariate(data, table, require_column(table.columns, name), observed)
    covariates = pd.DataFrame(columns, index=table.index)
    # A power of whole numbers can overflow without a word.
    in_powers = {name for factor in factors for name in variables_in_powers(factor, table.columns)}
    whole = [name for name in in_powers if covariates[name].dtype.kind in "iu"]
    return covariates.astype(dict.fromkeys(whole, float))


def _covariate(data: ArealData, table: pd.DataFrame, name: str, observed: np.ndarray) -> pd.Series:
    """A covariate over all cells. It may be blank only where there is no response to fit."""
    values = table[name]
    if not pd.api.types.is_numeric_dtype(data.table[name]):
        # Text that is mostly numbers is a column of numbers with a slip in it, not a category.
        is_number = pd.to_numeric(values.dropna().astype(str), errors="coerce").notna()
        has_slip = 0.5 < is_number.mean() < 1 or is_top_coded(values.dropna().unique())
        if has_slip and name not in Cells(data).keys:
            Cells(data).numbers(name)  # raises, and names the cell with the slip
    elif data.table[name].dtype == bool:
        values = values.astype(float)
    blank = values.isna().to_numpy()
    if not blank.any():
        return values
    fix = "Fill it in, or blank the response in that row to have it predicted."
    Cells(data).refuse(blank & observed, np.full(len(blank), np.nan), f"Covariate {name!r}", fix)
    time = None if data.times is None else data.times.name
    series = [table[key] for key in Cells(data).keys if key != time]
    if len(series) > 1:  # age groups and strata often share a value
        values = from_other_cells(values, [table[key] for key in Cells(data).keys])
        if not (blank := values.isna().to_numpy()).any():
            return values
    note(
        f"{name!r} is blank in {blank.sum()} cell(s) with no response. To predict them it is "
        "taken from the area's nearest periods, or else from the average of all areas."
    )
    return _imputed(values, series)


def from_other_cells(values: pd.Series, axes: Sequence[pd.Series | np.ndarray]) -> pd.Series:
    """Fill blanks where the column follows from one axis or two, as a region does from the area."""
    for chosen in [*combinations(axes, 1), *combinations(axes, 2)]:
        groups = values.groupby(list(chosen), observed=True)
        if groups.nunique().max() == 1 and groups.count().max() > 1:
            return values.fillna(groups.transform("first"))
    return values


def _imputed(values: pd.Series, series: list[pd.Series]) -> pd.Series:
    """Fill blanks from other periods of the same series, or else with the overall mean or mode."""
    by_series = values.groupby(series, sort=False, observed=True)
    if pd.api.types.is_numeric_dtype(values):
        interpolated = by_series.transform(lambda cells: cells.interpolate(limit_direction="both"))
        return interpolated.fillna(values.mean())
    return by_series.ffill().fillna(by_series.bfill()).fillna(values.mode()[0])
