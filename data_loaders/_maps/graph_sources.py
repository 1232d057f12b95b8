"""Every kind of graph in memory, as `Weights`."""

from collections.abc import Iterable, Mapping
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import WSP, W
from scipy import sparse

from arealzoo.data_loaders._errors import InputError
from arealzoo.data_loaders._maps.edge_tables import from_frame
from arealzoo.data_loaders._maps.graph import Weights, from_matrix, from_pairs


@runtime_checkable
class SupportsToPandas(Protocol):
    """A table of another library, or a labelled matrix from xarray."""

    def to_pandas(self) -> pd.DataFrame: ...


GraphSource: TypeAlias = (
    Graph
    | W
    | WSP
    | sparse.sparray
    | sparse.spmatrix
    | np.ndarray
    | pd.DataFrame
    | SupportsToPandas
    | Weights
    | Mapping[object, object]
)


def _from_mapping(graph: Mapping[object, object]) -> Weights:
    """Each area's neighbours: a list of them, a dict of their weights, or just one."""
    links: list[tuple[object, object, object]] = []
    for area, listed in graph.items():
        if isinstance(listed, Mapping):
            # networkx keeps a dict of attributes where a weight would be.
            for other, each in listed.items():
                links.append(
                    (area, other, each.get("weight", 1) if isinstance(each, Mapping) else each)
                )
        elif isinstance(listed, Iterable) and not isinstance(listed, str):
            links += [(area, other, 1) for other in listed]
        elif listed is not None:
            # Text such as "bc" lists ids of one letter, unless it is an id itself.
            is_one = not isinstance(listed, str) or listed in graph or not set(listed) <= set(graph)
            links += [(area, other, 1) for other in ([listed] if is_one else str(listed))]
    origins, destinations, weights = ([link[k] for link in links] for k in range(3))
    numbers = pd.to_numeric(pd.Series(weights, dtype=object), errors="coerce").to_numpy(float)
    return from_pairs(origins, destinations, numbers, ids=list(graph))


def as_weights(graph: GraphSource) -> Weights:
    """Any kind of graph in memory, as `Weights`."""
    if isinstance(graph, Weights):
        return graph
    if isinstance(graph, Graph):
        return from_matrix(graph.sparse, graph.unique_ids)
    if hasattr(graph, "id_order") and hasattr(graph, "sparse"):  # libpysal's W and WSP
        return from_matrix(graph.sparse, graph.id_order)
    if sparse.issparse(graph) or isinstance(graph, np.ndarray):
        return from_matrix(graph)
    if isinstance(graph, pd.DataFrame):
        return from_frame(graph)
    if hasattr(graph, "to_pandas"):
        return from_frame(graph.to_pandas())
    if isinstance(graph, Mapping):
        return _from_mapping(graph)
    raise InputError(
        f"A {type(graph).__name__} cannot serve as a graph. Pass a libpysal Graph or W, a sparse "
        "matrix, polygons, an edge table, or a path to one of these."
    )
