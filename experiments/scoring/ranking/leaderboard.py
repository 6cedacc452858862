"""Rank evaluated routers against the ceiling. A comparison and each market of a sweep end in one of these."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING, Any

from boltons.iterutils import bucketize

from alloc_env import theory
from alloc_env.ceiling import ceiling_of
from alloc_env.task import Task
from experiments.phrases import weighted_payoff
from experiments.scoring.judge.evaluation import evaluation_seeds
from experiments.scoring.ranking.standings import (
    Result,
    Standing,
    answer_cells,
    payoff_cells,
    remarks_on,
    standing_of,
)
from experiments.scoring.tuning.tuner import BASELINES, TUNED
from experiments.tables import Cells, Table, flat, with_margin

if TYPE_CHECKING:
    import pandas as pd

UNCHECKED = (
    "The ranks are unchecked: sellers' best response was not played, so a gain may come only from sellers' "
    "mistakes. `alloc-env compare` plays it by default."
)


@dataclass(frozen=True)
class Leaderboard(Table):
    """Routers' results on one task and one demand. `board["name"]` is a router's `Standing`.

    `print` and notebooks show it as a table. Results that share a name are training seeds of one router.
    """

    task: Task  # the scenario, and how it was played
    results: Sequence[Result]  # each has its router's `name` and its `evaluation`
    seed: int  # that of the evaluation
    omissions: Sequence[str] = ()  # why some routers are missing
    own: Sequence[str] = ()  # the names that are the user's, even if a baseline has one too

    details = (
        "σ",
        "fined",
        "σ_LB",
        "over best baseline",
        "payoff as played",
        "answered payoff",
        "sellers' gain",
    )

    def __getitem__(self, name: str) -> Standing:
        return self.by_name[name]

    @cached_property
    def by_name(self) -> dict[str, Standing]:
        """Each router's row."""
        groups = bucketize(self.results, "name")
        return {name: self.standing_of(group) for name, group in groups.items()}

    @cached_property
    def market(self) -> theory.Market:
        """The theory's model of the task."""
        return theory.Market(self.task.scenario)

    @cached_property
    def solution(self) -> theory.Solution | None:
        """None if no σ is feasible, or the theory does not cover the market."""
        if self.task.scenario.no_ceiling_because or self.task.scenario.beyond_theory:
            return None
        try:
            return theory.solve(self.market.scenario)
        except theory.InfeasibleMarketError:
            return None

    @cached_property
    def ceiling(self) -> float | None:
        """The upper bound on a counted payoff, for the sellers of this market and in these episodes."""
        return ceiling_of(self.task, evaluation_seeds(self.seed, self.episodes))

    @cached_property
    def standings(self) -> list[Standing]:
        """Best first. Those that broke a rule come last and have no rank."""
        return sorted(self.by_name.values(), key=lambda row: (not row.ranked, -row.counted_payoff))

    @property
    def baselines(self) -> list[str]:
        """The names that mean a baseline here."""
        return [name for name in BASELINES if name not in self.own]

    @cached_property
    def best_baseline(self) -> Result | None:
        """The one that earns most among those that are ranked."""
        ranked = [r for r in self.results if r.name in self.baselines and not r.evaluation.unranked_because]
        return max(ranked, key=lambda result: result.evaluation.counted_payoff, default=None)

    @cached_property
    def across_seeds(self) -> list[Standing]:
        """The means of routers that have rows of their own and differ in their training seed alone."""
        return [
            self.standing_of(group)
            for recipe, group in bucketize(self.results, "recipe").items()
            if recipe and len({r.name for r in group}) == len({r.seed for r in group}) == len(group) > 1
        ]

    @property
    def answered(self) -> bool:
        """Whether routers also met the sellers' best response."""
        return any(result.evaluation.answered_payoff is not None for result in self.results)

    @property
    def counts_answers(self) -> bool:
        """Whether the lower of two payoffs ranks."""
        return self.answered and self.task.scenario.has_learning_sellers

    @property
    def title(self) -> str:
        """The scenario, how it was played, and the ceiling."""
        task = self.task
        how = "signed allocation" if task.signed else f"whole orders, a step per {task.env}"
        ceiling = "no ceiling" if self.ceiling is None else f"ceiling {self.ceiling:,.2f}"
        return f"{task.scenario.name}: {how}, {ceiling}"

    @property
    def descriptions(self) -> dict[str, str]:
        tuned = TUNED.keys() - self.own
        return {
            row.name: row.results[0].description + " Its parameters are tuned." * (row.name in tuned)
            for row in self.standings
        }

    @property
    def episodes(self) -> int:
        """The number that each router played."""
        return self.results[0].evaluation.episodes

    @cached_property
    def notes(self) -> list[str]:
        """What a reader needs to know to trust the table."""
        notes = list(self.omissions)
        if self.task.scenario.has_learning_sellers and not self.answered:
            notes.append(UNCHECKED)
        if weight := self.task.scenario.platform.seller_weight:
            notes.append(f"{weighted_payoff(weight)} That sum has no ceiling, and so no gain share.")
        elif because := self.task.scenario.no_ceiling_because:
            notes.append(f"The theory gives no ceiling here: {because}.")
        elif self.task.scenario.hidden_costs and self.ceiling is not None:
            notes.append("The ceiling is the mean of the drawn markets' own, for a router told their costs.")
        notes += self.task.demand_remarks
        notes += self.capacity_notes
        if because := self.task.no_bound_because:
            notes.append(f"The σ_LB check does not apply here: {because}.")
        for role, codes in self.task.scenario.user_code.items():
            notes.append(
                f"Played with the {role.replace('_', ' ')} of {', '.join(code.name for code in codes)}."
            )
        for row in self.across_seeds:
            mean = with_margin(row.counted_payoff, row.counted_payoff_ci)
            notes.append(f"Across training seeds ({row.name}): {mean}.")
        for row in self.standings:
            notes += remarks_on(row, self.task, self.ceiling, self.by_name.get("uniform"))
        if any(row.verdict == "inconclusive" for row in self.standings):
            notes.append("An inconclusive audit has too few episodes to tell neutral from violation.")
        return notes

    @property
    def capacity_notes(self) -> list[str]:
        """The share of orders that went past capacities, once for all rows that have the same."""
        names: dict[str, list[str]] = {}
        for row in self.standings:
            if row.over_capacity:
                names.setdefault(f"{100 * row.over_capacity:.3g} %", []).append(row.name)
        return [
            f"{share} of orders went past sellers' capacities under "
            f"{'every router' if len(rows) == len(self.standings) else ', '.join(rows)}."
            for share, rows in names.items()
        ]

    def cells(self) -> list[Cells]:
        weighted = bool(self.task.scenario.platform.seller_weight)
        table = []
        for rank, row in enumerate(self.standings, start=1):
            share = "" if row.gain_share is None else f"{round(100 * row.gain_share)} %"
            cells = {
                "": str(rank) if row.ranked else "-",
                "router": row.name + (f" ({len(row.results)} seeds)" if len(row.results) > 1 else ""),
                **payoff_cells(row, self.counts_answers),
                **({"platform's own": f"{row.platform_payoff:,.2f}"} if weighted else {"gain share": share}),
                "σ": f"{row.sigma:.4g}",
                "audit": row.verdict + (", uses tolerance" if row.uses_tolerance else ""),
                "fined": f"{100 * row.fined:.1f} %",
                "σ_LB": "ok" if row.bound_ok else "BREACH",
                "over best baseline": self._over_best(row),
                "sellers' profit": f"{row.seller_profit:,.1f}",
                "welfare": f"{row.welfare:,.1f}",
            }
            table.append(cells | (answer_cells(row, self.counts_answers) if self.answered else {}))
        return table

    def _over_best(self, row: Standing) -> str:
        if row.over_best_baseline is None or self.best_baseline is None:
            return ""
        if row.name == self.best_baseline.name:
            return "best baseline"
        return with_margin(row.over_best_baseline, row.over_best_baseline_ci, "+,.2f")

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each router, indexed by name, with the keys of `to_dict`. An interval is two columns."""
        import pandas as pd

        table = pd.DataFrame(map(flat, self.to_dict()["routers"]))
        return table.drop(columns="seeds").astype({"rank": "Int64"}).set_index("name")

    def to_dict(self) -> dict[str, Any]:
        """What `alloc-env compare --json` prints.

        - `scenario`, `env`, `allocation`, `episodes`, `seed`: what was played.
        - `ceiling`, `notes`, and the name of the `best_baseline`.
        - `routers`: best first, each with its `rank` and the keys of `Standing.to_dict`.
        - `across_seeds`: a row for each set of routers that differ only in their training seed.
        - `user_code`: the names and digests of your sellers, demand and audit rule.
        """
        return {
            "scenario": self.task.scenario.name,
            "env": self.task.env,
            "allocation": self.task.allocation,
            "episodes": self.episodes,
            "seed": self.seed,
            "ceiling": self.ceiling,
            "best_baseline": self.best_baseline and self.best_baseline.name,
            "routers": [
                row.to_dict() | {"rank": rank if row.ranked else None}
                for rank, row in enumerate(self.standings, start=1)
            ],
            "across_seeds": [row.to_dict() for row in self.across_seeds],
            "notes": self.notes,
            "user_code": {
                role: [code.record() for code in codes]
                for role, codes in self.task.scenario.user_code.items()
            },
        }

    def standing_of(self, results: Sequence[Result]) -> Standing:
        """The row that some results would have together.

        Args:
            results: Some of this board's, such as that of one training seed.
        """
        gain_share = self._gain_share(fmean(result.evaluation.counted_payoff for result in results))
        return standing_of(results, gain_share, self.best_baseline.evaluation if self.best_baseline else None)

    def _gain_share(self, payoff: float) -> float | None:
        uniform = next((result.evaluation for result in self.results if result.name == "uniform"), None)
        if uniform is None or self.ceiling is None or self.ceiling <= uniform.counted_payoff_ci[1]:
            return None
        return (payoff - uniform.counted_payoff) / (self.ceiling - uniform.counted_payoff)
