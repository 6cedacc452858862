"""The simulated market that follows a real one, to give a router the observations that it was made for."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.state import CHANGES, Changes, Wait
from alloc_env.live.absence import with_everyone
from alloc_env.live.clock import ClockWraparound, weigh_by_true_age, wind_back
from alloc_env.live.start import Start, changed
from alloc_env.observation import Observation
from alloc_env.scenarios.limits import MAX_PERIODS, MAX_UNITS
from alloc_env.scenarios.scenario import Scenario
from alloc_env.scenarios.user_code import Code
from alloc_env.simulation.batch import Simulation
from alloc_env.simulation.whole_step import NO_CHOICES, NO_OFFSETS, WholeStep
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.task import Task

# The follower holds no audit, keeps no log and is given its demand, and its seed draws its costs again.
UNSAVED = {"modes", "path", "checkpoints", "stakes", "period_log", "seller_log", "estimate_log", "review_log"}
SAVED = [name for name, changes in CHANGES.items() if changes is not Changes.NEVER and name not in UNSAVED]
NAMES_IN_FILES = {"planned": "promises"}
EVEN_PERIODS = 2  # of an even split, which steady the first estimates of unequal shares


def _no_orders(rng: np.random.Generator, periods: int) -> Floats:
    return np.zeros(periods)


def _follower(scenario: Scenario, periods: int) -> Scenario:
    """The market that takes any counts, never ends of itself, and calls no user's code."""
    sellers = tuple(
        changed(
            seller, capacity=None, policy=None, forecaster="adaptive" if seller.policy else seller.forecaster
        )
        for seller in scenario.sellers
    )
    return changed(
        scenario,
        sellers=sellers,
        demand=changed(scenario.demand, draw=scenario.demand.draw and Code.of(_no_orders)),
        behaviour=changed(scenario.behaviour, patience=MAX_PERIODS),
        audit=changed(scenario.audit, enabled=False, rule=None),
        episode=changed(scenario.episode, periods=periods, max_offset=MAX_UNITS),
    )


class MarketTracker:
    """Its sellers learn from each period's real counts. `modes` are their real ones, once those are known."""

    def __init__(self, start: Start, seed: int = 0, modes: Bools | None = None) -> None:
        scenario = start.scenario
        self.start = start
        self.wraparound = ClockWraparound.of(scenario)
        self.modes = modes
        self.closed = 0
        self.counts = np.zeros(scenario.n_sellers)
        self.missed = np.zeros(scenario.n_sellers)  # see `with_everyone`
        self.unseen = np.zeros((2, scenario.n_sellers), np.float32)  # see `_forget_unseen_choices`
        follower = _follower(start.market, self.wraparound.end)
        simulation = Simulation(Task(follower, "period"), 1)
        simulation.seed([seed])
        self.world = simulation.world
        self.outcome = simulation.new_outcome()
        step = simulation.kernel
        if not isinstance(step, WholeStep):
            step = WholeStep(follower, self.world, simulation.reference, step, self.outcome)
        self.step = step
        self.opening = Observation(self.world.observations[0])
        self._advance(None)

    @property
    def fbp(self) -> Bools:
        return np.asarray(self.opening.fbp > 0)

    @property
    def observation(self) -> Observations:
        """At the start of this period."""
        view = Observation(self.start.translated(self.opening.values))
        left = self.start.scenario.episode.periods - self.closed
        if left > 0:  # the first run of the clock may be longer than a very short episode
            view.until_audit[...] = np.minimum(view.until_audit, left)
        return view.values

    def record(self, seller: int, units: int, available: Bools | None) -> None:
        self.counts[seller] += units
        if available is not None:
            shares = self._shares()
            self.missed += ~available * units * shares / shares[available].sum()

    def _shares(self) -> Floats:
        """Equal ones, unless the audit demands only a least share. Then they are those so far."""
        rules = self.world.rules[0]
        weights = np.ones(len(self.counts))
        if rules["least_share"]:
            weights = np.maximum(self.world.sellers["total"][0] / rules["fair_mean"], 0) + EVEN_PERIODS
        return np.asarray(weights / weights.sum())

    def close(self, modes: Bools | None, *, by_order: bool) -> bool:
        """Close the period, open the next, and say whether the clock went back for it.

        Without `modes`, sellers' modes stay real or simulated.
        """
        self.modes = self.modes if modes is None else modes
        self.closed += 1
        if self.opening.further:
            self._forget_unseen_choices(by_order and not self.counts.any())
        learned = counted = self.counts
        if self.missed.any():
            capacities = self.start.scenario.capacities
            learned, counted = with_everyone(self.counts, self.missed, self._shares(), capacities)
        back = int(self.world.markets["period"][0]) + 1 - self.wraparound.clock(self.closed)
        if back:
            wind_back(self.world, back)
        if self.closed >= self.wraparound.end and self.world.rules["least_share"][0]:
            weigh_by_true_age(self.world, counted, self.closed - 1)
        self.world.sellers["total"] += counted - learned
        self._advance(learned, self.counts.sum())
        self.counts = np.zeros_like(self.counts)
        self.missed = np.zeros_like(self.missed)
        return back > 0

    def _forget_unseen_choices(self, skipped: bool) -> None:
        """The order environment never observes a period without orders, nor a review that opened one."""
        if skipped:
            self.opening.stayed_at[...], self.opening.left_at[...] = self.unseen
        self.unseen = np.array([self.opening.stayed_at, self.opening.left_at])

    def _advance(self, counts: Floats | None, demand: float = 0.0) -> None:
        """Start, or close a period in which sellers got those counts, which need not sum to its demand."""
        world = self.world
        starting = np.array([counts is None])
        review = world.rules["review_interval"]
        interval = review.copy()
        if counts is not None:
            world.counts[...] = counts
            world.markets["demand"] = demand
            world.markets["waits"] = Wait.STEP  # so that a step without an action closes it
        if self.modes is not None:  # no simulated review, and stock for the next period in the real mode
            review[...] = MAX_PERIODS + 1
            world.sellers["mode"] = self.modes
        self.step.play(NO_CHOICES, NO_OFFSETS, starting, self.outcome)
        review[...] = interval
        if self.modes is not None:
            world.sellers["mode"] = self.opening.fbp[...] = self.modes
        # The level and surprises of demand are read from the sum of the counts. This cancels their surplus.
        surplus = 0.0 if counts is None else counts.sum() - demand
        world.levels[...] += surplus
        self.step.finish(starting, self.outcome)
        if self.opening.further:
            for level in (world.levels, self.opening.level, self.opening.expected_demand):
                level -= surplus

    def state(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("closed", "counts", "missed", "modes", "unseen")}
        return own | {"world": self._fields()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take on a state, field by field. Fields that its release lacked are rebuilt from its ledger."""
        saved = state["world"]
        fields = self._fields()
        lacking = [name for name in fields if name not in saved or saved[name].shape != fields[name].shape]
        self.modes = state["modes"]
        if rebuilt := [name for name in lacking if fields[name].size]:
            for counts in saved["ledger"][0, : saved["markets.period"][0]]:
                self._advance(counts, counts.sum())
            warnings.warn(
                f"the file is from another release, so {', '.join(rebuilt)} had to be rebuilt from counts",
                stacklevel=3,
            )
        for name in fields.keys() - set(lacking):
            fields[name][...] = saved[name]
        self.closed = state["closed"]
        self.counts = state["counts"]
        self.missed = state.get("missed", self.missed)
        self.unseen = state["unseen"]

    def _fields(self) -> dict[str, NDArray[Any]]:
        return {
            field: array
            for name in SAVED
            for field, array in _plain_arrays(NAMES_IN_FILES.get(name, name), getattr(self.world, name))
            if field != "markets.profit_due"  # nothing here reads it, and older files lack it
        }


def _plain_arrays(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """A view of each field of records, under a name such as `sellers.mean`."""
    if array.dtype.names is None:
        yield name, array
    for field in array.dtype.names or ():
        yield from _plain_arrays(f"{name}.{field}", array[field])
