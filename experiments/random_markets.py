"""Markets drawn at random, to test training on scenarios that it was not tuned for, and to train on many."""

from typing import Any

import numpy as np

from alloc_env import theory
from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.errors import whole_number
from alloc_env.task import Task

LEAST_GAIN = 0.01  # of the uniform split's payoff
MIXED = ("autoregressive", "smoothing", "moving-average", "adaptive")
CHANCES = {  # that `random_task` has each, independently
    "adaptive": 0.45,
    "by order": 0.25,
    "signed": 0.05,
    "hidden costs": 0.1,
    "season": 0.07,
    "lumpy": 0.05,
    "lost sales": 0.07,
    "warehouse": 0.07,
    "lead times": 0.06,
    "least share": 0.03,
    "fractile": 0.04,
    "mixed": 0.04,
}


def random_market(seed: int) -> Scenario:
    """A random market of 3 to 16 sellers, in which whole orders can earn 1 % more than the even split.

    Args:
        seed: The same one always gives the same market.
    """
    rng = np.random.default_rng(seed)
    while True:
        scenario = _draw(rng, f"random-{seed}")
        try:
            solution = theory.solve(scenario)
        except theory.InfeasibleMarketError:
            continue
        if solution.order_ceiling > (1 + LEAST_GAIN) * solution.payoff_uniform:
            return scenario


def random_task(seed: int) -> Task:
    """`random_market(seed)`, perhaps with adaptive sellers or further settings, and a way to play it.

    Args:
        seed: The same one always gives the same task.
    """
    market = random_market(whole_number("seed", seed, least=0))
    rng = np.random.default_rng([seed, 1])
    has = {name for name, chance in CHANCES.items() if rng.random() < chance}
    if has & {"season", "signed"}:
        has.discard("lumpy")
    for name, changes in _further_settings(market, rng).items():
        if name in has:
            market = market.replace(**changes)
    if "mixed" in has:
        market = market.replace(
            sellers=[each.replace(forecaster=str(rng.choice(MIXED))) for each in market.sellers]
        )
    market = load_scenario(market, sellers="adaptive" if "adaptive" in has else None)
    if "signed" in has:
        return Task(market, "period", "signed")
    return Task(market, "order" if "by order" in has else "period")


def _further_settings(market: Scenario, rng: np.random.Generator) -> dict[str, dict[str, Any]]:
    mean = market.demand.mean
    platform = market.platform
    delayed = [seller.replace(lead_time_fbm=1, lead_time_fbp=2) for seller in market.sellers]
    week = 1 + rng.uniform(0.05, 0.25) * np.sin(2 * np.pi * np.arange(7) / 7)
    spread = np.sqrt(mean + (mean * rng.uniform(0.2, 1.2)) ** 2)
    warehouse = {
        "room": mean * rng.uniform(1.0, 2.0),
        "overflow_cost": platform.storage_payoff * rng.uniform(1.2, 2.5),
        "throughput": mean * rng.uniform(0.7, 1.1),
        "rush_cost": rng.uniform(0.5, 2.5),
    }
    return {
        "hidden costs": {"hidden_costs": {}},
        "season": {"demand": {"season": week.tolist(), "shifts": {"every": 300, "size": 0.15}}},
        "lumpy": {"demand": {"distribution": "negative-binomial", "sigma": spread, "ar": [], "ma": []}},
        "lost sales": {"behaviour": {"lost_sales": True}, "platform": {"margin": platform.margin * 0.75}},
        "warehouse": {"warehouse": warehouse},
        "lead times": {"audit": {"horizon": 3}, "sellers": delayed},
        "least share": {"audit": {"least_share": 0.5, "horizon": None}},
        "fractile": {"behaviour": {"stock_rule": "fractile"}},
    }


def _draw(rng: np.random.Generator, name: str) -> Scenario:
    def between(low: float, high: float) -> float:
        return round(rng.uniform(low, high), 2)

    n_sellers = int(rng.integers(3, 17))
    fee = between(5, 15)
    mean = round(float(n_sellers * np.exp(rng.uniform(np.log(1.5), np.log(30)))), 1)
    saving = np.exp(rng.uniform(0, np.log(15)))  # the most that FBP saves a seller on an order
    demand = {
        "mean": mean,
        "sigma": round(mean * between(0.04, 0.25), 2),
        "ar": [between(-0.3, 0.7)] if rng.random() < 0.5 else [],
        "ma": [between(-0.5, 0.5)] if rng.random() < 0.5 else [],
    }
    platform = {
        "margin": between(60, 140),
        "commission": between(5, 20),
        "fulfillment_fee": fee,
        "storage_fee": between(2, 4),
        "fulfillment_payoff": between(0, 3),
        "storage_payoff": between(1, 2),
    }
    sellers = [
        {"holding": between(0.5, 2), "backorder": between(6, 15), "fulfillment": between(fee, fee + saving)}
        for _ in range(n_sellers)
    ]
    return Scenario.from_dict({"name": name, "demand": demand, "platform": platform, "sellers": sellers})
