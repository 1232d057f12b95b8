"""The library's error and warning types, and the helpers that word them."""

import difflib
import inspect
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import psutil

LEVEL_SEPARATOR = "\x1f"  # joins the rows of a table's header that has several. No message shows it
_LONGEST_VALUE, _LONGEST_LIST = 100, 600  # in characters, so that a message fits on a screen


class InputError(ValueError):
    """Bad input, with a message that names the value and the fix.

    Raised for a table, a map or an argument that cannot be used, or that reads two ways. It is a
    `ValueError`.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> try:
    ...     zoo.freeman_tukey(-1, 100)
    ... except zoo.InputError as error:
    ...     print(error)
    The Freeman-Tukey transform needs counts >= 0 and exposures > 0.
    """


class DataNote(UserWarning):
    """A warning that something in the input was skipped, filled in or reinterpreted.

    The work goes on. The notes that `zoo.load` gives are also kept in `ArealData.notes`.

    Examples
    --------
    Silence the notes, and read them afterwards:

    >>> import warnings
    >>> import pandas as pd
    >>> import arealzoo as zoo
    >>> table = pd.DataFrame({"area": "a", "year": [2001, 2002, 2004], "cases": [3, 5, 4]})
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", zoo.DataNote)
    ...     data = zoo.load(table, area="area", time="year")
    >>> data.notes
    ('Periods with no rows are kept as missing: 2003.',)
    """


class ConvergenceWarning(UserWarning):
    """A warning that the draws, or a figure made from them, should not be trusted yet.

    The result is still returned. The message says which diagnostic failed.

    Examples
    --------
    In a script that nobody watches, turn the warning into an error:

    >>> import warnings
    >>> import arealzoo as zoo
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", zoo.ConvergenceWarning)
    ...     # Call zoo.fit here.
    """


_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_silenced: ContextVar[bool] = ContextVar("silenced", default=False)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first frame outside the library, which is the user's own line."""
    if _silenced.get():
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("arealzoo"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def note(message: str) -> None:
    """Give a `DataNote`: at once, or inside `collecting` when that block ends."""
    notes = _collected.get()
    if notes is None:
        warn(message, DataNote)
    elif message not in notes:
        notes.append(message)


@contextmanager
def collecting(*, quiet: bool = False) -> Iterator[list[str]]:
    """Gather the notes of a block; unless `quiet`, pass them on when it ends well."""
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)
    if not quiet:
        for message in notes:
            note(message)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the library's own warnings in this thread. Python's filters would reach every thread."""
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


class NotesByColumn:
    """Gathers the notes about a table's columns, and gives just one of a kind that many have."""

    def __init__(self) -> None:
        self._by_kind: dict[str, dict[str, str]] = {}  # and then by message, its first column

    def __enter__(self) -> "NotesByColumn":
        return self

    @contextmanager
    def about(self, column: str) -> Iterator[None]:
        with collecting(quiet=True) as notes:
            yield
        for message in notes:
            kind = re.sub(r"(('[^']*'|\"[^\"]*\"|-?\d[\d.e+]*)(, | and \d+ more)?)+", "_", message)
            self._by_kind.setdefault(kind, {}).setdefault(message, column)

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        for messages in () if error else self._by_kind.values():
            first, *others = messages
            columns = list(dict.fromkeys(messages.values()))[1:]
            if len(others) < 3:
                for message in messages:
                    note(message)
            elif columns:
                note(f"{first} Likewise in {len(columns)} more column(s): {listing(columns)}.")
            else:
                note(f"{first} Likewise for {len(others)} more.")


def _shown(value: object) -> str:
    plain = value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value
    text = repr(plain.replace(LEVEL_SEPARATOR, " ") if isinstance(plain, str) else plain)
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 4]}...{text[-1]}"


def listing(values: Iterable[object], most: int = 6) -> str:
    """Values for a message, such as "'a', 'b' and 3 more". NumPy's scalars show as plain ones."""
    items = list(values)
    shown = [_shown(value) for value in items[:most]]
    while len(shown) > 1 and sum(map(len, shown)) > _LONGEST_LIST:
        shown.pop()
    return ", ".join(shown) + (f" and {len(items) - len(shown)} more" * (len(items) > len(shown)))


def unknown(what: str, value: object, known: Collection[object]) -> InputError:
    """The error for a value that is not among `known`, with the closest spelling as a hint."""
    close = difflib.get_close_matches(str(value), [str(k) for k in known], n=1)
    hint = f" Did you mean {listing(close)}?" if close else ""
    return InputError(f"Unknown {what} {value!r}.{hint} Choose from: {listing(known, 30)}.")


def check_choice(what: str, value: object, known: Collection[object]) -> None:
    if value not in list(known):
        raise unknown(what, value, known)


def check_count(what: str, value: int, least: int = 1) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def check_probability(what: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{what} must lie between 0 and 1, such as 0.9, not {value!r}.")


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse, before allocating, an array of doubles that cannot fit."""
    needed_gb = 8 * numbers / 1e9
    free_gb = psutil.virtual_memory().available / 1e9
    if needed_gb > free_gb:
        raise InputError(
            f"{what} would need {needed_gb:,.1f} GB and {free_gb:,.1f} GB is free. {remedy}"
        )
