"""Play whole episodes with a router."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from alloc_env.playing.isolation import seeded
from alloc_env.playing.loop import play, prepared
from alloc_env.router import Router
from alloc_env.simulation.batch import History, Simulation
from alloc_env.simulation.build import batch_size
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import whole_number
from alloc_env.support.seeds import ROUTER_SEED
from alloc_env.task import Task


def roll_out(
    task: Task,
    router: Router,
    episodes: int,
    first_seed: int,
    progress: Callable[[float], None] | None = None,
) -> Iterator[History]:
    """The history of each episode. Episode i is the one that `reset(seed=first_seed + i)` starts."""
    episodes = whole_number("episodes", episodes, least=1)
    task, router = prepared(task, router)
    batch = batch_size(task, record=True)
    with seeded(router, ROUTER_SEED):
        for start in range(0, episodes, batch):
            simulation = Simulation(task, min(batch, episodes - start), record=True)
            simulation.seed(range(first_seed + start, first_seed + start + simulation.copies))
            for done in play(simulation, router):
                if progress:
                    progress((start + done * simulation.copies) / episodes)
            yield from map(simulation.history, range(simulation.copies))


def replay(task: Task, tables: Sequence[Floats], seeds: Sequence[int]) -> Iterator[History]:
    """The episodes of these seeds, with each period's allocation read from a table, and even past its end."""
    task = task.unbounded()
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


def replay_evenly(task: Task, seeds: Sequence[int]) -> Iterator[History]:
    """The episodes of these seeds under an even split."""
    return replay(task, [np.zeros((0, task.scenario.n_sellers))] * len(seeds), seeds)
