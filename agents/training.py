"""Train a router, with checkpoints if it has a folder."""

import json
import os
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol, Unpack

from agents import runs
from agents.checkpoints import Checkpoints
from agents.loading import TrainedRouter, router_of
from agents.memory import check_memory
from agents.neural.router import LearnedRouter, SteeredRouter
from agents.runs import Run, Weights
from agents.search.learner import Search
from agents.settings import SEARCHES, STEERING, Hooks, Markets, TrainingSettings
from alloc_env import theory
from alloc_env.rollout import globals_kept
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.errors import InputError
from alloc_env.support.progress import Progress, silent
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.units import asks_theory

CHECKPOINT_SECONDS = 5.0
REMEDY = "choose another folder, or pass --overwrite (overwrite=True)"


class Learning(Protocol):
    """A run in memory, made from its record so far and the weights of that checkpoint."""

    model: Any  # of Stable-Baselines3, if it has one

    @property
    def done(self) -> float:
        """The fraction of its steps that it has taken."""

    def learn(self, after_update: Callable[[], None]) -> None:
        """Go on to the end, calling `after_update` whenever a snapshot may be taken."""

    def snapshot(self) -> tuple[Run, Weights]: ...


def train(
    scenario: ScenarioLike = "paper",
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    seed: int = 0,
    settings: TrainingSettings | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    callback: Any = None,
    tensorboard_log: str | os.PathLike[str] | None = None,
    device: Any = "cpu",
    algorithm_kwargs: Mapping[str, Any] | None = None,
    markets: Markets | None = None,
    **parts: Unpack[Parts],
) -> TrainedRouter:
    """Train a router. Evolution uses every core, and the other algorithms one.

    The router is the run's best checkpoint. PPO, DQN and steering are scored at half of their steps, at three
    quarters and at the end, on 32 validation episodes that neither training nor evaluation uses. Of those
    that pass the audit, the σ_LB check and the checks on conduct, the one that earns most is kept, or else
    the last. Search, `general`, and runs of fewer steps than eight episodes have are scored only at the end.
    Order by order, a run of less than one episode is not scored.

    `router.run` is the run's record:

    - `score`: the kept checkpoint's `steps`, `episodes`, `payoff`, `answered_payoff` (against a briefly
      trained best response), `verdict`, `sigma`, `sigma_lb`, `bound_ok` and any `misconduct`. The best of
      several is a little lucky, so quote `compare` instead.
    - `paper_score`: the same for the paper's policy, or None where the market has no such policy.
    - `scores`: those of every checkpoint.
    - `kept_scan`: for steering, whether its scan set the router and not PPO.
    - `curve`: the learning curve, as points with `steps` and the real `payoff`, `cost` and `sigma`.

    A run that would need over three quarters of the machine's memory, or 16 GiB, is refused at once. Another
    processor may round differently, and so train another router from the same seed.

    Args:
        seed: It decides the training episodes and the first weights.
        settings: The algorithm and its settings. By default PPO.
        out: A run folder, saved every five seconds. The same call resumes an interrupted run in it. Search
            and evolution then end exactly as undisturbed. The others go on in new episodes, and DQN with an
            empty replay buffer. Your own sellers, demand or audit rule must hold the values that the run
            began with. A lock keeps a second trainer out.
        overwrite: Whether to replace the folder's run: a finished one only once the new one has finished.
            Files that training did not write are never replaced. Until it finishes, the new run is in
            `.replacement/` within the folder, and the same call resumes it.
        callback: What Stable-Baselines3's `learn` takes. One that stops training leaves a run that can be
            resumed. Search and evolution take neither this nor the next three.
        tensorboard_log: A folder, for the algorithm's figures and the real `market/payoff`, `cost`, `sigma`
            and `multiplier`. It needs `tensorboard`.
        device: Torch's. A trained router always acts on the CPU, without torch.
        algorithm_kwargs: Further arguments of the Stable-Baselines3 class. Any that would change the network
            are refused, as a run folder could not rebuild it.
        markets: For the algorithm `general`, a function from a seed to a `Task` to train on, such as
            `experiments.random_task`. The scenario is then only where its router acts by default.
    """
    task = Task(load_scenario(scenario, **parts).replaying("train"), env, allocation)
    settings = settings or TrainingSettings()
    run = new_run(task, settings, seed, algorithm_kwargs)
    hooks = Hooks(callback, tensorboard_log, device, algorithm_kwargs or {})
    _check_arguments(run, hooks, markets)
    weights: Weights = {}
    folder = None if out is None else Path(out)
    checkpoints = folder
    with globals_kept(), ExitStack() as stack:
        if folder:
            stack.enter_context(runs.locked(folder))
            checkpoints = folder / runs.REPLACEMENT if runs.holds_finished_run(folder) else folder
            run, weights = _starting_point(folder, checkpoints, overwrite, run, settings)
        learner = _learner_for(run, weights, hooks, markets)
        run, weights = _learn(learner, Checkpoints(run, weights), checkpoints, progress)
        if folder and run.complete:
            runs.save_run(folder, run, weights)
            runs.delete_run(folder / runs.REPLACEMENT)
        elif checkpoints:
            runs.save_run(checkpoints, run, weights)
            if checkpoints != folder:
                warnings.warn(
                    f"{folder} keeps its finished run: the new one stopped early, and is in {checkpoints}",
                    stacklevel=2,
                )
    progress("training", 1.0)
    router = router_of(run, weights)
    if isinstance(router, LearnedRouter | SteeredRouter):
        from agents.neural.learner import load_policy

        load_policy(learner.model, run, weights)
        router.model = learner.model
    return router


def new_run(
    task: Task, settings: TrainingSettings, seed: int, algorithm_kwargs: Mapping[str, Any] | None = None
) -> Run:
    """A record before the first step. Bad input is refused here, before any folder is made."""

    def name(thing: Any) -> str:
        return str(getattr(thing, "__qualname__", type(thing).__qualname__))

    settings = settings.for_task(task)
    first_seed(Purpose.TRAINING, seed)
    check_memory(task, settings)
    task.check_capacities()
    if settings.algorithm not in STEERING and asks_theory(task.scenario, settings.theory):
        theory.solve(task.scenario)  # refuses a market with no feasible σ
    return Run(
        env=task.env,
        allocation=task.allocation,
        seed=int(seed),
        settings=settings,
        algorithm_kwargs=json.loads(json.dumps(dict(algorithm_kwargs or {}), default=name)) or None,
        versions=runs.library_versions(),
        steps=0,
        seconds=0.0,
        scenario=task.scenario,
        curve=[],
    )


def _check_arguments(run: Run, hooks: Hooks, markets: Markets | None) -> None:
    algorithm = run.settings.algorithm
    if (algorithm == "general") != callable(markets):
        raise InputError(
            'the algorithm "general", and no other, takes `markets`, such as experiments.random_task'
        )
    if algorithm not in SEARCHES:
        from agents.neural.learner import check_hooks

        check_hooks(run, hooks)
        return
    for name, unused in Hooks._field_defaults.items():
        if getattr(hooks, name) != unused:
            raise InputError(
                f"{algorithm} does not use Stable-Baselines3, so it takes no {name}: follow it with "
                "`progress`, and read its curve in the run"
            )


def _learner_for(run: Run, weights: Weights, hooks: Hooks, markets: Markets | None) -> Learning:
    """Each is imported only for its own runs."""
    if run.settings.algorithm == "search":
        from agents.search.rank_space import RankSpace

        return Search(RankSpace(run, weights), run, weights)
    if run.settings.algorithm == "evolution":
        from agents.evolution.space import NetworkSpace

        return Search(NetworkSpace(run, weights), run, weights)
    from agents.neural.learner import Learner

    return Learner(run, weights, hooks, markets)


def _learn(
    learner: Learning, checkpoints: Checkpoints, folder: Path | None, progress: Progress
) -> tuple[Run, Weights]:
    began = time.monotonic()
    saved = began - CHECKPOINT_SECONDS

    def stamped(run: Run, weights: Weights) -> tuple[Run, Weights]:
        now = {
            "format_version": runs.FORMAT_VERSION,
            "versions": runs.library_versions(),
            "seconds": round(run.seconds + time.monotonic() - began, 1),
        }
        return run.model_copy(update=now), weights

    def after_update() -> None:
        nonlocal saved
        if checkpoints.is_due(learner.done):
            checkpoints.add(*learner.snapshot())
        if folder and learner.done < 1 and time.monotonic() - saved >= CHECKPOINT_SECONDS:
            runs.save_run(folder, *stamped(*checkpoints.stored(*learner.snapshot())))
            saved = time.monotonic()
        progress("training", learner.done)

    learner.learn(after_update)
    end = checkpoints.finished if learner.done >= 1 else checkpoints.stored
    return stamped(*end(*learner.snapshot()))


def _starting_point(
    folder: Path, checkpoints: Path, overwrite: bool, run: Run, wishes: TrainingSettings
) -> tuple[Run, Weights]:
    """The checkpoint that this command left, or else the new `run`. Raises if anything would be lost."""
    replacing = checkpoints != folder
    interrupted = (checkpoints / runs.RECORD).exists()
    if interrupted and not (replacing or overwrite):
        return _checkpoint(folder, run, wishes)
    runs.refuse_foreign_files(folder)
    runs.refuse_foreign_files(checkpoints)
    if interrupted and replacing:
        try:
            return _checkpoint(checkpoints, run, wishes)
        except InputError:
            if not overwrite:
                raise
    if replacing and not overwrite:
        raise InputError(f"{folder} already holds a finished run: {REMEDY}")
    if runs.holds_other_files(folder) and not overwrite:
        raise InputError(f"{folder} is not empty and holds no run: {REMEDY}")
    return run, {}


def _checkpoint(folder: Path, run: Run, wishes: TrainingSettings) -> tuple[Run, Weights]:
    """The folder's, if the command that made `run` from `wishes` also began it."""
    earlier, weights = runs.read_run(folder)
    # A run goes on with the features and the network that it began with, unless the command names others.
    kept = {name: getattr(earlier.settings, name) for name in runs.VERSION_1 if getattr(wishes, name) is None}
    same = {
        "scenario or environment": earlier.task == run.task,
        "settings": earlier.settings == wishes.replace(**kept).for_task(run.task),
        "algorithm_kwargs": earlier.algorithm_kwargs == run.algorithm_kwargs,
        "seed": earlier.seed == run.seed,
    }
    changed = [name for name in same if not same[name]]
    if changed:
        raise InputError(
            f"{folder} holds an unfinished run that differs in {' and '.join(changed)}: "
            f"repeat its command to resume it, {REMEDY}"
        )
    return earlier.model_copy(update={"scenario": run.scenario}), weights  # which has the user's own code
