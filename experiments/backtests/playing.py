"""Play a log's orders through a router, and keep each one whole as live routing does."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from alloc_env.live.dispatch import Dispatcher
from alloc_env.live.start import Start
from alloc_env.rollout import Actor, play_pass
from alloc_env.router import Router
from alloc_env.scenarios.limits import MAX_UNITS
from alloc_env.simulation.batch import History, Simulation
from alloc_env.support.arrays import Floats, Observations
from alloc_env.task import Task
from experiments.reader.by_period import Orders

REPEATS = 1.05  # rows for each seller and period that has any, up to which a table holds totals

Sizes = list[list[float]]  # of each period's orders


def order_sizes(log: Orders, played: pd.DataFrame, whole: bool | None, notes: list[str]) -> Sizes | None:
    """For each period of `played`, its orders' whole units in the log's order. None if units go one by one.

    Returns take back their seller's last orders of the period, so that the sizes sum to the played totals.
    """
    if log.row_units.max() <= 1 and (log.row_units % 1 == 0).all():
        return None
    if whole is None:
        filled = len(np.unique(log.row_cells))
        whole = len(log.row_cells) > REPEATS * filled or 2 * filled <= log.units.size
    notes.append(
        "Each row is taken for an order, which one seller gets whole. For totals, pass --no-whole-orders."
        if whole
        else "Rows are taken for totals, so routers place their units one by one, and orders of several "
        "would make σ higher. If rows are orders, pass --whole-orders."
    )
    if not whole:
        return None
    days, sellers = np.divmod(log.row_cells, played.shape[1])
    periods = np.minimum(played.index.searchsorted(log.units.index), len(played) - 1)[days]
    totals = np.maximum(np.rint(played.to_numpy()), 0.0)[periods, sellers]
    so_far = pd.Series(np.maximum(log.row_units, 0.0)).groupby([periods, sellers]).cumsum()
    so_far = so_far.round().clip(upper=totals)
    sizes = so_far - so_far.groupby([periods, sellers]).shift(fill_value=0.0)
    by_period = sizes[sizes > 0].groupby(periods[sizes > 0]).agg(list)
    return [by_period.get(period, []) for period in range(len(played))]


def uncapped(task: Task) -> Task:
    """The task by period in which any counts stand, even past a seller's capacity."""
    sellers = [seller.model_dump() | {"capacity": None} for seller in task.scenario.sellers]
    return Task(task.scenario.replace(sellers=sellers), "period").unbounded()


def play_log(
    task: Task,
    router: Router,
    start: Start,
    sizes: Sizes | None,
    seeds: Sequence[int],
    progress: Callable[[float], None],
) -> Iterator[History]:
    """The history of a run for each seed."""

    def actor(simulation: Simulation, router: Router) -> Callable[[Observations], object]:
        route: Callable[[Observations], object] = Actor(simulation, router)
        if sizes:
            dispatcher = Dispatcher(router, task.env, start.scenario, seeds[0])
            route = partial(_route_period, dispatcher, enumerate(sizes))
        return lambda observations: route(start.translated(observations))

    simulated = uncapped(task) if sizes else task
    for simulation in play_pass(simulated, router, seeds, progress=progress, actor=actor):
        yield from map(simulation.history, range(simulation.copies))


def _route_period(
    dispatcher: Dispatcher, periods: Iterator[tuple[int, list[float]]], opening: Observations
) -> Floats:
    """The action that gives the counts of the next period's orders."""
    closed, sizes = next(periods)
    counts = np.zeros((len(opening), dispatcher.scenario.n_sellers))
    everyone = np.ones(counts.shape, bool)
    copies = np.arange(len(opening))
    for units in sizes:
        allowed = dispatcher.with_room(everyone, counts, units)
        counts[copies, dispatcher.choose(opening, counts, allowed, closed)] += units
    dispatcher.close(opening, closed)
    return counts / MAX_UNITS
