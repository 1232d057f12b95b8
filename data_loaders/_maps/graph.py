"""A labelled sparse weight matrix: what every kind of graph input is turned into."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import sparse

from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.data_loaders._ids import AreaId, plain_ids, without_decimals

Matrix: TypeAlias = np.ndarray | sparse.sparray | sparse.spmatrix


@dataclass(frozen=True)
class Weights:
    """Finite weights of 0 or more. Row i holds those that area `ids[i]` gives its neighbours."""

    matrix: sparse.csr_array  # (areas, areas)
    ids: list[AreaId]
    numbered: bool = False  # the source has no ids, so these only count its rows
    lists_islands: bool = True  # an edge list cannot mention an area with no neighbour

    def __post_init__(self) -> None:
        n = len(self.ids)
        if self.matrix.shape != (n, n):
            raise InputError(f"Expected a {n} x {n} weight matrix, received {self.matrix.shape}.")
        index = pd.Index(self.ids)
        if index.has_duplicates:
            raise InputError(f"The graph repeats ids {listing(index[index.duplicated()])}.")
        entries = self.matrix.tocoo()
        bad = np.flatnonzero(~(np.isfinite(entries.data) & (entries.data >= 0)))
        if len(bad):
            area = self.ids[entries.row[bad[0]]]
            neighbour = self.ids[entries.col[bad[0]]]
            raise InputError(
                f"The weight between {area!r} and {neighbour!r} is {entries.data[bad[0]]}. "
                "Weights must be finite and not negative."
            )

    def reindexed(self, ids: Sequence[AreaId]) -> sparse.csr_array:
        """The matrix in the order of `ids`; an id that the graph lacks has no neighbours."""
        position = pd.Index(ids).get_indexer(pd.Index(self.ids))
        entries = self.matrix.tocoo()
        row, col = position[entries.row], position[entries.col]
        keep = (row >= 0) & (col >= 0)
        shape = (len(ids), len(ids))
        return canonical_csr(sparse.coo_array((entries.data[keep], (row[keep], col[keep])), shape))

    def to_graph(self) -> Graph:
        return Graph.from_sparse(self.matrix, ids=self.ids)


def canonical_csr(matrix: Matrix) -> sparse.csr_array:
    """A copy in canonical CSR form: floats, sorted indices, no repeats and no stored zeros."""
    result = sparse.csr_array(matrix, dtype=float, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def from_matrix(matrix: Matrix, ids: Collection[object] | None = None) -> Weights:
    """A dense or sparse matrix with an id for each row, or else with its rows numbered from 0."""
    if np.ndim(matrix) != 2 and not sparse.issparse(matrix):
        raise InputError(f"Expected a square weight matrix, received shape {np.shape(matrix)}.")
    if ids is None:
        return Weights(canonical_csr(matrix), list(range(np.shape(matrix)[0])), numbered=True)
    return Weights(canonical_csr(matrix), plain_ids(ids).tolist())


def numbered_from_one(matrix: Matrix) -> Weights:
    """As R and MATLAB count the rows."""
    weights = from_matrix(matrix)
    return replace(weights, ids=list(range(1, len(weights.ids) + 1)))


def from_pairs(
    origins: Collection[object],
    destinations: Collection[object],
    weight: float | np.ndarray = 1.0,
    ids: Collection[object] = (),
) -> Weights:
    """Directed links, among `ids` and whatever other ids the links name."""
    codes, labels = pd.factorize(without_decimals(plain_ids([*ids, *origins, *destinations])))
    row, col = np.split(codes[len(ids) :], 2)
    links = pd.DataFrame({"row": row, "col": col, "weight": weight}).drop_duplicates()
    if (repeats := links[links.duplicated(["row", "col"])]).size:
        pair = labels[repeats.row.iloc[0]], labels[repeats.col.iloc[0]]
        raise InputError(f"The link {listing(pair)} is listed twice with different weights.")
    shape = (len(labels), len(labels))
    matrix = sparse.coo_array((links.weight.to_numpy(float), (links.row, links.col)), shape)
    return Weights(canonical_csr(matrix), labels.tolist())


def row_standardised(matrix: sparse.csr_array) -> sparse.csr_array:
    """Rows that sum to 1; an island's row stays 0."""
    sums = matrix.sum(axis=1)
    return canonical_csr(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ matrix)
