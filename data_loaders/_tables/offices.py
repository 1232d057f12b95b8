"""What the layouts of particular statistics offices add to the general rules."""

import re
from dataclasses import replace

import pandas as pd

from arealzoo.data_loaders._errors import listing, note
from arealzoo.data_loaders._ids import find_column, fold
from arealzoo.data_loaders._tables.layout import Block
from arealzoo.data_loaders._tables.options import Reading

_CODE_AND_NAME = r"^(\d{2,}) (\D.*)$"
_BRAZILIAN = re.compile(r"\bibge\b|datasus|sidra|^tabela \d|^municipio$|^unidade da federacao$")


def _unpack_eurostat(table: pd.DataFrame) -> pd.DataFrame:
    """The first header is "unit,sex,geo\\time", and its cells are packed the same way."""
    names = table.columns[0].split("\\")[0].split(",")
    note(f"The packed first column was split into {', '.join(names)}.")
    labels = table.iloc[:, 0].str.split(",", n=len(names) - 1, expand=True).set_axis(names, axis=1)
    return pd.concat([labels, table.iloc[:, 1:]], axis=1)


def _split_code_and_name(table: pd.DataFrame) -> pd.DataFrame:
    parts = table.iloc[:, 0].str.extract(_CODE_AND_NAME)
    coded = parts[0].notna()
    if coded.sum() < max(1, len(table) - 2) or "name" in table:
        return table
    note(f"Cells of {table.columns[0]!r} hold a code and a name; the name went to 'name'.")
    table = table.copy()
    table.iloc[:, 0] = parts[0].where(coded, table.iloc[:, 0])
    table.insert(1, "name", parts[1].fillna(""))
    return table


def _number_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """SIDRA lists several levels in one column, where a region may bear a town's name."""
    column = table.columns[0]
    names = table[column]
    if not re.search(r", | e ", column) or 2 * names.duplicated().sum() >= len(names):
        return table
    note(f"The rows mix several levels ({column}). Keep one level before fitting.")
    turn = names.groupby(names).cumcount() + 1
    names = names.where(turn == 1, names + " [" + turn.astype(str).astype(object) + "]")
    if (turn > 1).any():
        note(f"Names that occur again were numbered: {listing(names[turn > 1])}.")
    return table.assign(**{column: names})


def adapt(block: Block, options: Reading) -> tuple[pd.DataFrame, Reading]:
    table, first = block.table, str(block.table.columns[0])
    heading = fold(" ".join(block.titles))
    office = False
    if re.fullmatch(r"[\w,]+\\\w+", first):
        table, options = _unpack_eurostat(table), replace(options, decimal=options.decimal or ".")
    elif "methods protocol" in heading or "mpv" in heading:
        # A Human Mortality Database file is one population, named only in its title.
        population = block.titles[0].split(",")[0]
        note(f"The area is {population!r}, from the title of the file.")
        table = table.assign(**{options.area or "area": population})
        options = replace(options, decimal=options.decimal or ".")
    elif any(_BRAZILIAN.search(fold(text)) for text in [first, *block.titles, *block.footer]):
        # IBGE and DATASUS define "-" as an exact zero.
        table, office = _number_repeats(_split_code_and_name(table)), True
        options = replace(options, dash=options.dash or "zero")
    if office and options.area and find_column(table.columns, options.area) is None:
        note(f"Column {first!r} is used as {options.area!r}.")
        table = table.rename(columns={first: options.area})
    return table, options
