"""Play whole episodes with a router."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from alloc_env.observation import Observation
from alloc_env.router import OffsetRouter, Router
from alloc_env.scenarios.scenario import MAX_UNITS
from alloc_env.simulation.batch import History, Simulation
from alloc_env.simulation.build import batch_size
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.seeds import ROUTER_SEED
from alloc_env.task import Task
from alloc_env.wrappers.model_router import BadActionError
from alloc_env.wrappers.models.acting import lenient
from experiments.scoring.play.isolation import seeded
from experiments.scoring.play.sb3_models import on_plain_observations


def roll_out(
    task: Task,
    router: Router,
    episodes: int,
    first_seed: int,
    progress: Callable[[float], None] | None = None,
) -> Iterator[History]:
    """The history of each episode. Episode i is the one that `reset(seed=first_seed + i)` starts."""
    episodes = whole_number("episodes", episodes, least=1)
    if isinstance(router, type) or not callable(getattr(router, "predict", None)):
        raise InputError(f"a router is an object with a `predict` method, as in SB3; got {router!r:.60}")
    router = on_plain_observations(router, task)
    if task.per_order and isinstance(router, OffsetRouter) and _is_its_offsets(router, task):
        task, router = unbounded(task), _WholePeriods(router)
    batch = batch_size(task, record=True)
    with seeded(router, ROUTER_SEED):
        for start in range(0, episodes, batch):
            simulation = Simulation(task, min(batch, episodes - start), record=True)
            simulation.seed(range(first_seed + start, first_seed + start + simulation.copies))
            for done in _play(simulation, router):
                if progress:
                    progress((start + done * simulation.copies) / episodes)
            yield from map(simulation.history, range(simulation.copies))


def replay(task: Task, tables: Sequence[Floats], seeds: Sequence[int]) -> Iterator[History]:
    """The episodes of these seeds, with each period's allocation read from a table, and even past its end."""
    task = unbounded(task)
    batch, periods = batch_size(task, record=True), task.scenario.episode.periods
    for start in range(0, len(tables), batch):
        simulation = Simulation(task, min(batch, len(tables) - start), record=True)
        actions = np.zeros((periods, simulation.copies, task.scenario.n_sellers))
        for copy, table in enumerate(tables[start : start + batch]):
            actions[: len(table), copy] = table / task.max_offset
        simulation.seed(seeds[start : start + batch])
        simulation.reset()
        for action in actions:
            simulation.step(np.clip(action, -1, 1))
        yield from map(simulation.history, range(simulation.copies))


def unbounded(task: Task) -> Task:
    """The task by period, with room for any offset."""
    return Task(task.scenario.replace(episode={"max_offset": MAX_UNITS}), "period", task.allocation)


def _is_its_offsets(router: OffsetRouter, task: Task) -> bool:
    """Whether a step a period gives what a step an order would, which is far quicker.

    Order by order a router does not act in a period without orders, which moves no count.
    """
    inherited = all(
        getattr(getattr(router, name), "__func__", None) is getattr(OffsetRouter, name)
        for name in ("predict", "preferences")
    )
    return inherited and router.task.scenario.n_sellers == task.scenario.n_sellers


class _WholePeriods:
    def __init__(self, router: OffsetRouter) -> None:
        self.router, self.set_random_seed = router, router.set_random_seed

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Floats, Any]:
        offsets = np.asarray(self.router.offsets(Observation(observation)), dtype=float)
        return np.clip(offsets / MAX_UNITS, -1, 1), state


def _play(simulation: Simulation, router: Router) -> Iterator[float]:
    """Run every copy to its end, now and then yielding the fraction done."""
    task = simulation.task
    masked, predict = task.per_order and task.scenario.has_capacities, lenient(router.predict)
    observations, state, steps = simulation.reset(), None, 0
    while True:
        masks: dict[str, Any] = {"action_masks": Observation(observations).available > 0} if masked else {}
        starts = np.full(simulation.copies, steps == 0)
        answer = predict(observations, state=state, episode_start=starts, deterministic=False, **masks)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise BadActionError(f"`predict` should return (actions, state), got {type(answer).__name__}")
        if not steps:
            _check_kind(simulation, answer[0])
        try:
            outcome, state, steps = simulation.step(answer[0]), answer[1], steps + 1
        except InputError as error:
            raise BadActionError(str(error)) from error.__cause__
        observations = outcome.observations
        if (outcome.terminated | outcome.truncated).all():
            yield 1.0
            return
        if steps % 100 == 0:
            yield float(Observation(observations).period.mean()) / task.scenario.episode.periods


def _check_kind(simulation: Simulation, actions: Any) -> None:
    """Tell a router that was made for the other environment from one that is broken."""
    shape, task = getattr(actions, "shape", None), simulation.task
    if shape == ((simulation.copies, task.scenario.n_sellers) if task.per_order else (simulation.copies,)):
        gives, other = ("offsets", "period") if task.per_order else ("one seller", "order")
        raise InputError(
            f"{simulation.outside_space(np.asarray(actions))}. A router that gives {gives} is for the "
            f'{other} environment: pass env="{other}" (--env {other})'
        )
