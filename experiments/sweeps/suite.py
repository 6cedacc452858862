"""The suite: a fixed list of tasks, run as a sweep."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents.loading import SHIPPED
from agents.settings import TrainingSettings
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.progress import Progress, reporter
from alloc_env.support.sources import SOURCE
from alloc_env.task import Task
from experiments.output_files import OutputFolder
from experiments.reports.suite import FILES, suite_files
from experiments.scoring.play.entrants import named_agents
from experiments.scoring.play.user_code import import_maker, running
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.suite_scores import SuiteScores
from experiments.scoring.ranking.task_scores import TaskScores
from experiments.scoring.tuning.tuner import BASELINES
from experiments.sweeps.cells import LIBRARIES, Cell, Failure
from experiments.sweeps.plan import ALGORITHMS, Plan, cells_of
from experiments.sweeps.running import WAIT_SECONDS, executor_for, run_cells
from experiments.sweeps.storage import REFERENCES, packed, shipped_results
from experiments.sweeps.suite_versions import Version, suite_version

VERSION = 1  # the default
SEEDS = 5  # of training
MOST_SEEDS = 100


def suite(
    out: str | os.PathLike[str] = "runs/suite",
    *,
    routers: Sequence[str] | Mapping[str, str] = (),
    algorithms: Sequence[str] | Mapping[str, str | TrainingSettings] = (),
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
    recompute: bool = False,
    agents: Sequence[str | os.PathLike[str]] = (),
    vec_normalize: Sequence[str | os.PathLike[str]] = (),
    transfer: bool = False,
    reuse: bool = False,
) -> SuiteScores:
    """Score routers and the baselines on the suite, and write the report and every cell into `out`.

    `routers` are given as `module:attribute`. `algorithms` are trained with each seed below `seeds`: `ppo`,
    `dqn`, `search`, `steering`, training settings, or a training function as `module:attribute`. A mapping
    gives names. `agents` are run folders or saved SB3 models, with a `vec_normalize` file for each model or
    for none. They decline the tasks that they were not trained for; `transfer` lets them into other markets.

    Cells are run and kept as in `sweep`, which explains `reuse`. In `version` 2 sellers learn, and answer
    each router. Its references' results for the standard run ship; `recompute` makes them here instead.
    """
    executor, rules = executor_for(workers, scheduler, wait), suite_version(version)
    chosen = _chosen(tasks, rules)
    if whole_number("seeds", seeds, least=1) > MOST_SEEDS:
        raise InputError(f"seeds is the number of training seeds, at most {MOST_SEEDS}; got {seeds}")
    given = rules.references or [*["pretrained-search"] * bool(pretrained), *BASELINES[:6]]
    entries = _entries(routers, algorithms, rules)
    taken = [*BASELINES, *SHIPPED, *(entry["name"] for entry in entries)]
    named = named_agents(_paths(agents), _paths(vec_normalize), transfer, taken)
    entries += [{"name": name, "agent": agent} for name, agent in named.items()]
    settings = {
        "scenarios": chosen,
        "routers": [*entries, *given],
        "seeds": list(range(seeds)),
        "episodes": whole_number("episodes", rules.episodes if episodes is None else episodes, least=2),
        "evaluation_seed": evaluation_seed,
        "answer": rules.learning,
    }
    plan = Plan.from_dict(settings, source="the suite")
    names = {rules.task(name, plan.evaluation_seed): name for name in chosen}
    cells = cells_of(plan, names, rules.references, Path())
    for cell in {cell.router: cell for cell in cells}.values():
        if cell.load and cell.code and not scheduler:
            with running(cell.code):  # a slip is refused now, not after the baselines
                import_maker(cell.load, cell.task, cell.code, cell.seed)
    out = Path(out).expanduser()
    report = OutputFolder(list(FILES.values()), out)
    references = [cell for cell in cells if cell.router in rules.references]
    shipped = shipped_results(references) if references and not recompute else {}
    packing = OutputFolder([REFERENCES.name], out) if references and recompute else None
    done, failures = run_cells(cells, out, executor, reporter(progress), reuse, shipped)
    if packing:
        packing.write({REFERENCES.name: packed(references, out)})
    boards = {board.task: board for board in done.leaderboards}
    if missing := [cell for cell in failures if cell.task not in boards]:
        raise InputError(f"{names[missing[0].task]} has no result: {failures[missing[0]].cause}")
    scores = SuiteScores(
        version,
        [_scores(name, task, boards[task], failures, rules) for task, name in names.items()],
        [entry.name for entry in plan.routers],
        _departures(plan, rules),
        [f"{cell} failed: {failures[cell].cause}" for cell in cells if _is_lost(cell, failures, boards)],
        _provenance(plan, cells) | {"shipped_results": len(shipped)},
        done.computed,
        done.skipped,
    )
    report.write(suite_files(scores))
    return scores


def _chosen(tasks: Sequence[str] | None, rules: Version) -> list[str]:
    asked = list(rules.tasks) if tasks is None else [tasks] if isinstance(tasks, str) else list(tasks)
    if (unknown := [name for name in asked if name not in rules.tasks]) or not asked:
        cause = f"the suite has no task {unknown[0]!r}" if unknown else "no task is chosen"
        raise InputError(f"{cause}; there are: {', '.join(rules.tasks)}")
    return [name for name in rules.tasks if name in asked]


def _entries(routers: Any, algorithms: Any, rules: Version) -> list[dict[str, Any]]:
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
            unset = rules.learning and algorithm.algorithm == "steering" and algorithm.answered is None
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


def _paths(given: Any) -> list[Path]:
    return [Path(each).expanduser() for each in (given if isinstance(given, list | tuple) else [given])]


def _by_name(given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return list(given.items())
    several = given if isinstance(given, list | tuple) else [given]
    return [(each.algorithm if isinstance(each, TrainingSettings) else each, each) for each in several]


def _scores(
    name: str, task: Task, board: Leaderboard, failures: Mapping[Cell, Failure], rules: Version
) -> TaskScores:
    failed: dict[str, list[str]] = {}
    for cell in failures:
        if cell.task == task:
            failed.setdefault(cell.router, []).append(failures[cell].cause)
    played = {*failed, *(result.name for result in board.results)}
    failed |= {router: ["there is none for this task"] for router in rules.references if router not in played}
    return TaskScores(name, board, failed, rules.references)


def _is_lost(cell: Cell, failures: Mapping[Cell, Failure], boards: Mapping[Task, Leaderboard]) -> bool:
    """A router may decline tasks, for a score of 0. To crash, act wrongly or decline them all is a fault."""
    if cell not in failures:
        return False
    played = any(result.name == cell.router for board in boards.values() for result in board.results)
    return not (failures[cell].refused and (played or cell.router in BASELINES))


def _departures(plan: Plan, rules: Version) -> list[str]:
    trained = any(entry.training or entry.train for entry in plan.routers)
    used_and_standard = {
        "tasks": (len(plan.scenarios), len(rules.tasks)),
        "episodes": (plan.episodes, rules.episodes),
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
