"""What the demo trains and compares, and what it says of the results."""

from contextlib import closing
from functools import partial

from agents.loading import router_of
from agents.runs import Run, Weights
from agents.settings import TrainingSettings
from agents.training import train
from alloc_env import theory
from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.progress import Progress
from experiments.processes import cores
from experiments.scoring.ranking.comparison import code_version, compare
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.sharing import share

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
    jobs = [partial(_trained, *lesson, seed) for lesson in lessons.values()]
    with closing(share(jobs, cores(), progress, code_version)) as finished:
        runs = {name: run for name, (_, run) in zip(lessons, sorted(finished), strict=True)}

    def board(scenario: Scenario, baselines: tuple[str, ...] | None) -> Leaderboard:
        routers = {name: router_of(*run, scenario) for name, run in runs.items()}
        return compare(scenario, routers, episodes=episodes, baselines=baselines, progress=progress)

    return board(learning, AGAINST_LEARNERS), board(paper, None)


def _trained(
    scenario: Scenario, settings: TrainingSettings, seed: int, progress: Progress
) -> tuple[Run, Weights]:
    router = train(
        scenario,
        seed=seed,
        settings=settings,
        progress=lambda _, done: progress(f"training {settings.algorithm}", done),
    )
    return router.run, router.weights


def why_they_differ(learning: Leaderboard, board: Leaderboard) -> str:
    return (
        "The paper's sellers stock for a bell curve however rarely orders come, so a lottery makes them "
        "store most. Sellers who learn see that a rare win is not worth stocking for, and the storage fees "
        f"go. So search, trained on the paper's sellers, earns {board['search'].payoff:.0f} with them and "
        f"{learning['search'].payoff:.0f} with sellers who learn. Steering trained on those, and earns "
        f"{learning['steering'].payoff:.0f} with them."
    )


def why_tracking_falls_short(board: Leaderboard) -> str:
    scenario, tracking = board.task.scenario, board["offset-tracking"]
    best, n_sellers = theory.solve(scenario), scenario.n_sellers
    policy = theory.offset_filters(n_sellers, best.sigma_star / best.sigma_lb)
    stream = theory.seller_filters(scenario.demand, policy)[0]
    negative = theory.negative_probability(scenario.demand.mean / n_sellers, stream)
    return (
        f"Offset tracking earns {tracking.payoff:.2f}, not the paper's {best.payoff_star:.2f}, because that "
        f"optimum gives a seller a negative number of orders in {100 * negative:.0f} % of periods: with "
        f"whole orders it delivers σ = {tracking.sigma:.2f} instead of {best.sigma_star:.2f}."
    )
