import base64
import re
from xml.etree import ElementTree

import pytest

from experiments.reports.page import Figures, Plot, plot_text, render_page


def test_a_page_escapes_its_values():
    assert "<h1>&lt;script&gt;</h1>" in render_page("base.html", title="<script>")


@pytest.mark.parametrize("name", ["$x$", r"$\frac$", r"a\$b", "<b>&", "北京"])
def test_a_plot_draws_names_literally(name):
    plot = Plot([lambda axes: axes.set(title=plot_text(name), xticks=[], yticks=[])])
    image = Figures().embed(plot, '"><script>')
    assert "<script>" not in image
    svg = ElementTree.fromstring(base64.b64decode(re.search('base64,([^"]*)', image)[1]))
    assert [text.text for text in svg.iterfind(".//{*}text")] == [name]


def test_long_names_that_differ_at_their_end_stay_apart():
    first, second = (plot_text(f"runs/{'sweep/' * 9}seed-{seed}", 20) for seed in (1, 2))
    assert (first, second) == ("runs/sweep/s…/seed-1", "runs/sweep/s…/seed-2")
