"""Files whose columns have types: Parquet, Arrow, dBase, Stata, SPSS and SAS."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
from pyarrow import ipc, parquet

from arealzoo.data_loaders._errors import check_memory, listing, note
from arealzoo.data_loaders._files.formats import Format
from arealzoo.data_loaders._files.opening import File, reading
from arealzoo.data_loaders._ids import find_column

_READSTAT = {
    Format.STATA: "read_dta",
    Format.SPSS: "read_sav",
    Format.SPSS_PORTABLE: "read_por",
    Format.SAS: "read_sas7bdat",
    Format.SAS_TRANSPORT: "read_xport",
}
TYPED_FORMATS = (Format.PARQUET, Format.ARROW, Format.DBASE, *_READSTAT)
_MONTHS_IN_STATA_UNIT = {"%tm": 1, "%tq": 3, "%th": 6}  # each is counted from January 1960


def _columnar(file: File) -> pd.DataFrame:
    if file.format is Format.ARROW:
        with file.path.open("rb") as stream:
            has_map = b"geo" in (ipc.open_file(stream).schema.metadata or {})
        return (gpd if has_map else pd).read_feather(file.path)
    about = parquet.read_metadata(file.path)
    check_memory(about.num_rows * about.num_columns, file.name, "Keep only the rows you need.")
    return (gpd if b"geo" in (about.metadata or {}) else pd).read_parquet(file.path)


def _with_value_labels(
    table: pd.DataFrame, labels: dict[str, dict[object, str]], area: str | None
) -> pd.DataFrame:
    """A column whose every code has a label becomes a category, in the order of its codes."""
    relabelled, partly = [], []
    for name, label_of in labels.items():
        codes = sorted(table[name].dropna().unique())
        found = [label_of[code] for code in codes if code in label_of]
        # Areas keep official codes, which a map has too. Codes that only count them say nothing.
        is_area = area is not None and name == find_column(table.columns, area)
        if not found or (is_area and set(label_of) != set(range(1, len(label_of) + 1))):
            continue
        if len(set(found)) == len(codes):
            table[name] = pd.Categorical(table[name].map(label_of), found)
            relabelled.append(name)
        else:
            partly.append(name)
    if relabelled:
        note(f"The codes in {listing(relabelled)} were replaced by their value labels.")
    if partly:
        code = next(code for code in labels[partly[0]] if (table[partly[0]] == code).any())
        note(
            f"Only some codes in {listing(partly)} have labels of their own, so they stay codes. "
            f"If one such as {code!r} ({labels[partly[0]][code]!r}) is no value, pass missing=."
        )
    return table


def _from_package(file: File, area: str | None, encoding: str | None) -> pd.DataFrame:
    import pyreadstat  # needed nowhere else

    options = {"encoding": encoding} if encoding and file.format is not Format.SPSS_PORTABLE else {}
    read = getattr(pyreadstat, _READSTAT[file.format])
    table, about = read(str(file.path), dates_as_pandas_datetime=True, **options)
    for name, shown_as in about.original_variable_types.items():
        if months := _MONTHS_IN_STATA_UNIT.get(str(shown_as)[:3]):
            counts = months * table[name].to_numpy(float)
            dates = np.datetime64("1960-01") + np.nan_to_num(counts).astype("timedelta64[M]")
            table[name] = pd.Series(dates.astype("datetime64[s]")).mask(np.isnan(counts))
    return _with_value_labels(table, about.variable_value_labels, area)


def read_typed(file: File, area: str | None = None, encoding: str | None = None) -> pd.DataFrame:
    """A GeoDataFrame if the file has outlines. Its format is one of `TYPED_FORMATS`."""
    with reading(file):
        if file.format in _READSTAT:
            return _from_package(file, area, encoding)
        if file.format is Format.DBASE:
            path = file.named_as(".dbf")
            return pyogrio.read_dataframe(path, read_geometry=False, encoding=encoding)
        return _columnar(file)
