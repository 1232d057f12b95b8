"""Between the command's flags and the library's keyword arguments, in both directions."""

import argparse
import dataclasses
import re
from collections.abc import Sequence
from typing import Any

from arealzoo.data_loaders._tables.options import Reading

READING = [field.name for field in dataclasses.fields(Reading)]
JOINING = [
    "graph",
    "geometry",
    "map_id",
    "layer",
    "snap",
    "crs",
    "periods",
    "join_islands",
    "cumulative",
]
MODEL = [
    "formula",
    "response",
    "deaths",
    "exposure",
    "family",
    "variance",
    "trend",
    "structure",
    "levels",
]
SAMPLING = ["method", "seed", "draws", "tune", "chains", "cores", "thin", "target_accept", "keep"]
RATES = ["per", "level", "population"]
ESTIMATES = ["by", "total", "difference", "threshold", "ranks", "variable"]


def gathered(pairs: Sequence[tuple[str, object]]) -> dict[str, object]:
    """NAME=VALUE flags by name. A name that is repeated takes all of its values."""
    found: dict[str, list[object]] = {}
    for name, value in pairs:
        found.setdefault(name, []).extend(value if isinstance(value, list) else [value])
    return {name: values[0] if len(values) == 1 else values for name, values in found.items()}


# Any: argparse gives each flag its own type, which the function that receives it checks.
def given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """The flags among `names` that the user gave, as keyword arguments."""
    found = {
        name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None
    }
    return {name: gathered(value) if name == "where" else value for name, value in found.items()}


def in_flags(message: Warning | Exception | str) -> str:
    """A library message with its arguments spelt as flags: decimal=',' becomes --decimal ','."""
    names = "|".join([*READING, *JOINING, *MODEL, *SAMPLING, *RATES, *ESTIMATES, "standard"])
    text = (
        " ".join(str(message).splitlines())
        .replace("allow_mixed=True", "--allow-mixed")
        .replace("total=True", "--total")
        .replace("drop_blank_ids=True", "--drop-blank-ids")
        .replace("dayfirst=True", "--dayfirst")
        .replace("dayfirst=False", "--no-dayfirst")
    )
    text = re.sub(
        r"(?<![(\w])(strata|missing)=\[(.*?)\]", lambda m: f"{m[1]}={m[2].replace(', ', ' ')}", text
    )
    # The arguments of a call, such as a formula's term, are not flags. Nor is a quoted formula's.
    text = re.sub(
        rf"\"[^\"~]*~[^\"]*\"|\w\([^()]*\)|(?<![(\w])({names})=",
        lambda m: f"--{m[1].replace('_', '-')} " if m[1] else m[0],
        text,
    )
    return re.sub(r" +([ .,])", r"\1", text.replace(" to zoo.load", ""))
