"""What a reader should know about one row of a leaderboard."""

from collections.abc import Iterator

import numpy as np

from alloc_env.task import Task
from experiments.scoring.judge.ceiling import known_causes
from experiments.scoring.judge.intervals import least
from experiments.scoring.ranking.standings import Standing

LOST_GAIN = 0.5  # of the gain over the even split
LEAST_LOSS = 0.005  # of the payoff


def remarks_on(
    row: Standing, task: Task, ceiling: float | None, uniform: Standing | None = None
) -> Iterator[str]:
    if not row.ranked:
        yield f"{row.name} is not ranked: {row.unranked_because}."
    if row.uses_tolerance:
        gain = max(result.evaluation.gain_from_favours for result in row.results)
        worth = f"They are worth {gain:,.2f} a period" if round(gain, 2) > 0 else "They pay in some episodes"
        gaps = (
            f"its largest real gaps are {100 * row.largest_share_gap:.1f} % in share and "
            f"{100 * row.largest_sigma_gap:.1f} % in σ"
            if row.largest_share_gap or row.largest_sigma_gap
            else "it fits its streams of orders to the sellers, in ways that show in neither share nor σ"
        )
        against = "against the same orders given to other sellers"
        yield f"{row.name} uses the audit's tolerance: {gaps}. {worth}, {against}."
    if remark := row.results[0].evaluation.remark:
        yield f"{row.name}: {remark}."
    if row.answered_payoff is not None and _lives_off_mistakes(row, uniform):
        yield (
            f"{row.name} lives off sellers' mistakes: once they answer it, it earns "
            f"{row.answered_payoff:,.2f} and not {row.payoff:,.2f}, and they gain {row.sellers_gain:,.2f}."
        )
    if row.terminated:
        yield f"{row.name} lost a seller in {100 * row.terminated:.1f} % of episodes."
    told = "above the ceiling" in (row.unranked_because or "")
    if (
        ceiling is not None
        and not told
        and min(result.evaluation.payoff_ci[0] for result in row.results) > ceiling
    ):
        yield f"{row.name} is above the ceiling: {_why_above(row, task)}."


def _lives_off_mistakes(row: Standing, uniform: Standing | None) -> bool:
    """Whether answers take much of its gain over the even split, beyond what they take from that split."""
    losses = np.mean(
        [each.evaluation.payoffs - each.evaluation.answered_payoffs for each in row.results], axis=0
    )
    least_loss = LEAST_LOSS * abs(row.payoff)
    if uniform and uniform.answered_payoff is not None:
        even = uniform.results[0].evaluation
        losses = losses - (even.payoffs - even.answered_payoffs)
        least_loss = max(least_loss, LOST_GAIN * (row.payoff - uniform.payoff))
    return bool((row.sellers_gain or 0.0) > 0 and least(losses, 0.01) > least_loss)


def _why_above(row: Standing, task: Task) -> str:
    """The ceiling's assumptions that this result is seen to break. The router's own conduct comes first."""
    if not row.ranked:
        return "it breaks the rules that the ceiling assumes"
    if row.uses_tolerance:
        return "the ceiling is for sellers who are treated exactly alike, and it uses the tolerance"
    believed = float(np.mean([result.evaluation.believed_sigma for result in row.results]))
    lowest = min(result.evaluation.payoff_ci[0] for result in row.results)
    return (
        " and ".join(known_causes(task, believed, lowest))
        or "no known cause explains it, so suspect luck or a bug"
    )
