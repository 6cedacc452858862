"""The plain Python face of the core: it checks input, seeds, and never touches an array it has handed out."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike, NDArray

from alloc_env.core import step as kernels
from alloc_env.core.compiling.jit import bind
from alloc_env.core.compiling.references import refer
from alloc_env.core.demand import fill_demand
from alloc_env.core.priorities import deal
from alloc_env.core.state import Outcome
from alloc_env.core.streams import first_states
from alloc_env.observation import Observation
from alloc_env.router import LotRouter, OffsetRouter, PriorityRouter, Queue, QueueRouter
from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.build import Record, build_world
from alloc_env.simulation.draws import draw_episodes
from alloc_env.simulation.whole_step import NO_CHOICES as NO_CHOICES
from alloc_env.simulation.whole_step import NO_OFFSETS as NO_OFFSETS
from alloc_env.simulation.whole_step import WholeStep, needs_more
from alloc_env.support.arrays import Bools, Floats, Ints, Observations, as_array
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.threads import in_threads
from alloc_env.task import Task

History = dict[str, NDArray[Any]]

CLIPPING = ". To clip a Gaussian policy's actions, wrap the environment in Gymnasium's ClipAction"


def action_mask(observations: Observations) -> NDArray[np.int8]:
    """Which sellers have room for an order, in the type that Gymnasium's `sample` takes."""
    return Observation(observations).available.astype(np.int8)


def on_hand(history: History) -> Floats:
    """[periods, sellers] units on the shelf when a period's orders begin to arrive."""
    return np.asarray(np.maximum(history["inventory"] - history["lost"] + history["allocation"], 0.0))


class Simulation:
    """`copies` independent markets that step together. With `record`, each keeps its episode's history."""

    def __init__(self, task: Task, copies: int, *, record: Record = False, threads: int = 1) -> None:
        for role, codes in task.scenario.user_code.items():
            for code in codes:
                code.require(role)
        task.check_capacities()
        self.task = task
        self.copies = whole_number("num_envs", copies, least=1)
        self.threads = min(whole_number("num_threads", threads, least=1), self.copies)
        self.world = build_world(task, self.copies, record)
        self.reference = refer(self.world)
        self.nobody = np.zeros(self.copies, bool)
        self._unseeded = ~self.nobody

    @property
    def observation_space(self) -> Box:
        """That of one copy, as is `action_space`."""
        return self.task.observation_space

    @property
    def action_space(self) -> Space[Any]:
        return self.task.action_space

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    @cached_property
    def kernel(self) -> Callable[..., bool]:
        """`core.step.step`, for callers that have checked shapes and types."""
        outcome = self.new_outcome()
        core = bind(kernels.step, self.reference, NO_CHOICES, NO_OFFSETS, self.nobody, outcome, 0, 0)
        step = in_threads(core, self.threads)
        if needs_more(self.task.scenario):
            return WholeStep(self.task.scenario, self.world, self.reference, step, outcome)
        return step

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Restart the sequence of episodes in each copy that is given a seed."""
        given = {
            copy: whole_number("seed", seed, least=0) for copy, seed in enumerate(seeds) if seed is not None
        }
        self.world.markets["episodes"]["state"][list(given)] = first_states(list(given.values()))
        self._unseeded[list(given)] = False

    def seed_at_random(self) -> None:
        """Seed the copies that have no seed. It waits for the first reset, so that earlier clones differ."""
        if self._unseeded.any():
            seeds = np.random.default_rng().integers(2**63, size=self.copies)
            self.seed(np.where(self._unseeded, seeds, np.array(None)).tolist())

    def reset(self, chosen: Bools | None = None) -> Observations:
        """Start the next episode in the chosen copies, by default all, and observe all."""
        self.seed_at_random()
        outcome = self.new_outcome()
        restart = self.nobody | (True if chosen is None else chosen)
        self.kernel(self.reference, NO_CHOICES, NO_OFFSETS, restart, outcome, 0, self.copies)
        return outcome.observations

    def step(self, actions: ArrayLike, *, restart: bool = False) -> Outcome:
        """Step every copy. One that has finished starts again if `restart`, and otherwise waits."""
        outcome = self.new_outcome()
        choices, offsets = self._typed(actions)
        restarting = self.world.finished if restart else self.nobody
        if not self.kernel(self.reference, choices, offsets, restarting, outcome, 0, self.copies):
            raise self.outside_space(choices if self.task.per_order else offsets)
        return outcome

    def action_of(self, router: OffsetRouter, observations: Observations) -> Floats:
        """The router's offsets as a period's action. Its lot sizes, which no action holds, are set here."""
        view = Observation(observations)
        if isinstance(router, LotRouter):
            sizes = np.ravel(router.lot_sizes(view))
            if not (good := (sizes >= 1) & (sizes % 1 == 0)).all():
                raise InputError(f"a lot is a whole number of orders, and `lot_sizes` gave {sizes[~good][0]}")
            self.world.markets["lot"] = sizes
        demand = self.world.markets["demand"]  # which no code of the router's may see
        if isinstance(router, QueueRouter) and router.task.per_order:
            offsets = Queue(*router.queue(view)).offsets(demand)
        elif isinstance(router, PriorityRouter) and router.task.per_order:
            offsets = deal(router.priorities(view), demand, self.world.traits["capacity"])
        else:
            offsets = np.asarray(router.offsets(view), float)
        return np.clip(offsets / self.task.max_offset, -1, 1)

    def new_outcome(self) -> Outcome:
        copies = self.copies
        observations = np.empty_like(self.world.observations)
        empty = np.empty
        amounts = (empty(copies), empty(copies), empty(copies), empty(copies), empty(copies))
        return Outcome(observations, *amounts, empty(copies, bool), empty(copies, bool))

    @property
    def finished(self) -> Bools:
        return self.world.finished.copy()

    @property
    def cost(self) -> Floats:
        return self.world.markets["cost"].copy()

    def history(self, copy: int, start: int = 0) -> History:
        """The closed periods of a copy's current episode from `start`, a row each."""
        world = self.world
        closed = self.world.markets["period"][copy]
        history = {"allocation": world.ledger[copy, start:closed].copy()}
        estimated = (world.estimate_log,) if world.estimate_log.size else ()
        for log in (world.period_log, world.seller_log, *estimated):
            history |= {name: log[name][copy, start:closed].copy() for name in log.dtype.names or ()}
        if world.review_log.shape[1]:
            reviews = np.arange(start, closed) // world.rules["review_interval"][0]
            history |= {
                name: world.review_log[name][copy][reviews] for name in world.review_log.dtype.names or ()
            }
        if world.surprises.shape[1]:
            history["surprise"] = world.surprises[copy, start:closed].copy()
        return history

    def outside_space(self, action: object) -> InputError:
        """The error for an action, or a batch of them, that is not in the action space."""
        n_sellers = self.task.scenario.n_sellers
        if self.task.per_order:
            expected = f"a whole number from 0 to {n_sellers - 1}"
        else:
            expected = f"{n_sellers} finite offsets from -1 to 1"
        remedy = ""
        if isinstance(action, np.ndarray) and action.dtype.kind in "iuf" and action.ndim:
            bad = (action < 0) | (action >= n_sellers) if self.task.per_order else ~(np.abs(action) <= 1)
            shown = f"{action.dtype} of shape {action.shape}"
            if bad.any():
                shown = f"{action[bad][0]} at index {np.argwhere(bad)[0].tolist()} in {shown}"
                remedy = CLIPPING if not self.task.per_order and np.isfinite(action).all() else ""
        else:
            shown = f"{action!r:.80}"
        batch = f" for each of {self.copies} copies" if self.copies > 1 else ""
        return InputError(
            f"the action is outside the action space: expected {expected}{batch}, got {shown}{remedy}"
        )

    def _typed(self, actions: ArrayLike) -> tuple[Ints, Floats]:
        array = as_array(actions)
        if self.task.per_order:
            if array.shape == (self.copies,) and array.dtype.kind in "iu":
                return np.ascontiguousarray(array, np.int64), NO_OFFSETS
        elif array.shape == self.world.counts.shape and array.dtype.kind in "iuf":
            return NO_CHOICES, np.ascontiguousarray(array, np.float64)
        raise self.outside_space(array)


def play_demand(scenario: ScenarioLike = "paper", episodes: int = 1, seed: int = 0) -> Floats:
    """[episodes, periods] the whole orders that episodes would meet, with no router or sellers.

    Args:
        seed: Row k is what an environment meets after `reset(seed=seed + k)`, whatever its router.
    """
    full = load_scenario(scenario)
    first = whole_number("seed", seed, least=0)
    sellers = [seller.model_copy(update={"policy": None, "capacity": None}) for seller in full.sellers[:2]]
    bare = Scenario(demand=full.demand, platform=full.platform, episode=full.episode, sellers=tuple(sellers))
    simulation = Simulation(Task(bare, "period"), whole_number("episodes", episodes, least=1))
    simulation.seed(range(first, first + episodes))
    draw_episodes(bare, simulation.world, ~simulation.nobody)
    orders = np.empty((episodes, bare.episode.periods))
    fill_demand(simulation.reference, orders)
    return orders
