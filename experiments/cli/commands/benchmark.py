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
    """Measure speed, the audit's error rates, or endurance."""

    from alloc_env.support.progress import reporter

    progress = reporter(True)
    rows = PARTS[part](quick, lambda _, done: progress(part, done))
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


def _speed(quick: bool, progress: "Progress") -> Rows:
    from experiments.benchmarks.speed import benchmark_speed

    return [
        asdict(measure) | {"met": measure.met} for measure in benchmark_speed(1 if quick else 5, progress)
    ]


def _worded(row: dict[str, Any]) -> dict[str, str]:
    return {
        "measure": row["name"],
        "result": "" if row["value"] is None else f"{row['value']:.3g} {row['unit']}",
        "target": f"{row['side']} {row['target']:g} {row['unit']}",
        "met": {True: "yes", False: "NO", None: ""}[row["met"]],
        "detail": row["detail"],
    }


def _audit(quick: bool, progress: "Progress") -> Rows:
    from experiments.benchmarks.calibration import calibrate_audit

    return calibrate_audit(64 if quick else 1024, progress=progress)


def _soak(quick: bool, progress: "Progress") -> Rows:
    from experiments.benchmarks.soak import soak

    return [asdict(soak(100_000 if quick else 10_000_000, progress=progress))]


def _log_audit(quick: bool, progress: "Progress") -> Rows:
    from experiments.benchmarks.large_log import benchmark_log_audit

    progress("log-audit", 0.0)
    result = benchmark_log_audit(200_000 if quick else 5_000_000)
    progress("log-audit", 1.0)
    return [asdict(cost) for cost in (result.full, result.tenth, result.start_up)]


PARTS = {"speed": _speed, "audit": _audit, "soak": _soak, "log-audit": _log_audit}
