"""A user's demand process, `draw(rng, periods)`, and its description by the keys of `[demand]`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.scenarios.limits import MAX_DEMAND, MAX_LAG
from alloc_env.scenarios.scenario import Scenario
from alloc_env.scenarios.user_code import Code, UserCodeError
from alloc_env.support.arrays import Floats

Draw = Callable[[np.random.Generator, int], ArrayLike]

SAMPLED_PERIODS = 64_000
SAMPLED_EPISODES = (16, 400)  # at least and at most

EVIDENCE = 5.0  # standard errors, across episodes, at which a trend or a season is real
NOTABLE = 0.01  # of the variance: the least that one must explain
STEEPEST = 1.9  # times the average: a line that changes by more comes too near zero at one end
SEASON_PERIODS = 10_000  # at an episode's start, in which a season is sought
MAX_ORDER = 12
LEAST_SIGMA = 1e-6
VALUES = 256


def drawn(code: Code, rng: np.random.Generator, periods: int) -> Floats:
    """One episode's orders."""
    with code.blamed("the demand"):
        path = np.array(code.live(rng, periods), float)
        if path.shape != (periods,):
            raise UserCodeError(f"should give {periods} numbers, one a period, and gave shape {path.shape}")
        if (bad := ~(np.abs(path) <= MAX_DEMAND)).any():
            raise UserCodeError(f"gave {path[bad][0]} in period {bad.argmax()}")
    return path


def sample_of(code: Code, periods: int) -> Floats:
    """[episodes, periods] orders, from the seeds 0, 1, 2 and so on."""
    seeds = range(np.clip(SAMPLED_PERIODS // periods, *SAMPLED_EPISODES))
    return np.array([drawn(code, np.random.default_rng(seed), periods) for seed in seeds])


def with_demand(scenario: Scenario, draw: Draw | Code) -> Scenario:
    """The scenario with this process, described by the moments of a sample."""
    code = Code.of(draw)
    periods = scenario.episode.periods
    sample = sample_of(code, periods)
    again = drawn(code, np.random.default_rng(0), periods)
    with code.blamed("the demand"):
        if not np.array_equal(again, sample[0]):
            raise UserCodeError(
                "gave other orders for the same seed, so routers would not meet the same: draw only from "
                "`rng`, and keep no state between calls"
            )
        if not sample.mean() > 0:
            raise UserCodeError(f"gives {sample.mean():g} orders a period on average, and should give some")
    demand = describe(sample) | {"draw": code}
    return Scenario.from_dict(scenario.model_dump() | {"demand": demand}, f"the demand {code.name}")


def describe(sample: Floats) -> dict[str, Any]:
    """`sample` is [episodes, periods], with a positive mean.

    What all episodes share is a trend and a season, and an autoregression is fitted to the rest.
    """
    periods = sample.shape[1]
    average = float(sample.mean())
    time = np.arange(periods) - (periods - 1) / 2
    cycle = _cycle((sample - _slope(sample, time) * time)[:, :SEASON_PERIODS])
    slope = _slope(sample - _repeating(sample, cycle), time - _repeating(time, cycle))
    slope = float(np.clip(slope, -STEEPEST * average / periods, STEEPEST * average / periods))
    usual = _repeating(sample.mean(axis=0) - slope * time, cycle)
    factors = np.maximum(usual[:cycle], 0.0)
    level = float(usual[:cycle].mean())
    ar, sigma = _autoregression(sample - usual - slope * time)
    return {
        "mean": level + slope * time[0],
        "sigma": max(sigma, LEAST_SIGMA),
        "ar": ar.tolist(),
        "season": (factors / factors.mean()).tolist(),
        "trend": slope or None,
        "values": _equally_likely(sample.ravel()).tolist(),
        "peak": float(sample.max()),
    }


def _equally_likely(orders: Floats) -> Floats:
    """The means of equal classes, by size. Those of counts are rounded so that their sum stays."""
    means = np.array([part.mean() for part in np.array_split(np.sort(orders), min(VALUES, len(orders)))])
    return np.diff(np.ceil(np.cumsum(means)), prepend=0) if (orders == np.rint(orders)).all() else means


def _is_real(estimates: Floats) -> bool:
    """Whether the mean of one estimate from each episode is not zero."""
    return bool(abs(estimates.mean()) > EVIDENCE * estimates.std(ddof=1) / np.sqrt(len(estimates)))


def _slope(sample: Floats, time: Floats) -> float:
    if not time.any() or not np.ptp(sample):
        return 0.0
    slopes = (sample - sample.mean()) @ time / (time @ time)
    notable = slopes.mean() ** 2 * time.var() > NOTABLE * sample.var()
    return float(slopes.mean()) if notable and _is_real(slopes) else 0.0


def _repeating(values: Floats, cycle: int) -> Floats:
    """In each period, the mean of all that have its place in the cycle."""
    place = np.arange(values.shape[-1]) % cycle
    return (np.bincount(place, np.atleast_2d(values).mean(axis=0)) / np.bincount(place))[place]


def _cycle(sample: Floats) -> int:
    """The shortest cycle whose pattern in half of the episodes foretells most that the others share."""
    sample = sample - sample.mean(axis=1, keepdims=True)
    learnt = sample[::2].mean(axis=0)
    tested = sample[1::2]
    cycles = range(2, min(MAX_LAG, sample.shape[1] // 2) + 1)
    shared = tested.mean(axis=0)
    explained = np.array([np.mean(_repeating(learnt, cycle) * shared) for cycle in cycles])
    if not explained.max(initial=0) > max(NOTABLE * sample.var(), np.mean(learnt * shared) / 2, 1e-12):
        return 1
    cycle = cycles[int(np.argmax(explained > 0.8 * explained.max()))]
    return cycle if _is_real(tested @ _repeating(learnt, cycle)) else 1


def _autoregression(rest: Floats) -> tuple[Floats, float]:
    """The coefficients and the errors' deviation, by Yule-Walker, at the order with the lowest BIC."""
    periods = rest.shape[1]
    lags = range(min(MAX_ORDER, periods // 4) + 1)
    covariances = np.array([np.sum(rest[:, lag:] * rest[:, : periods - lag]) for lag in lags]) / rest.size
    if covariances[0] <= LEAST_SIGMA**2:
        return np.zeros(0), 0.0
    matrix = covariances[np.abs(np.subtract.outer(lags, lags))]
    fits = [np.linalg.solve(matrix[:order, :order], covariances[1 : order + 1]) for order in lags]
    variances = np.array([covariances[0] - ar @ covariances[1 : len(ar) + 1] for ar in fits])
    order = int(np.argmin(rest.size * np.log(variances) + np.array(lags) * np.log(rest.size)))
    return fits[order], float(np.sqrt(variances[order]))
