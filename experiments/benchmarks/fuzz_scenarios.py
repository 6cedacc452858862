"""Markets drawn from the whole range that a scenario allows, for the endurance run."""

import math
from functools import partial
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.demand import Distribution
from alloc_env.scenarios.limits import MAX_DEMAND, MAX_UNITS
from alloc_env.scenarios.scenario import Forecaster, Scenario
from alloc_env.simulation.sellers import SellerView
from alloc_env.support.arrays import Bools, Floats, Ints
from alloc_env.task import EnvKind, Task
from baselines.sellers import TSB, DaysOfCover, MinMax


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


def fuzzed_task(rng: np.random.Generator) -> Task:
    """A valid market, sensible or not, with any mix of features and scales up to the limits."""
    kind = rng.choice(["order", "period", "signed"])
    n_sellers = int(_scale(rng, 2, 41))
    mean = _scale(rng, 0.5, 200) if kind == "order" or rng.random() < 0.5 else _scale(rng, 1e-4, 1e9)
    money = rng.choice([1.0, 1.0, 1e-6, 1e8])
    delays = rng.choice([0, 0, 3, 12])
    capped = kind != "signed" and rng.random() < 0.4
    sellers = [
        {
            "holding": money * _scale(rng, 0.01, 30),
            "backorder": money * _scale(rng, 0.1, 100),
            "fulfillment": money * rng.uniform(0, 40),
            "lead_time_fbm": int(rng.integers(delays + 1)),
            "lead_time_fbp": int(rng.integers(delays + 1)),
            "capacity": 1 + int(rng.uniform(0, 2.5) * mean / n_sellers) if capped else None,
            **(_habits(rng) if rng.random() < 0.3 else {}),
        }
        for _ in range(n_sellers)
    ]
    if capped and rng.random() < 0.3:
        sellers[0]["capacity"] = None
    settings = {
        "demand": _demand(rng, mean),
        "platform": {
            "margin": money * rng.uniform(20, 200),
            "commission": money * rng.uniform(0, 20),
            "fulfillment_fee": money * rng.uniform(0, 20),
            "storage_fee": money * _scale(rng, 0.01, 30),
            "fulfillment_payoff": money * rng.uniform(0, 5),
            "storage_payoff": money * rng.uniform(0, 5),
        },
        "behaviour": {
            **(_habits(rng) if rng.random() < 0.5 else {}),
            "ar_order": int(rng.choice([0, 1, 4, 4, 12])),
            "memory": int(_scale(rng, 5, 300)),
            "review_interval": int(_scale(rng, 1, 50)),
            "patience": int(rng.choice([10, 100, 250, 10_000])),
        },
        "announcement": {"sigma": mean * _scale(rng, 0.01, 10) if rng.random() < 0.5 else None},
        "audit": {"enabled": bool(rng.random() < 0.8), "interval": int(_scale(rng, 1, 300))},
        "episode": {
            "periods": int(_scale(rng, 30, 1500)),
            "max_offset": mean * _scale(rng, 0.01, 100) if rng.random() < 0.3 else None,
        },
        "sellers": sellers,
    }
    scenario = Scenario.from_dict(settings)
    scenario = scenario.replace(**_extra_rules(rng, scenario, money))
    scenario = load_scenario(scenario, **_users_parts(rng, scenario))
    env: EnvKind = "order" if kind == "order" else "period"
    return Task(with_enough_capacity(scenario), env, "signed" if kind == "signed" else "orders")


def with_enough_capacity(scenario: Scenario) -> Scenario:
    """The market with what its capacities lack of the mean demand added to the first seller's."""
    first, *others = scenario.sellers
    lacking = Task(scenario, "period").mean_demand - scenario.capacities.sum() if first.capacity else 0.0
    if not first.capacity or lacking <= 0:
        return scenario
    first = first.model_copy(update={"capacity": first.capacity + math.ceil(lacking)})
    return scenario.model_copy(update={"sellers": (first, *others)})


def _users_parts(rng: np.random.Generator, scenario: Scenario) -> dict[str, Any]:
    """Now and then other sellers, for all or for some, and a user's demand or audit rule."""
    mean = scenario.demand.mean
    parts = dict[str, Any]()
    if (draw := rng.random()) < 0.15:
        parts["sellers"] = "adaptive"
    elif draw < 0.3:
        erratic = Erratic(rng, scenario.n_sellers, mean)
        rule = (MinMax, DaysOfCover, TSB)[rng.integers(3)]()
        kinds = [erratic, rule, "adaptive", None][: rng.integers(1, 5)]
        parts["sellers"] = [kinds[n % len(kinds)] for n in range(scenario.n_sellers)]
    if rng.random() < 0.04:
        parts["demand"] = partial(_bursts, mean)
    if rng.random() < 0.1:
        parts["audit_rule"] = _first_is_ahead
    return parts


def _bursts(mean: float, rng: np.random.Generator, periods: int) -> Floats:
    return np.minimum(rng.gamma(0.2, 5 * mean, periods), MAX_DEMAND)


def _first_is_ahead(counts: Floats) -> bool:
    return bool(counts[:, 0].sum() > counts[:, 1].sum())


def _extra_rules(rng: np.random.Generator, scenario: Scenario, money: float) -> dict[str, object]:
    """Each rule that the paper's model lacks, in about a quarter of markets."""

    def sometimes(value: object) -> object:
        return value if rng.random() < 0.25 else None

    mean = scenario.demand.mean
    factors = rng.random(rng.integers(2, 10)) ** 2
    factors[1:] *= rng.random(len(factors) - 1) < 0.9  # closed days
    warehouse = {name: mean * rng.uniform(0, 2) for name in ("room", "throughput")}
    warehouse |= {name: money * rng.uniform(0, 9) for name in ("overflow_cost", "rush_cost")}
    return {
        "demand": {
            "season": sometimes((factors / factors.mean()).tolist()),
            "shifts": sometimes({"every": int(_scale(rng, 1, 500)), "size": _scale(rng, 0.01, 1)}),
            "trend": sometimes(mean * rng.uniform(-0.99, 1) / scenario.episode.periods),
        },
        "behaviour": {"lost_sales": sometimes(True)},
        "audit": {
            "horizon": sometimes(int(rng.integers(1, 13))),
            "least_share": sometimes(rng.uniform(0.01, 0.99)),
            "autocovariances": sometimes(int(rng.integers(1, 61))),
            "distribution": bool(sometimes(True)),
        },
        "warehouse": sometimes(warehouse),
        "hidden_costs": sometimes(
            {"least": _scale(rng, 0.01, 1), "most": _scale(rng, 1, 50), "spread": rng.random()}
        ),
    }


def _demand(rng: np.random.Generator, mean: float) -> dict[str, object]:
    def polynomial() -> NDArray[Any]:
        """The coefficients after the first of a product of up to three factors 1 − rz, with |r| < 1."""
        return np.atleast_1d(np.poly(rng.uniform(-0.97, 0.97, rng.integers(4))))[1:]

    demand: dict[str, object] = {
        "mean": mean,
        "sigma": min(max(mean * _scale(rng, 1e-3, 3), 1e-6), 1e7),
        "ar": (-polynomial()).tolist(),
        "ma": polynomial().tolist(),
    }
    if (source := rng.random()) < 0.15:
        history = mean * rng.random(60) * (rng.random(60) < 0.7)
        demand["replay"] = {"history": history.tolist(), "block": int(rng.integers(1, 15))}
    elif source < 0.45:
        demand["distribution"] = kind = str(rng.choice(get_args(Distribution)))
        if kind in ("empirical", "intermittent"):
            values = _scale(rng, 1, 1000) * rng.random(rng.integers(1, 40)) ** 3
            demand["values"] = (np.ceil(values) if rng.random() < 0.7 else values).tolist()
        if rng.random() < 0.3:
            demand["curve"] = [1, *rng.choice([0, 0.1, 1, 3], rng.integers(1, 5)).tolist()]
    return demand


def _habits(rng: np.random.Generator) -> dict[str, object]:
    return {
        "forecaster": str(rng.choice(get_args(Forecaster))),
        "stock_rule": str(rng.choice(["normal", "fractile"])),
        "smoothing": float(rng.choice([0.0, rng.random(), 1.0])),
        "window": int(_scale(rng, 1, 60)),
    }


def _scale(rng: np.random.Generator, low: float, high: float) -> float:
    """A draw that is uniform in its logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
