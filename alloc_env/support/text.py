"""Make a user's text safe to show: on one line, or in a spreadsheet's cell."""

import re
import unicodedata

_INVISIBLE = re.compile(
    r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u202a-\u202e\ufeff\ud800-\udfff\ufffe\uffff]"
)
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def one_line(text: str) -> str:
    """`text` with composed accents, single spaces, and no control characters or colour codes."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def guard_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard_cell(text: str) -> str:
    """Undo `guard_cell`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
