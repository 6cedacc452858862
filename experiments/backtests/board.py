"""A backtest's results, as a leaderboard without a ceiling."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, cast

from experiments.backtests.outcomes import Outcome
from experiments.phrases import listed, plural, quoted
from experiments.reader.options import Reading
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.tables import Cells

LOGGED = "logged"
SIMULATED = (
    "The orders are the log's, and sellers' reactions are simulated: their forecasts, stock and choice of "
    f"FBP come from the scenario, in the row `{LOGGED}` too. No figure here was really earned."
)


@dataclass(frozen=True, kw_only=True)
class Backtest(Leaderboard):
    """`board["logged"]` is the routing that the log records. Figures are for a period."""

    reading: Reading
    period: str  # such as "day"
    remarks: Sequence[str] = field(default=())  # on how the log met the scenario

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
            f"Figures are for one {self.period}, and payoffs are net of fines. Routers place units one by "
            "one, so they may split an order of several. ± covers their draws, and not other demand.",
            *self.remarks,
            *self.capacity_notes,
        ]
        names = self.task.scenario.seller_names
        for name, outcome in self.outcomes.items():
            if outcome.unranked_because:
                notes.append(f"{name} has no rank: {outcome.unranked_because}.")
            if losing := [
                quoted(n) for n, profit in zip(names, outcome.seller_profit, strict=True) if profit < 0
            ]:
                notes.append(
                    f"Under {name}, {listed(losing)} would make a loss. No seller leaves a backtest."
                )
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
        summary, logged = super().to_dict(), self.outcomes[LOGGED]
        for row in summary["routers"]:
            outcome = self.outcomes[row["name"]]
            profits = dict(zip(self.task.scenario.seller_names, outcome.seller_profit.tolist(), strict=True))
            row |= {"over_logged": outcome.payoff - logged.payoff, "fines": outcome.fines}
            row |= {"verdicts": outcome.verdicts, "profit_by_seller": profits}
        log = {
            "periods": len(logged.allocation),
            "period": self.period,
            "units": int(logged.allocation.sum()),
        }
        return summary | log | {"reading": asdict(self.reading)}
