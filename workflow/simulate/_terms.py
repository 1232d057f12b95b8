"""What simulation needs to know of a regression: a stand-in response, and how its terms are set."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice, collecting
from arealzoo.models._families import FAMILIES
from arealzoo.models._plan import Plan
from arealzoo.models._regression.plan import Regression
from arealzoo.models._terms.correlation import Copies
from arealzoo.models._terms.formula import split_formula
from arealzoo.models._terms.numbers import Expression
from arealzoo.models._terms.plan import PlanWithTerms
from arealzoo.models._terms.syntax import read_right_side
from arealzoo.models._terms.term import Term
from arealzoo.models._terms.walks import Line


def stand_in(data: ArealData, options: Mapping[str, object]) -> np.ndarray:
    """A response at 0 on the link scale, with an sd of 1 if it is continuous: (cells,).

    Default priors take their centre and unit from it. It is NaN where no response can be drawn.
    """
    cells = Cells(data)
    offsets = read_right_side(split_formula(str(options["formula"]))[1]).offsets
    is_count = options.get("exposure") is not None or offsets
    name = str(options["family"] or ("poisson" if is_count else "gaussian"))
    check_choice("family", name, FAMILIES)
    family, size = FAMILIES[name], np.ones(np.prod(cells.shape))
    for column in (options.get("exposure"), options.get("variance")):
        if column is not None:
            size = size * cells.numbers(str(column))
    shift = np.zeros(len(size))
    if offsets:
        total = " + ".join(f"({code})" for code in offsets)
        is_log = family.link_name == "log"
        with collecting(quiet=True):
            offset = Expression.read(data, f"np.exp({total})" if is_log else total, shift > 0)
        size, shift = (size * offset.values, shift) if is_log else (size, offset.values)
        size[cells.table()[offset.columns].isna().any(axis=1).to_numpy()] = np.nan
    has_row = np.isin(np.arange(len(size)), cells.of_rows)
    drawn = has_row & np.isfinite(size) & (size > 0)
    response = np.full(len(size), np.nan)
    if family.is_count:
        # Rounding the running total keeps the level, however small each mean is.
        running = np.cumsum(size[drawn] * family.inverse(shift[drawn]))
        response[drawn] = np.diff(np.floor(running + 0.5), prepend=0)
    elif drawn.any():
        ramp = np.arange(drawn.sum()) - (drawn.sum() - 1) / 2
        response[drawn] = ramp / (ramp.std() or 1) + shift[drawn].mean()
    return response


def _terms(plan: Plan) -> list[Term]:
    if isinstance(plan, Regression):
        return plan.added_terms
    return plan.terms if isinstance(plan, PlanWithTerms) else []


def drawable(plan: Plan) -> list[str]:
    """The parameters whose default priors are informative enough to draw from."""
    if isinstance(plan, Regression) and plan.covariates.weakly_informative:
        return [key for key in plan.priors.used if key != "beta" or not plan.covariates.select]
    return [each.name for term in _terms(plan) for each in term.hyperparameters]


class Setting(NamedTuple):
    """A quantity with these `dims` that a user may set, in place of the variable `target`."""

    target: str
    dims: tuple[str, ...]
    convert: Callable[[np.ndarray], np.ndarray]


def _line(coordinates: np.ndarray, axis: int, slopes: np.ndarray) -> np.ndarray:
    return np.moveaxis(slopes[..., None] * (coordinates - coordinates.mean()), -1, axis)


def _partial_correlations(name: str, copies: Copies, correlations: np.ndarray) -> np.ndarray:
    matrix = np.eye(copies.length)
    matrix[copies.pairs] = correlations
    try:
        root = np.linalg.cholesky(matrix)  # it reads only the lower triangle
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} = {correlations.tolist()} is no positive definite correlation matrix. Bring "
            "the values nearer to 0."
        ) from None
    variance_left = 1 - np.cumsum(root**2, axis=1) + root**2
    return root[copies.pairs] / np.sqrt(variance_left[copies.pairs])


def indirect_settings(plan: Plan) -> dict[str, Setting]:
    """The slope of each straight line, and the correlations among more than two copies."""
    found = {}
    for term in _terms(plan):
        for part in term.parts:
            for axis, margin in enumerate(part.field.margins, start=part.field.first_margin):
                if isinstance(margin, Line):
                    dims = term.dims[:axis] + term.dims[axis + 1 :]
                    line = partial(_line, margin.coordinates, axis)
                    found[f"slope_{term.name}"] = Setting(part.name, dims, line)
                elif isinstance(margin, Copies) and margin.length > 2:
                    target = str(part.parameters[-1])
                    name = target.removeprefix("partial_")
                    convert = partial(_partial_correlations, name, margin)
                    found[name] = Setting(target, (term.coords[0][0],), convert)
    return found
