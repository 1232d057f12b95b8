"""Opening a file, through any compression or archive, within limits on its size."""

import bz2
import gzip
import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory, mkdtemp

from arealzoo.data_loaders._errors import InputError, listing, note
from arealzoo.data_loaders._files.formats import HEAD_BYTES, Format, format_of

MOST_BYTES = 8 * 10**9  # of a file, packed or unpacked
# Real tables pack to a fiftieth at best. A small file may unpack to this much whatever its ratio.
MOST_PACKING, ALWAYS_UNPACKED = 200, 250 * 10**6
_MOST_NESTING = 3
_UNPACKERS = {Format.GZIP: gzip.GzipFile, Format.BZIP2: bz2.BZ2File, Format.XZ: lzma.LZMAFile}
_MAP_SUFFIXES = (".shp", ".geojson", ".json", ".topojson", ".gpkg", ".fgb", ".kml")
_ABOUT_THE_DATA = re.compile(
    r"read.?me|leia.?me|licen[cs]e|metadata|codebook|(?<![a-z])notes\b|\.(pdf|docx?|html?|md|xml)$"
)


@dataclass(frozen=True)
class File:
    """An unpacked file on disk."""

    path: Path
    format: Format
    scratch: Path  # a folder that lasts as long as the file is open

    @property
    def name(self) -> str:
        return self.path.name

    def named_as(self, suffix: str) -> Path:
        """For a library that goes by the suffix."""
        if self.path.suffix.lower() == suffix:
            return self.path
        return Path(shutil.copy(self.path, self.scratch / f"{self.path.stem}{suffix}"))

    def refusal(self, wanted: str, remedy: str) -> InputError:
        return InputError(f"{self.name} is {self.format.value}, not {wanted}. {remedy}")


@contextmanager
def reading(file: File) -> Iterator[None]:
    """Around another library's parser, which may raise anything at a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0].replace(str(file.scratch), "")[:150]
        raise InputError(
            f"{file.name} looks like {file.format.value}, but could not be read "
            f"({reason or type(error).__name__}). It may be damaged: save or download it again."
        ) from error


def choose(name: str, parts: Collection[str], wanted: str | None, what: str, option: str) -> str:
    """The part of a file that was asked for, or else its only one. `what` names the parts."""
    if wanted is None and len(parts) == 1:
        (wanted,) = parts
    if wanted is None or wanted not in parts:
        raise InputError(f"{name} holds the {what} {listing(parts, 20)}. Pick one: {option}=.")
    return wanted


def _check_size(name: str, unpacked: int, packed: int) -> None:
    if unpacked > MOST_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MOST_BYTES / 1e9:g} GB. Keep only the rows and "
            "columns that you need, or read it yourself and pass the result."
        )
    if unpacked > max(ALWAYS_UNPACKED, MOST_PACKING * packed):
        raise InputError(
            f"{name} unpacks to more than the limit of {MOST_PACKING} times its size. If you "
            "trust it, unpack it yourself."
        )


def _decompressed(file: File, packed: int) -> Path:
    target = Path(mkdtemp(dir=file.scratch)) / re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", file.name)
    with _UNPACKERS[file.format](file.path) as source, target.open("wb") as copy:
        while block := source.read(2**22):
            _check_size(file.name, copy.tell() + len(block), packed)
            copy.write(block)
    return target


def _member(name: str, members: list[str], part: str | None, option: str) -> str:
    """The one that was asked for, or else the only map, or else the only file of data."""
    asked = [m for m in members if part in (m, PurePosixPath(m).name, PurePosixPath(m).stem)]
    members = asked or members
    maps = [m for m in members if m.lower().endswith(_MAP_SUFFIXES)]
    data = [m for m in maps or members if not _ABOUT_THE_DATA.search(m.lower())] or maps or members
    if not data:
        raise InputError(f"{name} is an empty archive.")
    chosen = choose(name, data, None, "files", option)
    if not asked and len({PurePosixPath(m).stem.partition(".")[0] for m in members}) > 1:
        note(f"{chosen!r} was read from {name}.")
    return chosen


def _extracted(file: File, archive: zipfile.ZipFile, part: str | None, option: str) -> Path:
    """One member, with the files that go with it if it is a shapefile."""
    members = [n for n in archive.namelist() if not re.search(r"/$|__MACOSX|(^|/)\.[^./]", n)]
    chosen = PurePosixPath(_member(file.name, members, part, option))
    folder = Path(mkdtemp(dir=file.scratch))
    for member in members:
        path = PurePosixPath(member)
        if (path.parent, path.stem) == (chosen.parent, chosen.stem):
            # Only the last part of the name is used, so nothing is written outside the folder.
            target = folder / re.split(r"[\\:]", path.name)[-1]
            with archive.open(member) as source, target.open("wb") as copy:
                shutil.copyfileobj(source, copy)
    return folder / re.split(r"[\\:]", chosen.name)[-1]


def _unpacked(path: Path, scratch: Path, part: str | None, option: str) -> File:
    packed = path.stat().st_size
    _check_size(path.name, packed, packed)
    for _ in range(_MOST_NESTING + 1):
        with path.open("rb") as stream:
            file = File(path, format_of(stream.read(HEAD_BYTES)), scratch)
        if file.format in _UNPACKERS:
            path = _decompressed(file, packed)
        elif file.format is Format.ZIP:
            with zipfile.ZipFile(path) as archive:
                _check_size(file.name, sum(each.file_size for each in archive.infolist()), packed)
                if "[Content_Types].xml" in archive.namelist():
                    return File(path, Format.EXCEL, scratch)
                path = _extracted(file, archive, part, option)
        else:
            return file
    raise InputError(f"{path.name} lies in more than {_MOST_NESTING} archives. Unpack it yourself.")


@contextmanager
def opened(path: str | Path, part: str | None = None, option: str = "layer") -> Iterator[File]:
    """`part` may name a file in an archive, and `option` is the user's argument for it."""
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"No file at {str(path)!r}. Check the path.")
    if path.is_dir():
        raise InputError(f"{str(path)!r} is a folder. Name a file in it.")
    with TemporaryDirectory() as scratch:
        try:
            if not path.is_file():  # a pipe can be read only once
                copy = Path(mkdtemp(dir=scratch), path.name)
                copy.write_bytes(path.read_bytes())
                path = copy
            file = _unpacked(path, Path(scratch), part, option)
        except zipfile.BadZipFile as error:
            raise InputError(
                f"{path.name} is not a readable Excel workbook or zip archive ({error}). Save or "
                "download it again."
            ) from error
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{path.name} could not be read: {str(error)[:150]}.") from error
        yield file
