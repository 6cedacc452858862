"""Which periods and sellers a page holds. Nothing is averaged away: what is shown is as it was."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.errors import InputError, whole_number
from experiments.phrases import listed, quoted

MOST_CELLS = 40_000  # routers × periods × sellers, at about 50 bytes each
MOST_PERIODS = 1500
MOST_SELLERS = 20


@dataclass(frozen=True)
class Excerpt:
    periods: range  # rows of a history
    sellers: list[int]  # its columns

    def omissions(self, scenario: Scenario) -> list[str]:
        """What it leaves out, and how to see that."""
        periods, total, notes = self.periods, scenario.episode.periods, []
        if periods.stop - periods.start < total:
            notes.append(f"This page has periods {periods.start + 1:,} to {periods.stop:,} of {total:,}.")
        if periods.step > 1:
            notes.append(
                f"The timelines and the slider have one period in {periods.step:,}, and leave out the rest. "
                "Running means, audits and changes of mode come from all. "
                "To see a stretch whole, pass --periods FIRST:LAST."
            )
        if len(self.sellers) < scenario.n_sellers:
            notes.append(
                f"This page shows {len(self.sellers)} of {scenario.n_sellers:,} sellers, and leaves out "
                "the rest. Total stock, payoff and the summary count all. "
                "To choose, pass --only NAME for each."
            )
        return notes


def excerpt_of(
    scenario: Scenario, routers: int, periods: tuple[int, int] | None, only: Sequence[str]
) -> Excerpt:
    sellers = _sellers(scenario, [only] if isinstance(only, str) else only)
    first, last = _stretch(scenario.episode.periods, periods)
    room = min(MOST_PERIODS, MOST_CELLS // (routers * len(sellers)))
    # A step in time with a season, or with two halves that take turns, would show one phase only.
    rhythm = 2 * scenario.demand.cycle
    step = next(k for k in count(math.ceil((last - first + 1) / room)) if math.gcd(k, rhythm) == 1)
    return Excerpt(range(first - 1, last, step), sellers)


def _stretch(total: int, periods: tuple[int, int] | None) -> tuple[int, int]:
    if periods is None:
        return 1, total
    if not isinstance(periods, tuple | list) or len(periods) != 2:
        raise InputError(f"periods should be the first and the last, as in (1, 200); got {periods!r:.60}")
    first, last = (whole_number("periods", each, least=1) for each in periods)
    if not first <= last <= total:
        raise InputError(f"periods should run forwards within 1 to {total:,}, got {first:,} to {last:,}")
    return first, last


def _sellers(scenario: Scenario, only: Sequence[str]) -> list[int]:
    names, wanted = scenario.seller_names, set(map(str, only))
    if not wanted:
        return [int(n) for n in np.linspace(0, len(names) - 1, min(len(names), MOST_SELLERS)).round()]
    if unknown := sorted(wanted - set(names)):
        raise InputError(f"there is no seller {quoted(unknown[0])}; there are: {listed(map(quoted, names))}")
    chosen = [n for n, name in enumerate(names) if name in wanted]
    if len(chosen) > MOST_SELLERS:
        raise InputError(f"a page has room for {MOST_SELLERS} sellers, and got {len(chosen):,}")
    return chosen
