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
from alloc_env.steering.helm import ControllerState, SteeringController, action_space
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task


class SteeringRouter(LotRouter):
    """A policy for Steering-v0, which adjusts a fixed routing rule at each of the sellers' reviews.

    It acts in both environments. Lots need the order environment, and by period it swings instead.

    What it remembers is `predict`'s state, a tuple of arrays. Without one, and in `offsets` and `lot_sizes`,
    it goes on from its own last call, and starts again at period 0.

    Args:
        policy: A function from a batch of Steering-v0's observations to actions, which are clipped to their
            range. For a Stable-Baselines3 model, use `as_router`.
        lots: Whether the policy learned with `env="order"`, and so has a seventh action.
        seed: Of the rule's random numbers.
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
        self.policy = policy
        self.controller = SteeringController(task, lots and task.per_order)
        (self._width,) = action_space(lots).shape
        self._state: ControllerState | None = None
        self._starts: Any = False
        super().__init__(task, seed)

    def _made_for(self, task: Task) -> Self:
        router = copy.copy(self)
        router.task = task
        router.controller = SteeringController(task, self.controller.lots)
        router._state = None
        return router

    def _decide(self, features: Observations, due: Bools, first: Bools) -> Floats:
        """Only the actions of the `due` copies count. Those at their `first` review begin an episode."""
        actions = np.asarray(self._ask(features, due, first), float)
        shape = (len(features), self._width)
        if actions.shape != shape or not np.isfinite(actions).all():
            raise InputError(
                f"the policy should give finite actions of shape {shape}, got {actions!r:.60} of shape "
                f"{actions.shape}. One with seven actions needs lots=True"
            )
        return actions.clip(-1, 1)

    def _ask(self, features: Observations, due: Bools, first: Bools) -> ArrayLike:
        return self.policy(features)

    def set_random_seed(self, seed: int | None = None) -> None:
        """Seed the rule's draws, and forget the episode so far.

        Args:
            seed: None takes a fresh one.
        """
        super().set_random_seed(seed)
        self._state = None

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[NDArray[Any], Any]:
        copies = len(np.atleast_2d(observation))
        if state is not None and (len(state) != len(ControllerState._fields) or len(state[0]) != copies):
            raise InputError(f"`state` should be None, or what `predict` last gave for {copies} observations")
        self._starts = np.asarray(episode_start, bool)
        if state is None:
            self._starts = self._starts | (Observation(np.atleast_2d(observation)).period == 0)
        else:
            self._state = ControllerState(*state)
        actions = super().predict(observation, action_masks=action_masks)[0]
        return actions, tuple(self._state or ())

    def offsets(self, view: Observation) -> Floats:
        state = self._follow(view)
        draws = self.draws(view, view.n_sellers + 1)
        targets = self.controller.targets(state, view)
        return self.controller.rule.offsets(view.values, draws, state.parameters, state.shapes, targets)

    def lot_sizes(self, view: Observation) -> Floats:
        state = self._follow(view)
        return self.controller.rule.lot_sizes(state.parameters, self.controller.targets(state, view))

    def _follow(self, view: Observation) -> ControllerState:
        """The state, after any review that has come since the last call."""
        controller = self.controller
        state = self._state
        reviews = view.period // controller.interval
        if state is None or len(state.review) != len(reviews):
            state = controller.start(view)
        else:
            starting = self._starts | ((view.period == 0) & (state.review > 0))
            if starting.any():
                state = state.where(starting, controller.start(view))
        due = reviews != state.review
        if due.any():
            reviewed = controller.review(state, view)
            actions = self._decide(controller.features(reviewed, view), due, state.review < 0)
            state = state.where(due, controller.steer(reviewed, actions))
        self._state = state
        self._starts = False
        return state
