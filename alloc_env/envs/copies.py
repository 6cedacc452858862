"""The copies of a vector environment one by one, for libraries that ask each for an attribute."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from alloc_env.envs.render import METADATA, Frame, render_copy
from alloc_env.observation import Observation
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History, Simulation
from alloc_env.simulation.hidden_costs import market_in_play
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import InputError

FIXED = {"task", "scenario", "allocation", "max_offset", "observation_space", "action_space", "render_mode"}


class Copy(gym.Env[Observations, Any]):
    """It has the attributes of a single environment, but steps only with the others."""

    def __init__(self, simulation: Simulation, index: int, render_mode: str | None, *spaces: Any) -> None:
        task = simulation.task
        self._simulation, self._index = simulation, index
        self.task, self.scenario, self.allocation = task, task.scenario, task.allocation
        self.metadata, self.render_mode = dict(METADATA), render_mode
        self.observation_space, self.action_space = spaces
        if task.per_order:
            self.action_masks = self._available
        else:
            self.max_offset = task.max_offset

    def reset(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError("a copy does not reset alone: use the vector environment's `reset_mask` option")

    def step(self, action: Any) -> NoReturn:
        raise InputError("a copy does not step alone: step the vector environment")

    def render(self) -> Frame | None:
        mode = self.render_mode
        return None if mode is None else render_copy(self._simulation, self._index, mode)

    def drawn_market(self) -> Scenario:
        return market_in_play(self.scenario, self._simulation.world, self._index)

    def history(self) -> History:
        if not self._simulation.world.period_log.shape[1]:
            raise InputError("copies keep their history only if the environment is made with record=True")
        return self._simulation.history(self._index)

    def _available(self) -> Bools:
        return np.asarray(Observation(self._simulation.world.observations[self._index]).available > 0)


def called(attribute: Any | Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """What Gymnasium's `call` makes of an attribute."""
    return attribute(*arguments, **options) if callable(attribute) else attribute


def set_attribute(copies: Sequence[Copy], name: str, values: Sequence[Any]) -> None:
    if name in FIXED:
        raise AttributeError(f"cannot set {name!r}: the copies share one scenario, fixed when they are made")
    if len(values) != len(copies):
        raise InputError(f"give one value, or one for each of {len(copies)} copies; got {len(values)}")
    for copy, value in zip(copies, values, strict=True):
        setattr(copy, name, value)
