"""Rank evaluated routers against the ceiling. A comparison and each market of a sweep end in one of these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from alloc_env import theory
from alloc_env.audit import Verdict
from alloc_env.scenario import Scenario
from alloc_env.task import Task
from experiments.scoring.evaluation import Evaluation, mean_interval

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
    bound_ok: bool
    results: Sequence[Result] = field(repr=False)

    @property
    def ranked(self) -> bool:
        return self.verdict != "violation" and self.bound_ok


@dataclass(frozen=True)
class Leaderboard:
    """Results on one task and one demand. Those that share a name are training seeds of one router."""

    task: Task
    results: Sequence[Result]
    seed: int  # of the evaluation
    omissions: Sequence[str] = ()  # why some routers are missing

    def __getitem__(self, name: str) -> Standing:
        return {standing.name: standing for standing in self.standings}[name]

    def __str__(self) -> str:
        rows = self.rows()
        widths = [max(len(row[k]) for row in rows) for k in range(len(rows[0]))]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([self.title, *lines, *self.notes])

    @cached_property
    def market(self) -> theory.Market:
        """The theory's model of the task. Replayed demand gives it the mean and variance that routers met."""
        scenario, sample = self.task.scenario, self.task.demand_sample
        if scenario.demand.replay:
            sigma = scenario.demand.sigma * sample.std() / self.task.demand_deviation
            scenario = scenario.replace(demand={"mean": sample.mean(), "sigma": sigma})
        return theory.Market(scenario)

    @cached_property
    def solution(self) -> theory.Solution | None:
        """None if no σ is feasible."""
        try:
            return theory.solve(self.market.scenario)
        except theory.InfeasibleMarketError:
            return None

    @property
    def ceiling(self) -> float | None:
        """The order ceiling, or V(σ*) for signed allocation."""
        if self.solution is None:
            return None
        return self.solution.payoff_star if self.task.signed else self.solution.order_ceiling

    @cached_property
    def standings(self) -> list[Standing]:
        """Best first. Routers with a violation, or under σ_LB, come last and have no rank."""
        standings = (self.standing_of(group) for group in self._grouped(lambda r: r.name))
        return sorted(standings, key=lambda standing: (not standing.ranked, -standing.payoff))

    @cached_property
    def across_seeds(self) -> list[Standing]:
        """The means of routers that have rows of their own and differ in their training seed alone."""
        return [
            self.standing_of(group)
            for group in self._grouped(lambda result: result.recipe)
            if group[0].recipe
            and len({r.name for r in group}) == len({r.seed for r in group}) == len(group) > 1
        ]

    @property
    def title(self) -> str:
        task = self.task
        how = "signed allocation" if task.signed else f"whole orders, a step per {task.env}"
        ceiling = "no ceiling" if self.ceiling is None else f"ceiling {self.ceiling:,.2f}"
        return f"{task.scenario.name}: {how}, {ceiling}"

    @property
    def episodes(self) -> int:
        return self.results[0].evaluation.episodes

    @cached_property
    def notes(self) -> list[str]:
        """What a reader needs to know to trust the table."""
        notes = list(self.omissions)
        for row in self.across_seeds:
            notes.append(f"Across training seeds ({row.name}): {_with_margin(row)}.")
        for row in self.standings:
            if not row.bound_ok:
                notes.append(f"{row.name} is under σ_LB: suspect a leak of future demand, or a bug.")
            if row.terminated:
                notes.append(f"{row.name} lost a seller in {100 * row.terminated:.1f} % of episodes.")
            lowest = min(result.evaluation.payoff_ci[0] for result in row.results)
            if self.ceiling is not None and lowest > self.ceiling:
                notes.append(f"{row.name} is above the ceiling: {_why_above(self.task, row, self.market)}.")
        if any(row.verdict == "inconclusive" for row in self.standings):
            notes.append("An inconclusive audit has too few episodes, pooled, to certify or to convict.")
        return notes

    def rows(self) -> list[list[str]]:
        """The table as text, with its header."""
        rows = [["", "router", "payoff", "gain share", "σ", "audit", "fined", "σ_LB"]]
        for rank, row in enumerate(self.standings, start=1):
            rows.append([
                str(rank) if row.ranked else "-",
                row.name + (f" ({len(row.results)} seeds)" if len(row.results) > 1 else ""),
                _with_margin(row),
                "" if row.gain_share is None else f"{round(100 * row.gain_share)} %",
                f"{row.sigma:.4g}",
                row.verdict,
                f"{100 * row.fined:.1f} %",
                "ok" if row.bound_ok else "BREACH",
            ])  # fmt: skip
        return rows

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "scenario": self.task.scenario.name,
            "env": self.task.env,
            "allocation": self.task.allocation,
            "episodes": self.episodes,
            "seed": self.seed,
            "ceiling": self.ceiling,
            "routers": [
                _summary(row) | {"rank": rank if row.ranked else None}
                for rank, row in enumerate(self.standings, start=1)
            ],
            "across_seeds": [_summary(row) for row in self.across_seeds],
            "notes": self.notes,
        }

    def _grouped(self, key: Callable[[Result], str]) -> list[list[Result]]:
        groups: dict[str, list[Result]] = {}
        for result in self.results:
            groups.setdefault(key(result), []).append(result)
        return list(groups.values())

    def standing_of(self, results: Sequence[Result]) -> Standing:
        """The row that these results would have together."""
        scores = [result.evaluation for result in results]
        payoffs = [score.payoff for score in scores]
        return Standing(
            name=", ".join(dict.fromkeys(result.name for result in results)),
            payoff=float(np.mean(payoffs)),
            payoff_ci=mean_interval(payoffs) if len(scores) > 1 else scores[0].payoff_ci,
            gain_share=self._gain_share(float(np.mean(payoffs))),
            sigma=float(np.mean([score.sigma for score in scores])),
            sigma_lb=scores[0].sigma_lb,
            verdict=max((score.verdict for score in scores), key=BEST_TO_WORST.index),
            fined=max(score.fined for score in scores),
            terminated=max(score.terminated for score in scores),
            bound_ok=all(score.bound_ok for score in scores),
            results=results,
        )

    def _gain_share(self, payoff: float) -> float | None:
        uniform = next((result.evaluation for result in self.results if result.name == "uniform"), None)
        if uniform is None or self.ceiling is None or self.ceiling <= uniform.payoff_ci[1]:
            return None
        return (payoff - uniform.payoff) / (self.ceiling - uniform.payoff)


def _with_margin(row: Standing) -> str:
    return f"{row.payoff:,.2f} ± {row.payoff_ci[1] - row.payoff:,.2f}"


def _summary(row: Standing) -> dict[str, Any]:
    summary = {name: value for name, value in vars(row).items() if name != "results"}
    seeds = [{"seed": r.seed, "payoff": r.evaluation.payoff} for r in row.results if r.seed is not None]
    return summary | {"seeds": seeds}


def _why_above(task: Task, row: Standing, market: theory.Market) -> str:
    """The ceiling's assumptions that this result does not meet."""
    scenario = task.scenario
    floored = task.demand_sample.mean() > 1.002 * market.scenario.demand.mean
    causes = {
        "it is not neutral": row.verdict == "violation",
        "it breaches σ_LB": not row.bound_ok,
        "some sellers stock to a fractile": "fractile" in _in_use(scenario, "stock_rule"),
        "some sellers do not forecast the stream they get as well as they could": (
            _in_use(scenario, "forecaster") != {"autoregressive"}
        ),
        "with lead times it holds for the paper's policies only": scenario.has_lead_times,
        "replayed demand is not Gaussian": scenario.demand.replay is not None,
        "flooring demand at zero raises its mean": floored,
    }
    if found := [cause for cause, applies in causes.items() if applies]:
        return f"the ceiling does not bind here, as {' and '.join(found)}"
    return "sellers who estimate σ can overstock by a few percent; suspect a bug or an exploit past that"


def _in_use(scenario: Scenario, trait: str) -> set[str]:
    return {getattr(seller, trait) or getattr(scenario.behaviour, trait) for seller in scenario.sellers}
