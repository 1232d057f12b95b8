"""An ArealData inside a result's `constant_data`, so that a result is enough on its own.

Tables are held as Parquet bytes, which keep every column's name and type exactly.
"""

import hashlib
import io
import json

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from arealzoo.data_loaders._data import ArealData


def _parquet(frame: pd.DataFrame) -> np.ndarray:
    mixed = [
        c
        for c in frame
        if frame[c].dtype == object and pd.api.types.infer_dtype(frame[c]).startswith("mixed")
    ]
    frame = frame.assign(**{c: frame[c].map(str, na_action="ignore") for c in mixed})
    return np.frombuffer(frame.to_parquet(index=False), dtype=np.uint8)


def _frames(data: ArealData) -> dict[str, pd.DataFrame]:
    frames = {"table": data.table}
    frames |= {f"{dim}_axis": axis.to_frame() for dim, axis in data.coords.items()}
    if data._adjacency is not None:
        links = data._adjacency.tocoo()
        frames["links"] = pd.DataFrame({"a": links.row, "b": links.col, "weight": links.data})
    return frames


def embed(data: ArealData) -> xr.Dataset:
    frames, attrs = _frames(data), {"source": data.source, "notes": json.dumps(data.notes)}
    # Parquet keeps only categories of text, and a formula treats numbers differently.
    kinds = data.table.select_dtypes("category").dtypes
    attrs["categories"] = json.dumps([[name, bool(kind.ordered)] for name, kind in kinds.items()])
    frames |= {
        f"levels_{i}": kind.categories.to_frame(name="level") for i, kind in enumerate(kinds)
    }
    if data.geometry is not None:
        frames["outlines"] = pd.DataFrame({"wkb": data.geometry.to_wkb().to_numpy()})
        attrs["crs"] = data.geometry.crs.to_wkt() if data.geometry.crs else ""
    return xr.Dataset({k: (f"{k}_byte", _parquet(v)) for k, v in frames.items()}, attrs=attrs)


def restore(stored: xr.Dataset) -> ArealData:
    def frame(name: str) -> pd.DataFrame:
        return pd.read_parquet(io.BytesIO(stored[name].values.tobytes()))

    areas, times, groups = (
        pd.Index(frame(f"{dim}_axis").iloc[:, 0]) if f"{dim}_axis" in stored else None
        for dim in ("area", "time", "group")
    )
    assert areas is not None
    adjacency = geometry = None
    if "links" in stored:
        links = frame("links")
        adjacency = sparse.csr_array((links.weight, (links.a, links.b)), (len(areas),) * 2)
    if "outlines" in stored:
        shapes = frame("outlines").wkb.to_numpy()
        geometry = gpd.GeoSeries.from_wkb(shapes, index=areas, crs=stored.attrs["crs"] or None)
    notes, source = tuple(json.loads(stored.attrs["notes"])), stored.attrs["source"]
    table = frame("table")
    for i, (name, ordered) in enumerate(json.loads(stored.attrs["categories"])):
        table[name] = pd.Categorical(
            table[name].tolist(), frame(f"levels_{i}")["level"].array, ordered
        )
    return ArealData(table, areas, times, groups, geometry, notes, source, adjacency)


def digest(data: ArealData) -> str:
    """Equal for equal tables and graphs."""
    text = "".join(frame.to_csv(index=False) for frame in _frames(data).values())
    return hashlib.sha256(text.encode()).hexdigest()
