"""The leaderboards at each value, as one table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from experiments.phrases import aligned, html_table
from experiments.scoring.ranking.leaderboard import ANSWERED, Leaderboard
from experiments.scoring.varying.settings import Values, shown, worded

if TYPE_CHECKING:
    import pandas as pd

FIGURES = ("payoff", "seller_profit")  # each has an interval
CARRIED = (
    "A router that is carried over was trained or made for other settings, and has not learnt these. "
    "Baselines are tuned again at each value."
)


@dataclass(frozen=True)
class Point:
    """The comparison at one value of each setting."""

    settings: Values
    board: Leaderboard
    carried_over: Collection[str]
    profit_margins: Mapping[str, float]  # half of the 95 % interval of sellers' profit

    def routers(self) -> list[dict[str, Any]]:
        """The leaderboard's rows, each with `carried_over` and `seller_profit_ci`."""
        rows: list[dict[str, Any]] = self.board.to_dict()["routers"]
        for row in rows:
            profit, margin = row["seller_profit"], self.profit_margins[row["name"]]
            row["seller_profit_ci"] = profit - margin, profit + margin
            row["carried_over"] = row["name"] in self.carried_over
        return rows


@dataclass(frozen=True)
class Varied:
    """What `vary` finds. Each of `points` has its `settings` and a leaderboard, `board`."""

    points: Sequence[Point]
    remarks: Sequence[str] = ()

    def __str__(self) -> str:
        return "\n".join([self.title, *aligned(self.rows()), *self.notes])

    def _repr_html_(self) -> str:
        return html_table(self.title, self.rows(), self.notes)

    @property
    def keys(self) -> list[str]:
        """The settings that were varied."""
        return list(self.points[0].settings)

    @property
    def title(self) -> str:
        return f"{self.points[0].board.task.scenario.name}, against {' and '.join(self.keys)}"

    @cached_property
    def notes(self) -> list[str]:
        """The leaderboards' notes. One that is not true of every value says of which."""
        notes = [CARRIED] * any(point.carried_over for point in self.points) + list(self.remarks)
        for point in self.points:
            for note in point.board.notes:
                everywhere = all(note in other.board.notes for other in self.points)
                notes.append(note if everywhere else f"At {worded(point.settings)}: {note}")
        return list(dict.fromkeys(notes))

    def rows(self) -> list[list[str]]:
        """The table as text, with its header: a row for each value and router."""
        answered = self.points[0].board.standings[0].answered_payoff is not None
        rows = [[*self.keys, "router", "payoff", "sellers' profit", *ANSWERED * answered, "remark"]]
        for point in self.points:
            for row in point.routers():
                marks = {
                    "carried over": row["carried_over"],
                    "not ranked": row["rank"] is None,
                    "uses tolerance": row["uses_tolerance"],
                }
                rows.append([
                    *map(shown, point.settings.values()),
                    row["name"],
                    *(f"{row[k]:,.2f} ± {row[f'{k}_ci'][1] - row[k]:,.2f}" for k in FIGURES),
                    *([f"{row['answered_payoff']:,.2f}", f"{row['sellers_gain']:+,.2f}"] if answered else []),
                    ", ".join(mark for mark, applies in marks.items() if applies),
                ])  # fmt: skip
        return rows

    def records(self) -> list[dict[str, Any]]:
        """The rows of the CSV file: the settings, `router` and its figures. An interval is two columns."""
        records = []
        for point in self.points:
            for row in point.routers():
                record = {**point.settings, "router": row["name"], "carried_over": row["carried_over"]}
                for name in FIGURES:
                    record[name] = row[name]
                    record[f"{name}_low"], record[f"{name}_high"] = row[f"{name}_ci"]
                others = (
                    "answered_payoff",
                    "sellers_gain",
                    "rank",
                    "verdict",
                    "uses_tolerance",
                    "unranked_because",
                )
                records.append(record | {name: row[name] for name in others})
        return records

    def to_dataframe(self) -> "pd.DataFrame":
        """`records` as a table."""
        import pandas as pd

        return pd.DataFrame(self.records()).astype({"rank": "Int64"})

    def to_dict(self) -> dict[str, Any]:
        """What `--vary` adds to `--json`."""
        return {
            "varied": [
                {"settings": point.settings, "routers": point.routers(), "notes": point.board.notes}
                for point in self.points
            ]
        }
