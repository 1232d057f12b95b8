"""Tables with a column per year, age, sex or area, turned into one row per cell."""

import re
from collections import Counter
from typing import NamedTuple

import pandas as pd

from arealzoo.data_loaders._ages import age_label, age_limits, ages_from_dates
from arealzoo.data_loaders._errors import LEVEL_SEPARATOR, InputError, listing, note
from arealzoo.data_loaders._ids import fold
from arealzoo.data_loaders._periods import is_period
from arealzoo.data_loaders._tables.marks import is_number, is_value
from arealzoo.data_loaders._tables.options import Reading
from arealzoo.data_loaders._words import is_total

# cases_2001, 2001 cases or 2001 [YR2001]
_YEAR_IN_NAME = re.compile(
    r"(?P<before>.*?\D)?[ _.(-]*(?P<year>(?:1[89]|20)\d\d)\)?(?: \[YR\d+\]|[ _.-]+(?P<after>\D.*))?"
)
# deaths_20-24
_AGE_IN_NAME = re.compile(r"(?P<variable>\D+?)[ _.]+(?P<age>\d.*)")
# In a name such as "Mid-2019" these describe the period, and not what is counted.
_CALENDAR_WORDS = re.compile(r"((mid|end|calendar|fiscal|year|yr|[cf]y|ano|annee|jahr)[ _.-]*)+")
_SEX_COLUMNS = ("sex", "gender", "sexo", "sexe", "geschlecht")
_SEX = re.compile(
    r"[mf]|(fe)?males?|(wo)?men|boys|girls|masculino|femi?e?nino|hombres|mujeres|homens|mulheres"
    r"|hommes|femmes|manner|frauen|mannlich|weiblich"
)


class _WideName(NamedTuple):
    """The two parts of a column's name such as "cases_2001"."""

    label: str  # the period, the age group or the sex
    variable: str  # the rest of the name, which may be empty


def _other_levels(levels: list[str], level: str) -> str:
    return " ".join(other for other in levels if other != level)


def _split_period(name: str) -> _WideName | None:
    levels = name.split(LEVEL_SEPARATOR)
    for level in levels:
        found = _YEAR_IN_NAME.fullmatch(level)
        # A name such as "mar_2001" could pass for a date, but is a variable and a year.
        if is_period(level) and not (found and "_" in level):
            return _WideName(level, _other_levels(levels, level))
        if found and len(levels) == 1:
            variable = f"{found['before'] or ''} {found['after'] or ''}".strip(" _.(-")
            return _WideName(found["year"], variable)
    return None


def _split_age(name: str) -> _WideName | None:
    levels = name.split(LEVEL_SEPARATOR)
    for level in levels:
        if age_limits(level):
            return _WideName(age_label(level), _other_levels(levels, level))
    found = _AGE_IN_NAME.fullmatch(name)
    if found and age_limits(found["age"]):
        return _WideName(age_label(found["age"]), found["variable"])
    return None


def _split_sex(name: str) -> _WideName | None:
    """A name such as "Female", "deaths_f" or "male deaths"."""
    words = re.split(f"[ _.{LEVEL_SEPARATOR}]+", name)
    sexes = [word for word in words if _SEX.fullmatch(fold(word))]
    if len(sexes) != 1:
        return None
    return _WideName(sexes[0], "_".join(word for word in words if word != sexes[0]))


def _melt(
    table: pd.DataFrame, key: str, wide_columns: dict[str, _WideName], default_name: str
) -> pd.DataFrame:
    """Stack the wide columns: a block of rows per label, which goes in the new column `key`."""
    others = [column for column in table.columns if column not in wide_columns]
    if totals := [c for c in others if is_total(str(c).split(LEVEL_SEPARATOR)[0])]:
        note(f"Total column(s) were left out: {listing(totals)}.")
    kept = [column for column in others if column not in totals]
    blocks: dict[str, dict[str, pd.Series]] = {}
    for column, (label, variable) in wide_columns.items():
        name = variable or default_name
        block = blocks.setdefault(label, {})
        if name in kept or name in block:
            raise InputError(
                f"Column {listing([column])} would repeat {listing([name])}. Rename it, or set "
                "value=."
            )
        block[name] = table[column]
    names = list(dict.fromkeys(name for block in blocks.values() for name in block))
    note(f"The table is wide by {key!r}: {len(wide_columns)} columns became {listing(names)}.")
    return pd.concat(table[kept].assign(**{key: label}, **block) for label, block in blocks.items())


def _by_area(table: pd.DataFrame, options: Reading) -> pd.DataFrame:
    """Only the user's `value` tells such a table from one whose column of areas is misspelt."""
    area, others = options.area, [key for key in options.keys if key != options.area]
    if area is None or area in table or not others or not all(key in table for key in others):
        return table
    samples = {
        name: table[name].head(200).dropna().astype(str) for name in table if name not in others
    }
    columns = [
        name
        for name, cells in samples.items()
        if (any(map(is_number, cells)) or all(map(is_value, cells))) and not is_total(name)
    ]
    if len(columns) < 2 or options.value in table or table.duplicated(others).any():
        return table
    if not options.has_value:
        raise InputError(
            f"Unknown column {area!r}. Choose from: {listing(table.columns, 12)}. If the table is "
            "wide, with a column for each area, say what its cells hold with value=."
        )
    names = {name: _WideName(name.replace(LEVEL_SEPARATOR, " "), "") for name in columns}
    return _melt(table, area, names, options.value)


def _under_the_users_name(columns: dict[str, _WideName], options: Reading) -> dict[str, _WideName]:
    (variable, *others) = {name.variable for name in columns.values()}
    if others or not options.has_value or not _CALENDAR_WORDS.fullmatch(fold(variable)):
        return columns
    return {column: name._replace(variable="") for column, name in columns.items()}


def lengthen(table: pd.DataFrame, options: Reading) -> pd.DataFrame:
    """Melt by period, age, sex and then area, wherever that is named and not a column yet."""
    if options.group is not None and options.group not in table:
        table = table.rename(columns=ages_from_dates([str(name) for name in table.columns]))
    by_sex = [(name, _split_sex) for name in options.strata if fold(name) in _SEX_COLUMNS]
    for key, split in ((options.time, _split_period), (options.group, _split_age), *by_sex):
        if key is None or key in table:
            continue
        columns = [column for column in table.columns if column not in options.keys]
        names = {column: name for column in columns if (name := split(str(column)))}
        # A lone column with a year in its name, such as pop2010, is a covariate.
        counts = Counter(name.variable for name in names.values())
        wide_columns = {column: name for column, name in names.items() if counts[name.variable] > 1}
        if wide_columns:
            table = _melt(table, key, _under_the_users_name(wide_columns, options), options.value)
    return _by_area(table, options).rename(
        columns=lambda name: name.replace(LEVEL_SEPARATOR, " ") if isinstance(name, str) else name
    )
