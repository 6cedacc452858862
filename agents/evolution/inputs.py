"""What the evolved network reads. All of it comes from the observation, and none changes within a period."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from alloc_env.core.compiling.jit import inlined
from alloc_env.core.observe import (
    EXTENDED_ROW,
    EXTENDED_VALUES,
    MARKET_VALUES,
    ROW,
    ExtendedMarketField,
    ExtendedSellerField,
    Layout,
    MarketField,
    SellerField,
)
from alloc_env.core.streams import mix
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats, Observations
from alloc_env.task import Task

LEAD_PERIODS = 20  # a lead of so many units of the network's scale is an input of 1
LARGEST = 3.0  # size of an input


class Input(IntEnum):
    """A seller's own, and from MEAN_SIGMA on the market's. Stored weights follow this order."""

    RANK = 0  # drawn anew in each period
    LEAD = 1
    SMALL_LEAD = 2  # the same on a finer scale
    SHARE = 3  # the lead, as a part of its fair total
    SIGMA_GAP = 4
    LAST_ALLOCATION = 5
    FORECAST = 6
    FBP = 7
    STOCK = 8  # in the platform's warehouse
    MEAN_SIGMA = 9
    AGE = 10  # of the episode
    UNTIL_REVIEW = 11
    LAST_DEMAND = 12
    LEVEL = 13
    SEASON = 14
    OVER_ROOM = 15
    OVER_THROUGHPUT = 16
    FBP_SHARE = 17
    STAYED_AT = 18  # the logarithm of sellers' mean
    LEFT_AT = 19  # their mean


# From here on, inputs tell of sellers' choices. They only widen or narrow all sellers' orders alike.
# A reaction to each seller's own choice would break the audit once sellers chose otherwise than in training.
FIRST_SCALING = int(Input.FBP_SHARE)


def needed_inputs(scenario: Scenario) -> list[Input]:
    """Those that can matter in the market. Any other is more to search, and more for sellers to learn."""
    audit = scenario.audit
    needed = {
        Input.RANK: True,
        Input.LEAD: not audit.least_share,
        Input.SHARE: audit.least_share,
        Input.SIGMA_GAP: True,
        Input.LAST_ALLOCATION: scenario.has_lead_times,
        Input.SMALL_LEAD: scenario.has_lead_times and not audit.least_share,
        Input.MEAN_SIGMA: set(scenario.traits("stock_rule")) != {"adaptive"},
        Input.STAYED_AT: scenario.hidden_costs,
        Input.FBP_SHARE: scenario.hidden_costs,
        Input.LEVEL: scenario.demand.drifts,
        Input.SEASON: scenario.demand.season,
        Input.OVER_ROOM: scenario.warehouse,
        Input.OVER_THROUGHPUT: scenario.warehouse,
    }
    return [name for name in Input if needed.get(name)]


class Constants(NamedTuple):
    """What the network is told of its market. No cost is among it."""

    mean_demand: float
    memory: float
    periods: int
    review_interval: int
    layout: int  # of observations
    signed: bool

    @classmethod
    def of(cls, task: Task) -> "Constants":
        scenario = task.scenario
        return cls(
            scenario.demand.mean,
            float(scenario.behaviour.memory),
            scenario.episode.periods,
            scenario.behaviour.review_interval,
            int(task.layout),
            task.signed,
        )


@inlined
def expected_demand(observation: Observations, n_sellers: int, constants: Constants) -> tuple[float, float]:
    """The level of demand, and the demand that is expected in this period."""
    if constants.layout == Layout.PLAIN.value:
        return constants.mean_demand, constants.mean_demand
    market = observation[n_sellers * (ROW + EXTENDED_ROW) + MARKET_VALUES :]
    level = max(market[ExtendedMarketField.LEVEL.value], 0.01 * constants.mean_demand)
    return level, max(market[ExtendedMarketField.EXPECTED_DEMAND.value], 0.0)


@inlined
def read_inputs(observation: Observations, constants: Constants, unit: float, inputs: Floats) -> None:
    """Fill [N, inputs] but for the ranks. `unit` is the network's scale, in orders."""
    n_sellers = len(inputs)
    market = observation[n_sellers * ROW :]
    period = market[MarketField.PERIOD.value]
    level, expected = expected_demand(observation, n_sellers, constants)
    fair_total = (period + constants.memory) * constants.mean_demand / n_sellers
    last_even = market[MarketField.LAST_DEMAND.value] / n_sellers
    mean_sigma = 1e-9 * unit
    in_fbp = 0.0
    for n in range(n_sellers):
        mean_sigma += observation[n * ROW + SellerField.SIGMA.value] / n_sellers
        in_fbp += observation[n * ROW + SellerField.FBP.value] / n_sellers
    spread = 4 * math.log(mean_sigma / unit)
    until_review = 1 - 2 * (period % constants.review_interval) / constants.review_interval
    for n in range(n_sellers):
        seller = observation[n * ROW :]
        own = inputs[n]
        lead = seller[SellerField.LEAD.value]
        own[Input.LEAD.value] = lead / (LEAD_PERIODS * unit)
        own[Input.SMALL_LEAD.value] = lead / unit
        own[Input.SHARE.value] = lead / fair_total
        own[Input.SIGMA_GAP.value] = 5 * (seller[SellerField.SIGMA.value] / mean_sigma - 1)
        beyond_even = seller[SellerField.LAST_ALLOCATION.value] - last_even
        own[Input.LAST_ALLOCATION.value] = beyond_even / (4 * unit)
        own[Input.FORECAST.value] = (seller[SellerField.FORECAST.value] - expected / n_sellers) / unit
        own[Input.FBP.value] = seller[SellerField.FBP.value] - 1
        own[Input.MEAN_SIGMA.value] = spread
        own[Input.FBP_SHARE.value] = 2 * (in_fbp - 1)
        own[Input.AGE.value] = 2 * period / constants.periods - 1
        own[Input.UNTIL_REVIEW.value] = until_review
        own[Input.LAST_DEMAND.value] = (last_even - level / n_sellers) / unit
        own[Input.LEVEL.value] = level / constants.mean_demand - 1
        own[Input.SEASON.value] = expected / level - 1
    if constants.layout >= Layout.EXTENDED.value:
        _read_extended(market[MARKET_VALUES:], unit, inputs)
    if constants.layout == Layout.WITH_STOCK.value:
        stocks = market[MARKET_VALUES + n_sellers * EXTENDED_ROW + EXTENDED_VALUES :]
        for n in range(n_sellers):
            inputs[n, Input.STOCK.value] = (stocks[n] - level / n_sellers) / (4 * unit)


@inlined
def _read_extended(values: Observations, unit: float, inputs: Floats) -> None:
    n_sellers = len(inputs)
    market = values[n_sellers * EXTENDED_ROW :]
    all_units = n_sellers * unit
    stayed_at = 1e-9
    left_at = 0.0
    for n in range(n_sellers):
        stayed_at += values[n * EXTENDED_ROW + ExtendedSellerField.STAYED_AT.value] / all_units
        left_at += values[n * EXTENDED_ROW + ExtendedSellerField.LEFT_AT.value] / all_units
    for own in inputs:
        own[Input.STAYED_AT.value] = math.log(stayed_at)
        own[Input.LEFT_AT.value] = left_at
        own[Input.OVER_ROOM.value] = market[ExtendedMarketField.OVER_ROOM.value] / all_units
        own[Input.OVER_THROUGHPUT.value] = market[ExtendedMarketField.OVER_THROUGHPUT.value] / all_units


@inlined
def draw_ranks(observation: Observations, key: np.uint64, inputs: Floats) -> None:
    """Give each seller one of N equal parts of −2 to 2, in a random order, and a random place in it.

    The draws are a hash of the key, the period and the last demand, so they need no state.
    """
    n_sellers = len(inputs)
    market = observation[n_sellers * ROW :]
    demand = np.uint64(np.float32(market[MarketField.LAST_DEMAND.value]).view(np.uint32))
    word = mix(mix(key) + (demand << np.uint64(32)) + np.uint64(market[MarketField.PERIOD.value]))
    ranks = inputs[:, Input.RANK.value]
    for n in range(n_sellers):  # Fisher and Yates's shuffle
        draw = (n + 1) * float(mix(word + np.uint64(n)) >> np.uint64(11)) * 2.0**-53
        other = int(draw)
        ranks[n] = ranks[other]
        ranks[other] = 4 * (n + draw - other) / n_sellers - 2
