"""A scenario together with the way that it is played: what a step routes, and in which units."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from gymnasium import spaces

from alloc_env import theory
from alloc_env.core.observe import Layout
from alloc_env.demand.counts import Counts, counts_of
from alloc_env.demand.remarks import DemandWarning, demand_remarks
from alloc_env.observation import observation_space
from alloc_env.scenarios.own_demand import sample_of
from alloc_env.scenarios.scenario import MAX_UNITS, Allocation, Scenario
from alloc_env.support.arrays import Floats, whole_orders
from alloc_env.support.errors import InputError
from alloc_env.theory.filters import gaussian_quantiles

EnvKind = Literal["order", "period"]

MAX_ORDERS = 1e7  # in a period that is routed order by order; float32 counts are exact to here
OFFSET_DEVIATIONS = 8
SAMPLED_COUNTS = 80_000  # periods
LEAST_FRACTION = 0.5  # of σ_LB: a check against less than this is said not to apply


def share_over_capacity(scenario: Scenario, allocations: Sequence[Floats]) -> float:
    """The share of orders that went past their seller's capacity.

    Args:
        scenario: A `Scenario`, as `load_scenario` gives one.
        allocations: A table of periods × sellers for each episode.
    """
    if not scenario.has_capacities:
        return 0.0
    capacities = scenario.capacities
    excess = sum(np.maximum(table - capacities, 0.0).sum() for table in allocations)
    return float(excess / max(sum(table.sum() for table in allocations), 1))


@dataclass(frozen=True)
class Task:
    """A scenario with the way that it is played. It has the spaces, and `max_offset`.

    Demand may peak at 10¹² a period, or at 10⁷ where it is routed order by order.

    Signed allocation takes no capacities. Playing is refused if capacities sum to less than the mean of the
    orders as they arrive, with any trend, curve, replayed history or process of your own.

    Attributes:
        scenario: The market.
        env: What a step routes: "order" or "period".
        allocation: "orders" for whole orders, or by period "signed", which allows negative amounts.
    """

    scenario: Scenario
    env: EnvKind = "order"
    allocation: Allocation = "orders"

    def __post_init__(self) -> None:
        for name, value, known in (("env", self.env, EnvKind), ("allocation", self.allocation, Allocation)):
            if value not in get_args(known):
                raise InputError(f"{name} should be {' or '.join(map(repr, get_args(known)))}, got {value!r}")
        if self.signed and self.per_order:
            raise InputError(
                "signed allocation needs the period environment: single orders are never negative"
            )
        if self.signed and self.scenario.has_capacities:
            raise InputError("capacities count whole orders: use allocation 'orders', or remove `capacity`")
        if not self.peak_demand <= MAX_UNITS:
            raise InputError(
                f"demand reaches {self.peak_demand:.3g} a period, past the limit of {MAX_UNITS:.0e}: "
                "lower demand.sigma, or move demand.ar away from a unit root"
            )
        if self.per_order and self.peak_demand > MAX_ORDERS:
            raise InputError(
                f"demand reaches {self.peak_demand:,.0f} orders a period, past the limit of "
                f"{MAX_ORDERS:,.0f} for routing them one by one: use the period environment"
            )

    @property
    def per_order(self) -> bool:
        return self.env == "order"

    @property
    def signed(self) -> bool:
        return self.allocation == "signed"

    @property
    def kind(self) -> str:
        """One word for how it is played: order, period or signed."""
        return "signed" if self.signed else self.env

    def unbounded(self) -> "Task":
        """The task by period, with room for any offset."""
        return Task(self.scenario.replace(episode={"max_offset": MAX_UNITS}), "period", self.allocation)

    @cached_property
    def demand_deviation(self) -> float:
        return math.sqrt(theory.demand_filter(self.scenario.demand).variance())

    @property
    def _counts(self) -> Counts:
        return counts_of(self.scenario.demand, self.scenario.episode.periods)

    @property
    def peak_demand(self) -> float:
        """A demand that next to no period exceeds."""
        demand = self.scenario.demand
        if demand.distribution:
            return self._counts.peak
        if demand.peak:
            return demand.peak + self.demand_deviation
        usual = demand.mean + demand.pattern.max() + 6 * self.demand_deviation
        drift = 4 * demand.shift_size + max(demand.trend or 0.0, 0.0) * self.scenario.episode.periods
        return float(max(demand.replay.history) if demand.replay else usual) + drift

    @cached_property
    def demand_sample(self) -> Floats:
        """Equally likely values of a period's demand as it arrives: rounded and floored, or replayed."""
        demand = self.scenario.demand
        if demand.distribution:
            states = np.arange(math.ceil(SAMPLED_COUNTS / self._counts.periods), dtype=np.uint64)
            return self._counts.paths(states).ravel()
        drift = (demand.trend or 0.0) * (self.scenario.episode.periods - 1) / 2
        if demand.values:
            values = np.array(demand.values)
        elif demand.replay:
            values = demand.replayed + drift
        else:
            values = gaussian_quantiles(demand) + drift
        return values if self.signed else whole_orders(values)

    @cached_property
    def mean_demand(self) -> float:
        """Orders a period over a whole episode, as they arrive. For a user's process, a lower bound."""
        demand = self.scenario.demand
        if demand.draw:
            means = whole_orders(sample_of(demand.draw, self.scenario.episode.periods)).mean(axis=1)
            return float(means.mean() - 3 * means.std() / math.sqrt(len(means)))
        if demand.distribution:
            return float(np.mean(np.maximum(self._counts.line, 0.0) * self._counts.factors))
        return float(self.demand_sample.mean())

    def check_capacities(self) -> None:
        """Refuse to play a market whose sellers would be full on average, where capacities bind nobody."""
        total = self.scenario.capacities.sum()
        if math.isfinite(total) and total < round(self.mean_demand, 1):
            raise InputError(
                f"the sellers' capacities sum to {total:,.0f} orders a period, under the mean demand of "
                f"{self.mean_demand:,.1f}: raise `capacity`, or remove it from a seller who takes the rest"
            )

    @cached_property
    def demand_remarks(self) -> list[str]:
        """Each way in which demand as it is played is unlike its settings, in a sentence or two."""
        return demand_remarks(self.scenario.demand, self.scenario.episode.periods, signed=self.signed)

    def warn_of_demand(self) -> None:
        """Python shows each remark once, however many environments are made."""
        for remark in self.demand_remarks:
            warnings.warn(remark, DemandWarning, stacklevel=1)

    @cached_property
    def bound_fraction(self) -> float:
        """The part of σ_LB that no router gets under without seeing ahead. σ_LB is for linear forecasts."""
        demand = self.scenario.demand
        if demand.distribution:
            return self._counts.least_error
        return 0.0 if demand.draw else 1.0

    @property
    def no_bound_because(self) -> str | None:
        """Why the σ_LB check says next to nothing here, or None if it applies."""
        if self.bound_fraction >= LEAST_FRACTION:
            return None
        kind = "a user's own demand" if self.scenario.demand.draw else "counts with these settings"
        return f"a router may forecast {kind} far better than the linear forecasts that σ_LB is for"

    @cached_property
    def max_offset(self) -> float:
        """The offset, in orders, that a period's action of 1 stands for.

        By default it leaves room for the paper's optimal policy, and for all orders to go to one seller.
        """
        scenario = self.scenario
        if scenario.episode.max_offset is not None:
            return scenario.episode.max_offset
        try:
            solution = theory.solve(scenario)
        except theory.InfeasibleMarketError:
            return self.peak_demand
        deviation = self.offset_deviation(solution.sigma_star)
        return min(max(self.peak_demand / 2 + 1, OFFSET_DEVIATIONS * deviation), MAX_UNITS)

    def offset_deviation(self, sigma: float) -> float:
        """A bound on the standard deviation of the paper's offsets.

        Args:
            sigma: The root MSFE that they are for.
        """
        lags = 1 + self.scenario.n_sellers % 2
        return lags * sigma * self.demand_deviation / self.scenario.demand.sigma

    @cached_property
    def layout(self) -> Layout:
        """That of its observations."""
        if self.scenario.platform.sees_own_records:
            return Layout.WITH_STOCK
        return Layout.EXTENDED if self.scenario.has_further_observations else Layout.PLAIN

    @property
    def observation_space(self) -> spaces.Box:
        return observation_space(self.scenario.n_sellers, self.layout)

    @property
    def action_space(self) -> spaces.Space[Any]:
        n_sellers = self.scenario.n_sellers
        return (
            spaces.Discrete(n_sellers) if self.per_order else spaces.Box(-1.0, 1.0, (n_sellers,), np.float32)
        )
