"""Validated settings, and the TOML files that hold them, as people type those and editors save them."""

import difflib
import io
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import chardet
import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from alloc_env.support.errors import InputError


def _not_boolean(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"should be a number, got {value}")
    return value


Real = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]


class Settings(BaseModel):
    """A validated group of settings, as one table of a TOML file holds it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                near = difflib.get_close_matches(str(key).lower(), cls.model_fields, n=1)
                hint = f"did you mean {near[0]!r}?" if near else f"known keys: {', '.join(cls.model_fields)}"
                raise ValueError(f"unknown key {key!r} ({hint})")
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], source: str = "") -> Self:
        """Validate nested dictionaries.

        Args:
            data: The keys, as a TOML file has them.
            source: What an error calls them, such as a file's name.
        """
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(f"{source or cls.__name__}: {_describe(error)}") from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with changes.

        Args:
            **changes: New values by key. A dictionary changes only the keys that it names.
        """
        return self.from_dict(_merge(self.model_dump(), changes))


def _describe(error: ValidationError) -> str:
    """Put each of pydantic's complaints as `key: cause`, counting list entries from 1."""
    lines = []
    for problem in error.errors():
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
        match problem["type"]:
            case "missing":
                cause = "this key is required"
            case "value_error":
                cause = str(problem["ctx"]["error"])
            case "too_short" | "too_long":
                cause = problem["msg"].replace("Tuple", "the list").replace(" after validation", "")
            case _:
                cause = f"{problem['msg'].replace('Input should', 'should')}, got {problem['input']!r:.60}"
        lines.append(f"{key.lstrip('.')}: {cause}" if key else cause)
    shown = 8
    return "; ".join(lines[:shown]) + (f"; and {len(lines) - shown} more" if len(lines) > shown else "")


def _merge(base: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), dict)
        base[key] = _merge(base[key], value) if nested else value
    return base


# With so few words to go by, any other code page would take over some Western files.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1254", "cp1256", "cp932", "gbk", "cp949", "cp950"),
)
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
        encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)["encoding"]
        text = io.TextIOWrapper(io.BytesIO(data), encoding or "utf-8").read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError as error:
        raise InputError(f"{path} is not text in a known encoding ({error}): save it as UTF-8") from None
    if encoding and not encoding.lower().startswith(("utf", "ascii")):
        message = f"{path} is not Unicode and was read as {encoding}: if names look wrong, save it as UTF-8"
        warnings.warn(message, UnicodeWarning, stacklevel=2)
    text = _STRING_OR_ODD_SPACE.sub(lambda match: match[1] or " ", text)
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
