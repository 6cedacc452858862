"""What every report shares: an HTML page and its plots. Users' text stays text in both."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from alloc_env.support.text import one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK = "#1c2430"
MUTED = "#5d6878"
GRID = "#e3e7ec"
BLUE = "#2563a8"
GREEN = "#1d7a4c"
AMBER = "#a86400"
RED = "#b92f2f"
VERDICT_COLOURS = {"neutral": GREEN, "inconclusive": AMBER, "violation": RED}

_PLOT_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": MUTED,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
    "font.size": 9.5,
    "grid.color": GRID,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser draws the text, so every script has its glyphs
    "svg.hashsalt": "alloc-env",
    "text.color": INK,
    "text.usetex": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


def render_page(template: str, **context: Any) -> str:
    """Fill a file of `templates/`, escaping every value. It extends `base.html`, which needs a `title`."""
    return _templates().get_template(template).render(context)


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("experiments.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


@contextmanager
def plot_style() -> Iterator[None]:
    """Make figures inside this context to give them the reports' look."""
    import matplotlib

    with matplotlib.rc_context(_PLOT_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def plot_text(text: str, width: int = 40) -> str:
    """`text` as a label that matplotlib draws literally, on one line of at most `width` characters."""
    line = one_line(text)
    return (line if len(line) <= width else line[: width - 1] + "…").replace("$", r"\$")


def figure_bytes(figure: "Figure", kind: str = "png") -> bytes:
    """The figure as a `png` or `svg` file. The same figure gives the same bytes."""
    file = io.BytesIO()
    with plot_style():
        figure.savefig(file, format=kind, dpi=130, metadata={"Date": None})
    return file.getvalue()


def embed_figure(figure: "Figure", description: str) -> Markup:
    """An `<img>` element that holds the figure itself."""
    image = base64.b64encode(figure_bytes(figure, "svg")).decode()
    return Markup('<img src="data:image/svg+xml;base64,{}" alt="{}">').format(image, description)
