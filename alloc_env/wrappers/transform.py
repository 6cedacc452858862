"""What a wrapper does, written once for a batch of copies. `single` and `vector` put it to work."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from numpy.typing import NDArray

from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import Task

# The attribute of a wrapper's spaces that says which wrappers led to them. Learners save their spaces with
# the model. It is a plain dictionary, so the model loads without this package.
RECORD = "alloc_env_wrappers"
ALTERING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)


class Transition(NamedTuple):
    """What a step returned, with a row for each copy."""

    observations: Observations
    reward: Floats
    terminated: Bools
    info: dict[str, Any]  # with `cost`, `payoff` and `fine`
    stepped: Bools  # false where a copy began an episode instead; its reward must stay as it is


class WrappedEnvInfo(NamedTuple):
    """What a wrapper wraps."""

    task: Task
    copies: int
    observation_space: gym.Space[Any]  # of one copy
    action_space: gym.Space[Any]
    layers: Sequence[Any] = ()  # the wrappers within

    @classmethod
    def plain(cls, task: Task) -> "WrappedEnvInfo":
        """For a transform that keeps no state, used without an environment."""
        return cls(task, 1, task.observation_space, task.action_space)

    @classmethod
    def of(cls, env: Any) -> "WrappedEnvInfo":
        if not isinstance(env, gym.Env | gym.vector.VectorEnv):
            raise InputError(
                f"expected an environment from gymnasium.make or make_vec, got {env!r:.60}. For "
                "Stable-Baselines3's kind, use agents.RoutingVecEnv(..., for_learning=True)"
            )
        *layers, core = layers_of(env)
        task, *others = _tasks_of(core)
        if not isinstance(task, Task):
            raise InputError(f"these wrappers are for AllocEnv's environments, got {core}")
        if any(other != task for other in others):
            raise InputError("the copies have different scenarios: wrap each one before they are joined")
        if isinstance(env, gym.Env):
            return cls(task, 1, env.observation_space, env.action_space, layers)
        return cls(task, env.num_envs, env.single_observation_space, env.single_action_space, layers)

    @property
    def transforms(self) -> list["Transform"]:
        """Those of our wrappers within."""
        found = (getattr(layer, "transform", None) for layer in self.layers)
        return [each for each in found if isinstance(each, Transform)]

    def need_plain_observations(self, wrapper: str) -> None:
        if self.observation_space != self.task.observation_space:
            raise InputError(
                f"{wrapper} reads plain observations: put it inside the wrappers that change them"
            )


def record_of(owner: Any) -> dict[str, Any]:
    """What this package's wrappers wrote on the spaces of an environment or a model."""
    spaces = (getattr(owner, name, None) for name in ("observation_space", "action_space"))
    return next((getattr(space, RECORD) for space in spaces if hasattr(space, RECORD)), {})


def layers_of(env: Any) -> Iterator[Any]:
    """Stable-Baselines3's and Gymnasium's wrappers, from the outside in, and last the environment."""
    while env is not None:
        yield env
        if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
            env = env.env
        elif "buf_obs" in vars(env):  # a DummyVecEnv
            env = env.envs[0]
        else:
            env = vars(env).get("venv")


def _tasks_of(envs: Any) -> Sequence[Any]:
    try:
        return [envs.task] if hasattr(envs, "task") else envs.get_attr("task")
    except AttributeError:
        return [None]


class Transform:
    """Each method defaults to the identity."""

    def __init__(self, inner: WrappedEnvInfo) -> None:
        self.task = inner.task
        self.n_sellers = inner.task.scenario.n_sellers
        self.observation_space = inner.observation_space
        self.action_space = inner.action_space
        self.record: dict[str, Any] = {"other": type(self).__name__}  # what `as_router` must redo of it

    def recorded(self, inner: WrappedEnvInfo) -> "Transform":
        """Itself, with the record on both its spaces. A wrapper outside may replace either."""
        record = record_of(inner) | self.record
        for layer in inner.layers:
            if isinstance(layer, ALTERING) and type(layer).__name__ != "ClipAction":
                record["other"] = type(layer).__name__
        self.observation_space = copy.copy(self.observation_space)
        self.action_space = copy.copy(self.action_space)
        setattr(self.observation_space, RECORD, record)
        setattr(self.action_space, RECORD, record)
        return self

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Start afresh in each copy that is given a seed."""

    def start(self, observations: Observations, chosen: Bools) -> None:
        """The chosen copies have begun an episode."""

    def step(self, transition: Transition) -> Floats:
        """Take note of a step, and return its reward."""
        return transition.reward

    def observations(self, observations: Observations) -> Observations:
        """What the learner sees of the latest observations."""
        return observations

    def masks(self, masks: NDArray[Any]) -> NDArray[Any]:
        """What the learner sees of the latest masks, of all copies or of the only one."""
        return masks

    def info(self, info: dict[str, Any]) -> dict[str, Any]:
        if "action_mask" not in info:
            return info
        return info | {"action_mask": self.masks(info["action_mask"])}

    def actions(self, actions: Any) -> Any:
        """What the environment gets of the learner's actions. Bad ones pass, for it to refuse."""
        return actions
