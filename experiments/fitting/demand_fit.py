"""Fit a market to a demand history."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Replay, Scenario
from alloc_env.support.errors import InputError
from alloc_env.theory import InfeasibleMarketError, solve
from experiments.fitting.arma import Arma, fit_arma
from experiments.fitting.costs import placeholder_platform, read_sellers
from experiments.fitting.diagnostics import NOTABLE_TREND, find_misfits
from experiments.fitting.season import MIN_CYCLES, cycle_length, period_names
from experiments.phrases import amount, plural
from experiments.reader.formats.table import Source
from experiments.reader.options import Limit, Period, Reading, ReadOptions
from experiments.reader.orders.totals import read_orders
from experiments.reader.values.periods import label_text

MIN_PERIODS = 24
MAX_PERIODS = 10_000
TRAIN_FRACTION: float = Replay.model_fields["train_fraction"].default
TEST_CYCLES = 2  # a replay of one would repeat exactly
BLOCKS = {"day": 28, "week": 8, "month": 12, "period": 28}


@dataclass(frozen=True)
class DemandFit:
    """A market fitted to a history. Pass `scenario` wherever a scenario is taken."""

    scenario: Scenario
    history: "pd.Series[float]"  # units in each period
    period: str  # such as "day"
    model: Arma
    warnings: dict[str, str]  # what the model misses, by kind
    placeholders: str  # which costs are not the user's
    reading: Reading
    seller_reading: Reading | None
    season: dict[str, float] = field(default_factory=dict)  # the factor of each period of the cycle, by name

    @property
    def fitted(self) -> "pd.Series[float]":
        """The periods that the model was fitted to: with replay the training part, and else all."""
        return self.history.iloc[: len(self.model.residuals)]

    def describe(self) -> str:
        """The model and its periods in a sentence."""
        first, last = (label_text(label) for label in self.fitted.index[[0, -1]])
        kept = len(self.history) - len(self.fitted)
        model = self.model.name + f" and a season of {plural(len(self.season), self.period)}" * bool(
            self.season
        )
        return f"{model} fitted to {plural(len(self.fitted), self.period)}, {first} to {last}." + (
            f" Training replays these, and evaluation replays the {kept:,} after them." if kept else ""
        )


def fit_demand(
    history: Source,
    *,
    date: str | None = None,
    quantity: str | None = None,
    period: Period | None = None,
    start: Limit | None = None,
    end: Limit | None = None,
    sellers: "Source | None" = None,
    order: tuple[int, int] | None = None,
    replay: bool = False,
    season: bool = False,
    cycle: int | None = None,
    **reading: Any,
) -> DemandFit:
    """Fit stationary ARMA demand to a table of dates and units, given as a DataFrame, Series or path.

    `sellers` is a table of their costs. `order` fixes the AR and MA orders. With `replay`, the scenario
    draws demand from the history itself. With `season`, the mean follows a pattern that repeats each week
    or year, or every `cycle` periods. `reading` takes the other fields of `ReadOptions`, such as `where`.
    Each keyword is the option of `alloc-env fit` with that name.
    """
    given = {"date": date, "quantity": quantity, "period": period, "start": start, "end": end}
    options = ReadOptions.from_dict(given | reading, "fit_demand")
    orders = read_orders(history, options, by_seller=False)
    series, unit = orders.units.iloc[:, 0], orders.calendar.name
    cycle = cycle_length(orders.calendar, cycle) if season or cycle is not None else 1
    _check_length(len(series), unit, replay, cycle, orders.reading.source)
    if sellers is None:
        market, seller_reading = load_scenario("paper").sellers, None
        placeholders = (
            "Every cost is a placeholder: [platform] and the ten [[sellers]] are the paper's example, not "
            "your data. --sellers FILE reads your sellers' costs."
        )
    else:
        market, seller_reading = read_sellers(
            sellers, ReadOptions(decimal=options.decimal, encoding=options.encoding)
        )
        placeholders = (
            "The six prices under [platform] are placeholders: the paper's, scaled to your sellers' costs. "
            "Put your own in the scenario file."
        )
    table = _replay(series, BLOCKS[orders.calendar.unit], cycle, orders.reading) if replay else None
    fitted = series.iloc[: table.split] if table else series
    model = fit_arma(fitted.to_numpy(), order, cycle)
    scenario = Scenario.from_dict(
        {
            "name": "fitted"
            if isinstance(history, pd.DataFrame | pd.Series)
            else Path(orders.reading.source).stem,
            "demand": model.demand.model_dump() | {"replay": table},
            "platform": placeholder_platform(market),
            "sellers": market,
        },
        "the fitted scenario",
    )
    warnings = find_misfits(fitted, orders.calendar, model) | _market_warnings(scenario)
    if replay and abs((later := series.iloc[len(fitted) :].mean()) / fitted.mean() - 1) > NOTABLE_TREND:
        warnings["shift"] = (
            f"Shift: mean demand is {amount(fitted.mean())} in the training part and {amount(later)} in the "
            "evaluation part, so routers are evaluated at a level that they never met."
        )
    if orders.reading.absent_periods > 0.1 * len(series):
        warnings["absent periods"] = (
            f"Absent periods: {orders.reading.absent_periods / len(series):.0%} of the {unit}s have no row "
            "and count as zero. If they are gaps in the record, narrow it with --start and --end."
        )
    factors = dict(
        zip(period_names(series.index, orders.calendar, cycle), model.demand.season or (), strict=False)
    )
    return DemandFit(
        scenario, series, unit, model, warnings, placeholders, orders.reading, seller_reading, factors
    )


def _check_length(periods: int, unit: str, replay: bool, cycle: int, source: str) -> None:
    needed = max(MIN_PERIODS, MIN_CYCLES * cycle)
    if replay:
        needed = max(round(MIN_PERIODS / TRAIN_FRACTION), (math.ceil(needed / cycle) + TEST_CYCLES) * cycle)
    if periods < needed:
        options = " and ".join(["--replay"] * replay + [f"a season of {cycle}"] * (cycle > 1))
        raise InputError(
            f"{source}: the history has {plural(periods, unit)}, and a fit{options and ' with '}{options} "
            f"needs at least {needed}. Use a longer history or shorter periods"
        )
    if periods > MAX_PERIODS:
        raise InputError(
            f"{source}: the history has {plural(periods, unit)}, and the limit is {MAX_PERIODS:,}. "
            "Narrow it with --start and --end, or pass a longer --period"
        )


def _replay(series: "pd.Series[float]", block: int, cycle: int, reading: Reading) -> Replay:
    """With a season, only whole cycles are replayed, so the split falls between two."""
    if negative := int((series < 0).sum()):
        reading.notes.append(f"Replay draws zero for {plural(negative, 'period')} with negative demand.")
    periods = len(series)
    split = cycle * min(round(TRAIN_FRACTION * periods / cycle), periods // cycle - TEST_CYCLES)
    table = {
        "history": series.clip(lower=0).tolist(),
        "block": min(block, (periods - split) // 2),
        "train_fraction": round(split / periods, 6) if cycle > 1 else TRAIN_FRACTION,
    }
    return Replay.from_dict(table, "--replay")


def _market_warnings(scenario: Scenario) -> dict[str, str]:
    try:
        solve(scenario)
    except InfeasibleMarketError as error:
        return {"infeasible": f"Infeasible with these costs: {error}"}
    return {}
