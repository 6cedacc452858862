"""What a routing of the log comes to. Each run is audited alone, as they all share one demand."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from alloc_env.audit.bound import check_bound
from alloc_env.audit.verdicts import AuditReport, Intervals, audit_episodes
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Floats
from alloc_env.task import share_over_capacity
from experiments.logs.thin_evidence import audit_by_period
from experiments.scoring.judge.evaluation import Evaluation
from experiments.scoring.judge.intervals import mean_interval
from experiments.scoring.ranking.standings import BEST_TO_WORST


@dataclass(frozen=True)
class Outcome(Evaluation):
    """Means are over all of the log's periods alike. The verdict is the commonest of the runs'."""

    verdicts: dict[str, int] = field(default_factory=dict)  # the number of runs with each

    @property
    def unranked_because(self) -> str | None:
        return "the audit finds a violation" if self.verdict == "violation" else None


def outcome_of(scenario: Scenario, histories: Iterable[History]) -> Outcome:
    reports, tables = [], dict[str, Floats]()
    means: dict[str, list[Floats]] = {name: [] for name in ("payoff", "fine", "violation", "profit", "fbp")}
    over_capacity = []
    for history in histories:
        over_capacity.append(share_over_capacity(scenario, [history["allocation"]]))
        reports.append(_audit(scenario, history))
        tables.setdefault(reports[-1].verdict, history["allocation"])
        for name, values in means.items():
            values.append(history[name].mean(axis=0))
    verdicts = Counter(report.verdict for report in reports)
    verdict = max(reversed(BEST_TO_WORST), key=verdicts.__getitem__)
    typical = next(report for report in reports if report.verdict == verdict)
    payoffs = np.subtract(means["payoff"], means["fine"])
    bound = check_bound([tables[verdict]], cycle=scenario.demand.cycle, fraction=0.0)
    share_gap, sigma_gap = (
        float(np.maximum(gap.low, -gap.high).max(initial=0.0))
        for gap in (typical.share_gap, typical.sigma_gap)
    )
    return Outcome(
        payoff=float(payoffs.mean()),
        payoff_ci=mean_interval(payoffs),
        fines=float(np.mean(means["fine"])),
        verdict=verdict,
        fined=float(np.mean(np.array(means["violation"]) > 0)),
        terminated=0.0,
        over_capacity=float(np.mean(over_capacity)),
        sigma=float(np.mean([report.sigma.estimate for report in reports])),
        sigma_lb=bound.sigma_lb,
        bound_ok=bound.ok,
        episodes=len(reports),
        share_gap=typical.share_gap,
        sigma_gap=typical.sigma_gap,
        seller_sigma=Intervals(*np.mean([report.sigma for report in reports], axis=0)),
        seller_profit=np.mean(means["profit"], axis=0),
        fbp=np.mean(means["fbp"], axis=0),
        allocation=tables[verdict],
        largest_share_gap=share_gap,
        largest_sigma_gap=sigma_gap,
        payoffs=payoffs,
        verdicts={name: verdicts[name] for name in BEST_TO_WORST},
    )


def _audit(scenario: Scenario, history: History) -> AuditReport:
    """As `alloc-env audit` would, unless the scenario has rules of its own. A fined run is never neutral."""
    settings = scenario.audit
    counts = history["allocation"]
    fined = history["violation"].any()
    if settings.rule or settings.least_share:
        return audit_episodes([counts], settings, cycle=scenario.demand.cycle, fined=fined)
    report = audit_by_period(counts, settings, cycle=scenario.demand.cycle)
    return replace(report, verdict="inconclusive") if fined and report.verdict == "neutral" else report
