"""The manual opens with the README, and has the pages that the README lists, in that order."""

import re
import shutil

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        pages = dict.fromkeys(re.findall(r"\]\((docs/[\w-]+)\.md\)", source[0].partition("\n## Docs\n")[2]))
        source[0] += _contents("Manual", *pages) + _contents("Reference", "docs/reference/*")


def _contents(caption: str, *pages: str) -> str:
    return "\n".join(
        ["", "```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", "", *pages, "```", ""]
    )


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
    app.add_lexer("csv", TextLexer)
