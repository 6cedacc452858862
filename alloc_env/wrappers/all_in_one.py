"""Shaping, the price, features and shuffling as one stage, which looks ahead once for them all."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.wrappers.base import Inner, Stage, Transition
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.goal import goal_of
from alloc_env.wrappers.lookahead import look_ahead
from alloc_env.wrappers.models.record import noted, options_of
from alloc_env.wrappers.offsets import Offsets
from alloc_env.wrappers.price import Price
from alloc_env.wrappers.shaping import Shaping
from alloc_env.wrappers.shuffle import Shuffle


class Recipe(Stage):
    """It gives exactly what its parts do as wrappers, stacked in the order in which they are made here."""

    def __init__(self, inner: Inner, theory: bool | None, modes: bool | None) -> None:
        super().__init__(inner)
        goal = goal_of(self.task, theory)
        self.shaping = Shaping(inner, goal)
        self.price = Price(inner._replace(stages=(self.shaping,)), goal)
        self.features, self.shuffle = Features.chosen(inner, theory, modes), Shuffle(inner)
        self.offsets = Stage(inner) if self.task.per_order else Offsets.chosen(inner, theory)
        self.observation_space, self.action_space = self.features.observation_space, self.offsets.action_space
        options = options_of(self.task, theory, modes)
        noted(self, inner, features=options, shuffled=True, offsets=options[0])

    def seed(self, seeds: Sequence[int | None]) -> None:
        self.price.seed(seeds)
        self.shuffle.seed(seeds)

    def start(self, observations: Observations, chosen: Bools) -> None:
        self._ahead = look_ahead(observations, self.n_sellers, self.features.scales)
        self.shaping.start(observations, chosen, self._ahead)
        self.price.start(observations, chosen, self._ahead)
        self.shuffle.start(observations, chosen)

    def step(self, transition: Transition) -> Floats:
        observations, _, *rest = transition
        self._ahead = look_ahead(observations, self.n_sellers, self.features.scales)
        self.shuffle.step(transition)
        shaped = Transition(observations, self.shaping.step(transition, self._ahead), *rest)  # type: ignore[arg-type]
        return self.price.step(shaped, self._ahead)

    def observations(self, observations: Observations) -> Observations:
        return self.features.placed(observations, self._ahead, self.shuffle.places)

    def masks(self, masks: NDArray[Any]) -> NDArray[Any]:
        return self.shuffle.masks(masks)

    def actions(self, actions: Any) -> Any:
        return self.shuffle.actions(self.offsets.actions(actions))
