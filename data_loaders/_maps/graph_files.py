"""Reading neighbours from a file, or the outlines from which they follow."""

from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import scipy.io
import xarray as xr
from scipy import sparse

from arealzoo.data_loaders._errors import InputError, check_memory
from arealzoo.data_loaders._files.encoding import decode
from arealzoo.data_loaders._files.formats import Format
from arealzoo.data_loaders._files.opening import File, choose, opened, reading
from arealzoo.data_loaders._files.r_objects import NeighbourList, choose_object, r_objects
from arealzoo.data_loaders._files.typed_tables import TYPED_FORMATS, read_typed
from arealzoo.data_loaders._maps import graph_text
from arealzoo.data_loaders._maps.edge_tables import from_frame
from arealzoo.data_loaders._maps.graph import Weights, from_matrix, from_pairs, numbered_from_one
from arealzoo.data_loaders._maps.map_files import claims_to_be_map, map_in
from arealzoo.data_loaders._tables.options import Reading
from arealzoo.data_loaders._tables.workbooks import read_sheet

MapOrGraph: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries | Weights
_EXPECTED = (
    "Expected a map, GAL, GWT, an INLA graph, WinBUGS adj/num, an nb list of R, an edge list or a "
    "matrix."
)
_OF_LIBPYSAL = {Format.ARCGIS_WEIGHTS: ".swm", Format.LOTUS: ".wk1"}


def _is_square(value: object) -> bool:
    if not isinstance(value, np.ndarray | xr.DataArray | sparse.sparray | sparse.spmatrix):
        return False
    return value.ndim == 2 and value.shape[0] == value.shape[1] > 1 and value.dtype.kind in "biuf"


def _from_neighbour_list(found: NeighbourList) -> Weights:
    origins = np.repeat(np.arange(len(found.ids)), [len(each) for each in found.neighbours])
    values = np.ones(len(origins)) if found.weights is None else np.concatenate(found.weights)
    ends = origins, np.concatenate(found.neighbours)
    matrix = sparse.coo_array((values, ends), (len(found.ids),) * 2)
    return graph_text.numbered_if_counting(from_matrix(matrix, found.ids))


def _from_r_matrix(matrix: np.ndarray | xr.DataArray) -> Weights:
    """R may name its rows, its columns, both or neither."""
    if isinstance(matrix, np.ndarray):
        return numbered_from_one(np.ma.filled(matrix.astype(float), np.nan))
    if len(matrix.indexes) == 2:
        return graph_text.numbered_if_counting(from_frame(matrix.to_pandas()))
    ids = next(iter(matrix.indexes.values()), None)
    return graph_text.numbered_if_counting(from_matrix(matrix.values, ids))


def _from_r(file: File, layer: str | None, weighted: bool | None) -> MapOrGraph:
    """A plain data frame is taken for an edge table only if it is named, or there is no other."""
    objects = r_objects(file)
    kinds = NeighbourList | gpd.GeoDataFrame | gpd.GeoSeries
    graphs = [n for n, value in objects.items() if isinstance(value, kinds) or _is_square(value)]
    tables = [n for n, value in objects.items() if isinstance(value, pd.DataFrame)]
    fitting = tables if layer in tables or not graphs else graphs
    found = choose_object(file, objects, fitting, layer, what="maps or graphs", option="layer")
    if isinstance(found, gpd.GeoDataFrame | gpd.GeoSeries):
        return found
    if isinstance(found, NeighbourList):
        return _from_neighbour_list(found)
    if isinstance(found, pd.DataFrame):
        return from_frame(found, weighted)
    return _from_r_matrix(found)


def _from_matlab(file: File, layer: str | None) -> Weights:
    with reading(file):
        variables = scipy.io.loadmat(file.path, spmatrix=False)
    matrices = {name: value for name, value in variables.items() if _is_square(value)}
    if not matrices:
        raise ValueError("it holds no square matrix")
    return numbered_from_one(matrices[choose(file.name, matrices, layer, "matrices", "layer")])


def _from_matrix_market(file: File) -> Weights:
    with reading(file):
        rows, _, entries, *_ = scipy.io.mminfo(file.path)
        check_memory(20 * rows + 3 * entries, file.name, "Check its header.")
        return numbered_from_one(scipy.io.mmread(file.path, spmatrix=False))


def _through_libpysal(file: File) -> Weights:
    with reading(file):
        stream = libpysal.io.open(str(file.named_as(_OF_LIBPYSAL[file.format])))
        try:
            found = stream.read()
        finally:
            stream.close()
    origins = [area for area, listed in found.neighbors.items() for _ in listed]
    destinations = [other for listed in found.neighbors.values() for other in listed]
    values = np.array([weight for area in found.neighbors for weight in found.weights[area]])
    if file.format is Format.ARCGIS_WEIGHTS:
        return from_pairs(origins, destinations, values, list(found.neighbors))
    ids = range(max(origins + destinations) + 1)  # the rows and columns of a sheet
    return numbered_from_one(from_pairs(origins, destinations, values, ids).matrix)


def _text(file: File) -> str:
    try:
        return decode(file.path.read_bytes(), None)
    except InputError as error:  # whose remedy, encoding=, is for the table
        raise InputError(f"The encoding of {file.name} is unclear. Save it as UTF-8.") from error


def _read(file: File, layer: str | None, weighted: bool | None) -> MapOrGraph:
    if claims_to_be_map(file):
        return map_in(file, layer)
    if file.format in TYPED_FORMATS:
        table = read_typed(file)
        return table if isinstance(table, gpd.GeoDataFrame) else from_frame(table, weighted)
    if file.format in _OF_LIBPYSAL:
        return _through_libpysal(file)
    match file.format:
        case Format.TEXT:
            return graph_text.from_text(_text(file), file.path.suffix.lower(), weighted)
        case Format.EXCEL:
            return graph_text.from_rows(read_sheet(file, Reading()), weighted)
        case Format.R:
            return _from_r(file, layer, weighted)
        case Format.MATLAB:
            return _from_matlab(file, layer)
        case Format.MATRIX_MARKET:
            return _from_matrix_market(file)
    raise file.refusal("a map or a neighbour file", _EXPECTED)


def read_map_or_graph(
    path: str | Path, layer: str | None = None, weighted: bool | None = None
) -> MapOrGraph:
    """`weighted` says whether the numbers beside links are weights; None goes by the format."""
    with opened(path, layer) as file:
        try:
            found = _read(file, layer, weighted)
        except InputError:
            raise
        except ValueError as error:
            reason = str(error)[:200]
            raise InputError(
                f"{file.name} is not a valid neighbour file ({reason}). {_EXPECTED}"
            ) from error
    if isinstance(found, Weights) and not found.ids:
        raise InputError(f"{file.name} names no areas. {_EXPECTED}")
    if isinstance(found, Weights) and weighted is False:
        return graph_text.without_weights(found)
    return found
