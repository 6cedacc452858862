"""Turn a table's bytes into text. It has few words, and may be joined from exports in several encodings."""

import codecs
import io
import re
from typing import TextIO

from alloc_env.support.errors import InputError

WESTERN = "cp1252"
CODE_PAGES = [f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 874, 932, 936, 949, 950)]
_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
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
    """From the distinct words outside ASCII, since a table's repeats and figures mislead the statistics.

    A few accents fit several code pages, so the commonest counts double.
    """
    import chardet

    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z]{0,40}[\x80-\xff][\x40-\xff]*", data)))
    guesses = chardet.detect_all(words, ignore_threshold=True, include_encodings=CODE_PAGES)
    scores = {codecs.lookup(guess["encoding"] or WESTERN).name: guess["confidence"] for guess in guesses}
    return max(scores, key=lambda name: scores[name] * (2 if name == WESTERN else 1))


def open_text(data: bytes, encoding: str) -> TextIO:
    """A stream of the text with `\\n` for every line end. A byte that does not fit is read as Western."""
    try:
        codec = "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
        return io.TextIOWrapper(io.BytesIO(data), codec, _STRAY_BYTES)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: try utf-8, utf-16, cp1250 or cp1252") from None
