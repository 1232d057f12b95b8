"""Text cells as numbers: separators, missing marks, suppressed counts, flags."""

import math
import re

import numpy as np
import pandas as pd

from arealzoo.data_loaders._data import BOUNDS
from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import fold
from arealzoo.data_loaders._tables.options import Reading

_MISSING = {
    "", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", ".", "..", "...", ":", "?", "nd",
    "n.d.", "missing", "not available", "not applicable", "unreliable", "#div/0!", "#value!", "\\n",
}  # fmt: skip
_HIDDEN = {"suppressed", "supp", "confidential", "x", "(x)", "*", "**", "c", "[c]", "[x]", "(d)"}
_DASHES = {"-", "–", "—", "--", "−"}
_BELOW = re.compile(r"(<=|≤|<|fewer than|less than|under) ?(\d+)")
_FLAG = re.compile(r"(.*?[\d:])( [a-z]{1,3}| ?[*†‡%]+| ?\([a-z ]+\)| ?\[\w+\])")
_GROUPED = r"[1-9]\d{{0,2}}(?:(?:{0}\d{{3}})+|(?:{0}\d\d)+{0}\d{{3}})"
_PATTERNS = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|{_GROUPED.format(other)})(?:{re.escape(point)}\d*)?"
        rf"|{re.escape(point)}\d+)(?:e[-+]?\d+)?"
    )
    for point, other in ((".", "[, ']"), (",", "[. ']"))
}


def _core(text: str) -> tuple[str, bool]:
    """The cell without its flag or currency sign, and whether it had one."""
    plain = fold(text).replace("−", "-")
    bare = re.sub(r"^(-?)(?:r?\$|€|£) ?| ?€$", lambda m: m[1] or "", plain).lstrip("'")
    if found := _FLAG.fullmatch(bare):
        bare = found[1]
    flagged = bare != plain
    return (f"-{bare[1:-1]}" if re.fullmatch(r"\([\d.,]+\)", bare) else bare), flagged


def _readings(core: str) -> dict[str, float]:
    """The value under each decimal mark that can read the cell."""
    if re.fullmatch(r"[-+]?inf(inity)?", core):
        return dict.fromkeys(_PATTERNS, float(core))
    return {
        point: float(re.sub(rf"[^\de+\-{point}]", "", core).replace(",", "."))
        for point, pattern in _PATTERNS.items()
        if pattern.fullmatch(core)
    }


class _Column:
    def __init__(self, name: str, cells: pd.Series, options: Reading) -> None:
        self.name, self.cells, self.options = name, cells, options
        blank = _MISSING | {fold(m) for m in options.missing}
        cores = {text: _core(text) for text in cells.dropna().astype(str).unique()}
        self.flagged = [text for text, (_, flagged) in cores.items() if flagged]
        self.cores = {text: core for text, (core, _) in cores.items() if core not in blank}
        self.marks = [text for text in cores if text and text not in self.cores]
        self.numbers = {t: r for t, core in self.cores.items() if (r := _readings(core))}
        self.text = [
            text
            for text, core in self.cores.items()
            if text not in self.numbers and core not in _HIDDEN | _DASHES
            if not _BELOW.fullmatch(core)
        ]
        self.points = {next(iter(r)) for r in self.numbers.values() if len(r) == 1}

    @property
    def is_numeric(self) -> bool:
        codes = any(re.fullmatch(r"0\d+", core) for core in self.cores.values())
        letters = not self.numbers and any(
            core.isalpha() and len(core) == 1 for core in self.cores.values()
        )
        return not (self.text or codes or letters)

    def _where(self, text: str) -> str:
        line = self.cells.index[(self.cells.astype(str) == text).to_numpy()][0]
        return f"{text!r} (column {self.name!r}, line {line})"

    def _point(self, file_points: set[str], separator: str) -> str:
        if self.options.decimal:
            return self.options.decimal
        if len(self.points) == 1:
            return next(iter(self.points))
        two_ways = [t for t, r in self.numbers.items() if len(set(r.values())) > 1]
        if not self.points and not two_ways:
            return "."
        if not self.points and len(file_points) == 1:
            return next(iter(file_points))
        if not self.points and separator in (",", " ") and not any("," in t for t in two_ways):
            return "."
        one_way = [t for t, r in self.numbers.items() if "." not in r]
        raise InputError(
            f"{self._where((one_way or two_ways)[0])} reads two ways: its mark could separate "
            "thousands or decimals. Pass decimal='.' or decimal=','."
        )

    def convert(self, file_points: set[str], separator: str) -> dict[str, pd.Series]:
        point, options = self._point(file_points, separator), self.options
        values: dict[str, float] = {}
        bounds: dict[str, tuple[int, int]] = {}
        for text, core in self.cores.items():
            if text in self.numbers:
                if point not in self.numbers[text]:
                    raise InputError(f"{self._where(text)} is no number with decimal={point!r}.")
                values[text] = self.numbers[text][point]
            elif core in _DASHES:
                if options.dash is None:
                    raise InputError(
                        f"{self._where(text)} could mean zero or missing. "
                        "Pass dash='zero' or dash='missing'."
                    )
                values[text] = 0 if options.dash == "zero" else math.nan
                note(f"{text!r} is read as {options.dash}.")
            elif below := _BELOW.fullmatch(core):
                lowest = options.suppressed[0] if options.suppressed else 0
                bounds[text] = lowest, int(below[2]) - (below[1] not in ("<=", "≤"))
            elif options.suppressed:
                bounds[text] = options.suppressed
            else:
                note(f"{text!r} in {self.name!r} is read as missing. If it stands for a small "
                     "count, give the range: suppressed=(1, 9).")  # fmt: skip
        if self.marks:
            note(f"{listing(self.marks, 3)} in {self.name!r} read as missing.")
        if self.flagged:
            note(f"Flags and signs in {self.name!r} were removed: {listing(self.flagged, 3)}.")
        if point == "," and any("," in text for text in values):
            note("Commas are read as decimal marks.")
        elif any(re.search(r"\d[, '’]\d", t) or (point == "," and "." in t) for t in values):
            note(f"Thousands separators in {self.name!r} were removed.")
        texts = self.cells.astype(str)
        numbers = texts.map(values).astype(float)
        whole = (numbers % 1 == 0).all() and numbers.abs().max() < 2**53
        result = {self.name: numbers.astype("int64") if whole else numbers}
        if bounds:
            text, (low, high) = next(iter(bounds.items()))
            note(f"{text!r} in {self.name!r} is read as a count from {low} to {high}.")
            for side, pattern in enumerate(BOUNDS):
                limits = {text: pair[side] for text, pair in bounds.items()}
                result[pattern.format(self.name)] = texts.map(limits).astype(float)
        return result


def convert(table: pd.DataFrame, options: Reading, separator: str) -> pd.DataFrame:
    """Turn every text column that holds only numbers and known marks into numbers."""
    columns = [
        _Column(name, table[name], options)
        for name in table.columns
        if name not in options.keys and pd.api.types.is_string_dtype(table[name].dtype)
    ]
    file_points = {point for c in columns if c.is_numeric for point in c.points}
    table = table.copy()
    for column in columns:
        if column.is_numeric:
            for name, values in column.convert(file_points, separator).items():
                table[name] = values.to_numpy()
            continue
        if column.text and len(column.numbers) > len(column.text):
            note(f"Column {column.name!r} stays text because of {column._where(column.text[0])}.")
        table[column.name] = column.cells.mask(column.cells == "", np.nan).infer_objects()
    return table
