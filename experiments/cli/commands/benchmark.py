"""`alloc-env benchmark`: measure the product on this machine."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from experiments.cli.options import Done, command
from experiments.cli.terminal import show_lines, show_table

if TYPE_CHECKING:
    from alloc_env.support.progress import Progress

Rows = list[dict[str, Any]]


@command()
def benchmark(
    part: Annotated[
        Literal["speed", "audit", "soak", "log-audit"],
        typer.Argument(
            help="speed: against peers. audit: its error rates. soak: random markets and actions, checked "
            "for losses. log-audit: the cost of a 5-million-row log."
        ),
    ] = "speed",
    quick: Annotated[bool, typer.Option("--quick", help="A small and noisy version.")] = False,
) -> Done:
    """Measure speed, the audit's error rates, or endurance.

    speed times the scenario paper, with its audits on. Each figure is the median of five rounds, or three for
    scoring and scaling, after one that warms caches. Jobs take turns, and take 16,000 random actions drawn
    beforehand. Ratios use CPU time, but scoring, training and start-up use the clock, and need an idle
    machine. One row needs the package gym-invmgmt.

    audit plays 1,024 episodes of honest routers and of cheats in each market, and counts their fines.

    soak takes ten million steps in random markets, with extreme actions and with routers, in simulation and
    live. A fault is a crash, a NaN, an observation outside its space, an order or a unit of stock that goes
    missing, a wrong payoff, profit or fine, or a live router that decides otherwise after a restart.

    log-audit runs the whole audit command on unsorted logs of 100 sellers.

    --json prints benchmark, quick and rows.
    """

    from alloc_env.support.progress import reporter

    progress = reporter(True)
    rows = _measured(part, quick, lambda _, done: progress(part, done))
    _show([_worded(row) for row in rows] if part == "speed" else rows)
    if "steps_by_kind" in rows[0]:
        _show([{"kind": kind, "steps": f"{steps:,}"} for kind, steps in rows[0]["steps_by_kind"].items()])
    if quick:
        show_lines("This was a quick run: leave out --quick for figures to quote.")
    return Done({"benchmark": part, "quick": quick, "rows": rows})


def _show(rows: Rows) -> None:
    keys = [key for key in rows[0] if key != "steps_by_kind"]
    cells = ([f"{row[k]:.6g}" if isinstance(row[k], float) else str(row[k]) for k in keys] for row in rows)
    show_table([[key.replace("_", " ") for key in keys], *cells])


def _worded(row: dict[str, Any]) -> dict[str, str]:
    return {
        "measure": row["name"],
        "result": "" if row["value"] is None else f"{row['value']:.3g} {row['unit']}",
        "target": f"{row['side']} {row['target']:g} {row['unit']}",
        "met": {True: "yes", False: "NO", None: ""}[row["met"]],
        "detail": row["detail"],
    }


def _measured(part: str, quick: bool, progress: "Progress") -> Rows:
    from experiments.benchmarks import calibration, large_log, soak, speed

    if part == "speed":
        return [
            asdict(each) | {"met": each.met} for each in speed.benchmark_speed(1 if quick else 5, progress)
        ]
    if part == "audit":
        return calibration.calibrate_audit(64 if quick else 1024, progress=progress)
    if part == "soak":
        return [asdict(soak.soak(100_000 if quick else 10_000_000, progress=progress))]
    progress(part, 0.0)
    costs = large_log.benchmark_log_audit(200_000 if quick else 5_000_000)
    progress(part, 1.0)
    return costs
