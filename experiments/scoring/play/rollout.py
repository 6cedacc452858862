"""Play whole episodes with a router."""

from collections.abc import Callable, Iterator

from alloc_env.rollout import play_pass
from alloc_env.router import Router
from alloc_env.scenarios.own_sellers import Sellers
from alloc_env.simulation.batch import History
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
