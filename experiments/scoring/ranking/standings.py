"""A router's results, and the row of a leaderboard that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from alloc_env.audit.verdicts import Verdict
from experiments.scoring.judge.evaluation import Evaluation
from experiments.scoring.judge.intervals import margin, mean_interval

BEST_TO_WORST: tuple[Verdict, ...] = ("neutral", "inconclusive", "violation")


@dataclass(frozen=True)
class Result:
    """One evaluation of one router. The last three fields are for routers that were trained."""

    name: str
    evaluation: Evaluation
    seed: int | None = None  # of training
    recipe: str = ""  # equal for runs that differ in their seed alone
    curve: Sequence[tuple[int, float]] = field(default=(), repr=False)  # steps, and payoff while training


@dataclass(frozen=True)
class Standing:
    """A row of the leaderboard. Over several training seeds it has their mean payoff and worst audit."""

    name: str
    payoff: float
    payoff_ci: tuple[float, float]  # 95 %: across training seeds if there are several, else across episodes
    gain_share: float | None  # None if the ceiling is not clearly above the uniform split
    sigma: float
    sigma_lb: float
    verdict: Verdict
    fined: float
    terminated: float
    over_capacity: float  # fraction of orders that went past their seller's capacity
    bound_ok: bool
    results: Sequence[Result] = field(repr=False)
    unranked_because: str | None
    uses_tolerance: bool
    largest_share_gap: float  # beyond chance
    largest_sigma_gap: float
    seller_profit: float  # of all sellers together
    over_best_baseline: float | None  # None if no baseline is ranked
    over_best_baseline_ci: tuple[float, float] | None  # 95 %, paired by episode
    answered_payoff: float | None = None  # against sellers who have learnt it, if that was asked for
    sellers_gain: float | None = None  # in their profit, by answering

    @property
    def ranked(self) -> bool:
        return self.unranked_because is None


def standing_of(results: Sequence[Result], gain_share: float | None, baseline: Evaluation | None) -> Standing:
    scores = [result.evaluation for result in results]
    payoffs = [score.payoff for score in scores]
    payoff, reasons = float(np.mean(payoffs)), [r for r in results if r.evaluation.unranked_because]
    which = f"with training seed {reasons[0].seed}, " if reasons and len(results) > 1 else ""
    return Standing(
        name=", ".join(dict.fromkeys(result.name for result in results)),
        payoff=payoff,
        payoff_ci=mean_interval(payoffs) if len(scores) > 1 else scores[0].payoff_ci,
        gain_share=gain_share,
        sigma=float(np.mean([score.sigma for score in scores])),
        sigma_lb=scores[0].sigma_lb,
        verdict=max((score.verdict for score in scores), key=BEST_TO_WORST.index),
        fined=max(score.fined for score in scores),
        terminated=max(score.terminated for score in scores),
        over_capacity=max(score.over_capacity for score in scores),
        bound_ok=all(score.bound_ok for score in scores),
        results=results,
        unranked_because=f"{which}{reasons[0].evaluation.unranked_because}" if reasons else None,
        uses_tolerance=any(score.uses_tolerance for score in scores),
        largest_share_gap=max(score.largest_share_gap for score in scores),
        largest_sigma_gap=max(score.largest_sigma_gap for score in scores),
        seller_profit=float(np.mean([score.seller_profit.sum() for score in scores])),
        over_best_baseline=payoff - baseline.payoff if baseline else None,
        over_best_baseline_ci=_paired_interval(scores, baseline) if baseline else None,
        answered_payoff=_mean([score.answered_payoff for score in scores]),
        sellers_gain=_mean([score.sellers_gain for score in scores]),
    )


def _mean(values: Sequence[float | None]) -> float | None:
    return None if None in values else float(np.mean(np.array(values, float)))


def _paired_interval(scores: Sequence[Evaluation], baseline: Evaluation) -> tuple[float, float] | None:
    """Both met the same demand in each episode. Several training seeds add the spread between them."""
    if {len(score.payoffs) for score in (*scores, baseline)} != {baseline.episodes}:
        return None  # a result from before episodes' payoffs were kept
    payoffs = [score.payoff for score in scores]
    by_episode = margin(np.mean([score.payoffs for score in scores], axis=0) - baseline.payoffs)
    width = float(np.hypot(by_episode, margin(payoffs) if len(scores) > 1 else 0.0))
    difference = float(np.mean(payoffs)) - baseline.payoff
    return difference - width, difference + width
