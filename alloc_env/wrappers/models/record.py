"""The record of which wrappers a model was trained under.

The wrappers write it on their observation space, which learners keep and save with the model. It is a plain
dictionary there, so a saved model loads without this package.
"""

import copy
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from gymnasium.spaces import Box

from alloc_env.task import Task
from alloc_env.wrappers.base import Inner, Stage
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.goal import shows_modes, units_of
from alloc_env.wrappers.lookahead import Scales
from alloc_env.wrappers.offsets import Offsets

ATTRIBUTE = "alloc_env_wrappers"

Noted = TypeVar("Noted", bound=Stage)


class Wrapping(NamedTuple):
    """What stood between a model and the environment."""

    features: tuple[bool, bool] | None = None  # their `theory` and `modes`
    shuffled: bool = False
    offsets: bool | None = None  # the `theory` by which they were scaled
    frames: int = 1  # of SB3's `VecFrameStack`

    @classmethod
    def for_learning(cls, theory: bool, modes: bool) -> "Wrapping":
        return cls((theory, modes), True, theory)

    @property
    def is_plain(self) -> bool:
        """Whether none of this project's wrappers changed what the model saw or did."""
        return self._replace(frames=1) == Wrapping()


def noted(stage: Noted, inner: Inner, **facts: Any) -> Noted:
    """The stage, with these fields of `Wrapping` added to the record of the wrappers within."""
    stage.observation_space = copy.copy(stage.observation_space)
    setattr(stage.observation_space, ATTRIBUTE, getattr(inner.observation_space, ATTRIBUTE, {}) | facts)
    return stage


def options_of(task: Task, theory: bool | None, modes: bool | None) -> tuple[bool, bool]:
    """`theory` and `modes`, with their defaults for this task filled in."""
    return units_of(task, theory)[1], bool(shows_modes(task.scenario, modes))


def noted_features(inner: Inner, theory: bool | None, modes: bool | None) -> Features:
    options = options_of(inner.task, theory, modes)
    return noted(Features.chosen(inner, *options), inner, features=options)


def noted_offsets(inner: Inner, theory: bool | None) -> Offsets:
    return noted(Offsets.chosen(inner, theory), inner, offsets=units_of(inner.task, theory)[1])


def wrapping_of(space: Any, task: Task) -> Wrapping | None:
    """What gives this observation space on the task, or None if nothing known does.

    Models of release 1.1 have no record, and stacking frames drops it. Then the bounds tell features from
    plain observations, and features are taken to be those of `for_learning`.
    """
    if not isinstance(space, Box) or len(space.shape) != 1:
        return None
    known = [(Wrapping(), task.observation_space)]
    for theory, modes in product((True, False), repeat=2):
        features = Features(Inner.plain(task), Scales(1, 1, 1, 1, 1), modes, theory)
        known.append((Wrapping.for_learning(theory, modes), features.observation_space))  # type: ignore[arg-type]
    for wrapping, one in known:
        frames, rest = divmod(space.shape[0], one.shape[0])
        bounds = (space.low, one.low), (space.high, one.high)
        if frames and not rest and all(np.allclose(own, each.repeat(frames)) for own, each in bounds):
            record = getattr(space, ATTRIBUTE, None)
            return (wrapping if record is None else Wrapping(**record))._replace(frames=frames)
    return None
