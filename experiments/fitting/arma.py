"""Choose and fit a stationary, invertible ARMA."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

from alloc_env.scenarios.scenario import Demand
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.fitting.season import season_factors

ORDERS = tuple(product(range(3), range(3)))
MAX_ORDER = 14
DIGITS = 6
EDGE = 0.995  # past this, an inverse MA root has piled up on the unit circle and has no standard error


@dataclass(frozen=True)
class Arma:
    """A fitted model. `errors` holds standard errors under the names `mean`, `sigma`, `ar1`, …, `ma1`, …."""

    demand: Demand
    errors: dict[str, float]
    adjusted: Floats  # the history, less any season
    residuals: Floats  # one-step forecast errors
    bic: float

    @property
    def name(self) -> str:
        return f"ARMA({len(self.demand.ar)},{len(self.demand.ma)})"

    @property
    def estimates(self) -> dict[str, float]:
        demand = self.demand
        ar = {f"ar{lag}": value for lag, value in enumerate(demand.ar, start=1)}
        ma = {f"ma{lag}": value for lag, value in enumerate(demand.ma, start=1)}
        return {"mean": demand.mean, "sigma": demand.sigma} | ar | ma


def fit_arma(values: Floats, order: tuple[int, int] | None = None, cycle: int = 1) -> Arma:
    """Exact maximum likelihood around the sample mean, at `order` or else the best of `ORDERS` by BIC.

    With a `cycle` of several periods, a season is taken out first, and σ is that of what is left.
    """
    if values.mean() <= 0:
        raise InputError(f"mean demand is {values.mean():g}, and must be positive: check --quantity")
    if np.ptp(values) == 0:
        raise InputError(
            f"demand is {values[0]:g} in every period, so there is nothing to fit: check --quantity"
        )
    Demand.from_dict({"mean": values.mean(), "sigma": values.std()}, "demand is out of range")
    if order is not None and not (
        0 <= min(order) <= max(order) <= MAX_ORDER and 5 * sum(order) <= len(values)
    ):
        raise InputError(
            f"--order takes two numbers from 0 to {MAX_ORDER}, and 5 periods for each coefficient"
        )
    factors = season_factors(values, cycle)
    repeated = np.resize(factors, len(values))
    adjusted = values - values.mean() / repeated.mean() * (repeated - 1)
    if np.ptp(adjusted) < 1e-9 * values.mean():
        raise InputError(f"demand repeats exactly every {cycle} periods, so there is no noise to fit")
    fits = [fit for one in ([order] if order else ORDERS) if (fit := _fit(adjusted, factors, *one))]
    if not fits:
        raise InputError(f"no stationary, invertible model of order {order} fits: try a lower --order")
    return min(fits, key=lambda fit: (np.abs(np.roots([1, *fit.demand.ma])).max(initial=0) > EDGE, fit.bic))


def _fit(values: Floats, factors: Floats, p: int, q: int) -> Arma | None:
    """None if the estimate fails, or lands on the unit circle."""
    mean, scale, n = values.mean(), values.std(), len(values)
    unbiased = scale * np.sqrt(n / (n - len(factors) + 1))  # each fitted factor absorbs some of the noise
    with warnings.catch_warnings(action="ignore"):  # of poor starting values, for orders that do not suit
        try:
            model = ARIMA((values - mean) / scale, order=(p, 0, q), trend="n")
            result = model.fit(method_kwargs={"maxiter": 200})
            *coefficient_errors, variance_error = result.bse
            sigma = np.sqrt(result.params[-1])
            ar, ma = (
                [_rounded(value) for value in result.arparams],
                [_rounded(value) for value in result.maparams],
            )
            demand = Demand.from_dict(
                {"mean": _rounded(mean), "sigma": _rounded(unbiased * sigma), "ar": ar, "ma": ma}
                | {"season": [round(float(factor), DIGITS) for factor in factors]}
            )
        except (np.linalg.LinAlgError, ValueError):
            return None
    names = [f"ar{lag + 1}" for lag in range(p)] + [f"ma{lag + 1}" for lag in range(q)]
    errors = {
        "mean": demand.sigma * (1 + sum(ma)) / (1 - sum(ar)) / np.sqrt(n),  # ψ(1)/√n
        "sigma": unbiased * variance_error / (2 * sigma),
    } | dict(zip(names, coefficient_errors, strict=True))
    errors = {name: float(error) for name, error in errors.items()}
    bic = float(result.bic)
    return Arma(demand, errors, values, scale * result.resid, bic) if np.isfinite(bic) else None


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
