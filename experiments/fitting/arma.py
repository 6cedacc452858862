"""Choose and fit a stationary, invertible ARMA, with standard errors that hold for any noise."""

import math
import warnings
from dataclasses import dataclass
from itertools import product, takewhile

import numpy as np
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

from alloc_env.scenarios.scenario import Demand
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.fitting.level import FLAT, STRAIGHT, Level, fit_level, knot_weights, rounded

ORDERS = tuple(product(range(3), range(3)))
MAX_ORDER = 14
EDGE = 0.995  # past this, an inverse MA root has piled up on the unit circle and has no standard error
COUNTS = {
    "poisson": "Poisson counts",
    "negative-binomial": "Negative binomial counts",
    "empirical": "Empirical counts",
    "intermittent": "Intermittent counts",
}


@dataclass(frozen=True)
class Arma:
    """A fitted model. `errors` holds standard errors under the names `mean`, `sigma`, `ar1`, …, `ma1`, …."""

    demand: Demand
    errors: dict[str, float]
    level: Level
    adjusted: Floats  # the history, less any season and trend
    residuals: Floats  # one-step forecast errors
    shocks: Floats  # the same, scaled to the noise of an episode's start
    bic: float

    @property
    def name(self) -> str:
        arma = f"ARMA({len(self.demand.ar)},{len(self.demand.ma)})"
        return COUNTS[self.demand.distribution] + f" with {arma}" if self.demand.distribution else arma

    @property
    def estimates(self) -> dict[str, float]:
        demand = self.demand
        ar = {f"ar{lag}": value for lag, value in enumerate(demand.ar, start=1)}
        ma = {f"ma{lag}": value for lag, value in enumerate(demand.ma, start=1)}
        trend = {"trend": demand.trend} if demand.trend else {}
        return {"mean": demand.mean} | trend | {"sigma": demand.sigma} | ar | ma


def check_history(values: Floats) -> None:
    """Refuse a history that no model can have."""
    if values.mean() <= 0:
        raise InputError(f"mean demand is {values.mean():g}, and must be positive: check --quantity")
    if np.ptp(values) == 0:
        raise InputError(
            f"demand is {values[0]:g} in every period, so there is nothing to fit: check --quantity"
        )
    Demand.from_dict({"mean": values.mean(), "sigma": values.std()}, "demand is out of range")


def fit_arma(
    values: Floats,
    order: tuple[int, int] | None = None,
    cycle: int = 1,
    *,
    knots: int = FLAT,
    power: int | None = None,
) -> Arma:
    """Exact maximum likelihood around the fitted level, at `order` or else the best of `ORDERS` by BIC.

    A season of `cycle` periods and a level with that many knots are taken out first, and σ is that of what
    is left. With `power`, a period's variance is proportional to that power of its mean, and a closed
    period has no noise.
    """
    if order is not None and not (
        0 <= min(order) <= max(order) <= MAX_ORDER and 5 * sum(order) <= len(values)
    ):
        raise InputError(
            f"--order takes two numbers from 0 to {MAX_ORDER}, and 5 periods for each coefficient"
        )
    level = fit_level(values, cycle, knots)
    noise = values - level.means
    if np.ptp(noise) < 1e-6 * values.std():
        how = f"repeats exactly every {cycle} periods" if cycle > 1 else "lies on a straight line"
        raise InputError(f"demand {how}, so there is no noise to fit")
    fits = [fit for one in ([order] if order else ORDERS) if (fit := _fit(noise, level, power, *one))]
    if not fits:
        raise InputError(f"no stationary, invertible model of order {order} fits: try a lower --order")
    return min(fits, key=lambda fit: (np.abs(np.roots([1, *fit.demand.ma])).max(initial=0) > EDGE, fit.bic))


def _scales(level: Level, power: int | None) -> Floats:
    """Each period's noise over that of an episode's start. A closed period's is NaN, which is passed over."""
    if power is None:
        return np.ones(level.periods)
    at_start = np.mean((level.knots[0] * level.factors) ** power * (level.factors > 0))
    return np.where(level.means > 0, np.sqrt(level.means**power / at_start), np.nan)


def _fit(noise: Floats, level: Level, power: int | None, p: int, q: int) -> Arma | None:
    """None if the estimate fails, or lands on the unit circle."""
    scales = _scales(level, power)
    even = noise / scales
    size = np.sqrt(np.nanmean(even**2))
    seen = np.isfinite(even)
    unbiased = size * np.sqrt(np.count_nonzero(level.means) / level.freedom)
    with warnings.catch_warnings(action="ignore"):  # of poor starting values, for orders that do not suit
        try:
            result = ARIMA(even / size, order=(p, 0, q), trend="n").fit(method_kwargs={"maxiter": 200})
            ar, ma = ([rounded(value) for value in part] for part in (result.arparams, result.maparams))
            sigma = rounded(unbiased * np.sqrt(result.params[-1]))
            demand = Demand.from_dict(level.settings | {"sigma": sigma, "ar": ar, "ma": ma})
            coefficient_errors = result.bse[:-1].tolist()
        except (np.linalg.LinAlgError, ValueError):
            return None
    if not np.isfinite(result.bic):
        return None
    shocks, residuals = (np.nan_to_num(size * result.resid * factor) for factor in (1.0, scales))
    names = [f"ar{lag + 1}" for lag in range(p)] + [f"ma{lag + 1}" for lag in range(q)]
    errors = line_errors(level, residuals * (1 + sum(ma)) / (1 - sum(ar)))
    of_start = (power or 0) / 2 * errors["mean"] / demand.mean * level.moves  # σ moves with that level
    errors["sigma"] = sigma * math.hypot(relative_sigma_error(shocks[seen]), of_start)
    errors |= zip(names, coefficient_errors, strict=True)
    return Arma(demand, errors, level, noise + level.line.mean(), residuals, shocks, float(result.bic))


def relative_sigma_error(errors: Floats) -> float:
    """The standard error of the root mean square of `errors`, as a fraction of it.

    It comes from the spread of their squares, and their autocorrelation where spikes last. A spread that
    rests on a few spikes has few degrees of freedom, by Satterthwaite's rule, and is widened so that
    1.96 of it still make a 95 % interval.
    """
    n = len(errors)
    squares = errors**2 / np.mean(errors**2) - 1
    if np.mean(squares**2) < 1e-12:
        return 0.0
    correlations = (squares[lag:] @ squares[:-lag] / (squares @ squares) for lag in range(1, n // 4))
    inflation = 1 + 2 * sum(takewhile(lambda value: value > 2 / np.sqrt(n), correlations))
    freedom = 2 * n / inflation / max(np.mean(squares**4) / np.mean(squares**2) ** 2 - 1, 2.0)
    widening = stats.t.ppf(0.975, max(freedom, 2.0)) / stats.norm.ppf(0.975)
    return float(widening * np.sqrt(inflation * np.mean(squares**2) / n) / 2)


def line_errors(level: Level, long_run: Floats) -> dict[str, float]:
    """Those of `mean` and any `trend`, by the sandwich formula.

    `long_run` is each period's forecast error times the sum of its effects on all later periods.
    """
    weights = knot_weights(len(level.knots), level.periods)
    line = level.line
    influence = np.linalg.pinv(weights * level.means / line**2 @ weights.T) @ (weights * long_run / line)
    influence *= np.sqrt(np.count_nonzero(level.means) / level.freedom)
    errors = {"mean": float(np.linalg.norm(influence[0]))}
    if len(level.knots) == STRAIGHT:
        errors["trend"] = float(np.linalg.norm(influence[1] - influence[0])) / (level.episode.periods - 1)
    return errors
