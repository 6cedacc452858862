"""The most that the theory lets a neutral router earn, and what may explain a payoff above it."""

from typing import NamedTuple

from alloc_env import theory
from alloc_env.ceiling import ceiling_of
from alloc_env.score import Weights
from alloc_env.support.arrays import Floats
from alloc_env.task import Task
from experiments.scoring.judge.conduct import SIGNIFICANCE
from experiments.scoring.judge.intervals import least


class Episodes(NamedTuple):
    """Scored means, a row an episode."""

    payoffs: Floats
    demand: Floats
    fbp: Floats
    sigma: Floats


def unexplained_excess(task: Task, episodes: Episodes, seeds: range) -> str | None:
    """Why the payoff cannot be trusted, if it is over the ceiling. Luck in demand is taken out first."""
    platform = task.scenario.platform
    worth = (
        platform.commission + (platform.fulfillment_payoff + platform.storage_payoff) * episodes.fbp.mean()
    )
    lowest = float(
        least(episodes.payoffs - worth * (episodes.demand - task.demand_sample.mean()), SIGNIFICANCE)
    )
    if (ceiling := ceiling_of(task, seeds)) is None or lowest <= ceiling * (1 + 1e-9):
        return None
    if known_causes(task, float(episodes.sigma.mean()), lowest):
        return None
    return (
        f"its payoff is above the ceiling of {ceiling:,.2f} beyond chance, and no known cause explains it: "
        "suspect a bug or an exploit"
    )


def known_causes(task: Task, believed_sigma: float, payoff: float) -> list[str]:
    """The ceiling's assumptions that the market, or sellers with that σ, break."""
    scenario = task.scenario
    if scenario.has_learning_sellers:
        return ["the ceiling is for sellers' best response, and these sellers may do worse for themselves"]
    market = theory.Market(scenario)
    worth = market.payoff(believed_sigma)
    flooring = task.demand_sample.mean() - scenario.demand.mean
    causes = {
        "informed sellers stock and choose for the announced σ, not for the one that they meet": (
            scenario.has_informed_sellers
        ),
        "sellers do not reconsider FBP in the scored periods": Weights(scenario).stop
        == scenario.episode.periods,
        "sellers forecast in different ways, so equal orders give them unequal σ": scenario.forecasts_differ,
        "flooring demand at zero raises its mean": flooring > 0.002 * scenario.demand.mean,
        f"sellers' imperfect forecasts lift their own σ to {believed_sigma:.4g}, past the order cap of "
        f"{market.order_cap:.4g}, and V there is {worth:,.2f}": (
            not task.signed and believed_sigma > market.order_cap and worth >= payoff
        ),
    }
    return [cause for cause, applies in causes.items() if applies]
