"""Take a table out of the compressed files and archives around it, within the limits."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

from alloc_env.support.errors import InputError
from experiments.phrases import quoted, quoted_list
from experiments.reader.limits import FREE_FILE_BYTES, room, too_large

ZIP = b"PK\x03\x04"
MAX_LAYERS = 3

_STREAMS: dict[str, Any] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_NO_TABLE = (
    r"(?i)(?:^|/)(?:__MACOSX/|\.[^./]|thumbs\.db$|desktop\.ini$|(?:read_?me|licen[cs]e)[^/]*$)|/$"
    r"|\.(?:md|pdf|html?|docx?|png|jpe?g)$"
)


def unpack(data: bytes, sheet: str | None) -> tuple[bytes, list[str], str | None]:
    """The innermost file, its packings from the outside in, and `--sheet` unless that chose a zip's member.

    A workbook is a zip archive too, and stays whole.
    """
    limit = room(len(data), FREE_FILE_BYTES)
    layers: list[str] = []
    with refusing_damage():
        while len(layers) <= MAX_LAYERS:
            packed = io.BytesIO(data)
            if name := next((name for name in _STREAMS if re.match(_STREAMS[name][0], data)), None):
                file = _STREAMS[name][1](packed)
            elif data.startswith(ZIP) and _WORKBOOK_PARTS.isdisjoint((archive := ZipFile(packed)).namelist()):
                member, sheet = _member(archive, sheet)
                if archive.getinfo(member).file_size > limit:
                    raise too_large(limit)
                file = archive.open(member)
                name = f"{quoted(member)} in a zip"
            else:
                return data, layers, sheet
            data = _read(file, limit)
            layers.append(name)
    raise InputError(f"the file is packed more than {MAX_LAYERS} times over: unpack it first")


@contextmanager
def refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, KeyError):
        raise InputError("the file is damaged or cut short: download or save it again") from None
    except RuntimeError:
        raise InputError("the file has a password or an unknown packing: save it without") from None


def blocks(file: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(file.read, 1 << 20), b"")


def _read(file: IO[bytes], limit: int) -> bytes:
    """Measure before keeping, as a declared size may be false."""
    if any(size > limit for size in accumulate(map(len, blocks(file)))):
        raise too_large(limit)
    file.seek(0)
    return file.read()


def _member(archive: ZipFile, wanted: str | None) -> tuple[str, str | None]:
    names = archive.namelist()
    named = [name for name in names if wanted in (name, name.rpartition("/")[2])]
    tables = named or [name for name in names if not re.search(_NO_TABLE, name)]
    if not tables:
        raise InputError("the archive holds no table")
    if len(tables) > 1:
        raise InputError(
            f"the archive holds {quoted_list(tables, 20)}: choose one with --sheet, or join them"
        )
    return tables[0], None if named else wanted
