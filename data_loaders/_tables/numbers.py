"""Text cells as numbers: separators, missing marks, suppressed counts, flags.

A cell such as 1,234 reads two ways. So each cell is read under both decimal marks, and the cells
that only one mark can read decide it: first those of the column, then those of the whole file.
"""

import math
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from arealzoo.data_loaders._data import BOUNDS
from arealzoo.data_loaders._errors import InputError, NotesByColumn, listing, note
from arealzoo.data_loaders._ids import fold
from arealzoo.data_loaders._tables import marks
from arealzoo.data_loaders._tables.marks import Bounds
from arealzoo.data_loaders._tables.options import Reading
from arealzoo.data_loaders._words import DASHES, MISSING

MOST_READ_SINGLY = 2000  # plain numbers of a column. Arrow reads the rest
_BATCH = 50_000
_READS_TWO_WAYS = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}([eE]|$)"


def _distinct(cells: pd.Series) -> tuple[np.ndarray | slice, pa.ChunkedArray]:
    """The text of the cells, and each row's place in it or -1. Arrow's text is taken as it is."""
    if isinstance(cells.array, pd.arrays.ArrowStringArray) and len(cells) > MOST_READ_SINGLY:
        if not cells.hasnans and 2 * cells[:MOST_READ_SINGLY].nunique() > MOST_READ_SINGLY:
            return slice(len(cells)), pa.chunked_array(pa.array(cells.array))
    is_mixed = cells.dtype == object and pd.api.types.infer_dtype(cells) != "string"
    places, texts = pd.factorize(cells.map(str, na_action="ignore") if is_mixed else cells)
    return places, pa.chunked_array([pa.array(np.asarray(texts, object), pa.string())])


def _in_bulk(texts: pa.ChunkedArray) -> np.ndarray:
    """Which texts to leave to Arrow. The first plain number of each form speaks for the others."""
    if len(texts) <= MOST_READ_SINGLY:
        return np.zeros(len(texts), bool)
    if pc.all(pc.ascii_is_decimal(texts)).as_py():  # the usual case, which is quick to see
        in_bulk = ~pc.starts_with(texts, "0").to_numpy() | (pc.binary_length(texts).to_numpy() == 1)
        in_bulk[:MOST_READ_SINGLY] = False
        return in_bulk
    in_bulk = pc.match_substring_regex(texts, marks.PLAIN_NUMBER).to_numpy().copy()
    for mark in ".,":
        marked = np.flatnonzero(in_bulk & pc.match_substring(texts, mark).to_numpy())
        in_bulk[marked[:1]] = False
        for start in range(0, len(marked), _BATCH):
            batch = marked[start : start + _BATCH]
            nearby = texts[batch[0] : batch[-1] + 1].take(batch - batch[0])
            two_ways = pc.match_substring_regex(nearby, _READS_TWO_WAYS).to_numpy()
            if not two_ways.all():
                in_bulk[batch[two_ways.argmin()]] = False  # it settles the mark, or conflicts
                break
    in_bulk[:MOST_READ_SINGLY] = False
    return in_bulk


class _TextColumn:
    """A column's distinct cells, sorted by what they hold. Each is known by its text as given."""

    def __init__(self, name: str, cells: pd.Series, options: Reading, is_from_file: bool) -> None:
        self.name = name
        self.is_from_file = is_from_file
        self.cells = cells
        self.options = options
        self.places, self.texts = _distinct(cells)
        self.in_bulk = _in_bulk(self.texts)
        self.single = self.texts.filter(~self.in_bulk).dictionary_encode().combine_chunks()
        missing = MISSING | {fold(mark) for mark in options.missing}
        stripped = {text: marks.strip(text) for text in self.single.dictionary.to_pylist()}
        self.flagged = [text for text, cell in stripped.items() if cell.had_flag]
        # The stripped text of every cell that is not missing.
        self.bare = {text: cell.text for text, cell in stripped.items() if cell.text not in missing}
        self.missing_marks = [text for text in stripped if text and text not in self.bare]
        self.top_coded = self._top_coded()
        if options.top_coded == "limit":
            self.bare |= {text: str(marks.open_limit(self.bare[text])) for text in self.top_coded}
        elif options.top_coded == "missing":
            self.bare = {text: b for text, b in self.bare.items() if text not in self.top_coded}
        # The value of every number, by decimal mark.
        self.readings = {
            text: values for text, bare in self.bare.items() if (values := marks.readings(bare))
        }
        self.ranges = self._ranges()
        self.words = [
            text
            for text, bare in self.bare.items()
            if not (text in self.readings or text in self.ranges or bare in marks.SYMBOLS)
            and marks.upper_limit(bare) is None
        ]
        # The decimal marks that some number cannot be read without.
        self.implied_decimals = {
            decimal for values in self.readings.values() if len(values) == 1 for decimal in values
        }

    def _top_coded(self) -> list[str]:
        found = [text for text, bare in self.bare.items() if marks.open_limit(bare)]
        if not found or self.options.top_coded:
            return found if all(map(marks.is_value, self.bare)) and not self._has_classes() else []
        numbers = [t for t, bare in self.bare.items() if bare not in marks.SYMBOLS]
        return found if marks.is_top_coded(numbers) else []

    def _has_classes(self) -> bool:
        has_ranges = any(map(marks.range_of, self.bare.values()))
        return has_ranges and marks.are_classes(self.bare.values())

    def _ranges(self) -> dict[str, Bounds]:
        """Cells such as "1-9" are counts only among exact ones. Otherwise they are categories."""
        found = {text: span for text, bare in self.bare.items() if (span := marks.range_of(bare))}
        if not found or not self.readings or self._has_classes():
            return {}
        return found if self.options.suppressed or len(self.readings) >= max(len(found), 2) else {}

    @property
    def is_numeric(self) -> bool:
        """A leading zero shows a code. With no number beside it, "x" or "c" is a category."""
        has_codes = any(re.fullmatch(r"0\d+", bare) for bare in self.bare.values())
        has_categories = not self.readings and any(
            bare.isalpha() and len(bare) == 1 for bare in self.bare.values()
        )
        return not (self.words or has_codes or has_categories)

    def locate(self, text: str) -> str:
        """A cell and its first place in the file, for a message."""
        line = self.cells.index[(self.cells.astype(str) == text).to_numpy()][0]
        return f"{listing([text])} (column {self.name!r}, line {line})"

    def decimal_mark(self, file_decimals: set[str], separator: str) -> str:
        """The mark that the user gave, or that the column, the file or its separator implies."""
        if self.options.decimal:
            return self.options.decimal
        if len(self.implied_decimals) == 1:
            return next(iter(self.implied_decimals))
        ambiguous = [t for t, values in self.readings.items() if len(set(values.values())) > 1]
        if not self.implied_decimals:
            if not ambiguous:
                return "."
            if len(file_decimals) == 1:
                return next(iter(file_decimals))
            if separator in (",", " ") and not any("," in text for text in ambiguous):
                return "."
        need_comma = [text for text, values in self.readings.items() if "." not in values]
        example = (need_comma or ambiguous)[0]
        raise InputError(
            f"{self.locate(example)} reads two ways: its mark could separate "
            "thousands or decimals. Pass decimal='.' or decimal=','."
        )

    def _by_row(
        self, of_text: dict[str, float], in_bulk: np.ndarray | float = np.nan
    ) -> np.ndarray:
        of_distinct = [of_text.get(text, np.nan) for text in self.single.dictionary.to_pylist()]
        values = np.full(len(self.texts) + 1, np.nan)  # the last is for the place -1
        values[:-1][self.in_bulk] = in_bulk
        values[:-1][~self.in_bulk] = np.array(of_distinct)[self.single.indices.to_numpy()]
        return values[self.places]

    def _bulk_values(self, decimal: str) -> np.ndarray:
        texts = self.texts.filter(self.in_bulk)
        for mark, replacement in {".": {",": ""}, ",": {".": "", ",": "."}}[decimal].items():
            if any(mark in text for text in self.readings):
                texts = pc.replace_substring(texts, mark, replacement)
        return texts.cast(pa.float64()).to_numpy()

    def as_numbers(self, decimal: str) -> dict[str, np.ndarray]:
        """The numeric column by its name and, if any count is suppressed, the two of its bounds."""
        values, bounds = self._interpret(decimal)
        self._note_changes(decimal, values)
        numbers = self._by_row(values, self._bulk_values(decimal))
        if len(codes := self.options.missing_numbers) and (coded := np.isin(numbers, codes)).any():
            note(f"{listing(np.unique(numbers[coded]), 3)} in {self.name!r} read as missing.")
            numbers[coded] = np.nan
        # Beyond 2^53 every float is whole, whatever the cell held.
        is_whole = len(numbers) and ((np.rint(numbers) == numbers) & (abs(numbers) < 2**53)).all()
        columns = {self.name: numbers.astype("int64") if is_whole else numbers}
        if bounds:
            example, (low, high) = next(iter(bounds.items()))
            note(f"{example!r} in {self.name!r} is read as a count from {low} to {high}.")
            for side, pattern in enumerate(BOUNDS):
                limits = {text: float(both[side]) for text, both in bounds.items()}
                columns[pattern.format(self.name)] = self._by_row(limits)
        return columns

    def _interpret(self, decimal: str) -> tuple[dict[str, float], dict[str, Bounds]]:
        """The value of each exact cell, and the bounds of each suppressed one."""
        suppressed = self.options.suppressed
        values: dict[str, float] = {}
        bounds: dict[str, Bounds] = {}
        for text, bare in self.bare.items():
            if text in self.readings:
                if decimal not in self.readings[text]:
                    raise InputError(f"{self.locate(text)} is no number with decimal={decimal!r}.")
                values[text] = self.readings[text][decimal]
            elif bare in DASHES:
                values[text] = self._dash_value(text)
            elif text in self.ranges:
                bounds[text] = self.ranges[text]
            elif (highest := marks.upper_limit(bare)) is not None:
                bounds[text] = Bounds(suppressed[0] if suppressed else 0, highest)
            elif suppressed:
                bounds[text] = Bounds(*suppressed)
            else:
                note(
                    f"{text!r} in {self.name!r} is read as missing. If it stands for a small "
                    "count, give the range: suppressed=(1, 9)."
                )
        return values, bounds

    def as_text(self) -> pd.Series:
        if self.top_coded and not self.options.top_coded:
            note(
                f"Column {self.name!r} stays text because values such as {self.top_coded[0]!r} "
                "have an open end. Pass top_coded='limit' or top_coded='missing'."
            )
        elif self.words and len(self.readings) + self.in_bulk.sum() > len(self.words):
            note(f"Column {self.name!r} stays text because of {self.locate(self.words[0])}.")
        cells = self.cells.astype(object) if self.is_from_file else self.cells
        return cells.mask(self.cells == "", np.nan).infer_objects()

    def _dash_value(self, text: str) -> float:
        if self.options.dash is None:
            raise InputError(
                f"{self.locate(text)} could mean zero or missing. "
                "Pass dash='zero' or dash='missing'."
            )
        note(f"{text!r} is read as {self.options.dash}.")
        return 0 if self.options.dash == "zero" else math.nan

    def _note_changes(self, decimal: str, values: dict[str, float]) -> None:
        if self.missing_marks:
            note(f"{listing(self.missing_marks, 3)} in {self.name!r} read as missing.")
        if self.top_coded:
            reading = "their limits" if self.options.top_coded == "limit" else "missing"
            note(f"{listing(self.top_coded, 3)} in {self.name!r} read as {reading}.")
        if self.flagged:
            note(f"Flags and signs in {self.name!r} were removed: {listing(self.flagged, 3)}.")
        if decimal == "," and any("," in text for text in values):
            note("Commas are read as decimal marks.")
        elif any(re.search(r"\d[, '’]\d", t) or (decimal == "," and "." in t) for t in values):
            note(f"Thousands separators in {self.name!r} were removed.")


def convert(table: pd.DataFrame, options: Reading, separator: str | None) -> pd.DataFrame:
    """Turn every text column that holds only numbers and known marks into numbers.

    `separator` is None unless the table came from a file's cells, which are all text.
    """
    is_from_file = separator is not None
    columns = [
        _TextColumn(name, table[name], options, is_from_file)
        for name in table.columns
        if name not in options.keys
        and (is_from_file or pd.api.types.is_string_dtype(table[name].dtype))
    ]
    file_decimals = {mark for c in columns if c.is_numeric for mark in c.implied_decimals}
    converted: dict[str, object] = {}
    with NotesByColumn() as notes:
        for column in columns:
            with notes.about(column.name):
                if column.is_numeric:
                    # Text in a data frame is read as in a CSV file, where 1.234 is a decimal.
                    decimal = column.decimal_mark(
                        file_decimals, "," if separator is None else separator
                    )
                    converted |= column.as_numbers(decimal)
                else:
                    converted.setdefault(column.name, column.as_text().array)
    new = pd.DataFrame(converted, table.index, copy=False)
    order = [*table.columns, *(name for name in converted if name not in table)]
    return (
        pd.concat([table.drop(columns=new.columns, errors="ignore"), new], axis=1)[order]
        if converted
        else table
    )
