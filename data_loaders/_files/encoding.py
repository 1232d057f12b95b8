"""From a file's bytes to its text."""

import codecs
import re

from arealzoo.data_loaders._errors import InputError, note
from arealzoo.data_loaders._files.code_pages import non_latin_code_page

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Python's "surrogateescape" turns a byte b that is not UTF-8 into the character 0xDC00 + b.
_INVALID_BYTE = re.compile("[\udc80-\udcff]")
_DOS_END_OF_FILE = "\x1a"


def _evident_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark names, or UTF-16 if many bytes are zero."""
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name
    start = raw[:2000]
    if 4 * start.count(0) <= len(start):
        return None
    # The zero is the high byte of an ASCII character.
    return "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"


def is_text(head: bytes) -> bool:
    """Whether a file's first bytes are text in any encoding."""
    text = head.decode(_evident_encoding(head) or "latin-1", "replace").rstrip("\0")
    return "\0" not in text and 20 * len(re.findall("[\1-\x08\x0e-\x19]", text)) <= len(text)


def _as_cp1252(invalid: re.Match[str]) -> str:
    return bytes([ord(invalid.group()) - 0xDC00]).decode("cp1252", "replace")


def _from_legacy(raw: bytes, *, has_utf8_mark: bool) -> str:
    """Text that is not valid UTF-8: in a code page, or UTF-8 with some Windows-1252 pasted in."""
    text = raw.decode("utf-8", "surrogateescape")
    invalid = len(raw) - len(text.encode("utf-8", "ignore"))
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    if not has_utf8_mark and valid < 4 * invalid and (found := non_latin_code_page(raw)):
        name, word = found
        note(
            f"The file was read as {name}, which gives words like {word!r}; encoding= sets another."
        )
        return _strictly(raw, name)
    # Windows-1252 is valid UTF-8 here and there by chance, but hardly ever as an accented letter.
    if has_utf8_mark or valid >= invalid or re.search("[À-ÿ]", text):
        note(f"The file is UTF-8 but for {invalid} byte(s), which were read as cp1252.")
        return _INVALID_BYTE.sub(_as_cp1252, text)
    name = "latin-1" if re.search(b"[\x81\x8d\x8f\x90\x9d]", raw) else "cp1252"  # it lacks those
    note(f"The file is not UTF-8 and was read as {name}; encoding= sets another.")
    return raw.decode(name)


def _strictly(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except (UnicodeError, LookupError):
        raise InputError(f"The file is not valid {encoding}. Pass the right encoding=.") from None


def decode(raw: bytes, encoding: str | None) -> str:
    """The text in the given or evident encoding, or else in the one that reads it."""
    encoding = encoding or _evident_encoding(raw)
    if encoding not in (None, "utf-8-sig"):
        text = _strictly(raw, str(encoding))
    else:
        try:
            text = raw.decode()
        except UnicodeError:
            text = _from_legacy(raw, has_utf8_mark=encoding is not None)
    text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE + "\0")
    if "\0" in text:
        raise InputError("The file is not a text table. Save it as CSV, Excel or Parquet.")
    return text
