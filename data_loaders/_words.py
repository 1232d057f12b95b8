"""What tables and edge lists write for a missing value or a total, in lower case."""

import re

from arealzoo.data_loaders._ids import fold

MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "#n/a",
    ".",
    "..",
    "...",
    ":",
    "?",
    "nd",
    "n.d.",
    "missing",
    "not available",
    "not applicable",
    "unreliable",
    "#div/0!",
    "#value!",
    "***",
    "****",
    "*****",
    "\\n",
}
DASHES = {"-", "–", "—", "--", "−"}
_TOTAL = re.compile(
    r"(grand |sub-? ?)?tota(l|ls|is|les|le|al|ux)( geral| general| \(.*\))?:?"
    r"|all (ages|areas|years|regions|counties)|sum|summe|insgesamt|gesamt|ensemble"
)


def is_total(text: object) -> bool:
    return isinstance(text, str) and bool(_TOTAL.fullmatch(fold(text)))
