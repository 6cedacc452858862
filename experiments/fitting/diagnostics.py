"""What a Gaussian ARMA misses in a demand history, with figures."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from alloc_env.support.arrays import Floats
from experiments.fitting.arma import Arma
from experiments.fitting.season import period_names
from experiments.phrases import amount
from experiments.reader.values.periods import Calendar, label_text

SIGNIFICANCE = 0.002
NOTABLE_TREND = 0.1  # of the mean, from the first period to the last
NOTABLE_FLOOR = 0.025  # of periods
LOW_MEAN = 5.0
NOTABLE_RATIO = 2.0  # of the errors' deviations in two periods of a season


def find_misfits(history: "pd.Series[float]", calendar: Calendar, model: Arma) -> dict[str, str]:
    """A warning for each kind of misfit, by its name. `history` is the part that `model` was fitted to."""
    values = np.asarray(history, dtype=np.float64)
    found = {"trend": _trend(model.adjusted, calendar)}
    if isinstance(history.index, pd.DatetimeIndex) and calendar.step == 1:
        if calendar.unit == "day":
            found["weekly seasonality"] = _season(values, model, history.index.day_name().to_numpy(), 7)
        year = {"day": 365, "week": 52, "month": 12}[calendar.unit]
        found["yearly seasonality"] = _season(values, model, history.index.month_name().to_numpy(), year)
    if not any(found.values()):
        found["autocorrelation"] = _leftover(model)
    floor = "low counts" if model.demand.mean < 10 * LOW_MEAN else "wide spread"
    found |= {floor: _low_counts(model), "outlier": _outlier(history, model)}
    if model.demand.season:
        found["uneven noise"] = _uneven_noise(
            model, period_names(history.index, calendar, model.demand.cycle)
        )
    return {name: f"{name.capitalize()}: {text}" for name, text in found.items() if text}


def _trend(values: Floats, calendar: Calendar) -> str | None:
    time = np.linspace(0, 1, len(values))
    line = OLS(values, np.column_stack([np.ones_like(time), time])).fit()
    start, change = line.params
    carry = float(np.clip(acf(line.resid, nlags=1)[1], 0, 0.98)) if line.resid.any() else 0.0
    error = line.bse[1] * np.sqrt((1 + carry) / (1 - carry))  # as under AR(1) noise
    if abs(change) < max(
        stats.t.isf(SIGNIFICANCE / 2, len(values) - 2) * error, NOTABLE_TREND * values.mean()
    ):
        return None
    return (
        f"a straight line through the history goes from {amount(start)} to {amount(start + change)} a "
        f"{calendar.name}, and the model keeps a fixed mean. --start fits a recent stretch."
    )


def _season(values: Floats, model: Arma, seasons: np.ndarray, lag: int) -> str | None:
    """Warn if the season still predicts the model's errors, by their means or by their autocorrelation."""
    if len(values) < 2 * lag:
        return None
    groups = [model.residuals[seasons == season] for season in np.unique(seasons)]
    raw, (*shorter, left) = acf(values, nlags=lag)[lag], acf(model.residuals, nlags=lag)[1:]
    error = np.sqrt((1 + 2 * np.square(shorter).sum()) / len(values))  # Bartlett's formula
    repeats = left > stats.norm.isf(SIGNIFICANCE) * error
    if not (stats.f_oneway(*groups).pvalue < SIGNIFICANCE or (repeats and lag < 365)):
        return None
    if model.demand.cycle % lag == 0:
        return (
            "the pattern changes over the history, and the model keeps it fixed. Autocorrelation at lag "
            f"{lag} is {left:.2f} in the model's errors. --start fits a recent stretch."
        )
    means = pd.Series(values).groupby(seasons).mean()
    remedy = {
        7: "--season fits the pattern, --period week removes it, and --replay keeps it.",
        365: "--period month with --season fits the pattern.",
    }.get(lag, "--season fits the pattern.")
    return (
        f"mean demand runs from {amount(means.min())} ({means.idxmin()}) to {amount(means.max())} "
        f"({means.idxmax()}). Autocorrelation at lag {lag} is {raw:.2f}, and {left:.2f} in the model's "
        f"errors. The model takes the pattern for noise, so sigma is too high. {remedy}"
    )


def _uneven_noise(model: Arma, names: list[str]) -> str | None:
    """A shop that closes on Sundays has no noise then, and the model has one sigma for every period."""
    groups = [model.residuals[first :: len(names)] for first in range(len(names))]
    spreads = np.array([model.adjusted[first :: len(names)].std() for first in range(len(names))])
    if spreads.max() < NOTABLE_RATIO * spreads.min() or min(map(len, groups)) < 8:
        return None
    if not stats.levene(*groups).pvalue < SIGNIFICANCE:
        return None
    return (
        f"demand's deviation runs from {amount(round(spreads.min(), 6))} ({names[spreads.argmin()]}) to "
        f"{amount(spreads.max())} ({names[spreads.argmax()]}), and the model has the same in every period. "
        "--replay keeps the difference."
    )


def _leftover(model: Arma) -> str | None:
    fitted = len(model.demand.ar) + len(model.demand.ma)
    lags = fitted + min(20, len(model.residuals) // 5)
    if not acorr_ljungbox(model.residuals, lags=[lags], model_df=fitted)["lb_pvalue"].iloc[0] < SIGNIFICANCE:
        return None
    left = acf(model.residuals, nlags=lags)[1:]
    lag = int(np.abs(left).argmax())
    return (
        f"the model's errors are still predictable, most at lag {lag + 1} ({left[lag]:.2f}). "
        "--order fits a longer model; --replay keeps the pattern."
    )


def _low_counts(model: Arma) -> str | None:
    mean, deviation = model.demand.mean, model.adjusted.std()
    z = (mean + model.demand.pattern) / deviation  # in each period of the season
    below = stats.norm.cdf(-z).mean()
    if mean >= LOW_MEAN and below < NOTABLE_FLOOR:
        return None
    floored = deviation * (z * stats.norm.cdf(z) + stats.norm.pdf(z)).mean()  # E[max(D, 0)]
    return (
        f"demand has mean {amount(mean)} and deviation {amount(deviation)}, so the Gaussian model is "
        f"negative in {below:.1%} of periods. Whole orders are rounded and floored at zero, which makes the "
        f"mean about {amount(floored)}. A longer --period or --replay avoids that."
    )


def _outlier(history: "pd.Series[float]", model: Arma) -> str | None:
    squares = model.residuals**2
    worst = int(squares.argmax())
    part = squares[worst] / squares.sum()
    if part < 0.2 or part * len(squares) < 16:
        return None
    return (
        f"{label_text(history.index[worst])} has {amount(history.iloc[worst])} units, and alone makes "
        f"{part:.0%} of the squared error. Check that it is no total or typing mistake."
    )
