"""The transforms of `for_learning` as one, which looks ahead once for them all."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.wrappers.actions import Offsets, Shuffle
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.influence import ResponseShaping
from alloc_env.wrappers.lookahead import look_ahead
from alloc_env.wrappers.penalty import LagrangePenalty
from alloc_env.wrappers.potential import PotentialShaping
from alloc_env.wrappers.shaping import Shaping
from alloc_env.wrappers.transform import Transform, Transition, WrappedEnvInfo
from alloc_env.wrappers.units import units_of


def shaping_for(inner: WrappedEnvInfo, theory: bool | None) -> Shaping:
    kind = PotentialShaping if units_of(inner.task, theory).by_theory else ResponseShaping
    return kind(inner, theory)


def full_record(by_theory: bool, modes: bool) -> dict[str, Any]:
    """The record that all the wrappers leave together."""
    return {"features": (by_theory, modes), "shuffled": True, "offsets": by_theory}


class AllInOne(Transform):
    """It gives exactly what its parts do as wrappers, stacked in the order in which they are made here."""

    def __init__(self, inner: WrappedEnvInfo, theory: bool | None, modes: bool | None) -> None:
        super().__init__(inner)
        self.shaping = shaping_for(inner, theory)
        self.penalty = LagrangePenalty(inner, theory, shaped=True)
        self.features = Features.chosen(inner, theory, modes)
        self.shuffle = Shuffle(inner)
        self.offsets = Transform(inner) if self.task.per_order else Offsets.chosen(inner, theory)
        self.observation_space = self.features.observation_space
        self.action_space = self.offsets.action_space
        self.record = full_record(*self.features.record["features"])

    def seed(self, seeds: Sequence[int | None]) -> None:
        self.shaping.seed(seeds)
        self.penalty.seed(seeds)
        self.shuffle.seed(seeds)

    def start(self, observations: Observations, chosen: Bools) -> None:
        self._ahead = look_ahead(observations, self.n_sellers, self.features.scales)
        self.shaping.start(observations, chosen, self._ahead)
        self.penalty.start(observations, chosen, self._ahead)
        self.shuffle.start(observations, chosen)

    def step(self, transition: Transition) -> Floats:
        observations, _, terminated, info, stepped = transition
        self._ahead = look_ahead(observations, self.n_sellers, self.features.scales)
        self.shuffle.step(transition)
        shaped = self.shaping.step(transition, self._ahead)
        return self.penalty.step(Transition(observations, shaped, terminated, info, stepped), self._ahead)

    def observations(self, observations: Observations) -> Observations:
        return self.features.placed(observations, self._ahead, self.shuffle.places)

    def masks(self, masks: NDArray[Any]) -> NDArray[Any]:
        return self.shuffle.masks(masks)

    def actions(self, actions: Any) -> Any:
        return self.shuffle.actions(self.offsets.actions(actions))
