"""The functions of `zoo.weights` that transform or describe a graph."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from arealzoo.data_loaders._arguments import checked, checked_fields
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import check_count, listing
from arealzoo.data_loaders._ids import AreaId
from arealzoo.data_loaders._maps.distances import hop_distances
from arealzoo.data_loaders._maps.graph import row_standardised
from arealzoo.data_loaders._maps.graph_sources import GraphSource
from arealzoo.data_loaders.weights._sources import from_matrix, weights_of


@checked
def higher_order(
    graph: ArealData | GraphSource, order: int, *, include_lower: bool = True
) -> Graph:
    """Link areas that are a given number of borders apart.

    Two areas are neighbours of order k if the shortest path from one to the other has k links.

    Parameters
    ----------
    graph : ArealData, libpysal Graph or W, DataFrame, dict, array or sparse matrix
        Data that have a graph, or a graph in any form that `ArealData.with_graph` takes.
    order : int
        The number of links, at least 1. Order 2 gives the neighbours of neighbours.
    include_lower : bool, default True
        Whether to keep the neighbours of every lower order too.

    Returns
    -------
    libpysal.graph.Graph
        Weights of 1 between neighbours, whatever the weights given, labelled by area id.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> path = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"]}
    >>> zoo.weights.higher_order(path, 2).neighbors["a"]
    ('b', 'c')
    >>> zoo.weights.higher_order(path, 2, include_lower=False).neighbors["a"]
    ('c',)
    """
    check_count("order", order)
    weights = weights_of(graph)
    identity = sparse.eye_array(len(weights.ids), format="csr")
    # After k rounds, `within` marks the pairs at most k links apart, and `nearer` at most k - 1.
    within = identity
    for _ in range(order):
        nearer = within
        within = (nearer + nearer @ weights.matrix).sign()
    excluded = identity if include_lower else nearer
    return from_matrix(within - excluded, weights.ids)


@checked
def graph_distance(graph: ArealData | GraphSource) -> pd.DataFrame:
    """The number of borders crossed on the shortest path between every pair of areas.

    Every link counts as 1, whatever its weight, and may be followed either way.

    Parameters
    ----------
    graph : ArealData, libpysal Graph or W, DataFrame, dict, array or sparse matrix
        Data that have a graph, or a graph in any form that `ArealData.with_graph` takes.

    Returns
    -------
    pandas.DataFrame
        Distances of shape (areas, areas), with the area ids as index and as columns. They are
        infinite between areas that no path joins.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> path = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"]}
    >>> zoo.weights.graph_distance(path).loc["a"].tolist()
    [0.0, 1.0, 2.0, 3.0]
    """
    weights = weights_of(graph)
    return pd.DataFrame(hop_distances(weights.matrix), index=weights.ids, columns=weights.ids)


@checked
def row_standardise(graph: ArealData | GraphSource) -> Graph:
    """Scale the weights so that each area's sum to 1.

    A spatial lag is then the weighted mean of the neighbours. The lag models do this themselves.

    Parameters
    ----------
    graph : ArealData, libpysal Graph or W, DataFrame, dict, array or sparse matrix
        Data that have a graph, or a graph in any form that `ArealData.with_graph` takes.

    Returns
    -------
    libpysal.graph.Graph
        Each weight divided by the sum of its row. The row of an island stays 0. The result is
        not symmetric in general.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> path = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"]}
    >>> zoo.weights.row_standardise(path)["b"].to_dict()
    {'a': 0.5, 'c': 0.5}
    """
    weights = weights_of(graph)
    return from_matrix(row_standardised(weights.matrix), weights.ids)


@checked
def symmetrise(graph: ArealData | GraphSource) -> Graph:
    """Link two areas wherever either lists the other.

    CAR models need symmetric weights, which nearest neighbours do not give.

    Parameters
    ----------
    graph : ArealData, libpysal Graph or W, DataFrame, dict, array or sparse matrix
        Data that have a graph, or a graph in any form that `ArealData.with_graph` takes.

    Returns
    -------
    libpysal.graph.Graph
        Symmetric weights: for each pair of areas, the larger of their two.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> zoo.weights.symmetrise({"a": ["b"], "b": ["a"], "c": ["b"]}).neighbors
    {'a': ('b',), 'b': ('a', 'c'), 'c': ('b',)}
    """
    weights = weights_of(graph)
    return from_matrix(weights.matrix.maximum(weights.matrix.T), weights.ids)


@checked_fields
@dataclass(frozen=True)
class Summary:
    """The neighbour counts and connected components of a graph, as `summary` returns them.

    It prints as four lines of text. Each argument is an attribute of the same name.

    Parameters
    ----------
    neighbours : pandas.Series
        The number of neighbours that each area lists, indexed by area id.
    component : pandas.Series
        The connected component of each area, indexed by area id. Components are numbered from 0,
        the largest first, and take no account of the direction of links.
    symmetric : bool
        Whether the weight between every two areas is the same both ways.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> summary = zoo.weights.summary({"a": ["b"], "b": ["a"], "c": []})
    >>> summary.component.to_dict()
    {'a': 0, 'b': 0, 'c': 1}
    >>> summary.islands, summary.n_components
    (['c'], 2)
    """

    neighbours: pd.Series
    component: pd.Series
    symmetric: bool

    @property
    def islands(self) -> list[AreaId]:
        """The ids of the areas that are linked to no other, as a list."""
        sizes = self.component.map(self.component.value_counts())
        return self.component.index[sizes == 1].tolist()

    @property
    def n_components(self) -> int:
        """The number of connected components, of which each island is one."""
        return self.component.nunique()

    def __repr__(self) -> str:
        count = self.neighbours
        return (
            f"{len(count)} areas, {'symmetric' if self.symmetric else 'asymmetric'} weights\n"
            f"neighbours: {count.min()} to {count.max()}, mean {count.mean():.2f}\n"
            f"components: {self.n_components} (sizes {listing(self.component.value_counts())})\n"
            f"islands: {listing(self.islands, 20) or 'none'}"
        )


@checked
def summary(graph: ArealData | GraphSource) -> Summary:
    """Describe a graph: its neighbour counts, connected components and islands.

    Parameters
    ----------
    graph : ArealData, libpysal Graph or W, DataFrame, dict, array or sparse matrix
        Data that have a graph, or a graph in any form that `ArealData.with_graph` takes.

    Returns
    -------
    Summary
        An object that prints as text, with the attributes `neighbours`, `component`, `symmetric`,
        `islands` and `n_components`.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> zoo.weights.summary(zoo.datasets.load("columbus"))
    49 areas, symmetric weights
    neighbours: 2 to 10, mean 4.82
    components: 1 (sizes 49)
    islands: none
    """
    weights = weights_of(graph)
    _, component = connected_components(weights.matrix, directed=False)
    largest_first = np.argsort(-np.bincount(component), kind="stable")
    rank_by_size = np.argsort(largest_first)
    return Summary(
        neighbours=pd.Series(np.diff(weights.matrix.indptr), index=weights.ids),
        component=pd.Series(rank_by_size[component], index=weights.ids),
        symmetric=(weights.matrix != weights.matrix.T).nnz == 0,
    )
