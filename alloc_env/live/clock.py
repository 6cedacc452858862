"""Keep a market that runs for years inside an episode, by winding its clock back.

Routers are made for an episode, and the core's arrays hold one. So after the first, the clock goes round a
stretch from about half time to three quarters: the start has worn off there, and the end is not in sight.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from alloc_env.core.state import World
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats

EARLIEST = 2  # periods: an observation looks that far back
BY_PERIOD = {  # the axis of each array that is indexed by the period, or is a ring by it
    "ledger": 1,
    **dict.fromkeys(("samples", "surprises", "pipeline", "shadow_pipelines", "planned", "error_ring"), -1),
}


class ClockWraparound(NamedTuple):
    """The clock runs up to `end` once. From then on it goes round `length` periods, from two laps before."""

    end: int
    length: int

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """A lap is whole seasons, and whole reviews where they fit."""
        periods = scenario.episode.periods
        cycle = scenario.demand.cycle
        unit = math.lcm(cycle, scenario.behaviour.review_interval)
        unit = unit if unit <= periods // 4 else cycle
        length = max(periods // 4 // unit, 1) * unit
        return cls(max(periods, 2 * length + EARLIEST), length)

    def clock(self, closed: int) -> int:
        """What the clock shows after that many periods."""
        return closed if closed < self.end else self.end - 2 * self.length + (closed - self.end) % self.length


def wind_back(world: World, periods: int) -> None:
    """Make the market that much younger, with the same beliefs, stock and shares.

    A seller's mean is (prior + total) / (memory + period), and its share gap is its lead over that same age.
    Totals therefore shrink with the age, which keeps both.
    """
    rules = world.rules[0]
    markets = world.markets
    shrink = 1 - periods / (rules["memory"] + markets["period"][0])
    for sums, mean in (
        (world.sellers["total"], rules["fair_mean"]),
        (world.estimates["total"], rules["fair_mean"]),
        (markets["total_demand"], rules["mean"]),
    ):
        prior = rules["memory"] * mean
        sums[...] = shrink * (prior + sums) - prior
    markets["period"] -= periods
    markets["observed"] = np.maximum(markets["observed"] - periods, 0)
    for name, axis in BY_PERIOD.items():
        array = getattr(world, name)
        array[...] = np.roll(array, -periods, axis)


def weigh_by_true_age(world: World, counts: Floats, closed: int) -> None:
    """Prepare the totals, so that adding these counts gives the means of all history and not of the clock's.

    This is for markets in which shares may differ for good. There a seller's mean decides its mode, and a
    router reads it from the lead. Elsewhere a lead is a debt to repay, and each order must count in full.
    """
    rules = world.rules[0]
    markets = world.markets
    age = rules["memory"] + markets["period"][0]
    true_age = rules["memory"] + closed
    for sums, mean, new in (
        (world.sellers["total"], rules["fair_mean"], counts),
        (markets["total_demand"], rules["mean"], counts.sum()),
    ):
        prior = rules["memory"] * mean
        true_mean = (true_age * (prior + sums) / age + new) / (true_age + 1)
        sums[...] = (age + 1) * true_mean - prior - new
