"""What every report shares: an HTML page and its plots. Users' text stays text in both."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import chain, count
from typing import TYPE_CHECKING, Any, Literal, get_args

import jinja2
from markupsafe import Markup

from alloc_env.support.errors import InputError
from alloc_env.support.text import one_line
from experiments.output_files import file_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FigureKind = Literal["pdf", "svg", "png"]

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
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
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


def figure_bytes(figure: "Figure", kind: FigureKind = "png") -> bytes:
    """The figure as a file. The same figure gives the same bytes."""
    file = io.BytesIO()
    with plot_style():
        figure.savefig(
            file, format=kind, dpi=130, metadata={"CreationDate" if kind == "pdf" else "Date": None}
        )
    return file.getvalue()


def embed_figure(figure: "Figure", description: str) -> Markup:
    """An `<img>` element that holds the figure itself."""
    image = base64.b64encode(figure_bytes(figure, "svg")).decode()
    return Markup('<img src="data:image/svg+xml;base64,{}" alt="{}">').format(image, description)


class Figures:
    """The figures of a report. With a `kind`, each is also kept in `files`, under `prefix` and its name."""

    def __init__(self, kind: FigureKind | None = None, prefix: str = "figure-") -> None:
        if kind is not None and kind not in get_args(FigureKind):
            raise InputError(f"figures should be 'pdf', 'svg' or 'png', got {kind!r:.60}")
        self.kind = kind
        self.prefix = prefix
        self.files: dict[str, bytes] = {}

    def embed(self, figure: "Figure", description: str, *names: str) -> Markup:
        """Names that differ only in case, or in signs that a path cannot have, get a number."""
        image = embed_figure(figure, description)
        if self.kind:
            stem = self.prefix + "-".join(map(file_name, names))
            tried = (f"{stem}{end}.{self.kind}" for end in chain([""], map("-{}".format, count(2))))
            taken = set(map(str.lower, self.files))
            self.files[next(name for name in tried if name.lower() not in taken)] = figure_bytes(
                figure, self.kind
            )
        return image
