"""The objects in R's .rda and .rds files: data frames, the maps of sf, and spdep's neighbours."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from arealzoo.data_loaders._errors import InputError, listing
from arealzoo.data_loaders._files.opening import File, choose, reading

_Attributes = Mapping[str, object]


class NeighbourList(NamedTuple):
    """An `nb` or a `listw` of spdep."""

    ids: list[str]
    neighbours: list[np.ndarray]  # by area: positions from 0
    weights: list[np.ndarray] | None


class Unread(NamedTuple):
    """An object of one of R's formal classes, such as a map of the package sp."""

    r_class: str


def _items(value: object) -> list[object]:
    """Of an R vector or list, whether or not it has names."""
    if not isinstance(value, Iterable):
        raise TypeError(f"a list was expected, not {type(value).__name__}")
    return list(value.values() if isinstance(value, dict) else value)


def _by_name(value: object) -> dict[str, object]:
    """The items of an R list that has names."""
    return {str(name): each for name, each in value.items()} if isinstance(value, dict) else {}


def _texts(vector: object) -> list[str]:
    return [str(each) for each in _items(vector)]


def _plain(vector: object) -> np.ndarray:
    """With NaN for R's missing integers and logicals."""
    if isinstance(vector, np.ma.MaskedArray) and np.ma.is_masked(vector):
        return np.ma.filled(vector.astype(float), np.nan)
    return np.asarray(vector)


def _polygon(rings: object) -> shapely.Polygon:
    xy = [np.asarray(ring)[:, :2] for ring in _items(rings)]
    return shapely.Polygon(xy[0], xy[1:]) if xy else shapely.Polygon()


def _shape(value: object, kind: str) -> shapely.Geometry:
    if kind == "POLYGON":
        return _polygon(value)
    if kind == "MULTIPOLYGON":
        return shapely.MultiPolygon([_polygon(rings) for rings in _items(value)])
    if kind == "GEOMETRYCOLLECTION":
        return shapely.GeometryCollection(_items(value))
    if kind == "POINT":
        xy = np.asarray(value)[:2]
        return shapely.Point() if np.isnan(xy).any() else shapely.Point(xy)
    if kind == "MULTILINESTRING":
        return shapely.MultiLineString([np.asarray(line)[:, :2] for line in _items(value)])
    of_points = {"LINESTRING": shapely.LineString, "MULTIPOINT": shapely.MultiPoint}
    return of_points[kind](np.asarray(value)[:, :2]) if kind in of_points else shapely.Polygon()


def _crs(described: _Attributes) -> str | None:
    """sf has kept it under different names over the years."""
    for name in ("wkt", "epsg", "proj4string"):
        if name in described and pd.notna(value := _plain(described[name])[0]):
            return f"EPSG:{value}" if name == "epsg" else str(value)
    return None


def _column(values: object) -> object:
    if isinstance(values, pd.Series | pd.Index):
        return values.array
    if isinstance(values, pd.Categorical):
        return values
    if isinstance(values, list | dict | pd.DataFrame) or (plain := _plain(values)).ndim != 1:
        return None
    return plain.astype(object) if plain.dtype.kind == "U" else plain


def _data_frame(value: object, attributes: _Attributes) -> pd.DataFrame | Unread:
    if len(_items(value)) != len(_items(attributes.get("names", ()))):
        return Unread("data.frame with a repeated column name")
    columns = {name: _column(values) for name, values in _by_name(value).items()}
    if nested := [name for name, values in columns.items() if values is None]:
        return Unread(f"data.frame with lists or matrices in {listing(nested)}")
    table = pd.DataFrame(columns)
    row_names = np.asarray(attributes["row.names"])
    names = row_names.tolist() if row_names.dtype.kind == "U" else []
    if not all(name.isdecimal() and int(name) <= len(names) for name in names):  # they may be ids
        table.index = pd.Index(names, name="row_names")
    if "sf_column" in attributes:
        return gpd.GeoDataFrame(table, geometry=_texts(attributes["sf_column"])[0])
    return table


def _neighbour_list(value: object, attributes: _Attributes) -> NeighbourList:
    lists = [np.asarray(each, int) for each in _items(value)]
    ids = pd.Series(attributes.get("region.id", np.arange(1, len(lists) + 1))).tolist()
    ids = [f"{each:.15g}" if isinstance(each, float) else str(each) for each in ids]
    return NeighbourList(ids, [each[each > 0] - 1 for each in lists], None)  # 0 marks an island


def _with_weights(listw: dict[str, object]) -> NeighbourList | Unread:
    if not isinstance(neighbours := listw["neighbours"], NeighbourList):
        return Unread("listw with no nb list")
    weights = [np.asarray([] if each is None else each, float) for each in _items(listw["weights"])]
    return neighbours._replace(weights=weights)


def _construct(value: object, attributes: _Attributes) -> object:
    """The object for a value that has an R class. That of an unknown class stays as it is."""
    classes = _texts(attributes["class"])
    if "sfg" in classes:
        return _shape(value, classes[1])
    if "sfc" in classes:
        return gpd.GeoSeries(_items(value), crs=_crs(_by_name(attributes.get("crs"))))
    if "data.frame" in classes:
        return _data_frame(value, attributes)
    if "factor" in classes:
        codes = np.nan_to_num(_plain(value), nan=0).astype(int) - 1
        levels = _texts(attributes["levels"])
        return pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes)
    if "Date" in classes:
        return pd.to_datetime(_plain(value), unit="D")
    if "POSIXct" in classes:
        zone = _texts(attributes.get("tzone", [""]))[0] or "UTC"
        return pd.to_datetime(_plain(value), unit="s", utc=True).tz_convert(zone)
    if "integer64" in classes:  # bit64 keeps its integers in the bits of doubles
        whole = np.asarray(value, float).view(np.int64)
        return np.where(absent, np.nan, whole) if (absent := whole == -(2**63)).any() else whole
    if "listw" in classes:
        return _with_weights(_by_name(value))
    if "nb" in classes:
        return _neighbour_list(value, attributes)
    return Unread(classes[0]) if hasattr(value, "class") else value


class _ForEveryClass(dict):
    """rdata asks for a constructor by class, and warns where it finds none."""

    def get(self, key: object, default: object = None) -> object:
        return _construct


def r_objects(file: File) -> dict[str, object]:
    """By name. The one object of an .rds file takes that of the file."""
    import rdata  # needed nowhere else

    raw = file.path.read_bytes()
    is_workspace = raw.startswith(b"RD")
    with reading(file):
        parsed = rdata.parser.parse_data(raw, extension=".rda" if is_workspace else ".rds")
        encoding = parsed.extra.encoding or "utf-8"
        found = rdata.conversion.convert(parsed, _ForEveryClass(), default_encoding=encoding)
    if not is_workspace:
        return {file.path.stem: found}
    return _by_name(found)


def choose_object(
    file: File,
    objects: dict[str, object],
    fitting: list[str],
    wanted: str | None,
    *,
    what: str,
    option: str,
) -> object:
    """Of the `fitting` objects, which `what` names, the one that is wanted or the only one."""
    if not fitting:
        held = [
            f"{name} ({value.r_class})" if isinstance(value, Unread) else name
            for name, value in objects.items()
        ]
        raise InputError(
            f"{file.name} holds no {what} that can be read, only {', '.join(held[:8])[:400]}. "
            "In R, save a plain data frame, a map from sf::st_as_sf(), or an nb list."
        )
    # One `layer=` serves the table, the graph and the outlines, which one file may all hold.
    is_for_another_use = wanted in objects and wanted not in fitting
    return objects[choose(file.name, fitting, None if is_for_another_use else wanted, what, option)]
