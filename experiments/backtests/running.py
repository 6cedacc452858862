"""Fit a log to a scenario, play its demand through routers, and replay the routing that it records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from alloc_env.live.arguments import check_names
from alloc_env.live.start import Start, last_level
from alloc_env.rollout import replay
from alloc_env.scenarios import AuditRule, ScenarioLike
from alloc_env.scenarios.limits import MAX_DEMAND, MAX_PERIODS
from alloc_env.scenarios.own_sellers import Sellers
from alloc_env.scenarios.scenario import Scenario
from alloc_env.scenarios.user_code import Code
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.support.progress import Progress, reporter
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.model_router import router_for
from alloc_env.wrappers.relay import Wrap
from experiments.backtests.outcomes import LOGGED, Backtest, outcome_of
from experiments.backtests.playing import order_sizes, play_log, uncapped
from experiments.fitting.seasons import closed_weekdays, trading_days
from experiments.logs.log_audit import check_length
from experiments.phrases import amount, listed, plural, quoted, quoted_list
from experiments.reader.by_period import read_orders
from experiments.reader.names import clean_name, seller_key
from experiments.reader.options import ReadOptions
from experiments.reader.table import Source
from experiments.scoring.judge.evaluation import check_size
from experiments.scoring.play.entrants import Entrant, by_name, made, naming
from experiments.scoring.play.user_code import load_with_code
from experiments.scoring.ranking.standings import Result
from experiments.scoring.tuning.tuner import chosen_baselines, make_baseline

UNIFORM = "uniform"
OPENING = 14  # periods, or the next whole seasons, that give a log's first level
UNLIKE = 1.25  # a ratio of mean demands past which a scenario is not the log's market
FIT = "`alloc-env fit LOG --sellers costs.csv` makes a scenario with the log's own sellers"


def backtest(
    log: Source,
    scenario: ScenarioLike,
    routers: Mapping[str, Entrant] | None = None,
    *,
    baselines: Sequence[str] = (),
    env: EnvKind = "order",
    episodes: int = 32,
    seed: int = 0,
    only: Sequence[str] = (),
    exclude: Sequence[str] = (),
    whole_orders: bool | None = None,
    wrap: Wrap | None = None,
    progress: Progress | bool = False,
    sellers: Sellers = None,
    audit_rule: AuditRule | str | None = None,
    **reading: Any,
) -> Backtest:
    """Rank `routers`, given by name, the even split and the log's own routing, all on the log's orders.

    Sellers' reactions are simulated, so the figures compare routers and are not what was earned. Every period
    of the log counts alike, sellers start by expecting an even split, and none leaves. Informed sellers keep
    the scenario's `announcement`. Capacities bind the routers, and not the logged routing.

    A seller's total in a period is rounded and floored at zero; returns take back its last orders of the
    period. A season is turned to the day on which the log's own pattern starts. Where the scenario's demand
    drifts, sellers start from the mean of the log's first 14 periods, or of the whole seasons that cover
    them.

    The result is a `Leaderboard` without a ceiling, whose row "logged" is the log's own routing.

    Args:
        log: A table with a row for each order, or for each seller and period, as a DataFrame or a path. Its
            sellers are matched to the scenario's by name, or in order if those have none.
        routers: The routers by name, in any form that `compare` takes.
        baselines: The names of baselines to add, which are tuned on the scenario.
        episodes: The runs of each router. They share the log's demand, and differ in the router's draws.
        seed: Seeds ties, and any costs that the scenario draws.
        only: The names of the only sellers whose orders are used.
        exclude: The names of sellers whose orders are left out.
        whole_orders: Whether each row is an order, which one seller gets whole, or a total whose units are
            routed one by one. By default a table holds totals if it has about one row for each seller and
            period, and a row for over half of those.
        **reading: How to read the log: any fields of `ReadOptions`.
    """
    task = Task(load_with_code(scenario, sellers=sellers, audit_rule=audit_rule), env)
    routers = by_name(routers, task, wrap)
    report = reporter(progress)
    if taken := [name for name in (LOGGED, UNIFORM) if name in routers]:
        raise InputError(f"every backtest has a row {taken[0]!r}: give your router another name")
    baselines = chosen_baselines(baselines, routers)
    options = ReadOptions.from_dict(reading, "backtest")
    orders = read_orders(log, options, by_seller=True, only=only, exclude=exclude)
    every_day = orders
    closed = closed_weekdays(orders.units.sum(axis=1), orders.calendar)
    if closed and task.scenario.demand.cycle % 7:
        orders = replace(orders, units=trading_days(orders.units, closed, orders.reading))  # as `fit` does
    check_length(orders)
    notes: list[str] = []
    counts = logged_counts(orders.units, task.scenario, notes)
    sizes = order_sizes(every_day, orders.units, whole_orders, notes)
    start = _start_of(counts.sum(axis=1), task.scenario, notes)
    played = logged_task(task, start, counts.sum(axis=1))
    played.check_capacities()
    first = first_seed(Purpose.EVALUATION, seed)
    check_size(played, episodes)
    seeds = range(first, first + episodes)
    as_logged = replay(uncapped(played), [counts] * episodes, seeds)
    results = [Result(LOGGED, outcome_of(played.scenario, as_logged))]
    scripted = {name: make_baseline(name, task) for name in dict.fromkeys((UNIFORM, *baselines))}
    for name, entrant in {**scripted, **routers}.items():
        with naming(name), made(entrant) as router:
            histories = play_log(played, router_for(router, task), start, sizes, seeds, partial(report, name))
            results.append(Result(name, outcome_of(played.scenario, histories)))
    return Backtest(
        task,
        results,
        seed,
        own=[*routers],
        reading=orders.reading,
        period=orders.calendar.name,
        remarks=notes,
    )


def logged_counts(units: pd.DataFrame, scenario: Scenario, notes: list[str]) -> Floats:
    """[periods, sellers] whole units, in the scenario's order of sellers."""
    counts = np.zeros((len(units), scenario.n_sellers))
    counts[:, _places(list(units.columns), scenario, notes)] = units.to_numpy()
    whole = np.maximum(np.rint(counts), 0.0)
    changed = int(np.count_nonzero(~np.isclose(whole, counts)))
    if changed:
        notes.append(
            f"Orders are whole and never negative, so {plural(changed, 'total')} of a seller and period "
            f"changed: the log's {amount(counts.sum())} units became {amount(whole.sum())}."
        )
    peak = whole.sum(axis=1).max()
    if not 0 < peak <= MAX_DEMAND:
        raise InputError(
            f"the log's busiest period has {peak:,.0f} whole units, and should have from 1 to "
            f"{MAX_DEMAND:,.0f}. Check --quantity"
        )
    return whole


def _places(logged: list[str], scenario: Scenario, notes: list[str]) -> list[int]:
    """By name. Sellers without names may be matched in order."""
    names = scenario.seller_names
    check_names(names)
    numbers = {seller_key(clean_name(name)): number for number, name in enumerate(names)}
    strangers = [name for name in logged if seller_key(name) not in numbers]
    if not strangers:
        places = [numbers[seller_key(name)] for name in logged]
        if absent := quoted_list(np.delete(names, places)):
            notes.append(f"The log has no orders for {absent}, whom the routers serve all the same.")
        return places
    if any(seller.name for seller in scenario.sellers):
        raise InputError(
            f"the scenario has no seller {quoted_list(strangers)}; it has "
            f"{quoted_list(names, 20)}. Leave a seller out with --exclude; or {FIT}"
        )
    if len(logged) != len(names):
        raise InputError(
            f"the log has {plural(len(logged), 'seller')}, and the scenario {quoted(scenario.name)} has "
            f"{len(names):,}. {FIT}; pass that as --scenario"
        )
    pairs = listed(f"{quoted(name)} is {number}" for number, name in enumerate(logged, start=1))
    notes.append(f"The scenario's sellers have no names, so the log's take their costs in order: {pairs}.")
    return list(range(len(names)))


def _start_of(demand: Floats, scenario: Scenario, notes: list[str]) -> Start:
    """Where the log begins in the scenario's season, and at what level if that drifts."""
    own = scenario.demand
    level = None
    if own.drifts:
        level = float(demand[: math.ceil(OPENING / own.cycle) * own.cycle].mean()) or own.mean
        notes.append(f"Demand drifts, so sellers start from the log's first level of {amount(level)} units.")
    met = level or demand.mean()
    course = [last_level(scenario) or own.mean, *(own.mean * factor for factor in own.curve or [1])]
    usual = np.clip(met, min(course) - 2 * own.shift_size, max(course) + 2 * own.shift_size)
    if not usual / UNLIKE <= met <= usual * UNLIKE:
        notes.append(
            f"The log has {amount(met)} units a period, and the scenario {amount(usual)}, so "
            "routers expect the wrong demand. Check --period, or fit the scenario to this log."
        )
    if len(demand) > scenario.episode.periods:
        notes.append(
            f"The log is longer than the {scenario.episode.periods:,} periods of an episode, so routers see "
            "later periods than they were made for. --start shortens it."
        )
    if day := _first_day(demand, own.pattern):
        notes.append(f"By its pattern, the log starts on day {day} of the scenario's season, counted from 0.")
    return Start(scenario, day, level)


def logged_task(task: Task, start: Start, demand: Floats) -> Task:
    """One episode of just that demand, which no seller leaves."""
    scenario = task.scenario
    described = start.market.demand.model_dump(
        include={"mean", "sigma", "ar", "ma", "season", "shifts", "trend"}
    )
    described["draw"] = Code("the log", None, lambda *_: demand)
    played = Scenario.from_dict(scenario.model_dump() | {"demand": described}).replace(
        behaviour={"patience": MAX_PERIODS},
        episode={"periods": len(demand), "max_offset": None if task.per_order else task.max_offset},
    )
    return Task(played, task.env)


def _first_day(demand: Floats, pattern: Floats) -> int:
    """The start in the season whose pattern agrees best with the log."""
    by_day = np.bincount(np.arange(len(demand)) % len(pattern), demand - demand.mean(), len(pattern))
    return int(np.argmax([by_day @ np.roll(pattern, -day) for day in range(len(pattern))]))
