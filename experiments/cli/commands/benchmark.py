"""`alloc-env benchmark`: measure the product on this machine."""

from dataclasses import asdict
from typing import Annotated, Any, Literal

import typer

from experiments.cli.options import Done, Status, command
from experiments.cli.terminal import show_lines, show_table

Rows = list[dict[str, Any]]


@command()
def benchmark(
    part: Annotated[
        Literal["speed", "audit", "soak", "log-audit"],
        typer.Argument(help="What to measure."),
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
    With any fault, the exit status is 1.

    log-audit runs the whole audit command on unsorted logs of 100 sellers.

    --json prints benchmark, quick and rows.
    """
    from alloc_env.support.progress import reporter
    from experiments.benchmarks import calibration, large_log, soak, speed

    progress = reporter(True)
    rows: Rows
    status = Status.DONE
    if part == "speed":
        measures = speed.benchmark_speed(1 if quick else 5, progress)
        rows = [asdict(each) | {"met": each.met} for each in measures]
        _show(list(map(_worded, rows)))
    elif part == "soak":
        result = soak.soak(100_000 if quick else 10_000_000, progress)
        rows = [asdict(result)]
        _show([{"kind": kind, "steps": f"{steps:,}"} for kind, steps in result.steps_by_kind.items()])
        show_lines(f"Steps: {result.steps:,}. Markets: {result.scenarios:,}. Faults: {len(result.faults)}.")
        show_lines(*result.faults)
        status = Status.FINDING if result.faults else Status.DONE
    elif part == "audit":
        rows = calibration.calibrate_audit(64 if quick else 1024, progress=progress)
        _show(rows)
    else:
        rows = large_log.benchmark_log_audit(200_000 if quick else 5_000_000)
        _show(rows)
    if quick:
        show_lines("This was a quick run: leave out --quick for figures to quote.")
    return Done({"benchmark": part, "quick": quick, "rows": rows}, status)


def _show(rows: Rows) -> None:
    cells = (
        [f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row.values()] for row in rows
    )
    show_table([[key.replace("_", " ") for key in rows[0]], *cells])


def _worded(row: dict[str, Any]) -> dict[str, str]:
    return {
        "measure": row["name"],
        "result": "" if row["value"] is None else f"{row['value']:.3g} {row['unit']}",
        "target": f"{row['side']} {row['target']:g} {row['unit']}",
        "met": {True: "yes", False: "NO", None: ""}[row["met"]],
        "detail": row["detail"],
    }
