"""Play a user's model as it was trained, whether it routes, steers or plays sellers.

The user's `wrap` says what stood between it and the environment, or else the environment that it still has,
or else the record on its spaces. A model that shows signs of anything more is refused.
"""

import copy
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from alloc_env.rollout import Predict
from alloc_env.support.arrays import Bools, Ints, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.relay import Relay, StandIn, Wrap, wrapped
from alloc_env.wrappers.transform import layers_of, record_of

# Wrappers by name, which is all that a subprocess tells. These change no observation and no action.
PASSIVE = {"OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "RecordEpisodeStatistics"}
PASSIVE |= {"Monitor", "RecordVideo", "RenderCollection", "NormalizeReward", "ClipReward", "TransformReward"}
PASSIVE |= {"ShapeReward", "PriceNeutrality", "VecMonitor", "VecCheckNan", "VecVideoRecorder"}
# These are redone on a whole batch at once.
BATCHED = {"ForLearning", "ScaleFeatures", "ScaleOffsets", "ShuffleSellers", "VecNormalize", "VecFrameStack"}

WRAP = "pass wrap=, a function that puts an environment under the wrappers of its training"
FIT = f"Play it in its own environment with as many sellers as in training, or {WRAP}"
STATISTICS = "load it with env=VecNormalize.load(file, venv), or pass --vec-normalize FILE"
WITHOUT_ENV = "If its observations were not normalised, load it without `env`, which keeps the proof"
SDE_NOISE = ("exploration_mat", "exploration_matrices")


def is_instance(thing: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    return module in sys.modules and isinstance(thing, getattr(sys.modules[module], name))


def is_sb3_algorithm(thing: object) -> bool:
    return is_instance(thing, "stable_baselines3.common.base_class", "BaseAlgorithm")


def is_sb3(thing: object) -> bool:
    """Whether it is a model, or a model's policy alone."""
    return is_sb3_algorithm(thing) or is_instance(thing, "stable_baselines3.common.policies", "BasePolicy")


def frames_in(space: Any, frame: Any) -> int:
    """How many frames `VecFrameStack` stacks to make `space` of `frame`. 0 if no number does."""
    if not (isinstance(space, Box) and isinstance(frame, Box) and space.shape[:-1] == frame.shape[:-1]):
        return int(space == frame)
    frames = space.shape[-1] // frame.shape[-1]
    bounds = np.repeat([frame.low, frame.high], frames, axis=-1)
    return frames * (bounds.shape[1:] == space.shape and np.allclose(bounds, (space.low, space.high)))


def wrap_of(model: Any, wrap: Wrap | None) -> Wrap | None:
    """The user's `wrap`, or else one made of the model's environment. None if its record is enough."""
    if wrap is not None:
        if not callable(wrap):
            raise InputError(f"wrap should be a function of an environment, got {wrap!r:.60}")
        return wrap
    layers = _layers(model)
    names = [type(layer).__name__ for layer in layers if "venv" in vars(layer)]
    if layers and "remotes" in vars(layers[-1]) and not layers[-1].closed:  # a SubprocVecEnv
        names += re.findall(r"<(\w+)(?=<(?!AllocEnv/))", layers[-1].env_method("__str__", indices=0)[0])
    single = [layer for layer in layers if isinstance(layer, gym.Wrapper)]
    copied = any(not _is_passive(layer) and type(layer).__name__ not in BATCHED for layer in single)
    if not copied and "other" in record_of(model):
        names.append(record_of(model)["other"])
    for name in names:
        if name not in PASSIVE | BATCHED:
            raise InputError(f"the model was trained under {name}, which cannot be copied from it: {WRAP}")
    return partial(_under_copies, single) if copied else None


def _layers(model: Any) -> list[Any]:
    return list(layers_of(model.env)) if is_sb3_algorithm(model) else []


def _is_passive(layer: Any) -> bool:
    return isinstance(layer, gym.RewardWrapper) or type(layer).__name__ in PASSIVE


def _under_copies(layers: list[Any], env: Any) -> Any:
    """The environment under copies of these Gymnasium wrappers, which are given from the outside in."""
    core = layers[-1].env
    if (core.observation_space, core.action_space) != (env.observation_space, env.action_space):
        raise InputError(f"the model's environment has other spaces than this one. {FIT}")
    copies = {id(core): env}
    for layer in reversed(layers):
        try:
            if not _is_passive(layer):
                env = copy.deepcopy(layer, copies)
        except Exception as error:
            name = type(layer).__name__
            raise InputError(f"the model's wrapper {name} cannot be copied ({error}): {WRAP}") from error
        copies[id(layer)] = env
    return env


def _is_new(normaliser: Any) -> bool:
    statistics = normaliser.obs_rms
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return any(part.count < 1 for part in parts)


class _Function:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def predict(self, inputs: Any) -> tuple[Any, None]:
        return self.function(inputs), None


class TrainedModel:
    """A model on `env`: under the wrappers of `wrap`, and then a stack of `frames` and its `statistics`."""

    def __init__(
        self, model: Any, env: StandIn, wrap: Wrap | None, is_unchanged: Callable[[Observations], bool]
    ) -> None:
        """`wrap` comes from `wrap_of`. `is_unchanged` tells whether `env` could have given a batch."""
        if isinstance(model, type) or not callable(getattr(model, "predict", model)):
            raise InputError(f"the model should have a `predict` method or be a function, got {model!r:.60}")
        self.model = model
        self.predict = Predict(model if hasattr(model, "predict") else _Function(model))
        self.env = env
        self.wrap = wrap
        outer = self.wrapped_env()
        self.frame_space = outer.observation_space
        self.frames = self._checked_frames(outer)
        self.statistics = None
        if is_sb3_algorithm(model) and not any("norm_obs" in vars(layer) for layer in layers_of(outer)):
            self.statistics = self._checked_statistics(is_unchanged)

    def wrapped_env(self) -> Any:
        """A new one. Wrappers that normalise are frozen, and without statistics they get the model's."""
        if self.wrap is None:
            return self.env
        outer = wrapped(self.wrap, self.env)
        learnt = {type(layer): layer.obs_rms for layer in _layers(self.model) if "obs_rms" in vars(layer)}
        for layer in layers_of(outer):
            if "obs_rms" in vars(layer):
                if _is_new(layer):
                    layer.obs_rms = learnt.get(type(layer), layer.obs_rms)
                self._check_counted(layer)
                layer.training = False  # of SB3's VecNormalize
                layer.update_running_mean = False  # of Gymnasium's NormalizeObservation
        return outer

    def _checked_frames(self, outer: Any) -> int:
        seen = getattr(self.model, "observation_space", None)
        if is_sb3(self.model):
            frames = frames_in(seen, outer.observation_space)
        else:
            frames = int(seen is None or seen.shape == outer.observation_space.shape)
        if not frames:
            raise InputError(
                f"the model's observations, of shape {getattr(seen, 'shape', None)}, differ in shape or "
                f"bounds from those that it would get here, of shape {outer.observation_space.shape}. {FIT}"
            )
        if is_sb3(self.model) and self.model.action_space != outer.action_space:
            raise InputError(
                f"the model's actions are {self.model.action_space}, and not {outer.action_space}: {WRAP}"
            )
        return frames

    def _checked_statistics(self, is_unchanged: Callable[[Observations], bool]) -> Any:
        """Its VecNormalize, if that changes observations. SB3 saves none, but saves the last inputs."""
        model = self.model
        statistics = model.get_vec_normalize_env()
        if statistics is not None and statistics.norm_obs:
            self._check_counted(statistics)
            return statistics
        if self.wrap is None and model._last_obs is not None:
            if not is_unchanged(model._last_obs[:, -self.frame_space.shape[0] :]):
                raise InputError(
                    "the model's last inputs were not the environment's, and it has no statistics with it. "
                    f"For VecNormalize, {STATISTICS}; for another wrapper, {WRAP}"
                )
        elif statistics is None and model._last_original_obs is not None:
            # On-policy algorithms keep that only under VecNormalize, and the others always.
            if not hasattr(model, "replay_buffer"):
                raise InputError(
                    f"the model was trained under VecNormalize, and has no statistics with it: {STATISTICS}. "
                    f"{WITHOUT_ENV}"
                )
            if model._last_obs is None:
                doubt = f"If the model was trained under VecNormalize, its score is wrong: {STATISTICS}."
                warnings.warn(f"{doubt} {WITHOUT_ENV}", stacklevel=2)
        return None

    def _check_counted(self, normaliser: Any) -> None:
        if _is_new(normaliser) and getattr(self.model, "num_timesteps", 1) > 0:
            raise InputError(
                f"the model's {type(normaliser).__name__} is new, and has no statistics with it: give it "
                f"those of training. For VecNormalize, {STATISTICS}"
            )


class ModelPlayer:
    """It keeps each episode's frames, recurrent state and noise, and leaves the model as it is.

    Unless `deterministic`, the model explores as it did in training, which `predict` alone leaves out.
    """

    def __init__(self, trained: TrainedModel, *, deterministic: bool, seed: int | None = None) -> None:
        self.trained = trained
        self.model = trained.model
        self.deterministic = deterministic
        self.rng = np.random.default_rng(seed).spawn(1)[0]
        self.streams: list[Any] | None = None  # its own states of the global generators that SB3 draws on
        if seed is not None and is_sb3(self.model):
            torch_state = sys.modules["torch"].Generator().manual_seed(seed).get_state()
            self.streams = [torch_state, np.random.RandomState(seed % 2**32).get_state()]
        elif seed is not None and hasattr(self.model, "set_random_seed"):
            self.model.set_random_seed(seed)
        self.state: Any = None  # `predict`'s
        self._begin(0)

    def _begin(self, episodes: int) -> None:
        self._starting = np.ones(episodes, bool)  # until the model has been asked
        self.relay = None
        if self.trained.wrap:
            masked = "action_masks" in self.trained.predict.keywords
            self.relay = Relay(self.trained.wrapped_env, self.trained.frame_space, masked)
        self._steps = 0
        self._stack: Any = None
        if self.trained.frames > 1:
            self._stack = np.zeros((episodes, *self.model.observation_space.shape), np.float32)
        self._sde: dict[str, Any] = {}
        noise = None if self.deterministic else getattr(self.model, "action_noise", None)
        self._noises = [copy.deepcopy(getattr(noise, "base_noise", noise)) for _ in range(episodes) if noise]

    def apart(self) -> "ModelPlayer":
        """One for other episodes, which draws on the same generators."""
        player = copy.copy(self)
        player.state = None
        player._begin(0)
        return player

    def __call__(
        self, observations: Observations, starts: Any, masks: Bools | None = None, chosen: Bools | None = None
    ) -> Any:
        """Actions for the `chosen` of a batch of episodes, by default all, each with a row of input.

        Episodes begin where `starts` is true, and with a new size of batch.
        """
        chosen = np.ones(len(observations), bool) if chosen is None else chosen
        if len(chosen) != len(self._starting):
            self.state = None if len(self._starting) else self.state
            self._begin(len(chosen))
        rows = np.flatnonzero(chosen)
        self._starting = self._starting.copy()
        self._starting[rows] |= np.asarray(starts, bool)
        if self.relay is None:
            return self._act(rows, observations, masks, slice(None))
        seeds = {row: int(self.rng.integers(2**32)) for row in rows[self._starting[rows]].tolist()}
        return self.relay(partial(self._act, rows), observations, masks, rows, seeds)

    def memory(self) -> dict[str, Any]:
        """What it keeps between calls, apart from its wrappers' state, as a live router's file has it."""
        own = {"_copies": len(self._starting), "_steps": self._steps, "_stack": self._stack}
        noises = [{"noise_prev": noise.noise_prev} for noise in self._noises if hasattr(noise, "noise_prev")]
        return {"own": own, "sde": self._sde, "noises": noises, "state": self.state}

    def recall(self, memory: Mapping[str, Any]) -> None:
        self._begin(memory["own"]["_copies"])
        self._starting[:] = False
        self._steps = memory["own"].get("_steps", 0)
        self._stack = memory["own"].get("_stack", self._stack)
        self._sde = memory["sde"]
        self.state = memory.get("state")
        for noise, saved in zip(self._noises, memory["noises"], strict=False):
            noise.noise_prev = saved.get("noise_prev")

    def _act(self, rows: Ints, frames: Any, masks: Bools | None, places: Ints | slice) -> Any:
        rows = rows[places]
        starts = self._starting[rows]
        inputs = self._inputs(frames, rows, starts)
        ask = partial(self.trained.predict, inputs, self._state_of(rows), starts, masks)
        with self._own_streams():
            if self.deterministic or not is_sb3_algorithm(self.model):
                actions, state = ask(self.deterministic)
            else:
                actions, state = self._explore(ask, rows, starts)
        self._keep_state(state, rows)
        self._starting[rows] = False
        return actions

    def _inputs(self, frames: Any, rows: Ints, starts: Bools) -> Any:
        """Frames are stacked as by `VecFrameStack`. The statistics' shape tells if that was outside them."""
        statistics = self.trained.statistics
        if statistics is not None and statistics.observation_space.shape == self.trained.frame_space.shape:
            frames = statistics.normalize_obs(frames)
            statistics = None
        if self._stack is not None:
            earlier = self._stack[rows, ..., frames.shape[-1] :]
            earlier[starts] = 0
            frames = np.concatenate([earlier, frames], axis=-1, dtype=np.float32)
            self._stack = self._stack.copy()  # a live router may take this step back
            self._stack[rows] = frames
        return frames if statistics is None else statistics.normalize_obs(frames)

    def _state_of(self, rows: Ints) -> Any:
        """For part of a batch, a state has SB3's form: arrays of [layers, episodes, units]."""
        if self.state is None or len(rows) == len(self._starting):
            return self.state
        return tuple(part[:, rows] for part in self.state)

    def _keep_state(self, state: Any, rows: Ints) -> None:
        episodes = len(self._starting)
        if state is None or len(rows) == episodes:
            self.state = state
            return
        if self.state is None:
            self.state = tuple(np.zeros((len(part), episodes, part.shape[2]), part.dtype) for part in state)
        for kept, part in zip(self.state, state, strict=True):
            kept[:, rows] = part

    @contextmanager
    def _own_streams(self) -> Iterator[None]:
        if self.streams is None:
            yield
            return
        generators = [sys.modules["torch"].default_generator, *[np.random] * bool(self._noises)]
        with ExitStack() as undo:
            for generator, state in zip(generators, self.streams, strict=False):
                undo.callback(generator.set_state, generator.get_state())
                generator.set_state(state)
            yield
            self.streams[: len(generators)] = [each.get_state() for each in generators]

    def _explore(self, ask: Any, rows: Ints, starts: Bools) -> tuple[Any, Any]:
        model = self.model
        if hasattr(model, "exploration_rate"):  # DQN would toss one coin for the whole batch
            actions, state = ask(deterministic=True)
            exploring = self.rng.random(len(rows)) < model.exploration_rate
            choices = self.rng.integers(model.action_space.n, size=len(rows))
            return np.where(exploring, choices, actions), state
        with ExitStack() as undo:
            if model.use_sde:
                self._lend_sde_noise(starts, undo)
            actions, state = ask()
        if self._noises:
            for row in rows[starts]:
                self._noises[row].reset()
            noisy = model.policy.scale_action(actions) + np.array([self._noises[row]() for row in rows])
            actions = model.policy.unscale_action(np.clip(noisy, -1, 1))
        return actions, state

    def _lend_sde_noise(self, starts: Bools, undo: ExitStack) -> None:
        """A gSDE matrix for each episode, drawn anew with each rollout and at `sde_sample_freq` in one."""
        model = self.model
        distribution = getattr(model.policy, "actor", model.policy).action_dist
        for name in ("weights_dist", *SDE_NOISE):
            undo.callback(setattr, distribution, name, getattr(distribution, name))
        if starts.all():
            self._steps = 0
        rollout = getattr(model, "train_freq", None)
        length = model.n_steps if rollout is None else rollout.frequency * (rollout.unit.value == "step")
        step = self._steps % length if length else self._steps
        if not step or (model.sde_sample_freq > 0 and not step % model.sde_sample_freq):
            model.policy.reset_noise(len(starts))
            self._sde = {name: getattr(distribution, name).detach() for name in SDE_NOISE}
        for name in SDE_NOISE:
            setattr(distribution, name, self._sde[name])
        self._steps += 1
