"""Play whole episodes with a router."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from alloc_env.rollout import batches, play_pass, rollout
from alloc_env.router import Router
from alloc_env.scenarios.own_sellers import Sellers
from alloc_env.simulation.batch import History
from alloc_env.simulation.build import batch_size
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import whole_number
from alloc_env.task import Task


def roll_out(
    task: Task,
    router: Router,
    episodes: int,
    first_seed: int,
    progress: Callable[[float], None] | None = None,
    sellers: Sellers = None,
) -> Iterator[History]:
    """The history of each episode. Episode i is the one that `reset(seed=first_seed + i)` starts."""
    episodes = whole_number("episodes", episodes, least=1)
    seeds = range(first_seed, first_seed + episodes)
    for simulation in play_pass(task, router, seeds, sellers=sellers, progress=progress):
        yield from map(simulation.history, range(simulation.copies))


def replay(task: Task, tables: Sequence[Floats], seeds: Sequence[int]) -> Iterator[History]:
    """The episodes of these seeds, with each period's allocation read from a table, and even past its end."""
    task = task.unbounded()
    for start, simulation in batches(task, seeds, batch_size(task, record=True), record=True):
        actions = np.zeros((task.scenario.episode.periods, simulation.copies, task.scenario.n_sellers))
        for copy, table in enumerate(tables[start : start + simulation.copies]):
            actions[: len(table), copy] = np.clip(table / task.max_offset, -1, 1)
        for _ in rollout(simulation, partial(next, iter(actions))):
            pass
        yield from map(simulation.history, range(simulation.copies))


def replay_evenly(task: Task, seeds: Sequence[int]) -> Iterator[History]:
    """The episodes of these seeds under an even split."""
    return replay(task, [np.zeros((0, task.scenario.n_sellers))] * len(seeds), seeds)
