"""The `rgb_array` frame. Pillow draws it, as a video needs one for each step."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw, ImageFont

from alloc_env.observation import Observation
from alloc_env.simulation.batch import History, on_hand
from alloc_env.support.arrays import Floats

WIDTH = 640
HEIGHT = 480
MARGIN = 16
COLOURS = ("#e08a1e", "#2b6cb0")  # FBM, FBP
INK = "#444444"
RULE = "#bbbbbb"
FINE = "#c02626"
TIMELINE = 440
FIRST_ROW = 166
ROW = 76


class Box(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


def picture(view: Observation, title: str, recent: History | None, span: int) -> NDArray[np.uint8]:
    """Orders across the top; below, `span` periods on the left and each seller's values on the right."""
    canvas = _Canvas(view, span)
    canvas.write(MARGIN, 8, title, "black")
    for mode, name in enumerate(("FBM", "FBP")):
        canvas.write(WIDTH - MARGIN - 70 + 40 * mode, 8, name, COLOURS[mode])
    across = Box(MARGIN, 48, WIDTH - MARGIN, 126)
    if view.routed:
        canvas.bars(across, "orders in this period", view.count)
    else:
        canvas.bars(across, "orders in the last period", view.last_allocation)
    for n in range(0, view.n_sellers, -(-view.n_sellers // 20)):
        middle = across.left + (n + 0.5) * (across.right - across.left) / view.n_sellers
        canvas.write(middle, across.bottom + 3, str(n + 1), anchor="ma")
    rows = [Box(MARGIN, top, MARGIN + TIMELINE, top + ROW - 24) for top in range(FIRST_ROW, HEIGHT - 50, ROW)]
    sides = {"lead": view.lead, "forecast": view.forecast, "sigma": view.sigma}
    for row, (label, values) in zip(rows, sides.items(), strict=False):
        canvas.bars(row._replace(left=row.right + MARGIN, right=WIDTH - MARGIN), label, values)
    if recent:
        _timelines(canvas, rows, recent, int(view.period))
    return np.array(canvas.image)


def _timelines(canvas: "_Canvas", rows: list[Box], recent: History, closed: int) -> None:
    fbp = recent["fbp"]
    stock = on_hand(recent)
    payoff = recent["payoff"]
    canvas.cells(rows[0], "orders, a row for each seller", recent["allocation"], fbp)
    by_mode = np.stack([(stock * ~fbp).sum(axis=1), (stock * fbp).sum(axis=1)], axis=1)
    canvas.lines(rows[1], "units in stock, by mode", by_mode, COLOURS)
    sigmas = np.quantile(recent["sigma"], [0, 1], axis=1).T
    canvas.lines(rows[2], "sellers' least and largest sigma", sigmas, (RULE, INK))
    canvas.lines(rows[3], f"payoff, {payoff.mean():.5g} a period", payoff[:, None], (INK,))
    last = rows[3]
    for period in np.flatnonzero(recent["violation"]).tolist():
        x = canvas.place(last, period)
        canvas.draw.line((x, last.top, x, last.bottom), FINE, 3)
    if recent["violation"].any():
        canvas.write(last.right + MARGIN, last.top, f"fined {recent['fine'].sum():.5g}", FINE)
    first = closed - len(payoff) + 1
    canvas.write(last.left, last.bottom + 4, f"period {first}")
    canvas.write(last.right, last.bottom + 4, str(first + canvas.span - 1), anchor="ra")


class _Canvas:
    def __init__(self, view: Observation, span: int) -> None:
        self.image = Image.new("RGB", (WIDTH, HEIGHT), "white")
        self.span = span
        self.fbp = view.fbp
        self.draw = ImageDraw.Draw(self.image)
        self.font = ImageFont.load_default(13)

    def write(self, x: float, y: float, text: str, colour: str = INK, anchor: str = "la") -> None:
        self.draw.text((x, y), text, colour, self.font, anchor)

    def place(self, box: Box, period: Any) -> Any:
        return box.left + (period + 0.5) * (box.right - box.left) / self.span

    def axis(self, box: Box, label: str, values: NDArray[Any]) -> tuple[float, Floats]:
        """Label a panel and rule its zero. Gives the heights in the image of zero and of the values."""
        low = min(float(values.min()), 0.0)
        high = max(float(values.max()), 0.0)
        scale = (box.bottom - box.top) / (high - low or 1.0)
        zero = box.bottom + low * scale
        self.write(box.left, box.top - 18, f"{label} ({low:.3g} to {high:.3g})")
        self.draw.line((box.left, zero, box.right, zero), RULE)
        return zero, zero - scale * values.astype(float)

    def bars(self, box: Box, label: str, values: NDArray[Any]) -> None:
        (zero, heights) = self.axis(box, label, values)
        slot = (box.right - box.left) / len(values)
        for n, height in enumerate(heights.tolist()):
            left = box.left + (n + 0.15) * slot
            (upper, lower) = sorted((zero, height))
            self.draw.rectangle((left, upper, left + 0.7 * slot, lower), COLOURS[int(self.fbp[n])])

    def lines(self, box: Box, label: str, values: Floats, colours: tuple[str, ...]) -> None:
        """A line for each column of periods × lines."""
        places = self.place(box, np.arange(len(values))).tolist()
        for heights, colour in zip(self.axis(box, label, values)[1].T.tolist(), colours, strict=True):
            self.draw.line([(places[0] - 1, heights[0]), *zip(places, heights, strict=True)], colour, 2)

    def cells(self, box: Box, label: str, values: Floats, fbp: NDArray[Any]) -> None:
        """Periods × sellers, each in its mode's colour and the darker the larger."""
        self.axis(box, label, values)
        depth = (values / (max(float(values.max()), 0.0) or 1.0)).clip(0).T[..., None]
        tints = np.array([ImageColor.getrgb(colour) for colour in COLOURS])[fbp.T.astype(int)]
        cells = Image.fromarray((255 - depth * (255 - tints)).round().astype(np.uint8))
        size = len(values) * (box.right - box.left) // self.span, box.bottom - box.top
        self.image.paste(cells.resize(size, Image.Resampling.BOX), box[:2])
