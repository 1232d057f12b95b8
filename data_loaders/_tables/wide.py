"""Tables with a column per year or per age, turned into one row per cell."""

import re

import pandas as pd

from arealzoo.data_loaders._ages import age_label, age_limits
from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._periods import is_period
from arealzoo.data_loaders._tables.layout import LEVELS, is_total
from arealzoo.data_loaders._tables.options import Reading

_YEAR_IN_NAME = re.compile(r"(.*?\D)?[ _.(-]*((?:1[89]|20)\d\d)\)?(?: \[YR\d+\]|[ _.-]+(\D.*))?")
_AGE_IN_NAME = re.compile(r"(\D+?)[ _.]+(\d.*)")


def _as_period(name: str) -> tuple[str, str] | None:
    """The period in a column's name, and what is left of the name."""
    levels = name.split(LEVELS)
    for level in levels:
        found = _YEAR_IN_NAME.fullmatch(level)
        if is_period(level) and not (found and "_" in level):
            return level, " ".join(other for other in levels if other != level)
        if found and len(levels) == 1:
            return found[2], f"{found[1] or ''} {found[3] or ''}".strip(" _.(-")
    return None


def _as_age(name: str) -> tuple[str, str] | None:
    levels = name.split(LEVELS)
    for level in levels:
        if age_limits(level):
            return age_label(level), " ".join(other for other in levels if other != level)
    found = _AGE_IN_NAME.fullmatch(name)
    return (age_label(found[2]), found[1]) if found and age_limits(found[2]) else None


def _melt(
    table: pd.DataFrame, key: str, found: dict[str, tuple[str, str]], value: str
) -> pd.DataFrame:
    others = [c for c in table.columns if c not in found]
    if totals := [c for c in others if is_total(str(c).split(LEVELS)[0])]:
        note(f"Total column(s) were left out: {listing(totals)}.")
    kept = [c for c in others if c not in totals]
    parts: dict[str, dict[str, pd.Series]] = {}
    for column, (label, rest) in found.items():
        name = rest or value
        if name in kept or name in parts.setdefault(label, {}):
            raise InputError(f"Column {column!r} would repeat {name!r}. Rename it, or set value=.")
        parts[label][name] = table[column]
    names = list(dict.fromkeys(name for part in parts.values() for name in part))
    note(f"The table is wide by {key!r}: {len(found)} columns became {listing(names)}.")
    return pd.concat(table[kept].assign(**{key: label}, **part) for label, part in parts.items())


def lengthen(table: pd.DataFrame, options: Reading) -> pd.DataFrame:
    """Melt by period, then by age, wherever `time` or `group` is not a column yet."""
    for key, split in ((options.time, _as_period), (options.group, _as_age)):
        if key is None or key in table:
            continue
        columns = [c for c in table.columns if c not in options.keys]
        found = {c: parts for c in columns if (parts := split(str(c)))}
        # A lone column with a year in its name, such as pop2010, is a covariate.
        stems = pd.Series([rest for _, rest in found.values()]).value_counts()
        found = {c: parts for c, parts in found.items() if stems[parts[1]] > 1}
        if found:
            table = _melt(table, key, found, options.value)
    return table.rename(columns=lambda c: c.replace(LEVELS, " ") if isinstance(c, str) else c)
