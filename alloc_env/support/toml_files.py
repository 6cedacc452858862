"""Read a TOML file as people type it and editors save it."""

import re
import tomllib
import unicodedata
import warnings
from pathlib import Path
from typing import Any

from alloc_env.support.decoding import WESTERN, detect_encoding, open_text
from alloc_env.support.errors import InputError

_CODE_FENCE = re.compile(r"\A```\w*|^```\s*\Z", re.MULTILINE)
_STRING_OR_ODD_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\u00a0\u202f\u3000\ufeff]""")

_BAD_ESCAPE = re.compile(r"\\(?![btnfr]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")
_VALUE = r"(?:=\s*\[?|,|^\s+(?=[^=]*$))\s*"  # where one may begin
_TRUTH = r"(?!true|false)(?i:true|false|yes|no|on|off)\s*(?:$|[,\]}\"])"
_WORD = r"(?!(?:true|false|inf|nan)(?![\w-]))(?:[^\W\d]|[~/.])[^=,\]}]*(?:$|[,\]}])"
_HABITS = {  # on a line without its strings and comment; the first that fits is named
    "[“”„‘’]": 'use straight quotes (")',
    r"=\s*-?\d+,\d": "write numbers with a decimal point and no thousands mark",
    r"(?<![\w\"])\.\d|\b\d+\.(?!\w)": "write a digit on both sides of a decimal point, as in 0.5",
    _VALUE + _TRUTH: "write true or false, in small letters",
    r"=\s*(?i:none|null)\b": "there is no empty value: leave the key out",
    _VALUE + _WORD: 'put text in quotes, as in "paper"',
}


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file as any editor saves it."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = detect_encoding(data)
    if not encoding.startswith(("utf", WESTERN)):
        message = f"{path} is not Unicode and was read as {encoding}: if names look wrong, save it as UTF-8"
        warnings.warn(message, UnicodeWarning, stacklevel=2)
    text = _STRING_OR_ODD_SPACE.sub(lambda match: match[1] or " ", open_text(data, encoding).read())
    try:
        return tomllib.loads(unicodedata.normalize("NFC", _CODE_FENCE.sub("", text)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_toml_hint(text, error)}") from None


def _toml_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The remedy, where the faulty line shows a habit from a word processor, a locale or a language."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    if any(_BAD_ESCAPE.search(string.replace("\\\\", "")) for string in re.findall(r'"[^"]*"', line)):
        return "; put a path with backslashes in single quotes ('), or write it with /"
    bare = re.sub(r"""\"[^"]*"|'[^']*'|#.*""", '""', line)
    return next((f"; {hint}" for habit, hint in _HABITS.items() if re.search(habit, bare)), "")
