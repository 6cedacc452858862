"""A policy for Steering-v0, as an ordinary router."""

import copy
from collections.abc import Callable
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alloc_env.observation import Observation
from alloc_env.router import LotRouter
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.steering.helm import Course, Helm, action_space
from alloc_env.support.arrays import Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task


class SteeringRouter(LotRouter):
    """It asks `policy` at each review, and follows the rule in between, by order or by period.

    `policy` is a function from a batch of Steering-v0's observations to actions, which are clipped to their
    range. `lots` says whether it learned with `env="order"`, and so has a seventh action.

    What it remembers is `predict`'s state, a tuple of arrays, so pass that back. Called directly, `offsets`
    and `lot_sizes` go on from the router's last call, and start again at period 0.
    """

    def __init__(
        self,
        policy: Callable[[Observations], ArrayLike],
        scenario: ScenarioLike = "paper",
        *,
        env: EnvKind = "order",
        allocation: Allocation = "orders",
        lots: bool = False,
        seed: int | None = None,
        **parts: Unpack[Parts],
    ) -> None:
        if not callable(policy):
            raise InputError(f"policy should be a function, got {policy!r:.60}; give a model to as_router")
        task = Task(load_scenario(scenario, **parts), env, allocation)
        self.policy, self.helm = policy, Helm(task, lots and task.per_order)
        (self._width,) = action_space(lots).shape
        self._course: Course | None = None
        self._starts: Any = None
        super().__init__(task, seed)

    def _made_for(self, task: Task) -> Self:
        router = copy.copy(self)
        router.task = task
        router.helm = Helm(task, self.helm.lots)
        router._course = None
        return router

    def decide(self, features: Observations) -> Floats:
        actions, shape = np.asarray(self.policy(features), float), (len(features), self._width)
        if actions.shape != shape or not np.isfinite(actions).all():
            raise InputError(
                f"the policy should give finite actions of shape {shape}, got {actions!r:.60} of shape "
                f"{actions.shape}. One with seven actions needs lots=True"
            )
        return actions.clip(-1, 1)

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        self._course = None

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[NDArray[Any], Any]:
        copies = len(np.atleast_2d(observation))
        if state is not None and (len(state) != len(Course._fields) or len(state[0]) != copies):
            raise InputError(f"`state` should be None, or what `predict` last gave for {copies} observations")
        self._course, self._starts = state and Course(*state), episode_start
        actions = super().predict(observation, action_masks=action_masks)[0]
        return actions, tuple(self._course or ())

    def offsets(self, view: Observation) -> Floats:
        course, draws = self._follow(view), self.draws(view, view.n_sellers + 1)
        targets = self.helm.targets(course, view)
        return self.helm.rule.offsets(view.values, draws, course.dials, course.shapes, targets)

    def lot_sizes(self, view: Observation) -> Floats:
        course = self._follow(view)
        return self.helm.rule.lot_sizes(course.dials, self.helm.targets(course, view))

    def _follow(self, view: Observation) -> Course:
        """The course, after any review that has come since the last call."""
        helm, course, starts, self._starts = self.helm, self._course, self._starts, None
        reviews = view.period // helm.interval
        if course is None or len(course.review) != len(reviews):
            course = helm.start(view)
        elif (fresh := ((view.period == 0) & (course.review > 0)) | np.asarray(starts, bool)).any():
            course = course.where(fresh, helm.start(view))
        if (due := reviews != course.review).any():
            reviewed = helm.review(course, view)
            course = course.where(due, helm.steer(reviewed, self.decide(helm.features(reviewed, view))))
        self._course = course
        return course
