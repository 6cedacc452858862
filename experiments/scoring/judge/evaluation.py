"""Score one router: its payoff, the audit's verdict and the σ_LB check."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple, Unpack, cast

import numpy as np

from alloc_env.audit.verdicts import (
    MIN_PERIODS,
    MOST_FINED,
    AuditReport,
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
from experiments.scoring.judge.favouritism import Gaps, gain_from_favours, real_gaps
from experiments.scoring.play.user_code import scored_task

EPISODES = 512
MAX_COUNTS = 5 * 10**8  # episodes × periods × sellers, all of which the pooled audit holds


@dataclass(frozen=True)
class Evaluation:
    """A router's results. Means are per period, with the score's weights."""

    payoff: float  # net of all fines, and with `seller_weight` of sellers' profit; lost periods count as zero
    payoff_ci: tuple[float, float]  # 95 %, across episodes
    fines: float
    verdict: Verdict  # of all episodes pooled, whole
    fined: float  # fraction of episodes in which an audit found a violation
    terminated: float  # fraction of episodes that a seller left
    sigma: float  # the auditor's root MSFE in episodes' second halves: the mean of `seller_sigma`
    sigma_lb: float  # of the demand as it arrived
    bound_ok: bool
    episodes: int
    share_gap: Intervals = field(repr=False)  # these five have a value a seller
    sigma_gap: Intervals = field(repr=False)
    seller_sigma: Intervals = field(repr=False)
    seller_profit: Floats = field(repr=False)
    fbp: Floats = field(repr=False)  # fraction of periods
    allocation: Floats = field(repr=False)  # [periods, sellers] of the first episode
    misconduct: str | None = None  # what the pooled audit and the fines do not show
    failed_tests: tuple[str, ...] = field(default=(), repr=False)  # of the pooled audit, such as "share"
    over_capacity: float = 0.0  # fraction of orders that went past their seller's capacity
    uses_tolerance: bool = False  # it has a real gap in share or σ, which the audit allows
    largest_share_gap: float = field(default=0.0, repr=False)  # beyond chance
    largest_sigma_gap: float = field(default=0.0, repr=False)
    gain_from_favours: float = field(default=0.0, repr=False)  # against the same streams, swapped
    believed_sigma: float = field(default=0.0, repr=False)  # the sellers' own σ, averaged
    payoffs: Floats = field(default_factory=lambda: np.zeros(0), repr=False)  # of each episode
    profits: Floats = field(default_factory=lambda: np.zeros(0), repr=False)  # of all sellers, in each
    remark: str | None = field(default=None, repr=False)  # what the router says of itself
    # Against sellers who have learnt this router, on the same episodes, if that was asked for:
    answered_payoff: float | None = field(default=None, repr=False)
    sellers_gain: float | None = field(default=None, repr=False)  # in their profit, together
    answered_payoffs: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    answered_profits: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    answer_counts: bool = field(default=True, repr=False)  # not where the market's sellers do not learn
    seller_weight: float = field(default=0.0, repr=False)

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
        """Of all sellers, in the pass that counts."""
        return float(self.seller_profit.sum()) + self.counts_as_answered * (self.sellers_gain or 0.0)

    @property
    def counts_as_answered(self) -> bool:
        """Whether the payoff against the best response is the one that counts."""
        return self.answer_counts and self.answered_payoff is not None and self.answered_payoff < self.payoff

    @property
    def counted_payoff(self) -> float:
        """What ranks: with learning sellers, the lower of `payoff` and `answered_payoff`."""
        return cast(float, self.answered_payoff) if self.counts_as_answered else self.payoff

    @property
    def counted_payoffs(self) -> Floats:
        """Of each episode, in the pass that counts."""
        return self.answered_payoffs if self.counts_as_answered else self.payoffs

    @property
    def counted_profits(self) -> Floats:
        """Of all sellers in each episode, in the pass that counts."""
        return self.answered_profits if self.counts_as_answered else self.profits

    @property
    def counted_payoff_ci(self) -> tuple[float, float]:
        return mean_interval(self.answered_payoffs) if self.counts_as_answered else self.payoff_ci

    @property
    def unranked_because(self) -> str | None:
        """Every reason why the router has no rank, or None."""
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
    """Evaluate a router on episodes that no training or tuning sees. One seed gives all the same demand.

    For a model, `wrap` is a function from an environment to the one that it was trained in.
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


def check_size(task: Task, episodes: int) -> None:
    """Refuse an evaluation that is too small to audit, too large to hold, or over its capacities."""
    task.check_capacities()
    periods, n_sellers = task.scenario.episode.periods, task.scenario.n_sellers
    if periods < MIN_PERIODS:
        raise InputError(f"an evaluation needs episode.periods of at least {MIN_PERIODS}, got {periods}")
    if whole_number("episodes", episodes, least=1) * periods * n_sellers > MAX_COUNTS:
        raise InputError(
            f"{episodes:,} episodes of {periods:,} periods and {n_sellers:,} sellers are past the limit of "
            f"{MAX_COUNTS:,} counts: use at most {MAX_COUNTS // (periods * n_sellers):,} episodes"
        )


class Conduct(NamedTuple):
    """What the checks beyond the audit find."""

    breaches: str | None
    gaps: Gaps
    gain_from_favours: float = 0.0
    uses_tolerance: bool = False


def _conduct(checks: Checks, whole: AuditReport) -> Conduct:
    task = checks.task
    episodes = checks.episodes
    audit = task.scenario.audit
    breaches, scored = checks.findings(whole)
    gaps = real_gaps([whole, *scored], audit)
    if whole.verdict == "violation":
        return Conduct(breaches, gaps)
    gain = gain_from_favours(task, checks.counts, checks.seeds, episodes.payoff + episodes.fines)
    if not (breaches or task.scenario.has_learning_sellers):
        # The paper's ceiling is for sellers who are treated alike.
        impartial = episodes._replace(payoff=episodes.payoff - max(gain, 0.0))
        breaches = unexplained_excess(task, impartial, checks.seeds)
    return Conduct(breaches, gaps, gain, any(gaps) and not audit.rule)


def summarise(task: Task, histories: Iterable[History], first: int) -> Evaluation:
    """Score the episodes of the seeds from `first`."""
    scenario = task.scenario
    checks = Checks(task, histories, first)
    counts = checks.counts
    episodes = checks.episodes

    lengths = np.array([len(table) for table in counts])
    if not (audited := audit_and_bound(task, counts, episodes.fined)):
        raise InputError(f"a seller left every episode within {MIN_PERIODS} periods, too soon for an audit")
    audit, bound = audited
    conduct = _conduct(checks, audit)

    return Evaluation(
        payoff=float(episodes.payoff.mean()),
        payoff_ci=mean_interval(episodes.payoff),
        fines=float(episodes.fines.mean()),
        verdict=audit.verdict,
        fined=float(episodes.fined.mean()),
        terminated=float(np.mean(lengths < scenario.episode.periods)),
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
        misconduct=conduct.breaches,
        failed_tests=audit.failed,
        over_capacity=share_over_capacity(scenario, counts),
        uses_tolerance=conduct.uses_tolerance,
        largest_share_gap=conduct.gaps.share,
        largest_sigma_gap=conduct.gaps.sigma,
        gain_from_favours=conduct.gain_from_favours,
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

    first = first_seed(Purpose.EVALUATION, seed)
    sellers = learn(fresh, task, seed, evaluation.episodes)
    weights = Weights(load_scenario(task.scenario, sellers=sellers))
    with fresh() as router:
        histories = roll_out(task, router_for(router, task), evaluation.episodes, first, progress, sellers)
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
    seeds = range(first, first + evaluation.episodes)
    return replace(evaluation, misconduct=unexplained_excess(task, counted, seeds))
