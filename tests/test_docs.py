"""The README and docs/ say what the product does.

A page's `python` blocks run in order, in one namespace and an empty folder, and each must state a result.
(A `py` block is a fragment, or too slow, and is only parsed.) Whatever a statement prints is stated in
the comment on its last line. The output of statements with no comment is stated in a `text` block,
which follows the example directly or after one line of prose:

    print(best.sigma_star, best.adopters)  # 8.8678, (1, 2, ..., 7)
    print(result.payoff, result.verdict)  # about 349, neutral

- Words and numbers are compared in order. Spacing, punctuation and the rules of tables are not.
- A printed number must round to the stated one.
- After "about", which starts the comment or is in the line of prose, it may also be off by 2 %.
- `...` stands for any words and numbers. It cannot stand alone, and never hides a NaN.

State values that the paper, a derivation or docs/results.md gives, and put remarks on a line of their own.
"""

import ast
import io
import re
import shlex
import tokenize
from contextlib import redirect_stdout
from decimal import Decimal
from pathlib import Path

import nbformat
import pytest
import typer.main
from nbclient import NotebookClient

from alloc_env.support.sources import PACKAGES
from docs.manual import notebook
from docs.manual.pages import API, groups
from experiments.cli import app
from experiments.sweeps.plan import read_cells

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
LONG_PAGES = ("wrappers.md", "training.md", "live.md")  # whose examples train
ABOUT = 0.02
CODE = r"(?:(?!```).*\n)*"
EXAMPLE = re.compile(rf"^```python\n({CODE})```\n(?:\n(?:(.+)\n\n)?```text\n({CODE})```)?", re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
TOKEN = re.compile(rf"\.\.\.|{NUMBER.pattern}|\w+(?:-\w+)*")


def text_of(page):
    return page.read_text(encoding="utf-8")


def tokens_of(text):
    return TOKEN.findall(text.replace("−", "-"))


def same(stated, printed, tolerance):
    if not (NUMBER.fullmatch(stated) and NUMBER.fullmatch(printed)):
        return stated == printed
    stated, printed = (Decimal(number.replace(",", "")) for number in (stated, printed))
    rounding = 10.0 ** stated.as_tuple().exponent / 2
    return abs(printed - stated) <= max(rounding, tolerance * abs(float(stated)))


def agree(stated, printed, tolerance):
    ends = {0}  # how many printed tokens the stated ones so far can account for
    for token in stated:
        if token == "..." and ends:
            ends = set(range(min(ends), len(printed) + 1))
        else:
            ends = {end + 1 for end in ends if end < len(printed) and same(token, printed[end], tolerance)}
    return len(printed) in ends


def outputs_of(code, names):
    """Run the code. For each statement that prints, gives the comment on its last line and its output."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {
        token.start[0]: token.string[1:].strip() for token in tokens if token.type == tokenize.COMMENT
    }
    for statement in ast.parse(code).body:
        with redirect_stdout(io.StringIO()) as output:
            exec(compile(ast.Module([statement], []), "<example>", "exec"), names)
        if output.getvalue():
            yield comments.get(statement.end_lineno), output.getvalue()


def faults_in(text):
    """Run a page's examples, and say where they do not print what the page states."""
    names = {"__name__": "__main__"}
    for code, prose, block in EXAMPLE.findall(text):
        outputs = list(outputs_of(code, names))
        claims = [(c.removeprefix("about "), c.startswith("about "), out) for c, out in outputs if c]
        rest = "".join(output for comment, output in outputs if not comment)
        if rest or block or not claims:
            claims.append((block, "about" in tokens_of(prose.lower()), rest))
        for claim, rough, output in claims:
            stated, printed = tokens_of(claim), tokens_of(output)
            if set(stated) <= {"..."}:
                yield f"No result is stated in\n{code}which prints\n{output}"
            elif "nan" in tokens_of(output.lower()) or not agree(stated, printed, ABOUT * rough):
                yield f"The page states\n{claim}\nbut the example prints\n{output}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in LONG_PAGES))
        for page in PAGES
        if "```python" in text_of(page) and page != notebook.PAGE  # which runs as a notebook
    ],
)
def test_examples_print_what_their_page_states(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(EXAMPLE.findall(text_of(page))) == text_of(page).count("```python")
    faults = list(faults_in(text_of(page)))
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("code", "after", "passes"),
    [
        ("print(1.26, [True])  # 1.3, True", "", True),
        ("print(1.24)  # 1.3", "", False),
        ("print(-1)  # 1", "", False),
        ("print(1712.66)  # 1,712.7", "", True),
        ("print(101.9)  # about 100", "", True),
        ("print(101.9)  # 100", "", False),
        ("print(102.1)  # about 100", "", False),
        ("print('neutral')  # about violation", "", False),
        ("print(1, 2)  # 1", "", False),
        ("print(1)  # 1, 2", "", False),
        ("print(1, 2, 3, 4)  # 1, ..., 4", "", True),
        ("print(1, 2, 3, 4)  # 1, ..., 3", "", False),
        ("print(1)  # ...", "", False),
        ("print(1, float('nan'))  # 1 ...", "", False),
        ("print(1)", "", False),
        ("print(1)  # 1\nprint(2)", "", False),
        ("print(1)  # 2\nprint(2)  # 1", "", False),
        ("x = 1  # 1", "", False),
        ("print(1)  # 1\nprint(2)\nprint(3)", "\n```text\n2\n3\n```", True),
        ("print(1)  # 1", "\n```text\n2\n```", False),
        ("print(101)", "\nIt prints about:\n\n```text\n100\n```", True),
        ("print(101)", "\nIt prints:\n\n```text\n100\n```", False),
    ],
)
def test_an_example_passes_only_with_its_result_stated(code, after, passes):
    assert (not list(faults_in(f"```python\n{code}\n```\n{after}"))) == passes


def test_fragments_parse():
    for page in PAGES:
        for code in re.findall(rf"^```py\n({CODE})```", text_of(page), re.MULTILINE):
            ast.parse(code, page.name)


def test_the_notebook_is_the_tutorial():
    stored = nbformat.read(notebook.NOTEBOOK, nbformat.NO_CONVERT)
    nbformat.validate(stored)
    assert stored == notebook.notebook_of(text_of(notebook.PAGE)), "run `python -m docs.manual.notebook`"


@pytest.mark.slow
@pytest.mark.long
def test_the_notebook_prints_what_the_tutorial_states(tmp_path):
    stored = nbformat.read(notebook.NOTEBOOK, nbformat.NO_CONVERT)
    NotebookClient(stored, timeout=None, resources={"metadata": {"path": tmp_path}}).execute()
    cells = [cell for cell in stored.cells if cell.cell_type == "code"]
    for cell, (code, _, block) in zip(cells, EXAMPLE.findall(text_of(notebook.PAGE)), strict=True):
        stated = " ".join([*re.findall(r"^print\(.*  # (?:about )?(.*)", code, re.MULTILINE), block])
        printed = "".join(output.text for output in cell.outputs if output.get("name") == "stdout")
        assert tokens_of(stated)
        assert agree(tokens_of(stated), tokens_of(printed), ABOUT), printed


def test_commands_use_options_that_exist():
    commands = typer.main.get_command(app).commands
    lines = re.findall(r"(?:^|`)alloc-env ([^`\n#]+)", "\n".join(map(text_of, PAGES)), re.MULTILINE)
    lines = [shlex.split(line) for line in lines if line.split()[0] in commands]
    assert len(lines) > 10
    for name, *words in lines:
        known = {option for each in commands[name].params for option in (*each.opts, *each.secondary_opts)}
        known.add("--help")
        assert {word for word in words if word.startswith("--")} <= known, [name, *words]


def test_links_lead_to_files():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https:)([^)#]+)", text_of(page))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_manual_has_every_page_once_in_five_groups():
    assert list(groups()) == ["Introduction", "Environments", "Tutorials", "Reference", "Development"]
    listed = [name for pages in groups().values() for page in pages for name in (page, *pages[page])]
    pages = [page.relative_to(ROOT).with_suffix("").as_posix() for page in PAGES]
    assert sorted([*listed, "README", "docs/index"]) == sorted([*pages, API])


def test_the_readme_and_the_manual_stay_short():
    assert len(text_of(README).split()) <= 800
    assert sum(len(text_of(page).split()) for page in PAGES if page.name != "CHANGELOG.md") <= 22_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_starts_with_prose(page):
    assert re.match(r"# .+\n\n`?\w", text_of(page))


def test_each_kind_of_seller_has_one_name():
    others = re.compile(r"paper's( own)? sellers|default sellers|sellers who learn\b|learning sellers", re.I)
    sources = [path for name in PACKAGES for path in (ROOT / name).rglob("*")]
    texts = [path for path in sources if path.suffix in (".py", ".html", ".js")] + PAGES
    assert [path.name for path in texts if others.search(" ".join(text_of(path).split()))] == []


def test_links_lead_to_headings():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [(p, *link) for p in PAGES for link in re.findall(r"\]\(([\w/.-]*)#([^)]+)\)", text_of(p))]
    assert links
    assert [
        link for link in links if link[2] not in anchors(link[0].parent / (link[1] or link[0].name))
    ] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("sweeps/*.toml")), ids=lambda path: path.name)
def test_the_sweeps_behind_the_results_are_valid(path):
    assert read_cells(path)
    assert f"sweeps/{path.name}" in text_of(ROOT / "docs" / "results.md")
