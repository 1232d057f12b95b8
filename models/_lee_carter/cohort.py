"""The year of birth, which `terms` may name without the table having it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from arealzoo.data_loaders._ages import age_limits
from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.data_loaders._ids import find_column
from arealzoo.models._terms.rows import Rows

COHORT = "cohort"
_GIVE_IT = "Give the year of birth as a column, with data.assign(cohort=...)."


def _years(times: pd.Index) -> np.ndarray:
    if times.dtype.kind in "iuf":
        return times.to_numpy()
    if isinstance(times, pd.DatetimeIndex) and times.year.is_unique:
        return times.year.to_numpy()
    raise InputError(f"cohort needs years, and the periods are {listing(times, 3)}. {_GIVE_IT}")


def _middle_ages(groups: pd.Index) -> np.ndarray:
    """In completed years. An open group is taken to be as wide as the one before it."""
    limits = [age_limits(label) for label in groups]
    if None in limits:
        raise InputError(f"cohort needs ages, and the groups are {listing(groups, 3)}. {_GIVE_IT}")
    first, last = np.array(limits, dtype=float).T
    widths = last + 1 - first
    widths = np.where(np.isfinite(widths), widths, np.roll(widths, 1))
    return (first + widths // 2).astype(int)


def with_cohort(data: ArealData) -> ArealData:
    """With a row for every cell, and a column of the year less the middle age of the group."""
    cells = Cells(data)
    born = _years(data.coords["time"])[:, None] - _middle_ages(data.coords["group"])
    table = cells.table().assign(**{COHORT: np.broadcast_to(born, cells.shape).ravel()})
    return replace(data, table=table)


def with_future_cohorts(rows: Rows) -> Rows:
    """Where the cohort rises evenly with time, it goes on rising unless the user set it."""
    column = find_column(rows.data.table.columns, COHORT)
    if column is None or rows.data.table[column].dtype.kind not in "iuf":
        return rows
    cells = Cells(rows.data)
    fitted = cells.numbers(column)
    steps = np.diff(fitted.reshape(cells.shape), axis=1)
    step = np.nanmax(steps, initial=0)
    if not np.allclose(steps[~np.isnan(steps)], step):
        return rows
    continued = pd.Series(fitted[rows.source_cells] + step * rows.steps_ahead)
    name = find_column(rows.given.columns, column) or column
    return replace(rows, given=rows.given.assign(**{name: rows.over(column, continued)}))
