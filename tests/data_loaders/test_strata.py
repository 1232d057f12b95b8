"""Loading strata and one population. All the small tables are made up."""

import numpy as np
import pandas as pd
import pytest
from support import dense, shared, shared_data

import arealzoo as zoo
from arealzoo.data_loaders._cells import Cells

KEYS = {"area": "county", "time": "year", "group": "age", "strata": ["sex", "race"]}
GRAPH = {"a": ["b"], "b": ["a"]}


def rows():
    """`n` numbers the cells, and the rows are shuffled."""
    levels = [list("ab"), [2001, 2002], ["5-9", "10+"], ["m", "f"], ["r2", "r10", "s"]]
    names = ["county", "year", "age", "sex", "race"]
    table = pd.MultiIndex.from_product(levels, names=names).to_frame(index=False)
    table["sex"] = pd.Categorical(table["sex"], ["m", "unused", "f"])
    return table.assign(n=range(48), people=100.0).sample(frac=1, random_state=0)


def test_cells_run_over_the_strata_last():
    data = zoo.load(rows().query("n != 7"), graph=GRAPH, **KEYS)
    assert list(data.coords) == ["area", "time", "group", "sex", "race"]
    assert [levels.tolist() for levels in data.strata] == [["m", "f"], ["r2", "r10", "s"]]
    expected = np.where(np.arange(48) == 7, np.nan, np.arange(48))
    np.testing.assert_array_equal(Cells(data).numbers("n"), expected)
    assert Cells(data).table().loc[7, ["sex", "race"]].tolist() == ["m", "r10"]
    assert "2 groups x 2 sex levels x 3 race levels, 47 rows" in repr(data)


def test_selecting_levels():
    data = zoo.load(rows(), **KEYS)
    part = data.select(sex="f", race=["s", "r2"], time=2001)
    assert list(part.coords) == ["area", "group", "race"] and "sex" not in part.table
    assert Cells(part).numbers("n").tolist() == [3, 5, 9, 11, 27, 29, 33, 35]
    assert data.select(sex=["f"]).table["sex"].cat.categories.tolist() == ["f"]
    for wanted, message in [
        ({"sx": "f"}, "Did you mean 'sex'"),
        ({"sex": "x"}, "No sex 'x'"),
        ({"sex": {}}, "sex must be"),
    ]:
        with pytest.raises(zoo.InputError, match=message):
            data.select(**wanted)
    with pytest.raises(zoo.InputError, match="'sex' labels the rows"):
        data.assign(sex="f")


@pytest.mark.parametrize(
    "strata, message",
    [
        (["sex", "sex"], "'sex' is given twice"),
        (["sex", "age"], "'age' is given twice"),
        ("chain", "cannot be called 'chain'.*Rename"),
        ("group", "Pass it as group="),
        ("mean", "cannot be called 'mean'"),
        ("a/b", "'a_b'"),
        ("", "blank name"),
        ("gappy", "'gappy' is blank in 1 of 48 rows"),
        ("rice", "Did you mean 'race'"),
        (None, r"strata=\['sex', 'race'\]"),
        ("race", r"strata=\['race', 'sex'\]"),
    ],
)
def test_strata_that_cannot_be_used(strata, message):
    table = rows().assign(gappy=lambda t: t.n.where(t.n > 0))
    with pytest.raises(zoo.InputError, match=message):
        zoo.load(table, **KEYS | {"strata": strata})


def test_a_count_is_not_offered_as_a_stratum():
    table = pd.DataFrame({"area": list("aabc"), "deaths": [1, 2, 3, 4]})
    with pytest.raises(zoo.InputError, match="2 rows repeat") as error:
        zoo.load(table, area="area")
    assert "strata" not in str(error.value)


def test_wide_tables_and_totals(tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text("id,sex,2001,2002\na,M,1,2\na,F,3,4\na,Total,4,6\na,Both sexes,4,6\n")
    data = zoo.load(path, area="id", time="year", strata="sex")
    assert Cells(data).numbers("value").tolist() == [4, 3, 1, 6, 4, 2]
    assert any("'Both sexes' of 'sex' may be the sum" in note for note in data.notes)
    path.write_text("year,deaths_m,deaths_f,pop_m,pop_f\n2001,1,2,10,20\n2002,3,4,30,40\n")
    table = zoo.load(path, time="year", strata="sex").table
    assert table["deaths"].tolist() == [2, 1, 4, 3] and table["pop"].tolist() == [20, 10, 40, 30]


def test_models_without_strata_refuse_them():
    data = zoo.simulate.voronoi(5, strata={"sex": ["m", "f"]}).assign(y=1)
    assert data.coords["sex"].tolist() == ["m", "f"]
    with pytest.raises(zoo.InputError, match=r"takes no strata.*data.select\(sex='m'\)"):
        zoo.models.bayesian_gwr(data, "y ~ x")
    for strata in ({"x": [1, 2]}, {"time": [1]}, {"sex": []}, {"sex": ["f", "f"]}):
        with pytest.raises(zoo.InputError, match=next(iter(strata))):
            zoo.simulate.lattice(2, 2, strata=strata)


def test_one_population():
    table = pd.DataFrame({"year": [2002, 2001], "area": [5.5, 5.4], "y": [1, 2]})
    data = zoo.load(table, time="year")
    assert data.areas.tolist() == ["all"] and data.table["area"].tolist() == [5.4, 5.5]
    with pytest.raises(zoo.InputError, match="name its id column with area="):
        zoo.load(table, time="year", graph=GRAPH)
    with pytest.raises(zoo.InputError, match="Name the area with area="):
        zoo.load(rows(), time="year")
    with pytest.raises(zoo.InputError, match="one population"):
        zoo.plot.map(data, "y")
    with pytest.raises(zoo.InputError, match="one population"):
        zoo.models.st_leroux(data, "y ~ 1")


def test_standardising_loaded_data():
    table = rows().assign(people=lambda t: 100.0 + t.n**2, z=lambda t: t.year / 2, w=lambda t: t.n)
    data = zoo.load(table, graph=GRAPH, **KEYS)
    n, people = (Cells(data).numbers(name).reshape(4, 12) for name in ("n", "people"))
    result = zoo.standardise(data, cases="n", population="people")
    assert list(result.coords) == ["area", "time"] and (dense(result) == dense(data)).all()
    assert result.table["expected"].values == pytest.approx(people @ (n.sum(0) / people.sum(0)))
    assert result.table["z"].tolist() == [1000.5, 1001] * 2 and "w" not in result.table
    crude = zoo.standardise(data, cases="n", population="people", strata=[]).table
    assert crude["expected"].values == pytest.approx(people.sum(1) * n.sum() / people.sum())
    by_sex = zoo.standardise(data, cases="n", population="people", by=["sex", "area"])
    assert by_sex.table["n"].tolist() == n.reshape(2, 4, 2, 3).sum((1, 3)).ravel().tolist()
    with pytest.raises(zoo.InputError, match="by must name the areas"):
        zoo.standardise(data, cases="n", population="people", by="sex")


def test_standardised_totals_keep_limits_and_blanks():
    table = pd.DataFrame({"area": list("aabbcc"), "sex": list("fm") * 3})
    table = table.assign(n=["<5", "7", "6", "8", "", "9"], people=[9, 9, 9, 9, None, 9])
    data = zoo.load(table, area="area", strata="sex")
    result = zoo.standardise(data, cases="n", population="people").table
    expected = [[np.nan, 7, 11, 14], [14, np.nan, np.nan, 14], [np.nan] * 4]
    np.testing.assert_allclose(result[["n", "n_min", "n_max", "expected"]], expected)


@pytest.mark.parametrize(
    "name, keys",
    [
        ("spain_suicides", {"time": "year", "strata": "sex"}),
        ("pennsylvania_lung", {"strata": ["race", "gender"]}),
    ],
)
def test_data_sets_with_strata_equal_their_tidy_copies(name, keys, monkeypatch):
    monkeypatch.setenv("AREALZOO_DATA", str(shared(f"originals/{name}").parent))
    got, expected = zoo.datasets.load(name), shared_data(f"data/{name}", group="age", **keys)
    columns = expected.table.columns.difference(["rural", "unemployment"])
    pd.testing.assert_frame_equal(got.table[columns], expected.table[columns], check_dtype=False)
    assert list(got.coords) == list(expected.coords) and (dense(got) == dense(expected)).all()
    outlines = zoo.read_table(shared(f"data/{name}/areas.geojson"), area="area").set_index("area")
    bounds = outlines.loc[got.areas].bounds.values
    assert got.geometry.to_crs(4326).bounds.values == pytest.approx(bounds, abs=0.05)
