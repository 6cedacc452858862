"""Wrappers that make the environments learnable by any algorithm. They are for training, never for scoring.

`for_learning` stacks them, and `as_router` turns the trained model into a router. The classes here wrap a
single environment, and those of the same names in `vector` wrap a vector one. None needs torch, and `info`
keeps the real `payoff`, `fine` and `cost`.
"""

from typing import Any, overload

import gymnasium as gym
from gymnasium.vector import VectorEnv

from alloc_env.wrappers import vector
from alloc_env.wrappers.model_router import as_router
from alloc_env.wrappers.single import (
    ForLearning,
    PriceNeutrality,
    ScaleFeatures,
    ScaleOffsets,
    ShapeReward,
    ShuffleSellers,
)

__all__ = [
    "ForLearning",
    "PriceNeutrality",
    "ScaleFeatures",
    "ScaleOffsets",
    "ShapeReward",
    "ShuffleSellers",
    "as_router",
    "for_learning",
    "vector",
]


@overload
def for_learning(
    env: gym.Env[Any, Any], *, theory: bool | None = None, modes: bool | None = None
) -> ForLearning: ...
@overload
def for_learning(
    env: VectorEnv[Any, Any, Any], *, theory: bool | None = None, modes: bool | None = None
) -> vector.ForLearning: ...
def for_learning(env: Any, *, theory: bool | None = None, modes: bool | None = None) -> Any:
    """A single or vector environment, with a shaped reward, a price on neutrality, features and shuffling.

    It gives exactly what `ShapeReward`, `PriceNeutrality`, `ScaleFeatures`, `ShuffleSellers` and by period
    `ScaleOffsets` do when stacked in that order, innermost first, and is faster.

    Args:
        env: An order or period environment.
        theory: Whether the paper's theory tells the learner which σ to aim for. By default it does where it
            applies. Otherwise shaping comes from sellers' best response.
        modes: Whether features show each seller's mode. By default only under an audit of a least share.
    """
    return (ForLearning if isinstance(env, gym.Env) else vector.ForLearning)(env, theory, modes)
