"""The arguments that settle what a file leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from arealzoo.data_loaders._errors import InputError, check_choice


@dataclass(frozen=True)
class Reading:
    area: str | None = None
    time: str | None = None
    group: str | None = None
    value: str = "value"
    where: Mapping[str, Any] | None = None
    decimal: str | None = None
    dash: str | None = None
    missing: Sequence[Any] = ()
    suppressed: tuple[int, int] | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | int | None = None

    @classmethod
    def of(cls, **given: Any) -> "Reading":
        for name in given:
            check_choice("argument", name, [f.name for f in fields(cls)])
        options = cls(**given)
        check_choice("decimal", options.decimal, (None, ".", ","))
        check_choice("dash", options.dash, (None, "zero", "missing"))
        if isinstance(options.missing, str | int | float):
            return cls.of(**{**given, "missing": [options.missing]})
        bounds: Any = options.suppressed
        if bounds is not None and not (
            isinstance(bounds, tuple | list) and len(bounds) == 2 and 0 <= bounds[0] <= bounds[1]
        ):
            raise InputError(f"suppressed must be (lowest, highest), like (1, 9), not {bounds!r}.")
        return options

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.area, self.time, self.group) if key is not None]
