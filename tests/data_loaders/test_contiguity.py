"""Contiguity against shapely's test of every pair; islands; and the plot of a graph."""

from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import LineCollection
from small_files import EXPECTED, MAP, SECTION, notes
from support import SHARED, dense

import arealzoo as zoo
from arealzoo._cli import main
from arealzoo.data_loaders._maps.map_files import read_map
from arealzoo.data_loaders._maps.outlines import repaired

W = zoo.weights
EXAMPLES = Path(libpysal.__file__).parent / "examples"
MAPS = [
    *(p for s in ("shp", "geojson", "json") for p in sorted(EXAMPLES.rglob(f"*.{s}"))),
    *(p for s in ("shp", "geojson", "gpkg", "kml") for p in sorted(SHARED.rglob(f"*.{s}"))),
    *sorted(SHARED.glob("cases/*.parquet")),
    *sorted(SHARED.glob("originals/**/*.[rR]da*")),
]


def matrix(graph):
    return graph.sparse.toarray() > 0


@pytest.mark.long
@pytest.mark.parametrize("path", MAPS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_contiguity_equals_shapelys_on_every_pair(path):
    shapes = repaired(read_map(path).geometry.drop_duplicates().reset_index(drop=True))
    if not (shapely.get_dimensions(shapes.values) == 2).any():
        with pytest.raises(zoo.InputError, match="needs polygons"):
            W.queen(shapes)
        return
    outlines = np.array(shapes.values)
    touch = shapely.intersects(outlines[:, None], outlines) & ~np.eye(len(shapes), dtype=bool)
    assert np.argwhere(matrix(W.queen(shapes)) != touch).tolist() == []
    i, j = np.nonzero(np.triu(touch))
    is_border = shapely.get_dimensions(shapely.intersection(outlines[i], outlines[j])) > 0
    is_rook = matrix(W.rook(shapes))[i, j]
    assert is_rook[is_border].all()
    # Rounding can turn a shared side into one point, or a corner into an overlap.
    for a, b in zip(
        outlines[i[is_rook & ~is_border]], outlines[j[is_rook & ~is_border]], strict=True
    ):
        assert a.overlaps(b) or a.boundary.intersection(b.buffer(1e-9)).length > 1e-6


def test_tokyo_keeps_its_released_graph_and_says_what_it_lacks():
    tokyo = zoo.datasets.load("tokyo")
    assert (tokyo.graph.n_edges // 2, W.queen(tokyo).n_edges // 2) == (668 - 195, 668)
    assert "195 of the map's 668" in notes(tokyo)


@pytest.mark.long
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.floats(0, 360), st.sampled_from([0, 5e6]))
def test_bricks_are_neighbours_or_noted_however_the_wall_is_turned(seed, angle, offset):
    """Their corners lie on each other's sides: exactly, or once turned, up to rounding."""
    rng = np.random.default_rng(seed)
    joints = [np.r_[0, np.sort(rng.choice(np.arange(1, 12), 3, replace=False)), 12] for _ in "abc"]
    boxes = np.array(
        [(row[k], y, row[k + 1], y + 1) for y, row in enumerate(joints) for k in range(4)]
    )
    overlap = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(
        boxes[:, None, :2], boxes[:, :2]
    )
    touch = (overlap >= 0).all(-1) & ~np.eye(12, dtype=bool)
    wall = gpd.GeoSeries(shapely.box(*boxes.T)).rotate(angle, (0, 0)).translate(offset, offset)
    data = zoo.load(pd.DataFrame({"id": range(12)}), area="id", graph=wall)
    found = dense(data) > 0
    assert np.array_equal(found, touch) or "pass snap=" in notes(data)
    assert np.array_equal(matrix(W.queen(wall, snap=1e-3)), touch)
    assert np.array_equal(matrix(W.rook(wall)), found & (overlap > 0).any(-1))
    assert angle != 0 or np.array_equal(found, touch)


def test_a_lost_border_and_nested_areas_get_notes():
    boxes = [(0, 0, 1, 1), (1.00001, 0, 2, 1), (0, 1, 2, 2)]
    shapes = gpd.GeoSeries([shapely.box(*each) for each in boxes], list("abc"))
    with pytest.warns(zoo.DataNote, match="1 pair.*'a', 'b', run side by side.*snap=0.001"):
        assert W.queen(shapes).neighbors["a"] == ("c",)
    shapes["state"] = shapely.box(0, 0, 2, 2.2)
    with pytest.warns(zoo.DataNote, match="lie in other areas, as '.' does in 'state'"):
        W.queen(shapes)


def test_an_island_joins_the_nearest_outline_and_not_the_nearest_centre():
    boxes = [(0, 0, 20, 1), (0, 1, 1, 2), (17, 4, 18, 5), (21, 0, 22, 1), (17, 5, 18, 6)]
    boxes += [(40, 0, 41, 1), (42, 0, 43, 1)]
    shapes = gpd.GeoSeries([shapely.box(*each) for each in boxes], list("abcdefg"))
    with pytest.warns(zoo.DataNote, match="2 link.*'d' to 'a', 'f' to 'g'"):
        assert W.summary(W.join_islands(shapes)).n_components == 3
    whole = W.join_islands(shapes, components=True)
    assert whole.neighbors["a"] == ("b", "c", "d") and whole.neighbors["f"] == ("d", "g")


def test_nearest_is_measured_on_the_globe():
    corners = {"island": (178, 80), "east": (-175, 80), "south": (178, 76)}
    shapes = gpd.GeoSeries(
        [shapely.box(x, y, x + 1, y + 1) for x, y in corners.values()], corners, 4326
    )
    table = pd.DataFrame({"id": list(corners)})
    graph = {"island": [], "east": ["south"], "south": ["east"]}
    data = zoo.load(table, area="id", graph=graph, geometry=shapes, join_islands=True)
    assert data.graph.neighbors["island"] == ("east",) and "islands" not in notes(data)
    with pytest.raises(zoo.InputError, match="both a graph and outlines"):
        zoo.load(table, area="id", graph=graph, join_islands=True)


def test_the_plot_draws_each_link_between_its_areas():
    data = zoo.load(SECTION, area="code", graph=MAP)
    assert dense(data).tolist() == EXPECTED

    def drawn(figure):
        lines = [each for each in figure.axes[0].collections if isinstance(each, LineCollection)]
        legend = [text.get_text().replace("\n", " ") for text in figure.legends[0].get_texts()]
        return [[tuple(s[:, 0]) for s in each.get_segments()] for each in lines], legend

    assert drawn(zoo.plot.graph(data)) == (
        [[(0.5, 1.5), (1.5, 2.5)]],
        ["2 links", "largest component: 3 areas", "1 island"],
    )
    pairs = {"0101": ["0102"], "0102": ["0101"], "1003": [], "1104": ["1003"]}
    assert drawn(zoo.plot.graph(data, pairs)) == (
        [[(0.5, 1.5)], [(5.5, 2.5)]],
        ["1 link", "1 one-way link", "largest component: 2 areas", "1 other component: 2 areas"],
    )
    with pytest.raises(zoo.InputError, match="needs outlines"):
        zoo.plot.graph(zoo.load(SECTION, area="code", graph=pairs))


def test_check_plots_the_graph_and_takes_the_new_flags(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MAP.to_file("map.gpkg")
    Path("t.csv").write_text(SECTION.to_csv(index=False) + ",5\n")
    command = ["check", "t.csv", "--area", "code", "--graph", "map.gpkg"]
    assert main(command) == 2 and "with --drop-blank-ids." in capsys.readouterr().err
    assert main([*command, "--drop-blank-ids", "--join-islands", "--plot"]) == 0
    assert "islands: none" in capsys.readouterr().out
    assert Path("graph.png").read_bytes().startswith(b"\x89PNG")
