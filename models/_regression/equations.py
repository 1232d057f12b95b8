"""A regression as it prints: its equations, and each term with its size and constraints."""

from typing import TYPE_CHECKING

import numpy as np

from arealzoo.models._description import Entry, Equations
from arealzoo.models._terms.autoregression import Ar1
from arealzoo.models._terms.coefficients import WEAK_INTERCEPT_SD, WEAK_TOTAL_SD
from arealzoo.models._terms.correlation import Copies
from arealzoo.models._terms.formula import split_formula
from arealzoo.models._terms.levels import Levels, links_between
from arealzoo.models._terms.loading import Factor
from arealzoo.models._terms.margins import Margin, Ordered
from arealzoo.models._terms.numbers import Expression, Knots, Number, Position
from arealzoo.models._terms.structures import Intrinsic, Leroux, ProperCar, Sar, Structure
from arealzoo.models._terms.syntax import read_right_side
from arealzoo.models._terms.term import Derived, Part, Term
from arealzoo.models._terms.walks import Line, RandomWalk, SecondOrderWalk, Spline, Walk
from arealzoo.models._wording import likelihood

if TYPE_CHECKING:
    from arealzoo.models._regression.plan import Regression

_KINDS: dict[type, str] = {
    Intrinsic: "intrinsic CAR",
    Leroux: "Leroux CAR",
    ProperCar: "proper CAR",
    Sar: "simultaneous autoregression",
    RandomWalk: "first-order random walk",
    Spline: "penalised cubic spline",
    SecondOrderWalk: "second-order random walk",
    Line: "straight line",
    Ar1: "stationary AR(1)",
    Copies: "correlated copies",
}
_MULTIPLIER = "(I - rho W)^-1"
_MOST_COLUMNS = 12  # of X that are named


def number_text(number: Number) -> str:
    if isinstance(number, Expression):
        code = number.design.names[0].removeprefix("I(").removesuffix(")").replace("`", "")
        return code if code.isidentifier() else f"({code})"
    return number.levels.column if isinstance(number, Position) else "t"


def summand(term: Term) -> str:
    """Such as "x * iid_region[region]"."""
    columns = ", ".join(factor.column for factor in term.factors)
    is_smooth = any(isinstance(factor, Knots) for factor in term.factors)
    effect = f"{term.name}({columns})" if is_smooth else f"{term.name}[{columns}]"
    return " * ".join(
        [*(["row_sum"] if term.scale else []), *map(number_text, term.weights), effect]
    )


def _is_scaled(factor: Structure | Margin, levels: Factor) -> bool:
    if isinstance(factor, Intrinsic) and isinstance(levels, Levels):
        return bool(abs(factor.links - links_between(levels, "")).max() > 0)
    return isinstance(factor, Walk) and factor.scale != 1


def _kind(factor: Structure | Margin, levels: Factor) -> str:
    kind = next((words for cls, words in _KINDS.items() if isinstance(factor, cls)), "independent")
    is_cyclic = isinstance(factor, Ordered) and factor.is_cyclic
    adjectives = "scaled " * _is_scaled(factor, levels) + "cyclic " * is_cyclic
    return f"{adjectives}{kind} over {levels.column}"


def kinds_of(part: Part, term: Term) -> list[str]:
    """The part's structure along each factor, such as "Leroux CAR over county"."""
    pairs = zip(part.field.factors, term.factors, strict=True)
    return [_kind(each, levels) for each, levels in pairs]


def _distribution(part: Part, term: Term) -> str:
    field, kinds = part.field, kinds_of(part, term)
    variance, rho, of_margins = field.split(part.parameters)
    if field.copies is not None:
        *of_margins, (variances, correlations) = of_margins
        parameters = [f"variances {variances}", f"correlations {correlations}"]
    elif isinstance(variance, str):
        parameters = [f"variance {variance}"]
    else:
        parameters = [f"sd {np.sqrt(variance):.3g}"]
    if dependence := [*rho, *(phi for each in of_margins for phi in each)]:
        parameters.append(f"dependence {' and '.join(map(str, dependence))}")
    return f"{' x '.join(kinds)}, with {', '.join(parameters)}"


def _constraints(part: Part, columns: list[str]) -> list[str]:
    field, found = part.field, []
    if (sets := field.structure.constraints) is not None:
        pieces = f" in each of {sets.shape[0]} connected parts" * (sets.shape[0] > 1)
        islands = ", islands apart" * (sets.nnz < field.structure.n)
        found.append(f"sums to zero over {columns[0]}{pieces}{islands}")
    for margin, column in zip(field.margins, columns[field.first_margin :], strict=True):
        if margin.constraints is not None:
            no_line = " and has no linear trend" * (len(margin.constraints) > 1)
            found.append(f"sums to zero over {column}{no_line}")
    if not part.reports_mean:
        for axes in field.removed_means:
            found.append(f"centred over {' and '.join(columns[axis] for axis in axes)}")
    return found


def term_entry(term: Term) -> Entry:
    columns = [factor.column for factor in term.factors]
    dims = " x ".join(f"{dim} ({n:,})" for dim, n in zip(term.dims, term.shape, strict=True))
    lines = [f"{term.text}: {int(np.prod(term.shape)):,} effects, by {dims}"]
    for part in term.parts:
        words = "; ".join([_distribution(part, term), *_constraints(part, columns)])
        lines.append(f"{part.name}: {words}" if len(term.parts) > 1 else words)
    if term.is_centred and term.shared_mean is not None:
        lines.append(f"its mean is reported in {term.shared_mean.coefficients}")
    shares = [
        each.name
        for each in term.hyperparameters
        if isinstance(each, Derived) and each.name.startswith("sigma2")
    ]
    if shares:  # BYM2's
        total = shares[0].removesuffix("_spatial")
        rho = total.replace("sigma2", "rho", 1)
        lines += [f"{shares[0]} = {rho} * {total}", f"{shares[1]} = (1 - {rho}) * {total}"]
    return Entry(term.name, lines)


def _autoregression(plan: "Regression", summands: list[str]) -> list[str]:
    """For a Gaussian response that is itself lagged, or whose errors are."""
    y = left = plan.response.column
    lines = []
    if summands:
        left = "remainder"
        lines.append(f"{y} = {' + '.join([left, *summands])}")
    has_lam = "lam" in plan.priors.used
    right = [f"rho W {left}"] * ("rho" in plan.priors.used) + ["X beta"] * bool(plan.fixed)
    lines.append(f"{left} = {' + '.join([*right, 'u' if has_lam else 'eps'])}")
    return [*lines, *["u = lam W u + eps"] * has_lam, "eps ~ Normal(0, variance sigma2)"]


def _predictor(plan: "Regression", summands: list[str], offsets: list[str]) -> list[str]:
    link, fitted = plan.family.link_name, plan.fitted_name
    fixed = [
        f"{_MULTIPLIER} " * bool(plan.multiplier) + "X beta"
        if effect is plan.covariates
        else "row_sum * " * bool(getattr(effect, "scale", None)) + f"t * {effect.name}"
        for effect in plan.fixed
    ]
    factors = [f"exp({' + '.join(offsets)})"] if offsets and link == "log" else []
    left = fitted if link == "identity" else f"{link}({fitted})"
    return [
        likelihood(plan.response, fitted, plan.noise_name, factors),
        f"{left} = {' + '.join([*fixed, *summands, *([] if factors else offsets)])}",
    ]


def _symbols(plan: "Regression") -> list[str]:
    lines = []
    if names := plan.design.names:
        more = f" and {len(names) - _MOST_COLUMNS} more" * (len(names) > _MOST_COLUMNS)
        lines.append(f"X holds {', '.join(names[:_MOST_COLUMNS])}{more}")
    if plan.multiplier or plan.fitted_name == "y":
        lines.append("W holds the map's weights, row-standardised")
    if any(effect is not plan.covariates for effect in plan.fixed):
        lines.append("t runs from 0 in the first period to 1 in the last")
    if any(getattr(each, "scale", None) for each in (*plan.terms, *plan.fixed)):
        lines.append(f"row_sum holds the row sums of {_MULTIPLIER}")
    return lines


def regression_equations(plan: "Regression") -> Equations:
    _, right = split_formula(str(plan.options["formula"]))
    offsets = list(read_right_side(right).offsets)
    summands = [summand(term) for term in plan.terms]
    if plan.fitted_name == "y":
        lines = _autoregression(plan, [*summands, *offsets])
    else:
        lines = _predictor(plan, summands, offsets)
    priors = {}
    if plan.priors.used.get("beta", "").startswith("weakly informative"):
        priors["beta"] = (
            f"Normal about the data's overall level, with sd {WEAK_INTERCEPT_SD:g} for the "
            f"intercept and at most {WEAK_TOTAL_SD:g} for the covariates together"
        ) + ("" if plan.family.is_count else ", in sds of the response")
    return Equations([*lines, *_symbols(plan)], [term_entry(term) for term in plan.terms], priors)
