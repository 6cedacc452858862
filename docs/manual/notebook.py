"""`python -m docs.manual.notebook` writes the tutorial as a notebook."""

import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PAGE = Path(__file__).parents[1] / "tutorial.md"
NOTEBOOK = PAGE.with_suffix(".ipynb")
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook_of(page: str) -> nbformat.NotebookNode:
    """A code cell for each `python` block, and a Markdown cell for the text between two."""
    parts = re.split(r"^```python\n(.*?)^```\n", page, flags=re.MULTILINE | re.DOTALL)
    kinds = (new_markdown_cell, new_code_cell)
    cells = [kinds[k % 2](part.strip(), id=str(k)) for k, part in enumerate(parts) if part.strip()]
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


if __name__ == "__main__":
    nbformat.write(notebook_of(PAGE.read_text(encoding="utf-8")), NOTEBOOK)
