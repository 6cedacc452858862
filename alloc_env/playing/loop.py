"""Let any router act in a simulation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from alloc_env.observation import Observation
from alloc_env.playing.models import on_plain_observations
from alloc_env.router import LotRouter, OffsetRouter, Router, TaskRouter
from alloc_env.scenarios.user_code import UserCodeError
from alloc_env.simulation.batch import Simulation
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import BadActionError, InputError
from alloc_env.task import Task
from alloc_env.wrappers.models.acting import lenient


def prepared(task: Task, router: Router) -> tuple[Task, Router]:
    """The quickest task and router that give the same episodes as these, or whole periods if it asks."""
    check_router(router)
    router = on_plain_observations(router, task)
    if task.per_order and isinstance(router, OffsetRouter) and _is_its_offsets(router, task):
        return task.unbounded(), _WholePeriods(router)
    return task, router


def check_router(router: object) -> None:
    if isinstance(router, type) or not callable(getattr(router, "predict", None)):
        raise InputError(f"a router is an object with a `predict` method, as in SB3; got {router!r:.60}")


def actions_and_state(answer: object) -> tuple[Any, Any]:
    """What `predict` returned, checked."""
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise BadActionError(f"`predict` should return (actions, state), got {type(answer).__name__}")
    return answer


def for_task(router: Router, task: Task) -> Router:
    """The router that plays `task`. One that was made for another market or environment is refused."""
    return router.for_task(task) if isinstance(router, TaskRouter) else router


def fitted(task: Task, router: Router) -> tuple[Task, Router]:
    """`prepared`, for a router that nobody has checked against the task."""
    return prepared(task, for_task(router, task))


def _is_its_offsets(router: OffsetRouter, task: Task) -> bool:
    """Whether a step a period, which is far quicker, gives what a step an order would, or is asked for.

    Order by order a router does not act in a period without orders, which moves no count.
    """
    base = LotRouter if isinstance(router, LotRouter) else OffsetRouter
    inherited = all(
        getattr(getattr(router, name), "__func__", None) is getattr(base, name)
        for name in ("predict", "preferences")
    )
    fits = router.task.scenario.n_sellers == task.scenario.n_sellers
    return fits and (inherited or router.plays_whole_periods)


class _WholePeriods:
    """A router by order that `Acting` plays a period at a time."""

    def __init__(self, router: OffsetRouter) -> None:
        self.router, self.set_random_seed, self.predict = router, router.set_random_seed, router.predict


class Acting:
    """A router at work on a simulation's copies, with the state that it carries from step to step."""

    def __init__(self, simulation: Simulation, router: Router) -> None:
        self.simulation, self.predict = simulation, lenient(router.predict)
        self.masked = simulation.task.per_order and simulation.task.scenario.has_capacities
        self.state: Any = None
        self.checked, self.whole = False, router.router if isinstance(router, _WholePeriods) else None

    def __call__(self, observations: Observations, starts: Bools) -> Any:
        if self.whole:
            return self.simulation.action_of(self.whole, observations)
        masks: dict[str, Any] = {}
        if self.masked:
            masks["action_masks"] = Observation(observations).available > 0
        answer = self.predict(
            observations, state=self.state, episode_start=starts, deterministic=False, **masks
        )
        actions, state = actions_and_state(answer)
        if not self.checked:
            _check_kind(self.simulation, actions)
        self.state, self.checked = state, True
        return actions


def play(simulation: Simulation, router: Router) -> Iterator[float]:
    """Run every copy to its end, now and then yielding the fraction done."""
    acting, observations, steps = Acting(simulation, router), simulation.reset(), 0
    while True:
        actions = acting(observations, np.full(simulation.copies, steps == 0))
        try:
            outcome = simulation.step(actions)
        except UserCodeError:  # not the router's fault
            raise
        except InputError as error:
            raise BadActionError(str(error)) from error.__cause__
        observations, steps = outcome.observations, steps + 1
        if (outcome.terminated | outcome.truncated).all():
            yield 1.0
            return
        if steps % 100 == 0:
            yield float(Observation(observations).period.mean()) / simulation.task.scenario.episode.periods


def _check_kind(simulation: Simulation, actions: Any) -> None:
    """Tell a router that was made for the other environment from one that is broken."""
    shape, task = getattr(actions, "shape", None), simulation.task
    if shape == ((simulation.copies, task.scenario.n_sellers) if task.per_order else (simulation.copies,)):
        gives, other = ("offsets", "period") if task.per_order else ("one seller", "order")
        raise InputError(
            f"{simulation.outside_space(np.asarray(actions))}. A router that gives {gives} is for the "
            f'{other} environment: pass env="{other}" (--env {other})'
        )
