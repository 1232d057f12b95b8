"""Tables in the formats of other programs, in archives and in code pages; and limits on size."""

import bz2
import gzip
import lzma
from pathlib import Path

import pandas as pd
import pyogrio
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from small_files import SECTION, notes, workbook, write, zipped

import arealzoo as zoo
from arealzoo.data_loaders._files import opening

CSV = SECTION.to_csv(index=False).encode()
WRITERS = {
    "old.dta": lambda p: SECTION.to_stata(p, write_index=False, version=114),
    "new.dta": lambda p: SECTION.to_stata(p, write_index=False, version=118),
    "a.sav": lambda p: pyreadstat.write_sav(SECTION, p),
    "a.zsav": lambda p: pyreadstat.write_sav(SECTION, p, compress=True),
    "a.por": lambda p: pyreadstat.write_por(SECTION, p),
    "a.xpt": lambda p: pyreadstat.write_xport(SECTION, p),
    "a.dbf": lambda p: pyogrio.write_dataframe(SECTION, p, driver="ESRI Shapefile"),
    "a.feather": SECTION.to_feather,
    "a.parquet": SECTION.to_parquet,
    "a.rds": lambda p: rdata.write_rds(p, SECTION.astype({"code": object})),
    "gz.rda": lambda p: rdata.write_rda(p, {"t": SECTION.astype({"code": object})}),
    "xz.rda": lambda p: rdata.write_rda(
        p, {"t": SECTION.astype({"code": object})}, compression="xz"
    ),
    "a.csv.bz2": lambda p: Path(p).write_bytes(bz2.compress(CSV)),
    "a.csv.xz": lambda p: Path(p).write_bytes(lzma.compress(CSV)),
    "a.zip": lambda p: Path(p).write_bytes(zipped(Data_csv=CSV, Metadata_csv="a,b", README_txt="")),
}


def written(name, folder):
    WRITERS[name](str(folder / name))
    return (folder / name).read_bytes()


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_known_by_its_content_zipped_or_not(name, tmp_path):
    content = written(name, tmp_path)
    for path in (
        tmp_path / name,
        write(tmp_path, content, "x.csv"),
        write(tmp_path, zipped(t_bin=content), "z"),
    ):
        table = zoo.load(path, area="code").table.rename(columns=str.lower)
        pd.testing.assert_frame_equal(table, SECTION, check_dtype=False)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused_by_name(name, tmp_path):
    content = written(name, tmp_path)
    with pytest.raises(zoo.InputError, match=r"cut\b") as caught:
        zoo.load(write(tmp_path, content[: len(content) // 2], "cut"), area="code")
    assert len(str(caught.value)) < 400 and "encoding=" not in str(caught.value)


def test_a_data_frame_of_r_keeps_its_types():
    path = Path(__file__).parent / "r_files/everything.rda"
    data = zoo.load(path, area="code", time="day")
    table = data.table
    assert "from the object 'counts'" in notes(data) and data.times[0] == pd.Timestamp("2020-03-01")
    assert table.kind.cat.categories.tolist() == ["urban", "rural"] and table.name[0] == "São Brás"
    assert table.isna().sum().tolist() == [0, 0, 1, 1, 1] and table.cases.sum() == 1253
    with pytest.raises(zoo.InputError, match="'map', 'counts'.*Pick one: sheet="):
        zoo.load(path, area="code")


def test_value_labels_and_the_months_of_stata(tmp_path):
    table = pd.DataFrame(
        {"fips": [1001, 1001], "month": [720, 721], "sex": [2, 1], "score": [4, 98]}
    )
    labels = {"fips": {1001: "Ash"}, "sex": {1: "male", 2: "female"}, "score": {98: "refused"}}
    path = str(tmp_path / "a.dta")
    pyreadstat.write_dta(
        table, path, variable_value_labels=labels, variable_format={"month": "%tm"}
    )
    data = zoo.load(path, area="fips", time="month")
    assert data.areas.tolist() == [1001] and data.table.sex.tolist() == ["female", "male"]
    assert data.times.strftime("%Y-%m").tolist() == ["2020-01", "2020-02"]
    assert "'refused') is no value, pass missing=" in notes(data)


def test_an_archive_of_several_tables(tmp_path):
    path = write(
        tmp_path, zipped(a_csv="code,y\nq,1\n", b_xlsx=workbook([["code", "y"], ["q", 2]]))
    )
    with pytest.raises(zoo.InputError, match="'a.csv', 'b.xlsx'. Pick one: sheet="):
        zoo.read_table(path)
    assert [zoo.read_table(path, sheet=name).y[0] for name in ("a.csv", "b")] == [1, 2]


def test_an_archive_writes_nothing_outside_its_folder(tmp_path):
    path = write(tmp_path, zipped(**{f"../../../../../..{tmp_path}/out_csv": CSV}), "a.zip")
    assert len(zoo.read_table(path)) == 4 and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.4\n", "is a PDF document"),
        (b"\x89HDF\r\n\x1a\n", "is a netCDF or HDF5 file"),
        (b"<html><table><tr><td>a</td></tr></table>", "is a web page"),
        (b"7z\xbc\xaf'\x1c", "7z"),
        (b"\x07\0\0\0\0\0\1\0" * 40, "of an unknown format"),
        (b"\0" * 12 + b"\xc2\xea\x81\x60" + b"\0" * 300, "looks like a SAS file"),
        (workbook([["code", "y"]]), "a header, 'code', 'y', and no rows"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_is_named(content, message, tmp_path):
    with pytest.raises(zoo.InputError, match=message):
        zoo.load(write(tmp_path, content, "table.xls"), area="code")


def test_limits_on_size_and_on_unpacking(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse_file:
        sparse_file.truncate(opening.MOST_BYTES + 1)
    with pytest.raises(zoo.InputError, match="more than the limit of 8 GB"):
        zoo.read_table(tmp_path / "huge.csv")
    far_corner = workbook([["code", "y"], ["a", 1], *[[]] * 20_000, {"XFD": 1}])
    with pytest.raises(zoo.InputError, match="spans A1:XFD20003"):
        zoo.read_table(write(tmp_path, far_corner))
    monkeypatch.setattr(opening, "ALWAYS_UNPACKED", 10**5)
    zeros = b"0" * 10**6
    for packed in (gzip.compress(zeros), zipped(a_csv=zeros), zipped(a_zip=zipped(a_csv=zeros))):
        with pytest.raises(zoo.InputError, match="200 times its size"):
            zoo.read_table(write(tmp_path, packed))
    with pytest.raises(zoo.InputError, match="more than 3 archives"):
        zoo.read_table(
            write(tmp_path, gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))))
        )


RUSSIAN = (
    "Москва Казань Самара Омск Пермь Воронеж Тюмень "
    "Иркутск Ярославль Томск Рязань Курск Тверь Брянск"
)
JAPANESE = (
    "北海道 青森県 岩手県 宮城県 秋田県 東京都 神奈川県 "
    "長野県 京都府 大阪府 広島県 沖縄県 さいたま市 福岡県"
)
NAMES = {
    **dict.fromkeys(["cp1251", "koi8_r", "cp866"], RUSSIAN),
    **dict.fromkeys(["cp932", "euc_jp"], JAPANESE),
    "gbk": (
        "北京市 天津市 河北省 山西省 辽宁省 吉林省 上海市 "
        "江苏省 浙江省 安徽省 福建省 广东省 四川省 云南省"
    ),
    "cp950": (
        "臺北市 新北市 桃園市 臺中市 臺南市 高雄市 基隆市 "
        "新竹縣 苗栗縣 彰化縣 南投縣 雲林縣 花蓮縣 宜蘭縣"
    ),
    "cp949": (
        "서울특별시 부산광역시 대구광역시 인천광역시 광주광역시 대전광역시 "
        "경기도 강원도 충청북도 전라남도 경상북도 제주도"
    ),
    "cp1253": (
        "Αθήνα Θεσσαλονίκη Πάτρα Ηράκλειο Λάρισα Βόλος Ιωάννινα Χανιά Καβάλα Ρόδος Σέρρες Κέρκυρα"
    ),
    "cp1252": (
        "Évora Açores Besançon Köln Málaga Århus Conceição Gießen Nîmes Coruña Örebro Þórshöfn"
    ),
}


def names_read(names, encoding, folder):
    content = "name,y\n" + "".join(f"{name},{k}\n" for k, name in enumerate(names))
    return zoo.read_table(write(folder, content.encode(encoding)), area="name").name.tolist()


@pytest.mark.parametrize("encoding", NAMES)
def test_a_code_page_is_detected(encoding, tmp_path):
    assert names_read(NAMES[encoding].split(), encoding, tmp_path) == NAMES[encoding].split()


@pytest.mark.long
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(list(NAMES)), st.sets(st.integers(0, 11), min_size=2, max_size=6), st.booleans()
)
def test_few_names_are_read_right_or_the_error_offers_their_encoding(
    tmp_path_factory, encoding, chosen, upper
):
    names = [(NAMES[encoding].upper() if upper else NAMES[encoding]).split()[k] for k in chosen]
    try:
        assert names_read(names, encoding, tmp_path_factory.getbasetemp()) == names
    except zoo.InputError as error:
        assert names[0] in str(error) or encoding == "cp1252"


def test_latin_text_of_many_accents_is_not_taken_for_another_script(tmp_path):
    with pytest.warns(zoo.DataNote, match="read as cp1252; encoding= sets another"):
        assert names_read(["Łódź", "Kraków", "Žďár"], "cp1250", tmp_path)[1] == "Kraków"
    with pytest.raises(zoo.InputError, match="links.csv is unclear. Save it as UTF-8"):
        zoo.weights.read(write(tmp_path, "from,to\n北京市,天津市\n".encode("gbk"), "links.csv"))
