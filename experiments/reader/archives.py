"""Take a table out of the compressed files and archives around it, within the limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, NamedTuple

from alloc_env.support.errors import InputError
from experiments.phrases import listed, quoted
from experiments.reader.limits import FREE_FILE_BYTES, room, too_large

ZIP = b"PK\x03\x04"
MAX_LAYERS = 3

_STREAMS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_CLUTTER = re.compile(r"(?:^|/)(?:__MACOSX/|\.[^./]|thumbs\.db$|desktop\.ini$)|/$", re.IGNORECASE)
_PAPERS = re.compile(
    r"(?:^|/)(?:read_?me|licen[cs]e)[^/]*$|\.(?:md|pdf|html?|docx?|png|jpe?g)$", re.IGNORECASE
)
_BLOCK = 1 << 20


class Unpacked(NamedTuple):
    data: bytes
    layers: list[str]  # such as "gzip", from the outside in
    sheet: str | None  # what is left of `--sheet`, which may have chosen an archive's member


def unpack(data: bytes, sheet: str | None) -> Unpacked:
    """The innermost file. A workbook is a zip archive too, and stays whole."""
    limit, layers = room(len(data), FREE_FILE_BYTES), list[str]()
    while len(layers) <= MAX_LAYERS:
        with refusing_damage():
            if name := next((name for name, (mark, _) in _STREAMS.items() if re.match(mark, data)), None):
                data = _read(partial(_open_stream, name, data), limit)
                layers.append(name)
                continue
            archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(ZIP) else None
            if archive is None or _WORKBOOK_PARTS & set(archive.namelist()):
                return Unpacked(data, layers, sheet)
            member, sheet = _member(archive, sheet)
            if archive.getinfo(member).file_size > limit:
                raise too_large(limit)
            data = _read(partial(archive.open, member), limit)
            layers.append(f"{quoted(member)} in a zip")
    raise InputError(f"the file is packed more than {MAX_LAYERS} times over: unpack it first")


@contextmanager
def refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError):
        raise InputError("the file is damaged or cut short: download or save it again") from None
    except RuntimeError:
        raise InputError("the archive has a password or an unknown packing: unpack it first") from None


def blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        while block := file.read(_BLOCK):
            yield block


def _open_stream(name: str, data: bytes) -> Any:
    return _STREAMS[name][1](io.BytesIO(data))


def _read(opened: Callable[[], IO[bytes]], limit: int) -> bytes:
    """Measure before keeping, as a declared size may be false."""
    size = 0
    for block in blocks(opened()):
        if (size := size + len(block)) > limit:
            raise too_large(limit)
    with opened() as file:
        return file.read(size)


def _member(archive: zipfile.ZipFile, wanted: str | None) -> tuple[str, str | None]:
    names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
    named = [name for name in names if wanted in (name, name.rpartition("/")[2])]
    tables = named or [name for name in names if not _PAPERS.search(name)]
    if not tables:
        raise InputError("the archive holds no table")
    if len(tables) > 1:
        raise InputError(
            f"the archive holds {listed(map(quoted, tables), 20)}: choose one with --sheet, or join them"
        )
    return tables[0], None if named else wanted
