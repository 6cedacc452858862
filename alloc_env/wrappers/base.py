"""What a wrapper does, written once for a batch of copies. `single` and `vector` put it to work."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from numpy.typing import NDArray

from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import Task


class Transition(NamedTuple):
    """What a step returned, with a row for each copy."""

    observations: Observations
    reward: Floats
    terminated: Bools
    info: dict[str, Any]  # with `cost`, `payoff` and `fine`
    stepped: Bools  # false where a copy began an episode instead; its reward must stay as it is


class Inner(NamedTuple):
    """What a wrapper wraps."""

    task: Task
    copies: int
    observation_space: gym.Space[Any]  # of one copy
    action_space: gym.Space[Any]
    stages: tuple["Stage", ...] = ()  # of our wrappers within

    @classmethod
    def plain(cls, task: Task) -> "Inner":
        """For a stage that keeps no state, used without an environment."""
        return cls(task, 1, task.observation_space, task.action_space)

    @classmethod
    def of(cls, env: Any) -> "Inner":
        if not isinstance(env, gym.Env | gym.vector.VectorEnv):
            raise InputError(
                f"expected an environment from gymnasium.make or make_vec, got {env!r:.60}. For "
                "Stable-Baselines3's kind, use agents.RoutingVecEnv(..., for_learning=True)"
            )
        stages, layer = [], env
        while isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
            stages.append(vars(layer).get("stage"))
            layer = layer.env
        ours = tuple(stage for stage in stages if isinstance(stage, Stage))
        tasks = _tasks_of(layer)
        if isinstance(env, gym.Env):
            copies, spaces = 1, (env.observation_space, env.action_space)
        else:
            copies, spaces = env.num_envs, (env.single_observation_space, env.single_action_space)
        if not isinstance(task := tasks[0], Task):
            raise InputError(f"these wrappers are for AllocEnv's environments, got {layer}")
        if any(each != task for each in tasks):
            raise InputError("the copies have different scenarios: wrap each one before they are joined")
        return cls(task, copies, *spaces, ours)

    def has(self, *kinds: type["Stage"]) -> bool:
        return any(isinstance(stage, kinds) for stage in self.stages)

    def need_plain_observations(self, wrapper: str) -> None:
        if self.observation_space != self.task.observation_space:
            raise InputError(
                f"{wrapper} reads plain observations: put it inside the wrappers that change them"
            )


def _tasks_of(envs: Any) -> Sequence[Any]:
    try:
        return [envs.task] if hasattr(envs, "task") else envs.get_attr("task")
    except AttributeError:
        return [None]


class Stage:
    """As it stands, it changes nothing."""

    def __init__(self, inner: Inner) -> None:
        self.task, self.n_sellers = inner.task, inner.task.scenario.n_sellers
        self.observation_space, self.action_space = inner.observation_space, inner.action_space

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
        """What the learner sees of the latest [copies, N] masks."""
        return masks

    def actions(self, actions: Any) -> Any:
        """What the environment gets of the learner's actions. Bad ones pass, for it to refuse."""
        return actions
