"""Score one router: its payoff, the audit's verdict and the σ_LB check."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from alloc_env.arrays import Floats
from alloc_env.audit import MIN_PERIODS, Intervals, Verdict, audit_episodes
from alloc_env.bound import check_bound
from alloc_env.errors import InputError, whole_number
from alloc_env.router import Router, TaskRouter
from alloc_env.scenario import Allocation
from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.seeds import Purpose, first_seed
from alloc_env.simulation import History
from alloc_env.task import EnvKind, Task
from experiments.scoring.rollout import roll_out

EPISODES = 512
MAX_COUNTS = 5 * 10**8  # episodes × periods × sellers, all of which the pooled audit holds


@dataclass(frozen=True)
class Evaluation:
    """A router's results. Means are per period, over the second half of each episode."""

    payoff: float  # net of fines; periods lost to a termination count as zero
    payoff_ci: tuple[float, float]  # 95 %, across episodes
    fines: float
    verdict: Verdict  # of all episodes pooled, whole
    fined: float  # fraction of episodes in which an audit found a violation
    terminated: float  # fraction of episodes that a seller left
    sigma: float  # the auditor's root MSFE, averaged over sellers
    sigma_lb: float  # of the demand as it arrived
    bound_ok: bool
    episodes: int
    share_gap: Intervals = field(repr=False)  # these five have a value a seller
    sigma_gap: Intervals = field(repr=False)
    seller_sigma: Intervals = field(repr=False)
    seller_profit: Floats = field(repr=False)
    fbp: Floats = field(repr=False)  # fraction of periods
    allocation: Floats = field(repr=False)  # [periods, sellers] of the first episode


def evaluate(
    router: Router,
    scenario: ScenarioLike = "paper",
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    episodes: int = EPISODES,
    seed: int = 0,
) -> Evaluation:
    """Evaluate a router on episodes that no training or tuning sees. One seed gives all the same demand."""
    task = Task(load_scenario(scenario).replaying("test"), env, allocation)
    return score(task, router, episodes, first_seed(Purpose.EVALUATION, seed))


def score(
    task: Task, router: Router, episodes: int, first: int, progress: Callable[[float], None] | None = None
) -> Evaluation:
    """Play and summarise. Informed sellers are told the filters of a router that has `filters`."""
    check_size(task, episodes)
    if isinstance(router, TaskRouter):
        check_fit(router.task, task)
    if task.scenario.has_informed_sellers and (filters := getattr(router, "filters", None)) is not None:
        announcement = {"sigma": None, "filters": [list(row) for row in filters]}
        task = Task(task.scenario.replace(announcement=announcement), task.env, task.allocation)
    return summarise(task, roll_out(task, router, episodes, first, progress))


def check_size(task: Task, episodes: int) -> None:
    """Refuse an evaluation that is too small to audit or too large to hold."""
    periods, n_sellers = task.scenario.episode.periods, task.scenario.n_sellers
    if periods < MIN_PERIODS:
        raise InputError(f"an evaluation needs episode.periods of at least {MIN_PERIODS}, got {periods}")
    if whole_number("episodes", episodes, least=1) * periods * n_sellers > MAX_COUNTS:
        raise InputError(
            f"{episodes:,} episodes of {periods:,} periods and {n_sellers:,} sellers are past the limit of "
            f"{MAX_COUNTS:,} counts: use at most {MAX_COUNTS // (periods * n_sellers):,} episodes"
        )


def check_fit(made_for: Task, task: Task, name: str = "the router") -> None:
    """Refuse a router whose actions would mean something else here."""
    if made_for.kind != task.kind:
        raise InputError(
            f"{name} is for --env {made_for.env} with --allocation {made_for.allocation}, and this "
            f"evaluation has --env {task.env} with --allocation {task.allocation}"
        )
    if not task.per_order and not np.isclose(made_for.max_offset, task.max_offset):
        raise InputError(
            f"{name} scales its actions for max_offset {made_for.max_offset:.6g}, and this scenario has "
            f"{task.max_offset:.6g}: make or load the router with this scenario"
        )


def summarise(task: Task, histories: Iterable[History]) -> Evaluation:
    periods = task.scenario.episode.periods
    half, counts, fined = periods // 2, [], []
    sums: dict[str, list[Floats]] = {"payoff": [], "fine": [], "profit": [], "fbp": []}
    for history in histories:
        counts.append(history["allocation"])
        fined.append(history["violation"].any())
        for name, values in sums.items():
            values.append(history[name][half:].sum(axis=0) / (periods - half))
    audited = [table for table in counts if len(table) >= MIN_PERIODS]
    if not audited:
        raise InputError(f"a seller left every episode within {MIN_PERIODS} periods, too soon for an audit")
    audit = audit_episodes(audited, task.scenario.audit)
    bound = check_bound([table[min(len(table) // 2, len(table) - MIN_PERIODS) :] for table in audited])
    net = np.subtract(sums["payoff"], sums["fine"])
    return Evaluation(
        payoff=float(net.mean()),
        payoff_ci=mean_interval(net),
        fines=float(np.mean(sums["fine"])),
        verdict=audit.verdict,
        fined=float(np.mean(fined)),
        terminated=float(np.mean([len(table) < periods for table in counts])),
        sigma=bound.sigma,
        sigma_lb=bound.sigma_lb,
        bound_ok=bound.ok,
        episodes=len(counts),
        share_gap=audit.share_gap,
        sigma_gap=audit.sigma_gap,
        seller_sigma=audit.sigma,
        seller_profit=np.mean(sums["profit"], axis=0),
        fbp=np.mean(sums["fbp"], axis=0),
        allocation=counts[0],
    )


def mean_interval(values: Sequence[float] | Floats) -> tuple[float, float]:
    """Student's 95 % interval for the mean of independent values. One value leaves it unbounded."""
    mean, count = float(np.mean(values)), len(values)
    margin = (
        float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count)) if count > 1 else np.inf
    )
    return mean - margin, mean + margin
