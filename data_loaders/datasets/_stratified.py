"""Data sets with strata, from their makers' R files. Each docstring is that data set's source."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._files.opening import opened
from arealzoo.data_loaders._files.r_objects import r_objects
from arealzoo.data_loaders._load import load
from arealzoo.data_loaders.datasets._fetch import fetch


def _read_r(path: Path) -> dict[str, pd.DataFrame]:
    with opened(path) as file:
        return {n: table for n, table in r_objects(file).items() if isinstance(table, pd.DataFrame)}


def _outlines(table: gpd.GeoDataFrame, id_column: str, epsg: int) -> gpd.GeoDataFrame:
    rows = table.drop_duplicates(id_column)
    shapes = list(rows.geometry)
    return gpd.GeoDataFrame({"area": rows[id_column].tolist()}, geometry=shapes, crs=epsg)


def spain_suicides() -> ArealData:
    """Suicides (deaths) and population in Spain's 47 mainland provinces, by year (2010-2022), age
    and sex. The data of Adin and others (arXiv:2509.01342), from their repository
    spatialstatisticsupna/Suicides_Spain. As in that study, ages 0-9 are left out, and Madrid is
    blank in 2010-2012."""
    tables = _read_r(fetch("spain_suicides") / "Data/Suicides_Spain.Rdata")
    provinces = tables["Carto_SpainPROV"]
    names = {"PROV": "area", "Year": "year", "Age": "age", "Sex": "sex"}
    names |= {"O": "deaths", "Pop": "population"}
    table = tables["Suicides"].rename(columns=names)[list(names.values())]
    table = table.astype({"area": str, "year": int, "age": str, "sex": str})
    table["name"] = table["area"].map(provinces.set_index("PROV")["Name"]).astype(str)
    table.loc[(table["area"] == "28") & (table["year"] <= 2012), ["deaths", "population"]] = np.nan
    return load(
        table[table["age"] != "0-9"],
        area="area",
        time="year",
        group="age",
        strata="sex",
        graph=_outlines(provinces, "PROV", 25830),
    )


def pennsylvania_lung() -> ArealData:
    """Cases of lung cancer and population in Pennsylvania's 67 counties in 2002, by age, race (w:
    white, o: other) and gender, with each county's share of smokers (smoking). It is pennLC_sf of
    the R package SpatialEpi, by Albert Y. Kim, Jon Wakefield and others, from the repository
    cran/SpatialEpi."""
    raw = _read_r(fetch("pennsylvania_lung") / "data/pennLC_sf.rda")["pennLC_sf"]
    table = (
        pd.DataFrame(raw.drop(columns="geometry"))
        .reset_index(drop=True)
        .rename(columns={"county": "area"})
    )
    table = table.astype(dict.fromkeys(["area", "race", "gender", "age"], str))
    table = table.astype({"cases": "int64", "population": "int64"})
    table["age"] = table["age"].replace({"Under.40": "0-39", "40.59": "40-59", "60.69": "60-69"})
    outlines = _outlines(raw, "county", 4326)
    return load(table, area="area", group="age", strata=["race", "gender"], graph=outlines)
