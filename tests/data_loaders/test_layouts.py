"""The layouts and codes of census and surveillance tables. All names and numbers are invented."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_files import IDS, MAP, notes, workbook, write

import arealzoo as zoo
from arealzoo.data_loaders._tables import cells, large_text, numbers

seeded = settings(max_examples=120, derandomize=True, deadline=None, database=None)


@pytest.fixture
def load(tmp_path):
    return lambda content, area="id", **options: zoo.load(
        write(tmp_path, content), area=area, **options
    )


def test_a_row_of_labels_under_the_header(load):
    data = load("id,name,E1,M1,\nGeography,Label,Estimate,Margin,\nX101,Ash,12,3,\nX102,Elm,7,2,\n")
    assert data.table.E1.tolist() == [12, 7] and "holds labels" in notes(data)
    indented = load(",M1,E1,id\n,Margin,Estimate,Geography\n,3,12,X101\n,2,7,X102\n")
    assert indented.table.E1.tolist() == [12, 7]
    assert load("id,cases\n,(persons)\na,3\nb,4\n").table.cases.tolist() == [3, 4]
    assert len(load("id,y,z\nX100,pending,pending\nX101,12,3\nX102,7,2\n").areas) == 3
    assert len(load("id,y,z\nX100,unknown,withheld\nX101,12,3\nX102,7,2\n").areas) == 3
    assert len(load("id,y,z\nAsh,Suppressed,<5\nElm,12,3\nOak,7,2\n").areas) == 3


def test_repeated_and_stacked_headings(load, tmp_path):
    data = load("id,rate,low,trend,low,low_2\na,5,4,1,0,9\nb,6,5,2,1,9\n")
    assert data.table.low_3.tolist() == [0, 1] and data.table.low_2.tolist() == [9, 9]
    with pytest.raises(zoo.InputError, match="repeats '2019'"):
        load("id,2019,2019,2020\na,1,2,3\nb,1,2,3\n", time="year")
    rows = [["A title"], [None, "State", "Town"], ["Area", "Postal", "Postal", None, "Labour"]]
    rows += [
        ["Code", "Code", "Code", "Place", "Force"],
        ["Z1", "A", "B", "Ash", 26],
        ["Z2", "A", "C", "Elm", 9],
    ]
    names = ["Area Code", "State Postal Code", "Town Postal Code", "Place", "Labour Force"]
    assert list(load(workbook(rows), "Area Code").table) == names
    assert list(zoo.read_table(write(tmp_path, workbook(rows)))) == names
    assert list(load(workbook([[None, *row] for row in rows]), "Area Code").table) == names
    rows.insert(4, [None, None, None, "-", "-"])
    assert list(load(workbook(rows), "Area Code").table) == names


def test_headings_that_span_columns(load, tmp_path):
    rows = [["id", "First", None, None, "Second", None, None, "All doses"]]
    rows += [[None, "Under 40", "40+", None, "Under 40", "40+"]]
    rows += [["a", 1, 2, None, 3, 4, None, 10], ["b", 5, 6, None, 7, 8, None, 26]]
    table = load(workbook(rows), group="age").table
    assert table.First.tolist() == [1, 2, 5, 6] and table.Second.tolist() == [3, 4, 7, 8]
    rows = [["id", "Illness", None, None, "Injury"], [None, "All", "Sex", None, "All", "Sex"]]
    rows += [[None, None, "Men", "Women", None, "Men", "Women"], ["a", *range(6)], ["b", *range(6)]]
    content = workbook(rows, ["A1:A3", "B2:B3", "E2:E3"])
    table = zoo.read_table(write(tmp_path, content))
    assert list(table) == list(load(content).table) and table["Injury Sex Men"][0] == 4


@pytest.mark.parametrize("spelling", ["0500000US{}", "geoId/{}", "CN{}", "{}.0"])
def test_ids_with_a_prefix_or_a_trailing_zero(spelling, load):
    spelt = [spelling.format(each) for each in IDS]
    data = load("id,y\n" + "".join(f"{each},{k}\n" for k, each in enumerate(spelt)), graph=MAP)
    assert data.table.values.tolist() == [[each, k] for k, each in enumerate(IDS)]
    table = pd.DataFrame({"code": IDS, "y": range(4)})
    assert zoo.load(table, area="code", graph=MAP.assign(code=spelt)).table.y.tolist() == [
        0,
        1,
        2,
        3,
    ]


def test_ids_that_only_look_alike_are_not_joined(load):
    with pytest.raises(zoo.InputError, match="not in the map"):
        load("id,y\nE0101,1\nE0102,2\n", graph={"W0101": ["W0102"], "W0102": ["W0101"]})
    assert load("id,y\n101.00,1\n101.01,2\n").areas.tolist() == ["101.00", "101.01"]
    assert load("id,y\n1001.0,1\n1003.0,2\n").areas.tolist() == ["1001", "1003"]


def test_a_total_with_an_id_of_its_own(load):
    data = load("name,id,y\nAsh,101,3\nElm,102,4\nTotal,000,7\n")
    assert data.table.y.tolist() == [3, 4] and "1 Total row" in notes(data)
    by_sex = "sex,id,y\nF,101,3\nM,101,4\nTotal,101,7\n"
    assert load(by_sex, where={"sex": "Total"}).table.y.tolist() == [7]


def test_rows_with_no_id(load):
    content = "name,id,y\nTotal4,,9\nAsh,a,1\nUnknown,,2\nElm,b,3\nAbroad,,3\n"
    with pytest.raises(
        zoo.InputError, match="blank in 2 of 4 rows.*'Unknown'.*drop_blank_ids=True"
    ):
        load(content)
    data = load(content, drop_blank_ids=True)
    assert data.table.y.tolist() == [1, 3] and "2 row(s) with a blank 'id'" in notes(data)


def test_a_column_for_each_area(load):
    content = "date,weekday,Ash,Elm,Total\n2020-03-24,Tue,1,2,3\n2020-03-25,Wed,3,<5,7\n"
    table = load(content, "town", time="date", value="cases").table
    assert table.town.tolist() == ["Ash", "Ash", "Elm", "Elm"] and table.cases[:3].tolist() == [
        1,
        3,
        2,
    ]
    with pytest.raises(zoo.InputError, match="a column for each area.*value="):
        load(content, "town", time="date")
    with pytest.raises(zoo.InputError, match="Unknown column 'county'"):
        load("year,fips,n\n2020,1,5\n2020,2,6\n", "county", time="year", value="cases")


@pytest.mark.parametrize("name", ["{} Year", "Mid-{}"])
def test_a_word_for_the_period_does_not_name_the_values(name, load):
    content = f"id,{name.format(2018)},{name.format(2019)}\na,1,2\nb,3,4\n"
    assert load(content, time="year", value="births").table.births.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([52000, -666666666, 48000, -999999999], "-999999999, -666666666"),
        ([12, 9999, 40], "9999"),
        ([-3.5, -99.9, 12], "-99.9"),
        ([0, -9, 3], "-9"),
        ([-12, -9, 3], None),
        ([870, 999, 400], None),
    ],
)
def test_sentinel_numbers(values, code, load):
    content = "id,x\n" + "".join(f"a{k},{value:.1f}\n" for k, value in enumerate(values))
    assert re.findall(r"missing=\[(.*)\]", notes(load(content))) == [code] * bool(code)
    if code:
        codes = [float(each) for each in code.split(",")]
        assert load(content, missing=codes).table.x.isna().tolist() == [v in codes for v in values]


def test_top_coded_values(load):
    content = 'id,y,income,built,moe,rooms\na,3,52000,1975,900,1\nb,4,"250,000+",1939-,***,2\n'
    content += 'c,5,"2,500-",2014+,*****,3+\nd,6,"61,500.5",1939-,700,3+\n'
    data = load(content)
    assert re.findall(r"Column '(\w+)' stays text because values", notes(data)) == [
        "income",
        "built",
    ]
    assert data.table.moe.isna().tolist() == [False, True, True, False]
    with pytest.raises(zoo.InputError, match="'built' must hold numbers but is '1939-'"):
        zoo.models.glm(data, "y ~ built")
    assert "rooms[T.3+]" in zoo.models.glm(data, "y ~ rooms").coords["coef"]
    assert load(content, top_coded="limit").table.income.tolist() == [52000, 250000, 2500, 61500.5]
    assert load(content, top_coded="missing").table.built.count() == 1


def test_ranges_of_counts_are_intervals_and_classes_are_not(load):
    content = "id,n,age\na,72,0\nb,1-9,1-4\nc,10-50,5-9\nd,0,10-14\ne,3 or fewer,15-19\n"
    for options, lowest in (({}, 0), ({"suppressed": (1, 9)}, 1)):
        table = load(content, **options).table
        assert table[["n_min", "n_max"]].dropna().values.tolist() == [[1, 9], [10, 50], [lowest, 3]]
        assert table.n.dropna().tolist() == [72, 0] and table.age[1] == "1-4"


@pytest.mark.parametrize(
    "dates",
    [
        ("1-Apr", "5-Sep", "Oct-14"),
        ("04-Jan", "09-mai", "out/14"),
        ("01/04/2021", "05/09/2021", "01/10/2014"),
        [datetime.datetime(*each) for each in ((2021, 1, 4), (2021, 5, 9), (2014, 10, 1))],
    ],
)
def test_ages_that_became_dates(dates, load):
    labels, ages = ["<1", *dates, "15-19", "20+"], ["1-4", "5-9", "10-14", "15-19", "20+"]
    long = [["id", "age", "y"], *(["a", label, k] for k, label in enumerate(labels))]
    wide = [["id", *labels], ["a", *range(6)]]
    for rows in (long, wide):
        data = load(workbook(rows), group="age", value="y")
        assert data.groups.tolist()[1:] == ages and data.table.y.tolist() == list(range(6))


def test_doubtful_and_overlapping_ages_get_notes(load):
    def of(*labels):
        return notes(load("id,age,y\n" + "".join(f"a,{each},1\n" for each in labels), group="age"))

    assert "'5-Sep' look like dates" in of("0-3", "5-Sep", "15+")
    assert "overlap" in of("0-14", "15-64", "65+", "80+") and "('65+', '80+')" in of("65+", "80+")
    assert "('Under.40', '35.59')" in of("35.59", "Under.40")  # as R spells them
    assert of("0-5", "5-10", "10+") == of("0", "1-4", "5+", "unknown") == ""


@pytest.mark.slow
def test_codes_of_ages_give_no_life_table():
    table = pd.DataFrame({"age": range(19)}).merge(
        pd.DataFrame({"year": range(2001, 2009)}), how="cross"
    )
    table = table.assign(N=1e5, D=(100 * np.exp(table.age / 4)).round() + table.year % 3)
    model = zoo.models.lee_carter(
        zoo.load(table, time="year", group="age"), deaths="D", exposure="N", pooled=True
    )
    with pytest.raises(zoo.InputError, match="18"):
        zoo.life_expectancy(zoo.fit(model, draws=5, tune=5, chains=1, seed=1, progress=False))


def test_formulas_as_r_users_write_them():
    data = zoo.simulate.lattice(3, 3)
    data = data.assign(z=lambda t: t.x**2, side=lambda t: np.where(t.area < 4, "e", "w"), y=3)
    names = zoo.models.spatial_lag(data, "y ~ x + z + side", durbin=["x"]).coords["coef"]
    assert [name for name in names if name.startswith("W_")] == ["W_x"]
    with pytest.raises(zoo.InputError, match="Unknown covariate in durbin"):
        zoo.models.spatial_lag(data, "y ~ x + z + side", durbin="~ x")
    model = zoo.models.leroux(data, "y ~ x + offset(log(expected)) + factor(side)")
    assert len(model.coords["coef"]) == 3


def weeks(labels, name="week", **options):
    return zoo.load(pd.DataFrame({name: labels, "y": 1}), time=name, **options)


@pytest.mark.long
@seeded
@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)),
    st.sampled_from(["{}-W{:02}", "{}W{}", "{}{:02}", "{}-{:02}", "W{1} {0}", "{} week {}"]),
    st.sampled_from(["iso", "epi"]),
)
def test_weeks_against_pythons_calendar(day, spelling, system):
    """An epidemiological week belongs to the year of its Wednesday."""
    starts = pd.date_range(day, periods=60, freq="W-MON" if system == "iso" else "W-SUN")
    codes = [each.isocalendar()[:2] for each in starts]
    if system == "epi":
        codes = [(d.year, (d.day_of_year + 6) // 7) for d in starts + pd.Timedelta(days=3)]
    labels = [spelling.format(*code) for code in codes]
    assert weeks(labels, weeks=system).times.tolist() == starts.tolist()
    unaided = weeks(labels, "t")
    assert len(unaided.times) == 60 and "weeks='epi' sets the kind" in notes(unaided)


def test_what_may_be_weeks_or_months():
    labels = ["2021-01", "2021-02", "2021-03"]
    assert weeks(labels).times.day.tolist() == [4, 11, 18] and "ISO weeks" in notes(weeks(labels))
    assert weeks(labels, "month").times.month.tolist() == [1, 2, 3]
    assert weeks([202112, 202113]).times.tolist() == [202112, 202113]
    with pytest.raises(zoo.InputError, match="no week '2021-W53'"):
        weeks(["2021-W52", "2021-W53"])


def test_running_totals(load):
    counts = np.random.default_rng(0).poisson(5, (2, 10))
    table = pd.DataFrame({"id": np.repeat(["a", "b"], 10), "year": np.tile(range(2001, 2011), 2)})
    table = table.assign(total=counts.cumsum(1).ravel(), y=counts.ravel(), t=table.year - 2001)
    table["people"] = 1000 + table.total
    content = table.drop(index=14).sample(frac=1, random_state=0).to_csv(index=False)
    assert re.findall(r"cumulative='(\w+)'", notes(load(content, time="year"))) == ["total"]
    read = load(content, time="year", cumulative="total").table
    assert read.year[read.total.isna()].tolist() == [2001, 2001, 2006]
    assert (read.total == read.y)[read.total.notna()].all()
    revised = load("id,day,n\na,1,5\na,2,9\na,3,8\n", time="day", cumulative=["n"])
    assert revised.table.n[1:].tolist() == [4, -1] and "first at id 'a', day 3" in notes(revised)


def test_messages_are_few_short_and_plain(load):
    names = [f"c{k}" for k in range(100)]
    rows = [["id", *names], ["a", *["NA"] * 100], ["b", *[f"{k} p" for k in range(100)]]]
    data = load("\n".join(map(",".join, [*rows, ["c", *["-999"] * 100]])))
    assert len(data.notes) == 3 and all("99 more column(s)" in each for each in data.notes)
    for content, options in (
        ("x" * 5000 + "," + ",".join(name * 40 for name in names) + "\n" + "1," * 100 + "1", {}),
        ("id,Men,,Men,\n,0-4,5+,0-4,5+\na,1,2,3,4\nb,1,2,3,4\n", {"group": "age"}),
    ):
        with pytest.raises(zoo.InputError) as caught:
            load(content, **options)
        assert len(str(caught.value)) < 900 and "x1f" not in repr(str(caught.value))


CELLS = [
    "7",
    "0",
    "12.5",
    "1.234",
    "1,234",
    "-3",
    "1e3",
    "NA",
    "",
    "<5",
    "007",
    "x y",
    " 4 ",
    "2 p",
    "-999",
]
ODD_LINES = [
    "",
    "# remark",
    "Source: invented",
    "id{s}y{s}z",
    "{s}{s}",
    "Total{s}1{s}2",
    "k{s}1",
    "k{s}1{s}2{s}",
]


def outcome(path, **options):
    try:
        data = zoo.load(path, area="id", **options)
    except zoo.InputError as error:
        return re.sub(r"'[^']*' \(column.*?\)", "", str(error))
    return data.table.to_csv(), data.table.dtypes.tolist(), len(data.notes)


@pytest.mark.long
@settings(seeded, max_examples=250)
@given(
    st.lists(st.sampled_from(CELLS), min_size=1, max_size=3),
    st.lists(st.tuples(st.integers(0, 31), st.sampled_from(ODD_LINES)), max_size=3),
    st.sampled_from(",;\t"),
    st.sampled_from(["{:.2f}", "{:.3f}", "{:.0f}"]),
    st.sampled_from([{}, {"decimal": ","}, {"missing": -999}]),
)
def test_a_large_file_reads_as_a_small_one(
    tmp_path_factory, marks, odd_lines, separator, style, options
):
    rng = np.random.default_rng(len(marks))
    z = [style.format(value) for value in rng.uniform(1, 900, 30)]
    z[17] = marks[0]
    table = pd.DataFrame({"id": [f"a{k}" for k in range(30)], "y": rng.choice(marks, 30), "z": z})
    lines = table.to_csv(index=False, sep=separator).splitlines()
    for position, line in odd_lines:
        lines.insert(position, line.format(s=separator))
    path = write(tmp_path_factory.getbasetemp(), "\n".join(lines) + "\n")
    expected = outcome(path, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "LARGE_TEXT", 0)
        patch.setattr(large_text, "ROWS_AT_EACH_END", 6)
        patch.setattr(numbers, "MOST_READ_SINGLY", 4)
        assert outcome(path, **options) == expected


@pytest.mark.long
def test_the_last_cell_can_settle_the_decimal_mark(load, tmp_path):
    rows = [f"a{k};{1 + k / 1000:.3f}" for k in range(30_000)]
    conflicting = write(tmp_path, "\n".join(["id;x", *rows, "z;0.25"]))
    assert "is no number with decimal=','" in outcome(conflicting, decimal=",")
    assert load("\n".join(["id;x", *rows, "z;0.25"])).table.x[:2].tolist() == [1, 1.001]
    assert load("\n".join(["id;x", *rows, "z;0,25"])).table.x[:2].tolist() == [1000, 1001]


@pytest.mark.long
def test_a_header_of_years_repeated_within_a_large_file(load):
    pages = ["id,2019,2020\n" + "".join(f"{p}{k},1,2\n" for k in range(20_000)) for p in "ab"]
    data = load("".join(pages), time="year")
    assert data.table.value.sum() == 120_000 and "skipped: 20002." in notes(data)


def test_a_large_file_equals_pandas(load):
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product(
        [[f"{k:04}" for k in range(400)], range(1981, 2021)], names=["id", "year"]
    )
    table = table.to_frame(index=False).assign(y=rng.poisson(9, 16_000), x=rng.normal(size=16_000))
    table.loc[9000, "x"] = np.nan
    content = table.sample(frac=1, random_state=0).to_csv(index=False, sep=";", decimal=",")
    assert len(content) > cells.LARGE_TEXT
    pd.testing.assert_frame_equal(load(content, time="year").table, table)


@pytest.mark.long
@seeded
@given(
    st.integers(0, 10**6),
    st.sampled_from(["plain", "labels", "stacked", "spanning", "by area"]),
    st.sampled_from(["{}", "0500000US{}", "{}.0"]),
    st.sampled_from(["", "Deaths by place\n\n"]),
    st.sampled_from(",;\t"),
)
def test_any_mix_of_the_layouts_gives_the_clean_counts(
    tmp_path_factory, seed, layout, spelling, title, separator
):
    counts = np.random.default_rng(seed).integers(0, 900, (4, 2))
    ids, options = [spelling.format(each) for each in IDS], {"area": "Area code"}
    header = {
        "plain": [["Area code", "Men n", "Women n"]],
        "labels": [["Area code", "Men n", "Women n"], ["Geography", "All men", "All women"]],
        "stacked": [["Area", "Men", "Women"], ["code", "n", "n"]],
        "spanning": [["", "Men", "Women"], ["Area code", "n", "n"]],
        "by area": [["year", *ids]],
    }[layout]
    body = [[each, *row] for each, row in zip(ids, counts, strict=True)]
    if layout == "by area":
        body = [[2020 + k, *column] for k, column in enumerate(counts.T)]
        options |= {"time": "year", "value": "n"}
    content = title + "".join(separator.join(map(str, row)) + "\n" for row in header + body)
    table = zoo.load(write(tmp_path_factory.getbasetemp(), content), graph=MAP, **options).table
    assert table["Area code"].unique().tolist() == IDS
    assert (
        table[["n"] if layout == "by area" else ["Men n", "Women n"]].values.ravel().tolist()
        == counts.ravel().tolist()
    )
