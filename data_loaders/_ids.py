"""Spelling, order and matching of area ids and column names."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from arealzoo.data_loaders._errors import InputError, listing, note, unknown

AreaId: TypeAlias = int | str
Label = TypeVar("Label")
_Target = TypeVar("_Target")


def trim(text: str) -> str:
    """The text with composed accents, single spaces and no byte-order mark."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").split())


def fold(value: object) -> str:
    """The text without accents, case or stray spaces."""
    parts = unicodedata.normalize("NFKD", trim(str(value)).replace("’", "'"))
    return "".join(c for c in parts if not unicodedata.combining(c)).casefold()


def _without_leading_zeros(value: object) -> str:
    """`fold`, with a number such as "'01001" or "1001.0" written as "1001"."""
    text = fold(value)
    number = re.fullmatch(r"'?(\d+)(?:[.,]0+)?", text)
    if number is None:
        return text
    return number[1].lstrip("0") or "0"


def _without_census_prefix(value: object) -> str:
    """The US Census writes the county 01001 as "0500000US01001"."""
    return _without_leading_zeros(re.sub(r"^\d{3}\w{2,4}US(?=\w)", "", str(value)))


def _common_prefix(ids: Sequence[object]) -> str:
    """Such as "CN" or "geoId/", if in every id it comes before a code of at least four digits."""
    found = [re.fullmatch(r"(.*\D)\d{4,}", str(each)) for each in ids]
    prefixes = {each[1] if each else "" for each in found}
    return prefixes.pop() if len(prefixes) == 1 else ""


def without_decimals(ids: pd.Series) -> pd.Series:
    """Text ids that have all been through a column of floats, such as "1001.0", as they were."""
    if ids.dtype != object or not any("." in each for each in ids):
        return ids
    found = [re.fullmatch(r"(\d+)(\.0+)?", each) for each in ids]
    return pd.Series([each[1] for each in found if each], dtype=object) if all(found) else ids


def recoded(values: pd.Series, function: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """A category of what `function` makes of the distinct values, which are few beside the rows."""
    places, distinct = pd.factorize(values, use_na_sentinel=False)
    codes, labels = pd.factorize(function(pd.Series(np.asarray(distinct, object), dtype=object)))
    codes = codes.astype(np.min_scalar_type(-len(labels) - 1))[places]
    return pd.Series(pd.Categorical.from_codes(codes, labels, validate=False), values.index)


def rows_where(values: pd.Series, test: Callable[[object], object]) -> np.ndarray:
    """Which rows pass a test, which is put once to each distinct value."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        places, distinct = values.cat.codes.to_numpy(), values.cat.categories
    else:
        places, distinct = pd.factorize(values)
    passes = np.array([bool(test(each)) for each in [*distinct, np.nan]])  # the last is at -1
    if not passes[:-1].any():
        return (places < 0) & passes[-1]
    return passes[places]


def is_blank(value: object) -> bool:
    return bool(pd.isna(value)) or value == ""


def natural_order(labels: Iterable[Label]) -> list[Label]:
    """Sort "2" before "10", so that ids have one order whether held as text or as numbers."""

    def key(label: Label) -> tuple[list[int | str], str]:
        parts = re.split(r"(\d+)", str(label))  # text and digits alternate, starting with text
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], str(label)

    return sorted(labels, key=key)


def plain_ids(values: Iterable[object]) -> pd.Series:
    """Ids as all integers or all text. Whole floats are integers that met a blank on the way."""
    ids = pd.Series(np.asarray(values, dtype=object)).infer_objects()
    if pd.api.types.is_float_dtype(ids) and (ids % 1 == 0).all():
        return ids.astype("int64")
    if pd.api.types.is_integer_dtype(ids):
        return ids.astype("int64")
    return ids.map(str).astype(object)


def find_column(columns: Iterable[str], name: str) -> str | None:
    """The one column called `name`, letting case, accents and spaces differ."""
    columns = list(columns)
    if name in columns:
        return name
    wanted = fold(name).replace(" ", "_")
    found = [column for column in columns if fold(column).replace(" ", "_") == wanted]
    return found[0] if len(found) == 1 else None


def require_column(columns: Iterable[str], name: str) -> str:
    """`find_column`, with an error if there is none and a note if its spelling differs."""
    columns = list(columns)
    found = find_column(columns, name)
    if found is None:
        raise unknown("column", name, columns)
    if found != name:
        note(f"Column {found!r} is used for {name!r}.")
    return found


# From the strictest comparison to the loosest.
_SPELLINGS: tuple[Callable[[object], str], ...] = (
    str,
    fold,
    _without_leading_zeros,
    _without_census_prefix,
)


def match(
    ids: Iterable[Label], targets: Sequence[_Target], *, strict: bool = True
) -> dict[Label, _Target]:
    """Map each id to the one target it spells: exactly, then up to case, then up to zeros, and
    last up to a prefix.

    An id that spells no target is left out. One that spells several is an error if `strict`, and
    is left out otherwise.
    """
    matched: dict[Label, _Target] = {}
    unmatched = list(ids)
    for spell in _SPELLINGS:
        if not unmatched:
            break
        keys = [spell(target) for target in targets]
        counts = Counter(keys)
        target_of_key = dict(zip(keys, targets, strict=True))
        for value in unmatched:
            key = spell(value)
            if counts[key] == 1:
                matched[value] = target_of_key[key]
            elif counts[key] > 1 and strict:
                candidates = [target for target in targets if spell(target) == key]
                raise InputError(
                    f"Id {value!r} could be any of {listing(candidates)} in the map. "
                    "Spell the ids the same way in both."
                )
        unmatched = [value for value in unmatched if value not in matched]
    if matched or not unmatched:
        return matched
    own, theirs = _common_prefix(unmatched), _common_prefix(targets)
    if bool(own) == bool(theirs):  # two different prefixes mark two different systems
        return matched
    ids_by_code = {str(each).removeprefix(own): each for each in unmatched}
    targets_by_code = {str(each).removeprefix(theirs): each for each in targets}
    found = match(ids_by_code, list(targets_by_code), strict=strict)
    return {ids_by_code[code]: targets_by_code[target] for code, target in found.items()}


def note_near_duplicates(labels: Sequence[object]) -> None:
    """Report labels that differ only in case or accents, where no map can say if they are one."""
    folded = pd.Series(labels, dtype=object).map(fold)
    if (alike := folded.duplicated(keep=False)).any():
        note(
            f"Labels {listing(np.array(labels, dtype=object)[alike])} differ only in case or "
            "accents and are kept apart. Spell them alike if they are the same."
        )


def not_in_map(ids: Sequence[object], targets: Sequence[object]) -> InputError:
    """The error for the table's `ids` that are not among the map's `targets`."""
    searched = [str(target) for target in targets[:5000]]  # the search for a near miss is slow
    close = difflib.get_close_matches(str(ids[0]), searched, n=1)
    hint = f" The closest to {ids[0]!r} is {close[0]!r}." if close else ""
    return InputError(
        f"{len(ids)} id(s) in the table are not in the map: {listing(ids)}. The map's ids look "
        f"like {listing(targets, 3)}.{hint} Correct the ids, remove those rows, or name the "
        "map's id column with map_id=."
    )
