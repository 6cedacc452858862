"""What a router is, and what the project's own have in common."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alloc_env.core.priorities import Priorities, priorities_at
from alloc_env.core.routing import JITTER, OPEN_LOT
from alloc_env.core.streams import mix, uniforms
from alloc_env.observation import Observation
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import BadActionError, InputError
from alloc_env.task import Task

TRANSFER = "To try it there all the same, pass --transfer (load_router(folder, scenario, transfer=True))"


class Router(Protocol):
    """Anything with Stable-Baselines3's `predict`. Evaluation calls it with a batch of observations."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]: ...


def market_of(scenario: Scenario) -> dict[str, object]:
    """The parts of a scenario that a trained router is tied to."""
    return {
        "demand": scenario.demand.model_dump(exclude={"replay"}),
        "prices": (scenario.platform.model_dump(exclude={"sees", "seller_weight"}), scenario.warehouse),
        "what the platform sees": scenario.platform.sees,
        "rules": (scenario.hidden_costs, bool(scenario.behaviour.lost_sales), scenario.audit.least_share),
        "sellers' costs": [
            (seller.holding, seller.backorder, seller.fulfillment) for seller in scenario.sellers
        ],
    }


def market_difference(own: Scenario, target: Scenario) -> str | None:
    """What makes `target` another market than a router's own, in words that follow "it is". Else None."""
    if own.n_sellers != target.n_sellers:
        return f"for {own.n_sellers} sellers, and {target.name!r} has {target.n_sellers}"
    theirs = market_of(target)
    changed = [part for part, value in market_of(own).items() if value != theirs[part]]
    other = "this variant of it" if target.name == own.name else repr(target.name)
    return f"for {own.name!r}, and {other} differs in {', '.join(changed)}" if changed else None


class TaskRouter(ABC):
    """A router for one task that keeps no state, and has a random generator of its own."""

    remark: str | None = None  # for the notes of a leaderboard
    transfers = False  # if true, it may be played in other markets than its own

    def __init__(self, task: Task, seed: int | None = None) -> None:
        self.task = task
        self.set_random_seed(seed)

    def set_random_seed(self, seed: int | None = None) -> None:
        """Restart its generator.

        Args:
            seed: None for an unpredictable one.
        """
        self.rng = np.random.default_rng(seed)

    def for_task(self, task: Task) -> Self:
        """The router that plays `task`, or a refusal. Whatever plays a router asks this first.

        Args:
            task: The market, and the way that it is to be played.
        """
        own = self.task
        if own == task:
            return self
        if own.kind != task.kind:
            raise InputError(
                f"the router is for --env {own.env} with --allocation {own.allocation}, and this "
                f"evaluation has --env {task.env} with --allocation {task.allocation}. From Python, pass "
                f'env="{own.env}", allocation="{own.allocation}"'
            )
        if not self.transfers and (difference := market_difference(own.scenario, task.scenario)):
            self._object_to_market(difference)
        return self._made_for(task)

    def _object_to_market(self, difference: str) -> None:
        raise InputError(f"the router is {difference}. Pass the scenario that it is for. {TRANSFER}")

    def _made_for(self, task: Task) -> Self:
        """A subclass that reads the scenario's sellers or episode gives a copy that reads the task's."""
        if self.task.scenario.n_sellers != task.scenario.n_sellers:
            raise InputError(f"the router is {market_difference(self.task.scenario, task.scenario)}")
        if not task.per_order and not np.isclose(self.task.max_offset, task.max_offset):
            raise InputError(
                f"the router scales its actions for max_offset {self.task.max_offset:.6g}, and this scenario "
                f"has {task.max_offset:.6g}: make or load the router with this scenario"
            )
        return self

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[NDArray[Any], Any]:
        """An action for one observation, or for each of a batch.

        `deterministic` changes nothing: randomness is how a router makes orders hard to forecast, so one
        without it is another router. Full sellers are avoided with or without `action_masks`.
        """
        view = Observation(
            np.array(observation, dtype=np.float32, ndmin=2, copy=action_masks is not None or None)
        )
        scenario = self.task.scenario
        lacking = view.layout < self.task.layout
        if view.values.ndim != 2 or view.n_sellers != scenario.n_sellers or lacking:
            raise InputError(
                f"this router is for {self.task.scenario.n_sellers} sellers, whose observations have shape "
                f"{self.task.observation_space.shape}; got {np.shape(observation)}"
            )
        if not np.isfinite(view.values).all():
            raise InputError("the observation holds NaN or infinity, from which no seller can be chosen")
        if action_masks is not None:
            view.available[...] = np.reshape(action_masks, view.available.shape)
        if self.task.per_order:
            if np.isnan(preferences := self.preferences(view)).any():
                raise BadActionError(f"{type(self).__name__} has a NaN among its preferences for sellers")
            if action_masks is not None or self.task.scenario.has_capacities:
                preferences = np.where(view.available > 0, preferences, -np.inf)
            actions = preferences.argmax(axis=1)
        else:
            actions = np.clip(self.offsets(view) / self.task.max_offset, -1, 1).astype(np.float32)
        return (actions if np.ndim(observation) == 2 else actions[0]), state

    @abstractmethod
    def preferences(self, view: Observation) -> NDArray[Any]:
        """[copies, N] scores: an order goes to the seller with room whose score is highest."""

    @abstractmethod
    def offsets(self, view: Observation) -> NDArray[Any]:
        """[copies, N] offsets for the period, in orders."""


class OffsetRouter(TaskRouter):
    """A router that is its offsets: order by order it follows them by the paper's Algorithm 1.

    Its offsets must not change within a period, so random ones take their numbers from `draws`.
    """

    lanes: int | None = None  # copies this far apart in a batch draw the same numbers
    plays_whole_periods = False  # if true, simulations follow its offsets and lots, and never ask `predict`

    def preferences(self, view: Observation) -> NDArray[Any]:
        """The least count less offset."""
        return np.asarray(self.offsets(view) - view.count + JITTER * self.rng.random(view.count.shape))

    def draws(self, view: Observation, count: int) -> Floats:
        """[copies, count] uniform numbers, new in each period and the same for all of its orders.

        They are a hash of the seed, the copy's place in the batch and its period, so they need no state.

        Args:
            count: How many numbers each copy needs.
        """
        places, periods, demands = period_words(view, self.lanes)
        keys = mix(mix(key_of(self.rng) + places) + (demands << np.uint64(32)) + periods)
        return uniforms(keys, count)


class LotRouter(OffsetRouter):
    """Algorithm 1 in lots: the seller whose count less offset is least gets several orders in a row.

    No offsets could do that, as they are set before the period's demand is known.
    """

    @abstractmethod
    def lot_sizes(self, view: Observation) -> Floats:
        """[copies, 1] whole numbers of orders, the same for all of a period."""

    def preferences(self, view: Observation) -> NDArray[Any]:
        return np.asarray(super().preferences(view) + OPEN_LOT * (view.count % self.lot_sizes(view) > 0))


class Queue(NamedTuple):
    """[copies, N] whole numbers of orders."""

    floors: Floats
    lots: Floats
    ahead: Floats  # the lots that come before a seller's own, summed

    def offsets(self, orders: NDArray[Any]) -> Floats:
        """The offsets from which Algorithm 1 gives the counts after [copies] `orders` of a period."""
        queued = orders[:, None] - self.floors.sum(axis=1, keepdims=True)
        return np.asarray(self.floors + np.clip(queued - self.ahead, 0, self.lots))


class QueueRouter(OffsetRouter):
    """Algorithm 1 until each seller has its floor; then sellers get a lot each, in turn, while orders last.

    So the surprise in a period's demand changes how many get their lot, and not the lots.
    """

    @abstractmethod
    def queue(self, view: Observation) -> Queue:
        """It must be the same for all of a period."""

    def preferences(self, view: Observation) -> NDArray[Any]:
        offsets = self.queue(view).offsets(view.routed + 1)
        return offsets - view.count + JITTER * self.rng.random(view.count.shape)


class PriorityRouter(OffsetRouter):
    """Each order goes to the seller whose priority is highest, which depends on its count so far."""

    @abstractmethod
    def priorities(self, view: Observation) -> Priorities:
        """They must be the same for all of a period."""

    def preferences(self, view: Observation) -> NDArray[Any]:
        return priorities_at(self.priorities(view), view.count.astype(float))


def period_words(view: Observation, lanes: int | None = None) -> NDArray[np.uint64]:
    """[3, copies] what a period's draws are a hash of: the copy's lane, the period and the last demand.

    None changes within a period, and the last tells one episode from the next.
    """
    places = np.arange(len(view.period)) % (lanes or len(view.period))
    return np.array([places, view.period, view.last_demand.view(np.uint32)], np.uint64)


def key_of(rng: np.random.Generator) -> np.uint64:
    """A number that depends on the generator's seed alone."""
    return _key(rng.bit_generator.seed_seq)


@lru_cache(maxsize=16)
def _key(seeds: np.random.SeedSequence) -> np.uint64:
    return np.uint64(seeds.generate_state(1, np.uint64)[0])
