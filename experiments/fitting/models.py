"""The models of demand that a fit tries, from the plainest on, and the choice among them."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Literal, get_args

import numpy as np
from scipy.optimize import minimize_scalar

from alloc_env import theory
from alloc_env.demand.counts import Counts
from alloc_env.scenarios.demand import Distribution
from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.support.arrays import Floats
from experiments.fitting.arma import Arma, fit_arma
from experiments.fitting.level import STRAIGHT, fit_level, noise_power, rounded
from experiments.fitting.likeness import Likeness

Kind = Literal["gaussian", Distribution]


def closest(trials: Iterable[Likeness]) -> Likeness:
    """The first whose episodes are close to the history, or else the closest."""
    tried = []
    for trial in trials:
        if not any(trial.faults):
            return trial
        tried.append(trial)
    return min(tried, key=lambda trial: trial.faults)


def models(
    values: Floats, cycle: int, knots: int, order: tuple[int, int] | None, only: Kind | None
) -> Iterator[Arma]:
    """Each kind of model, or `only` one. All keep the history's mean, and the counts their variance."""
    level = fit_level(values, cycle, knots)
    fitted = cache(partial(fit_arma, values, level, order))
    if only in (None, "gaussian") and knots <= STRAIGHT:
        yield fitted(None)
    means = level.means
    power = noise_power(values, means)
    for kind in get_args(Distribution):
        adds_nothing = kind == "intermittent" and (not np.ptp(means) or values[means > 0].min() > 0)
        if kind == only or not (only or adds_nothing):
            yield _as_counts(fitted(power if power or not means.all() else None), kind, values)


def _as_counts(shape: Arma, kind: Distribution, values: Floats) -> Arma:
    """`shape` gives the means and the autocorrelation. `sigma` is that of an episode's start."""
    means = shape.level.means
    own = {"empirical": _ratios(values, means), "intermittent": np.sort(values[values > 0])}.get(kind)
    listed = None if own is None else list(map(rounded, own.clip(max=MAX_DEMAND)))
    demand = shape.demand.replace(distribution=kind, values=listed)
    if kind == "negative-binomial":
        squares = (shape.level.correction * math.dist(values, means)) ** 2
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
    units = values.clip(0)
    if not np.ptp(means):
        return np.sort(units)
    is_open = means > 0
    ratios = np.sort(units[is_open] / means[is_open])
    wanted = math.dist(values, means) / math.hypot(*means)

    def raised(power: float) -> Floats:
        return np.asarray(ratios**power / np.mean(ratios**power))

    best = minimize_scalar(
        lambda power: (raised(power).std() - wanted) ** 2, bounds=(0.05, 3), method="bounded"
    )
    return raised(best.x) * float(means[is_open].mean())
