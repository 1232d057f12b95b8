"""Neighbour files and map files. Every format must give the same graph, or a message."""

import gzip
import json
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import scipy.io
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from small_files import EXPECTED, IDS, MAP, SECTION, notes, write, zipped
from support import dense, shared

import arealzoo as zoo

GRAPH_FILES = {
    "a.gal": "0 4 map code\n1104 0\n\n0101 1\n0102\n0102 2\n0101 1003\n1003 1\n0102\n",
    "a.gwt": "0 4 map code\n101 102 1\n102 101 1\n102 1003 1.0\n1003 102 1\n",
    "distances.gwt": "0 4 m code\n101 102 2.5\n102 101 2.5\n102 1003 0\n1003 102 0\n101 101 0\n",
    "headless.gwt": "101 102 4\n102 101 4\n102 1003 9\n1003 102 9\n",
    "gwt.txt": "0 4 m code\n101 102 4\n102 101 4\n102 1003 9\n1003 102 9\n",
    "gal.txt": "0 4 my map code\n1104 0\n\n0101 1\n0102\n0102 2\n0101 1003\n1003 1\n0102\n",
    "stata_lists.txt": "4\n101 102\n102 101 1003\n1003 102\n1104\n",
    "stata_full.txt": "4\n101 0 1 0 0\n102 1 0 1 0\n1003 0 1 0 0\n1104 0 0 0 0\n",
    "arcgis.txt": "CODE\n101 101 0\n101 102 1\n102 101 1\n102 1003 1\n1003 102 1\n",
    "floats.dat": "101.0000 102.0000 1.0000\n102.0000 1003.0000 1.0000\n",
    "blocks.txt": '"Ash, ZZ"\t0101\t"Ash, ZZ"\t0101\n\t\t"Elm, ZZ"\t0102\n'
    '\t0102\t"Ash, ZZ"\t0101\n\t\t"Elm, ZZ"\t0102\n\t\t"Oak, ZZ"\t1003\n'
    '"Oak, ZZ"\t1003\t"Elm, ZZ"\t0102\n"Yew, ZZ"\t1104\t"Yew, ZZ"\t1104\n',
    "pipes.txt": "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\n"
    "Ash, ZZ|0101|Elm, ZZ|0102|5.5\nElm, ZZ|0102|Ash, ZZ|0101|5.5\nElm, ZZ|0102|Oak, ZZ|1003|7\n"
    "Oak, ZZ|1003|Elm, ZZ|0102|7\nYew, ZZ|1104|||\n",
    "misspelt.txt": "Borders of 2020|||\nName|GEOID|Neighbor Name|Neighbor GEOID\n"
    "Ash|0101|Elm|0102\nElm|0102|Åsh|0101\nElm|0102|Oak|1003\nOak|1003|Elm|0102\nYew|1104|NA|NA\n"
    "Total|2412||1308\n",
    "units.csv": "from,to\n-,-\n0102,0101\n0102,1003\n1003,0102\n0101,0102\n",
    "titled.csv": "Borders,\n,\nfrom,to\n0102,0101\n0102,1003\n",
    "remarks.csv": "one,other,\nid,next,\n0102,0101,\n0102,1003,\n0101,0102,\n1003,0102,\n"
    "Source: us, invented,\n",
    "described.csv": "from,to,kind\n0102,0101,land\n0102,1003,bridge\n",
    "kilometres.csv": "from,to,distance_km\n0102,0101,12.5\n0102,1003,40\n",
    "bare_matrix.txt": "0 1 0 0\n1 0 1 0\n0 1 0 0\n0 0 0 0\n",
    "r_unnamed.csv": '"","V1","V2","V3","V4"\n"1",0,1,0,0\n"2",1,0,1,0\n"3",0,1,0,0\n"4",0,0,0,0\n',
    "header_only.csv": "1003,0101,0102,1104\n0,0,1,0\n0,0,1,0\n1,1,0,0\n0,0,0,0\n",
    "inla.graph": "4\n2 2 1 3\n1 1 2\n3 1 2\n4 0\n",
    "bugs.txt": "list(num = c(1, 2, 1, 0),\nadj = c(2,\n1, 3,\n2), sumNumNeigh = 4)",
    "edges.csv": "from;to\n0102;0101\n0102;1003\n",
    "bare.txt": "0101 0102\n0102 1003\n",
    "matrix.csv": ",1003,0101,0102,1104\n0101,0,0,1,0\n0102,1,1,0,0\n1104,0,0,0,0\n1003,0,0,1,0\n",
    "r.csv": '"X0101","X0102","X1003","X1104"\n"0101",0,1,0,0\n'
    '"0102",1,0,1,0\n"1003",0,1,0,0\n"1104",0,0,0,0\n',
}


@pytest.mark.parametrize("name", [*GRAPH_FILES, "a.shp", "a.zip", "a.geojson", "a.gpkg", "a.fgb"])
def test_every_map_format_gives_the_same_graph(name, tmp_path):
    if name in GRAPH_FILES:
        write(tmp_path, GRAPH_FILES[name], name)
    else:
        MAP[::-1].rename(columns={"code": "GEOID"}).to_file(tmp_path / name.replace("zip", "shp"))
    if name == "a.zip":
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for part in parts:
                archive.write(part, f"folder/{part.name}")
    data = zoo.load(SECTION, area="code", graph=tmp_path / name)
    assert dense(data).tolist() == EXPECTED and data.table.cases.tolist() == SECTION.cases.tolist()


def test_awkward_geometries_are_mended_or_named(tmp_path):
    bow_tie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    shapes = gpd.GeoDataFrame(
        {"code": [*IDS, "1003"]},
        geometry=[bow_tie, *MAP.geometry[1:3], shapely.Polygon(), shapely.box(8, 8, 9, 9)],
    )
    data = zoo.load(SECTION, area="code", graph=shapes)
    assert dense(data).tolist() == EXPECTED
    assert all(
        re.search(p, " ".join(data.notes))
        for p in ("repaired: '0101'", "empty outline[^.]*'1104'", "joined[^.]*'1003'", "no CRS")
    )
    for name, message in (
        ("cut.gal", "not a valid neighbour file"),
        ("cut.shp", "could not be read as a map"),
    ):
        with pytest.raises(ValueError, match=message):
            zoo.load(SECTION, area="code", graph=write(tmp_path, GRAPH_FILES["a.gal"][:30], name))


@pytest.mark.parametrize(
    ("name", "size", "links", "area", "neighbours"),
    [
        ("inla_spain_provinces.graph", 50, 238, 3, {2, 30, 46}),
        ("winbugs_scotland_adj.txt", 56, 234, 1, {19, 9, 5}),
        (
            "queensland.gal",
            528,
            2698,
            301011001,
            {301011003, 301011004, 301011006, 301021007, 301021008, 301021011, 301021012},
        ),
    ],
)
def test_published_graph_files(name, size, links, area, neighbours):
    graph = zoo.weights.read(shared(f"raw/{name}"))
    found = {int(b) for (a, b), w in graph.adjacency.items() if int(a) == area and w}
    assert (graph.n, graph.n_edges, found) == (size, links, neighbours)


R_FILES = Path(__file__).parent / "r_files"
EXAMPLES = Path(libpysal.__file__).parent / "examples"


def links(graph, **options):
    return dense(zoo.load(SECTION, area="code", graph=graph, **options)).tolist()


def test_maps_are_known_by_their_content(tmp_path):
    MAP.to_parquet(tmp_path / "a.parquet")
    MAP.to_feather(tmp_path / "a.feather")
    MAP.to_file(tmp_path / "a.gpkg")
    MAP.to_crs(4326).rename(columns={"code": "Name"}).to_file(tmp_path / "a.kml", driver="KML")
    write(tmp_path, zipped(doc_kml=(tmp_path / "a.kml").read_bytes(), icon_png=b""), "a.kmz")
    write(tmp_path, gzip.compress(MAP.to_json().encode()), "a.geojson.gz")
    for path in list(tmp_path.iterdir()):
        assert links(path) == links(write(tmp_path, path.read_bytes(), "download")) == EXPECTED
    outlined = zoo.load(SECTION, area="code", geometry=tmp_path / "a.parquet")
    assert outlined.geometry.geom_equals(MAP.set_index("code").geometry).all()
    with pytest.raises(zoo.InputError, match="is a map, not a neighbour file"):
        zoo.weights.read(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    "empty",
    [{"type": None}, {"type": "Polygon", "arcs": [[3]]}, {"type": "MultiPolygon", "arcs": []}],
)
def test_topojson_with_an_empty_outline(empty, tmp_path):
    arcs = [list(map(list, shape.exterior.coords)) for shape in MAP.geometry[:3]]
    shapes = [*({"type": "Polygon", "arcs": [[k]]} for k in range(3)), empty]
    geometries = [shape | {"id": code} for shape, code in zip(shapes, IDS, strict=True)]
    topology = {
        "type": "Topology",
        "objects": {"areas": {"type": "GeometryCollection", "geometries": geometries}},
        "arcs": [*arcs, [[5, 0], [5, 0]]],
    }
    data = zoo.load(SECTION, area="code", graph=write(tmp_path, json.dumps(topology), "a.json"))
    assert dense(data).tolist() == EXPECTED and re.search("empty outline[^.]*'1104'", notes(data))


def test_graphs_and_maps_from_r():
    everything = R_FILES / "everything.rda"
    for layer in ("map", "nb", "W"):
        assert links(everything, layer=layer) == EXPECTED
    assert links(R_FILES / "nb.rds") == links(R_FILES / "map.rds") == EXPECTED
    assert links(everything, layer="listw")[1] == [0.5, 0, 0.5, 0]
    data = zoo.load(
        everything, area="code", sheet="counts", graph=everything, geometry=everything, layer="nb"
    )
    assert data.geometry.crs == 3857 and data.geometry.area.tolist() == [1, 2, 1, 1]
    with pytest.raises(zoo.InputError, match="'map', 'nb', 'listw', 'W'. Pick one: layer="):
        links(everything)
    with pytest.raises(zoo.InputError, match=r"SpatialPolygonsDataFrame.*sf::st_as_sf"):
        links(R_FILES / "sp.rds")


def test_matrices_from_matlab_and_matrix_market(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"y": np.ones(4), "W": sparse.csc_array(EXPECTED)})
    scipy.io.mmwrite(tmp_path / "a.mtx", sparse.coo_array(EXPECTED))
    assert links(tmp_path / "a.mat") == links(tmp_path / "a.mtx") == EXPECTED
    scipy.io.savemat(tmp_path / "a.mat", {"D": np.ones((4, 4)), "W": EXPECTED})
    with pytest.raises(zoo.InputError, match="'D', 'W'. Pick one"):
        links(tmp_path / "a.mat")


def in_order(neighbours, weights):
    """Links between places in the order of ids, since readers count from 0 or from 1."""
    place = {area: k for k, area in enumerate(sorted(neighbours, key=float))}
    return {
        (place[a], place[b]): weight
        for a in neighbours
        for b, weight in zip(neighbours[a], weights[a], strict=True)
        if weight
    }


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(
            (f"virginia/virginia_queen.{s}", None)
            for s in ("gal", "dat", "mat", "mtx", "swm", "wk1")
        ),
        *((f"wmat/{n}", None) for n in ("wmat.dat", "wmat.mtx", "ohio.swm", "spat-sym-us.mat")),
        *((f"wmat/{n}", None) for n in ("spat-sym-us.wk1", "us48_INVERSE_DISTANCE.swm")),
        *((n, "stata_text") for n in ("wmat/stata_sparse.txt", "wmat/stata_full.txt")),
        *((f"wmat/{n}", "geobugs_text") for n in ("geobugs_scot", "spdep_listw2WB_columbus")),
        ("virginia/virginia_queen.txt", "stata_text"),
        ("arcgis/arcgis_txt.txt", "arcgis_text"),
        ("arcgis/arcgis_ohio.dbf", "arcgis_dbf"),
        ("juvenile/juvenile.gwt", None),
        ("baltim/baltim.tri.k12.kwt", None),
    ],
)
def test_libpysals_weight_files_read_as_it_reads_them(name, kind):
    theirs = libpysal.io.open(str(EXAMPLES / name), "r", kind).read()
    ours = zoo.weights.read(EXAMPLES / name, weighted=True)
    expected = in_order(theirs.neighbors, theirs.weights)
    assert in_order(ours.neighbors, ours.weights) == pytest.approx(expected) and len(expected) > 5


def test_a_gwt_files_numbers_are_weights_only_if_asked_or_evident(tmp_path):
    path = write(tmp_path, "0 3 m id\na b 2\na c 8\nb a 2\nc a 8\n", "a.gwt")
    with pytest.warns(zoo.DataNote, match="usually distances.*weighted=True"):
        assert zoo.weights.read(path)["a"].tolist() == [1, 1]
    assert zoo.weights.read(path, weighted=True)["a"].tolist() == [2, 8]
    write(tmp_path, "0 3 m id\na b 0.2\na c 0.8\nb a 1\nc a 1\n", "a.gwt")
    assert zoo.weights.read(path)["a"].tolist() == [0.2, 0.8]
    assert zoo.weights.read(path, weighted=False)["a"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("3\n1 1 2\n1 1 3\n2 1 1\n", "lists the areas '1' twice"),
        ("3\n1 2 2\n2 2 1 3\n3 1 2\n", "not a valid neighbour file"),
        ("code,y,e\n0101,3,4\n0102,8,6\n1003,5,5\n1104,2,3\n", "no one pair holds the ids"),
        ("county,state\nAsh,Here\nElm,Here\nOak,There\n", "not in the map"),
        ("from,to\n0101,9001\n0102,9001\n1003,9002\n1104,9002\n", "never to each other"),
        ("from,to\n0101,0102\n1003,NA\n1104,NA\n", "blank id in 2 row.*'1003', 'NA'"),
        ("a,b\n0101,0102\n102,1003\n", "in two ways, such as '102', '0102'"),
        (
            "Name|ID|Neighbor|Neighbor ID\nAsh|n/a|Elm|0102\nElm|0102|Ash|0101\nElm|0102|Oak|1003\n"
            "Oak|1003|Elm|0102\nOak|1003|Yew|1104\nYew|1104|Oak|1003\n",
            "blank id in 1 row.*'Ash', 'n/a'",
        ),
        ("from,to\n", "a header and no links"),
        (",p,q\nx,0,1\ny,1,0\n", "Give both the same ids"),
        ("%PDF-1.7\n", "is a PDF document, not a map or a neighbour file"),
        ('{"0101": ["0102"]}', "only GeoJSON and TopoJSON"),
    ],
)
def test_what_is_not_a_graph_is_refused(content, message, tmp_path):
    with pytest.raises(zoo.InputError, match=message):
        links(write(tmp_path, content, "graph.txt"))


def test_a_path_under_any_two_names_is_an_edge_list():
    edges = pd.DataFrame({"u": range(1, 9), "v": range(2, 10)})
    assert zoo.weights.summary(edges).neighbours.tolist() == [1, *[2] * 7, 1]


def test_na_is_an_id_among_ids_like_it(tmp_path):
    graph = zoo.weights.read(write(tmp_path, "from,to\nZA,NA\nBW,NA\nBW,ZA\nAO,NA\n"))
    assert set(graph.neighbors["NA"]) == {"ZA", "BW", "AO"}


def test_a_dict_keeps_its_weights():
    graph = {"0101": {"0102": 2}, "0102": {"0101": {"weight": 2}}, "1003": "0102", "1104": {}}
    assert links(graph) == [[0, 2, 0, 0], [2, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]]


def as_lists(matrix, ids, line):
    rows = [[ids[j] for j in np.flatnonzero(row)] for row in matrix]
    return "".join(line(area, listed) for area, listed in zip(ids, rows, strict=True))


LAYOUTS = {
    "gal": ("{n}\n", lambda a, of: f"{a} {len(of)}\n{' '.join(of)}\n"),
    "inla": ("{n}\n", lambda a, of: f"{a} {len(of)} {' '.join(of)}\n"),
    "stata": ("{n}\n", lambda a, of: f"{a} {' '.join(of)}\n"),
    "gwt": ("0 {n} map id\n", lambda a, of: "".join(f"{a} {b} {2 + int(b) / 7}\n" for b in of)),
    "edges": ("one,other\n", lambda a, of: "".join(f"{a},{b}\n" for b in of)),
    "blocks": (
        "",
        lambda a, of: f'"P{a}, Z"\t{a}' + "\t".join(f'\t"P{b}, Z"\t{b}\n' for b in [a, *of]),
    ),
    "pipes": (
        "Name|GEOID|Neighbor Name|Neighbor GEOID\n",
        lambda a, of: "".join(f"P{a}, Z|{a}|P{b}, Z|{b}\n" for b in [a, *of]),
    ),
}


@pytest.mark.long
@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(
    st.integers(3, 9),
    st.integers(0, 10**6),
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from([1, 9001]),
)
def test_any_graph_in_any_layout_is_read_right(tmp_path_factory, n, seed, layout, first):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((n, n)) < 0.4, 1) | np.eye(n, k=1, dtype=bool)
    upper[:, -1] &= n < 5 or rng.random() < 0.5  # perhaps an island
    matrix, ids = upper | upper.T, [str(first + k) for k in rng.permutation(n)]
    header, line = LAYOUTS[layout]
    content = header.format(n=n) + as_lists(matrix, ids, line)
    path = write(tmp_path_factory.getbasetemp(), content, "graph.txt")
    try:
        data = zoo.load(pd.DataFrame({"id": ids, "y": 1}), area="id", graph=path)
    except zoo.InputError as error:
        assert "reads both" in str(error)
        return
    order = data.areas.get_indexer(ids)
    assert np.array_equal(dense(data)[np.ix_(order, order)], matrix)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_no_table_of_data_is_read_as_a_graph():
    are_graphs = {"arcgis_ohio.dbf", "virginia_queen.dbf", "rook31.dbf"}
    tables = [*EXAMPLES.rglob("*.dbf"), *EXAMPLES.rglob("*.csv"), EXAMPLES / "desmith/desmith.txt"]
    read = set()
    for path in tables:
        with suppress(zoo.InputError):
            zoo.weights.read(path)
            read.add(path.name)
    assert len(tables) > 40 and read <= are_graphs
