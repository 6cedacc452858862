"""Play whole episodes with a router."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from alloc_env.rollout import Actor, quickest_task, rollout, seeded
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
    task = quickest_task(task, router)
    with seeded(router, ROUTER_SEED) as router:
        for start, simulation in _batches(task, range(first_seed, first_seed + episodes)):
            for step, _ in enumerate(rollout(simulation, Actor(simulation, router))):
                if progress and step % 100 == 99:
                    done = simulation.world.markets["period"].sum() / task.scenario.episode.periods
                    progress(float(start + done) / episodes)
            if progress:
                progress((start + simulation.copies) / episodes)
            yield from map(simulation.history, range(simulation.copies))


def replay(task: Task, tables: Sequence[Floats], seeds: Sequence[int]) -> Iterator[History]:
    """The episodes of these seeds, with each period's allocation read from a table, and even past its end."""
    task = task.unbounded()
    for start, simulation in _batches(task, seeds):
        actions = np.zeros((task.scenario.episode.periods, simulation.copies, task.scenario.n_sellers))
        for copy, table in enumerate(tables[start : start + simulation.copies]):
            actions[: len(table), copy] = np.clip(table / task.max_offset, -1, 1)
        for _ in rollout(simulation, partial(next, iter(actions))):
            pass
        yield from map(simulation.history, range(simulation.copies))


def replay_evenly(task: Task, seeds: Sequence[int]) -> Iterator[History]:
    """The episodes of these seeds under an even split."""
    return replay(task, [np.zeros((0, task.scenario.n_sellers))] * len(seeds), seeds)


def announcing(task: Task, router: Router) -> Task:
    """The task in which informed sellers know the router's `filters`, if it has any."""
    filters = getattr(router, "filters", None)
    if filters is None or not task.scenario.has_informed_sellers:
        return task
    announcement = {"sigma": None, "filters": [list(row) for row in filters]}
    return Task(task.scenario.replace(announcement=announcement), task.env, task.allocation)


def _batches(task: Task, seeds: Sequence[int]) -> Iterator[tuple[int, Simulation]]:
    """Simulations of as many of the seeds as fit in memory, each with the place of its first."""
    size = batch_size(task, record=True)
    for start in range(0, len(seeds), size):
        own = seeds[start : start + size]
        simulation = Simulation(task, len(own), record=True)
        simulation.seed(own)
        yield start, simulation
