"""Play a log's demand through routers, and replay the routing that it records."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from alloc_env.audit.verdicts import MIN_PERIODS
from alloc_env.scenarios import AuditRule, ScenarioLike
from alloc_env.scenarios.own_sellers import Sellers
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.support.progress import Progress, reporter
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.model_router import router_for
from experiments.backtests.board import LOGGED, Backtest
from experiments.backtests.logged_market import logged_counts, logged_task
from experiments.backtests.outcomes import Outcome, outcome_of
from experiments.fitting.closed_days import closed_weekdays, trading_days
from experiments.phrases import plural
from experiments.reader.formats.table import Source
from experiments.reader.options import ReadOptions
from experiments.reader.orders.by_period import read_orders
from experiments.scoring.judge.evaluation import check_size
from experiments.scoring.play.entrants import Entrant, by_name, made, naming
from experiments.scoring.play.rollout import replay, roll_out
from experiments.scoring.play.user_code import load_with_code
from experiments.scoring.ranking.standings import Result
from experiments.scoring.tuning.tuner import chosen_baselines, make_baseline

RUNS = 32
UNIFORM = "uniform"


def backtest(
    log: Source,
    scenario: ScenarioLike,
    routers: Mapping[str, Entrant] | None = None,
    *,
    baselines: Sequence[str] = (),
    env: EnvKind = "order",
    episodes: int = RUNS,
    seed: int = 0,
    only: Sequence[str] = (),
    exclude: Sequence[str] = (),
    progress: Progress | bool = False,
    sellers: Sellers = None,
    audit_rule: AuditRule | str | None = None,
    **reading: Any,
) -> Backtest:
    """Rank `routers`, given by name, the even split and the log's own routing, all on the log's orders.

    Sellers' reactions are simulated. Each router has `episodes` runs, which differ in its draws. `baselines`
    adds those of `compare` by name, tuned on the scenario. `only`, `exclude` and `reading` are as in
    `audit_log`.
    """
    market = load_with_code(scenario, sellers=sellers, audit_rule=audit_rule)
    task, routers, report = Task(market, env), by_name(routers), reporter(progress)
    if taken := [name for name in (LOGGED, UNIFORM) if name in routers]:
        raise InputError(f"every backtest has a row {taken[0]!r}: give your router another name")
    baselines = chosen_baselines(baselines, routers)
    options = ReadOptions.from_dict(reading, "backtest")
    orders = read_orders(log, options, by_seller=True, only=only, exclude=exclude)
    closed = closed_weekdays(orders.units.sum(axis=1), orders.calendar)
    if closed and task.scenario.demand.cycle % 7:
        orders = replace(orders, units=trading_days(orders.units, closed, orders.reading))  # as `fit` does
    if len(orders.units) < MIN_PERIODS:
        raise InputError(
            f"{orders.reading.source}: the log has {plural(len(orders.units), orders.calendar.name)}, and a "
            f"backtest's audit needs at least {MIN_PERIODS}. Use a longer log or shorter periods"
        )
    notes: list[str] = []
    counts = logged_counts(orders.units, task.scenario, notes)
    played, first = logged_task(task, counts.sum(axis=1), notes), first_seed(Purpose.EVALUATION, seed)
    check_size(played, episodes)
    results = [Result(LOGGED, _as_logged(played, counts, range(first, first + episodes)))]
    scripted = {name: make_baseline(name, task) for name in dict.fromkeys((UNIFORM, *baselines))}
    for name, entrant in {**scripted, **routers}.items():
        with naming(name), made(entrant) as router:
            histories = roll_out(played, router_for(router, task), episodes, first, partial(report, name))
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


def _as_logged(task: Task, counts: Floats, seeds: range) -> Outcome:
    """What happened stands, even past a seller's capacity."""
    sellers = [seller.model_dump() | {"capacity": None} for seller in task.scenario.sellers]
    scenario = task.scenario.replace(sellers=sellers)
    return outcome_of(task.scenario, replay(Task(scenario, "period"), [counts] * len(seeds), seeds))
