"""Weeks, such as "2020-W53" or 202101, as the dates on which they start.

An ISO week starts on Monday, and an epidemiological (MMWR) week on Sunday. In both, a year's first
week is the one that holds 4 January, so they differ in which years have 53.
"""

import re
from collections.abc import Hashable, Sequence

import pandas as pd

from arealzoo.data_loaders._errors import InputError, note
from arealzoo.data_loaders._ids import fold

_YEAR, _WORD = r"(?P<year>(19|20)\d\d)", r"(?i:w|wk|week|ew|kw|se)[ -]?(?P<week>\d\d?)"
_MARKED = (re.compile(rf"{_YEAR}[-_/ ]?{_WORD}"), re.compile(rf"{_WORD}[-_/, ]+{_YEAR}"))
_BARE = re.compile(rf"{_YEAR}([-_/ ](?P<week>\d\d?)|(?P<digits>\d\d)(\.0)?)")  # could be months
_NAMES_WEEKS = re.compile(r"week|semana|semaine|woche|settimana|(?<![a-z])(wk|kw|se|sem)(?![a-z])")
_FIRST_DAY = {"iso": 0, "epi": 6}  # counted from Monday
_WORDS = {"iso": "ISO weeks, from Monday", "epi": "epidemiological weeks, from Sunday"}


def _marked(text: str) -> re.Match[str] | None:
    return _MARKED[0].fullmatch(text) or _MARKED[1].fullmatch(text)


def is_week(text: str) -> bool:
    return _marked(text) is not None


def _first_week(year: int, system: str) -> pd.Timestamp:
    fourth = pd.Timestamp(f"{year}-01-04")
    return fourth - pd.Timedelta(days=(fourth.weekday() - _FIRST_DAY[system]) % 7)


def _start(year: int, week: int, system: str) -> pd.Timestamp | None:
    day = _first_week(year, system) + pd.Timedelta(days=7 * (week - 1))
    return day if week > 0 and day < _first_week(year + 1, system) else None


def _codes(texts: Sequence[str], is_called_week: bool, system: str | None) -> list[tuple[int, int]]:
    """The year and the week of each text, or nothing unless they are weeks."""
    marked = [_marked(text) for text in texts]
    if all(marked):
        return [(int(each["year"]), int(each["week"])) for each in marked if each]
    bare = [each for text in texts if (each := _BARE.fullmatch(text))]
    codes = [(int(each["year"]), int(each["week"] or each["digits"])) for each in bare]
    if len(bare) < len(texts) or system:
        return codes if len(bare) == len(texts) else []
    years, numbers = zip(*codes, strict=True)
    if not 1 <= min(numbers) <= max(numbers) <= 53:
        return []
    if max(numbers) <= 12:
        return codes if is_called_week else []
    # Within one year, whole numbers count the weeks as they are. Spans such as 2001-15 start apart.
    stay_numbers = len(set(years)) == 1 and all(each["digits"] for each in bare)
    is_span = len(set(years)) == len(codes) and not is_called_week
    return [] if stay_numbers or is_span else codes


def read_weeks(texts: Sequence[str], column: Hashable, system: str | None) -> list[pd.Timestamp]:
    """Of distinct labels, or nothing unless they are weeks. Without a `system`, it is the one in
    which they all exist and leave the fewest gaps, and else ISO."""
    is_called_week = bool(_NAMES_WEEKS.search(fold(column)))
    if not (codes := _codes(texts, is_called_week, system) if texts else []):
        return []
    possible = {}
    for each in [system] if system else _FIRST_DAY:
        starts = [_start(*code, each) for code in codes]
        if None not in starts:
            possible[each] = [day for day in starts if day is not None]
    if not possible:
        absent = texts[[_start(*code, system or "iso") for code in codes].index(None)]
        raise InputError(
            f"There is no week {absent!r} among {_WORDS[system or 'iso']}. Correct it, set "
            "weeks='iso' or weeks='epi', or list every period in order with periods=[...]."
        )
    chosen = min(possible, key=lambda each: max(possible[each]) - min(possible[each]))
    if system is None:
        note(
            f"Periods such as {texts[0]!r} are read as {_WORDS[chosen]} "
            f"({possible[chosen][0].date()}). weeks='iso' or weeks='epi' sets the kind. If they "
            "are not weeks, list them with periods=[...]."
        )
    return possible[chosen]


def system_of(axis: pd.Index | None) -> str | None:
    """That of an axis of weeks, so that further codes can be read alike."""
    if not isinstance(axis, pd.DatetimeIndex) or axis.weekday.nunique() > 1 or len(axis) < 2:
        return None
    is_weekly = (axis[1] - axis[0]).days < 28
    return next(
        (s for s, day in _FIRST_DAY.items() if is_weekly and day == axis[0].weekday()), None
    )
