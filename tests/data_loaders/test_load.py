"""Joining tables to maps, weights, standardisation and the data sets."""

import functools
import hashlib
import http.server
import threading

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse
from support import broken_map, dense, shared, shared_data

import arealzoo as zoo
from arealzoo.data_loaders.datasets import _fetch

W = zoo.weights
GRID = gpd.GeoDataFrame(
    {"id": list("abcdefghi")},
    geometry=[shapely.box(x, y, x + 1, y + 1) for y in range(3) for x in range(3)],
    crs=3857,
).set_index("id")


def around(graph, area):
    return "".join(sorted(graph[area].index))


def panel(times, **options):
    return zoo.load(
        pd.DataFrame({"area": "a", "t": times, "y": 1}), area="area", time="t", **options
    )


def test_contiguity_builders():
    assert [around(f(GRID), "e") for f in (W.queen, W.rook, W.bishop, W.linear)] == [
        "abcdfghi",
        "bdfh",
        "acgi",
        "df",
    ]
    assert around(W.linear(GRID, axis="north-south"), "e") == "bh"
    assert around(W.higher_order(W.rook(GRID), 2), "a") == "bcdeg"
    assert around(W.higher_order(W.rook(GRID), 2, include_lower=False), "a") == "ceg"
    assert W.graph_distance(W.rook(GRID)).loc["a", "i"] == 4
    assert W.row_standardise(W.rook(GRID))["a"].tolist() == [0.5, 0.5]
    apart = GRID.assign(geometry=GRID.buffer(-0.001, join_style="mitre"))
    assert [around(f(apart, snap=0.01), "e") for f in (W.queen, W.rook, W.bishop)] == [
        "abcdfghi",
        "bdfh",
        "acgi",
    ]


def test_distance_builders():
    assert (
        around(W.knn(GRID, 2), "a") == "bd" and around(W.distance_band(GRID, 0.0015), "a") == "bde"
    )
    assert W.kernel(GRID, 0.002)["a"]["e"] == pytest.approx(np.exp(-0.25))
    assert W.kernel(GRID, 0.002, function="bisquare")["a"]["e"] == pytest.approx(0.25)
    globe = gpd.GeoSeries(
        gpd.points_from_xy([0, 90, 179.5, -179.5], [0, 0, 60, 60]), list("abcd"), crs=4326
    )
    assert W.great_circle_distance(globe).loc["a", "b"] == pytest.approx(10_007.6, abs=0.1)
    assert around(W.distance_band(globe, 60), "c") == around(W.knn(globe, 1), "c") == "d"
    assert (
        not W.summary(W.knn(GRID, 1)).symmetric
        and W.summary(W.symmetrise(W.knn(GRID, 1))).symmetric
    )


def test_summary():
    summary = W.summary(broken_map())
    assert (
        summary.islands,
        summary.n_components,
        summary.neighbours["e"],
        summary.component["d"],
    ) == (["h"], 3, 2, 0)


def test_slivers_get_a_warning_that_offers_snapping():
    table = pd.DataFrame({"id": GRID.index, "y": 1})
    apart = GRID.assign(geometry=GRID.buffer(-1e-5, join_style="mitre"))
    with pytest.warns(zoo.DataNote, match="9 components, but into 1.*snap=0.0001"):
        zoo.load(table, area="id", graph=apart)
    assert W.summary(zoo.load(table, area="id", graph=apart, snap=1e-4)).n_components == 1


def test_every_kind_of_graph_and_table_joins_by_id():
    table, graph = pd.DataFrame({"id": list("ihgfedcba"), "y": range(9)}), W.queen(GRID)
    edges, matrix = (
        graph.adjacency.reset_index(),
        pd.DataFrame(graph.sparse.toarray(), GRID.index, GRID.index),
    )
    graphs = [
        graph,
        graph.to_W(),
        GRID,
        GRID.reset_index(),
        edges,
        edges[edges.focal < edges.neighbor],
        matrix.iloc[::-1],
    ]
    loaded = [zoo.load(table, area="id", graph=g) for g in graphs]
    loaded += [
        zoo.load(GRID.join(table.set_index("id")), area="id"),
        zoo.load(table.set_index("id").to_xarray(), area="id", graph=graph),
    ]
    for data in loaded:
        assert (
            data.table.y.tolist() == list(range(8, -1, -1)) and (dense(data) == matrix.values).all()
        )
    with pytest.raises(ValueError, match="only numbers its 9 areas.*from_matrix"):
        zoo.load(table, area="id", graph=sparse.csr_array(matrix.values))


def test_leading_zeros():
    graph, table = (
        {"01001": ["01003"], "01003": ["01001"]},
        pd.DataFrame({"fips": [1003, 1001], "y": [3, 1]}),
    )
    with pytest.warns(zoo.DataNote, match="1003 in the table is '01003' in the map"):
        assert zoo.load(table, area="fips", graph=graph).table.values.tolist() == [
            ["01001", 1],
            ["01003", 3],
        ]
    with pytest.raises(ValueError, match="1001 could be any of '01001', '001001'"):
        zoo.load(table, area="fips", graph=graph | {"001001": []})
    with pytest.raises(ValueError, match="not in the map: 1004.*'01001'"):
        zoo.load(table.replace(1003, 1004), area="fips", graph=graph)


def test_a_repeated_cell_is_named():
    with pytest.raises(ValueError, match="2 rows repeat area 'a', t 2002"):
        panel([2001, 2002, 2002])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([2004, 2001, 2002], [2001, 2002, 2003, 2004]),
        ([1990, 1995, 2005], [1990, 1995, 2000, 2005]),
        (["2001.0", "2,002", "2003*"], [2001, 2002, 2003]),
        (["2001/02", "2002/03"], [2001, 2002]),
        (["31/12/2001", "31/12/2002"], [2001, 2002]),
        (
            ["2020Q4", "2021-Q2", "Q3 2021"],
            ["2020-10-01", "2021-01-01", "2021-04-01", "2021-07-01"],
        ),
        (
            ["Jan 2020", "2020-02", "2020M04"],
            ["2020-01-01", "2020-02-01", "2020-03-01", "2020-04-01"],
        ),
        (
            ["1/31/2020", "2/29/2020", "4/30/2020"],
            ["2020-01-31", "2020-02-29", "2020-03-31", "2020-04-30"],
        ),
        (
            pd.to_datetime(["2020-01-06", "2020-01-13", "2020-01-27"]),
            ["2020-01-06", "2020-01-13", "2020-01-20", "2020-01-27"],
        ),
    ],
)
def test_periods_are_evenly_spaced_with_their_gaps(given, expected):
    assert panel(given).times.astype(str).tolist() == [str(e) for e in expected]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([2018, 20019], "20019 is far"),
        ([2017, 2018, 219], "219 is far"),
        ([2017, 2018, 2091], "72 empty periods"),
        (["01/02/2020", "01/03/2020"], "dayfirst="),
        (["spring", "autumn"], "periods="),
    ],
)
def test_doubtful_periods_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        panel(given)


def test_periods_can_be_listed_and_selected():
    assert panel(["autumn", "spring"], periods=["spring", "summer", "autumn"]).table.t.tolist() == [
        "spring",
        "autumn",
    ]
    part = broken_map(4).select(time=2002, area=["b", "a", "d"])
    assert part.times is None and dense(part).tolist() == [[0, 1, 0], [1, 0, 0], [0, 0, 0]]


def test_indirect_standardisation():
    table = pd.DataFrame(
        {
            "area": list("aabb"),
            "age": ["young", "old"] * 2,
            "d": [1, 9, 3, 1],
            "n": [100, 100, 300, 100],
        }
    )
    result = zoo.standardise(table, cases="d", population="n", by="area", strata="age")
    assert result.expected.tolist() == pytest.approx(
        [6, 8]
    ) and result.ratio.tolist() == pytest.approx([10 / 6, 0.5])
    outside = zoo.standardise(
        table,
        cases="d",
        population="n",
        by="area",
        strata="age",
        rates=pd.Series({"young": 0.1, "old": 0.2}),
    )
    assert outside.expected.tolist() == pytest.approx([30, 50])
    with pytest.raises(ValueError, match="no rate for the strata.*'old'"):
        zoo.standardise(
            table,
            cases="d",
            population="n",
            by="area",
            strata="age",
            rates=pd.Series({"young": 0.1}),
        )


def test_freeman_tukey():
    assert zoo.freeman_tukey(3, 250) == pytest.approx(12**0.5 + 4)
    assert zoo.inverse_freeman_tukey(zoo.freeman_tukey(np.arange(5), 250), 250) == pytest.approx(
        4 * np.arange(5)
    )
    assert zoo.inverse_freeman_tukey(np.array([-3, 0.5, 3])) == pytest.approx([0, 0, 16 / 9])


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("nc_sids", (100,)),
        ("nc_sids_panel", (100, 2)),
        ("stl_homicides", (78, 3)),
        ("tokyo", (262,)),
        ("columbus", (49,)),
        ("georgia", (159,)),
        ("us_income", (48, 81)),
    ],
)
def test_bundled_data_sets(name, shape):
    data = zoo.datasets.load(name)
    assert (
        tuple(map(len, data.coords.values())) == shape
        and data.table.y.notna().all()
        and "libpysal" in data.source
    )
    if "expected" in data.table:
        assert data.table.expected.min() > 0
        assert data.table.expected.sum() == pytest.approx(data.table.y.sum(), rel=0.05)


def test_narrow_integers_do_not_overflow():
    table = pd.DataFrame({"area": ["a", "b"], "people": np.int32([2_000_000, 5])})
    people = zoo.load(table, area="area").table.people
    assert (people * people).tolist() == [4 * 10**12, 25]
    assert zoo.freeman_tukey(np.int32([4_000_000]), 1e9) == pytest.approx(4)


@pytest.mark.parametrize(
    ("name", "folder", "keys"),
    [
        ("nc_sids", "reference/nc_sids", {}),
        ("columbus", "reference/columbus", {}),
        ("portugal_fertility", "data/portugal_fertility", {"time": "year", "group": "age"}),
        ("rio_mortality", "data/rio_mortality", {"time": "year", "group": "age"}),
        ("queensland_aedc", "data/queensland_aedc", {}),
    ],
)
def test_data_sets_equal_their_tidy_copies(name, folder, keys, originals):
    got, expected = zoo.datasets.load(name), shared_data(folder, **keys)
    columns = expected.table.columns.difference(["paper_index"])
    pd.testing.assert_frame_equal(got.table[columns], expected.table[columns], check_dtype=False)
    assert (dense(got) == dense(expected)).all()


def test_fertility_curves(originals):
    expected = zoo.load(
        shared("data/portugal_fertility/age20_24_16years.csv"), area="area", time="year"
    )
    assert zoo.datasets.load("portugal_fertility_curves").table.y.values == pytest.approx(
        expected.table.y.values
    )


def test_offline_the_error_says_which_file_to_put_where(tmp_path):
    with pytest.raises(
        ValueError,
        match=(
            f"{tmp_path}/cache/portugal_fertility/sfc_demo_data.mat is "
            "absent.*5baf36d.*AREALZOO_DATA"
        ),
    ):
        zoo.datasets.load("portugal_fertility_curves")


def test_downloads_are_checked_and_cached(tmp_path, monkeypatch):
    (source := tmp_path / "site" / _fetch._REPOSITORIES["rio_mortality"]).mkdir(parents=True)
    (source / "a.txt").write_bytes(b"wrong")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(_fetch, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(
            _fetch,
            "checksums",
            lambda: {"rio_mortality/a.txt": hashlib.sha256(b"right").hexdigest()},
        )
        with pytest.raises(ValueError, match="absent or damaged"):
            _fetch.fetch("rio_mortality")
        (source / "a.txt").write_bytes(b"right")
        _fetch.fetch("rio_mortality")
        server.shutdown()
    assert (_fetch.fetch("rio_mortality") / "a.txt").read_bytes() == b"right"
