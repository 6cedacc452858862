"""The plot of a fitted demand model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import stats
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import acf

from experiments.fitting.demand_fit import DemandFit
from experiments.reports.page import BLUE, GRID, MUTED, plot_style, plot_text

HISTORY = "#9db4d0"


def plot_fit(fit: DemandFit) -> Figure:
    """The history with its forecasts, its autocorrelation against the model's, and the forecast errors."""
    with plot_style():
        figure = Figure(figsize=(10, 6.4))
        axes = figure.subplot_mosaic([["history", "history"], ["memory", "errors"]])
        _history(axes["history"], fit)
        _autocorrelation(axes["memory"], fit)
        _errors(axes["errors"], fit)
    return figure


def _history(axes: Axes, fit: DemandFit) -> None:
    history, fitted = fit.history, fit.fitted
    axes.plot(history.index, history.to_numpy(), color=HISTORY, linewidth=1, label="history")
    axes.plot(
        fitted.index,
        fitted.to_numpy() - fit.model.residuals,
        color=BLUE,
        linewidth=1,
        label="one-step forecast",
    )
    if len(fitted) < len(history):
        held_out = history.index[len(fitted) :]
        axes.axvspan(held_out[0], held_out[-1], color=GRID, alpha=0.6, zorder=0, label="kept for evaluation")
    model = fit.model.name + " with a season" * bool(fit.season)
    axes.set(title=f"{plot_text(fit.reading.source)}: {model}", ylabel=f"units a {fit.period}")
    axes.margins(x=0.01)
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _autocorrelation(axes: Axes, fit: DemandFit) -> None:
    demand, periods = fit.model.demand, len(fit.fitted)
    lags = np.arange(1, min(60 if fit.period == "week" else 28, periods // 2) + 1)
    implied = arma_acf(np.r_[1, -np.array(demand.ar)], np.r_[1, demand.ma], len(lags) + 1)
    axes.bar(lags, acf(fit.model.adjusted, nlags=len(lags))[1:], color=HISTORY, label="history")
    axes.plot(lags, implied[1:], color=BLUE, marker=".", label="model")
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Autocorrelation" + ", less the season" * bool(fit.season), xlabel=f"lag in {fit.period}s")
    axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _errors(axes: Axes, fit: DemandFit) -> None:
    errors, sigma = fit.model.residuals, fit.model.demand.sigma
    grid = np.linspace(min(errors.min(), -3 * sigma), max(errors.max(), 3 * sigma), 200)
    axes.hist(errors, bins=min(40, len(errors) // 4), density=True, color=HISTORY, label="history")
    axes.plot(grid, stats.norm.pdf(grid, scale=sigma), color=BLUE, label="model")
    axes.set(title="One-step forecast errors", xlabel="units", yticks=[])
    axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
