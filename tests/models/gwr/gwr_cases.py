"""Simulated data that the tests share with benchmarks/gwr.py."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import arealzoo as zoo

JAGS_RESULTS = Path(__file__).with_name("authors_jags.json")


def label_chains(rng, areas, draws=1000, stay=0.0, chains=4, values=2):
    """Each area keeps its label with probability `stay`, and else draws one of `values` afresh."""
    fresh = rng.integers(values, size=(chains, draws, areas))
    moves = rng.random(fresh.shape) >= stay
    last_move = np.maximum.accumulate(moves * np.arange(draws)[:, None], axis=1)
    return np.take_along_axis(fresh, last_move, axis=1)


def six_towns():
    """Made-up values on a map so wide that the kernels of the authors' program vary across it."""
    lon, lat = np.array([-10.0, 0, 10, 50, 60, 70]), np.array([0.0, 10, 0, 40, 50, 40])
    table = pd.DataFrame({"area": list("abcdef"), "lon": lon, "lat": lat})
    table = table.assign(x=[-1, 0.3, 1.2, -0.8, 0.1, 1], y=[-2.1, 0.2, 2.6, 3.4, 2.3, 0.2])
    boxes = gpd.GeoSeries(shapely.box(lon - 5, lat - 5, lon + 5, lat + 5), table.area, crs=4326)
    edges = pd.DataFrame({"a": list("abcde"), "b": list("bcdef")})
    return zoo.load(table, area="area", graph=edges, geometry=boxes)


def compared(posterior):
    """The quantities that are compared with JAGS, each (chains, draws)."""
    beta, labels = np.asarray(posterior["beta"]), np.asarray(posterior["cluster"])
    return {
        "log bandwidth": np.log(np.asarray(posterior["bandwidth"])),
        "range": np.asarray(posterior["range"]),
        "centre": np.asarray(posterior["centre"])[..., 0],
        "psi": np.asarray(posterior["psi"]).mean(-1),
        "intercept of a": beta[..., 0, 0],
        "slope of a": beta[..., 0, 1],
        "slope of f": beta[..., 5, 1],
        "a with b": labels[..., 0] == labels[..., 1],
        "a with f": labels[..., 0] == labels[..., 5],
        "clusters": 1 + (np.diff(np.sort(labels)) > 0).sum(-1),
    }
