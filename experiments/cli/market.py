"""The options that name a market: its scenario, and the parts that take the place of its own."""

import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from alloc_env.scenarios.scenario import Scenario


@dataclass(frozen=True)
class MarketOptions:
    scenario: Annotated[
        str,
        typer.Option("--scenario", help="A built-in name, such as paper, or the path of a scenario file."),
    ] = "paper"
    sellers: Annotated[
        str | None,
        typer.Option(
            metavar="adaptive|FILE.py:NAME", help="Sellers who learn, or your own, in the scenario's place."
        ),
    ] = None
    demand: Annotated[
        str | None, typer.Option(metavar="FILE.py:NAME", help="Your own demand: draw(rng, periods).")
    ] = None
    audit_rule: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:NAME", help="Your own audit: rule(counts), True for a violation."),
    ] = None

    def load(self) -> "Scenario":
        from alloc_env.scenarios import load_scenario

        if self.sellers in (None, "adaptive") and self.demand is None and self.audit_rule is None:
            return load_scenario(self.scenario, sellers=self.sellers)
        from experiments.scoring.play.user_code import load_with_code

        with redirect_stdout(sys.stderr):  # a user's file may print, and must not spoil --json
            return load_with_code(**vars(self))

    def as_typed(self) -> list[str]:
        """The words that give another command the same market."""
        given = {f"--{name.replace('_', '-')}": value for name, value in vars(self).items() if value}
        return [word for pair in given.items() for word in pair]
