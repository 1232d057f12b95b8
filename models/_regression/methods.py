"""A regression's predictor, in the prose of a methods section."""

from typing import TYPE_CHECKING

from arealzoo.models._methods import Prose, citing, joined, listed
from arealzoo.models._regression.equations import kinds_of
from arealzoo.models._terms.structures import Intrinsic, Leroux, ProperCar, Sar
from arealzoo.models._terms.term import Derived, Term
from arealzoo.models._terms.walks import Walk

if TYPE_CHECKING:
    from arealzoo.models._regression.plan import Regression

_WORKS: dict[type, str] = {
    Intrinsic: "Besag et al. 1991",
    Leroux: "Leroux et al. 2000",
    ProperCar: "Besag 1974",
    Sar: "Whittle 1954",
    Walk: "Rue and Held 2005",
}


def term_in_prose(term: Term) -> Prose:
    factors = [factor for part in term.parts for factor in part.field.factors]
    works = [work for kind, work in _WORKS.items() if any(isinstance(f, kind) for f in factors)]
    if len(term.parts) > 1 and any(isinstance(each, Derived) for each in term.hyperparameters):
        works += ["Riebler et al. 2016"] * any(isinstance(f, Intrinsic) for f in factors)
    if {"area", "time"} <= set(term.dims):
        works.append("Knorr-Held 2000")
    parts = [" crossed with ".join(kinds_of(part, term)) for part in term.parts]
    slopes = ", as varying slopes" * bool(term.weights)
    return citing(f"{term.text}, {' plus '.join(parts)}{slopes}", *works)


def _dependence(plan: "Regression") -> list[Prose]:
    is_of_response = plan.fitted_name == "y"
    sentences = []
    if plan.multiplier is not None:
        lagged = "The response" if is_of_response else "The linear predictor"
        source = "Anselin 1988" if is_of_response else "Lambert et al. 2010"
        text = f"{lagged} had a spatial lag, with row-standardised weights"
        sentences.append(citing(text, source, "LeSage and Pace 2009"))
    if is_of_response and "lam" in plan.dependence_names:
        sentences.append(citing("The errors were spatially autoregressive", "Anselin 1988"))
    return sentences


def regression_in_prose(plan: "Regression") -> list[Prose]:
    names = [name for name in plan.design.names if name != "Intercept"]
    fixed: list[Prose | str] = ["an intercept"] * (len(names) < len(plan.design.names))
    if names:
        noun = "a coefficient" if len(names) == 1 else "coefficients"
        fixed.append(joined(f"{noun} for ", listed(names)))
    if "slope" in plan.coefficient_names:
        fixed.append(citing("a linear trend in time", "Bernardinelli et al. 1995"))
    sentences = [joined("The fixed effects were ", listed(fixed))] if fixed else []
    if plan.covariates.select:
        text = "The covariates had spike-and-slab priors"
        sentences.append(citing(text, "George and McCulloch 1993"))
    if plan.terms:
        terms = [each for term in plan.terms for each in ("; ", term_in_prose(term))][1:]
        sentences.append(joined("The random effects were: ", *terms))
    return [*sentences, *_dependence(plan)]
