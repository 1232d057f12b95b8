"""Years and dates in their usual spellings."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import pandas as pd

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import natural_order, trim
from arealzoo.data_loaders._weeks import is_week, read_weeks

_Period: TypeAlias = int | pd.Timestamp

# 2001, X2001, FY 2001, 2,001, 2001.0, 2001* or 2001 (p)
_YEAR = re.compile(r"(?:[XY]|YR|FY ?)?'?([12])[,. ]?(\d{3})(?:[.,]0+)? ?(?:\*+|\(\w\)|\[\w+\])?")
# 2001/02 or 2001-2005
_SPAN = re.compile(r"(?P<start>\d{4}) ?[-–/] ?(?P<end>\d{2}|\d{4})")
# 2020Q4 or Q4 2020
_QUARTER = re.compile(r"(\d{4})[- ]?[QT]([1-4])|[QT]([1-4])[- /]?(\d{4})", re.I)
# 2020-03, 2020M03 or 03/2020
_MONTH = re.compile(r"(\d{4}) ?[-/M] ?(\d{1,2})|(\d{1,2})[-/.](\d{4})")
# 31/12/2001 or 12/31/01, with or without a time of day
_NUMERIC_DATE = re.compile(
    r"(?P<first>\d{1,2})[-/.](?P<second>\d{1,2})[-/.](?P<year>\d{4}|\d{2})(?:[ T].*)?"
)
# Spreadsheets hold a date as a count of days.
_DAY_ZERO = "1899-12-30"
_DAY_COUNT_1970 = 25_569
_DAY_COUNT_2050 = 54_789
LIST_THE_PERIODS = "List every period in order with periods=[...]."


def _year(text: str) -> int | None:
    found = _YEAR.fullmatch(text)
    return int(found[1] + found[2]) if found else None


def _date(text: str, dayfirst: bool) -> pd.Timestamp:
    """A date, or the first day of a month or a quarter. Anything else raises a ValueError."""
    if found := _QUARTER.fullmatch(text):
        quarter = int(found[2] or found[3])
        return pd.Timestamp(year=int(found[1] or found[4]), month=3 * quarter - 2, day=1)
    if found := _MONTH.fullmatch(text):
        return pd.Timestamp(year=int(found[1] or found[4]), month=int(found[2] or found[3]), day=1)
    if found := _NUMERIC_DATE.fullmatch(text):
        day, month = found.group("first", "second") if dayfirst else found.group("second", "first")
        year_format = "%Y" if len(found["year"]) == 4 else "%y"
        return pd.to_datetime(f"{found['year']}-{month}-{day}", format=f"{year_format}-%m-%d")
    if re.fullmatch(r"[A-Za-z]{3}-\d{2}", text):
        return pd.to_datetime(text, format="%b-%y")
    if not re.search(r"\d{4}|\d-[A-Za-z]{3}-\d\d", text):
        raise ValueError(text)  # it has no year, and pandas would supply one
    return pd.Timestamp(text).tz_localize(None)


def is_period(text: str) -> bool:
    """Whether the text is a year, a span of years or a date."""
    try:
        return bool(
            _year(text) or is_week(text) or _SPAN.fullmatch(text) or _date(text, dayfirst=True)
        )
    except ValueError:
        return bool(_NUMERIC_DATE.fullmatch(text))


def _day_first(texts: Sequence[str], dayfirst: bool | None) -> bool:
    """Whether the day precedes the month: as the user says, or as a number over 12 shows."""
    dates = [found for text in texts if (found := _NUMERIC_DATE.fullmatch(text))]
    order_matters = [date for date in dates if int(date["first"]) != int(date["second"])]
    if dayfirst is not None or not order_matters:
        return bool(dayfirst)
    if any(int(date["first"]) > 12 for date in dates):
        return True
    if any(int(date["second"]) > 12 for date in dates):
        return False
    example = order_matters[0].group()
    raise InputError(f"Date {example!r} reads two ways. Pass dayfirst=True or dayfirst=False.")


def _coded_dates(numbers: list[int]) -> list[pd.Timestamp] | None:
    """Whole numbers that are dates: 202003, 20200315, or a spreadsheet's count of days."""
    if not numbers:
        return None
    texts = [str(n) for n in numbers]
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(\d\d)?", t) for t in texts):
        full_dates = [text if len(text) == 8 else text + "01" for text in texts]
        dates = pd.to_datetime(full_dates, errors="coerce")
    elif 3000 < min(numbers) and max(numbers) < _DAY_COUNT_2050:
        dates = pd.to_datetime(numbers, unit="D", origin=_DAY_ZERO)
        monthly = len(dates) > 2 and (len(set(dates.day)) == 1 or dates.is_month_end.all())
        # Small counts could be anything, unless they fall a month apart.
        if not monthly and min(numbers) < _DAY_COUNT_1970:
            return None
    else:
        return None
    if dates.hasnans:
        return None
    note(
        f"Periods such as {numbers[0]} are read as dates ({dates[0].date()}). "
        f"If not: {LIST_THE_PERIODS}"
    )
    return list(dates)


def _years_if_annual(dates: list[pd.Timestamp], example: int | str) -> Sequence[_Period]:
    if len({(d.month, d.day, d.time()) for d in dates}) == 1 and len(dates) > 1:
        note(f"Dates such as {example!r} fall once a year and are read as years.")
        return [d.year for d in dates]
    return dates


def _from_numbers(numbers: list[int]) -> Sequence[_Period]:
    dates = _coded_dates(numbers)
    return numbers if dates is None else _years_if_annual(dates, numbers[0])


def _is_span_of_years(span: re.Match[str]) -> bool:
    """2001-05 could be May 2001. 2001-2005, 2001-15 and 2001-02 are taken as spans."""
    start, end = int(span["start"]), int(span["end"])
    return len(span["end"]) == 4 or end > 12 or end == (start + 1) % 100


def _from_text(texts: list[str], dayfirst: bool | None) -> Sequence[_Period]:
    """Read distinct labels together, as years, else numbers, else spans of years, else dates."""
    years = {text: year for text in texts if (year := _year(text))}
    if len(years) == len(texts):
        return list(years.values())
    if all(re.fullmatch(r"-?\d+(\.0+)?", text) for text in texts):
        return _from_numbers([int(float(text)) for text in texts])
    spans = [span for text in texts if (span := _SPAN.fullmatch(text))]
    starts = [int(span["start"]) for span in spans]
    if len(set(starts)) == len(texts) and all(map(_is_span_of_years, spans)):
        note(f"Periods such as {texts[0]!r} are labelled by their first year.")
        return starts
    dayfirst = _day_first(texts, dayfirst)
    dates = []
    for text in texts:
        try:
            date = pd.Timestamp(years[text], 1, 1) if text in years else _date(text, dayfirst)
        except ValueError:
            raise InputError(
                f"Period {text!r} is not a year or a date. {LIST_THE_PERIODS}"
            ) from None
        dates.append(date)
    return _years_if_annual(dates, texts[0])


def parse_periods(
    values: pd.Series, dayfirst: bool | None = None, weeks: str | None = None
) -> pd.Series:
    """A column of periods in any spelling, as whole numbers or as timestamps.

    A week becomes its first day. `weeks` is "iso" or "epi" where codes are known to be weeks.
    """
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.dt.tz_localize(None)
    places, found = pd.factorize(values, use_na_sentinel=False)
    distinct = pd.Series(
        found.astype(found.categories.dtype) if found.dtype == "category" else found
    )
    if distinct.dtype.kind == "M" or isinstance(distinct.dtype, pd.PeriodDtype):
        periods = parse_periods(distinct)
    elif pd.api.types.is_numeric_dtype(distinct):
        if (fractional := distinct % 1 != 0).any():
            example = listing(distinct[fractional], 1)
            raise InputError(f"Period {example} is not a whole number. {LIST_THE_PERIODS}")
        distinct = distinct.astype("int64")
        numbers = sorted(distinct.tolist())
        read = read_weeks(list(map(str, numbers)), values.name, weeks) or _from_numbers(numbers)
        periods = distinct.map(dict(zip(numbers, read, strict=True)))
    else:
        texts = distinct.astype(object).map(lambda v: trim(str(v)))
        unique = natural_order(texts.unique())
        read = read_weeks(unique, values.name, weeks) or _from_text(unique, dayfirst)
        periods = texts.map(dict(zip(unique, read, strict=True)))
    return pd.Series(periods.array.take(places), values.index, name=values.name)
