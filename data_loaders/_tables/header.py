"""Finding a table's header, and making one name for each column from its rows."""

import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

import pandas as pd

from arealzoo.data_loaders._errors import LEVEL_SEPARATOR, listing, note
from arealzoo.data_loaders._ids import find_column
from arealzoo.data_loaders._periods import is_period
from arealzoo.data_loaders._tables.marks import is_number, is_value

_UNIT = re.compile(r"\W*|[(\[].*[)\]]|(?i:units?|number|count|persons|n)")
_MOST_STACKED = 3  # rows above the one that names the columns


class Header(NamedTuple):
    """Column names, and the positions of the first and the last row that they come from."""

    names: list[str]
    first: int
    last: int


def count_filled(row: list[str]) -> int:
    """The number of cells that are not blank."""
    return sum(map(bool, row))


def _header_row(rows: list[list[str]], area: str | None) -> int:
    """The first row that names the column of areas, or else the first that looks like the data."""
    tabular = [row for row in rows if count_filled(row) > 1] or rows
    # Reversed, so that a tie goes to the rows further down, which are not titles.
    usual_width, count = Counter(map(len, reversed(tabular))).most_common(1)[0]
    median_filled = sorted(count_filled(row) for row in tabular if len(row) == usual_width)[
        count // 2
    ]
    least_filled = min(2, median_filled)
    if area:
        for position, row in enumerate(rows):
            if find_column(row, area) and count_filled(row) >= least_filled:
                if 2 * len(row) > usual_width:
                    return position
    for position, row in enumerate(rows):
        is_full = count_filled(row) >= max(least_filled, 0.6 * median_filled)
        # A header may lack the cell above the row names.
        if is_full and count_filled(row) <= usual_width <= len(row) + 1:
            return position
    return 0


def _with_levels(rows: list[list[str]], position: int) -> Header:
    """The header around the row at `position`. It may have several rows, as with sex under year."""
    main_row = rows[position]

    def is_level(row: list[str]) -> bool:
        has_no_row_label = row[:1] in ([""], main_row[:1])
        cells = [cell for cell in row[1:] if cell]
        if not (has_no_row_label and cells):
            return False
        return all(is_period(cell) or not is_number(cell) for cell in cells)

    first = last = position
    while last + 2 < len(rows) and is_level(rows[last + 1]) and rows[last + 1] != main_row:
        last += 1
    while first and is_level(rows[first - 1]) and any(map(is_period, rows[first - 1][1:])):
        first -= 1
    names = main_row if first == last else _joined_levels(rows, first, last)
    return Header(names, first, last)


def _joined_levels(rows: list[list[str]], first: int, last: int) -> list[str]:
    """One name per column, from a header of several rows."""
    header_rows = rows[first : last + 1]
    width = max(map(len, header_rows))
    levels = [padded(row, width) for row in header_rows]
    # The columns of row labels have one name each; the data start where a column has several.
    names_by_column = [set(column) - {""} for column in zip(*levels, strict=True)]
    data_start = next((i for i, names in enumerate(names_by_column) if len(names) > 1), 1)
    levels = [_filled_rightwards(row, data_start) for row in levels[:-1]] + levels[-1:]
    # A level with one label for every column tells them apart by nothing.
    varying = [row for row in levels if len(set(row[data_start:])) > 1]
    named = [row for row in levels if not all(map(_UNIT.fullmatch, row[data_start:]))]
    varying = varying or (named or levels)[-1:]
    label_names = [next((row[i] for row in levels if row[i]), "") for i in range(data_start)]
    data_names = [
        LEVEL_SEPARATOR.join(row[i] for row in varying if row[i]) for i in range(data_start, width)
    ]
    # An empty column between two groups of columns belongs to neither.
    names = label_names + data_names
    is_used = [any(i < len(row) and row[i] for row in rows[first:]) for i in range(width)]
    return [name if used else "" for name, used in zip(names, is_used, strict=True)]


def padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


def _filled_rightwards(row: list[str], start: int) -> list[str]:
    """Carry each label of an upper header row across the blank cells that it spans."""
    labels = pd.Series(row[start:], dtype=object).replace("", None).ffill().fillna("")
    return [*row[:start], *labels]


def _repeats(names: list[str]) -> set[str]:
    return {name for name, count in Counter(names).items() if name and count > 1}


def _columns_below(rows: list[list[str]], position: int) -> list[tuple[str, ...]]:
    below = rows[position + 1 : position + 50]
    full = [row for row in below if len(row) == len(rows[position]) and count_filled(row) > 1]
    return list(zip(*full, strict=True))


def _holds_numbers(cells: tuple[str, ...]) -> bool:
    return any(map(is_number, cells)) and all(map(is_value, cells))


def _words_above_numbers(rows: list[list[str]], position: int) -> list[str]:
    """A row's cells in the columns of numbers, or nothing if it has any value of its own."""
    if position + 1 >= len(rows) or any(map(is_number, rows[position])):
        return []
    columns = zip(rows[position], _columns_below(rows, position), strict=False)
    words = [word for word, cells in columns if word and _holds_numbers(cells)]
    return [] if any(map(is_value, words)) else words


def _is_label_row(rows: list[list[str]], position: int) -> bool:
    """Whether a row under the header describes the columns."""
    if not (words := set(_words_above_numbers(rows, position))):
        return False
    first_cell, ids = rows[position][0], _columns_below(rows, position)[0]
    # Words such as "pending" may be an area's. But then its id is like the others.
    if all(re.search(r"\d\d", each) for each in ids):
        shapes = {re.sub(r"\d", "0", each) for each in ids}
        if re.sub(r"\d", "0", first_cell) in shapes:
            return False
        if len(ids) > 1 and re.fullmatch(r"\D+", first_cell):
            return True
    return len(words) > 1


def _is_one_unit(row: list[str]) -> bool:
    return len(set(row) - {""}) == 1 and all(map(_UNIT.fullmatch, row))


def _stacked(header_rows: list[list[str]]) -> list[str]:
    """Names that are written down the rows, as "Labour" above "Force". A heading spans the blanks
    to its right only above names that are repeated, and so need it."""
    *upper, lowest = [row for row in header_rows if not _is_one_unit(row)] or header_rows
    repeated, names = _repeats(lowest), []
    spanning = [""] * len(upper)
    for *words, name in zip_longest(*upper, lowest, fillvalue=""):
        spanning = [
            word or (earlier if name in repeated else "")
            for word, earlier in zip(words, spanning, strict=True)
        ]
        names.append(LEVEL_SEPARATOR.join(dict.fromkeys(filter(None, [*spanning, name]))))
    return names


def _completed(rows: list[list[str]], header: Header, area: str | None) -> Header:
    """Take in the rows around a header, if they tell its columns apart or name the areas' one."""

    def faults(names: list[str]) -> tuple[bool, int]:
        lacks_area = area is not None and find_column(names, area) is None
        return lacks_area, sum(name in _repeats(names) for name in names)

    def is_heading(row: list[str]) -> bool:
        is_words = all(is_period(cell) or not is_number(cell) for cell in row)
        is_title = count_filled(row) == 1 and row[0]
        return is_words and not is_title and 2 * len(row) > len(header.names)

    first, last = header.first, header.last
    has_blanks = not all(header.names[1 : len(rows[-1])])
    fills_blanks = has_blanks and last + 1 < len(rows) and all(rows[last + 1])
    if (fills_blanks or any(faults(header.names))) and _words_above_numbers(rows, last + 1):
        last += 1
    elif not any(faults(header.names)):
        return header
    while first > max(0, header.first - _MOST_STACKED) and is_heading(rows[first - 1]):
        first -= 1
    # A first cell that is merged down the rows marks levels, each of which spans those below.
    is_merged = len({row[0] for row in rows[first : last + 1]}) == 1 and rows[first][0]
    names = _joined_levels(rows, first, last) if is_merged else _stacked(rows[first : last + 1])
    is_better = faults(names) < faults(header.names) or (last > header.last and fills_blanks)
    if first == last or not is_better:
        return header
    shown = listing(filter(None, names), 4)
    note(f"The header has {last - first + 1} rows, which were joined: {shown}.")
    return Header(names, first, last)


def find_header(rows: list[list[str]], area: str | None) -> Header:
    """Its `last` row may be one of labels, which gives the columns no names."""
    # The rules go by a row's first cell, and a sheet may start with empty columns.
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
    rows = [row[margin:] for row in rows] if margin else rows
    header = _completed(rows, _with_levels(rows, _header_row(rows, area)), area)
    header = header._replace(names=[""] * margin + header.names)
    if _is_label_row(rows, header.last + 1):
        labels = listing(filter(None, rows[header.last + 1]), 3)
        note(f"The row under the header holds labels, not data, and was skipped: {labels}.")
        return header._replace(last=header.last + 1)
    return header
