"""Show a market as text or as a picture: what is observed now, and the periods that led to it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.observation import Observation
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History, Simulation
from alloc_env.support.arrays import Observations
from alloc_env.support.errors import InputError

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
    """A copy of a simulation that records its history. By default it is seen as it stands."""
    task = simulation.task
    market = simulation.world.markets[copy]
    start = max(int(market["period"]) - RECENT, 0)
    recent = simulation.history(copy, start) if market["total_demand"] else None
    seen = simulation.world.observations[copy] if observation is None else observation
    return render(seen, task.scenario, mode, recent, task.per_order)


def render(
    observation: Observations,
    scenario: Scenario,
    mode: str,
    recent: History | None = None,
    per_order: bool = True,
) -> Frame:
    """`recent` is the end of the episode's history, once that holds an order."""
    view = Observation(observation)
    routed = f"{view.routed:.0f} orders routed, " if per_order and (view.routed or mode == "ansi") else ""
    title = (
        f"period {view.period:.0f} of {scenario.episode.periods}, {routed}last demand {view.last_demand:.4g}"
    )
    if scenario.audit.enabled:
        title += f", audit in {view.until_audit:.0f}"
    if mode == "ansi":
        return _text(view, title, scenario.seller_names, recent, per_order)
    from alloc_env.envs.picture import picture

    return picture(view, title, recent, RECENT)


def _text(view: Observation, title: str, names: list[str], recent: History | None, per_order: bool) -> str:
    names = [name if name.isprintable() else ascii(name) for name in names]
    width = max(len("seller"), *map(len, names))
    columns: dict[str, NDArray[Any]] = {"orders": view.count} if per_order else {}
    columns |= {
        "last": view.last_allocation,
        "lead": view.lead,
        "forecast": view.forecast,
        "sigma": view.sigma,
    }
    if recent:
        columns |= {"stock": recent["inventory"][-1], "profit": recent["profit"][-1]}
    lines = [title, f"{'seller':<{width}}  mode" + "".join(f"{name:>10}" for name in columns)]
    for n, name in enumerate(names):
        values = "".join(f"{column[n]:>10.4g}" for column in columns.values())
        full = "" if view.available[n] else "  full"
        lines.append(f"{name:<{width}}  {'FBP' if view.fbp[n] else 'FBM':<4}{values}{full}")
    if recent:
        payoff = recent["payoff"]
        lines.append(
            f"payoff {payoff[-1]:.6g}; over the last {len(payoff)} periods {payoff.mean():.6g} a period, "
            f"and fines of {recent['fine'].sum():.6g}"
        )
    return "\n".join(lines) + "\n"
