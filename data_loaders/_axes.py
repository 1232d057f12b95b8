"""Adding the axes of periods and groups to the data, and sorting the rows along the axes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from arealzoo.data_loaders._ages import group_order, note_overlaps
from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, check_memory, listing
from arealzoo.data_loaders._ids import match, note_near_duplicates, plain_ids, recoded
from arealzoo.data_loaders._periods import parse_periods
from arealzoo.data_loaders._requirements import is_one_population
from arealzoo.data_loaders._strata import columns_that_separate
from arealzoo.data_loaders._tables.options import Reading
from arealzoo.data_loaders._time_axis import even_axis


def with_times(
    data: ArealData, time: str, periods: Sequence[object] | None, options: Reading
) -> ArealData:
    """Add the axis of the column `time`: `periods`, else ordered categories, else an even grid."""
    values = data.table[time]
    if isinstance(values.dtype, pd.CategoricalDtype) and (
        periods is not None or values.cat.ordered
    ):
        periods = values.cat.categories if periods is None else periods
        values = values.astype(values.cat.categories.dtype)
    if periods is None:
        values = parse_periods(values, options.dayfirst, options.weeks)
        axis = even_axis(values)
    else:
        axis = pd.Index(periods)
        period_of = match(values.unique(), axis.tolist(), strict=False)
        if axis.has_duplicates or len(period_of) < values.nunique():
            absent = [value for value in values.unique() if value not in period_of]
            raise InputError(f"periods= must list each period once; it lacks {listing(absent)}.")
        values = values.map(period_of)
    return replace(data, table=data.table.assign(**{time: values}), times=axis.rename(time))


def with_groups(data: ArealData, group: str) -> ArealData:
    """Add the axis of the column `group`, in the order of its ordered categories, else by age."""
    given = data.table[group]
    values = recoded(given, plain_ids)
    labels = values.cat.categories.tolist()
    note_near_duplicates(labels)
    if isinstance(given.dtype, pd.CategoricalDtype) and given.cat.ordered:
        order = [label for label in plain_ids(given.cat.categories) if label in labels]
    else:
        order = group_order(labels)
    note_overlaps(group, order)
    table = data.table.assign(**{group: values})
    return replace(data, table=table, groups=pd.Index(order, name=group))


def sorted_by_cell(data: ArealData) -> ArealData:
    """Sort the rows by area, period, group and strata. No two may fall in the same cell."""
    cells = Cells(data)
    count = float(np.prod(cells.shape, dtype=float))
    remedy = "Check the time and group columns, and any strata."
    check_memory(4 * count, f"A grid of {count:,.0f} cells", remedy)
    row_in_cell = np.full(int(count), -1)
    row_in_cell[cells.of_rows] = np.arange(len(data.table))
    order = row_in_cell[row_in_cell >= 0]
    if len(order) < len(data.table):
        raise _repeat_error(cells)
    table = data.table.iloc[order].reset_index(drop=True)
    # Until here, categories have spared the work of comparing each row's text.
    for axis in (data.areas, data.groups):
        if axis is not None:
            column = table[axis.name].cat
            table[axis.name] = pd.Index(column.categories.tolist()).take(column.codes)
    return replace(data, table=table)


def _repeat_error(cells: Cells) -> InputError:
    is_repeat = pd.Series(cells.of_rows).duplicated().to_numpy()
    cell = cells.of_rows[is_repeat][0]
    rows = cells.data.table[cells.of_rows == cell]
    # A label such as sex may tell the rows apart. A column of floats is a measurement instead.
    labels = [name for name in rows if rows[name].nunique() > 1 and rows[name].dtype.kind != "f"]
    hint = f" They differ in {listing(labels)}:" if labels else ""
    area = "the area with area=, " if is_one_population(cells.data) else ""
    strata = ""
    if separating := columns_that_separate(cells.data.table, cells.keys):
        names = [*(levels.name for levels in cells.data.strata), *separating]
        strata = f"keep them all with strata={names}, "
    return InputError(
        f"{len(rows)} rows repeat {cells.describe(cell)}.{hint} Name {area}the period with time= "
        f"or the age with group=, {strata}keep one with where={{column: value}}, or remove "
        "the repeat."
    )
