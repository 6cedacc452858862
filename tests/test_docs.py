import re
import shlex
from pathlib import Path

import pytest
import typer.main

from agents import TrainingSettings
from experiments.cli import app
from experiments.sweeps.plan import read_cells

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples_in(page):
    return re.findall(r"^```python\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(examples_in, PAGES)], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for example in examples_in(page):
        exec(compile(example, page.name, "exec"), names)
    printed = capsys.readouterr().out
    assert printed
    assert "nan" not in printed.split()


def test_the_readme_shows_the_stock_script_as_it_is_tested():
    assert f"```py\n{text_of(ROOT / 'examples' / 'stock_ppo.py')}```" in text_of(PAGES[0])


def test_commands_use_options_that_exist():
    commands = typer.main.get_command(app).commands
    lines = re.findall(r"(?:^|`)alloc-env ([^`\n#]+)", "\n".join(map(text_of, PAGES)), re.MULTILINE)
    lines = [shlex.split(line) for line in lines if line.split()[0] in commands]
    assert len(lines) > 10
    for name, *words in lines:
        known = {option for parameter in commands[name].params for option in parameter.opts} | {"--help"}
        assert {word for word in words if word.startswith("--")} <= known, [name, *words]


def test_links_lead_to_files():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https:)([^)#]+)", text_of(page))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_links_lead_to_headings():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [(p, *link) for p in PAGES for link in re.findall(r"\]\(([\w/.]*)#([^)]+)\)", text_of(p))]
    assert links
    assert [
        link for link in links if link[2] not in anchors(link[0].parent / (link[1] or link[0].name))
    ] == []


def test_every_training_setting_is_documented():
    page = text_of(ROOT / "docs" / "training.md")
    assert [name for name in TrainingSettings.model_fields if f"`{name}`" not in page] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("sweeps/*.toml")), ids=lambda path: path.name)
def test_the_sweeps_behind_the_results_are_valid(path):
    assert read_cells(path)
    assert f"sweeps/{path.name}" in text_of(ROOT / "docs" / "results.md")
