"""The suite: a fixed list of tasks, run as a sweep.

When `VERSION` is raised, `_check_version` names the last release that had the old one.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.settings import TrainingSettings
from alloc_env.scenarios import load_scenario
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.progress import Progress, reporter
from alloc_env.support.sources import SOURCE
from alloc_env.task import Task
from experiments.output_files import OutputFolder
from experiments.random_markets import random_market
from experiments.reports.page import FigureKind, Figures
from experiments.reports.suite import FILES, suite_files
from experiments.scoring.judge.evaluation import evaluation_seeds
from experiments.scoring.play.entrants import named_agents
from experiments.scoring.play.snapshots import running
from experiments.scoring.play.user_code import import_maker
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.suite_scores import VERSION, SuiteScores, TaskScores
from experiments.scoring.tuning.tuner import BASELINES, chosen_baselines
from experiments.sweeps.cells import LIBRARIES, Cell, Failure
from experiments.sweeps.plan import ALGORITHMS, BUILT_IN_ROUTERS, Plan, cells_of
from experiments.sweeps.running import WAIT_SECONDS, executor_for, run_cells

EPISODES = 128
SEEDS = 5  # of training
MOST_SEEDS = 100
DRAWN = ("drawn-1", "drawn-2", "drawn-3")  # markets that the evaluation's seed decides
TASKS = (
    *("paper-order", "lumpy-order", "paper-signed", "high-volume", "mixed", "hidden-costs", "seasonal"),
    *("lost-sales", "congested", "multi-step", "share-floor", "strict", *DRAWN),
)


def suite_task(name: str, evaluation_seed: int) -> Task:
    """Sellers are adaptive, but for the paper's own problem and for `mixed`, whose sellers are its point."""
    if name == "paper-signed":
        return Task(load_scenario("paper"), "period", "signed")
    if name in DRAWN:
        seed = evaluation_seeds(evaluation_seed)[DRAWN.index(name)]
        scenario = random_market(seed).replace(name=name)
    else:
        scenario = load_scenario(name.removesuffix("-order"))
    if name != "mixed":
        scenario = load_scenario(scenario, sellers="adaptive")
    return Task(scenario, "order" if name.endswith("-order") else "period")


def suite(
    out: str | os.PathLike[str] = "runs/suite",
    *,
    routers: Sequence[str] | Mapping[str, str] = (),
    algorithms: Sequence[str] | Mapping[str, str | TrainingSettings] = (),
    agents: Sequence[str | os.PathLike[str]] = (),
    vec_normalize: Sequence[str | os.PathLike[str]] = (),
    transfer: bool = False,
    baselines: Sequence[str] = (),
    pretrained: bool = False,
    tasks: Sequence[str] | None = None,
    episodes: int | None = None,
    seeds: int = SEEDS,
    evaluation_seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    progress: Progress | bool = False,
    version: int = VERSION,
    reuse: bool = False,
    figures: FigureKind | None = None,
) -> SuiteScores:
    """Give each router one figure over 15 fixed tasks: its mean gain share.

    A run is one training seed on one task, or the one evaluation of a router that is not trained. Its score
    is its `gain_share` in `compare`: 0 is the even split and 1 the ceiling, and there is no lower limit. A
    run that crashes or declines its task scores 0. A router that is unranked with any seed scores at most 0
    on that task. Other tasks, episodes or seeds than the defaults mark the result as a trial run.

    - `paper-signed` has normal-rule sellers and signed allocation, and `mixed` its scenario's own sellers.
    - `paper-order` and `lumpy-order` have adaptive sellers, and a step routes one order.
    - The others have adaptive sellers, and a step routes a period: `high-volume`, `hidden-costs`,
      `seasonal`, `lost-sales`, `congested`, `multi-step`, `share-floor`, `strict`, and `drawn-1` to
      `drawn-3`, which `random_market` draws from the evaluation's seed.

    The even split always plays, and every baseline does if nothing is entered. The suite is a `sweep`, and
    resumes as one. Your code runs in the process that scores it, so trust a result that you can run again.

    Args:
        out: The folder for the cells, `report.html`, `suite.json`, and `scores.csv` with a row for each run.
        routers: Each is `module:attribute` or `file.py:attribute`; a mapping gives names. A class or function
            is called for each task, with those of `scenario`, `env` and `allocation` that it takes. It
            declines a task by raising `alloc_env.InputError`. Any action that is refused, but for one of the
            other kind of step, fails the cell.
        algorithms: Each is trained on every task with every seed: a built-in algorithm's name, its
            `TrainingSettings`, or a training function as `module:attribute`. That takes `seed` too, and
            returns a router, whose weights the suite does not keep. A mapping gives names.
        agents: Run folders or saved Stable-Baselines3 models. They decline the tasks that they do not fit.
        vec_normalize: A saved `VecNormalize` for each of those models, or for none.
        transfer: Whether agents may play in other markets than their own.
        baselines: The names of baselines to add.
        pretrained: Whether to add the searched, evolved and general routers that ship.
        tasks: The names of some tasks, for a trial run.
        episodes: The number in each evaluation, by default 128.
        seeds: The number of training seeds, which count from 0.
        evaluation_seed: Another than 0 gives fresh demand, and other drawn markets. Develop with such a one.
        scheduler, wait, reuse: As in `sweep`.
        version: The version of the suite that you expect. Any other than this release's is refused.
    """
    _check_version(version)
    drawn = Figures(figures)
    executor = executor_for(workers, scheduler, wait)
    chosen = _chosen(tasks)
    if whole_number("seeds", seeds, least=1) > MOST_SEEDS:
        raise InputError(f"seeds is the number of training seeds, at most {MOST_SEEDS}; got {seeds}")
    entries = _entries(routers, algorithms)
    taken = [*BUILT_IN_ROUTERS, *(entry["name"] for entry in entries)]
    named = named_agents(_paths(agents), _paths(vec_normalize), transfer, taken)
    entries += [{"name": name, "agent": agent} for name, agent in named.items()]
    built_in = chosen_baselines(baselines)
    if pretrained:
        built_in += ["pretrained-search", "pretrained-evolution", "pretrained-general"]
    if not (entries or built_in):
        built_in = list(BASELINES)
    settings = {
        "scenarios": chosen,
        "routers": [*entries, *dict.fromkeys([*built_in, "uniform"])],
        "seeds": list(range(seeds)),
        "episodes": whole_number("episodes", EPISODES if episodes is None else episodes, least=2),
        "evaluation_seed": evaluation_seed,
    }
    plan = Plan.from_dict(settings, source="the suite")
    names = {suite_task(name, plan.evaluation_seed): name for name in chosen}
    cells = cells_of(plan, names, Path())
    for cell in {cell.router: cell for cell in cells}.values():
        if cell.code and not scheduler:
            with running(cell.code):  # a slip is refused now, not after other cells
                import_maker(cell.code, cell.task, cell.seed)
    out = Path(out).expanduser()
    report = OutputFolder(list(FILES.values()), out)
    done, failures = run_cells(cells, out, executor, reporter(progress), reuse)
    for cell, failure in failures.items():
        if cell.router == "uniform":
            raise InputError(f"the even split has no result on {names[cell.task]}: {failure.cause}")
    scores = SuiteScores(
        [_scores(names[board.task], board, failures) for board in done.leaderboards],
        [entry.name for entry in plan.routers],
        _departures(plan),
        _faults(cells, failures),
        _provenance(plan, cells),
        done.computed,
        done.skipped,
    )
    if not any(task.has_scores for task in scores.tasks):
        raise InputError("no task has a ceiling that is clearly above the even split: play more episodes")
    written = report.write(suite_files(scores, drawn))
    return replace(scores, figures=[written[name] for name in drawn.files])


def _check_version(version: int) -> None:
    if whole_number("version", version, least=1) < VERSION:
        raise InputError(
            f"suite version {version} is in alloc-env 1.2, the last release that has it. This one has "
            f"version {VERSION}, whose scores are gain shares: leave the version out"
        )
    if version > VERSION:
        raise InputError(f"this release has suite version {VERSION}, and no version {version}")


def _chosen(tasks: Sequence[str] | None) -> list[str]:
    asked = TASKS if tasks is None else list(_several(tasks))
    unknown = [name for name in asked if name not in TASKS]
    if unknown or not asked:
        cause = f"the suite has no task {unknown[0]!r}" if unknown else "no task is chosen"
        raise InputError(f"{cause}; there are: {', '.join(TASKS)}")
    return [name for name in TASKS if name in asked]


def _entries(routers: Any, algorithms: Any) -> list[dict[str, Any]]:
    """As a sweep file would list them."""
    entries: list[dict[str, Any]] = []
    for name, router in _by_name(routers):
        if not isinstance(router, str) or ":" not in router:
            raise InputError(
                f"a router is named as module:attribute or file.py:attribute, got {router!r:.60}"
            )
        entries.append({"name": name, "load": router})
    for name, algorithm in _by_name(algorithms):
        if algorithm in ALGORITHMS:
            algorithm = TrainingSettings.from_dict({"algorithm": algorithm})
        if isinstance(algorithm, TrainingSettings):
            unset = algorithm.algorithm == "steering" and algorithm.answered is None
            entries.append(
                {"name": name, "training": algorithm.replace(answered=True) if unset else algorithm}
            )
        elif isinstance(algorithm, str) and ":" in algorithm:
            entries.append({"name": name, "train": algorithm})
        else:
            raise InputError(
                f"an algorithm is {', '.join(ALGORITHMS)}, or a training function as module:attribute; "
                f"got {algorithm!r:.60}"
            )
    return entries


def _several(given: Any) -> Any:
    return [given] if isinstance(given, str | TrainingSettings) or not isinstance(given, Iterable) else given


def _paths(given: Any) -> list[Path]:
    return [Path(each).expanduser() for each in _several(given)]


def _by_name(given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return list(given.items())
    return [(getattr(each, "algorithm", each), each) for each in _several(given)]


def _scores(name: str, board: Leaderboard, failures: Mapping[Cell, Failure]) -> TaskScores:
    failed: dict[str, list[str]] = {}
    for cell, failure in failures.items():
        if cell.task == board.task:
            failed.setdefault(cell.router, []).append(failure.cause)
    return TaskScores(name, board, failed)


def _faults(cells: Sequence[Cell], failures: Mapping[Cell, Failure]) -> list[str]:
    """A router may decline tasks, for a score of 0. To crash, act wrongly or decline them all is a fault."""
    may_decline = {*BUILT_IN_ROUTERS, *(cell.router for cell in cells if cell not in failures)}
    return [
        f"{cell} failed: {failures[cell].cause}"
        for cell in cells
        if cell in failures and not (failures[cell].refused and cell.router in may_decline)
    ]


def _departures(plan: Plan) -> list[str]:
    trained = any(entry.training or entry.train for entry in plan.routers)
    used_and_standard = {
        "tasks": (len(plan.scenarios), len(TASKS)),
        "episodes": (plan.episodes, EPISODES),
        "training seeds": (len(plan.seeds) if trained else SEEDS, SEEDS),
        "evaluation seed": (plan.evaluation_seed, 0),
    }
    return [
        f"{name} {used} (standard {standard})"
        for name, (used, standard) in used_and_standard.items()
        if used != standard
    ]


def _provenance(plan: Plan, cells: Sequence[Cell]) -> dict[str, Any]:
    """What someone else needs to repeat the run."""
    entered = {
        cell.router: {
            "load": cell.load,
            "agent": cell.agent and cell.agent.model_dump(mode="json"),
            "sha256": cell.code.digest if cell.code else cell.weights,
            "imports": cell.code and cell.code.imports,
            "training": cell.training and cell.training.model_dump(mode="json", exclude_none=True),
        }
        for cell in cells
        if cell.load or cell.training or cell.agent
    }
    return {
        "episodes": plan.episodes,
        "evaluation_seed": plan.evaluation_seed,
        "entered": entered,
        "source": SOURCE,
        "libraries": LIBRARIES,
    }
