"""What the numbers on an axis or a colour bar are, in the user's words."""

import math
import re
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from arealzoo._results.measure import MEAN, PROBABILITY, RATE, RELATIVE_RISK, Measure
from arealzoo._results.summaries import Interval
from arealzoo.data_loaders._errors import InputError
from arealzoo.models._plan import Plan
from arealzoo.models._terms.numbers import Expression, Number, Position
from arealzoo.models._terms.term import Term

_Values = TypeVar("_Values", np.ndarray, xr.DataArray)
_RATIOS = {"log": "rate ratio", "logit": "odds ratio"}


class Unit(NamedTuple):
    label: str
    reference: float | None = None  # the value that means no effect, as it is shown
    logarithmic: bool = False
    per: float = 1.0  # multiplies the values
    is_ratio: bool = False  # whether the values are logarithms, and their exponentials are shown
    is_fitted: bool = False

    def shown(self, values: _Values) -> _Values:
        # The limits keep the axis finite where a coefficient is all but undetermined.
        return math.e ** values.clip(-200, 200) if self.is_ratio else values * self.per

    def of(self, summary: Interval) -> Interval:
        """A ratio is the exponential of the mean logarithm, as in `zoo.summary`."""
        return Interval(*(self.shown(each) for each in summary))


def as_ratio(label: str) -> Unit:
    return Unit(label, reference=1.0, logarithmic=True, is_ratio=True)


def fitted_unit(measure: Measure, per: float | None) -> Unit:
    if per is not None and not 0 < per < np.inf:
        raise InputError(f"per must be a positive number, such as 100_000, not {per!r}.")
    if per is not None and measure.kind == MEAN:
        raise InputError(f"per= is for rates, and {measure.response!r} is no count. Leave it out.")
    per = measure.usual_per if per is None else per
    reference = None if measure.reference is None else measure.reference * per
    logarithmic = measure.kind in (RELATIVE_RISK, RATE)
    return Unit(measure.label(per), reference, logarithmic, per, is_fitted=True)


def guessed_measure(name: str, values: xr.DataArray) -> Measure | None:
    """For an array that has lost its model: against person-years, the "risk" is far from 1."""
    if name not in ("relative_risk", "probability"):
        return None
    means = values.mean([dim for dim in ("chain", "draw") if dim in values.dims])
    level = float(means.mean())
    if name == "probability":
        return Measure(PROBABILITY, "events", "trials", level)
    is_near_one = means.min() < 3 and means.max() > 1 / 3
    return Measure(RELATIVE_RISK if is_near_one else RATE, "events", None, level)


def log_rate_label(measure: Measure) -> str:
    return f"log({measure.response} / {measure.exposure or 'exposure'})"


def has_ratios(plan: Plan | None) -> bool:
    return plan is not None and plan.family.link_name in _RATIOS


def predictor_unit(plan: Plan, detail: str, *, ratio: bool) -> Unit:
    """Of a part of the linear predictor. `detail` follows the name of the unit."""
    link = "log" if plan.response.scale == "log rates" else plan.family.link_name
    if link not in _RATIOS:
        return Unit(f"effect on {plan.response.column}{detail}", reference=0.0)
    words = _RATIOS[link] + detail
    return as_ratio(words) if ratio else Unit(f"log {words}", reference=0.0)


def coefficient_unit(plan: Plan, names: pd.Index, *, ratio: bool) -> Unit:
    """An intercept is no ratio, and nor is a coefficient that passes through a spatial lag."""
    if "Intercept" in names or getattr(plan, "multiplier", None) is not None:
        return as_ratio("exp(coefficient)") if ratio else Unit("coefficient", reference=0.0)
    unit = predictor_unit(plan, "", ratio=ratio)
    return unit if ratio else unit._replace(label=f"coefficient ({unit.label})")


def number_name(number: Number) -> str | None:
    """As the user wrote it; None for time that runs from 0 to 1."""
    if isinstance(number, Position):
        return number.levels.column
    if isinstance(number, Expression):
        return number.design.names[0].removeprefix("I(").removesuffix(")").replace("`", "")
    return None


def term_unit(plan: Plan, term: Term, name: str, *, ratio: bool, remark: str = "") -> Unit:
    """Of a term, or of its part `name`. The second line of the label says which."""
    names = [number_name(weight) for weight in term.weights]
    detail = " per unit of " + " x ".join(filter(None, names)) if any(names) else ""
    if None in names:
        detail = ", first period to last"
    written = re.sub(r", name=(['\"]).*?\1", "", term.text)
    which = written if name == term.name else f"{name} in {written}"
    before = "before the spatial multiplier" if term.scale is not None else ""
    remarks = ", ".join(filter(None, [remark, before]))
    return predictor_unit(plan, f"{detail}\n{which}\n{remarks}".rstrip(), ratio=ratio)


def lee_carter_units(measure: Measure) -> dict[str, Unit]:
    is_logit = measure.kind == PROBABILITY
    scale = "log odds" if is_logit else "log rate"
    level = f"log odds of {measure.response}" if is_logit else log_rate_label(measure)
    return {
        "alpha": Unit(f"average {level}"),
        "beta": Unit(f"change in {scale} per unit of kappa"),
        "kappa": Unit("period index, kappa", reference=0.0),
        "gamma": Unit(f"change in {scale} per unit of theta"),
        "theta": Unit("area index, theta", reference=0.0),
        **{
            name: Unit(f"change in {scale}, {name}", reference=0.0)
            for name in "age_year area_age area_year area_age_year shock area_shock".split()
        },
    }
