"""What a plot reads from a fit, a forecast, an array or the data: values, their unit, and names."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from arealzoo._results.fitted import Fitted, on_axes
from arealzoo._results.forecast_cells import cells_of_forecast
from arealzoo._results.measure import MEAN, Measure, MeasuredCells, measure_of
from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_choice, collecting, listing
from arealzoo.models._plan import Plan
from arealzoo.models._terms.levels import Levels, read_levels
from arealzoo.models._terms.loading import Factor
from arealzoo.models._terms.plan import PlanWithTerms
from arealzoo.models._terms.term import Term
from arealzoo.plot._naming import Naming, own_dims
from arealzoo.plot._units import (
    Unit,
    as_ratio,
    coefficient_unit,
    fitted_unit,
    guessed_measure,
    has_ratios,
    lee_carter_units,
    log_rate_label,
    term_unit,
)

FITTED = "fitted"  # stands for any model's fitted values, whether or not its posterior has them
_FITTED_NAMES = ("relative_risk", "probability", "mean", "curve")
_CENTRED_ON_ZERO = "effect theta beta area_slope interaction spatial unstructured".split()


class Quantity(NamedTuple):
    values: xr.DataArray  # on their own scale: `unit.shown` gives what is drawn
    unit: Unit


def _column_of(factor: Factor) -> str:
    """Levels that are folded into a cycle are not the column's own values."""
    if not isinstance(factor, Levels) or factor.period is None:
        return factor.column
    if factor.is_time:
        return f"{factor.column}, in steps from the first, modulo {factor.period:g}"
    return f"{factor.column} modulo {factor.period:g}"


class Source:
    """`data`, if given, has the outlines and names. Each part is worked out when first used."""

    def __init__(
        self, source: Fitted | xr.Dataset | xr.DataArray | ArealData, data: ArealData | None = None
    ) -> None:
        self.source, self.given_data = source, data
        self.fit = source if isinstance(source, Fitted) else None

    @cached_property
    def plan(self) -> Plan | None:
        """Most plots need it only for their labels, and do without if it cannot be rebuilt."""
        try:
            return self.fit.plan if self.fit is not None and self.fit.has_plan else None
        except InputError:
            return None

    @property
    def terms(self) -> list[Term]:
        return self.plan.terms if isinstance(self.plan, PlanWithTerms) else []

    @cached_property
    def forecast_cells(self) -> MeasuredCells | None:
        if isinstance(self.source, xr.Dataset) and "measure" in self.source.attrs:
            return cells_of_forecast(self.source)
        return None

    @cached_property
    def own_data(self) -> ArealData | None:
        if isinstance(self.source, ArealData):
            return self.source
        if self.fit is None:
            return None if self.forecast_cells is None else self.forecast_cells.data
        try:
            return self.fit.data
        except InputError:  # built by hand without `observe`
            return None

    @property
    def data(self) -> ArealData | None:
        return self.own_data if self.given_data is None else self.given_data

    @cached_property
    def measure(self) -> Measure | None:
        if self.plan is not None:
            return measure_of(self.plan)
        return None if self.forecast_cells is None else self.forecast_cells.measure

    @cached_property
    def naming(self) -> Naming:
        naming = Naming.of(self.given_data if self.own_data is None else self.own_data)
        columns = {f.dim: _column_of(f) for term in self.terms for f in term.factors}
        return Naming(columns | dict(naming.columns), naming.areas, naming.is_one_population)

    def term_of(self, name: str) -> Term | None:
        """The term that a variable is, or is a part of."""
        found = (t for t in self.terms if name in (t.name, *(part.name for part in t.parts)))
        return next(found, None)

    @property
    def is_lee_carter(self) -> bool:
        """Whether the variables are those of Lee and Carter."""
        names = () if self.fit is None else self.fit.posterior.data_vars
        return self.measure is not None and "kappa" in names and "log_rate" in names

    # Values

    def fitted(self) -> xr.DataArray:
        """Each cell's risk, rate, probability or mean."""
        assert self.fit is not None
        self.fit.require_every_cell()
        return self.by_cell(self.fit.plan.fitted_values(self.fit.draws)).rename(FITTED)

    def by_cell(self, draws: np.ndarray) -> xr.DataArray:
        assert self.fit is not None
        return self.fit.labelled(draws, tuple(self.fit.data.coords), self.fit.data.coords)

    def _of_fit(self, fit: Fitted, variable: str | None, per: float | None) -> xr.DataArray:
        name = variable or fit.attrs.get("main", "relative_risk")
        if self.measure is not None and name not in fit.posterior:
            is_mean = self.measure.kind == MEAN and (name == "mean" or variable is None)
            if name == FITTED or is_mean:
                return self.fitted()
        if variable is None and per is not None and name == "log_rate":
            return self.fitted()
        return fit.variable(variable)

    def _of_dataset(
        self, arrays: xr.Dataset, variable: str | None, per: float | None
    ) -> xr.DataArray:
        first = str(next(iter(arrays.data_vars)))
        if self.measure is not None and FITTED not in arrays:
            wants_rates = variable == FITTED or (variable is None and per is not None)
            if wants_rates and "log_rate" in arrays and "probability" not in arrays:
                return (np.e ** arrays["log_rate"]).rename(FITTED)
            if variable == FITTED:
                variable = next((name for name in _FITTED_NAMES if name in arrays), FITTED)
        check_choice("variable", variable or first, list(arrays.data_vars))
        return arrays[variable or first]

    def values(self, variable: str | None, per: float | None = None) -> xr.DataArray:
        source = self.source
        if isinstance(source, Fitted):
            return self._of_fit(source, variable, per)
        if isinstance(source, ArealData):
            if variable is None:
                numbers = source.table.drop(columns=Cells(source).keys).select_dtypes("number")
                raise InputError(
                    "Name the column to map, as in zoo.plot.map(data, 'rate'). The columns of "
                    f"numbers are: {listing(numbers.columns, 12) or 'none'}."
                )
            return on_axes(source, Cells(source).numbers(str(variable)), variable)
        if isinstance(source, xr.Dataset):
            source = self._of_dataset(source, variable, per)
        is_one_area = "area" in source.coords and not source["area"].ndim  # after .sel(area=...)
        return source.expand_dims("area") if is_one_area else source

    def quantity(self, variable: str | None, per: float | None = None) -> Quantity:
        values = self.values(variable, per)
        return Quantity(values, self.unit(values, per))

    # Units

    def is_fitted(self, name: str) -> bool:
        if self.plan is not None and self.fit is not None and "model" not in self.fit.attrs:
            return name in (FITTED, self.plan.fitted_name)  # the user named the variables
        return self.measure is not None and name in (FITTED, *_FITTED_NAMES)

    def unit(self, values: xr.DataArray, per: float | None = None, *, ratio: bool = False) -> Unit:
        name = "value" if values.name is None else str(values.name)
        measure = self.measure if self.is_fitted(name) else guessed_measure(name, values)
        if measure is not None and ratio:
            raise InputError(
                f"ratio=True is for effects and coefficients, and {name!r} is neither."
            )
        if measure is not None:
            return fitted_unit(measure, per)
        if per is not None:
            raise InputError(
                f"per= is for fitted rates, and not for {name!r}. Leave it out, or plot 'fitted'."
            )
        plan = self.plan
        if ratio:
            self.check_ratio()
        if plan is not None and (term := self.term_of(name)) is not None:
            return term_unit(plan, term, name, ratio=ratio)
        if plan is not None and name in ("beta", "coefficient") and "coef" in values.dims:
            return coefficient_unit(plan, values.get_index("coef"), ratio=ratio)
        return as_ratio(f"exp({name})") if ratio else self._other_unit(name)

    def check_ratio(self) -> None:
        plan = self.plan
        if plan is not None and not has_ratios(plan) and plan.response.scale != "log rates":
            raise InputError(
                f"ratio=True needs a log or logit link, and the {plan.family.name} family has "
                "neither. Leave it out."
            )

    def _other_unit(self, name: str) -> Unit:
        measure = self.measure
        if measure is not None:
            if self.is_lee_carter and name in (units := lee_carter_units(measure)):
                return units[name]
            is_log = self.plan is not None and self.plan.response.scale == "log rates"
            if name == "log_rate" or (name == "y" and is_log):
                return Unit(log_rate_label(measure), is_fitted=True)
            if name == "y":
                return Unit(measure.response)
            if name == "rate" and measure.kind == MEAN:
                return Unit(f"rate, back-transformed from {measure.response}")
            if (level := self.level_summed(name)) is not None:
                return Unit(f"total {measure.response} of the {level}")
            if self.fit is not None and name == self.fit.attrs.get("main") and measure.kind == MEAN:
                return Unit(f"effect on {measure.response}, {name}", reference=0.0)
        if name == "life_expectancy":
            return Unit("life expectancy, years")
        is_column = isinstance(self.source, ArealData)
        label = name if is_column else name.replace("_", " ")
        return Unit(label, reference=0.0 if name in _CENTRED_ON_ZERO else None)

    def level_summed(self, name: str) -> str | None:
        """The column over whose areas a variable such as `mean_region` is a total."""
        prefix, _, column = name.partition("_")
        is_ours = self.fit is None or "model" in self.fit.attrs
        is_total = is_ours and prefix in ("mean", "y") and self.term_of(name) is None
        data = self.own_data
        return column if is_total and data is not None and column in data.table else None

    # Columns that group areas

    def groupings(self, values: xr.DataArray) -> list[Levels]:
        """The dims of `values` that have one level in each area, the finest first."""
        factors = [f for term in self.terms for f in term.factors if isinstance(f, Levels)]
        data = self.data
        if not factors and data is not None:
            no_cells = np.zeros(np.prod(Cells(data).shape), dtype=bool)
            with collecting(quiet=True):
                columns = [dim for dim in own_dims(values) if dim in data.table]
                factors = [read_levels(data, column, no_cells) for column in columns]
        found = [
            levels
            for levels in factors
            if levels.dim in values.dims
            and not np.ptp(levels.of_cells.reshape(len(levels.data.areas), -1), axis=1).any()
        ]
        return sorted(found, key=lambda each: -len(each.labels))

    def on_areas(self, values: xr.DataArray, dim: str | None = None) -> xr.DataArray:
        """Values along a column that groups areas, repeated for each area of their groups."""
        if "area" in values.dims:
            return values
        groupings = [each for each in self.groupings(values) if dim in (None, each.dim)]
        if not groupings:
            raise InputError(f"{str(values.name or 'value')!r} has no areas to map.")
        levels = groupings[0]
        areas = levels.data.areas
        labels = levels.labels[levels.of_cells.reshape(len(areas), -1)[:, 0]]
        is_held = labels.isin(values[levels.dim].values)
        by_area = xr.DataArray(np.asarray(labels[is_held]), {"area": np.asarray(areas[is_held])})
        return values.sel({levels.dim: by_area}).drop_vars(levels.dim)
