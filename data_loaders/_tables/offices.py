"""What the layouts of particular statistics offices add to the general rules."""

import re
from dataclasses import replace

import pandas as pd

from arealzoo.data_loaders._errors import listing, note
from arealzoo.data_loaders._ids import find_column, fold
from arealzoo.data_loaders._tables.layout import Layout
from arealzoo.data_loaders._tables.options import Reading

_CODE_AND_NAME = r"^(\d{2,}) (\D.*)$"
_BRAZILIAN = re.compile(r"\bibge\b|datasus|sidra|^tabela \d|^municipio$|^unidade da federacao$")


def _unpack_eurostat(table: pd.DataFrame) -> pd.DataFrame:
    """The first header is "unit,sex,geo\\time", and its cells are packed the same way."""
    names = table.columns[0].split("\\")[0].split(",")
    note(f"The packed first column was split into {', '.join(names)}.")
    labels = (
        table.iloc[:, 0]
        .astype(object)
        .str.split(",", n=len(names) - 1, expand=True)
        .set_axis(names, axis=1)
    )
    return pd.concat([labels, table.iloc[:, 1:]], axis=1)


def _split_code_and_name(table: pd.DataFrame) -> pd.DataFrame:
    """DATASUS labels a row "330455 Rio de Janeiro". Up to two rows, such as Total, lack a code."""
    parts = table.iloc[:, 0].str.extract(_CODE_AND_NAME)
    codes, names = parts[0], parts[1]
    has_code = codes.notna()
    if has_code.sum() < max(1, len(table) - 2) or "name" in table:
        return table
    note(f"Cells of {table.columns[0]!r} hold a code and a name; the name went to 'name'.")
    table = table.copy()
    table.iloc[:, 0] = codes.where(has_code, table.iloc[:, 0])
    table.insert(1, "name", names.fillna(""))
    return table


def _number_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """SIDRA lists several levels in one column, where a region may bear a town's name."""
    column = table.columns[0]
    names = table[column]
    if not re.search(r", | e ", column) or 2 * names.duplicated().sum() >= len(names):
        return table
    note(f"The rows mix several levels ({column}). Keep one level before fitting.")
    occurrence = names.groupby(names).cumcount() + 1
    numbered = names + " [" + occurrence.astype(str).astype(object) + "]"
    names = names.where(occurrence == 1, numbered)
    if (occurrence > 1).any():
        note(f"Names that occur again were numbered: {listing(names[occurrence > 1])}.")
    return table.assign(**{column: names})


def _adapt_brazilian(table: pd.DataFrame, area: str | None) -> pd.DataFrame:
    """The first column holds the areas, whatever level of geography it is named after."""
    first_column = str(table.columns[0])
    table = table.astype({first_column: object})
    table = _number_repeats(_split_code_and_name(table))
    if area and find_column(table.columns, area) is None:
        note(f"Column {first_column!r} is used as {area!r}.")
        table = table.rename(columns={first_column: area})
    return table


def adapt(layout: Layout, options: Reading) -> tuple[pd.DataFrame, Reading]:
    """The table in the general form, and the options with its office's conventions as defaults."""
    table = layout.table
    first_column = str(table.columns[0])
    heading = fold(" ".join(layout.titles))
    if re.fullmatch(r"[\w,]+\\\w+", first_column):
        return _unpack_eurostat(table), replace(options, decimal=options.decimal or ".")
    if "methods protocol" in heading or "mpv" in heading:
        # A Human Mortality Database file is one population, named only in its title.
        population = layout.titles[0].split(",")[0]
        note(f"The area is {population!r}, from the title of the file.")
        table = table.assign(**{options.area or "area": population})
        return table, replace(options, decimal=options.decimal or ".")
    if any(_BRAZILIAN.search(fold(t)) for t in [first_column, *layout.titles, *layout.footer]):
        # IBGE and DATASUS define "-" as an exact zero.
        return _adapt_brazilian(table, options.area), replace(options, dash=options.dash or "zero")
    return table, options
