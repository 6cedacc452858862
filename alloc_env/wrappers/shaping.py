"""What both kinds of shaping share. `potential` and `influence` have the two kinds."""

import numpy as np

from alloc_env.core.compiling.jit import kernel
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.lookahead import (
    Ahead,
)
from alloc_env.wrappers.transform import Transform, Transition, WrappedEnvInfo
from alloc_env.wrappers.units import units_of


class Shaping(Transform):
    """Replaces the payoff, which follows an action only over sellers' memory, by a reward that does at once.

    It is in gains. Losing a seller costs a memory of them, and fines are left out. Whatever wrappers within
    have added to the real reward is kept.
    """

    def __init__(self, inner: WrappedEnvInfo, theory: bool | None) -> None:
        super().__init__(inner)
        self.units = units_of(self.task, theory)
        self.record = {}
        self._constants = self.task.scenario.platform.seller_weight, self.units.gain, self.units.scales.memory
        inner.need_plain_observations("ShapeReward")
        if inner.transforms:
            raise InputError("ShapeReward replaces the reward: put it inside this package's other wrappers")
        for layer in inner.layers:
            name = type(layer).__name__
            if name in ("NormalizeReward", "ClipReward"):
                raise InputError(
                    f"{name} would take the payoff out of the shaped reward: put it outside ShapeReward"
                )

    def start(self, observations: Observations, chosen: Bools, ahead: Ahead | None = None) -> None:
        """Take note of the first observations, as a step that pays nothing."""
        self.shaped(observations, np.zeros(len(chosen)), chosen, ahead)

    def step(self, transition: Transition, ahead: Ahead | None = None) -> Floats:
        observations, reward, terminated, info, stepped = transition
        reward = np.array(reward, float)
        real = info["payoff"], info["fine"], info["seller_profit"]
        shaped = self.shaped(observations, info["payoff"], stepped, ahead)
        _replace(shaped, *real, terminated, stepped, *self._constants, reward)
        return reward

    def shaped(
        self, observations: Observations, payoffs: Floats, stepped: Bools, ahead: Ahead | None
    ) -> Floats:
        """What stands in for each copy's payoff, in the payoff's units."""
        raise NotImplementedError


@kernel()
def _replace(
    shaped: Floats,
    payoffs: Floats,
    fines: Floats,
    profits: Floats,
    terminated: Bools,
    stepped: Bools,
    seller_weight: float,
    gain: float,
    memory: float,
    reward: Floats,
) -> None:
    for copy in range(len(reward)):
        if stepped[copy]:
            added = reward[copy] - (payoffs[copy] - fines[copy] + seller_weight * profits[copy])
            reward[copy] = (shaped[copy] + added) / gain - memory * terminated[copy]
