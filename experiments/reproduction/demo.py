"""What the demo trains and compares, and what it says of the results."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from agents.loading import router_of
from agents.settings import TrainingSettings
from agents.training import train
from alloc_env import theory
from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.progress import Progress
from alloc_env.task import Task
from baselines import OffsetTracking
from experiments.processes import cores, share
from experiments.scoring.ranking.comparison import compare
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.tuning.tuner import default_baselines

AGAINST_LEARNERS = ("uniform", "offset-tracking", "lots")


def run_demo(seed: int, steps: int, episodes: int, progress: Progress) -> tuple[Leaderboard, Leaderboard]:
    """The routers with adaptive sellers, and with the paper's. Only `steering` trains with the first."""
    paper = load_scenario("paper")
    learning = load_scenario(paper, sellers="adaptive").replace(name="paper with sellers who learn")
    ppo = TrainingSettings.from_dict({"steps": steps}, "training settings")
    lessons = {
        "ppo": (paper, ppo),
        "search": (paper, ppo.replace(algorithm="search", steps=3 * steps)),
        "steering": (learning, ppo.replace(algorithm="steering", steps=max(steps // 14, 1), answered=False)),
    }
    markets = (learning, paper)
    jobs = {name: partial(_trained, *lesson, seed, markets, episodes) for name, lesson in lessons.items()}
    for name in default_baselines(Task(paper)):
        jobs[name] = partial(_scripted, name, markets if name in AGAINST_LEARNERS else (paper,), episodes)
    jobs["steering"] = jobs.pop("steering")  # processes start at both ends, so the long jobs stand there
    finished = dict(share(jobs, cores(), progress))
    boards = [board for name in jobs for board in finished[name]]

    def joined(market: Scenario) -> Leaderboard:
        parts = [board for board in boards if board.task.scenario == market]
        return replace(parts[0], results=[r for part in parts for r in part.results], own=list(lessons))

    return joined(learning), joined(paper)


def _trained(
    scenario: Scenario,
    settings: TrainingSettings,
    seed: int,
    markets: Sequence[Scenario],
    episodes: int,
    progress: Progress,
) -> list[Leaderboard]:
    name = settings.algorithm
    router = train(
        scenario, seed=seed, settings=settings, progress=lambda _, done: progress(f"training {name}", done)
    )
    score = partial(compare, episodes=episodes, baselines=(), answer=False, workers=1, progress=progress)
    return [score(market, {name: router_of(router.run, router.weights, market)}) for market in markets]


def _scripted(name: str, markets: Sequence[Scenario], episodes: int, progress: Progress) -> list[Leaderboard]:
    score = partial(compare, episodes=episodes, baselines=[name], answer=False, workers=1, progress=progress)
    return list(map(score, markets))


def why_they_differ(learning: Leaderboard, board: Leaderboard) -> str:
    return (
        "The paper's sellers stock for a bell curve however rarely orders come, so a lottery makes them "
        "store most. Sellers who learn see that a rare win is not worth stocking for, and the storage fees "
        f"go. So search, trained on the paper's sellers, earns {board['search'].payoff:.0f} with them and "
        f"{learning['search'].payoff:.0f} with sellers who learn. Steering trained on those, and earns "
        f"{learning['steering'].payoff:.0f} with them."
    )


def why_tracking_falls_short(board: Leaderboard) -> str:
    scenario = board.task.scenario
    tracking = board["offset-tracking"]
    best = theory.solve(scenario)
    stream = theory.seller_filters(scenario.demand, OffsetTracking(scenario).filters)[0]
    negative = theory.negative_probability(scenario.demand.mean / scenario.n_sellers, stream)
    return (
        f"Offset tracking earns {tracking.payoff:.2f}, not the paper's {best.payoff_star:.2f}, because that "
        f"optimum gives a seller a negative number of orders in {100 * negative:.0f} % of periods: with "
        f"whole orders it delivers σ = {tracking.sigma:.2f} instead of {best.sigma_star:.2f}."
    )
