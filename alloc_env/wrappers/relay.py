"""Run a model's own wrappers on observations that come from elsewhere: a batch, a steering rule or a shop.

A wrapper's `step` hands an action down and waits for the next observation, which does not exist until the
caller has used that action. So each episode's wrappers run in a coroutine, around a stand-in environment.
"""

import copy
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from greenlet import getcurrent, greenlet
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from alloc_env.support.arrays import Bools, Ints, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from alloc_env.wrappers.transform import layers_of

Wrap = Callable[[Any], Any]

MOST_QUESTIONS = 1000  # that wrappers may put to the model for one step of the environment
UNKNOWN_INFO = dict.fromkeys(("cost", "payoff", "fine", "seller_profit", "stock_cost"), np.nan) | {
    "seller_left": False
}
ONLY_OBSERVATIONS = (
    "When a model is played, its wrappers get observations, and no reward, `info` or history. Pass `wrap=` "
    "with only those that change what it sees or does"
)


class Question(NamedTuple):
    """What the outermost wrapper shows the model."""

    inputs: Any
    mask: Any


class StandIn(gym.Env[Observations, Any]):
    """It has an environment's spaces and settings. Rewards are NaN, so an input that needs one shows it."""

    observation: Observations
    mask: Bools | None

    def __init__(self, observation_space: Any, action_space: Any, task: Task | None = None) -> None:
        self.observation_space = observation_space
        self.action_space = action_space
        if task is not None:
            self.task = task
            self.scenario = task.scenario
            self.allocation = task.allocation
            self.max_offset = task.max_offset

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        return self.observation, dict(UNKNOWN_INFO)

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        self.observation, self.mask = _suspend(action)
        return self.observation, np.nan, False, False, dict(UNKNOWN_INFO)

    def action_masks(self) -> Bools | None:
        return self.mask


def wrapped(wrap: Wrap, stand_in: StandIn) -> Any:
    """A copy of the stand-in under `wrap`: a Gymnasium environment, or a VecEnv of one."""
    env = copy.copy(stand_in)
    try:
        outer = wrap(env)
    except AttributeError as error:
        if error.name != "num_envs":  # which SB3's wrappers ask of a VecEnv
            raise
        outer = wrap(sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv([lambda: env]))
    is_one = isinstance(outer, gym.Env) or (hasattr(outer, "step_wait") and outer.num_envs == 1)
    if not is_one or not any(layer is env for layer in layers_of(outer)):
        raise InputError(
            "`wrap` should return the environment that it is given, under Gymnasium's wrappers or in a "
            f"DummyVecEnv of one under Stable-Baselines3's; got {outer!r:.80}"
        )
    return outer


class Relay:
    """The wrappers of many episodes. A copy or a pickle of it starts them afresh."""

    def __init__(self, make: Callable[[], Any], inputs_space: gym.Space[Any], masked: bool) -> None:
        """`make` gives a wrapped stand-in. Masks are asked of it only if `masked`."""
        self.make = make
        self.inputs_space = inputs_space
        self.masked = masked
        self._episodes: dict[int, greenlet] = {}
        self._thread = ThreadPoolExecutor(1)  # a coroutine stays on one thread, and callers need not

    def __reduce__(self) -> tuple[Any, ...]:
        return Relay, (self.make, self.inputs_space, self.masked)

    def __call__(
        self,
        ask: Callable[[Any, Any, Ints], Any],
        observations: Observations,
        masks: Bools | None,
        rows: Ints,
        seeds: dict[int, int],
    ) -> Any:
        """The actions that reach the environments. Rows that have a seed begin an episode with it.

        `ask` gives the model's actions for a batch of inputs and masks, and those places of `rows`.
        """
        messages = zip(observations.copy(), [None] * len(rows) if masks is None else masks, strict=True)
        replies = self._send(rows, list(messages), seeds)
        for _ in range(MOST_QUESTIONS):
            asking = np.flatnonzero([isinstance(reply, Question) for reply in replies])
            if not len(asking):
                return np.array(replies)
            inputs, shown_masks = zip(*(replies[place] for place in asking), strict=True)
            batch: Any = create_empty_array(self.inputs_space, len(inputs))
            batch = concatenate(self.inputs_space, inputs, batch)
            if any(np.isnan(part).any() for part in (batch.values() if isinstance(batch, dict) else [batch])):
                raise InputError(f"the model's wrappers put NaN in its inputs. {ONLY_OBSERVATIONS}")
            actions = ask(batch, None if shown_masks[0] is None else np.array(shown_masks), asking)
            for place, reply in zip(asking, self._send(rows[asking], list(actions), {}), strict=True):
                replies[place] = reply
        raise InputError(f"the model's wrappers never step the environment within. {ONLY_OBSERVATIONS}")

    def _send(self, rows: Ints, messages: list[Any], seeds: dict[int, int]) -> list[Any]:
        def resume(row: int, message: Any) -> Any:
            if not self._episodes.get(row) or row in seeds:
                self._episodes[row] = greenlet(partial(_episode, self.make, self.masked, seeds.get(row)))
            return self._episodes[row].switch(message)

        try:
            return self._thread.submit(list[Any], map(resume, rows.tolist(), messages)).result()
        except Exception as error:
            raise InputError(f"the model's wrappers raised {error!r}. {ONLY_OBSERVATIONS}") from error


def _episode(make: Callable[[], Any], masked: bool, seed: int | None, first: tuple[Any, Any]) -> None:
    """The loop of training. A time limit among the wrappers resets them, and the market goes on."""
    env = make()
    *_, stand_in = layers_of(env)
    stand_in.observation, stand_in.mask = first
    masked = masked and stand_in.mask is not None
    if isinstance(env, gym.Env):
        inputs, _ = env.reset(seed=seed)
        while True:
            mask = env.get_wrapper_attr("action_masks")() if masked else None
            inputs, _, terminated, truncated, _ = env.step(_suspend(Question(inputs, mask)))
            if terminated or truncated:
                inputs, _ = env.reset()
    env.seed(seed)
    batch = env.reset()
    batch_space = gym.vector.utils.batch_space(env.observation_space, 1)
    while True:
        mask = env.env_method("action_masks")[0] if masked else None
        (inputs,) = iterate(batch_space, batch)
        batch, *_ = env.step(np.array([_suspend(Question(inputs, mask))]))


def _suspend(reply: Any) -> Any:
    """Hand `reply` to the relay, and wait for its next message."""
    relay: Any = getcurrent().parent
    return relay.switch(reply)
