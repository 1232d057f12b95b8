"""A Lee-Carter model as it prints, and in the prose of a methods section."""

from dataclasses import replace
from typing import TYPE_CHECKING

from arealzoo.data_loaders._errors import listing
from arealzoo.models._description import Entry, Equations
from arealzoo.models._lee_carter.added_terms import COEFFICIENTS
from arealzoo.models._lee_carter.deviations import rho_of
from arealzoo.models._lee_carter.kernels.state import LOADING_SD
from arealzoo.models._lee_carter.separable import CONSTANT, Separable
from arealzoo.models._lee_carter.shocks import SHOCK_SD
from arealzoo.models._methods import Prose, citing, joined, listed
from arealzoo.models._regression import equations as regression
from arealzoo.models._regression import methods
from arealzoo.models._wording import likelihood

if TYPE_CHECKING:
    from arealzoo.models._lee_carter.plan import LeeCarter


def _likelihood(plan: "LeeCarter") -> list[str]:
    deaths, exposure = plan.options["deaths"], plan.options["exposure"]
    if plan.family.is_count:
        counts = replace(plan.response, size_column=str(exposure))
        return [
            likelihood(counts, "probability" if plan.family.has_trials else "exp(log_rate)", "")
        ]
    if plan.deviations is None:
        return [f"log({deaths} / {exposure}) ~ Normal(log_rate, variance sigma2)"]
    return [
        f"log({deaths} / {exposure}) ~ Normal(log_rate, variance sigma2 exp(area_noise[s]) / m)",
        f"m = {exposure} * exp(log_rate); area_noise ~ Normal(0, variance sigma2_area_noise)",
    ]


def _summand(effect: Separable) -> str:
    axes = [axis for axis, basis in zip("stx", effect.bases, strict=True) if basis is not CONSTANT]
    return f"{effect.name}[{', '.join(axes)}]"


def _predictor(plan: "LeeCarter") -> str:
    summands = ["alpha[x]", "beta[x] kappa[t]", *["gamma[x] theta[s]"] * (plan.car is not None)]
    if (added := plan.added) is not None:
        summands += [f"X {COEFFICIENTS}"] * bool(added.names)
        summands += [
            *map(regression.number_text, added.offsets),
            *map(regression.summand, added.terms),
        ]
    summands += map(_summand, plan.separable_effects)
    left = "logit(probability[s, t, x])" if plan.family.has_trials else "log_rate[s, t, x]"
    return f"{left} = {' + '.join(summands)}"


def _deviation(effect: Separable) -> Entry:
    kinds = []
    for axis, (basis, levels) in enumerate(
        zip(effect.bases, ("areas", "periods", "ages"), strict=True)
    ):
        if axis == effect.axis:
            kinds.append(f"Leroux CAR over {levels}")
        elif basis is not CONSTANT:
            cut = f" (its {basis.shape[1]} slowest cosines)" * (basis.shape[1] < len(basis) - 1)
            kinds.append(f"scaled first-order random walk over {levels}{cut}")
    words = f"{' x '.join(kinds)}, with variance sigma2_{effect.name}, dependence {rho_of(effect)}"
    return Entry(effect.name, [f"{words}; sums to zero along each axis"])


def _shock_labels(plan: "LeeCarter") -> str:
    return listing(plan.data.coords["time"][plan.is_shock], 20)


def _entries(plan: "LeeCarter") -> list[Entry]:
    entries = [regression.term_entry(term) for term in plan.terms]
    if plan.deviations is not None:
        entries += map(_deviation, plan.deviations.effects)
    if plan.shocks is not None:
        when = f"zero but in {_shock_labels(plan)}, and there"
        normal = f"Normal(0, sd {SHOCK_SD:g})"
        entries.append(Entry("shock", [f"{when} a {normal} level plus a {normal} at each age"]))
        if plan.shocks.local is not None:
            words = (
                f"{when} Leroux CAR over areas x (a level plus a scaled first-order random walk "
                "over ages), with variance sigma2_area_shock, dependence rho; sums to zero over "
                "areas"
            )
            entries.append(Entry("area_shock", [words]))
    return entries


def lee_carter_equations(plan: "LeeCarter") -> Equations:
    lines = [
        *_likelihood(plan),
        _predictor(plan),
        *["log_rate = log(-log(1 - probability))"] * plan.family.has_trials,
        "kappa[t] = kappa[t-1] + drift + Normal(0, variance sigma2_kappa); it sums to 0",
    ]
    loading = f"Normal(1 / {plan.shape[2]}, sd {LOADING_SD:g}), given that it sums to 1"
    priors = {"beta": loading}
    if plan.car is not None:
        weights = "lam W" if "lam" in plan.priors.used else "W"
        lines.append(f"theta ~ Normal(0, precision (D - {weights}) / sigma2_theta), centred")
        lines.append("W holds the map's weights, and D their row sums")
        priors["gamma"] = loading
    if (added := plan.added) is not None:
        lines += [f"X holds {', '.join(added.names)}, each less its mean"] * bool(added.names)
        lines += ["cohort is the year less the middle age of the group"] * added.derives_cohort
    own = "; each area has its own parameters" if plan.separate else ""
    own += ", but the terms are shared" * (plan.separate and added is not None)
    return Equations([*lines, f"for area s, period t and age x{own}"], _entries(plan), priors)


def lee_carter_in_prose(plan: "LeeCarter") -> list[Prose]:
    each = ", separately in each area" * (plan.separate and len(plan.data.areas) > 1)
    what = "The logits of the probabilities" if plan.family.has_trials else "Log rates"
    text = f"{what} followed the Lee-Carter model, whose index is a walk with drift{each}"
    sentences = [citing(text, "Lee and Carter 1992")]
    if plan.car is not None:
        text = "Each area added a conditional autoregressive effect, with a loading by age"
        sentences.append(citing(text, "Figueiredo, draft"))
    if plan.deviations is not None:
        text = (
            "Deviations by age and period, area and age, area and period, and all three were "
            "products of first-order random walks and Leroux fields"
        )
        sentences.append(citing(text, "Knorr-Held 2000", "Leroux et al. 2000"))
        if not plan.family.is_count:
            text = "The noise had a variance inverse to the expected deaths, with a factor by area"
            sentences.append(Prose(text))
    if plan.added is not None and plan.added.names:
        sentences.append(joined("The covariates were ", listed(plan.added.names)))
    if plan.terms:
        terms = [each for term in plan.terms for each in ("; ", methods.term_in_prose(term))][1:]
        sentences.append(joined("The further random effects were: ", *terms))
    if plan.shocks is not None:
        text = f"Shocks ({_shock_labels(plan)}) had effects of their own, outside the trend"
        sentences.append(Prose(text))
    return sentences
