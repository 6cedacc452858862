"""Fit a market to a demand history."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Replay, Scenario, Seller
from alloc_env.support.arrays import Floats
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
from experiments.reader.periods import label_text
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
    reading: Reading  # what was read from the table, and what was left out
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
        model = self.model.name + (" and a trend" if self.model.level.moves else "")
        if self.season:
            model += f" and a season of {plural(len(self.season), self.period)}"
        return f"{model} fitted to {plural(len(self.fitted), self.period)}, {first} to {last}." + (
            f" Training replays these, and evaluation replays the {kept:,} after them." if kept else ""
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "periods": len(self.history),
            "period": self.period,
            "fitted_periods": len(self.fitted),
            **self.model.demand.model_dump(exclude={"replay", "values", "peak", "draw"}),
            "season_periods": list(self.season),
            "standard_errors": self.model.errors,
            "closed_days": self.closed_days,
            "figures": [each._asdict() | {"matches": each.matches} for each in self.likeness.figures],
            "matches": not self.likeness.failures,
            "episode_means": self.likeness.episode_means,
            "warnings": list(self.warnings.values()),
            "placeholders": self.placeholders,
            "reading": asdict(self.reading),
        }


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

    It plays Gaussian demand and each kind of counts, and keeps the first that is well within the tolerances
    of the history's figures and has about its shape, or else the closest. It writes no files. The result has:

    - `scenario`, the fitted market, and `describe()`, its model in words;
    - `model.estimates` and `model.errors`, the parameters and their standard errors;
    - `likeness.figures`, the scenario's demand beside the history;
    - `warnings`, what the model misses, and `reading.lines()`, what was read.

    A day of the week that next to never has orders is left out, and a stray sale counts with the next trading
    day. So are periods whose rows have lost their dates; with a season, the gap is widened to whole cycles.

    A level that moves gets a `trend`, or if a line is not enough a `curve` of up to 13 points. `mean` and
    `sigma` are then those of an episode's start. A history of over 1,000 periods then sets the episode's
    length, and a shorter one is stretched over 1,000.

    Args:
        history: A table of dates and units, with a row for each period or each order.
        sellers: A table with a row for each seller. It needs the columns `holding`, `backorder` and
            `fulfillment`, and may have names, `capacity`, `lead_time_fbm` and `lead_time_fbp`. By default the
            sellers are those of the `paper` scenario. A faulty row is refused, as leaving out a seller would
            change the market.
        order: The AR and MA orders, up to 14 each. By default they are the stationary, invertible pair up to
            2 with the lowest BIC, by the exact Gaussian likelihood.
        replay: Whether episodes draw demand from the history itself, in blocks of 28 days, 8 weeks or 12
            months. Training draws from the first 70 %, to which a Gaussian ARMA is fitted for `solve`, and
            evaluation from the rest. With a season, blocks keep their days of it.
        season: Whether to fit a weekly pattern to days, or a yearly one to weeks or months. By default one is
            kept if it helps to forecast the history at a significance of 0.2 %, and with True at 1 %. With
            True, closed days stay, with a factor of 0.
        cycle: Asks for a season of this many periods, from 2 to 400, whatever the calendar.
        distribution: The one model to fit: "gaussian", "poisson", "negative-binomial", "empirical" or
            "intermittent".
        **reading: How to read the history: any fields of `ReadOptions`.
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
    usual = usual_cycle(series.index, calendar)
    if season is None and cycle is None:
        in_step = _in_step(series, unknown, usual)
        asked = cycle = _clear_season(np.asarray(in_step, np.float64), usual, replay)
    else:
        in_step = _in_step(series, unknown, asked)
        _check_length(len(in_step), unit, replay, asked, account.source)
        cycle = asked if asked > 1 and has_season(np.asarray(in_step, np.float64), asked) else 1
    if cycle > 1 and len(in_step) < len(series):
        cut = plural(len(series) - len(in_step), unit)
        account.notes.append(f"Left out {cut} after the unknown ones, to keep the season in step.")
        series = in_step
    replayed = _replay(series, BLOCKS[calendar.unit], cycle, account) if replay else None
    fitted = series.iloc[: replayed.split] if replayed else series
    values = fitted.to_numpy()
    check_history(values)
    name = "fitted" if isinstance(history, pd.DataFrame | pd.Series) else Path(account.source).stem
    parts = {"name": name, "platform": placeholder_platform(market), "sellers": market}
    lags = {1, usual, cycle}

    def play(model: Arma) -> Likeness:
        demand = model.demand.model_dump() | {"replay": replayed}
        scenario = Scenario.from_dict(
            parts | {"demand": demand, "episode": model.level.episode}, "the fitted scenario"
        )
        return compare_with(values, model, scenario, lags)

    only = "gaussian" if replay else distribution
    knots = STRAIGHT if not replay and has_trend(values, cycle) else FLAT
    likeness = closest(map(play, models(values, cycle, knots, order, only)))
    if only != "gaussian" and any(likeness.misses):  # the level may be neither flat nor straight
        curved = closest(map(play, models(values, cycle, curve_knots(len(values)), order, only)))
        if curved.misses < likeness.misses:
            likeness = curved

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


def _clear_season(values: Floats, cycle: int, replay: bool) -> int:
    """`cycle`, if its pattern is beyond doubt and can be fitted, and else 1."""
    if cycle < 2 or len(values) < _periods_needed(replay, cycle):
        return 1
    days = np.arange(len(values)) % cycle
    can_fit = np.bincount(days, values).min() >= 0 and (values[cycle:] != values[:-cycle]).any()
    return cycle if can_fit and has_season(values, cycle, CLEAR_SEASON) else 1


def _periods_needed(replay: bool, cycle: int) -> int:
    needed = max(MIN_PERIODS, MIN_CYCLES * cycle)
    if replay:
        return max(round(MIN_PERIODS / TRAIN_FRACTION), (math.ceil(needed / cycle) + TEST_CYCLES) * cycle)
    return needed


def _check_length(periods: int, unit: str, replay: bool, cycle: int, source: str) -> None:
    found = f"{source}: the history has {plural(periods, unit)}"
    needed = _periods_needed(replay, cycle)
    if periods < needed:
        options = " and ".join(["--replay"] * replay + [f"a season of {cycle}"] * (cycle > 1))
        raise InputError(
            f"{found}, and a fit{options and ' with '}{options} "
            f"needs at least {needed}. Use a longer history or shorter periods"
        )
    if periods > MAX_PERIODS:
        raise InputError(
            f"{found}, and the limit is {MAX_PERIODS:,}. "
            "Narrow it with --start and --end, or pass a longer --period"
        )


def _replay(series: "pd.Series[float]", block: int, cycle: int, reading: Reading) -> Replay:
    """With a season, only whole cycles are replayed, so the split falls between two."""
    if negative := sum(series < 0):
        reading.notes.append(f"Replay draws zero for {plural(negative, 'period')} with negative demand.")
    periods = len(series)
    split = cycle * min(round(TRAIN_FRACTION * periods / cycle), periods // cycle - TEST_CYCLES)
    table = {
        "history": series.clip(lower=0).tolist(),
        "block": min(block, (periods - split) // 2),
        "train_fraction": round(split / periods, 6) if cycle > 1 else TRAIN_FRACTION,
    }
    return Replay.from_dict(table, "--replay")
