"""The example data that libpysal installs. Each docstring is that data set's `.source`."""

from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import libpysal
import pandas as pd

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import collecting, note
from arealzoo.data_loaders._load import load
from arealzoo.data_loaders._maps.outlines import repaired

_FOLDER = Path(libpysal.__file__).parent / "examples"
_NAD27 = 4267  # the EPSG code of longitude and latitude on the North American Datum of 1927


def _with_expected(table: pd.DataFrame, population: str) -> pd.DataFrame:
    overall_rate = table.y.sum() / table[population].sum()
    return table.assign(expected=table[population] * overall_rate)


def _sids(year: int) -> gpd.GeoDataFrame:
    raw = gpd.read_file(_FOLDER / "sids2/sids2.shp")
    suffix = year % 100
    births = raw[f"BIR{suffix}"]
    columns = {
        "area": raw.FIPS,
        "name": raw.NAME,
        "y": raw[f"SID{suffix}"].astype(int),
        "births": births,
        "nonwhite": raw[f"NWBIR{suffix}"] / births,
    }
    return gpd.GeoDataFrame(columns, geometry=raw.geometry, crs=_NAD27)


def nc_sids() -> ArealData:
    """Sudden infant deaths (y) in North Carolina's 100 counties, 1974-78, with births, deaths
    expected at the state's rate, and the non-white share of births. Cressie (1993), Statistics
    for Spatial Data, through libpysal."""
    return load(_with_expected(_sids(1974), "births"), area="area")


def nc_sids_panel() -> ArealData:
    """The nc_sids counts for 1974-78 and 1979-84, labelled by first year, with deaths expected
    at the rate of both periods. Cressie (1993), Statistics for Spatial Data, through libpysal."""
    table = pd.concat(_sids(year).assign(time=year) for year in (1974, 1979))
    return load(_with_expected(table, "births"), area="area", time="time")


def stl_homicides() -> ArealData:
    """Homicides (y) in 78 counties around St Louis in 1979-84, 1984-88 and 1988-93 (time 1 to 3),
    with person-years, police expenditure and a deprivation index. Messner, Anselin, Hawkins,
    Deane, Tolnay and Baller (2000), An Atlas of the Spatial Patterning of County-Level Homicide,
    through libpysal."""
    raw = gpd.read_file(_FOLDER / "stl/stl_hom.shp").set_crs(_NAD27)
    # In the file's column names: the years of the counts, of police spending and of the census.
    periods = (("7984", "77", "80"), ("8488", "82", "85"), ("8893", "87", "90"))
    table = pd.concat(
        raw[["geometry"]].assign(
            area=raw.FIPS,
            name=raw.NAME,
            time=time,
            y=raw[f"HC{span}"],
            population=raw[f"PO{span}"],
            police=raw[f"PE{police}"],
            deprivation=raw[f"RDAC{census}"],
        )
        for time, (span, police, census) in enumerate(periods, 1)
    )
    return load(_with_expected(table, "population"), area="area", time="time")


def tokyo() -> ArealData:
    """Deaths at ages 25-64 (y) and their expected number in 262 municipalities around Tokyo, 1990.
    Its graph links only areas that share a vertex, and so has islands; zoo.weights.queen(data) has
    every border. Nakaya, Fotheringham, Brunsdon and Charlton (2005), Statistics in Medicine 24,
    through libpysal."""
    shapes = gpd.read_file(_FOLDER / "tokyo/tokyomet262.shp")
    table = pd.read_csv(_FOLDER / "tokyo/Tokyomortality.csv")
    table = shapes.merge(table, left_on="AreaID", right_on="IDnum0")
    names = {"GEOCODE": "area", "AREANAME": "name", "db2564": "y", "eb2564": "expected"}
    columns = [*names, "OCC_TEC", "OWNH", "POP65", "UNEMP", "geometry"]
    table = table[columns].rename(columns=names)
    with collecting(quiet=True):  # `load` repairs them too, and tells
        outlines = repaired(table.set_index("area").geometry)
    # Results that are already published rest on this graph.
    graph = libpysal.graph.Graph.build_contiguity(outlines, rook=False)
    data = load(table, area="area", graph=graph)
    lacking = (
        "The graph lacks 195 of the map's 668 borders, which have no vertex in common. For all of "
        "them use data.with_graph(zoo.weights.queen(data))."
    )
    note(lacking)
    return replace(data, notes=(*data.notes, lacking))


def columbus() -> ArealData:
    """Burglaries and vehicle thefts per 1,000 households (y), income (INC) and house value
    (HOVAL) in 49 neighbourhoods of Columbus, Ohio, 1980. Anselin (1988), Spatial Econometrics,
    through libpysal."""
    raw = gpd.read_file(_FOLDER / "columbus/columbus.shp")
    table = raw[["INC", "HOVAL", "OPEN", "PLUMB", "DISCBD", "CRIME", "geometry"]]
    table = table.assign(area=raw.POLYID.astype(int).astype(str), y=raw.CRIME)
    return load(table, area="area", crs="planar")


def georgia() -> ArealData:
    """The percentage with a bachelor's degree (y) and other figures of the 1990 census in
    Georgia's 159 counties. Fotheringham, Brunsdon and Charlton (2002), Geographically Weighted
    Regression, through libpysal."""
    raw = gpd.read_file(_FOLDER / "georgia/G_utm.shp")
    table = raw.drop(columns=["AREA", "PERIMETER", "G_UTM_", "G_UTM_ID", "AreaKey"])
    table = table.assign(area=raw.AreaKey.astype(int).astype(str), y=raw.PctBach)
    return load(table, area="area", crs=26916)


def us_income() -> ArealData:
    """Income per head in dollars (y, also as income) in the 48 contiguous US states, 1929-2009,
    with each state's census division. US Bureau of Economic Analysis, through libpysal."""
    shapes = gpd.read_file(_FOLDER / "us_income/us48.shp").set_crs(_NAD27)
    shapes = shapes.rename(columns={"STATE_NAME": "area", "SUB_REGION": "division"})
    wide = pd.read_csv(_FOLDER / "us_income/usjoin.csv").drop(columns="STATE_FIPS")
    table = wide.rename(columns={"Name": "area"}).melt("area", var_name="time", value_name="y")
    table = table.merge(shapes[["area", "division"]]).assign(income=lambda t: t.y)
    return load(table, area="area", time="time", graph=shapes)
