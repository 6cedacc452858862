import base64
import csv
import re
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from experiments.reports.page import (
    embed_figure,
    guard_cell,
    plot_style,
    plot_text,
    render_page,
    unguard_cell,
    write_csv,
)


def test_a_page_escapes_its_values():
    assert "<h1>&lt;script&gt;</h1>" in render_page("base.html", title="<script>")


@pytest.mark.parametrize("name", ["$x$", r"$\frac$", r"a\$b", "<b>&", "北京"])
def test_a_plot_draws_names_literally(name):
    with plot_style():
        figure = Figure()
        figure.text(0, 0, plot_text(name))
    image = embed_figure(figure, '"><script>')
    assert "<script>" not in image
    svg = ElementTree.fromstring(base64.b64decode(re.search('base64,([^"]*)', image)[1]))
    assert [text.text for text in svg.iterfind(".//{*}text")] == [name]


@given(st.text("'=+-@ a1"))
def test_a_guarded_cell_is_no_formula_and_comes_back(text):
    assert not guard_cell(text).lstrip().startswith(tuple("=+-@"))
    assert unguard_cell(guard_cell(text)) == text


def test_csv_guards_text_and_leaves_numbers(tmp_path):
    write_csv(tmp_path / "a.csv", ["@name", "value"], [["=1+1", -2.5], ['Zoë, "Z"', 3]])
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["'@name", "value"], ["'=1+1", "-2.5"], ['Zoë, "Z"', "3"]]
