"""`alloc-env suite`: one figure for a router, over a fixed list of tasks."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.commands.sweep import ReuseOption, show_cells, status_after, tidying_up_on_sigterm
from experiments.cli.options import Done, FiguresOption, SchedulerOption, WaitOption, WorkersOption, command
from experiments.cli.routers import AgentOption, TransferOption, VecNormalizeOption
from experiments.cli.terminal import console, show_files, show_notes, show_result, show_table

if TYPE_CHECKING:
    from agents.settings import TrainingSettings
    from experiments.scoring.ranking.suite_scores import SuiteScores


@command()
def suite(
    router: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE:ATTRIBUTE", help="A class or function that makes your router for a task."
        ),
    ] = None,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Train ppo, search, evolution, steering, or your MODULE:ATTRIBUTE, on each task.",
        ),
    ] = None,
    agent: AgentOption = None,
    vec_normalize: VecNormalizeOption = None,
    transfer: TransferOption = False,
    baseline: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Add this baseline. Repeat for each.")
    ] = None,
    pretrained: Annotated[
        bool, typer.Option("--pretrained", help="Add the searched, evolved and general routers that ship.")
    ] = False,
    task: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this task, for a trial. Repeat for each.")
    ] = None,
    episodes: Annotated[int, typer.Option(min=2, help="Episodes in each evaluation.")] = 128,
    seeds: Annotated[int, typer.Option(min=1, help="How many times each algorithm trains on a task.")] = 5,
    steps: Annotated[int | None, typer.Option(help="Training steps of the built-in algorithms.")] = None,
    evaluation_seed: Annotated[int, typer.Option(help="Another gives fresh demand, to check a result.")] = 0,
    out: Annotated[Path, typer.Option(help="The folder for the report and the cells.")] = Path("runs/suite"),
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    wait: WaitOption = 30,
    suite_version: Annotated[int, typer.Option(help="Refuse to run unless the suite has this version.")] = 3,
    reuse: ReuseOption = False,
    figures: FiguresOption = None,
) -> Done:
    """Score routers by their mean gain share on a fixed list of tasks. An interrupted run resumes.

    A gain share of 0 is the even split, and 1 the ceiling. The reference of experiments.suite lists the
    tasks. It writes report.html, scores.csv and suite.json. --json prints the keys of SuiteScores.to_dict,
    with computed, skipped and those paths.
    """
    from experiments.reports.suite import FILES
    from experiments.sweeps.suite import suite as run_suite

    out = out.expanduser()
    with tidying_up_on_sigterm():
        scores = run_suite(
            out,
            routers=router or (),
            algorithms=_algorithms(algorithm or [], steps),
            baselines=baseline or (),
            pretrained=pretrained,
            tasks=task or None,
            episodes=episodes,
            seeds=seeds,
            evaluation_seed=evaluation_seed,
            workers=workers,
            scheduler=scheduler,
            wait=wait,
            progress=True,
            version=suite_version,
            agents=agent or (),
            vec_normalize=vec_normalize or (),
            transfer=transfer,
            reuse=reuse,
            figures=figures,
        )
    _show(scores)
    show_cells(scores.computed, scores.skipped)
    show_files(*(out / name for name in FILES.values()), *scores.figures)
    files = {key: str(out / name) for key, name in FILES.items()}
    summary = scores.to_dict() | {"computed": scores.computed, "skipped": scores.skipped} | files
    return Done(summary | {"figures": list(map(str, scores.figures))}, status_after(scores.failures))


def _algorithms(names: list[str], steps: int | None) -> "dict[str, str | TrainingSettings]":
    from agents.settings import TrainingSettings
    from alloc_env.support.errors import InputError
    from experiments.sweeps.plan import ALGORITHMS

    if steps is not None and not set(names) & set(ALGORITHMS):
        raise InputError("--steps is for a built-in --algorithm, and none is given")
    return {
        name: TrainingSettings.from_dict({"algorithm": name, "steps": steps}, "training settings")
        if name in ALGORITHMS
        else name
        for name in names
    }


def _show(scores: "SuiteScores") -> None:
    names = [name for name in scores.names if name != "uniform"]
    console().print("\nGain shares by task: 0 is the even split, and 1 the ceiling", style="bold")
    rows = [["task", *names]]
    remarks: dict[str, list[str]] = {}
    for task in scores.tasks:
        cells = (", ".join(filter(None, (task.mark(name), task.worded(name)))) for name in names)
        rows.append([task.name, *cells])
        for remark in filter(None, map(task.remark, names)):
            remarks.setdefault(remark, []).append(task.name)
    show_table(rows, labels=1)
    show_notes([f"{', '.join(tasks)}: {remark}" for remark, tasks in remarks.items()])
    show_result(scores)
