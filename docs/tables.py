"""Measure the docs' tables that no other command gives: python docs/tables.py [NAME ...]"""

import runpy
import sys
import time
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import baselines
import experiments
from alloc_env import LiveRouter, ModelSellers, Observation, load_scenario
from alloc_env.conduct import OwnForecasts
from alloc_env.rollout import roll_out
from alloc_env.score import Weights
from alloc_env.support.arrays import Floats, Ints
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers import as_router
from tests.agents.newsvendor import excess_cost
from tests.alloc_env.live.years import route_for_years

Rows = Iterator[tuple[str, ...]]  # the first is the header

EXAMPLES = Path(__file__).parents[1] / "examples"
LIVE: tuple[tuple[str, str, EnvKind], ...] = (
    ("paper", "ppo", "order"),
    ("paper", "search", "order"),
    ("paper", "ppo", "period"),
    ("high-volume", "search", "period"),
)


def switching(rng: np.random.Generator, periods: int) -> Ints:
    """A spell lasts 50 periods on average."""
    spells = rng.integers(2) + (rng.random(periods) < 0.02).cumsum()
    return rng.poisson(np.where(spells % 2, 30, 8))


def spiky(rng: np.random.Generator, periods: int) -> Ints:
    return rng.poisson(15, periods) + 100 * (rng.random(periods) < 0.03)


def demand(episodes: int = 512, honest: Sequence[str] = ("uniform", "random", "feedback", "lottery")) -> Rows:
    paper = load_scenario("paper")
    counts: dict[str, dict[str, Any]] = {
        "Poisson": {"distribution": "poisson", "mean": 3, "sigma": 1.5, "ar": [0.5]},
        "Empirical": {"distribution": "empirical", "values": [0] * 17 + [10, 20, 30], "ar": [0.5]}
        | {"mean": 3, "sigma": 6.8},
        "Growing": {"distribution": "negative-binomial", "mean": 20, "sigma": 10, "trend": 0.03}
        | {"season": [1.4] * 5 + [0, 0]},
    }
    markets = {"lumpy": load_scenario("lumpy")} | {
        name: paper.replace(demand=d) for name, d in counts.items()
    }
    markets |= {draw.__name__: load_scenario(paper, demand=draw) for draw in (switching, spiky)}
    yield "Demand", "Most episodes fined", "σ_LB: from the keys", "measured", "The part that the check allows"
    for name, market in markets.items():
        board = experiments.compare(market, env="period", episodes=episodes, baselines=honest, workers=1)
        fined, allowed = max(row.fined for row in board.standings), 1 - Task(market).bound_fraction
        yield (
            name,
            f"{fined:.1%}",
            f"{market.sigma_lb:.3f}",
            f"{board['uniform'].sigma_lb:.3f}",
            f"{allowed:.1%}",
        )
    tracking = experiments.evaluate(baselines.OffsetTracking("lumpy"), "lumpy", episodes=episodes)
    print(f"The paper's policy on lumpy has gaps in σ of {tracking.sigma_gap.estimate.round(3)}.")


def live(periods: int = 5000, episodes: int = 512) -> Rows:
    header = (
        "Gain live",
        "In an episode",
        "Audit of the log",
        "An order, ms",
        "Saved, MB",
        "Save, ms",
        "Load, ms",
    )
    yield "Scenario", "Router", *header
    for name, algorithm, env in LIVE:
        market = load_scenario(name)
        router = agents.load_pretrained(market, env=env, algorithm=algorithm)
        board = experiments.compare(
            market, {"it": router}, env=env, episodes=episodes, baselines=["uniform"], workers=1
        )
        with TemporaryDirectory() as folder:
            log, saved = Path(folder, "log.csv"), Path(folder, "shop.live")
            shop, clock = LiveRouter(router, market, seed=7, log=log), []
            counts, gains = route_for_years(shop, market, periods, partial(_note_time, clock))
            save, load = (
                1e3 * np.median(timeit.repeat(job, number=1))
                for job in (partial(shop.save, saved), partial(LiveRouter.load, saved, router))
            )
            yield (
                *(name, f"{algorithm} by {env}", f"{gains[periods // 10 :].mean():.1f}"),
                *(f"{board['it'].payoff - board['uniform'].payoff:.1f}", experiments.audit_log(log).verdict),
                f"{1e3 * (clock[-1] - clock[0]) / counts[1:].sum():.2f}",
                *(f"{saved.stat().st_size / 1e6:.1f}", f"{save:.0f}", f"{load:.0f}"),
            )


def _note_time(clock: list[float], period: int) -> None:
    clock.append(time.process_time())


def sellers(part: float = 1.0) -> Rows:
    """Stock PPO as the sellers, for this part of its steps."""
    market, small = load_scenario("high-volume"), {"log_std_init": -1.7, "net_arch": [32]}
    runs: tuple[tuple[bool, int, float, dict[str, Any]], ...] = (
        (False, 1_000_000, 2e-3, {"n_steps": 20, "batch_size": 1280, "n_epochs": 4}),
        (True, 8_000_000, 1e-3, {"n_steps": 100, "batch_size": 8000, "n_epochs": 1, "policy_kwargs": small}),
    )
    yield "Reward", "Steps", "Seconds", "Cost of stock, over the least possible"
    for margin, steps, rate, options in runs:
        markets = agents.SellerVecEnv(market, baselines.Random(market), 64, margin=margin)
        env, began = VecNormalize(markets, norm_obs=False, gamma=0), time.process_time()
        model = PPO("MlpPolicy", env, lambda left, rate=rate: rate * left, gamma=0, seed=0, **options)
        model.learn(round(part * steps))
        seconds, cost = time.process_time() - began, excess_cost(market, ModelSellers(model))
        yield f"margin={margin}", f"{round(part * steps):,}", f"{seconds:.0f}", f"{cost:.1%}"


def answers() -> Rows:
    yield "Router on paper", "Seconds for its answer"
    for name, router in (("lottery", baselines.Lottery("paper")), ("PPO", agents.load_pretrained("paper"))):
        agents.answer(router, episodes=4, steps=2)  # which compiles and imports
        yield name, f"{timeit.timeit(partial(agents.answer, router), timer=time.process_time, number=1):.0f}"


def fit(fits: int = 200) -> Rows:
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-03", periods=730)
    lumpy = pd.Series((rng.random(700) < 0.15) * rng.integers(1, 40, 700), days[:700])
    yield "Orders", "History", "As played"
    for figure in experiments.fit_demand(lumpy).likeness.figures:
        yield figure.name, figure.text(figure.history), figure.text(figure.played)
    truth, covered = np.sqrt(10**2 + 100**2 * 0.03 * 0.97), 0
    for units in rng.normal(100, 10, (fits, 730)) + 100 * (rng.random((fits, 730)) < 0.03):
        model = experiments.fit_demand(pd.Series(units, days), order=(0, 0), distribution="gaussian").model
        covered += abs(model.estimates["sigma"] - truth) < 1.96 * model.errors["sigma"]
    print(f"On spiky sales the interval of σ covers the truth in {covered / fits:.1%} of {fits} fits.")


class TakenBack(baselines.Feedback):
    """Swings of one size, each of which the next period takes back."""

    def offsets(self, view: Observation) -> Floats:
        return np.asarray(self.sigma * self.signs(view) - view.lead)


def swings(episodes: int = 64) -> Rows:
    yield "Sellers on high-volume", "Their σ, over that of the auditor's longest forecast"
    for name, behaviour in {
        "Four lags": {},
        "No lags": {"ar_order": 0},
        "Smoothing": {"forecaster": "smoothing"},
        "Moving average": {"forecaster": "moving-average"},
    }.items():
        task = Task(load_scenario("high-volume").replace(behaviour=behaviour), "period", "signed")
        router = TakenBack(task.scenario, 20.0, env="period", allocation="signed")
        own = OwnForecasts(task, Weights(task.scenario))
        for history in roll_out(task, router, episodes, first_seed(Purpose.EVALUATION, 0)):
            own.add(history)
        yield name, f"{np.mean(own.ratios):.2f}"


def script(episodes: int = 128) -> Rows:
    """The README's script, against both kinds of seller."""
    model = runpy.run_path(str(EXAMPLES / "steering.py"))["model"]
    routers, plain = {"it": as_router(model, "hidden-costs", "period")}, ["uniform", "offset-tracking"]
    yield "Sellers", "The script's gain", "The paper's policy's", "The script's gain share"
    for kind in (None, "adaptive"):
        board = experiments.compare(
            "hidden-costs",
            routers,
            env="period",
            sellers=kind,
            episodes=episodes,
            baselines=plain,
            answer=False,
        )
        gains = (f"{board[name].payoff - board['uniform'].payoff:.1f}" for name in ("it", "offset-tracking"))
        yield kind or "the scenario's", *gains, "" if kind else f"{board['it'].gain_share:.0%}"


TABLES: dict[str, Callable[[], Rows]] = {
    table.__name__: table for table in (demand, live, sellers, answers, fit, swings, script)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - TABLES.keys():
        sys.exit(f"there is no table {min(unknown)!r}; there are: {', '.join(TABLES)}")
    torch.set_num_threads(1)
    for name in sys.argv[1:] or TABLES:
        print(f"\n{name}")
        for row in TABLES[name]():
            print(f"| {' | '.join(row)} |", flush=True)
