"""What one cell of text holds: a number, a mark for a missing value, or the limits of a count."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from arealzoo.data_loaders._ids import fold, trim
from arealzoo.data_loaders._words import DASHES, MISSING

SUPPRESSED = {
    "suppressed",
    "supp",
    "confidential",
    "x",
    "(x)",
    "*",
    "**",
    "c",
    "[c]",
    "[x]",
    "(d)",
}
SYMBOLS = SUPPRESSED | DASHES
_BELOW = re.compile(r"(?P<relation><=|≤|<|fewer than|less than|under) ?(?P<limit>\d+)")
_AT_MOST = re.compile(r"(?P<limit>\d+) or (fewer|less)")
_RANGE = re.compile(r"(?P<lowest>0|[1-9]\d*) ?(?:-|–|to) ?(?P<highest>[1-9]\d*)")
# 250,000+, 1939-, >100 or 85 or more
_OPEN_ENDED = re.compile(
    r"(?P<before>\d[\d,. ]*?) ?(?:[-+]|(?:or|and) (?:more|over|above|later|earlier))"
    r"|(?:>=|≥|>|over|more than) ?(?P<after>\d[\d,. ]*)"
)
_AS_TEXT = re.compile(r'^="([^"]*)"$')  # how exports keep a spreadsheet from dropping zeros
# What Arrow can read as it is, or with a point for its comma.
PLAIN_NUMBER = r"^-?(0|[1-9][0-9]*)([.,][0-9]+)?([eE][-+]?[0-9]{1,2})?$"
_CURRENCY = re.compile(r"^(?P<sign>-?)(?:r?\$|€|£) ?| ?€$")
# 12 p, 12*, 12%, 12 (p) or 12 [1]
_FLAGGED = re.compile(r"(?P<value>.*?[\d:])( [a-z]{1,3}| ?[*†‡%]+| ?\([a-z ]+\)| ?\[\w+\])")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Digits may be grouped in threes, or in the Indian way, as in 12,34,567."""
    mark, gap = re.escape(decimal), f"[{thousands}]"
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{gap}\d{{3}})+|(?:{gap}\d\d)+{gap}\d{{3}})"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:e[-+]?\d+)?")


_NUMBER_BY_DECIMAL = {
    ".": _number_pattern(decimal=".", thousands=", '"),
    ",": _number_pattern(decimal=",", thousands=". '"),
}


class Stripped(NamedTuple):
    """A cell in lower case, without its flag or currency sign."""

    text: str
    had_flag: bool


class Bounds(NamedTuple):
    """The counts that a suppressed cell may stand for."""

    lowest: int
    highest: int


def strip(cell: str) -> Stripped:
    plain = fold(cell).replace("−", "-")
    bare = _CURRENCY.sub(lambda found: found["sign"] or "", plain).lstrip("'")
    if flagged := _FLAGGED.fullmatch(bare):
        bare = flagged["value"]
    had_flag = bare != plain
    if re.fullmatch(r"\([\d.,]+\)", bare):
        bare = f"-{bare[1:-1]}"  # accountants put a negative number in brackets
    return Stripped(bare, had_flag)


def readings(bare: str) -> dict[str, float]:
    """The value under each decimal mark that can read a stripped cell."""
    if re.fullmatch(r"[-+]?inf(inity)?", bare):
        return dict.fromkeys(_NUMBER_BY_DECIMAL, float(bare))
    return {
        decimal: float(re.sub(rf"[^\de+\-{decimal}]", "", bare).replace(",", "."))
        for decimal, pattern in _NUMBER_BY_DECIMAL.items()
        if pattern.fullmatch(bare)
    }


def clean_cell(cell: str) -> str:
    return trim(_AS_TEXT.sub(r"\1", cell))


def is_number(cell: str) -> bool:
    """Roughly, under any convention."""
    return bool(re.fullmatch(r"[-+−]?[\d.,' ]*\d([eE][-+]?\d+)?", cell))


def upper_limit(bare: str) -> int | None:
    """The highest count that a cell such as "<5" or "3 or fewer" allows."""
    if found := _BELOW.fullmatch(bare):
        return int(found["limit"]) - (found["relation"] not in ("<=", "≤"))
    return int(found["limit"]) if (found := _AT_MOST.fullmatch(bare)) else None


def range_of(bare: str) -> Bounds | None:
    """Of a cell such as "10-50". A span of years is none."""
    if (found := _RANGE.fullmatch(bare)) is None:
        return None
    lowest, highest = int(found["lowest"]), int(found["highest"])
    return Bounds(lowest, highest) if lowest < highest and not 1800 < lowest < 2100 else None


def open_limit(bare: str) -> str | None:
    """The number in a top-coded cell such as "250,000+"."""
    found = _OPEN_ENDED.fullmatch(bare)
    limit = found and (found["before"] or found["after"])
    return limit if limit and readings(limit) else None


def are_classes(bare_cells: Iterable[str]) -> bool:
    """Whether distinct cells follow on each other, as the categories "0", "1-4" and "5+" do."""
    spans = []
    for bare in bare_cells:
        number = open_limit(bare) or bare
        if (span := range_of(bare)) or number.isdecimal():
            spans.append(span or Bounds(int(number), int(number)))
        elif readings(number):
            return False
    return all(0 <= later.lowest - span.highest <= 1 for span, later in pairwise(sorted(spans)))


def is_top_coded(cells: Iterable[object]) -> bool:
    """Whether distinct cells are numbers, some of them with an open end."""
    bare_cells = [strip(str(cell)).text for cell in cells]
    others = [bare for bare in bare_cells if not readings(bare)]
    is_mixed = 0 < len(others) < len(bare_cells)
    return is_mixed and all(map(open_limit, others)) and not are_classes(bare_cells)


def is_value(cell: str) -> bool:
    """Whether a column of numbers could hold it."""
    bare = strip(cell).text
    is_limited = upper_limit(bare) is not None or range_of(bare) or open_limit(bare)
    return bool(bare in MISSING or bare in SYMBOLS or readings(bare) or is_limited)
