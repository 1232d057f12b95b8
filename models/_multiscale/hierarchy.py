"""A nesting of areas, from id columns, with the leaf variances that its factorisation needs."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.data_loaders._ids import natural_order, plain_ids, require_column
from arealzoo.models._multiscale.kernels.tree import Tree
from arealzoo.models._multiscale.leaf_estimates import estimate_leaves

# A level's dim cannot take the name of another dim or of a variable.
_RESERVED = ("area", "time", "group", "node", "chain", "draw", "mean", "xi", "psi", "y", "sigma2")
_RESERVED_WITH_DRIFT = (*_RESERVED, "slope", "xi_slope", "psi_slope")


class Level(NamedTuple):
    labels: list[Hashable]
    membership: sparse.csr_array  # (labels, areas): 1 where the label holds the area


class Hierarchy:
    """The areas as leaves of a tree. `levels` runs from coarse to fine; `y` is (areas, periods).

    levels : each `Level`, over all areas, by the name of its dim.
    varies, variance, origin, fraction_of_pooled : as in `LeafEstimates`.
    tree : over the areas that vary.
    labels : for each node of the tree, its level's column and its label there.
    """

    def __init__(
        self,
        data: ArealData,
        levels: str | Sequence[str],
        y: np.ndarray,
        *,
        drift: bool = False,
        pooled: bool = False,
    ) -> None:
        nesting = _read_nesting(data, [levels] if isinstance(levels, str) else levels)
        self.levels = {_dim_name(column, drift): _level(nesting[column]) for column in nesting}
        parents = nesting.iloc[:, -1].to_numpy()
        leaves = estimate_leaves(y, data.areas, parents, drift=drift, pooled=pooled)
        self.varies = leaves.varies
        self.variance = leaves.variance
        self.origin = leaves.origin
        self.fraction_of_pooled = leaves.fraction_of_pooled
        self.tree, self.labels = _build_tree(nesting[self.varies])


def _dim_name(column: str, drift: bool) -> str:
    reserved = _RESERVED_WITH_DRIFT if drift else _RESERVED
    return f"{column}_level" if column in reserved else column.replace("/", "_")


def _level(label_by_area: pd.Series) -> Level:
    labels = natural_order(label_by_area.dropna().unique())
    position = pd.Index(labels).get_indexer(label_by_area)
    labelled = np.flatnonzero(position >= 0)
    entries = np.ones(len(labelled)), (position[labelled], labelled)
    return Level(labels, sparse.csr_array(entries, (len(labels), len(position))))


def _read_nesting(data: ArealData, levels: Sequence[str]) -> pd.DataFrame:
    """One row per area, and one column per level from coarse to fine."""
    area = data.areas.name
    columns = [require_column(data.table.columns, name) for name in levels]
    columns = [column for column in columns if column != area]
    if not columns or len(set(columns)) < len(columns):
        raise InputError(f"levels must name different columns, coarse to fine; got {list(levels)}.")
    _require_one_parent(data.table, [*columns, area])
    nesting = data.table.groupby(area)[columns].first().reindex(data.areas)
    if len(orphans := data.areas[nesting[columns[0]].isna()]):
        raise InputError(
            f"Areas {listing(orphans)} have no {columns[0]!r}. Give them a row that has one."
        )
    return nesting.apply(_plain_labels).reindex(data.areas)


def _plain_labels(label_by_area: pd.Series) -> pd.Series:
    """Without the blanks, and as objects, so that blanks cannot turn whole numbers into floats."""
    present = label_by_area.dropna()
    return plain_ids(present).astype(object).set_axis(present.index)


def _require_one_parent(table: pd.DataFrame, columns: Sequence[str]) -> None:
    """Each label must lie within one label of every coarser column."""
    for depth, child in enumerate(columns):
        for coarser in reversed(columns[:depth]):
            pairs = table[[child, coarser]].dropna().drop_duplicates()
            conflicts = pairs[pairs[child].duplicated(keep=False)]
            if len(conflicts):
                label = conflicts[child].iloc[0]
                parents = conflicts[conflicts[child] == label][coarser]
                raise InputError(
                    f"{child} {listing([label])} has two parents in {coarser!r}: "
                    f"{listing(parents)}. Give each one parent, and list "
                    "levels from coarse to fine."
                )


def _build_tree(nesting: pd.DataFrame) -> tuple[Tree, list[tuple[str, Hashable]]]:
    """The tree, and each node's column and label.

    An area that skips a level passes through it as the only child of a node labelled None.
    """
    parent: list[int] = []
    node_labels: list[tuple[str, Hashable]] = []
    node_of_area = np.full(len(nesting), -1)  # at the finest level so far
    areas = nesting.index.name, nesting.index.to_series()
    for column, label_by_area in [*nesting.items(), areas]:
        labels = natural_order(label_by_area.dropna().unique())
        codes = pd.Index(labels).get_indexer(label_by_area)
        codes = np.where(codes < 0, len(labels) + np.arange(len(codes)), codes)
        # Sorting by parent and then by label puts siblings side by side.
        nodes, position = np.unique(np.c_[node_of_area, codes], axis=0, return_inverse=True)
        node_of_area = len(parent) + position.ravel()
        for parent_node, code in nodes.tolist():
            parent.append(parent_node)
            node_labels.append((column, labels[code] if code < len(labels) else None))
    return Tree(np.array(parent), leaves=node_of_area), node_labels
