"""Markets drawn from the whole range that a scenario allows, for the endurance run."""

import math
from functools import partial
from itertools import cycle, islice
from typing import Any, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.demand import Distribution
from alloc_env.scenarios.limits import MAX_DEMAND, MAX_UNITS
from alloc_env.scenarios.own_sellers import Kind, Sellers
from alloc_env.scenarios.scenario import Forecaster, Scenario, StockRule
from alloc_env.simulation.sellers import SellerView
from alloc_env.support.arrays import Bools, Floats, Ints
from alloc_env.task import EnvKind, Task
from baselines.sellers import TSB, DaysOfCover, MinMax

T = TypeVar("T")


class Erratic:
    """A `SellerPolicy` that stocks nothing, too much or less than nothing, by tables that checks read."""

    def __init__(self, rng: np.random.Generator, n_sellers: int, mean: float) -> None:
        shape = (rng.integers(1, 60), n_sellers)
        self.extra = mean / n_sellers * rng.choice([-3, 0, 1, 1, 3, 50], shape) * rng.random(shape)
        self.fbp = rng.random(shape) < rng.random()

    def decide(self, period: Ints, seller: Ints, last_allocation: Floats) -> tuple[Floats, Bools]:
        at = period % len(self.fbp), seller
        return np.clip(last_allocation + self.extra[at], -MAX_UNITS, MAX_UNITS), self.fbp[at]

    def act(self, view: SellerView) -> tuple[Floats, Bools]:
        return self.decide(view.period, view.sellers, view.last_allocation)


def fuzzed_task(rng: np.random.Generator, longest: int = 1500) -> Task:
    """A valid market, sensible or not, with any mix of features and scales up to the limits."""
    kind = str(rng.choice(["order", "period", "signed"]))
    n_sellers = int(_scale(rng, 2, 41))
    mean = _scale(rng, 0.5, 200) if kind == "order" or rng.random() < 0.5 else _scale(rng, 1e-4, 1e9)
    money = rng.choice([1.0, 1.0, 1e-6, 1e8])
    periods = int(_scale(rng, longest / 50, longest))
    lead_times = rng.choice([1, 1, 4, 13])
    capped = 0 if kind == "signed" else rng.choice([0, 0, 0, 0.9, 1])  # the chance that a seller is

    def prices(*names: str) -> dict[str, float]:
        return {name: money * _scale(rng, 0.01, 40) for name in names}

    sellers = [
        {
            **prices("holding", "backorder", "fulfillment"),
            **_habits(rng, 0.3),
            "lead_time_fbm": rng.integers(lead_times),
            "lead_time_fbp": rng.integers(lead_times),
            "capacity": _maybe(rng, 1 + int(rng.uniform(0, 2.5) * mean / n_sellers), capped),
        }
        for _ in range(n_sellers)
    ]
    warehouse = {"room": mean * rng.uniform(0, 2), "throughput": mean * rng.uniform(0, 2)}
    hidden_costs = {"least": _scale(rng, 0.01, 1), "most": _scale(rng, 1, 50), "spread": rng.random()}
    settings = {
        "demand": _demand(rng, mean, periods),
        "platform": {
            **prices("commission", "fulfillment_fee", "storage_fee", "fulfillment_payoff", "storage_payoff"),
            "margin": money * rng.uniform(20, 200),
            "sees": _maybe(rng, "own-records") or "sellers-beliefs",
            "seller_weight": rng.choice([0, 0, rng.random(), 1]),
        },
        "behaviour": {
            **_habits(rng, 0.5),
            "ar_order": rng.choice([0, 1, 4, 4, 12]),
            "memory": int(_scale(rng, 5, 300)),
            "review_interval": int(_scale(rng, 1, 50)),
            "patience": rng.choice([10, 100, 250, 10_000]),
            "lost_sales": _maybe(rng, True),
        },
        "announcement": {"sigma": _maybe(rng, mean * _scale(rng, 0.01, 10), 0.5)},
        "audit": {
            "enabled": rng.random() < 0.8,
            "interval": int(_scale(rng, 1, 300)),
            "horizon": _maybe(rng, rng.integers(1, 13)),
            "least_share": _maybe(rng, rng.uniform(0.01, 0.99)),
            "autocovariances": _maybe(rng, rng.integers(1, 61)),
            "distribution": rng.random() < 0.25,
            "fine": rng.choice([0, 1, 1, _scale(rng, 0.01, 100)]),
        },
        "episode": {"periods": periods, "max_offset": _maybe(rng, mean * _scale(rng, 0.01, 100))},
        "warehouse": _maybe(rng, warehouse | prices("overflow_cost", "rush_cost")),
        "hidden_costs": _maybe(rng, hidden_costs),
        "sellers": sellers,
    }
    scenario = load_scenario(
        settings,
        sellers=_other_sellers(rng, n_sellers, mean),
        demand=_maybe(rng, partial(_bursts, mean), 0.04),
        audit_rule=_maybe(rng, _first_is_ahead, 0.1),
    )
    env: EnvKind = "order" if kind == "order" else "period"
    return Task(_with_enough_capacity(scenario), env, "signed" if kind == "signed" else "orders")


def _with_enough_capacity(scenario: Scenario) -> Scenario:
    """The market with what its capacities lack of the mean demand added to the first seller's."""
    lacking = Task(scenario, "period").mean_demand - scenario.capacities.sum()
    if lacking <= 0:
        return scenario
    first, *others = scenario.sellers
    return scenario.replace(
        sellers=[first.replace(capacity=scenario.capacities[0] + math.ceil(lacking)), *others]
    )


def _other_sellers(rng: np.random.Generator, n_sellers: int, mean: float) -> Sellers:
    """Now and then adaptive or informed sellers, or up to four kinds in turn."""
    if rng.random() < 0.82:
        return _maybe(rng, "adaptive", 0.18) or _maybe(rng, "informed", 0.1)
    rule = (MinMax, DaysOfCover, TSB)[rng.integers(3)]()
    kinds: list[Kind] = [Erratic(rng, n_sellers, mean), rule, "adaptive", None]
    return list(islice(cycle(kinds[: rng.integers(1, 5)]), n_sellers))


def _bursts(mean: float, rng: np.random.Generator, periods: int) -> Floats:
    return np.minimum(rng.gamma(0.2, 5 * mean, periods), MAX_DEMAND)


def _first_is_ahead(counts: Floats) -> bool:
    return bool(counts[:, 0].sum() > counts[:, 1].sum())


def _demand(rng: np.random.Generator, mean: float, periods: int) -> dict[str, object]:
    season = rng.random(rng.integers(2, 10)) ** 2
    season[1:][rng.random(len(season) - 1) < 0.1] = 0  # closed days
    demand: dict[str, object] = {
        "mean": mean,
        "sigma": np.clip(mean * _scale(rng, 1e-3, 3), 1e-6, 1e7),
        "ar": -_polynomial(rng),
        "ma": _polynomial(rng),
        "season": _maybe(rng, season / season.mean()),
        "shifts": _maybe(rng, {"every": int(_scale(rng, 1, 500)), "size": _scale(rng, 0.01, 1)}),
        "trend": _maybe(rng, mean * rng.uniform(-0.99, 1) / periods),
    }
    if rng.random() < 0.15:
        history = mean * rng.random(60) * (rng.random(60) < 0.7)
        demand["replay"] = {"history": history, "block": rng.integers(1, 15)}
    elif rng.random() < 0.35:
        demand["distribution"] = str(rng.choice(get_args(Distribution)))
        demand["curve"] = _maybe(rng, [1, *rng.choice([0, 0.1, 1, 3], rng.integers(1, 5))])
        if demand["distribution"] in ("empirical", "intermittent"):
            values = _scale(rng, 1, 1000) * rng.random(rng.integers(1, 40)) ** 3
            demand["values"] = np.ceil(values) if rng.random() < 0.7 else values
    return demand


def _polynomial(rng: np.random.Generator) -> NDArray[Any]:
    """The coefficients after the first of a product of up to three factors 1 − rz, with |r| < 1."""
    return np.atleast_1d(np.poly(rng.uniform(-0.97, 0.97, rng.integers(4))))[1:]


def _habits(rng: np.random.Generator, chance: float) -> dict[str, object]:
    """With that chance, the settings that a market and a seller both have."""
    habits = {
        "forecaster": str(rng.choice(get_args(Forecaster))),
        "stock_rule": str(rng.choice(get_args(StockRule))),
        "smoothing": rng.choice([0.0, rng.random(), 1.0]),
        "window": int(_scale(rng, 1, 60)),
    }
    return habits if rng.random() < chance else {}


def _maybe(rng: np.random.Generator, value: T, chance: float = 0.25) -> T | None:
    return value if rng.random() < chance else None


def _scale(rng: np.random.Generator, low: float, high: float) -> float:
    """A draw that is uniform in its logarithm."""
    return math.pow(high / low, rng.random()) * low
