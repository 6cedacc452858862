"""The platform's problem, solved."""

from dataclasses import dataclass

import numpy as np

from alloc_env.scenarios import ScenarioLike
from alloc_env.support.errors import InputError
from alloc_env.theory.market import Market
from alloc_env.theory.search import Search


class InfeasibleMarketError(InputError):
    """Some seller makes a loss under every neutral policy."""


@dataclass(frozen=True)
class Solution:
    """The best neutral policy, with signed allocation and with none negative."""

    sigma_lb: float
    sigma_ub: float
    sigma_star: float  # the best σ; the least, if several tie
    payoff_star: float  # V(σ*)
    payoff_uniform: float  # V(σ_LB)
    adopters: list[int]  # the sellers who pick FBP at σ*, counted from 1
    order_cap: float  # the largest σ without a negative allocation
    order_sigma: float  # the best σ up to the cap
    order_ceiling: float  # V(order_sigma)
    attained: bool  # false if V only approaches its supremum; σ* is then a millionth from that point


def solve(scenario: ScenarioLike = "paper") -> Solution:
    """Maximise the platform's payoff V(σ) over the σ from σ_LB at which no seller makes a loss."""
    market = Market(scenario)
    search = Search(market)
    best = search.best(market.sigma_ub)
    if best is None:
        raise InfeasibleMarketError(_why_infeasible(market))
    capped = best if best.sigma <= market.order_cap else search.best(market.order_cap)
    order_sigma = market.sigma_lb if capped is None else capped.sigma
    return Solution(
        sigma_lb=market.sigma_lb,
        sigma_ub=market.sigma_ub,
        sigma_star=best.sigma,
        payoff_star=market.payoff(best.sigma),
        payoff_uniform=market.payoff(market.sigma_lb),
        adopters=(np.flatnonzero(market.adopters(best.sigma)) + 1).tolist(),
        order_cap=market.order_cap,
        order_sigma=order_sigma,
        order_ceiling=market.payoff(order_sigma),
        attained=best.attained,
    )


def _why_infeasible(market: Market) -> str:
    utilities = market.utilities(market.sigma_lb)
    worst, others = int(utilities.argmin()), int((utilities < 0).sum()) - 1
    return (
        f"no σ is feasible: even under the uniform split (σ_LB = {market.sigma_lb:.4g}), seller "
        f"{market.scenario.seller_names[worst]} loses {-utilities[worst]:.4g} a period in its better mode"
        + (f", and {others:,} more of the sellers make a loss" if others > 0 else "")
        + ". Raise platform.margin or demand.mean, or lower the commission, the costs or demand.sigma"
    )
