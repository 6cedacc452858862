"""Choose and fit a stationary, invertible ARMA, with standard errors that hold for any noise."""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import product, takewhile

import numpy as np
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.stattools import acf

from alloc_env.scenarios.scenario import Demand
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.fitting.level import Level, rounded

ORDERS = tuple(product(range(3), range(3)))
MAX_ORDER = 14
EDGE = 0.995  # past this, an inverse MA root has piled up on the unit circle and has no standard error


@dataclass(frozen=True)
class Arma:
    """A fitted model. `errors` holds standard errors under the names `mean`, `sigma`, `ar1`, …, `ma1`, …."""

    demand: Demand
    errors: dict[str, float]
    level: Level
    residuals: Floats  # one-step forecast errors
    shocks: Floats  # the same, scaled to the noise of an episode's start
    bic: float

    @property
    def name(self) -> str:
        arma = f"ARMA({len(self.demand.ar)},{len(self.demand.ma)})"
        counts = self.demand.distribution
        return f"{counts.replace('-', ' ').capitalize()} counts with {arma}" if counts else arma

    @property
    def estimates(self) -> dict[str, float]:
        demand = self.demand
        sizes = demand.model_dump(include={"mean", "sigma", "trend"}, exclude_none=True)
        return sizes | _by_lag("ar", demand.ar) | _by_lag("ma", demand.ma)


def _by_lag(name: str, values: Iterable[float]) -> dict[str, float]:
    return {f"{name}{lag}": value for lag, value in enumerate(values, start=1)}


def check_history(values: Floats) -> None:
    """Refuse a history that no model can have."""
    if values.mean() <= 0:
        raise InputError(f"mean demand is {values.mean():g}, and must be positive: check --quantity")
    if np.ptp(values) == 0:
        raise InputError(
            f"demand is {values[0]:g} in every period, so there is nothing to fit: check --quantity"
        )
    Demand.from_dict({"mean": values.mean(), "sigma": values.std()}, "demand is out of range")


def fit_arma(values: Floats, level: Level, order: tuple[int, int] | None, power: int | None = None) -> Arma:
    """Exact maximum likelihood around `level`, at `order` or else the best of `ORDERS` by BIC.

    With `power`, a period's variance is proportional to that power of its mean, and a closed period has no
    noise.
    """
    if order is not None and (min(order) < 0 or max(order) > MAX_ORDER or 5 * sum(order) > len(values)):
        raise InputError(
            f"--order takes two numbers from 0 to {MAX_ORDER}, and 5 periods for each coefficient"
        )
    noise = values - level.means
    if np.ptp(noise) < 1e-6 * values.std():
        cycle = len(level.factors)
        how = f"repeats exactly every {cycle} periods" if cycle > 1 else "lies on a straight line"
        raise InputError(f"demand {how}, so there is no noise to fit")
    fits = []
    for p, q in [order] if order else ORDERS:
        # An order that does not suit warns of poor starting values, fails, or lands on the unit circle.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            fits.append(_fit(noise, level, power, p, q))
    if not fits:
        raise InputError(f"no stationary, invertible model of order {order} fits: try a lower --order")
    return min(fits, key=lambda fit: (np.abs(np.roots([1, *fit.demand.ma])).max(initial=0) > EDGE, fit.bic))


def _scales(level: Level, power: int | None) -> Floats:
    """Each period's noise over that of an episode's start. A closed period's is NaN, which is passed over."""
    if power is None:
        return np.ones(level.periods)
    at_start = np.mean((level.knots[0] * level.factors) ** power * (level.factors > 0))
    return np.where(level.means > 0, np.sqrt(level.means**power / at_start), np.nan)


def _fit(noise: Floats, level: Level, power: int | None, p: int, q: int) -> Arma:
    scales = _scales(level, power)
    even = noise / scales
    size = np.sqrt(np.nanmean(even**2))
    result = ARIMA(even / size, order=(p, 0, q), trend="n").fit(method_kwargs={"maxiter": 200})
    ar = list(map(rounded, result.arparams))
    ma = list(map(rounded, result.maparams))
    sigma = rounded(size * level.correction * np.sqrt(result.params[-1]))
    demand = Demand.from_dict(level.settings | {"sigma": sigma, "ar": ar, "ma": ma})
    shocks = size * result.resid
    residuals = np.nan_to_num(shocks * scales)

    errors = level.errors(residuals * (1 + sum(ma)) / (1 - sum(ar)))
    of_start = (power or 0) / 2 * errors["mean"] / demand.mean * level.moves  # σ moves with that level
    errors["sigma"] = sigma * math.hypot(relative_sigma_error(shocks[np.isfinite(even)]), of_start)
    errors |= _by_lag("ar", result.bse[:p]) | _by_lag("ma", result.bse[p:-1])
    return Arma(
        demand, errors, level, residuals, np.nan_to_num(shocks), np.nan_to_num(result.bic, nan=np.inf)
    )


def relative_sigma_error(errors: Floats) -> float:
    """The standard error of the root mean square of `errors`, as a fraction of it.

    It comes from the spread of their squares, and their autocorrelation where spikes last. A spread that
    rests on a few spikes has few degrees of freedom, by Satterthwaite's rule, and is widened so that
    1.96 of it still make a 95 % interval.
    """
    n = len(errors)
    squares = errors**2 / np.mean(errors**2)
    if squares.var() < 1e-12:
        return 0.0
    correlations = acf(squares, nlags=n // 4)[1:]
    inflation = 1 + 2 * sum(takewhile(lambda value: value > 2 / np.sqrt(n), correlations))
    freedom = 2 * n / inflation / max(stats.kurtosis(squares, fisher=False) - 1, 2.0)
    widening = stats.t.ppf(0.975, max(freedom, 2.0)) / stats.norm.ppf(0.975)
    return float(widening * np.sqrt(inflation * squares.var() / n) / 2)
