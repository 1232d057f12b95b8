"""Years and dates in their usual spellings, laid on an evenly spaced axis."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import natural_order, trim

_YEAR = re.compile(r"(?:[XY]|YR|FY ?)?'?([12])[,. ]?(\d{3})(?:[.,]0+)? ?(?:\*+|\(\w\)|\[\w+\])?")
_SPAN = re.compile(r"(\d{4}) ?[-–/] ?(\d{2}|\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?[QT]([1-4])|[QT]([1-4])[- /]?(\d{4})", re.I)
_MONTH = re.compile(r"(\d{4}) ?[-/M] ?(\d{1,2})|(\d{1,2})[-/.](\d{4})")
_NUMERIC_DATE = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})(?:[ T].*)?")
_SERIALS = (25_569, 54_789)  # 1970 and 2050, as spreadsheets count days
_FIX = "List every period in order with periods=[...]."


def year_of(text: str) -> int | None:
    found = _YEAR.fullmatch(text)
    return int(found[1] + found[2]) if found else None


def _date(text: str, dayfirst: bool) -> pd.Timestamp:
    if q := _QUARTER.fullmatch(text):
        return pd.Timestamp(int(q[1] or q[4]), 3 * int(q[2] or q[3]) - 2, 1)
    if m := _MONTH.fullmatch(text):
        return pd.Timestamp(int(m[1] or m[4]), int(m[2] or m[3]), 1)
    if d := _NUMERIC_DATE.fullmatch(text):
        day, month = (d[1], d[2]) if dayfirst else (d[2], d[1])
        year = "%Y" if len(d[3]) == 4 else "%y"
        return pd.to_datetime(f"{d[3]}-{month}-{day}", format=f"{year}-%m-%d")
    if re.fullmatch(r"[A-Za-z]{3}-\d{2}", text):
        return pd.to_datetime(text, format="%b-%y")
    if not re.search(r"\d{4}|\d-[A-Za-z]{3}-\d\d", text):
        raise ValueError(text)
    return pd.Timestamp(text).tz_localize(None)


def is_period(text: str) -> bool:
    try:
        return bool(year_of(text) or _SPAN.fullmatch(text) or _date(text, True))
    except ValueError:
        return bool(_NUMERIC_DATE.fullmatch(text))


def _day_first(texts: Sequence[str], dayfirst: bool | None) -> bool:
    dates = [d for t in texts if (d := _NUMERIC_DATE.fullmatch(t))]
    if dayfirst is not None or all(int(d[1]) == int(d[2]) for d in dates):
        return bool(dayfirst)
    if any(int(d[1]) > 12 for d in dates):
        return True
    if any(int(d[2]) > 12 for d in dates):
        return False
    example = next(d[0] for d in dates if int(d[1]) != int(d[2]))
    raise InputError(f"Date {example!r} reads two ways. Pass dayfirst=True or dayfirst=False.")


def _coded_dates(numbers: list[int]) -> list[pd.Timestamp] | None:
    """Whole numbers that are dates: 202003, 20200315, or a spreadsheet's count of days."""
    if not numbers:
        return None
    texts = [str(n) for n in numbers]
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(\d\d)?", t) for t in texts):
        dates = pd.to_datetime([t.ljust(7, "0").ljust(8, "1") for t in texts], errors="coerce")
    elif 3000 < min(numbers) and max(numbers) < _SERIALS[1]:
        dates = pd.to_datetime(numbers, unit="D", origin="1899-12-30")
        monthly = len(dates) > 2 and (len(set(dates.day)) == 1 or dates.is_month_end.all())
        if not monthly and min(numbers) < _SERIALS[0]:
            return None
    else:
        return None
    if dates.hasnans:
        return None
    note(f"Periods such as {numbers[0]} are read as dates ({dates[0].date()}). If not: {_FIX}")
    return list(dates)


def _yearly(dates: list[pd.Timestamp], example: object) -> list[Any]:
    if len({(d.month, d.day, d.time()) for d in dates}) == 1 and len(dates) > 1:
        note(f"Dates such as {example!r} fall once a year and are read as years.")
        return [d.year for d in dates]
    return dates


def _from_numbers(numbers: list[int]) -> list[Any]:
    dates = _coded_dates(numbers)
    return numbers if dates is None else _yearly(dates, numbers[0])


def _from_text(texts: list[str], dayfirst: bool | None) -> list[Any]:
    years = [year_of(t) for t in texts]
    if all(years):
        return years
    if all(re.fullmatch(r"-?\d+(\.0+)?", t) for t in texts):
        return _from_numbers([int(float(t)) for t in texts])
    spans = [s for t in texts if (s := _SPAN.fullmatch(t))]
    starts = [int(s[1]) for s in spans]
    if len(set(starts)) == len(texts) and all(
        len(s[2]) == 4 or int(s[2]) > 12 or int(s[2]) == (int(s[1]) + 1) % 100 for s in spans
    ):
        note(f"Periods such as {texts[0]!r} are labelled by their first year.")
        return starts
    order = _day_first(texts, dayfirst)
    dates = []
    for text, year in zip(texts, years, strict=True):
        try:
            dates.append(pd.Timestamp(year, 1, 1) if year else _date(text, order))
        except ValueError:
            raise InputError(f"Period {text!r} is not a year or a date. {_FIX}") from None
    return _yearly(dates, texts[0])


def parse_periods(values: pd.Series, dayfirst: bool | None = None) -> pd.Series:
    """Whole numbers or timestamps."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.dt.tz_localize(None)
    if pd.api.types.is_numeric_dtype(values):
        if (odd := values % 1 != 0).any():
            raise InputError(f"Period {listing(values[odd], 1)} is not a whole number. {_FIX}")
        values = values.astype("int64")
        numbers = sorted(values.unique().tolist())
        return values.map(dict(zip(numbers, _from_numbers(numbers), strict=True)))
    texts = values.astype(object).map(lambda v: trim(str(v)))
    unique = natural_order(texts.unique())
    return texts.map(dict(zip(unique, _from_text(unique, dayfirst), strict=True)))


def _steps(seen: pd.Index) -> tuple[np.ndarray, Any]:
    """Each period's count of steps from the first, and the size of one step."""
    if not isinstance(seen, pd.DatetimeIndex):
        ticks, unit = seen.to_numpy(), 1
    elif seen.is_month_end.all() and seen.is_normalized:
        ticks, unit = np.asarray(seen.year * 12 + seen.month), pd.offsets.MonthEnd()
    elif len(set(seen.day)) == 1 and seen.is_normalized:
        ticks, unit = np.asarray(seen.year * 12 + seen.month), pd.DateOffset(months=1)
    else:
        ticks, unit = seen.as_unit("s").asi8, pd.Timedelta(seconds=1)
    step = int(np.gcd.reduce(np.diff(ticks))) or 1
    return (ticks - ticks[0]) // step, unit * step


def even_axis(values: pd.Series) -> pd.Index:
    """Every period from the first to the last, gaps included."""
    seen = pd.Index(values.unique()).sort_values()
    if not isinstance(seen, pd.DatetimeIndex):
        years = (seen >= 1700) & (seen <= 2200)
        strays = seen[(seen < 1000) | (seen > 2999)]
        if 2 * years.sum() >= len(seen) and len(strays):
            raise InputError(
                f"Period {listing(strays)} is far from the years {seen[years][0]}-"
                f"{seen[years][-1]}. Correct it if it is mistyped. Otherwise: {_FIX}"
            )
    position, step = _steps(seen)
    gaps = np.diff(position, prepend=0)
    if gaps.max() > max(25, 2 * len(seen)):
        at = int(gaps.argmax())
        raise InputError(
            f"{gaps[at] - 1:,} empty periods lie between {seen[at - 1]} and {seen[at]}. "
            f"Correct the one that is mistyped. Otherwise: {_FIX}"
        )
    axis = pd.Index([seen[0] + step * k if k else seen[0] for k in range(position[-1] + 1)])
    if len(axis) > len(seen):
        note(f"Periods with no rows are kept as missing: {listing(axis.difference(seen))}.")
    return axis


def following(axis: pd.Index, count: int) -> pd.Index:
    """The `count` periods after the last of an even axis."""
    if pd.api.types.is_integer_dtype(axis) or isinstance(axis, pd.DatetimeIndex):
        position, step = _steps(axis)
        if position[-1] == len(axis) - 1:
            return pd.Index([axis[-1] + step * k for k in range(1, count + 1)])
    return pd.Index([f"{axis[-1]}+{k}" for k in range(1, count + 1)])
