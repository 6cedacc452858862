"""All the wrappers at once."""

from typing import Any, overload

import gymnasium as gym
from gymnasium.vector import VectorEnv

from alloc_env.wrappers import single, vector


@overload
def for_learning(
    env: gym.Env[Any, Any], *, theory: bool | None = None, modes: bool | None = None
) -> single.ForLearning: ...
@overload
def for_learning(
    env: VectorEnv[Any, Any, Any], *, theory: bool | None = None, modes: bool | None = None
) -> vector.ForLearning: ...
def for_learning(env: Any, *, theory: bool | None = None, modes: bool | None = None) -> Any:
    """A single or vector environment, with a shaped reward, a price on neutrality, features and shuffling.

    The theory says which σ to aim for, unless `theory` is false. Where it does not apply, a short simulation
    does. `modes` shows each seller's mode. Give `as_router` the trained model to score it.
    """
    return (single.ForLearning if isinstance(env, gym.Env) else vector.ForLearning)(env, theory, modes)
