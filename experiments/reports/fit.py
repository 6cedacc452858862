"""The plot of a fitted demand model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from experiments.fitting.demand_fit import DemandFit
from experiments.fitting.level import autocorrelation
from experiments.reports.page import BLUE, GRID, MUTED, plot_style, plot_text

HISTORY = "#9db4d0"


@plot_style()
def plot_fit(fit: DemandFit) -> Figure:
    """The history with its forecasts, and its autocorrelation and distribution against the played ones."""
    figure = Figure(figsize=(10, 6.4))
    history, memory, sizes = figure.subplot_mosaic("AA;BC").values()
    _history(history, fit)
    _autocorrelation(memory, fit)
    _distribution(sizes, fit)
    for axes in figure.axes:
        axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure


def _history(axes: Axes, fit: DemandFit) -> None:
    history = fit.history
    fitted = fit.fitted
    axes.plot(history, color=HISTORY, linewidth=1, label="history")
    axes.plot(fitted - fit.model.residuals, color=BLUE, linewidth=1, label="one-step forecast")
    if len(fitted) < len(history):
        axes.axvspan(
            *history.index[[len(fitted), -1]], color=GRID, alpha=0.6, zorder=0, label="kept for evaluation"
        )
    axes.set(title=f"{plot_text(fit.reading.source, 40)}: {fit.model.name}", ylabel=f"units per {fit.period}")
    axes.margins(x=0.01)


def _autocorrelation(axes: Axes, fit: DemandFit) -> None:
    history = np.asarray(fit.fitted, float)
    played = fit.likeness.orders
    lags = range(1, min(60 if fit.period == "week" else 28, len(history) // 2) + 1)
    axes.bar(lags, [autocorrelation(history, lag) for lag in lags], color=HISTORY, label="history")
    axes.plot(lags, [autocorrelation(played, lag) for lag in lags], color=BLUE, marker=".", label="as played")
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="Autocorrelation", xlabel=f"lag in {fit.period}s")


def _distribution(axes: Axes, fit: DemandFit) -> None:
    """Bins hold equally many whole numbers, or counts would show gaps that are not there."""
    history = fit.fitted.to_numpy()
    played = fit.likeness.orders.ravel()
    low, high = np.quantile(played, [0.001, 0.999])
    low = np.floor(min(history.min(), low))
    high = np.ceil(max(history.max(), high))
    width = np.ceil((high + 1 - low) / min(40, len(history) // 4))
    edges = np.arange(low - 0.5, high + width, width).tolist()
    axes.hist(history, edges, density=True, color=HISTORY, label="history")
    axes.hist(played, edges, density=True, histtype="step", color=BLUE, linewidth=1.5, label="as played")
    axes.set(title="Distribution", xlabel=f"units per {fit.period}", yticks=[])
