"""From bytes to rows of text cells: compression, encoding, separator, workbooks."""

import codecs
import csv
import datetime
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import find_column
from arealzoo.data_loaders._tables.options import Reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")


@dataclass
class Cells:
    rows: list[list[str]]
    separator: str  # "" for a workbook


def read_bytes(path: Path) -> bytes:
    try:
        raw = path.read_bytes()
        return gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw
    except FileNotFoundError:
        raise InputError(f"No file at {str(path)!r}. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} could not be read: {error}.") from error


def _mixed(raw: bytes) -> str | None:
    """UTF-8 into which some Windows-1252 was pasted, or None if the file is not that."""
    text = raw.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    valid = sum(c > "\x7f" for c in text) - strays if strays else 0
    # Windows-1252 is valid UTF-8 here and there by chance, but hardly ever as an accented letter.
    if not strays or (valid < strays and not re.search("[À-ÿ]", text)):
        return None
    note(f"The file is UTF-8 but for {strays} byte(s), which were read as cp1252.")
    return _STRAY.sub(lambda c: bytes([ord(c[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and 4 * raw[:2000].count(0) > len(raw[:2000]):
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[0:2000:2].count(0) else "utf-16-be"
    if encoding in (None, "utf-8-sig") and b"\0" not in raw and (mixed := _mixed(raw)):
        return mixed.lstrip("\ufeff").rstrip("\x1a")
    for name in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = raw.decode(name)
        except (UnicodeError, LookupError):
            continue
        if name in ("cp1252", "latin-1") and not encoding:
            note(f"The file is not UTF-8 and was read as {name}; encoding= sets another.")
        if "\0" in text.rstrip("\0"):
            raise InputError("The file is not a text table. Save it as CSV, Excel or Parquet.")
        return text.lstrip("\ufeff").rstrip("\x1a\0")
    raise InputError(f"The file is not valid {encoding}. Pass the right encoding=.")


def _split(text: str, separator: str) -> list[list[str]]:
    if separator == " ":
        lines = text.splitlines()
        return [[c.strip('"') for c in re.findall(r'"[^"]*"|\S+', line)] for line in lines]
    try:
        stream = io.StringIO(text, newline="")
        return list(csv.reader(stream, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"The file is not a valid table ({error}). Check its quotes.") from error


def _separator(text: str, area: str | None) -> str:
    """The separator that sets the id column apart, and cuts the most lines into as many cells."""

    def merit(separator: str) -> tuple[bool, float]:
        rows = [row for row in _split(text[:100_000], separator) if len(row) > 1]
        widths = Counter(map(len, rows))
        named = [widths[len(row)] for row in rows[:100] if area and find_column(row, area)]
        # Commas and spaces also occur inside cells, so they must win clearly.
        weight = {",": 0.8, " ": 0.45}.get(separator, 1)
        return max(named, default=0) > 1 and separator != " ", weight * max(
            widths.values(), default=0
        )

    return max(",\t;| ", key=merit)


def _text(value: Any) -> str:
    if value is None or value is pd.NaT or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float):
        # The exponent marks a true number, whose point can never be a thousands separator.
        return str(int(value)) if value % 1 == 0 else f"{value:.17e}"
    return str(value)


def _workbook(raw: bytes, options: Reading) -> list[list[str]]:
    try:
        # Merged cells are visible only outside openpyxl's read-only mode.
        settings = {"read_only": False} if raw[:2] == b"PK" else {}
        book = pd.ExcelFile(io.BytesIO(raw), engine_kwargs=settings)
    except (ValueError, KeyError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"The file is not a readable Excel workbook ({error}).") from error
    sheets = {
        name: [
            [_text(v) for v in row]
            for row in pd.read_excel(
                book, name, header=None, dtype=object, keep_default_na=False
            ).values
        ]
        for name in book.sheet_names
    }
    sheet = options.sheet
    if isinstance(sheet, int) and sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if sheet is None:
        tables = [n for n, rows in sheets.items() if sum(sum(map(bool, r)) > 1 for r in rows) > 1]
        if len(tables) > 1 and options.area:
            wanted = options.area.casefold()
            tables = [
                n
                for n in tables
                if any(c.strip().casefold() == wanted for r in sheets[n] for c in r)
            ]
        sheet = tables[0] if len(tables) == 1 else None
        if sheet is not None and len(sheets) > 1:
            note(f"The table was read from sheet {sheet!r}.")
    if sheet not in sheets:
        raise InputError(f"The workbook has the sheets {listing(sheets, 20)}. Pick one: sheet=.")
    rows = sheets[sheet]
    if book.engine == "openpyxl":
        for span in book.book[sheet].merged_cells.ranges:
            # A label merged down several rows belongs to each of them.
            for row in rows[span.min_row : span.max_row]:
                row[span.min_col - 1] = rows[span.min_row - 1][span.min_col - 1]
    return rows


def read_cells(path: Path, options: Reading | None = None) -> Cells:
    options = options or Reading()
    raw = read_bytes(path)
    if raw[:2] == b"PK" or raw[:4] == b"\xd0\xcf\x11\xe0":
        return Cells(_workbook(raw, options), "")
    text = decode(raw, options.encoding)
    if not text.strip():
        raise InputError(f"{path.name} is empty.")
    hint = re.match(r'"?sep=(.)"?[\r\n]', text)
    separator = options.separator or (hint[1] if hint else _separator(text, options.area))
    rows = _split(text, separator)
    return Cells([[], *rows[1:]] if hint else rows, separator)
