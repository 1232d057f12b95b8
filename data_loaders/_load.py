"""`zoo.load`: join a table to its map, by id."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from arealzoo.data_loaders._arguments import Column, checked
from arealzoo.data_loaders._axes import sorted_by_cell, with_groups, with_times
from arealzoo.data_loaders._cumulative import with_increments
from arealzoo.data_loaders._data import WHOLE_POPULATION, ArealData
from arealzoo.data_loaders._errors import InputError, collecting, listing, note
from arealzoo.data_loaders._ids import find_column, plain_ids, recoded, without_decimals
from arealzoo.data_loaders._join import join_to_map
from arealzoo.data_loaders._maps.distances import CrsSource, crs_contradiction, with_crs
from arealzoo.data_loaders._maps.graph_files import read_map_or_graph
from arealzoo.data_loaders._maps.graph_sources import GraphSource
from arealzoo.data_loaders._maps.map_files import read_map
from arealzoo.data_loaders._maps.outlines import MapSource, outlines_by_id
from arealzoo.data_loaders._strata import check_stratum_names, with_stratum
from arealzoo.data_loaders._tables.options import Reading, ReadingOptions
from arealzoo.data_loaders._tables.read import TableSource, tidy_table


@checked
def load(
    table: TableSource,
    *,
    area: Column | None = None,
    time: Column | None = None,
    group: Column | None = None,
    strata: str | Sequence[str] | None = None,
    graph: GraphSource | MapSource | None = None,
    geometry: MapSource | None = None,
    map_id: str | None = None,
    layer: str | None = None,
    snap: float = 0,
    crs: str | int | CRS | Mapping[str, object] | None = None,
    periods: Sequence[object] | None = None,
    join_islands: bool = False,
    cumulative: str | Sequence[str] | None = None,
    **reading: Unpack[ReadingOptions],
) -> ArealData:
    """Read a table, join it to its map by id, and check both.

    Rows are matched to the map by id, letting case, accents and leading zeros differ. Areas of the
    map and periods that have no row are kept, and the models predict them. Whatever is skipped or
    reinterpreted gives a `DataNote` warning and is kept in `ArealData.notes`. Whatever reads two
    ways, and a repeated combination of area, period, group and strata, raises an `InputError`.

    Parameters
    ----------
    table : str, Path, DataFrame, GeoDataFrame, xarray Dataset or DataArray
        The data, or the path of a text table, a map, or a file of Excel, Parquet, R, Stata, SPSS,
        SAS or dBase. It may be compressed or zipped. A table that has geometry is also the map,
        unless another is given.
    area : str, optional
        The column of area ids. Leave it out for one population with no map, which gets the one
        area "all". Where the table has a column per area, this is the name of the new column that
        holds them, and `value` is needed.
    time : str, optional
        The column of periods: whole numbers, years, quarters, months, weeks or dates. Where the
        table has a column per period, this is the name of the new column that holds them.
    group : str, optional
        The column of age groups, or of other groups. Where the table has a column per age, this
        is the name of the new column that holds them.
    strata : str or list of str, optional
        The columns of further axes, such as sex, race or disease. Each becomes a dim of results
        under its own name, which therefore cannot be one that results use, such as "time" or
        "mean". Its levels keep the order of a categorical column, and are otherwise sorted. Where
        the table has a column per sex, "sex" or "gender" names the new column that holds them.
    graph : graph, map, str or Path, optional
        Which areas are neighbours: a libpysal `Graph` or `W`, a dict that lists each area's
        neighbours, an edge table, a dense or sparse matrix, or the path of a file that
        `zoo.weights.read` reads. Polygons, in any form that `geometry` takes, give queen
        contiguity and serve as the geometry too. The default is queen contiguity of the geometry.
        A graph that only numbers its areas is accepted if the table's ids are those numbers, or
        if the table is sorted by id and has as many areas.
    geometry : GeoDataFrame, GeoSeries, str or Path, optional
        Outlines or points for plots and distances, or the path of a shapefile, GeoJSON, TopoJSON,
        GeoPackage, FlatGeobuf, GeoParquet or KML file, or of an R file with a map of sf. It is
        not used where `graph` is itself a map.
    map_id : str, optional
        The map's column of ids. The default is the column named like `area`, or else the column
        or index that holds the table's ids.
    layer : str, optional
        The layer to read, where a map file holds several; or the object of an R or MATLAB file, or
        the file in a zip archive.
    snap : float, default 0
        Polygons this close, in the map's own units, count as touching.
    crs : int, str, dict or pyproj.CRS, optional
        The map's coordinate system, where its file lacks one or has it wrong: an EPSG code or
        anything else that pyproj takes. "planar" measures distances in the map's own units. The
        coordinates are relabelled, not transformed.
    periods : list, optional
        Every period in order, where they are not evenly spaced numbers or dates. The default is
        the categories of an ordered categorical column, or else an even axis from the first
        period to the last.
    join_islands : bool, default False
        Whether to link each area that has no neighbour to the area nearest to it, as
        `zoo.weights.join_islands` does.
    cumulative : str or list of str, optional
        Columns that hold running totals over the periods. Each becomes the increase since the
        period before, which is missing in the first period and after a gap.
    **reading : optional
        How to read the table, as in `zoo.read_table`:

        - `value` (str, default "value"): the name of the column that takes the cells of a wide
          table, where its headers give no name.
        - `where` (dict): the rows to keep, as `{column: value}` or `{column: [values]}`.
        - `decimal` ("." or ","): the decimal mark, where a number such as 1,234 reads two ways.
        - `dash` ("zero" or "missing"): what a cell that holds only a dash stands for.
        - `missing` (str, number or a list of them): further marks or codes for a missing value,
          such as `[-999]`. A blank, "NA", ".." and ":" are among those already known.
        - `suppressed` (pair of int): the lowest and the highest count that a cell such as
          "Suppressed" stands for, such as `(1, 9)`. The lowest also applies to a cell such as
          "<5", where it is otherwise 0. The limits go to the columns `<column>_min` and
          `<column>_max`.
        - `dayfirst` (bool): whether the day comes first, where a date such as 01/02/2020 reads two
          ways.
        - `encoding` (str): the encoding of a text file, such as "cp1252". Detected by default.
        - `separator` (str): the character between the cells of a text file. A space stands for any
          run of white space. Detected by default.
        - `sheet` (str or int): the name of a workbook's sheet, or its position from 0; or that of
          an object in an R file, or of a file in a zip archive. The default is the only one that
          holds a table, or else the only sheet or object with the column of areas.
        - `top_coded` ("limit" or "missing"): what a cell such as "250,000+" becomes. By default
          its column stays text.
        - `weeks` ("iso" or "epi"): that periods such as 202103 or "2021-03" are weeks, and whether
          those start on Monday or, as epidemiological weeks do, on Sunday.
        - `drop_blank_ids` (bool, default False): whether to leave out the rows that have no area,
          period, group or stratum.

    Returns
    -------
    ArealData
        The table, sorted by area, period, group and strata, with its axes, graph and outlines.

    Examples
    --------
    A table with a column per year, a suppressed count, and ids that have lost a leading zero:

    >>> import pandas as pd
    >>> import arealzoo as zoo
    >>> wide = pd.DataFrame({"fips": [1001, 1003], "2019": ["12", "<5"], "2020": ["9", "7"]})
    >>> graph = {"01001": ["01003"], "01003": ["01001"]}
    >>> data = zoo.load(wide, area="fips", time="year", value="cases", graph=graph)
    >>> data.table
        fips  year  cases  cases_min  cases_max
    0  01001  2019   12.0        NaN        NaN
    1  01001  2020    9.0        NaN        NaN
    2  01003  2019    NaN        0.0        4.0
    3  01003  2020    7.0        NaN        NaN
    >>> data.notes[0]
    "The table is wide by 'year': 2 columns became 'cases'."

    One population, by year and sex:

    >>> table = pd.DataFrame({"year": [2019, 2020], "deaths_f": [5, 7], "deaths_m": [8, 6]})
    >>> zoo.load(table, time="year", strata="sex")
    <ArealData: 1 area x 2 times x 2 sex levels, 4 rows, no graph; columns 'deaths'>
    """
    options = Reading.of(area=area, time=time, group=group, strata=strata, **reading)
    _check_distinct(options.keys)
    check_stratum_names(options.strata)
    with collecting() as notes:
        frame = tidy_table(table, options, layer, to_load=True)
        if frame.empty:
            raise InputError("The table has no rows of data.")
        if area is None:
            if graph is not None or geometry is not None or isinstance(frame, gpd.GeoDataFrame):
                raise InputError("To join the table to a map, name its id column with area=.")
            area = _unused_area_column(frame)
            frame.insert(0, area, WHOLE_POPULATION)
        frame[area] = recoded(frame[area], _area_ids)

        # The outlines come from graph=, else from geometry=, else from the table itself.
        given = graph
        if isinstance(graph, str | Path):
            graph = read_map_or_graph(graph, layer)
        if isinstance(graph, gpd.GeoDataFrame | gpd.GeoSeries):
            if geometry is not None and geometry is not graph and str(geometry) != str(given):
                note("graph= is a map, so it gives the outlines too, and geometry= is not used.")
            geometry = graph
            graph = None
        if isinstance(frame, gpd.GeoDataFrame):
            if geometry is None:
                geometry = frame[[area, frame.geometry.name]]
            frame = pd.DataFrame(frame.drop(columns=frame.geometry.name))
        if isinstance(geometry, str | Path):
            geometry = read_map(geometry, layer)
        shapes = None
        if geometry is not None:
            shapes = outlines_by_id(geometry, area, frame[area].unique().tolist(), map_id)
            shapes = _with_checked_crs(shapes, crs)

        data = join_to_map(frame, area, graph, shapes, snap, join_islands)
        if time is not None:
            data = with_times(data, time, periods, options)
        if group is not None:
            data = with_groups(data, group)
        for name in options.strata:
            data = with_stratum(data, name)
        data = with_increments(sorted_by_cell(data), cumulative)
    return replace(data, notes=tuple(notes))


def _unused_area_column(frame: pd.DataFrame) -> str:
    """A name for the areas of one population, which leaves any "area" of the user's alone."""
    name = "area"
    while find_column(frame.columns, name) is not None:
        name += "_id"
    return name


def _check_distinct(keys: list[str]) -> None:
    if twice := [key for key in dict.fromkeys(keys) if keys.count(key) > 1]:
        raise InputError(
            f"area, time, group and strata must be different columns, and {listing(twice)} is "
            "given twice. Name it once."
        )


def _area_ids(distinct: pd.Series) -> pd.Series:
    given = plain_ids(distinct)
    ids = without_decimals(given)
    if (changed := ids != given).any():
        note(f"Ids such as {given[changed].iloc[0]!r} are read as {ids[changed].iloc[0]!r}.")
    return ids


def _with_checked_crs(shapes: gpd.GeoSeries, crs: CrsSource | None) -> gpd.GeoSeries:
    """A missing or impossible CRS gets only a note here, since neighbours do not need one."""
    shapes = with_crs(shapes, crs)
    if shapes.crs is None:
        note("The map has no CRS. Neighbours need none; for distances pass crs=.")
    if reason := crs_contradiction(shapes):
        note(reason)
    return shapes
