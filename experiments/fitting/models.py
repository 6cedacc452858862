"""The models of demand that `fit` tries, from the plainest."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Literal, get_args

import numpy as np
from scipy.optimize import minimize_scalar

from alloc_env import theory
from alloc_env.demand.counts import Counts
from alloc_env.scenarios.demand import Distribution
from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.fitting.arma import Arma, fit_arma
from experiments.fitting.level import STRAIGHT, fit_level, noise_power, rounded

Kind = Literal["gaussian", "poisson", "negative-binomial", "empirical", "intermittent"]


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
    demand, means = shape.demand, shape.level.means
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
