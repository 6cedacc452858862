import base64
import re
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

from experiments.reports.page import (
    embed_figure,
    plot_style,
    plot_text,
    render_page,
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
