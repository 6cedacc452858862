"""Fit a market to a demand history."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from alloc_env import theory
from alloc_env.demand.counts import Counts
from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.demand import Distribution
from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.scenarios.scenario import Replay, Scenario, Seller
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.fitting.arma import Arma, check_history, fit_arma
from experiments.fitting.costs import placeholder_platform, read_sellers
from experiments.fitting.diagnostics import find_misfits, of_absences, of_likeness, of_market, of_shift
from experiments.fitting.level import (
    FLAT,
    MIN_CYCLES,
    STRAIGHT,
    closed_weekdays,
    curve_knots,
    cycle_length,
    fit_level,
    has_season,
    has_trend,
    noise_power,
    period_names,
    rounded,
    trading_days,
    usual_cycle,
)
from experiments.fitting.likeness import Likeness, compare_with
from experiments.phrases import plural
from experiments.reader.formats.table import Source
from experiments.reader.options import Limit, Period, Reading, ReadOptions
from experiments.reader.orders.by_period import read_orders
from experiments.reader.values.periods import Calendar, label_text

MIN_PERIODS = 24
MAX_PERIODS = 10_000
TRAIN_FRACTION: float = Replay.model_fields["train_fraction"].default
CLEAR_SEASON = 0.002  # the significance of a season that nobody asked for
TEST_CYCLES = 2  # a replay of one would repeat exactly
BLOCKS = {"day": 28, "week": 8, "month": 12, "period": 28}
Kind = Literal["gaussian", "poisson", "negative-binomial", "empirical", "intermittent"]


@dataclass(frozen=True)
class DemandFit:
    """A market fitted to a history. Pass `scenario` wherever a scenario is taken."""

    scenario: Scenario
    history: "pd.Series[float]"  # units in each period
    period: str  # such as "day"
    model: Arma
    likeness: Likeness  # of the scenario's episodes to the fitted periods
    warnings: dict[str, str]  # what the model misses, by kind
    placeholders: str  # which costs are not the user's
    reading: Reading
    seller_reading: Reading | None
    season: dict[str, float] = field(default_factory=dict)  # the factor of each period of the cycle, by name
    closed_days: tuple[int, ...] = ()  # of the week, from Monday as 0, that are no periods of the scenario

    @property
    def fitted(self) -> "pd.Series[float]":
        """The periods that the model was fitted to: with replay the training part, and else all."""
        return self.history.iloc[: len(self.model.residuals)]

    def describe(self) -> str:
        """The model and its periods in a sentence."""
        first, last = (label_text(label) for label in self.fitted.index[[0, -1]])
        kept = len(self.history) - len(self.fitted)
        parts = ["a trend"] * self.model.level.moves
        parts += [f"a season of {plural(len(self.season), self.period)}"] * bool(self.season)
        model = " and ".join([", ".join([self.model.name, *parts[:-1]]), *parts[-1:]])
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
    its periods. `reading` takes the other fields of `ReadOptions`, such as `where`.
    Each keyword is the option of `alloc-env fit` with that name.
    """
    given = {"date": date, "quantity": quantity, "period": period, "start": start, "end": end}
    options = ReadOptions.from_dict(given | reading, "fit_demand")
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
    absent = account.absent_periods
    if closed:
        absent -= int(pd.DatetimeIndex(series.index).day_of_week.isin(closed).sum())
    if asked % 7 == 0:  # a season of whole weeks has them as factors of 0
        closed = []
    if closed:
        series = trading_days(orders.units, closed, account).iloc[:, 0]
    unit = "trading day" if closed else calendar.name
    _check_length(len(series), unit, replay, asked, account.source)
    market, seller_reading, placeholders = _sellers(sellers, options)
    check_history(series.to_numpy())
    if season is None and cycle is None:
        asked = cycle = _clear_season(series, calendar, replay)
    else:
        cycle = asked if asked > 1 and has_season(series.to_numpy(), asked) else 1
    table = _replay(series, BLOCKS[calendar.unit], cycle, account) if replay else None
    fitted = series.iloc[: table.split] if table else series
    values = fitted.to_numpy()
    check_history(values)
    name = "fitted" if isinstance(history, pd.DataFrame | pd.Series) else Path(account.source).stem

    def scenario_of(model: Arma) -> Scenario:
        demand = model.demand.model_dump() | {"replay": table}
        parts = {"platform": placeholder_platform(market), "episode": model.level.episode, "sellers": market}
        return Scenario.from_dict({"name": name, "demand": demand} | parts, "the fitted scenario")

    only = "gaussian" if replay else distribution
    lags = _lags(fitted, calendar, cycle)
    knots = STRAIGHT if not replay and has_trend(values, cycle) else FLAT
    best = _likest(models_of(values, order, cycle, knots, only), scenario_of, values, lags)
    if only != "gaussian" and any(faults := best[2].faults[:2]):  # the level may be neither flat nor straight
        curved = _likest(
            models_of(values, order, cycle, curve_knots(len(values)), only), scenario_of, values, lags
        )
        best = curved if curved[2].faults[:2] < faults else best
    model, scenario, likeness = best
    warnings = of_likeness(likeness, chosen=only is None, seasonal=asked > 1)
    warnings |= of_absences(absent / len(series), unit, asked, cycle)
    warnings |= find_misfits(fitted, calendar, model, likeness, replay=replay) | of_market(scenario)
    warnings |= of_shift(fitted.mean(), series.iloc[len(fitted) :].mean()) if replay else {}
    factors = dict(zip(period_names(series.index, calendar, cycle), model.demand.season or (), strict=False))
    found = (model, likeness, warnings, placeholders, account, seller_reading, factors, tuple(closed))
    return DemandFit(scenario, series, unit, *found)


def _sellers(table: "Source | None", options: ReadOptions) -> tuple[Sequence[Seller], Reading | None, str]:
    """The market's sellers, how they were read, and which costs are not the user's."""
    if table is None:
        placeholders = (
            "Every cost is a placeholder: [platform] and the ten [[sellers]] are the paper's example, not "
            "your data. --sellers FILE reads your sellers' costs."
        )
        return load_scenario("paper").sellers, None, placeholders
    placeholders = (
        "The six prices under [platform] are placeholders: the paper's, scaled to your sellers' costs. "
        "Put your own in the scenario file."
    )
    return *read_sellers(table, ReadOptions(decimal=options.decimal, encoding=options.encoding)), placeholders


def _lags(history: "pd.Series[float]", calendar: Calendar, cycle: int) -> list[int]:
    """One period, the calendar's own week or year, and the season."""
    lags = {1, usual_cycle(history.index, calendar), cycle}
    return sorted(lag for lag in lags if 1 <= lag <= len(history) / 2)


def _likest(
    models: Iterable[Arma], scenario_of: Callable[[Arma], Scenario], values: Floats, lags: list[int]
) -> tuple[Arma, Scenario, Likeness]:
    """The first model whose episodes are close to the history, or else the closest."""
    tried = []
    for model in models:
        scenario = scenario_of(model)
        tried.append((model, scenario, compare_with(values, model.level, scenario, lags)))
        if not any(tried[-1][2].faults):
            break
    return min(tried, key=lambda trial: trial[2].faults)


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


def models_of(
    values: Floats, order: tuple[int, int] | None, cycle: int, knots: int, only: Kind | None
) -> Iterator[Arma]:
    """Each kind of model, or `only` one. All keep the history's mean, and the counts their variance."""
    if only not in (None, *get_args(Kind)):
        raise InputError(f"--distribution takes one of {', '.join(get_args(Kind))}, got {only!r}")
    fitted = cache(lambda power: fit_arma(values, order, cycle, knots=knots, power=power))
    if only in (None, "gaussian") and knots <= STRAIGHT:
        yield fitted(None)
    means = fit_level(values, cycle, knots).means
    power = noise_power(values, means)
    for kind in get_args(Distribution):
        adds_nothing = kind == "intermittent" and (not np.ptp(means) or values[means > 0].min() > 0)
        if kind == only or not (only or adds_nothing):
            yield _as_counts(fitted(power if power or not means.all() else None), kind, values)


def _as_counts(shape: Arma, kind: Distribution, values: Floats) -> Arma:
    """`shape` gives the means and the autocorrelation. `sigma` is that of an episode's start."""
    demand = shape.demand
    means = shape.level.means
    own = {"empirical": _ratios(values, means), "intermittent": np.sort(values[values > 0])}.get(kind)
    digits = 4 if kind == "empirical" and np.ptp(means) else 10
    listed = None if own is None else [float(f"{min(value, MAX_DEMAND):.{digits}g}") for value in own]
    demand = demand.replace(distribution=kind, values=listed)
    if kind == "negative-binomial":
        squares = float(np.sum((values - means) ** 2)) * np.count_nonzero(means) / shape.level.freedom
        dispersion = max(squares - means.sum(), 0.0) / (means @ means)
        deviation = math.sqrt(demand.mean + dispersion * np.mean((demand.mean * demand.factors) ** 2))
    else:
        deviation = Counts(demand.replace(curve=None, trend=None), 1).deviation
    sigma = rounded(max(demand.sigma * deviation / math.sqrt(theory.demand_filter(demand).variance()), 1e-6))
    errors = shape.errors | {"sigma": shape.errors["sigma"] * sigma / demand.sigma}
    return replace(shape, demand=demand.replace(sigma=sigma), errors=errors)


def _ratios(values: Floats, means: Floats) -> Floats:
    """The history's orders, sorted, as they would have been at its average level.

    Played at every level, those of quiet periods would overstate the variance. So they are raised to the
    power that gives the history's own, which leaves empty periods empty.
    """
    if not np.ptp(means):
        return np.sort(np.maximum(values, 0.0))
    ratios = np.sort(np.maximum(values, 0.0)[means > 0] / means[means > 0])
    wanted = np.sqrt(np.sum((values - means) ** 2) / (means @ means))

    def raised(power: float) -> Floats:
        return np.asarray(ratios**power / np.mean(ratios**power))

    best = minimize_scalar(
        lambda power: (raised(power).std() - wanted) ** 2, bounds=(0.05, 3), method="bounded"
    )
    return raised(best.x) * float(means[means > 0].mean())
