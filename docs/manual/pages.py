"""The manual opens with the README. Its contents are the groups and pages that docs/index.md lists."""

import posixpath
import re
import shutil
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

INDEX = Path(__file__).parents[1] / "index.md"
API = "docs/reference/index"


def groups() -> dict[str, dict[str, list[str]]]:
    """Each group's pages, with the pages that stand under each. They are named as Sphinx names them."""
    found: dict[str, dict[str, list[str]]] = {}
    for section in INDEX.read_text(encoding="utf-8").split("\n## ")[1:]:
        pages = found[section.partition("\n")[0]] = {}
        for indent, link in re.findall(r"^( *)- \[.*?\]\((\S+)\.md\)", section, re.MULTILINE):
            name = posixpath.normpath(f"docs/{link}")
            if indent:
                pages[next(reversed(pages))].append(name)
            else:
                pages[name] = []
    found["Reference"][API] = []
    return found


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "docs/index":
        source[0] = "---\norphan: true\n---\n" + source[0]
    for caption, pages in groups().items():
        if name == app.config.root_doc:
            source[0] += _contents(f":caption: {caption}", *pages)
        elif pages.get(name):
            source[0] += _contents("", *pages[name])


def _contents(option: str, *pages: str) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", option, "", *(f"/{page}" for page in pages), "```", ""])


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
    app.add_lexer("csv", TextLexer)
