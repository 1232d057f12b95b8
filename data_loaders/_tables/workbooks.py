"""One sheet of an Excel workbook, as rows of text cells."""

import datetime
import io
import math
import zipfile

import pandas as pd

from arealzoo.data_loaders._errors import InputError, check_memory, listing, note
from arealzoo.data_loaders._files.opening import File, reading
from arealzoo.data_loaders._tables.options import Reading

MOST_CELLS = 10**8  # of the rectangle that a sheet uses


def _book(file: File) -> pd.ExcelFile:
    raw = file.path.read_bytes()
    if not raw.startswith(b"PK"):
        return pd.ExcelFile(io.BytesIO(raw))
    with zipfile.ZipFile(file.path) as archive:
        markup = sum(each.file_size for each in archive.infolist())
    check_memory(1.5 * markup, file.name, "Save the sheet as CSV.")  # openpyxl takes 12 times that
    # Merged cells are visible only outside openpyxl's read-only mode.
    book = pd.ExcelFile(io.BytesIO(raw), engine_kwargs={"read_only": False})
    for sheet in book.book.worksheets if book.engine == "openpyxl" else ():
        if sheet.max_row * sheet.max_column > MOST_CELLS:
            raise InputError(
                f"Sheet {sheet.title!r} spans {sheet.dimensions}, past the limit of {MOST_CELLS:,} "
                "cells. Delete the stray rows and columns, or save the table as CSV."
            )
    return book


def read_sheet(file: File, options: Reading) -> list[list[str]]:
    """The rows of the sheet that was asked for, or else of the one that holds the table."""
    with reading(file):
        book = _book(file)
        sheets = {name: _rows(book, name) for name in book.sheet_names}
    sheet = None if options.sheet in (file.name, file.path.stem) else options.sheet  # in an archive
    if options.sheet in sheets or (sheet is None and len(sheets) == 1):
        sheet = options.sheet if options.sheet in sheets else 0
    if isinstance(sheet, int) and sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if sheet is None:
        sheet = _sheet_with_table(sheets, options.area)
    if sheet not in sheets:
        raise InputError(f"The workbook has the sheets {listing(sheets, 20)}. Pick one: sheet=.")
    rows = sheets[sheet]
    if book.engine == "openpyxl":
        for merged in book.book[sheet].merged_cells.ranges:
            # A label merged down several rows belongs to each of them. openpyxl counts from 1.
            top, column = merged.min_row - 1, merged.min_col - 1
            for row in rows[top + 1 : merged.max_row]:
                row[column] = rows[top][column]
    return rows


def _rows(book: pd.ExcelFile, sheet: str) -> list[list[str]]:
    cells = pd.read_excel(book, sheet, header=None, dtype=object, keep_default_na=False)
    return [[_text(value) for value in row] for row in cells.values]


def _text(value: object) -> str:
    if value is None or value is pd.NaT or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float):
        # The exponent marks a true number, whose point can never be a thousands separator.
        return str(int(value)) if value % 1 == 0 else f"{value:.17e}"
    return str(value)


def _sheet_with_table(sheets: dict[str, list[list[str]]], area: str | None) -> str | None:
    """The only sheet with a table, or the only such sheet that names the column of areas."""
    names = [name for name, rows in sheets.items() if _holds_table(rows)]
    if not names:
        raise InputError("No sheet of the workbook has both a header and rows of data.")
    if len(names) > 1 and area:
        names = [name for name in names if _holds_cell(sheets[name], area.casefold())]
    if len(names) != 1:
        return None
    if len(sheets) > 1:
        note(f"The table was read from sheet {names[0]!r}.")
    return names[0]


def _holds_table(rows: list[list[str]]) -> bool:
    """Whether at least two rows have at least two filled cells."""
    filled_cells = [sum(map(bool, row)) for row in rows]
    return sum(count > 1 for count in filled_cells) > 1


def _holds_cell(rows: list[list[str]], text: str) -> bool:
    return any(cell.strip().casefold() == text for row in rows for cell in row)
