"""Four invented areas, of which three lie in a row and one is an island, and ways to save them."""

import io
import zipfile

import geopandas as gpd
import openpyxl
import pandas as pd
import shapely

IDS = ["0101", "0102", "1003", "1104"]
SECTION = pd.DataFrame({"code": IDS, "cases": [12, 0, 1234, 7]})
MAP = gpd.GeoDataFrame(
    {"code": IDS}, geometry=[shapely.box(x, 0, x + 1, 1) for x in (0, 1, 2, 5)], crs=3857
)
EXPECTED = [[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]]


def write(folder, content, name="table.csv"):
    (path := folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def zipped(**members):
    """A member's name has "_" for its dot."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(".".join(name.rsplit("_", 1)), content)
    return buffer.getvalue()


def workbook(rows, merged=()):
    sheet = (book := openpyxl.Workbook()).active
    for row in rows:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def notes(data):
    return " ".join(data.notes)
