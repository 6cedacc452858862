"""Wrappers that make the environments learnable by any algorithm. They are for training, never for scoring.

`for_learning` stacks them, and `as_router` turns the trained model into a router. The classes here wrap a
single environment, and those of the same names in `vector` wrap a vector one.
"""

from alloc_env.wrappers import vector
from alloc_env.wrappers.any_env import for_learning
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
