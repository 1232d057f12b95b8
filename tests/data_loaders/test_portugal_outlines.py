"""The outlines of Portugal's regions, which come from another source than the rates."""

import shutil

import numpy as np
import pytest
import shapely
from support import dense, shared

import arealzoo as zoo

NAMES = ["portugal_fertility", "portugal_fertility_curves"]
TOWNS = {  # longitude and latitude
    "Cávado": (-8.43, 41.55),  # Braga
    "Alto Trás-os-Montes": (-6.76, 41.81),  # Bragança
    "Dão-Lafões": (-7.91, 40.66),  # Viseu
    "Beira Interior Sul": (-7.49, 39.82),  # Castelo Branco
    "Grande Lisboa": (-9.38, 38.80),  # Sintra
    "Alentejo Central": (-7.91, 38.57),  # Évora
    "Algarve": (-8.02, 37.14),  # Loulé
}


@pytest.mark.parametrize("name", NAMES)
def test_each_region_has_its_own_outline_and_the_graph_is_the_authors(name, originals):
    data = zoo.datasets.load(name)
    shapes = data.geometry.to_numpy()
    assert data.geometry.index.equals(data.areas) and data.geometry.crs.is_geographic
    assert "EuroGeographics" in data.source and not data.notes

    touching = shapely.intersects(shapes[:, None], shapes) & ~np.eye(28, dtype=bool)
    neighbours = dense(data) > 0
    assert (neighbours.sum(), touching.sum()) == (2 * 59, 2 * 61) and touching[neighbours].all()
    names = data.table.groupby("area")["name"].first()[data.areas]
    for region, place in TOWNS.items():
        assert names[shapely.contains_xy(shapes, *place)].tolist() == [region]


def test_offline_the_cached_rates_load_without_outlines(tmp_path, monkeypatch):
    originals = shared("originals")
    shutil.copytree(originals / "portugal_fertility", tmp_path / "cache/portugal_fertility")
    with pytest.warns(zoo.DataNote, match="no outlines.*nuts_rg_60m.*95ba5af.*AREALZOO_DATA"):
        bare = zoo.datasets.load("portugal_fertility_curves")
    assert bare.geometry is None and bare.notes == ("The outlines could not be downloaded.",)

    monkeypatch.setenv("AREALZOO_DATA", str(originals))
    mapped = zoo.datasets.load("portugal_fertility_curves")
    assert bare.table.equals(mapped.table) and bare.areas.equals(mapped.areas)
    assert (dense(bare) == dense(mapped)).all()
