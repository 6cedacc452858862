"""What a page holds of an episode. Nothing is averaged away: what is shown is as it was."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alloc_env.audit.verdicts import MIN_PERIODS
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History, on_hand
from alloc_env.support.errors import InputError, whole_number
from alloc_env.theory.newsvendor import FBP, seller_costs
from experiments.phrases import quoted, quoted_list

MOST_CELLS = 40_000  # routers × periods × sellers, at about 50 bytes each
MOST_PERIODS = 1500
MOST_SELLERS = 20
AT_A_REVIEW = ("fbp", "cost_fbm", "cost_fbp", "regret")
BY_SELLER = ("allocation", "base_stock", "inventory", "sigma", *AT_A_REVIEW)
MOST_MARKS = 200  # of audits, and of changes of mode

Series = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Excerpt:
    periods: range  # rows of a history
    sellers: list[int]  # its columns

    def covers(self, period: int) -> bool:
        """Whether that period, counted from 1, lies within the stretch."""
        return self.periods.start < period <= self.periods.stop

    def omissions(self, scenario: Scenario) -> list[str]:
        """What it leaves out, and how to see that."""
        periods = self.periods
        total = scenario.episode.periods
        notes = []
        if periods.stop - periods.start < total:
            notes.append(f"This page has periods {periods.start + 1:,} to {periods.stop:,} of {total:,}.")
        if periods.step > 1:
            notes.append(
                f"The timelines and the slider have one period in {periods.step:,}, and leave out the rest. "
                "Running means, audits and changes of mode come from all. "
                "To see a stretch whole, pass --periods FIRST:LAST."
            )
        if len(self.sellers) < scenario.n_sellers:
            notes.append(
                f"This page shows {len(self.sellers)} of {scenario.n_sellers:,} sellers, and leaves out "
                "the rest. Total stock, payoff and the summary count all. "
                "To choose, pass --only NAME for each."
            )
        return notes


def excerpt_of(
    scenario: Scenario, routers: int, periods: tuple[int, int] | None, only: Sequence[str]
) -> Excerpt:
    sellers = _sellers(scenario, only)
    first, last = _stretch(scenario.episode.periods, periods)
    room = min(MOST_PERIODS, MOST_CELLS // (routers * len(sellers)))
    # A step in time with a season, or with two halves that take turns, would show one phase only.
    rhythm = 2 * scenario.demand.cycle
    step = next(k for k in count(math.ceil((last - first + 1) / room)) if math.gcd(k, rhythm) == 1)
    return Excerpt(range(first - 1, last, step), sellers)


def _stretch(total: int, periods: tuple[int, int] | None) -> tuple[int, int]:
    if periods is None:
        return 1, total
    if not isinstance(periods, tuple | list) or len(periods) != 2:
        raise InputError(f"periods should be the first and the last, as in (1, 200); got {periods!r:.60}")
    first, last = (whole_number("periods", each, least=1) for each in periods)
    if not first <= last <= total:
        raise InputError(f"periods should run forwards within 1 to {total:,}, got {first:,} to {last:,}")
    return first, last


def _sellers(scenario: Scenario, only: Sequence[str]) -> list[int]:
    names = scenario.seller_names
    wanted = {only} if isinstance(only, str) else set(map(str, only))
    if not wanted:
        return [round(n) for n in np.linspace(0, len(names) - 1, min(len(names), MOST_SELLERS))]
    if unknown := sorted(wanted - set(names)):
        raise InputError(f"there is no seller {quoted(unknown[0])}; there are: {quoted_list(names)}")
    chosen = [n for n, name in enumerate(names) if name in wanted]
    if len(chosen) > MOST_SELLERS:
        raise InputError(f"a page has room for {MOST_SELLERS} sellers, and got {len(chosen):,}")
    return chosen


def running_mean(values: NDArray[Any], window: int) -> NDArray[Any]:
    """Over each row and those before it, `window` in all, or as many as there are."""
    return pd.DataFrame(values).rolling(window, min_periods=1).mean().to_numpy().reshape(values.shape)


def market_series(history: History, market: Scenario) -> Series:
    """The timelines of the whole market, with a value for each closed period."""
    stock = on_hand(history)
    return {name: history[name] for name in ("demand", "payoff", "fine")} | {
        "mean_payoff": running_mean(history["payoff"], market.behaviour.memory),
        "stock_fbp": (stock * history["fbp"]).sum(axis=1),
        "stock_fbm": (stock * ~history["fbp"]).sum(axis=1),
        "profit": history["profit"].sum(axis=1),
    }


def seller_series(history: History, market: Scenario, sellers: list[int]) -> Series:
    """The timelines of these sellers, as periods × sellers.

    `with_orders` is how often an order came within the periods that a base stock in FBP has to cover.
    """
    memory = market.behaviour.memory
    had_orders = [
        running_mean(history["allocation"][:, n] > 0, market.sellers[n].lead_time_fbp + 1) > 0
        for n in sellers
    ]
    with_orders = 100 * running_mean(np.transpose(had_orders), memory)
    with_orders[: memory // 10] = np.nan  # too few periods for a share
    return {name: history[name][:, sellers] for name in BY_SELLER} | {"with_orders": with_orders}


def least_worth_stocking(market: Scenario, sellers: list[int]) -> list[float]:
    """The chance of an order, in %, under which no stock is cheapest in FBP: 1 less the critical fractile."""
    return list(100 * (1 - seller_costs(market).service[sellers, FBP]))


def audits_of(history: History, market: Scenario, excerpt: Excerpt) -> list[dict[str, Any]]:
    """Each audit within the excerpt, those that found a violation first. An episode's end is audited too."""
    closed = len(history["fine"])
    interval = market.audit.interval
    audits = [
        {"period": t, "violation": history["violation"].item(t - 1), "fine": history["fine"][t - 1]}
        for t in (*range(interval, closed, interval), closed)
        if market.audit.enabled and t >= MIN_PERIODS and excerpt.covers(t)
    ]
    return sorted(audits, key=itemgetter("violation"), reverse=True)


def changes_of(history: History, excerpt: Excerpt) -> list[dict[str, Any]]:
    """Each change of mode in the excerpt: the first period in the new mode, and what the seller weighed."""
    changed = np.diff(history["fbp"][:, excerpt.sellers], axis=0)
    return [
        {"period": row + 2, "seller": k}
        | {name: history[name].item(row + 1, excerpt.sellers[k]) for name in AT_A_REVIEW}
        for row, k in np.argwhere(changed).tolist()
        if excerpt.covers(row + 2)
    ]
