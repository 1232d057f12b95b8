"""The GWRs are Gaussian. A user with counts is shown the additive model that does the same job."""

import ast

import numpy as np
from formulaic.parser.types import Factor

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice, note
from arealzoo.models._families import FAMILIES
from arealzoo.models._response import Response
from arealzoo.models._terms.design import Design, fixed_design, response_column
from arealzoo.models._terms.formula import Code, quoted, split_formula
from arealzoo.models._terms.syntax import read_right_side


def _by(factor: Factor, design: Design) -> str | None:
    """A factor as the argument `by`, or None if it is neither one number nor a column's levels."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return quoted(factor.expr)
    if factor in design.spec.factor_contrasts:
        code = Code(factor.expr)
        column = code.text(code.tree.args[0]) if isinstance(code.tree, ast.Call) else ""
        return f"C({column})" if column.strip("`") in design.covariates else None
    is_basis = any(f"{factor.expr}[" in name for name in design.spec.column_names)
    return None if is_basis else factor.expr


def varying_formula(data: ArealData, formula: str, family: str) -> str:
    """The user's formula, with a spatial term for the intercept and for each covariate.

    A basis of several columns, such as a spline, keeps the same coefficients everywhere.
    """
    right = split_formula(formula)[1]
    area, terms = quoted(str(data.areas.name)), read_right_side(right).fixed
    observed = data.table[response_column(data, formula)].notna().to_numpy()
    design = fixed_design(data, terms, right, observed)
    added = []
    for term in terms:
        if term == "1":  # without counts, independent effects would only repeat the noise
            added.append(f"{'bym2' if FAMILIES[family].is_count else 'icar'}({area})")
        elif None not in (codes := [_by(factor, design) for factor in term.factors]):
            by = ", ".join(map(str, codes))
            added.append(f"icar({area}, by={by if len(codes) == 1 else f'[{by}]'})")
    return " + ".join(
        [formula.strip(), *(term for term in dict.fromkeys(added) if term not in right)]
    )


def require_gaussian(
    data: ArealData, formula: str, family: str, exposure: str | None, caller: str
) -> None:
    """Refuse another family or an exposure. An exposure alone is taken to mean Poisson."""
    check_choice("family", family, FAMILIES)
    if family == "gaussian" and exposure is None:
        return
    refused = f"the exposure {exposure!r}" if family == "gaussian" else f"the {family} family"
    family = "poisson" if family == "gaussian" else family
    suggested = varying_formula(data, formula, family)
    arguments = [f"formula={suggested!r}" if '"' in suggested else f'formula="{suggested}"']
    arguments += [f'family="{family}"'] + [f'exposure="{exposure}"'] * (exposure is not None)
    raise InputError(
        f"{caller} is for a Gaussian response, and cannot take {refused}. In zoo.models.additive, "
        f"a term such as icar(area, by=x) lets a coefficient vary over the map. Give that model "
        f"{', '.join(arguments)}"
    )


def note_counts(response: Response) -> None:
    """A note if the response is whole numbers from 0 up, so spread out that a Gaussian would put
    over 2% below 0. Ages and scores seldom are."""
    y = response.y[response.scored]
    if (y == np.round(y)).all() and y.min() >= 0 and y.std() > y.mean() / 2:
        note(
            f"{response.column!r} looks like counts, and this model treats it as Gaussian, with no "
            "exposure. Pass family='poisson' to be shown a model for counts whose coefficients "
            "vary over the map."
        )
