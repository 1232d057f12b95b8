"""Age-group labels: their limits, order and one spelling."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import combinations, permutations, product
from typing import NamedTuple

from arealzoo.data_loaders._errors import listing, note
from arealzoo.data_loaders._ids import Label, fold, natural_order

# English, Portuguese, Spanish, French and German, and Eurostat's codes such as Y_GE85 and Y_LT5.
_FILLER = re.compile(r"\b(de|ages?|aged|years?|yrs?|anos?|ans|jahre?|old|of)\b|\bage(?=[_\d])|_")
_OR_OLDER = "over|older|more|above|mais|mas|plus|mehr"
_FORMS = (
    ("range", r"[yx]? ?(\d+) ?(?:-|–|—|to|a|bis|t|\.| ) ?(\d+)"),
    ("open", rf"y? ?(\d+) ?(?:\+|plus|(?:and|or|&|e|ou|y|et|und) (?:{_OR_OLDER}))"),
    ("open", r"(?:y ge|>=|≥) ?(\d+)"),
    ("under", r"(?:y lt|<|under|less than|menor|menos|unter)[ .]?(\d+)"),
    ("single", r"y? ?(\d+)"),
)
# How the months begin, in the same languages.
_MONTHS = (
    "jan|ene fe[bv] mar a[pbv]r ma[yi] jun|juin jul|juil aug|ago|aou se[pt] o[cku]t nov de[cz]|dic"
)
_OLDEST_AGE = 130  # a larger number is a year or a code


class AgeLimits(NamedTuple):
    """The first and the last completed year of age in a group."""

    first: int
    last: float  # infinite for an open group such as "85+"


def age_limits(label: object) -> AgeLimits | None:
    """The ages that a label covers, or None where it is not an age."""
    text = " ".join(_FILLER.sub(" ", fold(label)).split())
    for form, pattern in _FORMS:
        found = re.fullmatch(pattern, text)
        if found is None:
            continue
        age = int(found[1])
        if age > _OLDEST_AGE:
            return None
        if form == "range":
            last = int(found[2])
            return AgeLimits(age, last) if last >= age else None
        if form == "open":
            return AgeLimits(age, math.inf)
        if form == "under":
            return AgeLimits(0, age - 1)
        return AgeLimits(age, age)
    return None


def age_label(label: str) -> str:
    """Spell "20 a 24 anos" as "20-24"; anything that is not an age as it is."""
    limits = age_limits(label)
    if limits is None:
        return label
    if limits.last == math.inf:
        return f"{limits.first}+"
    if limits.first == limits.last:
        return str(limits.first)
    return f"{limits.first}-{limits.last}"


def group_order(labels: Iterable[Label]) -> list[Label]:
    """Ages by age, then any other labels in natural order."""
    after_every_age = (math.inf, 0)
    return sorted(natural_order(labels), key=lambda label: age_limits(label) or after_every_age)


def _ranges_behind(label: str) -> set[AgeLimits]:
    """The age groups that a spreadsheet would turn into this date, as it does 5-9 into 5-Sep."""
    parts = re.split(r"[-/. ]+", fold(label).removesuffix("t00:00:00").removesuffix(" 00:00:00"))
    numbers = [int(part) % 100 for part in parts if part.isdecimal()]
    words = [part for part in parts if not part.isdecimal()]
    months = [
        n for n, month in enumerate(_MONTHS.split(), 1) if words and re.match(month, words[0])
    ]
    if not (
        (len(months) == len(words) == 1 and len(parts) in (2, 3)) or len(numbers) == len(parts) == 3
    ):
        return set()
    return {AgeLimits(a, b) for a, b in permutations(numbers + months, 2) if a < b and a <= 12}


def _overlap(a: AgeLimits, b: AgeLimits) -> bool:
    return a.first <= b.last and b.first <= a.last


def ages_from_dates(labels: Sequence[str]) -> dict[str, str]:
    """The age group behind each label that is a date, if only one choice fills the others' gaps."""
    known = [limits for label in labels if (limits := age_limits(label))]
    dates = {
        label: found
        for label in labels
        if not age_limits(label) and (found := _ranges_behind(label))
    }
    if not dates or len(dates) > 4 or all(limits.first == limits.last for limits in known):
        return {}
    fitting = []
    for choice in product(*dates.values()):
        groups = [*known, *choice]
        starts, ends = {g.first for g in groups}, {g.last for g in groups}
        adjoins = all(g.first - 1 in ends or g.first == min(starts) for g in choice)
        adjoins &= all(g.last + 1 in starts or g.last == max(ends) for g in choice)
        if adjoins and not any(_overlap(a, b) for a in choice for b in groups if a is not b):
            fitting.append(choice)
    if len(fitting) != 1:
        note(
            f"Among the ages, {listing(dates, 4)} look like dates, as a spreadsheet makes of "
            "'5-9', and their ages are unclear. Correct them in the file."
        )
        return {}
    mended = {label: f"{g.first}-{g.last}" for label, g in zip(dates, fitting[0], strict=True)}
    note(
        f"A spreadsheet turned ages into dates: {listing(mended)} are read as "
        f"{listing(mended.values())}."
    )
    return mended


def note_overlaps(name: str, labels: Sequence[object]) -> None:
    """Of age groups. Limits that only meet, as in "0-5" and "5-10", are a way of writing."""
    ages = {label: limits for label in labels if (limits := age_limits(label))}
    if all(limits.first == limits.last for limits in ages.values()):
        return

    def only_meet(a: AgeLimits, b: AgeLimits) -> bool:
        return a.first < a.last == b.first < b.last

    pairs = [
        (a, b)
        for a, b in combinations(sorted(ages, key=ages.__getitem__), 2)
        if _overlap(ages[a], ages[b]) and not only_meet(ages[a], ages[b])
    ]
    if pairs:
        note(
            f"Age groups in {name!r} overlap, so some people count twice: {listing(pairs, 4)}. "
            f"Keep one set of groups with where={{{name!r}: [...]}}."
        )
