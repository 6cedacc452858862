"""Play whole episodes with a router."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from alloc_env.core.build import bytes_per_copy, constants_of, shapes_of
from alloc_env.errors import InputError, whole_number
from alloc_env.observation import Observation
from alloc_env.router import Router
from alloc_env.seeds import short_seed
from alloc_env.simulation import History, Simulation
from alloc_env.task import Task

BATCH_BYTES = 2**30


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
    if hasattr(router, "set_random_seed"):
        router.set_random_seed(short_seed(first_seed))
    batch = max(BATCH_BYTES // bytes_per_copy(shapes_of(constants_of(task), record=True)), 1)
    for start in range(0, episodes, batch):
        simulation = Simulation(task, min(batch, episodes - start), record=True)
        simulation.seed(range(first_seed + start, first_seed + start + simulation.copies))
        for done in _play(simulation, router):
            if progress:
                progress((start + done * simulation.copies) / episodes)
        yield from map(simulation.history, range(simulation.copies))


def _play(simulation: Simulation, router: Router) -> Iterator[float]:
    """Run every copy to its end, now and then yielding the fraction done."""
    task = simulation.task
    masked = task.per_order and task.scenario.has_capacities
    masked = masked and "action_masks" in inspect.signature(router.predict).parameters
    observations, state, steps = simulation.reset(), None, 0
    while True:
        masks: dict[str, Any] = {"action_masks": Observation(observations).available > 0} if masked else {}
        starts = np.full(simulation.copies, steps == 0)
        answer = router.predict(observations, state=state, episode_start=starts, deterministic=False, **masks)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"`predict` should return (actions, state), got {type(answer).__name__}")
        outcome, state, steps = simulation.step(answer[0]), answer[1], steps + 1
        observations = outcome.observations
        if (outcome.terminated | outcome.truncated).all():
            yield 1.0
            return
        if steps % 100 == 0:
            yield float(Observation(observations).period.mean()) / task.scenario.episode.periods
