"""A period's offsets in units that suit a learner."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from alloc_env.support.errors import InputError
from alloc_env.wrappers.base import Inner, Stage
from alloc_env.wrappers.goal import units_of


class Offsets(Stage):
    """An action of 1 is an offset of `unit` orders, and one past ±`limit` is clipped."""

    def __init__(self, inner: Inner, unit: float, limit: float = 1.0) -> None:
        super().__init__(inner)
        if self.task.per_order:
            raise InputError("ScaleOffsets is for the period environment: an order's action has no size")
        self._factor, self._limit = unit / self.task.max_offset, limit
        self.action_space = Box(-limit, limit, (self.n_sellers,), np.float32)

    @classmethod
    def chosen(cls, inner: Inner, theory: bool | None) -> "Offsets":
        """With a unit that is enough for any way of delivering σ_ref. A lottery needs the most."""
        task, sigma = inner.task, units_of(inner.task, theory)[0].sigma
        return cls(inner, min(task.max_offset, sigma * max(2.0, math.sqrt(task.scenario.n_sellers))))

    def actions(self, actions: Any) -> Any:
        try:
            offsets = np.asarray(actions)
        except ValueError:
            return actions
        if offsets.dtype.kind not in "iuf" or not np.isfinite(offsets).all():
            return actions
        return np.clip(np.clip(offsets, -self._limit, self._limit) * self._factor, -1, 1).astype(np.float32)
