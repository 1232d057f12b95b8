"""From text to rows of cells, by finding the separator."""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

import pandas as pd

from arealzoo.data_loaders._errors import InputError
from arealzoo.data_loaders._ids import find_column
from arealzoo.data_loaders._tables.large_text import split_large

# Each separator and its weight. Commas and spaces also occur inside cells, so must win clearly.
_SEPARATORS = {",": 0.8, "\t": 1, ";": 1, "|": 1, " ": 0.45}
_SAMPLE = 100_000  # characters from which the separator is found
LARGE_TEXT = 300_000  # characters


class TextCells(NamedTuple):
    """The rows of a file, titles and footnotes included, under their line numbers from 1."""

    rows: dict[int, list[str]]  # they may differ in length
    separator: str  # "" for a workbook
    # Of a large file, all rows of the usual length. `rows` then lacks most that are plainly data.
    block: pd.DataFrame | None = None


def split_rows(text: str, separator: str) -> list[list[str]]:
    if separator == " ":
        quoted_or_word = re.compile(r'"[^"]*"|\S+')
        lines = text.splitlines()
        return [[cell.strip('"') for cell in quoted_or_word.findall(line)] for line in lines]
    try:
        stream = io.StringIO(text, newline="")
        return list(csv.reader(stream, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"The file is not a valid table ({error}). Check its quotes.") from error


def find_separator(text: str, area: str | None) -> str:
    """The separator that sets the id column apart, and cuts the most lines into as many cells."""

    def score(separator: str) -> tuple[bool, float]:
        rows = [row for row in split_rows(text[:_SAMPLE], separator) if len(row) > 1]
        rows_of_width = Counter(map(len, rows))
        headers = [row for row in rows[:100] if area and find_column(row, area)]
        # Spaces prove nothing here: they would set the column's name apart in a title too.
        finds_ids = separator != " " and any(rows_of_width[len(row)] > 1 for row in headers)
        rows_of_usual_width = max(rows_of_width.values(), default=0)
        return finds_ids, _SEPARATORS[separator] * rows_of_usual_width

    return max(_SEPARATORS, key=score)


def split_text(text: str, separator: str | None, area: str | None) -> TextCells:
    # A first line such as "sep=;" tells Excel the separator.
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        separator = separator or declared[1]
        text = text[declared.end() :]  # the line stays, so that messages count as the file does
    separator = separator or find_separator(text, area)
    if len(text) > LARGE_TEXT and separator != " " and separator.isascii():
        lengths = Counter(len(row) for row in split_rows(text[:_SAMPLE], separator) if row)
        width = max(lengths, key=lengths.__getitem__, default=0)
        if width > 1 and (found := split_large(text, separator, width)):
            return TextCells(found.rows, separator, found.block)
    return TextCells(dict(enumerate(split_rows(text, separator), 1)), separator)
