"""Formulas: the response column and a design matrix over every cell."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import require_column


@dataclass(frozen=True)
class Design:
    matrix: np.ndarray  # cells x coefficients
    names: list[str]
    frame: pd.DataFrame  # the covariates that it was made from
    spec: Any

    @property
    def intercept(self) -> int | None:
        return self.names.index("Intercept") if "Intercept" in self.names else None

    def at(self, frame: pd.DataFrame) -> np.ndarray:
        """The same columns for other covariate values, with the original knots and levels."""
        for name in self.frame.select_dtypes(exclude="number"):
            if new := set(frame[name]) - set(self.frame[name]):
                raise InputError(f"{name!r} has levels that the fit never saw: {listing(new)}.")
        matrix = np.asarray(self.spec.get_model_matrix(frame[list(self.frame)]), dtype=float)
        if not np.isfinite(matrix).all():
            raise InputError("The new covariates give missing or infinite values. Fill them in.")
        return matrix


def split_formula(formula: str) -> tuple[str, str]:
    """The response column and the right-hand side."""
    left, tilde, right = str(formula).partition("~")
    if not (tilde and left.strip() and right.strip()):
        raise InputError(f"Expected a formula such as 'y ~ x' or 'y ~ 1', not {formula!r}.")
    return left.strip().strip("`"), right.strip()


def response_column(data: ArealData, formula: str) -> str:
    name = split_formula(formula)[0]
    if name not in data.table and re.search(r"[()+*/]", name):
        raise InputError(
            f"The response must be a column, not {name!r}. Make one with data.assign(...)."
        )
    return require_column(data.table.columns, name)


def _filled(data: ArealData, cells: pd.DataFrame, name: str, observed: np.ndarray) -> pd.Series:
    """A covariate over all cells. It may be blank only where there is no response to fit."""
    values = cells[name]
    if not pd.api.types.is_numeric_dtype(data.table[name]):
        numeric = pd.to_numeric(values.dropna().astype(str), errors="coerce").notna()
        if 0.5 < numeric.mean() < 1 and name not in data._keys:
            data._numbers(name)  # names the cell that keeps the column from being numbers
    elif data.table[name].dtype == bool:
        values = values.astype(float)
    blank = values.isna().to_numpy()
    if not blank.any():
        return values
    fix = "Fill it in, or blank the response in that row to have it predicted."
    data._refuse(blank & observed, np.full(len(blank), np.nan), f"Covariate {name!r}", fix)
    by_area = values.groupby(cells[data.areas.name], sort=False)
    if pd.api.types.is_numeric_dtype(values):
        near = by_area.transform(lambda v: v.interpolate(limit_direction="both"))
        typical = values.mean()
    else:
        near, typical = by_area.ffill().fillna(by_area.bfill()), values.mode()[0]
    note(
        f"{name!r} is blank in {blank.sum()} cell(s) with no response. To predict them it is "
        "taken from the area's nearest periods, or else from the average of all areas."
    )
    return near.fillna(typical)


def make_design(data: ArealData, right: str, observed: np.ndarray) -> Design:
    cells = data._cells()
    try:
        formula = Formula(right)
        wanted = sorted(str(v) for v in formula.required_variables)
        columns = {name: require_column(cells.columns, name) for name in wanted}
        frame = pd.DataFrame(
            {name: _filled(data, cells, column, observed) for name, column in columns.items()},
            index=cells.index,
        )
        with np.errstate(all="ignore"):
            built = formula.get_model_matrix(frame, context={}, na_action="ignore")
        matrix, names = np.asarray(built, dtype=float), [str(c) for c in built.columns]
    except (FormulaicError, SyntaxError, AttributeError) as error:
        raise InputError(f"The formula {right!r} could not be used: {error}") from error
    if not names:
        raise InputError(f"The formula {right!r} has no terms. Use 'y ~ 1' for an intercept.")
    for name, column in zip(names, matrix.T, strict=True):
        data._refuse(~np.isfinite(column), column, f"Term {name!r}", "Change the term or the row.")
    check_rank(matrix[observed], names)
    return Design(matrix, names, frame, built.model_spec)


def check_rank(matrix: np.ndarray, names: list[str]) -> None:
    """Name the columns that are combinations of one another."""
    if len(matrix) == 0:
        return
    scaled = matrix / np.where((size := np.linalg.norm(matrix, axis=0)) > 0, size, 1)
    _, singular, directions = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    null = directions[np.sum(singular > 1e-10) :]
    if len(null):
        tied = [name for name, w in zip(names, np.abs(null).max(0), strict=True) if w > 1e-6]
        raise InputError(
            f"The columns {listing(tied, 12)} are collinear over the rows with a response, so "
            "their effects cannot be told apart. Remove one of them from the formula."
        )
