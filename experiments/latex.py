"""Tables for pdfLaTeX that need no package. Any text compiles, and shows as it was written."""

import re
import unicodedata
from collections.abc import Sequence

from alloc_env.support.text import one_line

FIGURE = re.compile(r"([-+]?[\d,.]+|inf|nan|[ ±%]|to)*")
GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
LETTERS = "ßæÆœŒøØłŁı–—‘’“”…°§€£¥×"  # that the default fonts have, beside those with an accent
LETTERS_OF_T1 = "ĄąĘęĮįŲųÐðÞþĐđŊŋ«»„"
SIGNS = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # which would be options of the `\\` before them
    **{
        letter: f"$\\{name.capitalize() if letter.isupper() else name}$"
        for letter in GREEK
        for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
    },
    **{letter: rf"{{\fontencoding{{T1}}\selectfont {letter}}}" for letter in LETTERS_OF_T1},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "−": "$-$",
}


def tabular(rows: Sequence[Sequence[str]], comments: Sequence[str]) -> str:
    """A header and rows. Columns of figures are set flush right, with true minus signs."""
    header, *body = rows
    numeric = [all(map(FIGURE.fullmatch, column)) for column in zip(*body, strict=True)]
    cells = [
        [
            re.sub(r"-(?=\d)", "−", cell) if is_figure else cell
            for cell, is_figure in zip(row, numeric, strict=True)
        ]
        for row in body
    ]
    first, *lines = (" & ".join(map(escaped, row)) + r" \\" for row in (header, *cells))
    sides = "".join("r" if is_figure else "l" for is_figure in numeric)
    table = [
        rf"\begin{{tabular}}{{{sides}}}",
        r"\hline",
        first,
        r"\hline",
        *lines,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join([*(f"% {escaped(comment)}" for comment in comments), *table, ""])


def escaped(text: str) -> str:
    """A character that pdfLaTeX cannot set is given by its code, such as [U+5317]."""
    signs = "".join(map(_escaped_sign, one_line(text)))
    return re.sub(r"([-'])(?=\1)", r"\1{}", signs)  # pairs would become dashes and quotation marks


def _escaped_sign(sign: str) -> str:
    if sign in SIGNS:
        return SIGNS[sign]
    accented = sign < "\u0180" and unicodedata.normalize("NFD", sign)[0].isascii()
    return sign if accented or sign in LETTERS else f"{{[}}U+{ord(sign):04X}{{]}}"
