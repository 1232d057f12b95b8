"""Reading outlines from a file."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio

from arealzoo.data_loaders._errors import InputError
from arealzoo.data_loaders._files.formats import Format
from arealzoo.data_loaders._files.opening import File, choose, opened
from arealzoo.data_loaders._files.r_objects import choose_object, r_objects
from arealzoo.data_loaders._files.typed_tables import read_typed

# Those that GDAL reads, each with the suffix that it expects.
MAP_FORMATS = {
    Format.SHAPEFILE: ".shp",
    Format.GEOPACKAGE: ".gpkg",
    Format.FLATGEOBUF: ".fgb",
    Format.JSON: None,
    Format.KML: ".kml",
}
_REMEDIES = {
    Format.SHAPEFILE: "A shapefile needs its .shx and .dbf files beside it.",
    Format.JSON: "Of JSON, only GeoJSON and TopoJSON are read. Save a table as CSV.",
}
# GDAL gives every KML layer these columns, which are about display.
_KML_DISPLAY = "timestamp begin end altitudeMode tessellate extrude visibility drawOrder icon"


def claims_to_be_map(file: File) -> bool:
    """By its content, or by a suffix that nothing else has."""
    return file.format in MAP_FORMATS or file.path.suffix.lower() in (".shp", ".gpkg", ".fgb")


def _with_empty_outlines(frame: gpd.GeoDataFrame, path: Path, layer: str) -> gpd.GeoDataFrame:
    """GDAL passes over the areas of a TopoJSON file that simplification left with no outline."""
    collection = json.loads(path.read_bytes())["objects"].get(layer, {})
    empty = [each for each in collection.get("geometries", ()) if each.get("type") is None]
    if not empty or len(frame) == len(collection["geometries"]):
        return frame
    ids = [{"id": str(each["id"])} if "id" in each else {} for each in empty]
    rows = [own | (each.get("properties") or {}) for own, each in zip(ids, empty, strict=True)]
    return pd.concat([frame, pd.DataFrame(rows)], ignore_index=True)


def _through_gdal(file: File, layer: str | None) -> gpd.GeoDataFrame:
    suffix = MAP_FORMATS[file.format]
    path = file.named_as(suffix) if suffix else file.path
    try:
        layers = [name for name, geometry_type in pyogrio.list_layers(path) if geometry_type]
        if not layers:
            raise InputError(f"{file.name} holds no outlines.")
        is_file_name = layer in (file.name, file.path.stem) and layer not in layers  # in an archive
        layer = choose(file.name, layers, None if is_file_name else layer, "layers", "layer")
        # Simplification can leave a ring with too few points.
        frame = gpd.read_file(path, layer=layer, on_invalid="fix")
        if file.format is Format.JSON and pyogrio.read_info(path, layer)["driver"] == "TopoJSON":
            frame = _with_empty_outlines(frame, path, layer)
    except RuntimeError as error:
        reason = str(error).partition(";")[0].replace(f"{path.parent}/", "")[:150]
        remedy = _REMEDIES.get(file.format, "It may be damaged: save or download it again.")
        raise InputError(f"{file.name} could not be read as a map ({reason}). {remedy}") from error
    if file.format is Format.KML:
        return frame.drop(columns=_KML_DISPLAY.split(), errors="ignore")
    return frame


def map_in(file: File, layer: str | None) -> gpd.GeoDataFrame | gpd.GeoSeries:
    """One layer of an open file. It need not be named if it is the only one."""
    found: object = None
    if file.format in MAP_FORMATS:
        found = _through_gdal(file, layer)
    elif file.format in (Format.PARQUET, Format.ARROW):
        found = read_typed(file)
    elif file.format is Format.R:
        objects = r_objects(file)
        maps = [n for n, v in objects.items() if isinstance(v, gpd.GeoDataFrame | gpd.GeoSeries)]
        found = choose_object(file, objects, maps, layer, what="maps", option="layer")
    if not isinstance(found, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(
            f"{file.name} could not be read as a map: it is {file.format.value}, with no outlines. "
            "Give a shapefile, GeoJSON, TopoJSON, GeoPackage, FlatGeobuf, GeoParquet, KML or sf."
        )
    return found


def read_map(path: str | Path, layer: str | None = None) -> gpd.GeoDataFrame | gpd.GeoSeries:
    with opened(path, layer) as file:
        return map_in(file, layer)
