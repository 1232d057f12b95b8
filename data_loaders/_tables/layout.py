"""Finding the table among a file's rows: titles, header, footnotes, totals."""

import re
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import find_column, fold, trim
from arealzoo.data_loaders._periods import is_period
from arealzoo.data_loaders._tables.options import Reading

LEVELS = "\x1f"  # joins the rows of a header that has several
_AS_TEXT = re.compile(r'^="([^"]*)"$')  # how exports keep a spreadsheet from dropping zeros
_TOTAL = re.compile(
    r"(grand |sub-? ?)?tota(l|ls|is|les|le|al|ux)( geral| general| \(.*\))?:?"
    r"|all (ages|areas|years|regions|counties)|sum|summe|insgesamt|gesamt|ensemble"
)
_PROSE = re.compile(
    r"(sources?|notes?|notas?|fontes?|fuentes?|quelle|footnotes?|legenda?|copyright|generated"
    r"|exported|downloaded|last update|dataset|end of)\b.*|[*#©†‡(\[_-].*|\d\)? ?[-.)] .*|.*: .*"
    r"|(\S+ ){6,}.*|.* .*\."
)


@dataclass
class Block:
    table: pd.DataFrame  # text cells, indexed by their line in the file
    titles: list[str]
    footer: list[str]


def is_total(text: object) -> bool:
    return isinstance(text, str) and bool(_TOTAL.fullmatch(fold(text)))


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?[\d.,' ]*\d([eE][-+]?\d+)?", cell))


def _header_row(rows: list[list[str]], options: Reading) -> int:
    tabular = [row for row in rows if _filled(row) > 1] or rows
    width, count = Counter(map(len, reversed(tabular))).most_common(1)[0]
    usual = sorted(_filled(row) for row in tabular if len(row) == width)[count // 2]
    if options.area:
        for at, row in enumerate(rows):
            if find_column(row, options.area) and _filled(row) >= min(2, usual):
                if 2 * len(row) > width:
                    return at
    full = (at for at, row in enumerate(rows) if _filled(row) >= max(min(2, usual), 0.6 * usual))
    return next((at for at in full if _filled(rows[at]) <= width <= len(rows[at]) + 1), 0)


def _spread(row: list[str], start: int) -> list[str]:
    """Carry each label of an upper header row across the blank cells that it spans."""
    labels = pd.Series(row[start:], dtype=object).replace("", None).ffill().fillna("")
    return [*row[:start], *labels]


def _header(rows: list[list[str]], at: int) -> tuple[list[str], int, int]:
    """Column names, and the first and the last row that they come from."""

    def continues(row: list[str]) -> bool:
        stub = row[:1] in ([""], rows[at][:1])
        cells = [c for c in row[1:] if c]
        return stub and bool(cells) and all(is_period(c) or not _is_number(c) for c in cells)

    first = last = at
    while last + 2 < len(rows) and continues(rows[last + 1]) and rows[last + 1] != rows[at]:
        last += 1
    while first and continues(rows[first - 1]) and any(map(is_period, rows[first - 1][1:])):
        first -= 1
    if first == last:
        return rows[at], at, at
    width = max(len(row) for row in rows[first : last + 1])
    stack = [row + [""] * (width - len(row)) for row in rows[first : last + 1]]
    start = next((i for i, c in enumerate(zip(*stack, strict=True)) if len({*c} - {""}) > 1), 1)
    stack = [_spread(row, start) for row in stack[:-1]] + stack[-1:]
    # A level with one label for every column tells them apart by nothing.
    levels = [row for row in stack if len(set(row[start:])) > 1] or stack[-1:]
    stubs = [next((row[i] for row in stack if row[i]), "") for i in range(start)]
    spans = [LEVELS.join(row[i] for row in levels if row[i]) for i in range(start, width)]
    return stubs + spans, first, last


def _is_remark(row: list[str], width: int) -> bool:
    if _filled(row) == 1 and (len(row) < width or _PROSE.fullmatch(fold("".join(row)))):
        return width > 1
    prose = _PROSE.fullmatch(fold(next(c for c in row if c)))
    return bool(prose) and not any(map(_is_number, row[1:])) and _filled(row) < width


def find_table(cells: list[list[str]], options: Reading) -> Block:
    numbered = [(i, [trim(_AS_TEXT.sub(r"\1", c)) for c in row]) for i, row in enumerate(cells, 1)]
    lines = [i for i, row in numbered if any(row)]
    rows = [row for _, row in numbered if any(row)]
    if len(rows) < 2:
        raise InputError("The file needs a header and at least one row of data.")
    names, first, last = _header(rows, _header_row(rows, options))
    if Counter(map(len, rows[last + 1 :])).most_common(1)[:1] == [
        (len(names) + 1, len(rows) - last - 1)
    ]:
        if all(row[-1] for row in rows[last + 1 :]):
            names = ["", *names]  # R writes row names without a header cell
    named = max(i for i, name in enumerate(names) if name) + 1
    end = _end_of_data(rows, last + 1, named)
    body, skipped = {}, []
    for line, row in zip(lines[last + 1 : end], rows[last + 1 : end], strict=True):
        if row == rows[last] or _is_remark(row, named):
            skipped.append(line)
        elif any(row[len(names) :]) or len(row) < named and not options.separator:
            raise InputError(
                f"Line {line} has {len(row)} cells where the header has {named}: {listing(row)}. "
                "Quote cells that hold the separator, fill in short rows, or pass separator=."
            )
        else:
            body[line] = (row + [""] * len(names))[: len(names)]
    titles, footer = ([" ".join(filter(None, r)) for r in p] for p in (rows[:first], rows[end:]))
    for what, texts in (("above the header", titles), ("below the table", footer)):
        if texts:
            note(f"{len(texts)} line(s) {what} were skipped, from {texts[0][:60]!r}.")
    if skipped:
        note(f"Lines that hold a remark or repeat the header were skipped: {listing(skipped)}.")
    if blank := lines[end - 1] - lines[last] - (end - 1 - last):
        note(f"{blank} empty line(s) were skipped.")
    table = pd.DataFrame(list(body.values()), list(body), columns=names, dtype=object)
    return Block(_named_columns(table), titles, footer)


def _end_of_data(rows: list[list[str]], start: int, width: int) -> int:
    """Footnotes start at the first remark that no row of numbers follows."""
    end = len(rows)
    for at in range(len(rows) - 1, start - 1, -1):
        row = rows[at]
        if _is_remark(row, width):
            end = at
        elif len(row) >= width and any(map(_is_number, row[1:])):
            break
    return end


def _named_columns(table: pd.DataFrame) -> pd.DataFrame:
    table = table.loc[:, (table.columns != "") | (table != "").any().to_numpy()]
    names = [name or f"unnamed_{i + 1}" for i, name in enumerate(table.columns)]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The header repeats {listing(twice)}. Give each column its own name.")
    return table.set_axis(names, axis=1)


def drop_totals(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Remove rows whose area, period or group is a total, or is blank beside the word."""
    keys = [key for key in keys if key in table] or list(table.columns[:1])
    total = pd.Series(False, table.index)
    for key in keys:
        total |= table[key].isin([v for v in table[key].unique() if is_total(v)])
    unlabelled = (table[keys].isna() | (table[keys].astype(object) == "")).any(axis=1)
    total[unlabelled] |= table[unlabelled].astype(object).map(is_total).any(axis=1)
    if total.any():
        note(f"{total.sum()} Total row(s) were left out.")
    return table[~total]
