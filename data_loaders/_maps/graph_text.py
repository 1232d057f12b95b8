"""Neighbour files in text: GAL, GWT, INLA, WinBUGS, Stata, ArcGIS, edge lists and matrices.

Several of these start alike. Each reader raises a ValueError at whatever does not fit its layout,
so that a file is never read as some other graph.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pandas as pd

from arealzoo.data_loaders._errors import listing, note
from arealzoo.data_loaders._ids import trim
from arealzoo.data_loaders._maps.edge_tables import (
    from_edges,
    from_frame,
    is_weight_matrix,
    numbers_in,
    usual_columns,
)
from arealzoo.data_loaders._maps.graph import Weights, canonical_csr, from_matrix, from_pairs
from arealzoo.data_loaders._tables.cells import find_separator, split_rows
from arealzoo.data_loaders._words import is_total

_Lines = list[list[str]]
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def numbered_if_counting(weights: Weights) -> Weights:
    """Ids that run from 0 or from 1 only number the areas."""
    ids, n_areas = set(map(str, weights.ids)), len(weights.ids)
    countings = [{str(first + k) for k in range(n_areas)} for first in (0, 1)]
    return replace(weights, numbered=ids in countings)


def _from_lists(ids: list[str], neighbours: _Lines, n_areas: int) -> Weights:
    if twice := pd.Index(ids)[pd.Index(ids).duplicated()].tolist():
        raise ValueError(f"it lists the areas {listing(twice)} twice")
    origins = [area for area, listed in zip(ids, neighbours, strict=True) for _ in listed]
    weights = from_pairs(origins, [other for listed in neighbours for other in listed], ids=ids)
    if not len(ids) == len(weights.ids) == n_areas:
        raise ValueError(
            f"it announces {n_areas} areas, lists {len(ids)} and names {len(weights.ids)}"
        )
    return numbered_if_counting(weights)


def _counted_lists(lines: _Lines, n_areas: int) -> Weights:
    """GAL and INLA files both hold, for each area: its id, a count, that many ids."""
    tokens = [token for line in lines for token in line]
    line_starts = set(accumulate(map(len, lines), initial=0))
    ids, neighbours, position = [], [], 0
    while position < len(tokens):
        area, *rest = tokens[position : position + 2]
        if not (rest and rest[0].isdecimal()):
            raise ValueError(f"area {area[:20]!r} has no count of neighbours")
        start, position = position + 2, position + 2 + int(rest[0])
        if position > len(tokens):
            raise ValueError(f"area {area[:20]!r} lists fewer than its {rest[0]} neighbours")
        if position not in line_starts and len(lines) >= n_areas:
            raise ValueError(f"area {area[:20]!r} does not list its {rest[0]} neighbours")
        ids.append(area)
        neighbours.append(tokens[start:position])
    return _from_lists(ids, neighbours, n_areas)


def _is_contiguity(weights: Weights) -> bool:
    return not weights.matrix.diagonal().any() and not (weights.matrix != weights.matrix.T).nnz


def _stata(lines: _Lines, n_areas: int) -> Weights:
    """Each line is an id, and then a row of the matrix or the ids of the neighbours."""
    ids, rest = [line[0] for line in lines], [line[1:] for line in lines]
    if len(lines) == n_areas and all(len(row) == n_areas for row in rest):
        if is_weight_matrix(values := np.array(rest, dtype=float)):
            return numbered_if_counting(from_matrix(values, ids))
    weights = _from_lists(ids, rest, n_areas)
    # Nothing else tells this layout from an INLA file with a wrong count.
    if not _is_contiguity(weights) or weights.matrix.nnz != sum(map(len, rest)):
        raise ValueError("its lists are not those of areas that border each other")
    return weights


def _after_a_count(lines: _Lines, n_areas: int) -> Weights:
    """GAL, INLA and Stata files all start with the number of areas."""
    of_stata = None
    with suppress(ValueError):
        of_stata = _stata(lines, n_areas)
    try:
        counted = _counted_lists(lines, n_areas)
    except ValueError:
        if of_stata is None:
            raise
        return of_stata
    if of_stata is None:
        return counted
    if _is_contiguity(counted):
        raise ValueError("it reads both as an INLA graph and as Stata's lists of neighbours")
    return of_stata


def _winbugs(text: str) -> Weights:
    """`num` counts each area's neighbours, and `adj` lists them end to end, numbered from 1."""

    def vector(name: str) -> np.ndarray:
        found = re.search(rf"\b{name}\s*(?:=|<-)\s*c\(([^)]*)\)", text)
        cells = found[1].replace(",", " ").replace("L", "").split() if found else []
        return np.array(cells, dtype=float)

    counts = vector("num").astype(int)
    neighbours = vector("adj").astype(int)
    weight = vector("weights")
    ids = np.arange(1, len(counts) + 1)
    if not len(ids) or counts.sum() != len(neighbours) or not np.isin(neighbours, ids).all():
        raise ValueError(f"num announces {counts.sum()} neighbours among {len(counts)} areas")
    weights = from_pairs(np.repeat(ids, counts), neighbours, weight if len(weight) else 1.0, ids)
    return replace(weights, numbered=True)


def _triples(lines: _Lines, weighted: bool | None) -> Weights:
    """Each link is two ids and a number. With `weighted` None, that may be a distance."""
    if odd := next((line for line in lines if len(line) != 3), None):
        raise ValueError(f"the line {listing(odd)} is not two ids and a number")
    origins, destinations, numbers = (np.array(column) for column in zip(*lines, strict=True))
    values = numbers.astype(float)
    if weighted is None:
        # Distances do not sum to 1 in every row, nor are they all 1.
        sums = pd.Series(values).groupby(origins).sum()
        weighted = bool(np.allclose(sums, 1, atol=1e-3) or (values == 1).all())
        if not weighted:
            note(
                f"A GWT file's numbers (here {values.min():g} to {values.max():g}) are usually "
                "distances, so every link has the weight 1. If they are weights, use "
                "zoo.weights.read(path, weighted=True)."
            )
    weight = values if weighted else (origins != destinations).astype(float)
    return replace(from_pairs(origins, destinations, weight), lists_islands=False)


def _is_first_edge(row: list[str], later_rows: _Lines) -> bool:
    """Whether a file's first row is a link rather than a header."""
    if not row[0]:
        return False
    if len(row) > 3:  # a header would not recur among the rows, and a matrix's is not narrower
        later_cells = {cell for later in later_rows for cell in later if cell}
        return len(row) == 4 and len(later_rows) not in (3, 4) and bool(later_cells & set(row))
    later_ids = {cell for later in later_rows for cell in later[:2]}
    return bool(later_ids & set(row[:2])) or bool(_NUMBER.fullmatch(row[0]))


def _as_blocks(rows: _Lines) -> pd.DataFrame | None:
    """An area is named once, before its first neighbour, as in the US Census's file of 2010."""
    width = len(rows[0])
    half = width // 2
    if width not in (2, 4) or any(len(row) != width for row in rows) or not all(rows[0]):
        return None
    if all(any(row[:half]) for row in rows):
        return None
    later_cells = {cell for row in rows[1:] for cell in row}
    is_header = not later_cells & set(rows[0]) and not any(map(_NUMBER.fullmatch, rows[0]))
    table = pd.DataFrame(rows[is_header:], dtype=object)
    starts_block = (table.iloc[:, :half] != "").any(axis=1)
    table.iloc[:, :half] = table.iloc[:, :half].where(starts_block).ffill()
    return table


def _is_title(row: list[str]) -> bool:
    return " " in row[0] and not any(row[1:])


def _without_remarks(rows: _Lines) -> _Lines:
    """Titles above the header; and, among coded ids, lines of words or a total below it."""
    after_titles = next((k for k, row in enumerate(rows[:10]) if not _is_title(row)), 0)
    start = next((k for k, row in enumerate(rows[:10]) if usual_columns(row)), after_titles)
    has_digits = [
        k >= start and bool(re.search(r"\d", "".join(row[:4]))) and not is_total(row[0])
        for k, row in enumerate(rows)
    ]
    coded = np.flatnonzero(has_digits)
    end, words = len(rows), range(0)
    if len(coded) > 2 and all(has_digits[coded[0] : coded[-1]]):
        mentions = Counter(cell for row in rows for cell in set(row[:2]))
        words = range(start + 1, coded[0])
        after = range(coded[-1] + 1, len(rows))
        # A word that recurs may be an area after all.
        if all(mentions[cell] == 1 for k in (*words, *after) for cell in rows[k][:2] if cell):
            end = after.start
        else:
            words = range(0)
    skipped = [*range(start), *words, *range(end, len(rows))]
    if skipped:
        first = listing(rows[skipped[0]], 2)
        note(f"{len(skipped)} line(s) that hold no link were skipped, from {first}.")
    kept = [row for k, row in enumerate(rows[:end]) if k >= start and k not in words]
    while len(kept[0]) > 1 and all(len(row) == len(kept[0]) and not row[-1] for row in kept):
        kept = [row[:-1] for row in kept]  # each line ends in a separator
    return kept


def from_rows(cells: _Lines, weighted: bool | None) -> Weights:
    """An edge list or a matrix, with or without a header."""
    rows = [[trim(cell) for cell in row] for row in cells if any(row)]
    if not rows:
        raise ValueError("it is empty")
    rows = _without_remarks(rows)
    if all(len(row) == len(rows) and all(row) for row in rows):
        if is_weight_matrix(values := numbers_in(pd.DataFrame(rows))):
            return from_matrix(values)
    if (blocks := _as_blocks(rows)) is not None:
        return from_edges(blocks, weighted)
    header: Sequence[str | int] = rows[0]
    body = rows[1:]
    if body and len(header) + 1 == len(body[0]):
        header = ["", *rows[0]]  # R writes row names without a header cell
    elif _is_first_edge(rows[0], body):
        header = (0, 1, "weight") if len(header) == 3 else range(len(header))
        body = rows
    if not body:
        raise ValueError("it has a header and no links")
    if any(len(row) != len(header) for row in body):
        raise ValueError("its rows differ in length")
    table = pd.DataFrame(body, columns=header)
    if header[0] == "" and len(header) != len(body) + 1:
        table = table.iloc[:, 1:]  # a row counter
    return from_edges(table, weighted) if body is rows else from_frame(table, weighted)


def from_text(text: str, suffix: str, weighted: bool | None) -> Weights:
    """The layout is told from the content. The suffix says only what a link's number means."""
    if re.search(r"\badj\s*(=|<-)\s*c\(", text):
        return _winbugs(text)
    text = re.sub(r'^"?sep=."?(?=[\r\n])', "", text)  # a hint for Excel
    if not text.strip():
        raise ValueError("it is empty")
    header, *lines = [line.split() for line in text.splitlines() if line.strip()]
    are_triples = bool(lines) and all(
        len(line) == 3 and _NUMBER.fullmatch(line[2]) for line in lines
    )
    # GeoDa's header is "0 areas map id_column".
    is_geoda = len(header) > 3 and header[0] in ("0", "1") and header[1].isdecimal()
    is_geoda = is_geoda and not all(map(_NUMBER.fullmatch, header))
    if suffix in (".gwt", ".kwt") or (is_geoda and are_triples and suffix != ".gal"):
        is_link = len(header) == 3 and _NUMBER.fullmatch(header[2])
        are_kernel_weights = suffix == ".kwt" and weighted is None
        return _triples([header, *lines] if is_link else lines, are_kernel_weights or weighted)
    if len(header) == 1 and header[0].isdecimal():
        return _after_a_count(lines, int(header[0]))
    if is_geoda or suffix == ".gal":
        if len(header) < 2 or not header[1].isdecimal():
            raise ValueError("its first line does not give the number of areas")
        return _counted_lists(lines, int(header[1]))
    if len(header) == 1 and header[0].isidentifier() and are_triples:  # ArcGIS names its ids
        return _triples(lines, weighted is not False)
    return from_rows(split_rows(text, find_separator(text, None)), weighted)


def without_weights(weights: Weights) -> Weights:
    return replace(weights, matrix=canonical_csr(weights.matrix.sign()))
