"""What every report shares: an HTML page and its plots. Users' text stays text in both.

A plot is made of panels, each as wide as a phone's screen. A page holds each panel as an image of its own,
so they stand side by side where there is room, and their text is never shrunk. A file holds a whole plot.
"""

import base64
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple, get_args

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alloc_env.support.errors import InputError
from alloc_env.support.text import one_line
from experiments.glossary import terms_in
from experiments.output_files import file_name

FigureKind = Literal["pdf", "svg", "png"]

INK = "#1c2430"
MUTED = "#5d6878"
GRID = "#e3e7ec"
BLUE = "#2563a8"
GREEN = "#1d7a4c"
AMBER = "#a86400"
RED = "#b92f2f"
VERDICT_COLOURS = {"neutral": GREEN, "inconclusive": AMBER, "violation": RED}
PANEL_WIDTH = 4.2  # inches; on a screen of 400 px, text of 9.5 points is then 11.6 px high

_PLOT_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": MUTED,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
    "font.size": 9.5,
    "grid.color": GRID,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.fonttype": "none",  # the browser draws the text, so every script has its glyphs
    "svg.hashsalt": "alloc-env",
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("experiments.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["terms"] = lambda html: terms_in(re.sub("<[^>]*>", " ", html))


def render_page(template: str, **context: Any) -> str:
    """Fill a file of `templates/`, escaping every value. It extends `base.html`, which needs a `title`."""
    return _TEMPLATES.get_template(template).render(context)


@contextmanager
def plot_style() -> Iterator[None]:
    """Make figures inside this context to give them the reports' look."""
    with matplotlib.rc_context(_PLOT_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def plot_text(text: str, width: int = 26) -> str:
    """`text` on one line of at most `width` characters. A long one keeps its end, where like names differ."""
    line = one_line(text)
    return line if len(line) <= width else f"{line[: width - 8]}…{line[-7:]}"


@plot_style()
def figure_bytes(figure: Figure, kind: FigureKind = "png") -> bytes:
    """The figure as a file. The same figure gives the same bytes."""
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=130, metadata={"CreationDate" if kind == "pdf" else "Date": None})
    return file.getvalue()


class Plot(NamedTuple):
    """Functions that each draw a panel. What the first one labels makes the legend."""

    panels: Sequence[Callable[[Axes], None]]
    height: float = 3.4  # of a panel, in inches

    @plot_style()
    def figure(self) -> Figure:
        """All panels in one figure, with the legend on their right."""
        count = len(self.panels)
        across = count if count <= 3 else 2
        down = math.ceil(count / across)
        figure = Figure()
        for number, draw in enumerate(self.panels, start=1):
            draw(figure.add_subplot(down, across, number))
        width, height = _add_legend(figure, figure.axes[0], "outside right center")
        figure.set_size_inches(across * PANEL_WIDTH + width, max(down * self.height, height))
        return figure

    @plot_style()
    def parts(self) -> list[Figure]:
        """A figure for each panel, and one for the legend if there is any."""
        parts = [Figure(figsize=(PANEL_WIDTH, self.height)) for _ in self.panels]
        for part, draw in zip(parts, self.panels, strict=True):
            draw(part.add_subplot())
        legend = Figure()
        _, height = _add_legend(legend, parts[0].axes[0], "center left")
        legend.set_size_inches(PANEL_WIDTH, height)
        return [*parts, legend] if height else parts


def _add_legend(figure: Figure, axes: Axes, place: Any) -> tuple[float, float]:
    """Give the figure a legend of what `axes` labels, and return its width and height in inches."""
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return 0, 0
    box = figure.legend(handles, labels, loc=place).get_window_extent().padded(8)
    return box.width / figure.dpi, box.height / figure.dpi


class Figures:
    """The plots of a report. With a `kind`, each is also kept in `files`, under `prefix` and its name."""

    def __init__(self, kind: FigureKind | None = None, prefix: str = "figure-") -> None:
        if kind not in (None, *get_args(FigureKind)):
            raise InputError(f"figures should be 'pdf', 'svg' or 'png', got {kind!r:.60}")
        self.kind = kind
        self.prefix = prefix
        self.files: dict[str, bytes] = {}

    def embed(self, plot: Plot, description: str, *names: str) -> Markup:
        """A `<figure>` that holds the plot itself.

        Names that differ only in case, or in signs that a path cannot have, get a number.
        """
        if self.kind:
            stem = self.prefix + "-".join(map(file_name, names))
            name = f"{stem}.{self.kind}"
            number = 1
            while name.lower() in map(str.lower, self.files):
                number += 1
                name = f"{stem}-{number}.{self.kind}"
            self.files[name] = figure_bytes(plot.figure(), self.kind)
        images = [base64.b64encode(figure_bytes(part, "svg")).decode() for part in plot.parts()]
        return Markup(render_page("figure.html", images=images, description=description))
