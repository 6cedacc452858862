"""Warnings on what a fitted market misses in a demand history, with figures."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats
from alloc_env.task import Task
from alloc_env.theory import InfeasibleMarketError, solve
from experiments.fitting.arma import Arma
from experiments.fitting.level import STRAIGHT, fit_level, has_trend
from experiments.fitting.likeness import Likeness
from experiments.fitting.seasons import period_names, usual_cycle
from experiments.phrases import amount
from experiments.reader.periods import Calendar, label_text

SIGNIFICANCE = 0.002
NOTABLE_KURTOSIS = 6.0  # twice a Gaussian's
NOTABLE_RATIO = 2.0  # of the errors' deviations in two periods of a season


def find_misfits(history: "pd.Series[float]", calendar: Calendar, likeness: Likeness) -> dict[str, str]:
    """A warning for each kind of misfit, by its name. `history` is the part that was fitted."""
    values = np.asarray(history, np.float64)
    model = likeness.model
    replay = likeness.scenario.demand.replay is not None
    found = {}
    if isinstance(history.index, pd.DatetimeIndex) and calendar.step == 1:
        year = usual_cycle(history.index, calendar)
        if calendar.unit == "day":
            found["weekly seasonality"] = _season(values, model, history.index.day_name(), year, "week")
            year = 365 * year // 7
        found["yearly seasonality"] = _season(
            values, model, history.index.month_name(), year, calendar.unit + "s"
        )
    if not any(found.values()):
        found["autocorrelation"] = _leftover(model)
    gaussian = not (replay or model.demand.distribution)
    found["trend"] = _trend(values, model, calendar, replay)
    found["wandering level"] = _wandering(likeness)
    found["outlier"] = _outlier(history, model)
    found["heavy tails"] = None if found["outlier"] else _heavy_tails(model, gaussian)
    if gaussian:
        found["uneven noise"] = _uneven_noise(
            values, model, period_names(history.index, calendar, model.demand.cycle)
        )
    return {name: f"{name.capitalize()}: {text}" for name, text in found.items() if text}


def _trend(values: Floats, model: Arma, calendar: Calendar, replay: bool) -> str | None:
    cycle = model.demand.cycle
    if replay and has_trend(values, cycle):
        knots = fit_level(values, cycle, STRAIGHT).knots
        played = "a replay mixes blocks of all levels"
    elif model.level.moves:
        knots = model.level.knots
        played = (
            f"each episode follows it over {model.level.episode.periods:,} periods. "
            "`mean` and `sigma` are those of an episode's start"
        )
    else:
        return None
    course = "a straight line" if len(knots) == STRAIGHT else "a curve"
    turns = sorted({0, int(knots.argmin()), int(knots.argmax()), len(knots) - 1})
    return (
        f"{course} through the history goes from {' to '.join(amount(knots[k]) for k in turns)} a "
        f"{calendar.name}, and {played}. For the market as it is now, --start fits a recent stretch."
    )


def _wandering(likeness: Likeness) -> str | None:
    """A level that moves slowly is taken for autocorrelation, and then differs from episode to episode."""
    if not likeness.wanders:
        return None
    low, high = likeness.episode_means
    return (
        f"the history's level moves so slowly that episodes differ. Nine in ten have a mean from "
        f"{amount(low, 3)} to {amount(high, 3)}, so scores are noisy. --start fits a steadier stretch, and "
        "--replay keeps to the history's own levels."
    )


def _heavy_tails(model: Arma, gaussian: bool) -> str | None:
    shocks = model.shocks[model.level.means > 0]
    kurtosis = stats.kurtosis(shocks, fisher=False)
    if kurtosis < NOTABLE_KURTOSIS or not stats.kurtosistest(shocks).pvalue < SIGNIFICANCE:
        return None
    remedy = " The model has no such spikes: --distribution empirical keeps them." if gaussian else ""
    return (
        f"the errors have a kurtosis of {kurtosis:.0f}, where a Gaussian's is 3. A few large periods make "
        f"much of sigma, and its standard error allows for that.{remedy}"
    )


def _season(values: Floats, model: Arma, seasons: "pd.Index[str]", lag: int, span: str) -> str | None:
    """Warn if the season still predicts the model's errors, by their means or by their autocorrelation.

    `span` is "week", or what the year is made of, such as "days".
    """
    if not 2 <= lag <= len(values) / 2:
        return None
    groups = [model.shocks[seasons == season] for season in np.unique(seasons)]
    *shorter, left = acf(model.shocks, nlags=lag)[1:]
    error = np.sqrt((1 + 2 * np.square(shorter).sum()) / len(values))  # Bartlett's formula
    repeats = left > stats.norm.isf(SIGNIFICANCE) * error
    if not (stats.f_oneway(*groups).pvalue < SIGNIFICANCE or (repeats and span != "days")):
        return None
    if model.demand.cycle % lag == 0:
        return (
            "the pattern changes over the history, and the model keeps it fixed. Autocorrelation at lag "
            f"{lag} is {left:.2f} in the model's errors. --start fits a recent stretch."
        )
    means = pd.Series(values).groupby(seasons).mean()
    raw = acf(values, nlags=lag)[lag]
    remedy = {
        "week": "--season fits the pattern, --period week removes it, and --replay keeps it.",
        "days": "--period month with --season fits the pattern.",
    }.get(span, "--season fits the pattern.")
    return (
        f"mean demand runs {_range(means)}. Autocorrelation at lag {lag} is {raw:.2f}, and "
        f"{left:.2f} in the model's errors. The model takes the pattern for noise, so sigma is too high. "
        f"{remedy}"
    )


def _uneven_noise(values: Floats, model: Arma, names: list[str]) -> str | None:
    """A shop that closes on Sundays has no noise then, and the model has one sigma for every period."""
    place = np.resize(names, len(values))
    spreads = pd.Series(values - model.level.means).groupby(place).std(ddof=0)
    if spreads.max() <= NOTABLE_RATIO * spreads.min() or len(values) < 8 * len(names):
        return None
    if not stats.levene(*(model.shocks[place == name] for name in names)).pvalue < SIGNIFICANCE:
        return None
    return (
        f"demand's deviation runs {_range(spreads.round(6))}, and the model has the same in every period. "
        "--distribution empirical or --replay keeps the difference."
    )


def _range(figures: "pd.Series[float]") -> str:
    return (
        f"from {amount(figures.min())} ({figures.idxmin()}) to {amount(figures.max())} ({figures.idxmax()})"
    )


def _leftover(model: Arma) -> str | None:
    fitted = len(model.demand.ar) + len(model.demand.ma)
    lags = fitted + min(20, len(model.shocks) // 5)
    if not acorr_ljungbox(model.shocks, lags=[lags], model_df=fitted)["lb_pvalue"].iloc[0] < SIGNIFICANCE:
        return None
    left = acf(model.shocks, nlags=lags)[1:]
    lag = np.abs(left).argmax()
    return (
        f"the model's errors are still predictable, most at lag {lag + 1} ({left[lag]:.2f}). "
        "--order fits a longer model; --replay keeps the pattern."
    )


def _outlier(history: "pd.Series[float]", model: Arma) -> str | None:
    squares = model.shocks**2
    worst = int(squares.argmax())
    part = squares[worst] / squares.sum()
    if part < 0.2 or part * len(squares) < 16:
        return None
    return (
        f"{label_text(history.index[worst])} has {amount(history.iloc[worst])} units, and alone makes "
        f"{part:.0%} of the squared error. Check that it is no total or typing mistake."
    )


def of_likeness(likeness: Likeness, *, chosen: bool, seasonal: bool) -> str:
    """Each figure that fails. `chosen` says that the model is the best of several."""
    figures = "; ".join(
        f"{each.name} {each.text(each.played)}, against the history's {each.text(each.history)}"
        for each in likeness.failures
    )
    verdict = "no model matches it. The closest plays" if chosen else "this model does not match it. It plays"
    repeats = not seasonal and any(figure in likeness.failures for figure in likeness.memory[1:])
    return f"Unlike the history: {verdict} {figures}." + (" Try --season." if repeats else "")


def of_market(scenario: Scenario) -> dict[str, str]:
    remarks = " ".join(Task(scenario, "period").demand_remarks)
    found = {"as played": remarks} if remarks else {}
    try:
        solve(scenario)
    except InfeasibleMarketError as error:
        found["infeasible"] = f"Infeasible with these costs: {error}"
    return found
