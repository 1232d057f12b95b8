"""Finding a term of a fit, and reading its effects with what their axes mean."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._errors import InputError, listing, unknown
from arealzoo.models._lee_carter.plan import LeeCarter
from arealzoo.models._regression.fixed import CommonSlope
from arealzoo.models._regression.plan import Regression
from arealzoo.models._terms.numbers import Knots
from arealzoo.models._terms.plan import PlanWithTerms
from arealzoo.models._terms.term import Term
from arealzoo.plot._naming import Naming, labels_along, own_dims
from arealzoo.plot._source import Source
from arealzoo.plot._units import Unit, has_ratios, term_unit

_KNOTS = re.compile(r"(.+)_knot(_\d+)?")  # the dim of a smooth in a model built by hand
_NOT_EFFECTS = re.compile(r".*_(scaled|raw|missing|suppressed)|(sigma2|correlation|mean)(_.*)?")


@dataclass(frozen=True)
class Smooth:
    """`basis` takes values of the covariate to the weights of the knots, (values, knots)."""

    basis: Callable[[np.ndarray], np.ndarray]
    seen: np.ndarray  # the covariate's distinct values, for the rug


@dataclass(frozen=True)
class Effect:
    """`ordered` has the dims along which it is a curve, with their coordinates if it has any.
    `space` is the dim that lies on the map."""

    values: xr.DataArray
    unit: Unit
    naming: Naming
    ordered: Mapping[str, np.ndarray | None]
    space: str | None
    smooths: Mapping[str, Smooth] = field(default_factory=dict)


def effect_names(source: Source) -> list[str]:
    """A regression's terms. Of any other model, the variables along the data's own columns."""
    fit, data = source.fit, source.own_data
    assert fit is not None
    if isinstance(source.plan, Regression):
        return [term.name for term in source.terms]
    not_effects = () if source.plan is None else source.plan.label_variables
    terms = [term.name for term in source.terms]
    found = {}
    for name, array in fit.posterior.data_vars.items():
        name, dims = str(name), own_dims(array)
        known = {"coef"} if "area" in dims else set()
        is_along_data = data is None or all(
            dim in {*known, *data.coords, *data.table} or _KNOTS.fullmatch(dim) or "_mod_" in dim
            for dim in dims
        )
        is_fitted = source.is_fitted(name) or name in ("log_rate", "relative_risk")
        is_other = is_fitted or name in not_effects or _NOT_EFFECTS.fullmatch(name)
        if name in terms or (dims and is_along_data and not is_other):
            found[name] = dims
    # A part of an effect, such as u_spatial, has that effect's name and dims.
    return [
        name
        for name, dims in found.items()
        if not any(name.startswith(f"{whole}_") and dims == its for whole, its in found.items())
    ]


def _spelling(text: str) -> str:
    return ":".join(sorted(re.sub(r"\s|`", "", text).replace("'", '"').split(":")))


def find_effect(source: Source, asked: str | None) -> str:
    """The posterior's name for what the user asked for, by name or as the formula has it."""
    assert source.fit is not None
    names = effect_names(source)
    texts = {term.name: term.text for term in source.terms}
    choices = ", ".join(f"{n!r} ({texts[n]})" if n in texts else repr(n) for n in names)
    if asked is None:
        if len(names) == 1:
            return names[0]
        if not names:
            raise InputError("This fit has no terms. zoo.plot.intervals shows its coefficients.")
        raise InputError(f"Name the term to plot, by its name or its text. This fit has {choices}.")
    if asked in names or asked in source.fit.posterior:
        return asked
    spelt = _spelling(asked)
    found = [name for name, text in texts.items() if _spelling(text) == spelt]
    # Settings such as k=5 may be left out.
    bare = {name: _spelling(re.sub(r",[^()]*", "", text)) for name, text in texts.items()}
    found = found or [name for name, text in bare.items() if text == spelt]
    if len(found) > 1:
        raise InputError(f"{asked!r} could be any of {listing(found)}. Give one of those names.")
    if found:
        return found[0]
    if not names:
        raise InputError(f"This fit has no term {asked!r}. zoo.plot.intervals shows coefficients.")
    raise unknown("term", asked, [*names, *texts.values()])


def _fixed_coefficient(
    source: Source, plan: Regression, term: Term
) -> tuple[np.ndarray | None, str]:
    """For a varying coefficient: draws of the fixed one, and a remark on whether it is added.

    It is added only if the sum is the covariate's whole slope: nothing else may read the covariate.
    """
    assert source.fit is not None
    weight, left_out = term.loading.weight, "fixed coefficient not included"
    assert weight is not None
    columns = {column for each in term.weights for column in each.columns}
    others = [each for each in plan.terms if each is not term]
    numbers = [w for each in others for w in each.weights]
    numbers += [f.number for each in others for f in each.factors if isinstance(f, Knots)]
    is_shared = any(columns & set(each.columns) for each in numbers)
    for slope in plan.fixed:
        if isinstance(slope, CommonSlope) and np.array_equal(slope.time.values, weight):
            if slope.scale is not None:
                return None, "common slope not included"
            return source.fit.draws[slope.name], "common slope included"
    reading = [j for j, read in enumerate(plan.design.covariates_by_column) if read & columns]
    if not reading:
        return None, "other terms not included" if is_shared else ""
    is_same = len(reading) == 1 and np.allclose(plan.design.matrix[:, reading[0]], weight, atol=0)
    if is_shared or not is_same or plan.multiplier is not None:
        return None, left_out
    return source.fit.draws["beta"][:, reading[0]], "fixed coefficient included"


def _smooth(knots: Knots) -> Smooth:
    return Smooth(lambda x: knots.weights(x).toarray(), np.unique(knots.number.values))


def _of_term(source: Source, plan: PlanWithTerms, term: Term, name: str, *, ratio: bool) -> Effect:
    fit = source.fit
    assert fit is not None
    fit.require_every_cell()
    remark = ""
    if name == term.name:
        draws = term.effects(fit.draws)
        if term.weights and isinstance(plan, LeeCarter):
            remark = "fixed coefficient not included" * bool(plan.coefficient_names)
        elif term.weights and isinstance(plan, Regression):
            fixed, remark = _fixed_coefficient(source, plan, term)
            if fixed is not None:
                draws = draws + fixed.reshape(-1, *[1] * len(term.dims))
    else:
        draws = next(part for part in term.parts if part.name == name).reported(fit.draws[name])
    values = fit.labelled(draws, term.dims, {f.dim: f.labels for f in term.factors})
    ordered = {f.dim: f.coordinates for f in term.factors if f.coordinates is not None}
    if isinstance(plan, Regression) and term not in plan.added_terms and "time" in term.dims:
        ordered["time"] = np.arange(values.sizes["time"], dtype=float)
    structure = term.parts[0].field.space
    is_spatial = structure is not None and structure.links is not None
    smooths = {f.dim: _smooth(f) for f in term.factors if isinstance(f, Knots)}
    return Effect(
        values.rename(name),
        term_unit(plan, term, name, ratio=ratio, remark=remark),
        source.naming,
        ordered,
        space="area" if "area" in term.dims else term.dims[0] if is_spatial else None,
        smooths=smooths,
    )


def _of_variable(source: Source, name: str, *, ratio: bool) -> Effect:
    """With no term to ask, dims are read by their names and labels."""
    assert source.fit is not None
    values, data = source.fit.variable(name), source.own_data
    dims = own_dims(values)
    if not dims:
        raise InputError(f"{name!r} is one number, not an effect. zoo.plot.intervals shows it.")
    unit = source.unit(values, ratio=ratio)
    is_signed = values.min() < 0 < values.max()
    if unit.reference is None and is_signed and not (unit.is_fitted or source.is_lee_carter):
        unit = unit._replace(reference=0.0)
    strata = [] if data is None else [levels.name for levels in data.strata]
    groupings = [levels.dim for levels in source.groupings(values)]
    ordered: dict[str, np.ndarray | None] = {}
    smooths, columns = {}, {}
    for dim in dims:
        labels = labels_along(values, dim)
        if (knots := _KNOTS.fullmatch(dim)) and labels.dtype.kind == "f":
            seen = np.zeros(0)
            if data is not None and knots[1] in data.table:
                seen = np.unique(Cells(data).numbers(knots[1]))
            spline = CubicSpline(labels, np.eye(len(labels)), bc_type="natural")
            smooths[dim], columns[dim] = Smooth(spline, seen[np.isfinite(seen)]), knots[1]
        is_number = labels.dtype.kind in "iufM" and dim in values.coords
        is_place = dim == "area" or (dim in groupings and labels.dtype.kind != "f")
        if dim in ("time", "group") or (is_number and not is_place and dim not in strata):
            ordered[dim] = None
    places = [dim for dim in ("area", *groupings) if dim in dims and dim not in ordered]
    naming = replace(source.naming, columns={**source.naming.columns, **columns})
    return Effect(values, unit, naming, ordered, next(iter(places), None), smooths)


def read_effect(source: Source, name: str, ratio: bool | None) -> Effect:
    """By default only a regression's terms become ratios: what a user's own variable does in the
    predictor is not known."""
    plan, term = source.plan, source.term_of(name)
    if term is None or not isinstance(plan, PlanWithTerms):
        return _of_variable(source, name, ratio=bool(ratio))
    if ratio:
        source.check_ratio()
    return _of_term(source, plan, term, name, ratio=has_ratios(plan) and ratio is not False)
