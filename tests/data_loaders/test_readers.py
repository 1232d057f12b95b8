"""Files as people have them. Each form must give the clean file's data, or a message."""

import csv
import gzip
import io
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_files import write
from support import shared

import arealzoo as zoo
from arealzoo.data_loaders._tables import cells, large_text
from arealzoo.data_loaders._tables import numbers as text_numbers

NAMES = ["São Brás", "Évora", "Vila Real, Norte", "Açores"]
IDS = ["0101", "0102", "1003", "1104"]
SECTION = pd.DataFrame(
    {"code": IDS, "name": NAMES, "cases": [12, 0, 1234, 7], "expected": [10.5, 0.25, 1200.75, 8.0]}
)
PANEL = SECTION.merge(pd.DataFrame({"year": [2001, 2002, 2004]}), how="cross").assign(
    cases=lambda t: t.cases + t.year - 2001
)
GRAPH = {"0101": ["0102"], "0102": ["0101", "1003"], "1003": ["0102"], "1104": []}


def text(table, sep=",", number=str, **options):
    cells = table.assign(**{c: table[c].map(number) for c in ("cases", "expected") if c in table})
    return cells.to_csv(index=False, sep=sep, **options)


def european(x):
    return f"{x:,}".translate(str.maketrans(",.", ".,"))


def excel(table, **options):
    table.to_excel(buffer := io.BytesIO(), index=False, **options)
    return buffer.getvalue()


def with_totals(table):
    return pd.concat(
        [table, pd.DataFrame([{"code": "TOTAL", "cases": 1253, "expected": 1.5}])]
    ).convert_dtypes()


FORMS = {
    "csv": text,
    "tsv": lambda t: text(t, "\t"),
    "pipes": lambda t: text(t, "|"),
    "spaces": lambda t: text(t, " "),
    "gzip": lambda t: gzip.compress(text(t).encode()),
    "crlf": lambda t: text(t, lineterminator="\r\n"),
    "cr": lambda t: text(t, lineterminator="\r"),
    "all quoted": lambda t: text(t, quoting=csv.QUOTE_ALL),
    **{
        e: lambda t, e=e: text(t).encode(e)
        for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1", "cp1252")
    },
    "utf-8 with some latin": lambda t: text(t).encode().replace("ç".encode(), b"\xe7"),
    "decomposed accents": lambda t: unicodedata.normalize("NFD", text(t)),
    "decimal commas": lambda t: text(t, ";", lambda x: str(x).replace(".", ",")),
    "european thousands": lambda t: text(t, ";", european),
    "comma thousands": lambda t: text(t, ",", "{:,}".format),
    "space thousands": lambda t: text(t, ";", lambda x: european(x).replace(".", "\u00a0")),
    "apostrophe thousands": lambda t: text(t, ";", lambda x: f"{x:,}".replace(",", "'")),
    "scientific": lambda t: text(t, number="{:.6E}".format),
    "flags": lambda t: text(t, number="{} (p)".format),
    "sep hint": lambda t: "sep=;\n" + text(t, ";"),
    "titles": lambda t: "Table 3, cases by code\nUnit: persons,,,\n\n" + text(t),
    "footnotes": lambda t: (
        text(t) + "\nSource: the office,,,\n(1) Provisional, may change\n* Revised\n"
    ),
    "empty rows": lambda t: text(t).replace("\n", "\n,,,\n\n", 2),
    "empty columns": lambda t: "".join(f",{line},\n" for line in text(t).splitlines()),
    "repeated header": lambda t: text(t[:2]) + text(t[2:]),
    "total row": lambda t: text(with_totals(t)),
    "stray spaces": lambda t: text(
        t.assign(code=" " + t.code + "\u00a0").rename(columns=" {} ".format)
    ),
    "upper-case headers": lambda t: (
        text(t)
        .replace("code,name,cases,expected", "CODE,Name,Cases,Expected")
        .replace("year", "Year")
    ),
    "dropped zeros": lambda t: text(t.assign(code=t.code.astype(int))),
    "ids as floats": lambda t: text(t.assign(code=t.code.astype(float))),
    "ids as formulas": lambda t: text(t.assign(code='="' + t.code + '"')),
    "shuffled": lambda t: text(t.sample(frac=1, random_state=0)),
    "row names": lambda t: t.to_csv(),
    "xlsx": excel,
    "xlsx with offset and numeric ids": lambda t: excel(
        t.assign(code=t.code.astype(int)), startrow=3, startcol=1
    ),
    "parquet": lambda t: t.to_parquet(),
}


def wide(table, name="{value}_{year}", **more):
    pivot = table.pivot(index=["code", "name", "expected"], columns="year", values="cases")
    return (
        pivot.rename(columns=lambda y: name.format(value="cases", year=y))
        .assign(**more)
        .reset_index()
    )


PANEL_FORMS = {
    **{
        f"years as {s}": lambda t, s=s: text(t.assign(year=t.year.map(s.format)))
        for s in ("{}.0", "{}-01-01", "31/12/{}", "7/1/{} 0:00", "1 Jan {}", "{:,}", "{}0630")
    },
    "years as day counts": lambda t: text(
        t.assign(year=t.year.map({2001: 36892, 2002: 37257, 2004: 37987}))
    ),
    **{
        f"wide {s}": lambda t, s=s: text(wide(t, s))
        for s in ("{year}", "X{year}", "{value}_{year}", "{value} {year}", "{year} [YR{year}]")
    },
    "wide with totals": lambda t: text(wide(t, "{year}", Total=5)),
    "wide xlsx": lambda t: excel(wide(t, "{year}")),
    "xlsx dates": lambda t: excel(t.assign(year=pd.to_datetime(t.year.astype(str)))),
}


@pytest.mark.parametrize(
    ("kind", "form"),
    [*(("section", f) for f in FORMS), *(("panel", f) for f in FORMS | PANEL_FORMS)],
)
@pytest.mark.parametrize("as_large", [False, pytest.param(True, marks=pytest.mark.long)])
def test_every_form_gives_the_clean_data(kind, form, as_large, tmp_path, monkeypatch):
    if as_large:
        monkeypatch.setattr(cells, "LARGE_TEXT", 0)
        monkeypatch.setattr(large_text, "ROWS_AT_EACH_END", 2)
        monkeypatch.setattr(text_numbers, "MOST_READ_SINGLY", 1)
    clean, keys = (PANEL, {"time": "year"}) if kind == "panel" else (SECTION, {})
    path = write(
        tmp_path,
        (FORMS | PANEL_FORMS)[form](clean),
        "table.parquet" if form == "parquet" else "table.csv",
    )
    options = {"dayfirst": False} if "7/1" in form else {}
    data = zoo.load(path, area="code", graph=GRAPH, value="cases", **keys, **options)
    pd.testing.assert_frame_equal(
        data.table.rename(columns=str.lower)[clean.columns], clean, check_dtype=False
    )
    if re.search(
        "thousands|commas|titles|foot|total|zeros|wide|flags|latin|repeated|empty rows", form
    ):
        assert len(data.notes) > len(zoo.load(clean, area="code", graph=GRAPH, **keys).notes)


@pytest.mark.parametrize(
    ("content", "message", "option", "values"),
    [
        (
            'a,y\nx,"1,234"\nz,5\n',
            "'1,234' .column 'y', line 2.*decimal=",
            {"decimal": "."},
            [1234, 5],
        ),
        ("a;y\nx;1.234\nz;5\n", "reads two ways", {"decimal": ","}, [1234, 5]),
        ("a;y\nx;1.5\nz;2,5\n", "'2,5'.*decimal=", None, None),
        ("a,y\nx,-\nz,5\n", "zero or missing.*dash=", {"dash": "zero"}, [0, 5]),
        ("a,y\nx,–\nz,5\n", "zero or missing", {"dash": "missing"}, [np.nan, 5]),
        ("a,y\nx,1,5\nz,2\nw,3\n", "Line 2 has 3 cells", None, None),
        ("a,y,a\nx,1,v\nz,2,w\n", "repeats 'a'", None, None),
        ("a,y\nx,1\n,2\nz,3\n", "'a' is blank", None, None),
        ("", "empty", None, None),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(200)), "not a text table", None, None),
        (b"PK\x03\x04broken", "not a readable Excel", None, None),
        (gzip.compress(b"a,y\nx,1\n", mtime=0)[:-9], "could not be read", None, None),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(content, message, option, values, tmp_path):
    with pytest.raises(ValueError, match=message):
        zoo.load(write(tmp_path, content), area="a")
    if option:
        np.testing.assert_array_equal(
            zoo.load(write(tmp_path, content), area="a", **option).table.y, values
        )


@pytest.mark.parametrize("codes", [[201911, 201912, 202002], [43770, 43800, 43862]])
def test_months_coded_as_numbers(codes):
    table = pd.DataFrame({"a": "x", "t": codes, "y": 1})
    months = zoo.load(table, area="a", time="t").times
    assert list(months) == list(pd.date_range("2019-11-01", periods=4, freq="MS"))
    assert list(zoo.load(table, area="a", time="t", periods=codes).times) == codes


def test_suppressed_and_missing_marks(tmp_path):
    path = write(tmp_path, "a,y\nNA,<5\nb,Suppressed\nc,..\nd,-999\ne,7\n")
    table = zoo.load(path, area="a", missing=[-999]).table.set_index("a")
    assert (
        table.y.isna().sum() == 4
        and table.loc["NA", ["y_min", "y_max"]].tolist() == [0, 4]
        and np.isnan(table.y_max["b"])
    )
    assert zoo.load(path, area="a", suppressed=(1, 9)).table.set_index("a").loc[
        "b", ["y_min", "y_max"]
    ].tolist() == [1, 9]


def test_wide_by_age_and_ids_in_another_case(tmp_path):
    path = write(
        tmp_path, "region;<1;1 to 4 years;80 and over;Total\nEVORA;1;2;3;6\nsao bras;4;5;6;15\n"
    )
    data = zoo.load(
        path, area="region", group="age", graph={"Évora": ["São Brás"], "São Brás": ["Évora"]}
    )
    assert (
        list(data.groups) == ["0", "1-4", "80+"]
        and data.table.set_index(["region", "age"]).value["Évora", "80+"] == 3
    )


def test_a_table_with_notes_in_a_column_of_their_own(tmp_path):
    """CDC WONDER's layout."""
    path = write(
        tmp_path,
        '"Notes"\t"County Code"\tDeaths\n\t"01001"\t12\n\t"01003"\tSuppressed\n'
        '"Total"\t\t20\n"---"\n"Dataset: Causes"\n"Query Date: May 1"\n',
    )
    np.testing.assert_array_equal(zoo.load(path, area="County Code").table.Deaths, [12, np.nan])


numbers = st.one_of(
    st.integers(-(10**9), 10**9), st.integers(-(10**9), 10**9).map(lambda n: n / 100)
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    values=st.lists(numbers, min_size=1, max_size=6),
    names=st.lists(st.text("abcÉã ,;'\"$", min_size=1, max_size=8), min_size=6, max_size=6),
    separator=st.sampled_from(",;\t"),
    style=st.sampled_from([str, "{:,}".format, european, lambda x: str(x).replace(".", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_number_is_read_right_or_refused(
    values, names, separator, style, encoding, tmp_path_factory
):
    table = pd.DataFrame(
        {
            "id": [f"k{i}{n}k" for i, n in enumerate(names[: len(values)])],
            "y": [style(v) for v in values],
        }
    )
    path = write(
        tmp_path_factory.getbasetemp(), table.to_csv(index=False, sep=separator).encode(encoding)
    )
    try:
        read = zoo.read_table(path, area="id")
    except zoo.InputError as error:
        assert "decimal=" in str(error)
        return
    if style is european and separator == "," and not any("," in y for y in table.y):
        return  # in a comma-separated file 1.234 is a decimal, as documented
    assert read.y.tolist() == pytest.approx(values) and read.id.tolist() == [
        " ".join(i.split()) for i in table.id
    ]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.binary(max_size=60), st.text('ay12.,;-"\n\t <', max_size=60)))
def test_any_file_loads_or_gets_our_own_error(tmp_path_factory, content):
    path = write(tmp_path_factory.getbasetemp(), content, "noise.csv")
    for read in (lambda: zoo.load(path, area="a").table, lambda: zoo.weights.read(path).unique_ids):
        try:
            assert len(read()) > 0
        except zoo.InputError as error:
            assert str(error)


def test_human_mortality_database():
    data = zoo.load(
        shared("raw/hmd_PRT_Deaths_1x1.txt.gz"), area="country", time="Year", group="Age"
    )
    exact = pd.read_csv(shared("raw/hmd_PRT_Deaths_1x1.txt.gz"), sep=r"\s+", skiprows=2)
    assert list(data.areas) == ["Portugal"] and data.groups[-1] == "110+"
    assert (
        data.table[["Year", "Female", "Total"]].values == exact[["Year", "Female", "Total"]].values
    ).all()


def test_datasus_tabnet():
    data = zoo.load(
        shared("raw/tabnet_rio_deaths_2021.txt"), area="region", group="age", value="deaths"
    )
    exact = pd.read_csv(shared("data/rio_mortality/data.csv"), dtype={"area": str}).query(
        "year == 2021"
    )
    assert (
        data.table[["region", "name", "age", "deaths"]].values.tolist()
        == exact[["area", "name", "age", "deaths"]].values.tolist()
    )


def test_ibge_sidra():
    table = zoo.load(shared("raw/sidra_tabela5457.csv"), area="place", time="year").table.set_index(
        ["place", "year"]
    )
    raw = pd.read_csv(
        shared("raw/sidra_tabela5457.csv"),
        sep=";",
        skiprows=5,
        nrows=187,
        header=None,
        index_col=0,
        dtype=str,
    )
    raw = raw.replace("-", "0").apply(pd.to_numeric, errors="coerce")
    assert len(table) == 11 * len(raw) and table.loc[("Mossoró (RN) [2]", 2010), "Total"] == 54283
    for place, row in raw[~raw.index.duplicated()].iterrows():
        np.testing.assert_array_equal(table.loc[place].values.ravel(), row.values)


def test_eurostat():
    table = zoo.load(
        shared("raw/eurostat_tgs00010.tsv"), area="geo", time="year", where={"sex": "F"}
    ).table
    raw = pd.read_csv(shared("raw/eurostat_tgs00010.tsv"), sep="\t", index_col=0).filter(
        like=",F,", axis=0
    )
    exact = raw.apply(lambda c: c.str.extract(r"([\d.]+)")[0].astype(float)).rename(
        lambda label: label.split(",")[-1]
    )
    np.testing.assert_array_equal(
        table.pivot(index="geo", columns="year", values="value").loc[exact.index], exact
    )
