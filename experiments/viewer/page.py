"""The viewer's one file: the episode's numbers, Plotly's script from its package, and ours."""

import base64
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from importlib.resources import files
from itertools import starmap
from pathlib import Path
from typing import Any

from markupsafe import Markup

from alloc_env.scenarios.scenario import Scenario, Seller
from alloc_env.score import Weights
from alloc_env.simulation.batch import History, on_hand
from alloc_env.simulation.draws import drawn_markets
from alloc_env.support.text import one_line
from alloc_env.task import Task
from experiments.output_files import OutputFile
from experiments.phrases import amount, plural, weighted_payoff
from experiments.reports.page import render_page
from experiments.tables import Cells, Table
from experiments.viewer.excerpt import (
    MOST_MARKS,
    Excerpt,
    Series,
    audits_of,
    changes_of,
    least_worth_stocking,
    market_series,
    seller_series,
)


@dataclass(frozen=True, repr=False)
class Viewer(Table):
    """One episode of each router. A notebook shows it as a page, and `print` gives its summary.

    The page is one file that works offline. It holds:

    - a summary of this episode, with the score's weights. Its σ is sellers' own estimate, by which they
      stock; `compare` gives the auditor's.
    - timelines of orders, stock, payoff, audits, σ and mode, which zoom together. For one seller they show
      how often it gets orders, its base stock, and the two costs that it compared.
    - the row of `history()` at the slider. The page counts periods from 1, and arrow keys move the slider.
    - each change of mode, with the costs and the regret behind it.
    - sellers' costs. Where these are hidden, they are those that the episode drew.
    """

    task: Task  # the scenario, and what a step routes
    seed: int  # of the episode
    histories: Mapping[str, History]  # each router's whole episode, as an environment's `history()` gives it
    excerpt: Excerpt  # the periods and sellers that the page holds
    remarks: Mapping[str, str]  # each baseline's parameters, in words
    router_lines: Mapping[str, str]  # what each router does

    __repr__ = Table.__str__

    def _repr_html_(self) -> str:
        """In a frame, which keeps the page's scripts and styles apart from the notebook's."""
        return (
            f'<iframe title="{escape(self.title)}" sandbox="allow-scripts" srcdoc="{escape(self.html)}" '
            'style="width: 100%; height: 85vh; min-height: 700px; border: 0"></iframe>'
        )

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the page, and return its path.

        Args:
            path: The HTML file. It replaces only an earlier page that has not been edited.
        """
        return OutputFile([""], path).write({"": self.html})[""]

    @cached_property
    def market(self) -> Scenario:
        """The scenario, with the costs that this episode drew if they are hidden."""
        scenario = self.task.scenario
        return drawn_markets(scenario, [self.seed])[0] if scenario.hidden_costs else scenario

    @property
    def title(self) -> str:
        return f"{' beside '.join(self.histories)}, on {self.task.scenario.name}"

    def cells(self) -> list[Cells]:
        """The summary. Its means have the score's weights."""
        weights = Weights(self.task.scenario)
        table = []
        for name, history in self.histories.items():
            with_orders = (history["allocation"] > 0).mean(axis=1)
            table.append({
                "router": name,
                "payoff": amount(weights.payoff(history)),
                "sellers' profit": amount(weights.mean(history["profit"]).sum()),
                "a seller gets orders in": f"{100 * weights.mean(with_orders):.0f} % of periods",
                "sellers' own σ": amount(weights.mean(history["sigma"]).mean(), 3),
                "sellers in FBP": f"{weights.mean(history['fbp']).sum():,.1f} of {self.market.n_sellers:,}",
                "units in the warehouse": amount(weights.mean(on_hand(history) * history["fbp"]).sum(), 3),
                "fines, whole episode": amount(history["fine"].sum()),
            })  # fmt: skip
        return table

    @cached_property
    def notes(self) -> list[str]:
        """What the page leaves out, and what ended an episode early."""
        scenario = self.task.scenario
        notes = self.excerpt.omissions(scenario)
        if weight := scenario.platform.seller_weight:
            notes.append(f"{weighted_payoff(weight)} The timeline has the platform's own.")
        for name, history in self.histories.items():
            if (closed := len(history["payoff"])) < scenario.episode.periods:
                notes.append(f"Under {name} a seller left after {plural(closed, 'period')}, which ended it.")
            marked = {
                "audits, violations first": audits_of(history, scenario, self.excerpt),
                "changes of mode, the earliest": changes_of(history, self.excerpt),
            }
            for words, marks in marked.items():
                if len(marks) > MOST_MARKS:
                    notes.append(f"Under {name} the page marks {MOST_MARKS} of {len(marks):,} {words}.")
        return notes

    @cached_property
    def html(self) -> str:
        """The page. It needs no other file and no network."""
        scenario = self.task.scenario
        sellers = self.excerpt.sellers
        names = scenario.seller_names
        rules = scenario.traits("stock_rule")
        periods = self.excerpt.periods
        episode = {
            "periods": [t + 1 for t in periods],
            "stretch": [periods.start + 1, periods.stop],
            "sellers": [one_line(names[n]) for n in sellers],
            "adaptive": [rules[n] == "adaptive" for n in sellers],
            "least": least_worth_stocking(self.market, sellers),
            "memory": scenario.behaviour.memory,
            "routers": list(starmap(self._router, self.histories.items())),
        }
        return render_page(
            "watch.html",
            viewer=self,
            scenario=scenario,
            kinds=map(_kind, scenario.sellers, scenario.traits("forecaster"), rules),
            sellers=[(names[n], self.market.sellers[n]) for n in sellers],
            episode=episode,
            plotly=Markup((files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")),
        )

    def _router(self, name: str, history: History) -> dict[str, Any]:
        return {
            "name": one_line(name),
            "market": self._packed(market_series(history, self.market), "<f8"),
            "sellers": self._packed(seller_series(history, self.market, self.excerpt.sellers), "<f4"),
            "audits": audits_of(history, self.market, self.excerpt)[:MOST_MARKS],
            "changes": changes_of(history, self.excerpt)[:MOST_MARKS],
        }

    def _packed(self, series: Series, dtype: str) -> dict[str, str]:
        """The excerpt's periods of each, seller by seller, in base 64. They end where a seller left."""
        rows = self.excerpt.periods
        return {
            name: base64.b64encode(
                values[rows.start : rows.stop : rows.step].T.astype(dtype).tobytes()
            ).decode()
            for name, values in series.items()
        }


def _kind(seller: Seller, forecaster: str, rule: str) -> str:
    if seller.policy:
        return f"sellers run by {seller.policy.name}"
    return f"{forecaster} sellers" if forecaster in ("adaptive", "informed") else f"{rule}-rule sellers"
