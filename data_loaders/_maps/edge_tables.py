"""Graphs held in tables: lists of links, and labelled matrices."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._ids import find_column, fold, plain_ids, without_decimals
from arealzoo.data_loaders._maps.graph import (
    Weights,
    canonical_csr,
    from_matrix,
    from_pairs,
    numbered_from_one,
)
from arealzoo.data_loaders._words import DASHES, MISSING

# The usual names of the two columns of ids.
_ID_COLUMNS = (("a", "b"), ("focal", "neighbor"), ("from", "to"), ("source", "target"), ("i", "j"))
_DISTANCE = re.compile(r"(.*[ _])?(dist(ance|ancia)?|km|mi|miles|metres|meters)([ _].*)?")
_NAMES_AN_END = re.compile(r"n(eighbou?r|br?)\w*|adj\w*|dest\w*|to|other|b|j|vizinh.|vecin.|voisin")
_EXPECTED = "Expected an edge table with columns a, b and optionally weight, or a square matrix"


def _is_blank(ids: pd.Series, marks: Sequence[str]) -> np.ndarray:
    return (ids.isna() | ids.astype(object).isin(["", *marks])).to_numpy()


def _missing_marks(ids: Collection[object]) -> list[str]:
    """Such as the NA that R writes beside an island. Among words of its length, it is Namibia."""
    texts = [each for each in ids if isinstance(each, str) and each]
    marks = {text for text in texts if fold(text) in MISSING or text in DASHES}
    word_lengths = {len(text) for text in texts if text.isalpha() and text not in marks}
    return sorted(mark for mark in marks if not (mark.isalpha() and len(mark) in word_lengths))


def _spellings(ids: pd.Series) -> set[str]:
    filled = ids[~_is_blank(ids, _missing_marks(ids.unique()))]
    return set(map(str, without_decimals(plain_ids(filled.unique()))))


def usual_columns(columns: Collection[str]) -> list[str] | None:
    for names in _ID_COLUMNS:
        origin, destination = (find_column(columns, name) for name in names)
        if origin is not None and destination is not None:
            return [origin, destination]
    return None


class _Ends:
    """Two columns, and the evidence that they are the ends of links and not a table's data."""

    def __init__(self, table: pd.DataFrame, names: Sequence[str], ids: dict[str, set[str]]) -> None:
        self.names = list(names)
        self.first, self.second = (ids[name] for name in names)
        rows = list(zip(*(table[name].astype(str) for name in names), strict=True))
        self.links = {(a, b) for a, b in rows if a != b}
        self.n_rows, self.n_areas = len(rows), len(self.first | self.second)
        self.words = [set(re.findall("[a-z]+", fold(name))) for name in names]

    @property
    def are_named_so(self) -> bool:
        return any(map(_NAMES_AN_END.fullmatch, self.words[1]))

    @property
    def are_distinct_links(self) -> bool:
        """Allowing each area a link to itself."""
        return len(self.links) >= max(1, 0.9 * self.n_rows - len(self.first))

    @property
    def are_mutual(self) -> bool:
        return sum((b, a) in self.links for a, b in self.links) >= 0.9 * len(self.links)

    @property
    def look_alike(self) -> bool:
        """Both hold words, or both numbers of about one length."""
        kinds = [{len(i) if i.isdigit() else -9 for i in ids} for ids in (self.first, self.second)]
        are_measures = any(re.fullmatch(r"-?\d*\.\d+", each) for each in self.first ^ self.second)
        return not are_measures and any(abs(a - b) <= 1 for a in kinds[0] for b in kinds[1])

    def could_be_all(self) -> bool:
        """Whether they will do as the first columns of a narrow table."""
        if not self.links or not (self.are_mutual or self.look_alike or self.first >= self.second):
            return False
        if self.are_named_so or self.words[0] == self.words[1] or self.n_rows < 4:
            return True
        # A path has a row for each area too, but then each area ends only one link.
        is_row_per_area = len(self.first) == self.n_rows > len(self.second) + 2
        return self.are_distinct_links and bool(self.first & self.second) and not is_row_per_area


def _columns_of_same_ids(table: pd.DataFrame, ids: dict[str, set[str]]) -> list[str]:
    """The two columns that name the same areas. Where names do and codes do too, the codes."""
    alike = [
        _Ends(table, (a, b), ids)
        for a, b in combinations(ids, 2)
        if 2 * len(ids[a] & ids[b]) >= max(len(ids[a]), len(ids[b]), 3)
    ]
    pairs = [p for p in alike if p.are_distinct_links and (p.are_mutual or p.are_named_so)]
    # Names that are misspelt here and there seem to be a few more areas than their codes.
    fine = [p for p in pairs if 3 * p.n_areas >= 2 * max(each.n_areas for each in pairs)]
    coded = [p for p in fine if all(re.fullmatch(r"\S*\d\S*", each) for each in p.first)]
    best = [p for p in coded or fine if p.n_areas == max(each.n_areas for each in coded or fine)]
    if len(best) != 1:
        raise InputError(
            f"{_EXPECTED} labelled by id; received columns {listing(table.columns)}, of which no "
            "one pair holds the ids. If it lists links, name the two columns of ids 'a' and 'b'."
        )
    return best[0].names


def _id_columns(table: pd.DataFrame) -> list[str]:
    """By their usual names, else the first two of a narrow table, else by what they hold."""
    if usual := usual_columns(table.columns):
        return usual
    columns = [name for name in table if fold(name) != "weight"]
    ids = {name: _spellings(table[name]) for name in columns}
    is_narrow = 2 <= len(columns) <= 3 or 2 <= len(columns) < table.shape[1]
    if (neighbour := find_column(columns[1:], "nid")) is not None:  # ArcGIS puts it after the id
        found = [columns[columns.index(neighbour) - 1], neighbour]
    elif is_narrow and _Ends(table, columns[:2], ids).could_be_all():
        found = columns[:2]
    else:
        found = _columns_of_same_ids(table, ids)
    if not isinstance(found[0], int):
        note(f"Columns {listing(found)} are read as the two ends of each link.")
    return found


def _link_weights(table: pd.DataFrame, others: list[str], weighted: bool | None) -> np.ndarray:
    """From the column called weight, or else from the only other one."""
    column = find_column(others, "weight")
    is_text = len(others) == 1 and pd.to_numeric(table[others[0]], errors="coerce").isna().all()
    if weighted is False or (column is None and (len(others) != 1 or is_text)):
        if others and weighted is None and not isinstance(others[0], int):
            note(f"Every link has the weight 1. Columns {listing(others)} are not used.")
        return np.ones(len(table))
    if column is None:
        (column,) = others
        if weighted is None and _DISTANCE.fullmatch(fold(column)):
            note(
                f"Column {column!r} holds distances, so every link has the weight 1. To use it as "
                "it is, call it 'weight'."
            )
            return np.ones(len(table))
        note(f"Column {column!r} of the edge table is read as the weight.")
    return pd.to_numeric(table[column], errors="coerce").to_numpy(float)


def from_edges(table: pd.DataFrame, weighted: bool | None = None) -> Weights:
    """An edge table. It is undirected if no pair of areas is listed both ways."""
    origin, destination = id_columns = _id_columns(table)
    others = [column for column in table.columns if column not in id_columns]
    marks = _missing_marks({*table[origin].unique(), *table[destination].unique()})
    areas: list[object] = []
    if len(others) > 1 and find_column(others, "weight") is None:
        # A published list names every area, an island as its own neighbour or beside a blank.
        areas = table[origin][~_is_blank(table[origin], marks)].unique().tolist()
        table = table[~_is_blank(table[destination], marks)]
        if (is_loop := table[origin] == table[destination]).any():
            note(f"{is_loop.sum()} link(s) from an area to itself were left out.")
        table = table[~is_loop]
    if (lacks_id := _is_blank(table[origin], marks) | _is_blank(table[destination], marks)).any():
        raise InputError(
            f"The edge table has a blank id in {lacks_id.sum()} row(s), first in that of "
            f"{listing(table[lacks_id].iloc[0], 4)}. Fill it in, or leave islands out of the table."
        )
    weight = _link_weights(table, others, weighted)
    links = from_pairs(table[origin], table[destination], weight, areas)
    matrix = links.matrix
    if len(table) and not matrix.nnz:
        raise InputError("Every weight in the edge table is 0. Check which column holds them.")
    listed_both_ways = matrix.multiply(matrix.T).nnz - np.count_nonzero(matrix.diagonal())
    if listed_both_ways == 0:
        matrix = canonical_csr(matrix.maximum(matrix.T))
    elif (matrix.sign() != matrix.sign().T).nnz:
        note("The edge table lists some links both ways and some one way, so it is directed.")
    elif (matrix != matrix.T).nnz:
        note("The edge table gives links different weights each way, so it is directed.")
    return replace(links, matrix=matrix, lists_islands=False)


def numbers_in(table: pd.DataFrame) -> np.ndarray:
    """A blank is 0, and any other text NaN."""
    return table.replace("", 0).apply(pd.to_numeric, errors="coerce").to_numpy(float)


def is_weight_matrix(values: np.ndarray) -> bool:
    is_square = values.ndim == 2 and values.shape[0] == values.shape[1] > 1
    return is_square and not np.isnan(values).any() and not values.diagonal().any()


def _matrix_in(table: pd.DataFrame) -> Weights | None:
    """One labelled by its index or its first column, or by its header alone."""
    candidates = [table]
    if table.shape[1] == len(table) + 1:
        candidates.append(table.set_index(table.columns[0]))
    for square in candidates:
        rows, columns = square.index.map(str), square.columns.map(str)
        if len(rows) != len(columns):
            continue
        # R's write.csv puts an X before column names that start with a digit.
        for names in (columns, columns.str.removeprefix("X")):
            if set(rows) == set(names) and names.is_unique:
                return from_matrix(
                    numbers_in(square.iloc[:, names.get_indexer(rows)]), square.index
                )
        if usual_columns(table.columns) is None and is_weight_matrix(values := numbers_in(square)):
            counted = [str(number + 1) for number in range(len(rows))]
            has_row_ids = not isinstance(square.index, pd.RangeIndex) and list(rows) != counted
            if list(columns.str.lstrip("VX")) == counted:  # R's names for unnamed columns
                return (
                    from_matrix(values, square.index) if has_row_ids else numbered_from_one(values)
                )
            if not has_row_ids:
                return from_matrix(values, square.columns)
            raise InputError(
                f"The matrix's rows are {listing(rows, 3)}, and its columns {listing(columns, 3)}. "
                "Give both the same ids."
            )
    return None


def from_frame(table: pd.DataFrame, weighted: bool | None = None) -> Weights:
    """A matrix or an edge table."""
    matrix = _matrix_in(table)
    if matrix is None and table.columns.has_duplicates:
        raise InputError(f"{_EXPECTED} labelled by id; received columns {listing(table.columns)}.")
    return matrix or from_edges(table, weighted)
