"""What each version of the suite plays, and what it measures against."""

from typing import NamedTuple

from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.errors import InputError
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task
from experiments.random_markets import random_market
from experiments.scoring.judge.evaluation import EPISODES
from experiments.scoring.tuning.tuner import BASELINES

DRAWN = ("drawn-1", "drawn-2", "drawn-3")  # markets that the evaluation's seed decides

Played = tuple[str, EnvKind, Allocation]


class Version(NamedTuple):
    """A change to its tasks, their scenarios, the references or the score makes a new one."""

    tasks: dict[str, Played]
    episodes: int
    learning: bool = False  # sellers are adaptive, and answer each router
    as_they_are: tuple[str, ...] = ()  # tasks that keep their scenario's sellers all the same
    references: tuple[str, ...] = ()  # the routers whose best scores 1, if not the baselines

    def task(self, name: str, evaluation_seed: int) -> Task:
        market, env, allocation = self.tasks[name]
        if market in DRAWN:
            seed = first_seed(Purpose.EVALUATION, evaluation_seed) + DRAWN.index(market)
            scenario = random_market(seed).replace(name=market)
        else:
            scenario = load_scenario(market)
        adaptive = self.learning and name not in self.as_they_are
        return Task(load_scenario(scenario, sellers="adaptive" if adaptive else None), env, allocation)


def _by_period(*names: str) -> dict[str, Played]:
    return {name: (name, "period", "orders") for name in names}


FURTHER = ("hidden-costs", "seasonal", "lost-sales", "congested", "fractile", "multi-step", "share-floor")
VERSIONS = {
    1: Version(
        {
            "paper-order": ("paper", "order", "orders"),
            "paper-period": ("paper", "period", "orders"),
            "paper-signed": ("paper", "period", "signed"),
            **_by_period("high-volume", "odd", *FURTHER),
        },
        EPISODES,
    ),
    2: Version(
        {
            "paper-order": ("paper", "order", "orders"),
            "lumpy-order": ("lumpy", "order", "orders"),
            "paper-signed": ("paper", "period", "signed"),
            # With adaptive sellers `fractile` is `paper` again.
            **_by_period("high-volume", "mixed", *(name for name in FURTHER if name != "fractile"), *DRAWN),
        },
        128,
        learning=True,
        as_they_are=("paper-signed", "mixed"),
        references=("pretrained-general", "pretrained-search", *BASELINES[:7]),
    ),
}


def suite_version(number: int) -> Version:
    if isinstance(number, bool) or number not in list(VERSIONS):
        raise InputError(f"the suite's version should be {' or '.join(map(str, VERSIONS))}, got {number!r}")
    return VERSIONS[number]
