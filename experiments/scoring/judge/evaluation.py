"""Score one router: its payoff, the audit's verdict and the σ_LB check."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, Unpack, cast

import numpy as np

from alloc_env.audit.verdicts import (
    MIN_PERIODS,
    MOST_FINED,
    Intervals,
    Verdict,
    too_often,
)
from alloc_env.conduct import (
    Checks,
    Episodes,
    unexplained_excess,
)
from alloc_env.rollout import announcing, roll_out
from alloc_env.router import Router, TaskRouter
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.score import Weights, audit_and_bound
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.intervals import mean_interval
from alloc_env.support.progress import Progress, reporter
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task, share_over_capacity
from alloc_env.wrappers.fresh_router import FreshRouter
from alloc_env.wrappers.model_router import router_for
from alloc_env.wrappers.relay import Wrap
from experiments.scoring.judge.favouritism import gain_from_favours, real_gaps
from experiments.scoring.play.user_code import scored_task

EPISODES = 512
MAX_COUNTS = 5 * 10**8  # episodes × periods × sellers, all of which the pooled audit holds

_empty = partial(np.zeros, 0)  # for what results of earlier releases lack


@dataclass(frozen=True)
class Evaluation:
    """A router's results. Means are per period, with the weights that `evaluate` describes.

    Attributes:
        payoff: What the platform earns, net of fines, plus any `seller_weight` times sellers' profit.
        verdict: That of the audit on all episodes pooled: "neutral", "inconclusive" or "violation".
        sigma: The root mean squared error of the auditor's forecasts of a seller's orders, in the second
            half of episodes, averaged over sellers.
        uses_tolerance: Whether it has a real gap in share or σ: one over a tenth of the tolerance, beyond
            chance. What the audit allows is legal, so this costs it nothing.
        gain_from_favours: Its payoff less that of the same streams of orders given to other sellers, on up
            to 72 episodes.
        answered_payoff: The payoff on the same episodes against sellers' best response. None unless
            `compare` played that.
    """

    payoff: float
    payoff_ci: tuple[float, float]  # its 95 % interval across episodes
    fines: float  # those that have been taken from `payoff`
    verdict: Verdict
    fined: float  # the fraction of episodes in which an audit found a violation
    terminated: float  # the fraction of episodes that a seller left
    sigma: float
    sigma_lb: float  # the lower bound on `sigma`, for the demand as it arrived
    bound_ok: bool  # whether `sigma` respects that bound
    episodes: int  # how many were played
    share_gap: Intervals = field(repr=False)  # each seller's share of orders over the fair one, less 1
    sigma_gap: Intervals = field(repr=False)  # the same for each seller's σ
    seller_sigma: Intervals = field(repr=False)  # each seller's σ
    seller_profit: Floats = field(repr=False)  # each seller's profit
    fbp: Floats = field(repr=False)  # each seller's fraction of periods in FBP
    allocation: Floats = field(repr=False)  # [periods, sellers] orders in the first episode
    misconduct: str | None = None  # a broken rule that the pooled audit and the fines do not show
    failed_tests: tuple[str, ...] = field(default=(), repr=False)  # of the pooled audit, such as "share"
    over_capacity: float = 0.0  # the fraction of orders that went past capacity, as all sellers were full
    uses_tolerance: bool = False
    largest_share_gap: float = field(default=0.0, repr=False)  # the largest real gap in share, or 0
    largest_sigma_gap: float = field(default=0.0, repr=False)  # the largest real gap in σ, or 0
    gain_from_favours: float = field(default=0.0, repr=False)
    believed_sigma: float = field(default=0.0, repr=False)  # the mean of sellers' own estimates of σ
    payoffs: Floats = field(default_factory=_empty, repr=False)  # `payoff` in each episode
    profits: Floats = field(default_factory=_empty, repr=False)  # all sellers' profit in each episode
    remark: str | None = field(default=None, repr=False)  # what the router says of itself
    answered_payoff: float | None = field(default=None, repr=False)
    sellers_gain: float | None = field(default=None, repr=False)  # what that response adds to their profit
    answered_payoffs: Floats = field(default_factory=_empty, repr=False)  # `payoffs` against that response
    answered_profits: Floats = field(default_factory=_empty, repr=False)  # `profits` against that response
    answer_counts: bool = field(default=True, repr=False)  # whether some seller is adaptive or a user's own
    seller_weight: float = field(default=0.0, repr=False)  # the scenario's `platform.seller_weight`

    @property
    def platform_payoff(self) -> float:
        """`payoff` without any part of sellers' profit."""
        return self.payoff - self.seller_weight * float(self.seller_profit.sum())

    @property
    def welfare(self) -> float:
        """The platform's payoff and all sellers' profit together, as played."""
        return self.platform_payoff + float(self.seller_profit.sum())

    @property
    def counted_profit(self) -> float:
        """All sellers' profit, in the episodes that give `counted_payoff`."""
        return float(self.seller_profit.sum()) + self.counts_as_answered * (self.sellers_gain or 0.0)

    @property
    def counts_as_answered(self) -> bool:
        """Whether the payoff against the best response is the one that counts."""
        return self.answer_counts and self.answered_payoff is not None and self.answered_payoff < self.payoff

    @property
    def counted_payoff(self) -> float:
        """What ranks: `payoff`, or with adaptive or your own sellers `answered_payoff` if that is lower."""
        return cast(float, self.answered_payoff) if self.counts_as_answered else self.payoff

    @property
    def counted_payoffs(self) -> Floats:
        """`counted_payoff` in each episode."""
        return self.answered_payoffs if self.counts_as_answered else self.payoffs

    @property
    def counted_profits(self) -> Floats:
        """`counted_profit` in each episode."""
        return self.answered_profits if self.counts_as_answered else self.profits

    @property
    def counted_payoff_ci(self) -> tuple[float, float]:
        """The 95 % interval of `counted_payoff`. It leaves out the luck of sellers' training."""
        return mean_interval(self.answered_payoffs) if self.counts_as_answered else self.payoff_ci

    @property
    def unranked_because(self) -> str | None:
        """Every reason why the router has no rank, or None.

        - The audit of all episodes together finds a violation, in whole episodes or their scored periods.
        - It is fined in more than 5 % of episodes, beyond chance, even where `audit.fine` is 0.
        - Its σ is under σ_LB.
        - Its counted payoff is above the ceiling beyond chance, and no known cause explains that.
        - It fails a check beyond the audit, such as that it does what it announced.
        """
        tests = f" ({', '.join(self.failed_tests)})" if self.failed_tests else ""
        reasons: list[str | Literal[False] | None] = [
            self.verdict == "violation" and f"the audit of all episodes together finds a violation{tests}",
            too_often(self.fined, self.episodes)
            and f"it is fined in {100 * self.fined:.1f} % of episodes, more than {100 * MOST_FINED:g} %",
            not self.bound_ok and "it is under σ_LB: suspect a leak of future demand, or a bug",
            self.misconduct,
        ]
        return "; ".join(reason for reason in reasons if reason) or None


def evaluate(
    router: Router,
    scenario: ScenarioLike = "paper",
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    episodes: int = EPISODES,
    seed: int = 0,
    wrap: Wrap | None = None,
    progress: Progress | bool = False,
    **parts: Unpack[Parts],
) -> Evaluation:
    """Score a router: its payoff, the audit's verdict and the σ_LB check.

    The payoff is a weighted mean over an episode's periods, net of fines:

    - The first half is a burn-in, in which sellers get to know the router, and is not scored.
    - The weights then stay level, and fall to zero over the last two `behaviour.memory` before sellers' last
      choice of mode. So the consequences of every scored action are scored too.
    - Every fine counts, whenever it falls. Periods lost to a seller's leaving count as zero.
    - Fees on stock that a seller added just before it quit FBP count at their usual rate.

    Only the given sellers play: `compare` adds their best response. Afterwards the generators of Python,
    NumPy and torch are as they were, so a training callback may call this.

    Episodes need at least 40 periods, and episodes × periods × sellers may not exceed 500 million.

    Args:
        router: Anything with Stable-Baselines3's `predict`. It gets a batch of observations, and those of
            `state`, `episode_start`, `deterministic` and `action_masks` that it takes. Without `state` it may
            return its actions alone. It draws from its policy, as randomness is what makes orders hard to
            forecast. If it has `set_random_seed`, that is called with a constant, so a score repeats.
        seed: Chooses the demand, which is the same for every router. No training or tuning meets it.
    """
    task = scored_task(scenario, env, allocation, parts)
    router = router_for(router, task, wrap)
    return score(
        task, router, episodes, first_seed(Purpose.EVALUATION, seed), partial(reporter(progress), "episodes")
    )


def score(
    task: Task, router: Router, episodes: int, first: int, progress: Callable[[float], None] | None = None
) -> Evaluation:
    """Play and summarise. Informed sellers are told the filters of a router that has `filters`."""
    check_size(task, episodes)
    router = router_for(router, task)
    task = announcing(task, router)
    evaluation = summarise(task, roll_out(task, router, episodes, first, progress), first)
    return replace(evaluation, remark=router.remark) if isinstance(router, TaskRouter) else evaluation


def evaluation_seeds(seed: int, episodes: int = EPISODES) -> range:
    """The seed of each episode in the evaluation of that `seed`."""
    first = first_seed(Purpose.EVALUATION, seed)
    return range(first, first + episodes)


def check_size(task: Task, episodes: int) -> None:
    """Refuse an evaluation that is too small to audit, too large to hold, or over its capacities."""
    task.check_capacities()
    periods = task.scenario.episode.periods
    n_sellers = task.scenario.n_sellers
    if periods < MIN_PERIODS:
        raise InputError(f"an evaluation needs episode.periods of at least {MIN_PERIODS}, got {periods}")
    if whole_number("episodes", episodes, least=1) * periods * n_sellers > MAX_COUNTS:
        raise InputError(
            f"{episodes:,} episodes of {periods:,} periods and {n_sellers:,} sellers are past the limit of "
            f"{MAX_COUNTS:,} counts: use at most {MAX_COUNTS // (periods * n_sellers):,} episodes"
        )


def summarise(task: Task, histories: Iterable[History], first: int) -> Evaluation:
    """Score the episodes of the seeds from `first`."""
    scenario = task.scenario
    checks = Checks(task, histories, first)
    counts = checks.counts
    episodes = checks.episodes

    audited = audit_and_bound(task, counts, episodes.fined)
    if not audited:
        raise InputError(f"a seller left every episode within {MIN_PERIODS} periods, too soon for an audit")
    audit, bound = audited
    misconduct, scored = checks.findings(audit)
    share_gap, sigma_gap = real_gaps([audit, *scored], scenario.audit)
    passed = audit.verdict != "violation"
    gain = gain_from_favours(task, counts, checks.seeds, episodes.payoff + episodes.fines) if passed else 0.0
    if passed and not (misconduct or scenario.has_learning_sellers):
        # The paper's ceiling is for sellers who are treated alike.
        impartial = episodes._replace(payoff=episodes.payoff - max(gain, 0.0))
        misconduct = unexplained_excess(task, impartial, checks.seeds)
    return Evaluation(
        payoff=float(episodes.payoff.mean()),
        payoff_ci=mean_interval(episodes.payoff),
        fines=float(episodes.fines.mean()),
        verdict=audit.verdict,
        fined=float(episodes.fined.mean()),
        terminated=float(np.mean([len(table) < scenario.episode.periods for table in counts])),
        sigma=bound.sigma,
        sigma_lb=bound.sigma_lb,
        bound_ok=bound.ok,
        episodes=len(counts),
        share_gap=audit.share_gap,
        sigma_gap=audit.sigma_gap,
        seller_sigma=bound.seller_sigma,
        seller_profit=episodes.profit.mean(axis=0),
        fbp=episodes.fbp.mean(axis=0),
        allocation=counts[0],
        misconduct=misconduct,
        failed_tests=audit.failed,
        over_capacity=share_over_capacity(scenario, counts),
        uses_tolerance=passed and bool(share_gap or sigma_gap) and not scenario.audit.rule,
        largest_share_gap=share_gap,
        largest_sigma_gap=sigma_gap,
        gain_from_favours=gain,
        believed_sigma=float(episodes.sigma.mean()),
        payoffs=episodes.payoff,
        profits=episodes.profit.sum(axis=1),
        seller_weight=scenario.platform.seller_weight,
    )


def with_answer(
    evaluation: Evaluation,
    task: Task,
    fresh: FreshRouter,
    seed: int,
    progress: Callable[[float], None] | None = None,
) -> Evaluation:
    """The evaluation of that seed, with the same episodes played against the sellers' best response."""
    from agents.best_response import learn

    seeds = evaluation_seeds(seed, evaluation.episodes)
    sellers = learn(fresh, task, seed, evaluation.episodes)
    weights = Weights(load_scenario(task.scenario, sellers=sellers))
    with fresh() as router:
        histories = roll_out(task, router_for(router, task), len(seeds), seeds[0], progress, sellers)
        episodes = Episodes.of(histories, weights)
    evaluation = replace(
        evaluation,
        answered_payoff=float(episodes.payoff.mean()),
        sellers_gain=float(episodes.profit.sum(axis=1).mean() - evaluation.seller_profit.sum()),
        answered_payoffs=episodes.payoff,
        answered_profits=episodes.profit.sum(axis=1),
        answer_counts=task.scenario.has_learning_sellers,
    )
    if evaluation.unranked_because or not evaluation.answer_counts:
        return evaluation
    counted = episodes._replace(payoff=evaluation.counted_payoffs)  # both passes met the same demand
    return replace(evaluation, misconduct=unexplained_excess(task, counted, seeds))
