"""The arguments that settle what a file leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, TypedDict

import numpy as np
import pandas as pd

from arealzoo.data_loaders._arguments import Column, checked_fields
from arealzoo.data_loaders._errors import InputError, check_choice


class ReadingOptions(TypedDict, total=False):
    """The keywords that `zoo.load` passes on to `Reading`."""

    value: str
    where: Mapping[Column, object] | None
    decimal: str | None
    dash: str | None
    missing: str | float | Sequence[str | float | None]
    suppressed: Sequence[float] | None
    dayfirst: bool | None
    encoding: str | None
    separator: str | None
    sheet: str | int | None
    top_coded: str | None
    weeks: str | None
    drop_blank_ids: bool


class TableOptions(ReadingOptions, total=False):
    """The keywords of `zoo.read_table`."""

    area: Column | None
    time: Column | None
    group: Column | None
    strata: str | Sequence[str] | None


@checked_fields
@dataclass(frozen=True)
class Reading:
    """How to read a table. `zoo.read_table` describes each field."""

    area: Column | None = None
    time: Column | None = None
    group: Column | None = None
    strata: Sequence[str] = ()
    value: str = "value"
    where: Mapping[Column, object] | None = None
    decimal: str | None = None
    dash: str | None = None
    missing: Sequence[str | float | None] = ()
    suppressed: Annotated[tuple[int, int], Sequence[float], "(lowest, highest)"] | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | int | None = None
    top_coded: str | None = None
    weeks: str | None = None
    drop_blank_ids: bool = False

    @classmethod
    def of(cls, **given: Any) -> "Reading":  # Any: unchecked keywords, which this method checks
        """The options from a user's keywords, with an error for any unknown name or bad value."""
        for name in given:
            check_choice("argument", name, [f.name for f in fields(cls)])
        if isinstance(given.get("missing"), str | int | float):
            given["missing"] = [given["missing"]]
        if isinstance(given.get("strata"), str):
            given["strata"] = [given["strata"]]
        elif given.get("strata") is None:
            given["strata"] = ()
        options = cls(**given)
        check_choice("decimal", options.decimal, (None, ".", ","))
        check_choice("dash", options.dash, (None, "zero", "missing"))
        check_choice("top_coded", options.top_coded, (None, "limit", "missing"))
        check_choice("weeks", options.weeks, (None, "iso", "epi"))
        if options.separator and len(options.separator) > 1:
            raise InputError(f"separator must be one character, not {options.separator!r}.")
        bounds = options.suppressed
        if bounds is not None and not (
            isinstance(bounds, tuple | list) and len(bounds) == 2 and 0 <= bounds[0] <= bounds[1]
        ):
            raise InputError(f"suppressed must be (lowest, highest), like (1, 9), not {bounds!r}.")
        return options

    @property
    def keys(self) -> list[str]:
        """The columns that label a row: those of area, period, group and strata that were named."""
        return [key for key in (self.area, self.time, self.group, *self.strata) if key is not None]

    @property
    def missing_numbers(self) -> np.ndarray:
        """Those of `missing` that are numbers."""
        codes = pd.to_numeric(pd.Series(list(self.missing), dtype=object), errors="coerce")
        return codes.dropna().to_numpy(float)

    @property
    def has_value(self) -> bool:
        """Whether the user has named the cells of a wide table."""
        return self.value != Reading.value
