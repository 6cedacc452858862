"""The `rgb_array` frame. Pillow draws it, as a video needs one for each step."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor, ImageDraw, ImageFont

from alloc_env.observation import Observation
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Bools, Floats

SIZE = (640, 480)
COLOURS = ("#e08a1e", "#2b6cb0")  # FBM, FBP
INK = "#444444"
RULE = "#bbbbbb"
FINE = "#c02626"
FONT = ImageFont.load_default(13)

# Edges of panels, in pixels.
WHOLE_WIDTH = (16, 624)
TIMELINE = (16, 456)
SIDE = (472, 624)
TOP_ROW = (48, 126)
ROWS = ((166, 218), (242, 294), (318, 370), (394, 446))

Edges = tuple[int, int]


def picture(view: Observation, title: str, recent: History | None, span: int) -> NDArray[np.uint8]:
    """Orders across the top; below, `span` periods on the left and each seller's values on the right."""
    image = Image.new("RGB", SIZE, "white")
    draw = ImageDraw.Draw(image)
    draw.text((16, 8), title, "black", FONT)
    draw.text((554, 8), "FBM", COLOURS[0], FONT)
    draw.text((594, 8), "FBP", COLOURS[1], FONT)
    orders = _Panel(image, WHOLE_WIDTH, TOP_ROW, view.n_sellers)
    if view.routed:
        orders.bars("orders in this period", view.count, view.fbp)
    else:
        orders.bars("orders in the last period", view.last_allocation, view.fbp)
    for n in range(0, view.n_sellers, math.ceil(view.n_sellers / 20)):
        orders.tick(n, n + 1)
    for row, name in zip(ROWS, ("lead", "forecast", "sigma"), strict=False):
        _Panel(image, SIDE, row, view.n_sellers).bars(name, getattr(view, name), view.fbp)
    if not recent:
        return np.array(image)

    allocation, stock, sigma, payoff = (_Panel(image, TIMELINE, row, span) for row in ROWS)
    fbp = recent["fbp"]
    allocation.cells("orders, a row for each seller", recent["allocation"].T, fbp.T)
    stock.lines("units in stock, by mode", (recent["stock"] * [~fbp, fbp]).sum(axis=2), COLOURS)
    sigma.lines("sellers' least and largest sigma", np.quantile(recent["sigma"], [0, 1], axis=1), (RULE, INK))
    payoff.lines(f"payoff, {recent['payoff'].mean():.5g} per period", recent["payoff"][None], (INK,))
    for x in payoff.middles[np.flatnonzero(recent["violation"])]:
        draw.line((x, payoff.top, x, payoff.bottom), FINE, 3)
    if recent["violation"].any():
        draw.text((SIDE[0], payoff.top), f"fined {recent['fine'].sum():.5g}", FINE, FONT)
    earlier = int(view.period) - len(fbp)
    payoff.tick(0, f"period {earlier + 1}", "la")
    payoff.tick(-1, earlier + span, "ra")
    return np.array(image)


class _Panel:
    """A part of the image, whose width is split into `slots` for sellers or periods."""

    def __init__(self, image: Image.Image, across: Edges, down: Edges, slots: int) -> None:
        self.image = image
        self.draw = ImageDraw.Draw(image)
        self.left, self.right = across
        self.top, self.bottom = down
        self.slot = (self.right - self.left) / slots
        self.middles = self.left + (np.arange(slots) + 0.5) * self.slot

    def tick(self, slot: int, text: object, anchor: str = "ma") -> None:
        self.draw.text((self.middles[slot], self.bottom + 3), str(text), INK, FONT, anchor)

    def bars(self, label: str, values: NDArray[Any], fbp: NDArray[Any]) -> None:
        height = self._axis(label, values)
        for n, x in enumerate(self.middles):
            self.draw.line(
                (x, height(0), x, height(values[n])), COLOURS[int(fbp[n])], int(0.7 * self.slot) + 1
            )

    def lines(self, label: str, values: Floats, colours: tuple[str, ...]) -> None:
        """A line for each row of lines × periods."""
        for heights, colour in zip(self._axis(label, values)(values), colours, strict=True):
            self.draw.line([(self.left, heights[0]), *zip(self.middles, heights, strict=False)], colour, 2)

    def cells(self, label: str, values: Floats, fbp: Bools) -> None:
        """Sellers × periods, each in its mode's colour and the darker the larger."""
        self._axis(label, values)
        depth = values.clip(0) / (values.max(initial=0) or 1)
        tints = np.array([ImageColor.getrgb(colour) for colour in COLOURS])[fbp.astype(int)]
        cells = Image.fromarray((255 - depth[..., None] * (255 - tints)).astype(np.uint8))
        size = round(cells.width * self.slot), self.bottom - self.top
        self.image.paste(cells.resize(size, Image.Resampling.BOX), (self.left, self.top))

    def _axis(self, label: str, values: NDArray[Any]) -> Callable[[Any], Any]:
        """Label the panel and rule its zero. Gives the function from a value to its height in the image."""
        low = values.min(initial=0)
        high = values.max(initial=0)
        height = partial(np.interp, xp=(low, high if high > low else 1), fp=(self.bottom, self.top))
        self.draw.text((self.left, self.top - 18), f"{label} ({low:.3g} to {high:.3g})", INK, FONT)
        self.draw.line((self.left, height(0), self.right, height(0)), RULE)
        return height
