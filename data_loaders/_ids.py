"""Spelling, order and matching of area ids and column names."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from arealzoo.data_loaders._errors import InputError, listing, note, unknown


def trim(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").split())


def fold(value: Any) -> str:
    """The text without accents, case or stray spaces."""
    parts = unicodedata.normalize("NFKD", trim(str(value)).replace("’", "'"))
    return "".join(c for c in parts if not unicodedata.combining(c)).casefold()


def _unpadded(value: Any) -> str:
    text = fold(value)
    number = re.fullmatch(r"'?(\d+)(?:[.,]0+)?", text)
    return (number[1].lstrip("0") or "0") if number else text


def natural_order(labels: Iterable[Any]) -> list[Any]:
    """Sort "2" before "10", so that ids have one order whether held as text or as numbers."""

    def key(label: Any) -> tuple[list[Any], str]:
        parts = re.split(r"(\d+)", str(label))
        return [int(p) if i % 2 else p for i, p in enumerate(parts)], str(label)

    return sorted(labels, key=key)


def plain_ids(values: Any) -> pd.Series:
    """Ids as all integers or all text. Whole floats are integers that met a blank on the way."""
    ids = pd.Series(np.asarray(values, dtype=object)).infer_objects()
    if pd.api.types.is_float_dtype(ids) and (ids % 1 == 0).all():
        return ids.astype("int64")
    if pd.api.types.is_integer_dtype(ids):
        return ids.astype("int64")
    return ids.map(str).astype(object)


def find_column(columns: Iterable[Any], name: str) -> Any | None:
    """The column called `name`, letting case, accents and spaces differ."""
    columns = list(columns)
    if name in columns:
        return name
    found = [c for c in columns if fold(c).replace(" ", "_") == fold(name).replace(" ", "_")]
    return found[0] if len(found) == 1 else None


def require_column(columns: Iterable[Any], name: str) -> Any:
    columns = list(columns)
    found = find_column(columns, name)
    if found is None:
        raise unknown("column", name, columns)
    if found != name:
        note(f"Column {found!r} is used for {name!r}.")
    return found


_SPELLINGS: tuple[Callable[[Any], str], ...] = (str, fold, _unpadded)


def match(ids: Iterable[Any], targets: Sequence[Any], *, strict: bool = True) -> dict[Any, Any]:
    """Map each id to the one target it spells: exactly, then up to case, then up to zeros."""
    matched: dict[Any, Any] = {}
    left = list(ids)
    for spell in _SPELLINGS:
        if not left:
            break
        keys = [spell(t) for t in targets]
        counts, lookup = Counter(keys), dict(zip(keys, targets, strict=True))
        for value in left:
            key = spell(value)
            if counts[key] == 1:
                matched[value] = lookup[key]
            elif counts[key] > 1 and strict:
                rivals = [t for t, k in zip(targets, keys, strict=True) if k == key]
                raise InputError(
                    f"Id {value!r} could be any of {listing(rivals)} in the map. "
                    "Spell the ids the same way in both."
                )
        left = [v for v in left if v not in matched]
    return matched


def not_in_map(ids: Sequence[Any], targets: Sequence[Any]) -> InputError:
    close = difflib.get_close_matches(str(ids[0]), [str(t) for t in targets[:5000]], n=1)
    hint = f" The closest to {ids[0]!r} is {close[0]!r}." if close else ""
    return InputError(
        f"{len(ids)} id(s) in the table are not in the map: {listing(ids)}. The map's ids look "
        f"like {listing(targets, 3)}.{hint} Correct the ids, remove those rows, or name the "
        "map's id column with map_id=."
    )
