"""The wrappers, for a single environment."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from alloc_env.envs.specs import plain
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.all_in_one import Recipe
from alloc_env.wrappers.base import Inner, Stage, Transition
from alloc_env.wrappers.goal import goal_of
from alloc_env.wrappers.models.record import noted, noted_features, noted_offsets
from alloc_env.wrappers.price import Price
from alloc_env.wrappers.shaping import Shaping
from alloc_env.wrappers.shuffle import Shuffle

Env = gym.Env[Any, Any]
Info = dict[str, Any]


class Staged(gym.Wrapper[Observations, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Runs a stage on a batch of one. `arguments` go into the spec, from which Gymnasium wraps anew."""

    def __init__(self, env: Env, stage: Stage, **arguments: Any) -> None:
        if not isinstance(env, gym.Env):
            raise InputError(f"for a vector environment, use alloc_env.wrappers.vector.{type(self).__name__}")
        gym.utils.RecordConstructorArgs.__init__(self, **plain(arguments))
        gym.Wrapper.__init__(self, env)
        self.stage, self._this = stage, np.ones(1, bool)
        self.observation_space, self.action_space = stage.observation_space, stage.action_space
        if stage.task.per_order:
            self.action_masks = self._masks

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observations, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.stage.seed([seed])
        self.stage.start(observation[None], self._this)
        return self.stage.observations(observation[None])[0], self._info(info)

    def step(self, action: Any) -> tuple[Observations, SupportsFloat, bool, bool, Info]:
        observation, reward, terminated, truncated, info = self.env.step(self.stage.actions([action])[0])
        rewards, cost, payoff, fine = np.array([[reward], [info["cost"]], [info["payoff"]], [info["fine"]]])
        parts = {"cost": cost, "payoff": payoff, "fine": fine}
        rewards = self.stage.step(
            Transition(observation[None], rewards, np.array([terminated]), parts, self._this)
        )
        seen = self.stage.observations(observation[None])[0]
        return seen, rewards.item(), terminated, truncated, self._info(info)

    def _masks(self) -> Bools:
        masks: Bools = self.stage.masks(self.env.get_wrapper_attr("action_masks")()[None])[0]
        return masks

    def _info(self, info: Info) -> Info:
        if "action_mask" not in info:
            return info
        return info | {"action_mask": self.stage.masks(info["action_mask"][None])[0]}


class ShapeReward(Staged):
    """Replace the reward by one that pays at once for moving sellers' σ the right way.

    That is towards the σ that the theory finds best, or beyond the theory a short simulation. Where the
    theory applies and `theory` is false, it is only towards more FBP income from those who now use FBP.
    What wrappers within have added to the reward is kept.
    """

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        inner = Inner.of(env)
        super().__init__(env, Shaping(inner, goal_of(inner.task, theory)), theory=theory)


class PriceNeutrality(Staged):
    """Charge for `info["cost"]`, at a price that rises after a fine or while the cost is high."""

    stage: Price

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        inner = Inner.of(env)
        super().__init__(env, Price(inner, goal_of(inner.task, theory)), theory=theory)

    @property
    def multiplier(self) -> float:
        return float(self.stage.multipliers[0])


class ShuffleSellers(Staged):
    """Show the sellers in a new order at every step. Actions and masks follow that order."""

    def __init__(self, env: Env) -> None:
        inner = Inner.of(env)
        super().__init__(env, noted(Shuffle(inner), inner, shuffled=True))


class ScaleFeatures(Staged):
    """Observe features within ±6, free of the scenario's units. `modes` adds each seller's mode."""

    def __init__(self, env: Env, theory: bool | None = None, modes: bool | None = None) -> None:
        super().__init__(env, noted_features(Inner.of(env), theory, modes), theory=theory, modes=modes)


class ScaleOffsets(Staged):
    """By period, make an action of 1 an offset of a few σ, and clip those past it."""

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        super().__init__(env, noted_offsets(Inner.of(env), theory), theory=theory)


class ForLearning(Staged):
    """ShapeReward, PriceNeutrality, ScaleFeatures, ShuffleSellers and by period ScaleOffsets, in one."""

    stage: Recipe

    def __init__(self, env: Env, theory: bool | None = None, modes: bool | None = None) -> None:
        super().__init__(env, Recipe(Inner.of(env), theory, modes), theory=theory, modes=modes)

    @property
    def multiplier(self) -> float:
        return float(self.stage.price.multipliers[0])
