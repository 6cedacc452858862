"""Show a market as text or as a picture: what is observed now, and the periods that led to it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.observation import Observation
from alloc_env.simulation.batch import History, Simulation, on_hand
from alloc_env.support.arrays import Observations
from alloc_env.support.errors import InputError
from alloc_env.task import Task

Frame = str | NDArray[np.uint8]

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 15}
RECENT = 110  # periods on a frame's time axis


def checked_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise InputError(f"render_mode should be 'ansi', 'rgb_array' or None, got {mode!r}")
    return mode


def render_copy(
    simulation: Simulation, copy: int, mode: str, observation: Observations | None = None
) -> Frame:
    """One copy, by default as it stands. Its latest periods show if they are recorded and hold an order."""
    world = simulation.world
    task = simulation.task
    view = Observation(world.observations[copy] if observation is None else observation)
    recent = None
    if world.period_log.size and world.markets["total_demand"][copy]:
        recent = simulation.history(copy, max(world.markets["period"][copy] - RECENT, 0))
        recent["stock"] = on_hand(recent)
        if task.scenario.platform.sees_own_records:
            recent = _own_records(recent)
    title = f"period {view.period:.0f} of {task.scenario.episode.periods}"
    if task.per_order and (view.routed or mode == "ansi"):
        title += f", {view.routed:.0f} orders routed"
    title += f", last demand {view.last_demand:.4g}"
    if task.scenario.audit.enabled:
        title += f", audit in {view.until_audit:.0f}"
    if mode == "ansi":
        return _text(view, title, recent, task)
    from alloc_env.envs.picture import picture

    return picture(view, title, recent, RECENT)


def _own_records(history: History) -> History:
    """With the platform's estimates of σ, and without sellers' profit or any stock outside the warehouse."""
    known = {name: history[name] for name in ("allocation", "fbp", "payoff", "fine", "violation")}
    return known | {"sigma": history["estimated_sigma"], "stock": history["stock"] * history["fbp"]}


def _text(view: Observation, title: str, recent: History | None, task: Task) -> str:
    names = [name if name.isprintable() else ascii(name) for name in task.scenario.seller_names]
    width = max(map(len, ["seller", *names]))
    columns: dict[str, NDArray[Any]] = {"orders": view.count} if task.per_order else {}
    columns |= {
        "last": view.last_allocation,
        "lead": view.lead,
        "forecast": view.forecast,
        "sigma": view.sigma,
    }
    footer = ""
    if task.scenario.platform.sees_own_records:
        columns["stock"] = view.stock
    elif recent:
        columns |= {"stock": recent["inventory"][-1], "profit": recent["profit"][-1]}
    if recent:
        payoff = recent["payoff"]
        footer = (
            f"payoff {payoff[-1]:.6g}; over the last {len(payoff)} periods {payoff.mean():.6g} per period, "
            f"and fines of {recent['fine'].sum():.6g}\n"
        )
    lines = [title, "seller".ljust(width) + "  mode" + "".join(name.rjust(10) for name in columns)]
    for n, name in enumerate(names):
        values = "".join(f"{column[n]:>10.4g}" for column in columns.values())
        full = "" if view.available[n] else "  full"
        lines.append(name.ljust(width) + ("  FBP " if view.fbp[n] else "  FBM ") + values + full)
    return "\n".join([*lines, footer])
