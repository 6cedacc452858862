"""Fit a market to a demand history."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Replay, Scenario, Seller
from alloc_env.support.errors import InputError
from experiments.fitting.arma import Arma, check_history
from experiments.fitting.costs import placeholder_platform, read_sellers
from experiments.fitting.diagnostics import find_misfits, of_likeness, of_market
from experiments.fitting.level import FLAT, NOTABLE_TREND, STRAIGHT, curve_knots, has_trend
from experiments.fitting.likeness import Likeness, compare_with
from experiments.fitting.models import Kind, closest, models
from experiments.fitting.seasons import (
    MIN_CYCLES,
    closed_weekdays,
    cycle_length,
    has_season,
    period_names,
    trading_days,
    usual_cycle,
)
from experiments.phrases import amount, plural
from experiments.reader.by_period import read_orders
from experiments.reader.options import Reading, ReadOptions
from experiments.reader.periods import Calendar, label_text
from experiments.reader.table import Source

MIN_PERIODS = 24
MAX_PERIODS = 10_000
TRAIN_FRACTION: float = Replay.model_fields["train_fraction"].default
CLEAR_SEASON = 0.002  # the significance of a season that nobody asked for
TEST_CYCLES = 2  # a replay of one would repeat exactly
BLOCKS = {"day": 28, "week": 8, "month": 12, "period": 28}
MOST_ABSENT = 0.1  # of the periods, without a warning


@dataclass(frozen=True)
class DemandFit:
    """A market fitted to a history. Pass `scenario` wherever a scenario is taken."""

    likeness: Likeness  # of the scenario's episodes to the fitted periods
    history: "pd.Series[float]"  # units in each period
    period: str  # such as "day"
    warnings: dict[str, str]  # what the model misses, by kind
    placeholders: str  # which costs are not the user's
    reading: Reading
    readings: list[str]  # what was read, of the history and of any sellers' table
    season: dict[str, float]  # the factor of each period of the cycle, by name
    closed_days: list[int]  # of the week, from Monday as 0, that are no periods of the scenario

    @property
    def scenario(self) -> Scenario:
        return self.likeness.scenario

    @property
    def model(self) -> Arma:
        return self.likeness.model

    @property
    def fitted(self) -> "pd.Series[float]":
        """The periods that the model was fitted to: with replay the training part, and else all."""
        return self.history.iloc[: len(self.model.residuals)]

    @property
    def season_lines(self) -> list[str]:
        """The season in a sentence, if there is one."""
        factors = ", ".join(f"{name} {factor:.2f}" for name, factor in self.season.items())
        return [f"The season multiplies the mean by: {factors}."] if factors else []

    def describe(self) -> str:
        """The model and its periods in a sentence."""
        first, last = map(label_text, self.fitted.index[[0, -1]])
        kept = len(self.history) - len(self.fitted)
        model = self.model.name + " and a trend" * self.model.level.moves
        if self.season:
            model += f" and a season of {plural(len(self.season), self.period)}"
        return f"{model} fitted to {plural(len(self.fitted), self.period)}, {first} to {last}." + (
            f" Training replays these, and evaluation replays the {kept:,} after them." if kept else ""
        )


def fit_demand(
    history: Source,
    *,
    sellers: "Source | None" = None,
    order: tuple[int, int] | None = None,
    replay: bool = False,
    season: bool | None = None,
    cycle: int | None = None,
    distribution: Kind | None = None,
    **reading: Any,
) -> DemandFit:
    """Fit a market to a table of dates and units, given as a DataFrame, Series or path.

    It plays Gaussian demand and each kind of counts, and keeps the plainest that is like the history, unless
    `distribution` names one. `sellers` is a table of their costs. `order` fixes the AR and MA orders. With
    `replay`, the scenario draws demand from the history itself. The mean follows any clear pattern that
    repeats each week or year. `season=True` also takes a fainter one, `season=False` none, and `cycle` gives
    its periods. `reading` takes the fields of `ReadOptions`, such as `date`, `quantity`, `period`, `start`,
    `end` and `where`. Each keyword is the option of `alloc-env fit` with that name.
    """
    options = ReadOptions.from_dict(reading, "fit_demand")
    if distribution not in (None, *get_args(Kind)):
        raise InputError(f"--distribution takes one of {', '.join(get_args(Kind))}, got {distribution!r}")
    if replay and distribution:
        raise InputError("--replay and --distribution both say where orders come from: pass one")
    if season is False and cycle is not None:
        raise InputError("--cycle asks for a season, and --no-season for none: pass one")

    orders = read_orders(history, options, by_seller=False)
    series = orders.units.iloc[:, 0]
    calendar = orders.calendar
    account = orders.reading
    asked = cycle_length(series.index, calendar, cycle) if season or cycle is not None else 1
    closed = closed_weekdays(series, calendar)
    absent = len(_on_open_days(orders.absent, closed))
    if asked % 7 == 0:  # a season of whole weeks has them as factors of 0
        closed = []
    if closed:
        series = trading_days(orders.units, closed, account).iloc[:, 0]
    unit = "trading day" if closed else calendar.name
    _check_length(len(series), unit, replay, asked, account.source)
    market, sellers_read, placeholders = _sellers(sellers, options)
    check_history(series.to_numpy())

    unknown = _on_open_days(orders.unknown, closed)
    if season is None and cycle is None:
        in_step = _in_step(series, unknown, usual_cycle(series.index, calendar))
        asked = cycle = _clear_season(in_step, calendar, replay)
    else:
        in_step = _in_step(series, unknown, asked)
        _check_length(len(in_step), unit, replay, asked, account.source)
        cycle = asked if asked > 1 and has_season(np.asarray(in_step, np.float64), asked) else 1
    if cycle > 1 and len(in_step) < len(series):
        cut = plural(len(series) - len(in_step), unit)
        account.notes.append(f"Left out {cut} after the unknown ones, to keep the season in step.")
        series = in_step
    table = _replay(series, BLOCKS[calendar.unit], cycle, account) if replay else None
    fitted = series.iloc[: table.split] if table else series
    values = fitted.to_numpy()
    check_history(values)
    name = "fitted" if isinstance(history, pd.DataFrame | pd.Series) else Path(account.source).stem
    parts = {"name": name, "platform": placeholder_platform(market), "sellers": market}
    lags = {1, usual_cycle(fitted.index, calendar), cycle}

    def play(model: Arma) -> Likeness:
        demand = model.demand.model_dump() | {"replay": table}
        scenario = Scenario.from_dict(
            parts | {"demand": demand, "episode": model.level.episode}, "the fitted scenario"
        )
        return compare_with(values, model, scenario, lags)

    only = "gaussian" if replay else distribution
    knots = STRAIGHT if not replay and has_trend(values, cycle) else FLAT
    likeness = closest(map(play, models(values, cycle, knots, order, only)))
    if only != "gaussian" and any(likeness.faults[:2]):  # the level may be neither flat nor straight
        curved = closest(map(play, models(values, cycle, curve_knots(len(values)), order, only)))
        likeness = curved if curved.faults[:2] < likeness.faults[:2] else likeness

    warnings = {}
    if likeness.failures:
        warnings["unlike"] = of_likeness(likeness, chosen=only is None, seasonal=asked > 1)
    if asked != cycle:
        warnings["no season"] = (
            f"No season: the history shows no pattern of {plural(asked, unit)} beyond chance, so the "
            "scenario has none. Factors fitted to noise would make demand vary more than it does."
        )
    if absent > MOST_ABSENT * len(series):
        warnings["absent periods"] = (
            f"Absent periods: {absent / len(series):.0%} of the {unit}s have no row and count as zero. "
            "If they are gaps in the record, narrow it with --start and --end."
        )
    warnings |= find_misfits(fitted, calendar, likeness) | of_market(likeness.scenario)
    later = series.iloc[len(fitted) :].mean()
    if replay and abs(later / values.mean() - 1) > NOTABLE_TREND:
        warnings["shift"] = (
            f"Shift: mean demand is {amount(values.mean())} in the training part and {amount(later)} in "
            "the evaluation part, so routers are evaluated at a level that they never met."
        )
    factors = dict(
        zip(period_names(series.index, calendar, cycle), likeness.model.demand.season or (), strict=False)
    )
    readings = account.lines() + sellers_read
    return DemandFit(likeness, series, unit, warnings, placeholders, account, readings, factors, closed)


def _sellers(table: "Source | None", options: ReadOptions) -> tuple[Sequence[Seller], list[str], str]:
    """The market's sellers, how they were read, and which costs are not the user's."""
    if table is None:
        placeholders = (
            "Every cost is a placeholder: [platform] and the ten [[sellers]] are the paper's example, not "
            "your data. --sellers FILE reads your sellers' costs."
        )
        return load_scenario("paper").sellers, [], placeholders
    placeholders = (
        "The six prices under [platform] are placeholders: the paper's, scaled to your sellers' costs. "
        "Put your own in the scenario file."
    )
    sellers, reading = read_sellers(table, ReadOptions(decimal=options.decimal, encoding=options.encoding))
    return sellers, reading.lines(), placeholders


def _on_open_days(periods: "pd.Index[Any]", closed: list[int]) -> "pd.Index[Any]":
    return periods[~pd.DatetimeIndex(periods).day_of_week.isin(closed)] if closed else periods


def _in_step(history: "pd.Series[float]", unknown: "pd.Index[Any]", cycle: int) -> "pd.Series[float]":
    """A season counts periods, so each gap of `unknown` ones is widened to whole cycles."""
    places = history.index.union(unknown).get_indexer(history.index)
    kept: list[int] = []
    for row, place in enumerate(places - places[0]):
        if (place - len(kept)) % max(cycle, 1) == 0:
            kept.append(row)
    return history.iloc[kept]


def _clear_season(history: "pd.Series[float]", calendar: Calendar, replay: bool) -> int:
    """The periods of the calendar's week or year, if their pattern is beyond doubt and can be fitted."""
    cycle = usual_cycle(history.index, calendar)
    if cycle < 2 or len(history) < _periods_needed(replay, cycle):
        return 1
    values = np.asarray(history, np.float64)
    days = np.arange(len(values)) % cycle
    can_fit = np.bincount(days, values).min() >= 0 and (values[cycle:] != values[:-cycle]).any()
    return cycle if can_fit and has_season(values, cycle, CLEAR_SEASON) else 1


def _periods_needed(replay: bool, cycle: int) -> int:
    needed = max(MIN_PERIODS, MIN_CYCLES * cycle)
    if replay:
        return max(round(MIN_PERIODS / TRAIN_FRACTION), (math.ceil(needed / cycle) + TEST_CYCLES) * cycle)
    return needed


def _check_length(periods: int, unit: str, replay: bool, cycle: int, source: str) -> None:
    needed = _periods_needed(replay, cycle)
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
