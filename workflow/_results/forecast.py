"""`zoo.forecast`: future periods, and what-ifs on covariates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from arealzoo import _arviz
from arealzoo._results.fitted import Fitted
from arealzoo._results.forecast_cells import as_attributes, forecast_cells
from arealzoo.data_loaders._arguments import Seed, checked
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_count, check_memory, listing, note
from arealzoo.data_loaders._ids import find_column, match, require_column
from arealzoo.data_loaders._periods import parse_periods
from arealzoo.data_loaders._requirements import is_one_population
from arealzoo.data_loaders._tables.read import TableSource, read_table
from arealzoo.data_loaders._time_axis import next_periods
from arealzoo.data_loaders._weeks import system_of

_MAX_PERIODS_AHEAD = 200  # for a row of the user's table, unless `periods` asks for more
_ARRAYS_IN_MEMORY = 6.0  # of (draws, cells), while a forecast is made

Axes = dict[str, pd.Index]  # the labels by dim, each index named after the user's column


class _Scenario(NamedTuple):
    """What is to be forecast."""

    axes: Axes  # the data's, with time carried on to the last period asked for
    cells: pd.DataFrame  # a row for every cell of `axes`: its labels, and what the user set
    periods: np.ndarray  # the positions along time of the periods to return


def _positions(table: pd.DataFrame, axis: pd.Index) -> np.ndarray:
    """Where each row lies along an axis, however its label is spelt: (rows,)."""
    labels = table[require_column(table.columns, axis.name)]
    if isinstance(axis, pd.DatetimeIndex):
        found = axis.get_indexer(parse_periods(labels, weeks=system_of(axis)))
    else:
        on_axis = match(labels.unique(), axis.tolist())
        found = axis.get_indexer(labels.map(lambda label: on_axis.get(label)))
    if (found < 0).any():
        raise InputError(
            f"{axis.name!r} has the values {listing(labels[found < 0].unique())}, which are "
            f"not on the fit's axis ({listing(axis, 3)}). Correct or remove those rows."
        )
    return found


def _every_cell(axes: Axes) -> pd.DataFrame:
    return pd.MultiIndex.from_product(list(axes.values())).to_frame(index=False)


def _with_rows(axes: Axes, table: pd.DataFrame, positions: dict[str, np.ndarray]) -> pd.DataFrame:
    """Every cell, beside the table's other columns, which are blank where it has no row."""
    keys = [find_column(table, axis.name) for axis in axes.values()]
    shape = [len(axis) for axis in axes.values()]
    cell_of_row = pd.Index(np.ravel_multi_index(list(positions.values()), shape))
    if cell_of_row.has_duplicates:
        repeated = table.loc[cell_of_row.duplicated(), keys]
        raise InputError(f"The rows repeat {repeated.iloc[0].to_dict()}. Give each cell once.")
    return _every_cell(axes).join(table.drop(columns=keys).set_axis(cell_of_row))


def _scenario(data: ArealData, table: pd.DataFrame | None, ahead: int) -> _Scenario:
    """The next `ahead` periods, and any other that the table names."""
    axes = dict(data.coords)
    n_fitted = len(axes.get("time", ()))
    periods = np.arange(n_fitted, n_fitted + ahead)
    if data.times is not None:
        later = next_periods(data.times, max(ahead, _MAX_PERIODS_AHEAD))
        axes["time"] = data.times.append(later).rename(data.times.name)
        if table is not None and ahead and find_column(table.columns, data.times.name) is None:
            # Rows that name no period hold in each new one.
            table = table.merge(axes["time"][periods].to_frame(index=False), how="cross")
    positions = {}
    if table is not None:
        positions = {dim: _positions(table, axis) for dim, axis in axes.items()}
        periods = np.union1d(periods, positions.get("time", [])).astype(int)
    if data.times is not None:
        axes["time"] = axes["time"][: max(n_fitted, periods.max() + 1)]
    cells = _every_cell(axes) if table is None else _with_rows(axes, table, positions)
    return _Scenario(axes, cells, periods)


def _future_rows(future: TableSource | ArealData, data: ArealData) -> pd.DataFrame:
    source = future.table if isinstance(future, ArealData) else future
    area = None if is_one_population(data) else data.areas.name
    table = read_table(source, area=area, strata=[levels.name for levels in data.strata])
    if area is None and find_column(table.columns, data.areas.name) is None:
        table[data.areas.name] = data.areas[0]
    if table.empty:
        raise InputError("The table of future rows is empty.")
    if unused := [column for column in table if find_column(data.table.columns, column) is None]:
        note(f"The fit's data have no columns {listing(unused)}, so they are not used.")
    return table


@checked
def forecast(
    idata: _arviz.Result,
    future: int | TableSource | ArealData | None = None,
    *,
    periods: int | None = None,
    seed: Seed | None = 0,
) -> xr.Dataset:
    """Draws for future periods, with parameter, process and sampling uncertainty.

    Each posterior draw is carried forward by the model's own dynamics. Rows for periods that were
    fitted, or for a model with no periods, ask a what-if: the covariates and exposures change, and
    the effects stay as estimated.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A fit of a model from `zoo.models`, with its effects kept. `sfc` has no forecasts.
    future : int, DataFrame, path, Dataset, DataArray or ArealData, optional
        A table of exposures and covariates, keyed by the fit's own columns of area, period, group
        and strata. One population needs no column of areas. Whatever the table leaves out stays at
        its last value, with a note. A whole number means the same as `periods`.
    periods : int, optional
        How many periods after the last to forecast. A table with no column of periods then holds
        for each of them. Give `future`, `periods` or both.
    seed : int, Generator or None, default 0
        Seed for the future effects and responses. None gives new ones at each call.

    Returns
    -------
    Dataset
        The model's fitted quantity (such as `relative_risk`), the response `y`, and whatever else
        the model carries forward (such as Lee-Carter's `kappa`). The dims are `chain`, `draw` and
        the data's axes: every area, group and stratum, and only the periods asked for. Its
        attributes hold those cells' rows, exposures and map, for `zoo.estimates` and the plots.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> data = zoo.datasets.load("stl_homicides")
    >>> fit = zoo.fit(zoo.models.st_leroux(data, "y ~ deprivation", exposure="expected"), seed=1)
    >>> future = zoo.forecast(fit, periods=2)
    >>> future["y"].dims, future["time"].values.tolist()
    (('chain', 'draw', 'area', 'time'), [4, 5])

    What if deprivation had been lower in the last period?

    >>> rows = data.table.loc[data.table.time == 3, ["area", "time", "deprivation"]]
    >>> what_if = zoo.forecast(fit, rows.assign(deprivation=rows.deprivation - 1))
    >>> what_if["time"].values.tolist()
    [3]
    """
    if isinstance(future, int | np.integer):
        periods = int(future)
        future = None
    if future is None and periods is None:
        raise InputError("Say what to forecast: periods=3, or a table of future rows.")
    fit = Fitted(idata)
    data = fit.data
    plan = fit.plan
    if periods is not None:
        check_count("periods", periods)
        if data.times is None:
            raise InputError("The fit has no periods. For a what-if, pass a table of covariates.")
    table = None if future is None else _future_rows(future, data)
    scenario = _scenario(data, table, periods or 0)
    numbers = _ARRAYS_IN_MEMORY * len(scenario.cells) * fit.n_draws
    check_memory(numbers, "The forecast", "Ask for fewer periods.")
    ahead = len(scenario.axes.get("time", ())) - len(data.coords.get("time", ()))
    variables = plan.forecast(fit.draws, ahead, scenario.cells, np.random.default_rng(seed))
    coords = {**plan.model.coords, **scenario.axes}
    result = xr.Dataset(
        {name: fit.labelled(values, dims, coords) for name, (dims, values) in variables.items()},
        attrs={"family": plan.family.name}
        | as_attributes(forecast_cells(plan, ahead, scenario.cells, scenario.periods)),
    )
    if data.times is None:
        return result
    return result.isel(time=scenario.periods).copy(deep=True)  # a view would keep all periods alive
