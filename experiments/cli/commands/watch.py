"""`alloc-env watch`: a page on which to step through an episode of two routers."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.options import AllocationOption, Done, EnvOption, MarketOptions, command
from experiments.cli.routers import BaselineOption, RouterOptions
from experiments.cli.terminal import show_files, show_notes, show_result


@command()
def watch(
    *,
    market: MarketOptions,
    baseline: BaselineOption = None,
    untuned: Annotated[
        bool, typer.Option("--untuned", help="Give baselines their default parameters, and do not tune them.")
    ] = False,
    entered: RouterOptions,
    env: EnvOption = "order",
    allocation: AllocationOption = "orders",
    seed: Annotated[int, typer.Option(help="The episode is the one that reset(seed=SEED) starts.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page. By default, one under runs/watch.")
    ] = None,
    periods: Annotated[
        str | None, typer.Option(metavar="FIRST:LAST", help="Show only this stretch of a long episode.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Show this seller. Repeat for each.")
    ] = None,
) -> Done:
    """Write a page that steps through one episode of two routers on the same demand."""
    from alloc_env.support.errors import InputError
    from alloc_env.task import Task
    from experiments.output_files import OutputFile, file_name
    from experiments.viewer import playing

    task = Task(market.load().replaying("test"), env, allocation)
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--out should name an .html file, and {out} is {'a folder' if out.is_dir() else 'not one'}"
        )
    output = OutputFile(
        [""],
        out,
        default=Path("runs", "watch", f"{file_name(task.scenario.name)}-{task.kind}.html"),
        settings=(task.scenario.model_dump_json(), entered, baseline, untuned, seed, periods, only),
    )
    routers = entered.load(task, reserved=baseline or ())
    viewer = playing.watch(
        task.scenario,
        routers,
        baselines=baseline or (),
        tuned=not untuned,
        env=env,
        allocation=allocation,
        seed=seed,
        periods=_stretch(periods),
        only=only or (),
        progress=True,
    )
    page = output.write({"": viewer.html})[""]
    show_result(viewer, labels=1)
    show_notes([f"{name} is {remark}." for name, remark in viewer.remarks.items() if remark])
    show_files(page)
    return Done({"page": str(page), "routers": list(viewer.histories), "seed": seed, "notes": viewer.notes})


def _stretch(periods: str | None) -> tuple[int, int] | None:
    from alloc_env.support.errors import InputError

    if periods is None:
        return None
    try:
        first, last = map(int, periods.split(":"))
    except ValueError:
        raise InputError(f"--periods should be FIRST:LAST, as in 401:600; got {periods!r}") from None
    return first, last
