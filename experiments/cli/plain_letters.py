"""Print on a stream that is not UTF-8, as on Windows when output is redirected."""

import codecs
import sys
import unicodedata

HANDLER = "alloc_env.spell_out"
SIGNS = {
    "·": "*", "×": "x", "−": "-", "–": "-", "—": "-", "±": "+/-", "≤": "<=", "≥": ">=", "≈": "~", "→": "->",
    "√": "sqrt ", "∞": "inf", "²": "^2", "³": "^3", "₁": "1", "₂": "2", "…": "...", "\u0304": "bar",
    "“": '"', "”": '"', "‘": "'", "’": "'", "′": "'", "\u00a0": " ", "λ": "lambda",
}  # fmt: skip


def spell_out_on_standard_streams() -> None:
    """What a stream's encoding lacks is spelled out, as `sigma` for σ, or else escaped."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors=HANDLER)


def spelled(text: str, encoding: str) -> str:
    """`text` as it will be printed, for a table that must know its width."""
    return text.encode(encoding, HANDLER).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if character in SIGNS:
        return SIGNS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", "SMALL", "LETTER", name]:
            return name.lower()
        case ["GREEK", "CAPITAL", "LETTER", name]:
            return name.title()
    return character.encode("ascii", "backslashreplace").decode()


codecs.register_error(HANDLER, _spell_out)
