"""Finding the table among a file's rows: titles, header, footnotes, totals."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arealzoo.data_loaders._ages import age_limits
from arealzoo.data_loaders._errors import LEVEL_SEPARATOR, InputError, listing, note
from arealzoo.data_loaders._ids import find_column, fold, is_blank, rows_where
from arealzoo.data_loaders._periods import is_period
from arealzoo.data_loaders._tables.cells import TextCells
from arealzoo.data_loaders._tables.header import count_filled, find_header, padded
from arealzoo.data_loaders._tables.marks import clean_cell, is_number
from arealzoo.data_loaders._tables.options import Reading
from arealzoo.data_loaders._words import is_total

# A footnote: a usual first word, a footnote mark or number, a colon, many words, or a sentence.
_PROSE = re.compile(
    r"(sources?|notes?|notas?|fontes?|fuentes?|quelle|footnotes?|legenda?|copyright|generated"
    r"|exported|downloaded|last update|dataset|end of)\b.*|[*#©†‡(\[_-].*|\d\)? ?[-.)] .*|.*: .*"
    r"|(\S+ ){6,}.*|.* .*\."
)


@dataclass
class Layout:
    """A file's table, and the lines of text around it."""

    table: pd.DataFrame  # text cells, indexed by their line in the file
    titles: list[str]
    footer: list[str]


def _is_remark(row: list[str], width: int) -> bool:
    """Whether a row is a comment or a footnote, in a table of `width` columns."""
    if count_filled(row) == 1 and (len(row) < width or _PROSE.fullmatch(fold("".join(row)))):
        return width > 1
    first_cell = next(cell for cell in row if cell)
    is_prose = bool(_PROSE.fullmatch(fold(first_cell)))
    return is_prose and not any(map(is_number, row[1:])) and count_filled(row) < width


def _has_unnamed_row_labels(names: list[str], body: list[list[str]]) -> bool:
    """R writes row names without a header cell, so every row is one cell longer than the header."""
    return bool(body) and all(len(row) == len(names) + 1 and row[-1] for row in body)


def _filled_rows(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    trimmed = ((line, [clean_cell(cell) for cell in row]) for line, row in rows.items())
    return {line: row for line, row in trimmed if any(row)}


def _wrong_length(line: int, row: list[str], width: int) -> InputError:
    return InputError(
        f"Line {line} has {len(row)} cells where the header has {width}: {listing(row)}. "
        "Quote cells that hold the separator, fill in short rows, or pass separator=."
    )


def _with_block(
    body: pd.DataFrame, cells: TextCells, header_rows: list[list[str]], skipped: list[int]
) -> pd.DataFrame:
    """`body`, with the rows of a large file that are plainly data. Repeats of the header among
    them join `skipped`."""
    block = cells.block
    assert block is not None
    seen = pd.Index(list(cells.rows))
    places = block.index.searchsorted(seen).clip(max=len(block) - 1)
    in_block = block.index[places] == seen
    is_kept = np.ones(len(block), bool)
    is_kept[places[in_block & ~seen.isin(body.index)]] = False
    for row in header_rows:
        repeats = is_kept.copy()
        for position, name in enumerate(row if len(row) == block.shape[1] else []):
            repeats = (
                repeats & (block[position] == name).to_numpy(bool) if repeats.any() else repeats
            )
        if len(row) == block.shape[1] and repeats.any():
            skipped[:] = sorted([*skipped, *block.index[repeats]])
            is_kept &= ~repeats
    kept, width = np.flatnonzero(is_kept), body.shape[1]
    is_one_stretch = len(kept) and kept[-1] - kept[0] < len(kept)  # which needs no copy
    block = block.iloc[kept[0] : kept[-1] + 1] if is_one_stretch else block.iloc[kept]
    if block.shape[1] > width and (too_long := (block.iloc[:, width:] != "").any(axis=1)).any():
        raise _wrong_length(too_long.idxmax(), block.loc[too_long.idxmax()].tolist(), width)
    block = block.reindex(columns=range(width), fill_value="") if block.shape[1] != width else block
    irregular = body[~body.index.isin(seen[in_block])]
    return pd.concat([block.astype(object), irregular]).sort_index() if len(irregular) else block


def _as_lines(rows: list[list[str]]) -> list[str]:
    return [" ".join(cell for cell in row if cell) for row in rows]


def find_table(cells: TextCells, options: Reading) -> Layout:
    """Split a file's rows into titles, the table and footnotes, with a note of what is skipped."""
    by_line = _filled_rows(cells.rows)
    lines, rows = list(by_line), list(by_line.values())
    if len(rows) < 2:
        has = f"a header, {listing(filter(None, rows[0]))}, and no rows" if rows else "no cells"
        raise InputError(f"The file has {has}. It needs a header and at least one row of data.")
    header = find_header(rows, options.area)
    header_rows = rows[header.first : header.last + 1]
    start = header.last + 1
    names = header.names
    if _has_unnamed_row_labels(names, rows[start:]):
        names = ["", *names]
    width = max(
        (i + 1 for i, name in enumerate(names) if name), default=1
    )  # up to the last named column
    end = _end_of_data(rows, start, width)

    body: dict[int, list[str]] = {}
    skipped: list[int] = []
    for line in lines[start:end]:
        row = by_line[line]
        if row in header_rows or _is_remark(row, width):
            skipped.append(line)
            continue
        too_long = any(row[len(names) :])
        too_short = len(row) < width and not options.separator
        if too_long or too_short:
            raise _wrong_length(line, row, width)
        body[line] = padded(row, len(names))[: len(names)]

    table = pd.DataFrame(list(body.values()), list(body), range(len(names)), dtype=object)
    if cells.block is not None:
        table = _with_block(table, cells, header_rows, skipped)
    titles = _as_lines(rows[: header.first])
    footer = _as_lines(rows[end:])
    for place, texts in (("above the header", titles), ("below the table", footer)):
        if texts:
            note(f"{len(texts)} line(s) {place} were skipped, from {texts[0][:60]!r}.")
    if skipped:
        note(f"Lines that hold a remark or repeat the header were skipped: {listing(skipped)}.")
    lines_spanned = lines[end - 1] - lines[header.last]
    if empty_lines := lines_spanned - len(table) - len(skipped):
        note(f"{empty_lines} empty line(s) were skipped.")
    return Layout(_named_columns(table.set_axis(names, axis=1), options), titles, footer)


def _end_of_data(rows: list[list[str]], start: int, width: int) -> int:
    """Footnotes start at the first remark that no row of numbers follows."""
    end = len(rows)
    for position in reversed(range(start, len(rows))):
        row = rows[position]
        if _is_remark(row, width):
            end = position
        elif len(row) >= width and any(map(is_number, row[1:])):
            break
    return end


def _labels_rows(name: str, options: Reading) -> bool:
    """Whether a column is one of the keys, or may be one of their labels in a wide table."""
    levels = name.split(LEVEL_SEPARATOR)
    return (
        any(find_column([name], key) for key in options.keys)
        or is_number(name)  # then the file may have no header
        or (options.time is not None and any(map(is_period, levels)))
        or (options.group is not None and any(map(age_limits, levels)))
    )


def _named_columns(table: pd.DataFrame, options: Reading) -> pd.DataFrame:
    """Drop columns with neither a name nor a value. Number the other unnamed ones, and repeats."""
    is_kept = [bool(name) or (table.iloc[:, i] != "").any() for i, name in enumerate(table.columns)]
    table = table.loc[:, is_kept]
    given = [name or f"unnamed_{i + 1}" for i, name in enumerate(table.columns)]
    names: list[str] = []
    for position, name in enumerate(given):
        if name in names and _labels_rows(name, options):
            first, again = (table.iloc[:, i].to_numpy() for i in (given.index(name), position))
            if (first != again).any() or name not in options.keys:
                raise InputError(
                    f"The header repeats {listing([name])}, so it is unclear which is meant. Give "
                    "each column its own name."
                )
        new, number = name, 1
        while new in names or (number > 1 and new in given):
            number += 1
            new = f"{name}_{number}"
        names.append(new)
    if renamed := [new for old, new in zip(given, names, strict=True) if new != old]:
        note(f"The header repeats names, so the later columns are called {listing(renamed)}.")
    return table.set_axis(names, axis=1)


def _is_total_row_label(text: object) -> bool:
    """It may carry the mark of a footnote, as in "Total4"."""
    if not isinstance(text, str):
        return False
    return is_total(text) or bool(
        re.fullmatch(r"(grand )?totals? ?(\d\d?|[*†‡]+|\[\w\])", fold(text))
    )


def _ends_in_a_total(table: pd.DataFrame, key: str) -> bool:
    """Whether only the last row starts with the word, beside an id of its own such as 00000."""
    first = table.iloc[:, 0]
    if len(table) < 3 or not _is_total_row_label(first.iloc[-1]):
        return False
    return (first == first.iloc[-1]).sum() == 1 == (table[key] == table[key].iloc[-1]).sum()


def drop_totals(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Remove rows whose area, period, group or stratum is a total, or is blank beside the word."""
    has_keys = any(key in table for key in keys)
    test = _is_total_row_label if has_keys else is_total
    keys = [key for key in keys if key in table] or list(table.columns[:1])
    total, unlabelled = np.zeros((2, len(table)), bool)
    for key in keys:
        total |= rows_where(table[key], test)
        unlabelled |= rows_where(table[key], is_blank)
    if unlabelled.any():
        texts = table[unlabelled].select_dtypes(["object", "string", "category"]).astype(object)
        total[unlabelled] |= texts.map(_is_total_row_label).any(axis=1).to_numpy(bool)
    if has_keys and _ends_in_a_total(table, keys[0]):
        total[-1] = True
    if total.any():
        note(f"{total.sum()} Total row(s) were left out.")
    return table[~total] if total.any() else table


def drop_or_refuse_blanks(table: pd.DataFrame, options: Reading, *, refuse: bool) -> pd.DataFrame:
    """Of the rows that lack an area, a period, a group or a stratum."""
    for key in options.keys if refuse or options.drop_blank_ids else ():
        if not (blank := rows_where(table[key], is_blank)).any():
            continue
        if options.drop_blank_ids:
            note(f"{blank.sum()} row(s) with a blank {key!r} were left out.")
            table = table[~blank]
            continue
        first = [cell for cell in table[blank].iloc[0] if np.ndim(cell) or not is_blank(cell)]
        raise InputError(
            f"{key!r} is blank in {blank.sum()} of {len(table)} rows, first in that of "
            f"{listing(first)}. Fill them in, or leave them out with drop_blank_ids=True."
        )
    return table
