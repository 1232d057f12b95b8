"""What the functions of `zoo.weights` start from: matrices, files, maps and loaded data."""

from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
from libpysal.graph import Graph
from scipy import sparse

from arealzoo.data_loaders._arguments import Numbers, checked
from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import InputError
from arealzoo.data_loaders._ids import require_column
from arealzoo.data_loaders._maps import graph as graphs
from arealzoo.data_loaders._maps.graph_files import read_map_or_graph
from arealzoo.data_loaders._maps.graph_sources import GraphSource, as_weights
from arealzoo.data_loaders._maps.map_files import read_map
from arealzoo.data_loaders._maps.outlines import MapSource, repaired
from arealzoo.data_loaders._requirements import require_geometry, require_graph


def shapes_of(source: ArealData | MapSource, ids: str | None) -> gpd.GeoSeries:
    """Valid outlines or points, indexed by area id."""
    if isinstance(source, ArealData):
        return require_geometry(source, "This weight builder")
    frame = read_map(source) if isinstance(source, str | Path) else source
    if not isinstance(frame, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(f"Expected polygons or points, received a {type(frame).__name__}.")
    if ids is not None and isinstance(frame, gpd.GeoSeries):
        raise InputError(f"A GeoSeries has no column {ids!r}. Its index holds the ids: omit ids=.")
    if ids is not None:
        frame = frame.set_index(require_column(frame.columns, ids))
    return repaired(frame.geometry)


def weights_of(source: ArealData | GraphSource) -> graphs.Weights:
    """The graph given, or that of the data given."""
    if isinstance(source, ArealData):
        return graphs.Weights(require_graph(source, "This function"), source.areas.tolist())
    return as_weights(source)


@checked
def from_matrix(
    matrix: Numbers | sparse.sparray | sparse.spmatrix, ids: Sequence[object] | None
) -> Graph:
    """A graph from a weight matrix, with an area id for each row.

    Parameters
    ----------
    matrix : array_like or sparse matrix
        Finite weights of 0 or more, of shape (areas, areas). Row i holds the weights that area i
        gives its neighbours, and 0 means no link.
    ids : list or None
        The distinct id of each row and column, in order. None numbers them from 0.

    Returns
    -------
    libpysal.graph.Graph
        The same weights, labelled by `ids`.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> graph = zoo.weights.from_matrix([[0, 1, 0], [1, 0, 2], [0, 2, 0]], ["a", "b", "c"])
    >>> graph["b"].to_dict()
    {'a': 1.0, 'c': 2.0}
    """
    return graphs.from_matrix(matrix, ids).to_graph()


@checked
def read(path: str | Path, *, weighted: bool | None = None, layer: str | None = None) -> Graph:
    """Read a graph from a neighbour file.

    Parameters
    ----------
    path : str or Path
        A GAL, GWT or KWT file; an INLA graph or a WinBUGS list with `adj` and `num`; an R file with
        an `nb`, a `listw` or a matrix; the weights of ArcGIS, Stata, MATLAB, Lotus or Matrix
        Market; the US Census's county adjacency file; or an edge list or a matrix in any table.
        It may be compressed or zipped. An edge list has two columns of ids and optionally one of
        weights. It is undirected if no pair of areas is listed both ways.
    weighted : bool, optional
        True keeps the number beside each link as its weight, and False gives every link the weight
        1. By default the numbers are weights, except in a column whose name says that they are
        distances, and in a GWT file whose rows do not sum to 1.
    layer : str, optional
        The object to read, where an R or MATLAB file holds several, or the file in a zip archive.

    Returns
    -------
    libpysal.graph.Graph
        The file's weights. Ids written in a text file stay text, with their leading zeros. The
        areas of a WinBUGS file are numbered from 1.

    Examples
    --------
    >>> from pathlib import Path
    >>> import arealzoo as zoo
    >>> _ = Path("edges.csv").write_text("from,to\\n01,02\\n02,03\\n")
    >>> zoo.weights.read("edges.csv")["02"].to_dict()
    {'01': 1.0, '03': 1.0}
    """
    found = read_map_or_graph(path, layer, weighted)
    if not isinstance(found, graphs.Weights):
        raise InputError(
            f"{Path(path).name} is a map, not a neighbour file. Use zoo.weights.queen."
        )
    return found.to_graph()
