"""Telling a file's format from its first bytes, whatever it is called."""

import re
from enum import Enum

from arealzoo.data_loaders._files.encoding import is_text

HEAD_BYTES = 8192  # what `format_of` looks at


class Format(Enum):
    """Each value names the format in a message."""

    TEXT = "a text file"
    EXCEL = "an Excel workbook"
    PARQUET = "a Parquet file"
    ARROW = "an Arrow file"
    R = "an R data file"
    STATA = "a Stata file"
    SPSS = "an SPSS file"
    SPSS_PORTABLE = "an SPSS portable file"
    SAS = "a SAS file"
    SAS_TRANSPORT = "a SAS transport file"
    DBASE = "a dBase file"

    SHAPEFILE = "a shapefile"
    GEOPACKAGE = "a GeoPackage"
    FLATGEOBUF = "a FlatGeobuf file"
    JSON = "a JSON file"
    KML = "a KML file"

    MATLAB = "a MATLAB file"
    MATRIX_MARKET = "a Matrix Market file"
    LOTUS = "a Lotus 1-2-3 file"
    ARCGIS_WEIGHTS = "an ArcGIS weights file"

    GZIP = "a gzip file"
    BZIP2 = "a bzip2 file"
    XZ = "an xz file"
    ZIP = "a zip archive"

    # These are only named, and never read.
    OPEN_DOCUMENT = "an OpenDocument file"
    OTHER_ARCHIVE = "a 7z, RAR, tar or zstd archive"
    HDF = "a netCDF or HDF5 file"
    PDF = "a PDF document"
    PICTURE = "a picture"
    HTML = "a web page"
    XML = "an XML document"
    UNKNOWN = "a binary file of an unknown format"


_SPACE = rb"(\xef\xbb\xbf)?\s*"
# In the order in which they are tried.
_SIGNATURES = (
    (Format.GZIP, rb"\x1f\x8b"),
    (Format.BZIP2, rb"BZh\d(1AY&SY|\x17rE8P)"),
    (Format.XZ, rb"\xfd7zXZ\0"),
    (Format.OPEN_DOCUMENT, rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis"),
    (Format.ZIP, rb"PK(\x03\x04|\x05\x06)"),
    (Format.EXCEL, rb"\xd0\xcf\x11\xe0"),
    (Format.PARQUET, rb"PAR1[\0-\x1f]"),
    (Format.ARROW, rb"ARROW1\0"),
    (Format.R, rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"),
    (Format.STATA, rb"<stata_dta>|[\x66-\x73][\1\2]\x01[\0-\x1f]"),
    (Format.SPSS, rb"\$FL[23]@\(#\)"),
    (Format.SPSS_PORTABLE, rb".{0,200}ASCII SPSS PORT FILE"),
    (Format.SAS, rb"\0{12}\xc2\xea\x81\x60"),
    (Format.SAS_TRANSPORT, rb"HEADER RECORD\*{7}LIB"),
    (Format.SHAPEFILE, rb"\0\0\x27\x0a"),
    (Format.GEOPACKAGE, rb"SQLite format 3\0"),
    (Format.FLATGEOBUF, rb"fgb.fgb"),
    (Format.MATLAB, rb"MATLAB \d\.\d MAT-file"),
    (Format.MATRIX_MARKET, rb"%%MatrixMarket"),
    (Format.LOTUS, rb"\0\0\x02\0\x06\x04"),
    # A version, a date, reserved zeros, and at byte 43 the type of the first field.
    (Format.DBASE, rb"[\2-\5\x30-\x32\x43\x83\x8b\xf5].[\0-\x0c][\0-\x1f].{8}\0\0.{29}[A-Z]"),
    (Format.OTHER_ARCHIVE, rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[ \0]"),
    (Format.HDF, rb"\x89HDF|CDF[\1\2\5]"),
    (Format.PDF, rb"%PDF-"),
    (Format.PICTURE, rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*"),
    (Format.JSON, _SPACE + rb'\x1e?(\{\s*"[^"]*"\s*:|\[\s*[{\[])'),
    (Format.KML, _SPACE + rb"(<[?!][^>]*>\s*)*<(\w+:)?kml\b"),
    (Format.HTML, _SPACE + rb"(<\?[^>]*>\s*)?<(?i:!doctype html|html|table)\b"),
    (Format.XML, _SPACE + rb"<\?xml"),
)
# One line, such as "FIPS;Unknown", and then two binary integers.
_ARCGIS_WEIGHTS = rb"[^\0\n]*;[^\0\n]*\n...\0[\0\1]\0\0\0"


def format_of(head: bytes) -> Format:
    for found, signature in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return found
    if is_text(head):
        return Format.TEXT
    return Format.ARCGIS_WEIGHTS if re.match(_ARCGIS_WEIGHTS, head, re.DOTALL) else Format.UNKNOWN
