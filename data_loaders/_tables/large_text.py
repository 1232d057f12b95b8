"""Splitting a large text file with Arrow, so that Python sees only the rows that may not be data.

A row is plainly data if it has the usual length, a number after its first cell, and another filled
cell. No rule of `layout.py` takes such a row for a title or a footnote.
"""

import csv
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from arealzoo.data_loaders._ids import rows_where
from arealzoo.data_loaders._tables.marks import PLAIN_NUMBER, clean_cell, is_number

_SAMPLE = 10**6  # characters
ROWS_AT_EACH_END = 200  # of those that are plainly data, which `layout.py` also sees


class SplitText(NamedTuple):
    rows: dict[int, list[str]]  # by line
    block: pd.DataFrame  # by line


def _needs_no_cleaning(cells: pa.ChunkedArray) -> bool:
    """Whether they hold only visible ASCII, with no quote."""
    clean = bytes(range(0x21, 0x7F)).replace(b'"', b"")
    texts = (chunk.buffers()[2] for chunk in cells.chunks)
    return not any(text and text.to_pybytes().translate(None, clean) for text in texts)


def _column(cells: pa.ChunkedArray) -> pd.api.extensions.ExtensionArray | None:
    """A category, so that each distinct cell is cleaned once; or text, if few cells are alike.

    None if a quote follows a space, which Arrow reads otherwise than Python's csv.
    """
    if not pa.types.is_dictionary(cells.type):
        if _needs_no_cleaning(cells):
            return pd.arrays.ArrowStringArray(cells)
        cells = cells.dictionary_encode()
    encoded = cells.combine_chunks()
    distinct = encoded.dictionary.to_pylist()
    if any(cell.startswith(" ") and cell.lstrip(" ").startswith('"') for cell in distinct):
        return None
    recoding, labels = pd.factorize(np.array([clean_cell(cell) for cell in distinct], object))
    codes = recoding.astype(np.min_scalar_type(-len(labels)))[encoded.indices.to_numpy()]
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), validate=False)


def _are_numbers(cells: pd.Series) -> np.ndarray:
    if cells.dtype == "category":
        return rows_where(cells, lambda cell: is_number(str(cell)))
    texts = pa.chunked_array(pa.array(cells.array))
    return pc.match_substring_regex(texts, PLAIN_NUMBER).to_numpy()


def _doubtful_rows(block: pd.DataFrame) -> np.ndarray:
    """The positions of those that are not plainly data."""
    # The first cell may be blank throughout, as under a column of notes.
    has_first, has_second = ((block[position] != "").to_numpy(bool) for position in (0, 1))
    rows = np.arange(len(block))
    # Each column need look only at the rows that are left, and categories are the quickest.
    for position in sorted(block.columns[1:], key=lambda each: block[each].dtype != "category"):
        cells = block[position] if len(rows) == len(block) else block[position].iloc[rows]
        has_other = has_first | has_second if position > 1 else has_first
        rows = rows[~(_are_numbers(cells) & has_other[rows])]
        if not len(rows):
            break
    return rows


def _parse(text: str, separator: str, types: list[pa.DataType]) -> tuple[pa.Table, dict[int, str]]:
    """The rows that have a cell for each of `types`, and the text of the others by line."""
    irregular: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        irregular[row.number] = row.text
        return "skip"

    names = [str(position) for position in range(len(types))]
    table = arrow_csv.read_csv(
        pa.BufferReader(text.encode()),
        # With threads, Arrow does not know the numbers of the lines.
        arrow_csv.ReadOptions(use_threads=False, block_size=2**20, column_names=names),
        arrow_csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow_csv.ConvertOptions(
            check_utf8=False, column_types=dict(zip(names, types, strict=True))
        ),
    )
    return table, irregular


def _types(text: str, separator: str, width: int) -> list[pa.DataType]:
    """Codes for the columns that repeat their cells, to judge by the first rows; else text."""
    start = text[: text.rfind("\n", 0, _SAMPLE) + 1 or _SAMPLE]
    sample, _ = _parse(start, separator, [pa.string()] * width)
    coded = pa.dictionary(pa.int32(), pa.string())
    return [coded if 2 * len(pc.unique(c)) < len(c) else pa.large_string() for c in sample.columns]


def split_large(text: str, separator: str, width: int) -> SplitText | None:
    """None where Arrow and Python's csv might disagree."""
    try:
        table, irregular = _parse(text, separator, _types(text, separator, width))
    except pa.ArrowInvalid:
        return None
    if not len(table):
        return None
    lines = np.delete(np.arange(1, len(table) + len(irregular) + 1), [n - 1 for n in irregular])
    columns = {}
    for position in range(width):
        columns[position] = _column(table.column(0))
        table = table.remove_column(0)  # to free its memory
        if columns[position] is None:
            return None
    block = pd.DataFrame(columns, lines, copy=False)

    doubts = _doubtful_rows(block)
    plain = np.delete(np.arange(len(block)), doubts)
    doubtful = block.iloc[
        np.unique([*doubts, *plain[:ROWS_AT_EACH_END], *plain[-ROWS_AT_EACH_END:]])
    ]
    rows = dict(zip(doubtful.index.tolist(), doubtful.to_numpy(object).tolist(), strict=True))
    for line, row_text in irregular.items():
        if f'{separator} "' in row_text or len(row_text) > csv.field_size_limit():
            return None
        rows[line] = next(csv.reader([row_text], delimiter=separator, skipinitialspace=True))
    return SplitText(dict(sorted(rows.items())), block)
