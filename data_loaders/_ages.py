"""Age-group labels: their limits, order and one spelling."""

import math
import re
from collections.abc import Iterable
from typing import Any

from arealzoo.data_loaders._ids import fold, natural_order

_WORDS = re.compile(r"\b(de|ages?|aged|years?|yrs?|anos?|ans|jahre?|old|of)\b|\bage(?=[_\d])|_")
_MORE = "over|older|more|above|mais|mas|plus|mehr"
_FORMS = (
    ("range", r"[yx]? ?(\d+) ?(?:-|–|—|to|a|bis|t|\.| ) ?(\d+)"),
    ("open", rf"y? ?(\d+) ?(?:\+|plus|(?:and|or|&|e|ou|y|et|und) (?:{_MORE}))"),
    ("open", r"(?:y ge|>=|≥) ?(\d+)"),
    ("under", r"(?:y lt|<|under|less than|menor|menos|unter) ?(\d+)"),
    ("single", r"y? ?(\d+)"),
)


def age_limits(label: Any) -> tuple[int, float] | None:
    """First and last completed year of age, or None where the label is not an age."""
    text = " ".join(_WORDS.sub(" ", fold(label)).split())
    for form, pattern in _FORMS:
        if found := re.fullmatch(pattern, text):
            first = int(found[1])
            if first > 130:
                return None
            if form == "range":
                return (first, int(found[2])) if int(found[2]) >= first else None
            return {"open": (first, math.inf), "under": (0, first - 1)}.get(form, (first, first))
    return None


def age_label(label: str) -> str:
    """Spell "20 a 24 anos" as "20-24"; anything that is not an age as it is."""
    limits = age_limits(label)
    if limits is None:
        return label
    first, last = limits
    return f"{first}+" if last == math.inf else str(first) if first == last else f"{first}-{last}"


def group_order(labels: Iterable[Any]) -> list[Any]:
    """Ages by age, then any other labels in natural order."""
    return sorted(natural_order(labels), key=lambda g: age_limits(g) or (math.inf, 0))
