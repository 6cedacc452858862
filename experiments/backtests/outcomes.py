"""What each routing of a log comes to, and their leaderboard, which has no ceiling.

Each run is audited alone, as they all share one demand.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import compress
from statistics import fmean
from typing import Any, cast

import numpy as np

from alloc_env.audit.bound import check_bound
from alloc_env.audit.verdicts import AuditReport, Intervals, audit_episodes
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Floats
from alloc_env.support.intervals import mean_interval
from alloc_env.task import share_over_capacity
from experiments.logs.evidence import audit_by_period
from experiments.phrases import plural, quoted_list, weighted_payoff
from experiments.reader.options import Reading
from experiments.scoring.judge.evaluation import Evaluation
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import BEST_TO_WORST
from experiments.tables import Cells

LOGGED = "logged"
SIMULATED = (
    "The orders are the log's, and sellers' reactions are simulated: their forecasts, stock and choice of "
    f"FBP come from the scenario, in the row `{LOGGED}` too. No figure here was really earned."
)


@dataclass(frozen=True, kw_only=True)
class Outcome(Evaluation):
    """Means are over all of the log's periods alike. The verdict is the commonest of the runs'."""

    verdicts: dict[str, int]  # the number of runs with each

    @property
    def unranked_because(self) -> str | None:
        return f"the audit finds a violation ({', '.join(self.failed_tests)})" if self.failed_tests else None


def outcome_of(scenario: Scenario, histories: Iterable[History]) -> Outcome:
    reports = []
    tables: dict[str, Floats] = {}
    means = defaultdict(list)
    over_capacity = []
    for history in histories:
        over_capacity.append(share_over_capacity(scenario, [history["allocation"]]))
        reports.append(_audit(scenario, history))
        tables.setdefault(reports[-1].verdict, history["allocation"])
        for name in ("payoff", "fine", "violation", "profit", "fbp"):
            means[name].append(history[name].mean(axis=0))
    verdicts = Counter(report.verdict for report in reports)
    verdict = max(reversed(BEST_TO_WORST), key=verdicts.__getitem__)
    typical = next(report for report in reports if report.verdict == verdict)
    weight = scenario.platform.seller_weight
    payoffs = np.subtract(means["payoff"], means["fine"]) + weight * np.sum(means["profit"], axis=1)
    seller_sigma = Intervals(*np.mean([report.sigma for report in reports], axis=0))
    bound = check_bound([tables[verdict]], cycle=scenario.demand.cycle, fraction=0.0)
    return Outcome(
        payoff=fmean(payoffs),
        payoff_ci=mean_interval(payoffs),
        fines=fmean(means["fine"]),
        verdict=verdict,
        fined=np.count_nonzero(means["violation"]) / len(reports),
        failed_tests=typical.failed,
        terminated=0.0,
        over_capacity=fmean(over_capacity),
        sigma=seller_sigma.estimate.mean(),
        sigma_lb=bound.sigma_lb,
        bound_ok=bound.ok,
        episodes=len(reports),
        share_gap=typical.share_gap,
        sigma_gap=typical.sigma_gap,
        seller_sigma=seller_sigma,
        seller_profit=np.mean(means["profit"], axis=0),
        fbp=np.mean(means["fbp"], axis=0),
        allocation=tables[verdict],
        largest_share_gap=_sure_size(typical.share_gap),
        largest_sigma_gap=_sure_size(typical.sigma_gap),
        payoffs=payoffs,
        seller_weight=weight,
        verdicts={name: verdicts[name] for name in BEST_TO_WORST},
    )


def _sure_size(gaps: Intervals) -> float:
    """The largest gap that is beyond chance."""
    return float(np.max([gaps.low, -gaps.high], initial=0.0))


def _audit(scenario: Scenario, history: History) -> AuditReport:
    """As `alloc-env audit` would, unless the scenario has rules of its own. A fined run is never neutral."""
    settings = scenario.audit
    counts = history["allocation"]
    fined = history["violation"].any()
    if settings.rule or settings.least_share:
        return audit_episodes([counts], settings, cycle=scenario.demand.cycle, fined=fined)
    report = audit_by_period(counts, settings, cycle=scenario.demand.cycle)
    return replace(report, verdict="inconclusive") if fined and report.verdict == "neutral" else report


@dataclass(frozen=True, kw_only=True)
class Backtest(Leaderboard):
    """`board["logged"]` is the routing that the log records. Figures are for a period."""

    reading: Reading  # what was read from the table, and what was left out
    period: str  # such as "day"
    remarks: Sequence[str] = ()  # on how the log met the scenario

    @cached_property
    def ceiling(self) -> None:
        return None

    @cached_property
    def outcomes(self) -> dict[str, Outcome]:
        return {row.name: cast(Outcome, row.results[0].evaluation) for row in self.standings}

    @property
    def title(self) -> str:
        counts = self.outcomes[LOGGED].allocation
        return (
            f"{self.reading.source} in {self.task.scenario.name}: {counts.sum():,.0f} units over "
            f"{plural(len(counts), self.period)}, {plural(self.episodes, 'run')} of each router"
        )

    @cached_property
    def notes(self) -> list[str]:
        notes = [
            SIMULATED,
            f"Figures are for one {self.period}, and payoffs are net of fines. ± covers routers' draws, "
            "and not other demand.",
            *self.remarks,
            *self.capacity_notes,
        ]
        if weight := self.task.scenario.platform.seller_weight:
            notes.append(weighted_payoff(weight))
        names = self.task.scenario.seller_names
        for name, outcome in self.outcomes.items():
            if outcome.unranked_because:
                notes.append(f"{name} has no rank: {outcome.unranked_because}.")
            if losing := quoted_list(compress(names, outcome.seller_profit < 0)):
                notes.append(f"Under {name}, {losing} would make a loss. No seller leaves a backtest.")
        if any(outcome.verdict == "inconclusive" for outcome in self.outcomes.values()):
            notes.append("An inconclusive audit has too short a log to certify or to convict.")
        return notes

    def cells(self) -> list[Cells]:
        table = []
        for cells, (name, outcome) in zip(super().cells(), self.outcomes.items(), strict=True):
            agreeing = outcome.verdicts[outcome.verdict]
            split = f", {agreeing} of {self.episodes}" if agreeing < self.episodes else ""
            table.append({
                "": cells[""],
                "router": name,
                "payoff": cells["payoff"].removesuffix(" ± 0.00").removesuffix(" ± inf"),
                "over logged": "" if name == LOGGED else f"{outcome.payoff - self[LOGGED].payoff:+,.2f}",
                "fines": f"{outcome.fines:,.2f}",
                "sellers' profit": cells["sellers' profit"],
                "in FBP": f"{100 * outcome.fbp.mean():.0f} %",
                "σ": cells["σ"],
                "audit": outcome.verdict + split,
            })  # fmt: skip
        return table

    def to_dict(self) -> dict[str, Any]:
        """A comparison's keys, and more."""
        summary = super().to_dict()
        logged = self.outcomes[LOGGED]
        for row in summary["routers"]:
            outcome = self.outcomes[row["name"]]
            profits = dict(zip(self.task.scenario.seller_names, outcome.seller_profit.tolist(), strict=True))
            row |= {"over_logged": outcome.payoff - logged.payoff, "fines": outcome.fines}
            row |= {"verdicts": outcome.verdicts, "profit_by_seller": profits}
        return summary | {
            "periods": len(logged.allocation),
            "period": self.period,
            "units": int(logged.allocation.sum()),
            "reading": asdict(self.reading),
        }
