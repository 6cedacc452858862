"""Let a model act as it did in training. Stable-Baselines3's `predict` leaves out much of that."""

import copy
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, cast

import numpy as np

from alloc_env.support.arrays import Bools
from alloc_env.support.errors import InputError

USUAL = ("state", "episode_start", "deterministic")
SDE_NOISE = ("weights_dist", "exploration_mat", "exploration_matrices")

Predict = Callable[..., Any]


def is_instance(thing: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    return module in sys.modules and isinstance(thing, getattr(sys.modules[module], name))


def is_sb3_model(thing: object) -> bool:
    return is_instance(thing, "stable_baselines3.common.base_class", "BaseAlgorithm")


def lenient(predict: Predict) -> Predict:
    """`predict`, given only the keywords that it takes. If it takes no `state`, it need not return one."""
    signature = inspect.signature(predict)
    takes_all = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    taken = {*signature.parameters, *USUAL * takes_all} & {*USUAL, "action_masks"}
    try:
        signature.bind(None, **dict.fromkeys(taken))
    except TypeError as error:
        raise InputError(
            f"`predict` takes observations, and may only need {', '.join(USUAL)}: {error}"
        ) from None
    return partial(_ask, predict, taken)  # unlike a closure, it is copied and pickled with the router


def _ask(predict: Predict, taken: set[str], observations: Any, **keywords: Any) -> Any:
    answer = predict(observations, **{name: keywords[name] for name in taken & keywords.keys()})
    return answer if "state" in taken or isinstance(answer, tuple) else (answer, None)


@contextmanager
def lent_noise(model: Any) -> Iterator[dict[str, Any]]:
    """The attributes of a model's gSDE distribution. On leaving, its noise is as it was."""
    attributes = vars(getattr(model.policy, "actor", model.policy).action_dist)
    before = {name: attributes[name] for name in SDE_NOISE}
    try:
        yield attributes
    finally:
        attributes.update(before)


class AsInTraining:
    """A model behind its statistics and its stack of frames, exploring in each episode by itself.

    The model is left as it is. Rows are episodes, which begin at `episode_start` or with a new batch size.
    """

    _noises: list[Any]
    _sde: dict[str, Any]

    def __init__(self, model: Any, statistics: Any = None, frames: int = 1) -> None:
        self.model, self.statistics, self.frames = model, statistics, frames
        self._explores, self._copies = is_sb3_model(model), 0
        self._asked: tuple[Predict, Predict] | None = None
        self.set_random_seed()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_asked": None, "_copies": 0, "_sde": {}}

    def set_random_seed(self, seed: int | None = None) -> None:
        self.rng, self._copies = np.random.default_rng(seed).spawn(1)[0], 0
        if seed is not None and hasattr(self.model, "set_random_seed") and not self._explores:
            self.model.set_random_seed(seed)

    def memory(self) -> dict[str, Any]:
        """What it keeps between two calls: its stack of frames, its gSDE matrices and its action noise."""
        own = {name: value for name, value in vars(self).items() if name[0] == "_" and value is not None}
        return {"own": own, "sde": own.get("_sde", {}), "noises": list(map(vars, own.get("_noises", ())))}

    def recall(self, memory: Mapping[str, Any]) -> None:
        """Go on from a `memory`, of which the plain data is enough."""
        vars(self).update({"_stack": None} | memory["own"])
        self._sde, self._noises = memory["sde"], []
        for attributes in memory["noises"] if getattr(self.model, "action_noise", None) is not None else ():
            self._noises.append(self._new_noise())
            vars(self._noises[-1]).update(attributes)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        model, starts = self.model, self._starts(len(observation), episode_start)
        if self._asked is None or self._asked[0] != model.predict:
            self._asked = model.predict, lenient(model.predict)
        masks = {} if action_masks is None else {"action_masks": action_masks}
        inputs = self._inputs(observation, starts)
        ask = partial(self._asked[1], inputs, state=state, episode_start=episode_start, **masks)
        if not self._explores:
            return cast(tuple[Any, Any], ask(deterministic=False))
        if hasattr(model, "exploration_rate"):  # DQN would toss one coin for the whole batch
            actions, state = ask(deterministic=True)
            exploring = self.rng.random(len(actions)) < model.exploration_rate
            return np.where(
                exploring, self.rng.integers(model.action_space.n, size=len(actions)), actions
            ), state
        with self._state_dependent_noise(starts) if model.use_sde else nullcontext():
            actions, state = ask(deterministic=False)
        return actions if model.action_noise is None else self._with_noise(actions, starts), state

    def _starts(self, copies: int, episode_start: Any) -> Bools:
        if copies == self._copies:
            return np.broadcast_to(np.asarray(episode_start, bool), copies)
        self._copies, self._steps = copies, 0
        self._stack: Any = None
        self._noises, self._sde = [], {}
        return np.ones(copies, bool)

    def _inputs(self, observations: Any, starts: Bools) -> Any:
        """Frames are stacked as `VecFrameStack` does. The statistics' shape tells if it was inside them."""
        statistics, width = self.statistics, observations.shape[1]
        if statistics is not None and statistics.obs_rms.mean.shape == (width,):
            observations, statistics = statistics.normalize_obs(observations), None
        if self.frames > 1:
            if self._stack is None:
                self._stack = np.zeros((len(starts), self.frames * width), np.float32)
            earlier = np.where(starts[:, None], np.float32(0), self._stack[:, width:])
            observations = self._stack = np.hstack([earlier, observations])
        return observations if statistics is None else statistics.normalize_obs(observations)

    @contextmanager
    def _state_dependent_noise(self, starts: Bools) -> Iterator[None]:
        """A matrix for each episode, drawn anew with each rollout and at `sde_sample_freq` within one."""
        model = self.model
        self._steps *= not starts.all()
        rollout = getattr(model, "train_freq", None)
        length = model.n_steps if rollout is None else rollout.frequency * (rollout.unit.value == "step")
        step = self._steps % length if length else self._steps
        with lent_noise(model) as noise:
            if not step or (model.sde_sample_freq > 0 and not step % model.sde_sample_freq):
                model.policy.reset_noise(len(starts))
                self._sde = {name: noise[name] for name in SDE_NOISE}
            noise.update(self._sde)
            self._steps += 1
            yield

    def _new_noise(self) -> Any:
        return copy.deepcopy(getattr(self.model.action_noise, "base_noise", self.model.action_noise))

    def _with_noise(self, actions: Any, starts: Bools) -> Any:
        policy = self.model.policy
        self._noises = self._noises or [self._new_noise() for _ in starts]
        for row in np.flatnonzero(starts):
            self._noises[row].reset()
        noisy = policy.scale_action(actions) + np.array([draw() for draw in self._noises])
        return policy.unscale_action(np.clip(noisy, -1, 1))
