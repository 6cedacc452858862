"""Turn the bytes of a user's file into text."""

import codecs
import io
import re
from typing import TextIO

from alloc_env.support.errors import InputError

WESTERN = "cp1252"
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
# Polish and Slovak letters, which Western text has only as signs such as £ and ³, and never inside a word.
_CENTRAL_LETTER = re.compile(
    rb"[\x8d\x8f\x9d\xa3\xaf\xb3\xb9](?:[a-z]{2}|\xf3)|[a-z][\x9f\xb3\xb9\xbe\xbf][a-z]"
)
_FOREIGN_RUN = re.compile(rb"(?:[\x81-\x9f][\x40-\xfc]){3,}|[\x80-\xff]+")  # Shift JIS has low second bytes
_CYRILLIC_WORD = re.compile(rb"[\xa8\xaa\xaf\xb2\xc0-\xdf](?:[\xb3\xb8\xba\xbf\xe0-\xff]{2,}|[\xc0-\xdf]*)")
_WINDOW = 1 << 20
_STRAY_BYTES = "alloc_env.stray_bytes"


def _read_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(WESTERN, "replace"), error.end


codecs.register_error(_STRAY_BYTES, _read_as_western)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((encoding for marks, encoding in _MARKS if data.startswith(marks)), None)


def detect_encoding(data: bytes) -> str:
    """The encoding of a text file. A name that starts with `utf` is sure; a code page is a guess."""
    if encoding := marked_encoding(data):
        return encoding
    head = data[:4096]
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > len(zeros) / 2 > 4 * others.count(0):
            return encoding
    windows = (data[start : start + _WINDOW] for start in range(0, len(data), _WINDOW))
    window = next((window for window in windows if not window.isascii()), b"")
    text, _ = codecs.utf_8_decode(window, "replace", False)
    broken = text.count("\ufffd") - window.count("\ufffd".encode())
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    return "utf-8" if sound >= broken else _guess_code_page(window)


def _guess_code_page(data: bytes) -> str:
    """Western text has an accent here and there; other scripts have whole words of high bytes."""
    runs = _FOREIGN_RUN.findall(data)
    if sum(len(run) for run in runs if len(run) >= 3) <= sum(map(len, runs)) / 3:
        return "cp1250" if _CENTRAL_LETTER.search(data) else WESTERN
    distinct = set(runs)
    if sum(bool(_CYRILLIC_WORD.fullmatch(run)) for run in distinct) > 0.8 * len(distinct):
        return "cp1251"  # a few capitalised names, which are too little for statistics
    from charset_normalizer import from_bytes

    words = dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff ]*", data))
    best = from_bytes(b" ".join(words), cp_isolation=_OTHER_CODE_PAGES, threshold=0.5).best()
    return best.encoding if best else WESTERN


def open_text(data: bytes, encoding: str) -> TextIO:
    """A stream of the text with `\\n` for every line end. A byte that does not fit is read as Western."""
    try:
        codec = "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
        return io.TextIOWrapper(io.BytesIO(data), codec, _STRAY_BYTES)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: try utf-8, utf-16, cp1250 or cp1252") from None
