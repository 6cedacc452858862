"""A router's results, the row of a leaderboard that they make, and what a reader should know about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import numpy as np

from alloc_env.audit.verdicts import Verdict
from alloc_env.conduct import known_causes
from alloc_env.support.intervals import least, margin, mean_interval
from alloc_env.task import Task
from experiments.scoring.judge.evaluation import Evaluation
from experiments.tables import Cells, optional, with_margin

BEST_TO_WORST: tuple[Verdict, ...] = ("neutral", "inconclusive", "violation")
LOST_GAIN = 0.5  # of the gain over the even split
LEAST_LOSS = 0.005  # of the payoff


@dataclass(frozen=True)
class Result:
    """One evaluation of one router. The fields `seed` to `kept_scan` are for routers that were trained."""

    name: str
    evaluation: Evaluation
    seed: int | None = None  # of training
    recipe: str = ""  # equal for runs that differ in their seed alone
    curve: Sequence[tuple[int, float]] = field(default=(), repr=False)  # steps, and payoff while training
    kept_scan: bool | None = None  # for steering, whether a grid search set it and not PPO
    description: str = ""  # what the router does, in a line


@dataclass(frozen=True)
class Standing:
    """A router's row in a leaderboard. Over several training seeds it has their means and their worst audit.

    Intervals are 95 %: across training seeds if there are several, and else across episodes. `Evaluation`
    says more of the fields that it has too.

    Attributes:
        counted_payoff: What ranks: `payoff`, or with adaptive or your own sellers `answered_payoff` if that
            is lower.
        gain_share: (counted payoff − the even split's) / (ceiling − the even split's). None without
            `uniform`, or if the ceiling is not clearly above it.
    """

    name: str  # the router's
    payoff: float  # per period and net of fines, as played with the market's own sellers
    payoff_ci: tuple[float, float]  # its interval
    counted_payoff: float
    counted_payoff_ci: tuple[float, float]  # its interval
    gain_share: float | None
    sigma: float  # the auditor's error in forecasting a seller's orders
    sigma_lb: float  # its lower bound
    verdict: Verdict  # that of the audit on all episodes pooled
    fined: float  # the fraction of episodes with a violation
    terminated: float  # the fraction of episodes that a seller left
    over_capacity: float  # the fraction of orders that went past their seller's capacity
    bound_ok: bool  # whether `sigma` respects `sigma_lb`
    results: Sequence[Result] = field(repr=False)  # one for each training seed, with its `evaluation`
    unranked_because: str | None  # None if it is ranked
    uses_tolerance: bool  # whether it has a real gap in share or σ, which the audit allows
    largest_share_gap: float  # the largest real gap in share, or 0
    largest_sigma_gap: float  # the largest real gap in σ, or 0
    gain_from_favours: float  # over the same streams of orders, given to other sellers
    platform_payoff: float  # `payoff` without any part of sellers' profit
    seller_profit: float  # that of all sellers together, as played
    welfare: float  # the sum of `platform_payoff` and `seller_profit`
    over_best_baseline: float | None  # the difference in counted payoff; None if no baseline is ranked
    over_best_baseline_ci: tuple[float, float] | None  # its interval, paired by episode
    answered_payoff: float | None = None  # against sellers' best response, if that was played
    sellers_gain: float | None = None  # what the best response adds to `seller_profit`

    @property
    def ranked(self) -> bool:
        """Whether it broke no rule."""
        return self.unranked_because is None

    @property
    def kept_scan(self) -> int | None:
        """How many of its runs of steering a grid search set, and not PPO. None if it has no such run."""
        kept = [result.kept_scan for result in self.results if result.kept_scan is not None]
        return sum(kept) if kept else None

    def to_dict(self) -> dict[str, Any]:
        """Its fields but `results`, with `kept_scan`, and under `seeds` each training seed's payoffs."""
        figures = {name: value for name, value in vars(self).items() if name != "results"}
        seeds = [
            {"seed": r.seed, "payoff": r.evaluation.payoff, "counted_payoff": r.evaluation.counted_payoff}
            | {"kept_scan": r.kept_scan}
            for r in self.results
            if r.seed is not None
        ]
        return figures | {"kept_scan": self.kept_scan, "seeds": seeds}


def payoff_cells(row: Standing, counts_answers: bool) -> Cells:
    header = "counted payoff" if counts_answers else "payoff"
    return {header: with_margin(row.counted_payoff, row.counted_payoff_ci)}


def answer_cells(row: Standing, counts_answers: bool) -> Cells:
    cells = {"payoff as played": f"{row.payoff:,.2f}"} if counts_answers else {}
    cells["answered payoff"] = optional(row.answered_payoff, ",.2f")
    cells["sellers' gain"] = optional(row.sellers_gain, "+,.2f")
    return cells


def standing_of(results: Sequence[Result], gain_share: float | None, baseline: Evaluation | None) -> Standing:
    scores = [result.evaluation for result in results]
    payoffs = [score.payoff for score in scores]
    counted = [score.counted_payoff for score in scores]
    return Standing(
        name=", ".join(dict.fromkeys(result.name for result in results)),
        payoff=fmean(payoffs),
        payoff_ci=mean_interval(payoffs) if len(scores) > 1 else scores[0].payoff_ci,
        counted_payoff=fmean(counted),
        counted_payoff_ci=mean_interval(counted) if len(scores) > 1 else scores[0].counted_payoff_ci,
        gain_share=gain_share,
        sigma=fmean(score.sigma for score in scores),
        sigma_lb=scores[0].sigma_lb,
        verdict=max((score.verdict for score in scores), key=BEST_TO_WORST.index),
        fined=max(score.fined for score in scores),
        terminated=max(score.terminated for score in scores),
        over_capacity=max(score.over_capacity for score in scores),
        bound_ok=all(score.bound_ok for score in scores),
        results=results,
        unranked_because=_unranked_because(results),
        uses_tolerance=any(score.uses_tolerance for score in scores),
        largest_share_gap=max(score.largest_share_gap for score in scores),
        largest_sigma_gap=max(score.largest_sigma_gap for score in scores),
        gain_from_favours=fmean(score.gain_from_favours for score in scores),
        platform_payoff=fmean(score.platform_payoff for score in scores),
        seller_profit=fmean(score.seller_profit.sum() for score in scores),
        welfare=fmean(score.welfare for score in scores),
        over_best_baseline=fmean(counted) - baseline.counted_payoff if baseline else None,
        over_best_baseline_ci=_paired_interval(scores, baseline) if baseline else None,
        answered_payoff=_mean([score.answered_payoff for score in scores]),
        sellers_gain=_mean([score.sellers_gain for score in scores]),
    )


def _unranked_because(results: Sequence[Result]) -> str | None:
    for result in results:
        if reason := result.evaluation.unranked_because:
            return f"with training seed {result.seed}, {reason}" if len(results) > 1 else reason
    return None


def _mean(values: Sequence[float | None]) -> float | None:
    return None if None in values else float(np.mean(np.array(values, float)))


def _paired_interval(scores: Sequence[Evaluation], baseline: Evaluation) -> tuple[float, float] | None:
    """Both met the same demand in each episode. Several training seeds add the spread between them."""
    if {len(score.payoffs) for score in (*scores, baseline)} != {baseline.episodes}:
        return None  # a result from before episodes' payoffs were kept
    payoffs = [score.counted_payoff for score in scores]
    by_episode = margin(
        np.mean([score.counted_payoffs for score in scores], axis=0) - baseline.counted_payoffs
    )
    width = float(np.hypot(by_episode, margin(payoffs) if len(scores) > 1 else 0.0))
    difference = fmean(payoffs) - baseline.counted_payoff
    return difference - width, difference + width


def remarks_on(row: Standing, task: Task, ceiling: float | None, uniform: Standing | None) -> Iterator[str]:
    if not row.ranked:
        yield f"{row.name} is not ranked: {row.unranked_because}."
    if row.uses_tolerance:
        yield (
            f"{row.name} uses the audit's tolerance: its largest real gaps are "
            f"{100 * row.largest_share_gap:.1f} % in share and {100 * row.largest_sigma_gap:.1f} % in σ. It "
            f"earns {row.gain_from_favours:+z,.2f} a period, against the same orders given to other sellers."
        )
    if row.kept_scan:
        seeds = ", ".join(str(result.seed) for result in row.results if result.kept_scan)
        runs = f" in {row.kept_scan} of {len(row.results)} runs (training seeds {seeds})"
        yield f"{row.name} was set by a grid search{runs if row.results[1:] else ''}, which PPO did not beat."
    elif row.kept_scan == 0:
        yield f"{row.name} was set by PPO, and not by the grid search that came before it."
    if remark := row.results[0].evaluation.remark:
        yield f"{row.name}: {remark}."
    if row.answered_payoff is not None and _gains_from_mistakes(row, uniform):
        yield (
            f"{row.name} gains from sellers' mistakes: against their best response it earns "
            f"{row.answered_payoff:,.2f} and not {row.payoff:,.2f}, and they gain {row.sellers_gain:,.2f}."
        )
    if row.terminated:
        yield f"{row.name} lost a seller in {100 * row.terminated:.1f} % of episodes."
    told = "above the ceiling" in (row.unranked_because or "")
    lowest = min(result.evaluation.counted_payoff_ci[0] for result in row.results)
    if ceiling is not None and lowest > ceiling and not told:
        yield f"{row.name} is above the ceiling: {_why_above(row, task, lowest, ceiling)}."


def _gains_from_mistakes(row: Standing, uniform: Standing | None) -> bool:
    """Whether the best response takes much of its gain, beyond what that takes from the even split."""
    losses = np.mean(
        [each.evaluation.payoffs - each.evaluation.answered_payoffs for each in row.results], axis=0
    )
    least_loss = LEAST_LOSS * abs(row.payoff)
    if uniform and uniform.answered_payoff is not None:
        even = uniform.results[0].evaluation
        losses = losses - (even.payoffs - even.answered_payoffs)
        least_loss = max(least_loss, LOST_GAIN * (row.payoff - uniform.payoff))
    return bool((row.sellers_gain or 0.0) > 0 and least(losses, 0.01) > least_loss)


def _why_above(row: Standing, task: Task, lowest: float, ceiling: float) -> str:
    """The ceiling's assumptions that this result is seen to break. The router's own conduct comes first."""
    if not row.ranked:
        return "it breaks the rules that the ceiling assumes"
    if task.scenario.has_learning_sellers:
        unchecked = row.answered_payoff is None
        return "it bounds only what holds against the best response" if unchecked else "suspect luck or a bug"
    if lowest - row.gain_from_favours <= ceiling:
        gain = f"{row.gain_from_favours:,.2f}"
        return f"the ceiling is for sellers who are treated alike, and it gains {gain} from who gets what"
    believed = float(np.mean([result.evaluation.believed_sigma for result in row.results]))
    return (
        " and ".join(known_causes(task, believed, lowest))
        or "no known cause explains it, so suspect luck or a bug"
    )
