"""The data on the scale of a variable, to draw as dots: those that were fitted, and held out."""

import numpy as np
import pandas as pd
import xarray as xr

from arealzoo._results.fitted import on_axes
from arealzoo._results.measure import MEAN, MeasuredCells
from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.data_loaders._ids import find_column, match, require_column
from arealzoo.data_loaders._periods import parse_periods
from arealzoo.data_loaders._transforms import inverse_freeman_tukey
from arealzoo.data_loaders._weeks import system_of
from arealzoo.plot._source import Source


def _totals(cells: MeasuredCells, column: str) -> xr.DataArray:
    """Over the areas of each level of a column; NaN unless all of them are known."""
    levels = Cells(cells.data).table()[column].astype(object).to_numpy()
    of_areas = pd.DataFrame(levels.reshape(len(cells.data.areas), -1)).bfill(axis=1)[0]
    groups = xr.DataArray(of_areas.astype(str).to_numpy(object), dims="area", name=column)
    return on_axes(cells.data, cells.observed).groupby(groups).sum(skipna=False)


def on_scale_of(source: Source, name: str, cells: MeasuredCells) -> xr.DataArray | None:
    """None if the data have no counterpart of the variable."""
    is_log = source.plan is not None and source.plan.response.scale == "log rates"
    if source.is_fitted(name):
        values = cells.crude
    elif name == "log_rate" or (name == "y" and is_log):
        values = np.log(np.where(cells.crude > 0, cells.crude, np.nan))
    elif name == "y":
        values = cells.observed
    elif name == "rate" and cells.measure.kind == MEAN:
        values = inverse_freeman_tukey(cells.observed)
    elif (column := source.level_summed(name)) is not None:
        return _totals(cells, column)
    else:
        return None
    return on_axes(cells.data, values)


def _positions(labels: pd.Series, axis: pd.Index) -> np.ndarray:
    """-1 for a label that is not on the axis."""
    if isinstance(axis, pd.DatetimeIndex):
        return np.asarray(axis.get_indexer(parse_periods(labels, weeks=system_of(axis))))
    on_axis = match(labels.dropna().unique(), axis.tolist())
    return np.asarray(axis.get_indexer([on_axis.get(label) for label in labels]))


def with_held_out(cells: MeasuredCells, data: ArealData | pd.DataFrame) -> MeasuredCells:
    """A forecast's cells, with the responses and any exposures that `data` have for them."""
    table = data.table if isinstance(data, ArealData) else data
    its_axes = data.coords if isinstance(data, ArealData) else {}
    positions = []
    for dim, axis in cells.data.coords.items():
        name = its_axes.get(dim, axis).name
        if len(axis) == 1 and dim == "area" and find_column(table.columns, name) is None:
            positions.append(np.zeros(len(table), dtype=int))
        else:
            positions.append(_positions(table[require_column(table.columns, name)], axis))
    is_forecast = (np.array(positions) >= 0).all(axis=0)
    if not is_forecast.any():
        raise InputError(
            "data= has no row for a cell of the forecast, whose periods are "
            f"{listing(cells.data.coords['time'])}. Pass the rows that were held out."
        )
    at = np.ravel_multi_index(tuple(np.array(positions)[:, is_forecast]), Cells(cells.data).shape)
    if len(np.unique(at)) < len(at):
        raise InputError("data= has two rows for one cell of the forecast. Give each cell once.")

    def over(known: np.ndarray, column: str) -> np.ndarray:
        numbers = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
        values = np.array(known, dtype=float)
        values[at] = np.where(np.isnan(numbers[is_forecast]), values[at], numbers[is_forecast])
        return values

    measure = cells.measure
    observed = over(cells.observed, require_column(table.columns, measure.response))
    column = None if measure.exposure is None else find_column(table.columns, measure.exposure)
    exposure = cells.exposure if column is None else over(cells.exposure, column)
    return MeasuredCells(cells.data, measure, observed, exposure)
