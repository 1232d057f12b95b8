"""Numbers such as -999 that stand for a missing value."""

import numpy as np
import pandas as pd

from arealzoo.data_loaders._errors import NotesByColumn, listing, note

_NINES = [10**digits - 1 for digits in range(3, 11)]
_REPEATED_DIGITS = [digit * nines // 9 for nines in _NINES for digit in range(1, 10)]
_CODES = np.array(
    [*_NINES, 99.9, 999.9, 9999.9, 999.99]
    + [-code for code in [*_REPEATED_DIGITS, 9, 77, 88, 99, 99.9, 99.99, 999.9, 999.99, 9999.9]]
)


def _sentinels(values: np.ndarray) -> np.ndarray:
    """The usual codes that lie far outside the other values."""
    values = values[np.isfinite(values)]
    if not len(values) or not np.isin([values.min(), values.max()], _CODES).any():
        return values[:0]
    is_code = np.isin(values, _CODES)
    codes, others = np.unique(values[is_code]), values[~is_code]
    if not len(others):
        return codes[codes < 0]
    low, high = others.min(), others.max()
    is_below = (codes < 0) & ((low >= 0) | (codes < 3 * low))
    return codes[is_below | ((codes > 0) & (codes > 3 * high))]


def note_sentinels(table: pd.DataFrame, keys: list[str]) -> None:
    with NotesByColumn() as notes:
        for name in table.select_dtypes(["integer", "floating"]).columns.difference(
            keys, sort=False
        ):
            values = table[name].to_numpy(float, na_value=np.nan)
            if len(codes := _sentinels(values)):
                shown = listing([int(code) if code % 1 == 0 else code for code in codes])
                with notes.about(name):
                    note(
                        f"{name!r} holds {shown} in {np.isin(values, codes).sum()} row(s), far "
                        f"from its other values. If that means missing, pass missing=[{shown}]."
                    )
