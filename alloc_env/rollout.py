"""Play a simulation to its end, with any router, and leave the caller's random generators as they were."""

import copy
import inspect
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from alloc_env.core.state import Outcome
from alloc_env.observation import Observation
from alloc_env.router import LotRouter, OffsetRouter, PriorityRouter, QueueRouter, Router, TaskRouter
from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.own_sellers import Sellers
from alloc_env.scenarios.user_code import UserCodeError
from alloc_env.simulation.batch import History, Simulation
from alloc_env.simulation.build import batch_size
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import BadActionError, InputError, whole_number
from alloc_env.support.seeds import ROUTER_SEED
from alloc_env.task import Task

USUAL_KEYWORDS = ("state", "episode_start", "deterministic")


def rollout(simulation: Simulation, act: Callable[[Observations], Any]) -> Iterator[Outcome]:
    """Start an episode in every copy, and yield each step's outcome until all have ended."""
    observations = simulation.reset()
    while True:
        actions = act(observations)
        try:
            outcome = simulation.step(actions)
        except UserCodeError:  # not the router's fault
            raise
        except InputError as error:
            raise BadActionError(str(error)) from error.__cause__
        yield outcome
        if simulation.finished.all():
            return
        observations = outcome.observations


def play_pass(
    task: Task,
    router: Router,
    seeds: Sequence[int],
    *,
    sellers: Sellers = None,
    record: bool = True,
    progress: Callable[[float], None] | None = None,
    actor: Callable[[Simulation, Router], Callable[[Observations], Any]] | None = None,
) -> Iterator[Simulation]:
    """Play an episode for each seed, and yield each batch when it has ended. `sellers` replace the task's.

    Whoever the sellers are, the router gets the same seed, batches, kind of step and scale of actions.
    """
    task = quickest_task(task, router)
    size = batch_size(task, record=True)
    if sellers is not None:
        scenario = task.scenario.replace(episode={"max_offset": task.max_offset})
        task = Task(load_scenario(scenario, sellers=sellers), task.env, task.allocation)
    with seeded(router, ROUTER_SEED) as router:
        for start, simulation in batches(task, seeds, size, record):
            for step, _ in enumerate(rollout(simulation, (actor or Actor)(simulation, router))):
                if progress and step % 100 == 99:
                    done = simulation.world.markets["period"].sum() / task.scenario.episode.periods
                    progress(float(start + done) / len(seeds))
            if progress:
                progress((start + simulation.copies) / len(seeds))
            yield simulation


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


def batches(task: Task, seeds: Sequence[int], size: int, record: bool) -> Iterator[tuple[int, Simulation]]:
    """Simulations of `size` seeds at a time, each with the place of its first."""
    for start in range(0, len(seeds), size):
        own = seeds[start : start + size]
        simulation = Simulation(task, len(own), record=record)
        simulation.seed(own)
        yield start, simulation


def announcing(task: Task, router: Router) -> Task:
    """The task in which informed sellers know the router's `filters`, if it has any."""
    filters = getattr(router, "filters", None)
    if filters is None or not task.scenario.has_informed_sellers:
        return task
    announcement = {"sigma": None, "filters": [list(row) for row in filters]}
    return Task(task.scenario.replace(announcement=announcement), task.env, task.allocation)


def quickest_task(task: Task, router: Router) -> Task:
    """The task by period, if the router asks for that or it gives what a step an order would.

    Order by order a router does not act in a period without orders, which moves no count.
    """
    if not (task.per_order and isinstance(router, OffsetRouter)):
        return task
    kinds = (QueueRouter, PriorityRouter, LotRouter, OffsetRouter)
    base = next(kind for kind in kinds if isinstance(router, kind))
    inherited = all(
        getattr(getattr(router, name), "__func__", None) is getattr(base, name)
        for name in ("predict", "preferences")
    )
    return task.unbounded() if inherited or router.plays_whole_periods else task


class Actor:
    """A router at work on a simulation's copies, with the state that it carries from step to step."""

    def __init__(self, simulation: Simulation, router: Router) -> None:
        self.simulation = simulation
        self.router = router
        self.predict = Predict(router)
        self.state: Any = None
        self.started = False

    def __call__(self, observations: Observations, starts: Bools | None = None) -> Any:
        """`starts` tells which copies begin an episode. By default all do, at the first call."""
        router = self.router
        task = self.simulation.task
        if isinstance(router, OffsetRouter) and router.task.per_order and not task.per_order:
            return self.simulation.action_of(router, observations)
        if starts is None:
            starts = np.full(len(observations), not self.started)
        masked = task.per_order and task.scenario.has_capacities
        masks = Observation(observations).available > 0 if masked else None
        actions, state = self.predict(observations, self.state, starts, masks)
        if not self.started:
            self._check_kind(actions)
        self.state = state
        self.started = True
        return actions

    def _check_kind(self, actions: Any) -> None:
        """Tell a router that was made for the other environment from one that is broken."""
        simulation = self.simulation
        task = simulation.task
        other_shape = (simulation.copies, task.scenario.n_sellers) if task.per_order else (simulation.copies,)
        if getattr(actions, "shape", None) == other_shape:
            gives, other = ("offsets", "period") if task.per_order else ("one seller", "order")
            raise InputError(
                f"{simulation.outside_space(np.asarray(actions))}. A router that gives {gives} is for the "
                f'{other} environment: pass env="{other}" (--env {other})'
            )


class Predict:
    """A router's `predict`, given only the keywords that it takes. Without `state`, it need return none."""

    def __init__(self, router: Any) -> None:
        if isinstance(router, type) or not callable(getattr(router, "predict", None)):
            raise InputError(f"a router is an object with a `predict` method, as in SB3; got {router!r:.60}")
        self.router = router
        signature = inspect.signature(router.predict)
        self.keywords = {*USUAL_KEYWORDS, "action_masks"} & signature.parameters.keys()
        if any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
            self.keywords.update(USUAL_KEYWORDS)
        try:
            signature.bind(None, **dict.fromkeys(self.keywords))
        except TypeError as error:
            raise InputError(
                f"`predict` takes observations, and may only need {', '.join(USUAL_KEYWORDS)}: {error}"
            ) from None

    def __call__(
        self, observations: Any, state: Any, starts: Bools, masks: Bools | None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        offered = {"state": state, "episode_start": starts, "deterministic": deterministic}
        if masks is not None:
            offered["action_masks"] = masks
        output = self.router.predict(
            observations, **{key: offered[key] for key in self.keywords & offered.keys()}
        )
        if "state" not in self.keywords and not isinstance(output, tuple):
            return output, None
        if not isinstance(output, tuple) or len(output) != 2:
            raise BadActionError(f"`predict` should return (actions, state), got {type(output).__name__}")
        return output


@contextmanager
def globals_kept() -> Iterator[None]:
    """On leaving, the global generators of Python, NumPy and torch are back where they were.

    Within, torch has one thread: on a busy machine, several would mostly wait for each other.
    """
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            undo.enter_context(torch.random.fork_rng(devices=devices))
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


def seed_router(router: Any, seed: int) -> None:
    """Seed the CPU's global generators, and the router if it has `set_random_seed`."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)
    if hasattr(router, "set_random_seed"):
        router.set_random_seed(seed)


@contextmanager
def seeded(router: Router, seed: int) -> Iterator[Router]:
    """The router to play one pass with. On leaving, its generators and the global ones are as they were."""
    Predict(router)  # refuses what is no router
    if isinstance(router, TaskRouter):
        router = copy.copy(router)
    with globals_kept(), ExitStack() as undo:
        for name, value in getattr(router, "__dict__", {}).items():
            if isinstance(value, np.random.Generator):
                undo.callback(setattr, router, name, value)
                undo.callback(setattr, value.bit_generator, "state", value.bit_generator.state)
        torch = sys.modules.get("torch")
        if torch and torch.cuda.is_initialized():
            torch.cuda.manual_seed_all(seed)
        seed_router(router, seed)
        yield router


def replay(task: Task, tables: Sequence[Floats], seeds: Sequence[int]) -> Iterator[History]:
    """The episodes of these seeds, with each period's allocation read from a table, and even past its end."""
    task = task.unbounded()
    for start, simulation in batches(task, seeds, batch_size(task, record=True), record=True):
        actions = np.zeros((task.scenario.episode.periods, simulation.copies, task.scenario.n_sellers))
        for place, table in enumerate(tables[start : start + simulation.copies]):
            actions[: len(table), place] = np.clip(table / task.max_offset, -1, 1)
        for _ in rollout(simulation, partial(next, iter(actions))):
            pass
        yield from map(simulation.history, range(simulation.copies))


def replay_evenly(task: Task, seeds: Sequence[int]) -> Iterator[History]:
    """The episodes of these seeds under an even split."""
    return replay(task, [np.zeros((0, task.scenario.n_sellers))] * len(seeds), seeds)
