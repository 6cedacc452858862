"""The wrappers, for a single environment."""

from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from alloc_env.envs.single import AMOUNTS, plain
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.actions import Offsets, Shuffle
from alloc_env.wrappers.all_in_one import AllInOne
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.penalty import LagrangePenalty
from alloc_env.wrappers.shaping import Shaping
from alloc_env.wrappers.transform import Transform, Transition, WrappedEnvInfo

Env = gym.Env[Any, Any]
Info = dict[str, Any]


class TransformWrapper(gym.Wrapper[Observations, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Runs a transform on a batch of one. `arguments` go into the spec, from which Gymnasium wraps anew."""

    def __init__(self, env: Env, make: Callable[..., Transform], **arguments: Any) -> None:
        inner = WrappedEnvInfo.of(env)
        if not isinstance(env, gym.Env):
            raise InputError(f"for a vector environment, use alloc_env.wrappers.vector.{type(self).__name__}")
        gym.utils.RecordConstructorArgs.__init__(self, **plain(arguments))
        gym.Wrapper.__init__(self, env)
        self.transform = transform = make(inner, **arguments).recorded(inner)
        self.observation_space = transform.observation_space
        self.action_space = transform.action_space
        self._this = np.ones(1, bool)
        self._autoresets = any(isinstance(layer, gym.wrappers.Autoreset) for layer in inner.layers)
        self._ended = False
        if transform.task.per_order:
            self.action_masks = self._masks

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observations, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.transform.seed([seed])
        return self._start(observation, info)

    def _start(self, observation: Observations, info: Info) -> tuple[Observations, Info]:
        self._ended = False
        self.transform.start(observation[None], self._this)
        return self.transform.observations(observation[None])[0], self._info(info)

    def step(self, action: Any) -> tuple[Observations, SupportsFloat, bool, bool, Info]:
        observation, reward, terminated, truncated, info = self.env.step(self.transform.actions([action])[0])
        if self._ended and self._autoresets:
            observation, info = self._start(observation, info)
            return observation, reward, terminated, truncated, info
        self._ended = terminated or truncated
        rewards = np.array([reward], float)
        parts = {key: np.array([info[key]]) for key in ("cost", *AMOUNTS)}
        rewards = self.transform.step(
            Transition(observation[None], rewards, np.array([terminated]), parts, self._this)
        )
        seen = self.transform.observations(observation[None])[0]
        return seen, rewards.item(), terminated, truncated, self._info(info)

    def _masks(self) -> Bools:
        masks: Bools = self.transform.masks(self.env.get_wrapper_attr("action_masks")()[None])[0]
        return masks

    def _info(self, info: Info) -> Info:
        if "action_mask" not in info:
            return info
        return info | {"action_mask": self.transform.masks(info["action_mask"][None])[0]}


class ShapeReward(TransformWrapper):
    """Replace the reward by one that pays at once for what an action adds to the payoff.

    Where the paper's theory applies and `theory` is not false, that is potential-based shaping towards its
    best σ. Elsewhere it is what the action adds under sellers' best response to the router's recent orders.
    What wrappers within have added to the reward is kept.
    """

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        super().__init__(env, Shaping.chosen, theory=theory)


class PriceNeutrality(TransformWrapper):
    """Charge for `info["cost"]`, at a price that rises after a fine or while the cost is high."""

    transform: LagrangePenalty

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        super().__init__(env, LagrangePenalty, theory=theory)

    @property
    def multiplier(self) -> float:
        return float(self.transform.multipliers[0])


class ShuffleSellers(TransformWrapper):
    """Show the sellers in a new order at every step. Actions and masks follow that order."""

    def __init__(self, env: Env) -> None:
        super().__init__(env, Shuffle)


class ScaleFeatures(TransformWrapper):
    """Observe features within ±6, free of the scenario's units. `modes` adds each seller's mode."""

    def __init__(self, env: Env, theory: bool | None = None, modes: bool | None = None) -> None:
        super().__init__(env, Features.chosen, theory=theory, modes=modes)


class ScaleOffsets(TransformWrapper):
    """By period, make an action of 1 an offset of a few σ, and clip those past it."""

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        super().__init__(env, Offsets.chosen, theory=theory)


class ForLearning(TransformWrapper):
    """ShapeReward, PriceNeutrality, ScaleFeatures, ShuffleSellers and by period ScaleOffsets, in one."""

    def __init__(self, env: Env, theory: bool | None = None, modes: bool | None = None) -> None:
        super().__init__(env, AllInOne, theory=theory, modes=modes)
