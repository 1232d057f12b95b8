"""Running totals over the periods: noticing them, and turning them into counts."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from arealzoo.data_loaders._cells import Cells
from arealzoo.data_loaders._data import BOUNDS, ArealData
from arealzoo.data_loaders._errors import InputError, NotesByColumn, note
from arealzoo.data_loaders._ids import fold, require_column

_NAMES_A_TOTAL = re.compile(r"(?<![a-z])a?c?cum|kumul|to.?date|running")
_MOST_FALLS = 0.02  # of the steps; published totals are sometimes revised down
_SAMPLE_ROWS = 100_000  # the first, in which running totals are looked for


def _looks_cumulative(name: str, values: np.ndarray, has_dates: bool) -> bool:
    """Of (areas, periods, ...). A population also rises, but slowly and from far above zero."""
    periods, steps = values.shape[1], np.diff(values, axis=1)
    steps = steps[np.isfinite(steps)]
    if len(np.unique(steps)) < 2 or np.nanmin(values) < 0 or (steps % 1 != 0).any():
        return False
    if (steps < 0).sum() > _MOST_FALLS * (steps != 0).sum():
        return False
    if _NAMES_A_TOTAL.search(fold(name)):
        return True
    first, last = np.nansum(np.fmin.reduce(values, 1)), np.nansum(np.fmax.reduce(values, 1))
    starts_low = first * periods <= 2 * last and periods >= 5
    return bool((steps > 0).sum() >= 4 and (starts_low or (has_dates and last > 1.25 * first)))


def _note_running_totals(data: ArealData, skipped: Sequence[str]) -> None:
    if len(data.table) > _SAMPLE_ROWS:
        first_rows = data.table[:_SAMPLE_ROWS]
        areas = pd.Index(first_rows[data.areas.name].unique(), name=data.areas.name)
        data = replace(data, table=first_rows, areas=areas, geometry=None, _adjacency=None)
    cells, has_dates = Cells(data), isinstance(data.times, pd.DatetimeIndex)
    numeric = data.table.select_dtypes(["integer", "floating"]).columns
    with NotesByColumn() as notes:
        for name in numeric.difference([*cells.keys, *skipped], sort=False):
            values = np.full(np.prod(cells.shape), np.nan)
            values[cells.of_rows] = data.table[name].to_numpy(float, na_value=np.nan)
            if not np.isinf(values).any() and _looks_cumulative(
                name, values.reshape(cells.shape), has_dates
            ):
                with notes.about(name):
                    note(
                        f"{name!r} hardly ever falls from one period to the next. If it is a "
                        f"running total, a model needs its increases: pass cumulative={name!r}."
                    )


def _increments(data: ArealData, name: str) -> np.ndarray:
    """By row."""
    if BOUNDS[0].format(name) in data.table:
        raise InputError(
            f"{name!r} has suppressed values, whose differences are not known. Read them as "
            "missing, as with missing=['<5'], to use cumulative=."
        )
    cells = Cells(data)
    totals = cells.numbers(name).reshape(cells.shape)
    increments = np.diff(totals, axis=1, prepend=np.nan).ravel()
    note(
        f"{name!r} is now the increase since the period before. That is missing in the first "
        "period, and after any gap."
    )
    if len(falls := np.flatnonzero(increments < 0)):
        note(
            f"The total {name!r} falls {len(falls)} time(s), first at {cells.describe(falls[0])}. "
            "Those increases are negative: correct or blank them before fitting counts."
        )
    return increments[cells.of_rows]


def with_increments(data: ArealData, cumulative: str | Sequence[str] | None) -> ArealData:
    """The columns that are named become increases. Others that look like totals get a note."""
    named = (
        [cumulative]
        if isinstance(cumulative, str)
        else list(() if cumulative is None else cumulative)
    )
    if data.times is None:
        if named:
            raise InputError("A running total needs periods. Name their column with time=.")
        return data
    columns = [require_column(data.table.columns, name) for name in named]
    if len(data.times) > 2:
        _note_running_totals(data, columns)
    return data.assign(**{name: _increments(data, name) for name in columns}) if columns else data
