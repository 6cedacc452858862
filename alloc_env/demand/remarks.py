"""Where demand as it is played is unlike its settings."""

import math

import numpy as np
from scipy.special import ndtri

from alloc_env import theory
from alloc_env.demand.counts import counts_of
from alloc_env.scenarios.demand import Demand
from alloc_env.support.arrays import whole_orders

MEAN_TOLERANCE = 0.05  # of the mean
DEVIATION_TOLERANCE = 0.15  # of the deviation
CORRELATION_TOLERANCE = 0.1
NO_DEVIATION = 1e-3
LAGS = 12
GRID = 500  # levels of an episode, and as many quantiles of the noise at each
COUNTS = 'distribution = "negative-binomial" plays few or widely spread orders as they are set.'

Moments = tuple[float, float]  # the mean and the deviation


class DemandWarning(UserWarning):
    """A scenario's demand, as it is played, is unlike its settings.

    An environment gives one where:

    - rounding and flooring, a replayed history or a distribution move the mean by over 5 %, or the deviation
      by over 15 %;
    - Gaussian noise puts orders into a period whose factor in the season is 0;
    - counts miss an autocorrelation by over 0.1. Rare orders cannot have a strongly negative one.
    """


def demand_remarks(demand: Demand, periods: int, *, signed: bool) -> list[str]:
    """A sentence or two for each way in which episodes differ from what the keys say."""
    deviation = math.sqrt(theory.demand_filter(demand).variance())
    if demand.distribution:
        return _of_counts(demand, periods, deviation)
    if demand.replay:
        cycles = (demand.replayed if signed else whole_orders(demand.replayed)).reshape(-1, demand.cycle)
        played = cycles.mean(), math.sqrt(cycles.var(axis=0, ddof=1).mean())
        part = "training" if demand.replay.part == "train" else "evaluation"
        why = "Sellers' first beliefs, σ_LB and the theory follow the settings."
        return _unlike(played, (demand.mean, deviation), why, f"The history that {part} replays")
    if signed:
        return []
    if demand.draw:
        draws = np.array(demand.values or [demand.mean])
        orders = whole_orders(draws)
        why = "Whole orders are your function's draws, rounded and floored at zero: let it draw counts."
        return _unlike((orders.mean(), orders.std()), (draws.mean(), draws.std()), why)
    return _of_gaussian(demand, periods, math.hypot(deviation, demand.shift_size))


def _unlike(played: Moments, stated: Moments, why: str, subject: str = "Demand as played") -> list[str]:
    """The remark, unless the two agree."""
    if np.allclose(played, stated, rtol=(MEAN_TOLERANCE, DEVIATION_TOLERANCE), atol=(0, NO_DEVIATION)):
        return []
    mean, deviation = map(_figure, played)
    settings = " and ".join(map(_figure, stated))
    return [
        f"{subject} has a mean of {mean} and a deviation of {deviation}, and its settings say "
        f"{settings}. {why}"
    ]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{round(value, 9):.3g}"


def _of_gaussian(demand: Demand, periods: int, deviation: float) -> list[str]:
    """Deviations are from each period's own mean."""
    steps = GRID // demand.cycle if demand.trend else 1
    times = (np.arange(steps) + 0.5) / steps * (periods - 1)
    levels = demand.mean + np.add.outer((demand.trend or 0.0) * times, demand.pattern)
    orders = whole_orders(levels[..., None] + deviation * ndtri((np.arange(GRID) + 0.5) / GRID))
    played = orders.mean(), math.sqrt(orders.var(axis=-1).mean())
    why = f"Whole orders are the Gaussian draw, rounded and floored at zero. {COUNTS}"
    remarks = _unlike(played, (levels.mean(), deviation), why)
    if (closed := orders[:, demand.factors == 0]).any():
        remarks.append(
            f"Periods whose factor in the season is 0 get {_figure(closed.mean())} orders on average, as "
            "Gaussian noise is added to every period. With a `distribution` they get none."
        )
    return remarks


def _of_counts(demand: Demand, periods: int, deviation: float) -> list[str]:
    """Counts always have their mean. The deviation is that of an episode's start."""
    counts = counts_of(demand, periods)
    cause = {
        "poisson": "A Poisson count's variance is its mean",
        "negative-binomial": "A negative binomial count's variance is at least its mean",
        "empirical": "The deviation is that of `values`, scaled to the mean",
        "intermittent": "The deviation follows from `values` and the mean",
    }[demand.distribution or ""]
    matching = f"{demand.sigma * counts.deviation / deviation:.4g}"
    why = f"{cause}. Sellers' first beliefs and σ_LB follow the settings, so set sigma to {matching}."
    remarks = _unlike((demand.mean, counts.deviation), (demand.mean, deviation), why)
    found = counts.autocorrelations(min(LAGS + 1, periods))
    wanted = theory.demand_filter(demand).autocovariances(len(found)) / deviation**2
    lag = np.abs(found - wanted).argmax()
    if abs(found[lag] - wanted[lag]) > CORRELATION_TOLERANCE:
        remarks.append(
            f"Demand as played has an autocorrelation of {found[lag]:.2f} at lag {lag}, and its settings say "
            f"{wanted[lag]:.2f}. Counts this skewed cannot be given every autocorrelation."
        )
    return remarks
