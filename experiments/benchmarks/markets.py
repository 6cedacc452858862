"""Markets drawn at random, to test training on scenarios that it was not tuned for."""

import numpy as np

from alloc_env import theory
from alloc_env.scenarios.scenario import Scenario

LEAST_GAIN = 0.01  # of the uniform split's payoff


def random_market(seed: int) -> Scenario:
    """The first draw from `seed` that is feasible, and whose order ceiling is 1 % above the uniform split."""
    rng = np.random.default_rng(seed)
    while True:
        scenario = _draw(rng, f"random-{seed}")
        try:
            solution = theory.solve(scenario)
        except theory.InfeasibleMarketError:
            continue
        if solution.order_ceiling > (1 + LEAST_GAIN) * solution.payoff_uniform:
            return scenario


def _draw(rng: np.random.Generator, name: str) -> Scenario:
    def between(low: float, high: float) -> float:
        return round(float(rng.uniform(low, high)), 2)

    n_sellers, fee = int(rng.integers(3, 17)), between(5, 15)
    mean = round(float(n_sellers * np.exp(rng.uniform(np.log(1.5), np.log(30)))), 1)
    saving = np.exp(rng.uniform(np.log(1), np.log(15)))  # the most that FBP saves a seller on an order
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
