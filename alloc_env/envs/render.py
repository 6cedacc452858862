"""Show an observation as text or as a picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.observation import Observation
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Observations
from alloc_env.support.errors import InputError

Frame = str | NDArray[np.uint8]

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 15}

WIDTH, HEIGHT, MARGIN, PANEL = 640, 480, 16, 104
COLOURS = ("#e08a1e", "#2b6cb0")  # FBM, FBP


def checked_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise InputError(f"render_mode should be 'ansi', 'rgb_array' or None, got {mode!r}")
    return mode


def render(observation: Observations, scenario: Scenario, mode: str) -> Frame:
    view = Observation(observation)
    title = (
        f"period {view.period:.0f} of {scenario.episode.periods}, {view.routed:.0f} orders routed, "
        f"last demand {view.last_demand:.4g}"
    )
    if scenario.audit.enabled:
        title += f", audit in {view.until_audit:.0f}"
    return _text(view, title, scenario.seller_names) if mode == "ansi" else _picture(view, title)


def _text(view: Observation, title: str, names: list[str]) -> str:
    names = [name if name.isprintable() else ascii(name) for name in names]
    width = max(len("seller"), *map(len, names))
    columns = {
        "orders": view.count,
        "last": view.last_allocation,
        "lead": view.lead,
        "forecast": view.forecast,
        "sigma": view.sigma,
    }
    lines = [title, f"{'seller':<{width}}  mode" + "".join(f"{name:>10}" for name in columns)]
    for n, name in enumerate(names):
        values = "".join(f"{column[n]:>10.4g}" for column in columns.values())
        full = "" if view.available[n] else "  full"
        lines.append(f"{name:<{width}}  {'FBP' if view.fbp[n] else 'FBM':<4}{values}{full}")
    return "\n".join(lines) + "\n"


def _picture(view: Observation, title: str) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw, ImageFont

    image = Image.new("RGB", (WIDTH, HEIGHT), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(13)
    draw.text((MARGIN, 8), title, "black", font)
    for mode, name in enumerate(("FBM", "FBP")):
        draw.text((WIDTH - MARGIN - 70 + 40 * mode, 8), name, COLOURS[mode], font)
    panels = {
        "orders in this period": view.count,
        "last period's allocation": view.last_allocation,
        "lead over a fair share": view.lead,
        "root mean squared forecast error": view.sigma,
    }
    slot = (WIDTH - 2 * MARGIN) / view.n_sellers
    for row, (label, values) in enumerate(panels.items()):
        top, low, high = 36 + row * PANEL, min(float(values.min()), 0.0), max(float(values.max()), 0.0)
        scale = (PANEL - 30) / (high - low or 1.0)
        axis = top + PANEL - 10 + low * scale
        draw.text((MARGIN, top), f"{label} ({low:.3g} to {high:.3g})", "#444444", font)
        for n, value in enumerate(values.tolist()):
            upper, lower = sorted((axis, axis - value * scale))
            left = MARGIN + (n + 0.15) * slot
            draw.rectangle((left, upper, left + 0.7 * slot, lower), COLOURS[int(view.fbp[n])])
        draw.line((MARGIN, axis, WIDTH - MARGIN, axis), "#999999")
    for n in range(0, view.n_sellers, -(-view.n_sellers // 20)):
        draw.text((MARGIN + (n + 0.5) * slot, HEIGHT - 18), str(n + 1), "black", font, anchor="mm")
    return np.array(image)
