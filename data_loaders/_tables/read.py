"""From a file, a data frame or a data set to one tidy table."""

from pathlib import Path
from typing import TypeAlias, Unpack

import pandas as pd
import xarray as xr

from arealzoo.data_loaders._ages import ages_from_dates
from arealzoo.data_loaders._arguments import checked
from arealzoo.data_loaders._errors import (
    LEVEL_SEPARATOR,
    InputError,
    check_memory,
    listing,
    note,
    unknown,
)
from arealzoo.data_loaders._files.encoding import decode
from arealzoo.data_loaders._files.formats import Format
from arealzoo.data_loaders._files.opening import File, opened
from arealzoo.data_loaders._files.r_objects import choose_object, r_objects
from arealzoo.data_loaders._files.typed_tables import TYPED_FORMATS, read_typed
from arealzoo.data_loaders._ids import find_column, match, require_column, trim
from arealzoo.data_loaders._maps.map_files import claims_to_be_map, map_in
from arealzoo.data_loaders._periods import parse_periods
from arealzoo.data_loaders._tables import layout, numbers, offices, wide
from arealzoo.data_loaders._tables.cells import TextCells, split_text
from arealzoo.data_loaders._tables.options import Reading, TableOptions
from arealzoo.data_loaders._tables.sentinels import note_sentinels
from arealzoo.data_loaders._tables.workbooks import read_sheet

TableSource: TypeAlias = str | Path | pd.DataFrame | xr.Dataset | xr.DataArray


@checked
def read_table(source: TableSource, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """Read a table into a tidy DataFrame, with no map.

    This is the first step of `zoo.load`. It detects a file's encoding and separator, skips titles,
    footnotes and totals, turns a column per year or age into rows, and reads text as numbers. The
    layouts of the Human Mortality Database, Eurostat, DATASUS and IBGE are recognised. Whatever is
    skipped or reinterpreted gives a `DataNote` warning, and whatever reads two ways raises an
    `InputError` that names the option to pass.

    Parameters
    ----------
    source : str, Path, DataFrame, GeoDataFrame, xarray Dataset or DataArray
        The data, or the path of a text table, a map, or a file of Excel, Parquet, R, Stata, SPSS,
        SAS or dBase. It may be compressed or zipped.
    **options : optional
        The columns that label the rows, and whatever the file leaves open:

        - `area` (str): the column of area ids. Ids that are text stay text. Where the table has a
          column per area, the name of the new column that holds them; `value` is then needed.
        - `time` (str): the column of periods, which become whole numbers or timestamps. Where the
          table has a column per period, the name of the new column that holds them.
        - `group` (str): the column of age groups. Where the table has a column per age, the name
          of the new column that holds them.
        - `strata` (str or list of str): further columns of labels, such as sex. Where the table
          has a column per sex, "sex" or "gender" names the new column that holds them.
        - `value` (str, default "value"): the name of the column that takes the cells of a wide
          table, where its headers give no name.
        - `where` (dict): the rows to keep, as `{column: value}` or `{column: [values]}`.
        - `decimal` ("." or ","): the decimal mark, where a number such as 1,234 reads two ways.
        - `dash` ("zero" or "missing"): what a cell that holds only a dash stands for.
        - `missing` (str, number or a list of them): further marks or codes for a missing value,
          such as `[-999]`. A blank, "NA", ".." and ":" are among those already known.
        - `suppressed` (pair of int): the lowest and the highest count that a cell such as
          "Suppressed" stands for, such as `(1, 9)`. The lowest also applies to a cell such as
          "<5", where it is otherwise 0. The limits go to the columns `<column>_min` and
          `<column>_max`.
        - `dayfirst` (bool): whether the day comes first, where a date such as 01/02/2020 reads two
          ways.
        - `encoding` (str): the encoding of a text file, such as "cp1252". Detected by default.
        - `separator` (str): the character between the cells of a text file. A space stands for any
          run of white space. Detected by default.
        - `sheet` (str or int): the name of a workbook's sheet, or its position from 0; or that of
          an object in an R file, or of a file in a zip archive. The default is the only one that
          holds a table, or else the only sheet or object with the column of areas.
        - `top_coded` ("limit" or "missing"): what a cell such as "250,000+" becomes. By default
          its column stays text.
        - `weeks` ("iso" or "epi"): that periods such as 202103 or "2021-03" are weeks, and whether
          those start on Monday or, as epidemiological weeks do, on Sunday.
        - `drop_blank_ids` (bool, default False): whether to leave out the rows that have no area,
          period, group or stratum.

    Returns
    -------
    pandas.DataFrame
        The table in long form, not sorted. It is a GeoDataFrame where the source has geometry.

    Examples
    --------
    >>> from pathlib import Path
    >>> import arealzoo as zoo
    >>> lines = ["Deaths by region", "region;2020;2021", "North;12;-", "South;7;9", "Total;19;9"]
    >>> _ = Path("deaths.csv").write_text("\\n".join(lines))
    >>> zoo.read_table("deaths.csv", area="region", time="year", value="deaths", dash="zero")
      region  year  deaths
    0  North  2020      12
    1  South  2020       7
    2  North  2021       0
    3  South  2021       9
    """
    reading = Reading.of(**options)
    table = tidy_table(source, reading, to_load=False)
    if reading.time is not None:
        table[reading.time] = parse_periods(table[reading.time], reading.dayfirst, reading.weeks)
    return table


def _from_frame(source: pd.DataFrame | xr.Dataset | xr.DataArray, options: Reading) -> pd.DataFrame:
    """A copy of a table whose columns have types already, with any named index as columns."""
    if isinstance(source, xr.Dataset | xr.DataArray):
        source = source.to_dataframe()
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"Expected a path, DataFrame, GeoDataFrame or Dataset, not a {type(source).__name__}."
        )
    if source.columns.has_duplicates:
        twice = source.columns[source.columns.duplicated()]
        raise InputError(f"The table repeats columns {listing(twice)}. Give each its own name.")
    in_index = [n for n in source.index.names if n is not None and n not in source.columns]
    table = source.reset_index(in_index) if in_index else source
    table = table.reset_index(drop=True).rename(columns=lambda name: trim(str(name)))
    for key in options.keys:
        column = find_column(table.columns, key)
        if column is not None and pd.api.types.is_string_dtype(table[column].dtype):
            given = table[column].dropna().unique()
            if any(isinstance(each, str) and each != trim(each) for each in given):
                table[column] = table[column].map(lambda v: trim(v) if isinstance(v, str) else v)
    for column in table.select_dtypes("number").columns.difference(options.keys):
        # Shapefiles hold 32-bit integers, whose products overflow without a word.
        dtype = table[column].dtype
        if dtype.kind in "iu" and dtype.itemsize < 8:
            is_nullable = hasattr(dtype, "na_value")
            table[column] = table[column].astype("Int64" if is_nullable else "int64")
        if options.missing and (is_missing := table[column].isin(options.missing_numbers)).any():
            table[column] = table[column].mask(is_missing)
    return table


def _chosen_rows(table: pd.DataFrame, options: Reading) -> pd.DataFrame:
    """The rows that `where` keeps. Each value that it names must occur."""
    for name, given in (options.where or {}).items():
        values = table[require_column(table.columns, name)]
        wanted = list(given) if isinstance(given, list | tuple | set | range) else [given]
        found = match(values.unique(), wanted, strict=False)
        if absent := [value for value in wanted if value not in found.values()]:
            raise unknown(f"value of {name!r}", absent[0], values.unique())
        table = table[values.isin(list(found)).to_numpy()]
    return table


def _from_r(file: File, options: Reading) -> pd.DataFrame:
    """The data frame that `sheet` names, or the only one, or the only one with the keys."""
    objects = r_objects(file)
    tables = {name: value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    wanted = None if options.sheet is None else str(options.sheet)
    names = list(tables)
    if wanted is None and len(names) > 1:
        keyed = [n for n in names if all(find_column(tables[n].columns, k) for k in options.keys)]
        if len(keyed) == 1:
            note(f"The table was read from the object {keyed[0]!r}.")
            names = keyed
    table = choose_object(file, objects, names, wanted, what="tables", option="sheet")
    assert isinstance(table, pd.DataFrame)
    return table


def _from_file(path: str | Path, options: Reading, layer: str | None) -> pd.DataFrame | TextCells:
    with opened(path, options.sheet if isinstance(options.sheet, str) else layer, "sheet") as file:
        if claims_to_be_map(file):
            return map_in(file, layer)
        if file.format in TYPED_FORMATS:
            return read_typed(file, options.area, options.encoding)
        if file.format is Format.R:
            return _from_r(file, options)
        if file.format is Format.EXCEL:
            return TextCells(dict(enumerate(read_sheet(file, options), 1)), separator="")
        if file.format is not Format.TEXT and not (
            file.format is Format.UNKNOWN and options.encoding
        ):
            raise file.refusal("a text table", "Save the table as CSV, Excel or Parquet.")
        check_memory(
            file.path.stat().st_size, file.name, "Keep only the rows you need."
        )  # 8 a byte
        text = decode(file.path.read_bytes(), options.encoding)
        if not text or text.isspace():
            raise InputError(f"{file.name} is empty.")
        return split_text(text, options.separator, options.area)


def _with_keys_named(table: pd.DataFrame, options: Reading) -> pd.DataFrame:
    for key in options.keys:
        if (found := find_column(table.columns, key)) not in (None, key):
            if found.replace(LEVEL_SEPARATOR, " ") != key:
                note(f"Column {listing([found])} is used for {key!r}.")
            table = table.rename(columns={found: key})
    return table


def _with_mended_labels(table: pd.DataFrame, options: Reading) -> pd.DataFrame:
    """Undo what a spreadsheet does to ages."""
    if options.group is not None and table[options.group].dtype.kind not in "iuf":
        labels = {str(each): each for each in table[options.group].dropna().unique()}
        if mended := {labels[old]: new for old, new in ages_from_dates(list(labels)).items()}:
            ages = table[options.group].astype(object).map(lambda old: mended.get(old, old))
            return table.assign(**{options.group: ages.to_numpy()})
    return table


def tidy_table(
    source: TableSource, options: Reading, layer: str | None = None, *, to_load: bool
) -> pd.DataFrame:
    """The table in long form, without totals, with numbers as numbers. Periods are not parsed.

    If it is `to_load`, every row must have its labels, and those of a large file may be categories.
    """
    found = _from_file(source, options, layer) if isinstance(source, str | Path) else source
    separator = None
    if isinstance(found, TextCells):
        separator = found.separator
        table, options = offices.adapt(layout.find_table(found, options), options)
    else:
        table = _from_frame(found, options)
    del found
    table = layout.drop_totals(_with_keys_named(table, options), options.keys)
    table = wide.lengthen(table, options)
    for key in options.keys:
        if key not in table:
            raise unknown("column", key, table.columns)
    table = _chosen_rows(_with_mended_labels(table, options), options)
    table = layout.drop_or_refuse_blanks(table, options, refuse=to_load)
    if separator is not None:
        keys = options.strata if to_load else options.keys
        table = table.astype({k: object for k in keys if table[k].dtype in ("category", "string")})
    table = numbers.convert(table, options, separator).reset_index(drop=True)
    note_sentinels(table, options.keys)
    return table
