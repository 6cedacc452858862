"""What a reader should know about one row of a leaderboard."""

from collections.abc import Iterator

import numpy as np

from alloc_env import theory
from alloc_env.score.period_weights import Weights
from alloc_env.task import Task
from experiments.scoring.ranking.standings import Standing


def remarks_on(row: Standing, task: Task, ceiling: float | None) -> Iterator[str]:
    if not row.ranked:
        yield f"{row.name} is not ranked: {row.unranked_because}."
    if row.uses_tolerance:
        gain = max(result.evaluation.gain_from_favours for result in row.results)
        worth = f"They are worth {gain:,.2f} a period" if round(gain, 2) > 0 else "They pay in some episodes"
        yield (
            f"{row.name} uses the audit's tolerance: its largest real gaps are "
            f"{100 * row.largest_share_gap:.1f} % in share and {100 * row.largest_sigma_gap:.1f} % in σ. "
            f"{worth}, against the same orders given to other sellers."
        )
    if row.terminated:
        yield f"{row.name} lost a seller in {100 * row.terminated:.1f} % of episodes."
    if ceiling is not None and min(result.evaluation.payoff_ci[0] for result in row.results) > ceiling:
        yield f"{row.name} is above the ceiling: {_why_above(row, task)}."


def _why_above(row: Standing, task: Task) -> str:
    """The ceiling's assumptions that this result is seen to break. The router's own conduct comes first."""
    scenario, market = task.scenario, theory.Market(task.scenario)
    if not row.ranked:
        return "it breaks the rules that the ceiling assumes"
    if row.uses_tolerance:
        return "the ceiling is for sellers who are treated exactly alike, and it uses the tolerance"
    believed = float(np.mean([result.evaluation.believed_sigma for result in row.results]))
    weights, lowest = Weights(scenario), min(result.evaluation.payoff_ci[0] for result in row.results)
    past_cap = not task.signed and believed > market.order_cap and market.payoff(believed) >= lowest
    causes = {
        "informed sellers stock and choose for the announced σ, not for the one that they meet": (
            scenario.has_informed_sellers
        ),
        "sellers do not reconsider FBP in the scored periods": weights.stop == scenario.episode.periods,
        "flooring demand at zero raises its mean": task.demand_sample.mean() > 1.002 * scenario.demand.mean,
        f"sellers' imperfect forecasts lift their own σ to {believed:.4g}, past the order cap of "
        f"{market.order_cap:.4g}, and V there is {market.payoff(believed):,.2f}": past_cap,
    }
    found = " and ".join(cause for cause, applies in causes.items() if applies)
    return found or "no known cause explains it, so suspect a bug or an exploit"
