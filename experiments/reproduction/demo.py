"""What the demo trains and compares, and what it says of the results."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from agents.loading import load_pretrained, router_of
from agents.runs import Run, Weights
from agents.settings import TrainingSettings
from agents.training import train
from alloc_env import theory
from alloc_env.scenarios import load_scenario
from alloc_env.support.progress import Progress
from baselines import OffsetTracking
from experiments.processes import cores, share
from experiments.scoring.ranking.comparison import compare
from experiments.scoring.ranking.leaderboard import Leaderboard

SELLERS = ("adaptive", "normal-rule")
MARKETS = [
    load_scenario("paper", sellers=kind).replace(name=f"paper with {kind} sellers") for kind in SELLERS
]
LEGEND = (
    "ppo was trained just now, against adaptive sellers. evolution and ppo-normal-rule ship with alloc-env, "
    "and were trained against adaptive and normal-rule sellers. offset-tracking is the paper's policy, and "
    "uniform the even split. With adaptive sellers a payoff is the lower of two: as played, and against "
    "sellers' best response. The ceiling is an upper bound for neutral routers. σ is sellers' forecast "
    "error, and σ_LB the paper's lower bound on it."
)


def run_demo(seed: int, steps: int, episodes: int, progress: Progress) -> list[Leaderboard]:
    """A leaderboard for each kind of `SELLERS`. Every router routes single orders."""
    settings = TrainingSettings.from_dict({"steps": steps, "answered": False}, "training settings")
    evolved = load_pretrained("paper", algorithm="evolution", sellers="adaptive")
    shipped = load_pretrained("paper")
    jobs = {  # processes start at both ends, so the long jobs stand there
        "ppo": partial(_trained, settings, seed, episodes),
        "uniform": partial(_scripted, "uniform", episodes),
        "offset-tracking": partial(_scripted, "offset-tracking", episodes),
        "evolution": partial(_scored, "evolution", evolved.run, evolved.weights, episodes),
        "ppo-normal-rule": partial(_scored, "ppo-normal-rule", shipped.run, shipped.weights, episodes),
    }
    finished = dict(share(jobs, cores(), progress))
    by_market = zip(*(finished[name] for name in jobs), strict=True)
    return [replace(boards[0], results=[board.results[0] for board in boards]) for boards in by_market]


def _trained(settings: TrainingSettings, seed: int, episodes: int, progress: Progress) -> list[Leaderboard]:
    router = train(MARKETS[0], seed=seed, settings=settings, progress=progress)
    return _scored("ppo", router.run, router.weights, episodes, progress)


def _scored(name: str, run: Run, weights: Weights, episodes: int, progress: Progress) -> list[Leaderboard]:
    score = partial(compare, episodes=episodes, baselines=(), workers=1, progress=progress)
    return [score(market, {name: router_of(run, weights, market)}) for market in MARKETS]


def _scripted(name: str, episodes: int, progress: Progress) -> list[Leaderboard]:
    score = partial(compare, episodes=episodes, baselines=[name], workers=1, progress=progress)
    return list(map(score, MARKETS))


def table_of(boards: Sequence[Leaderboard]) -> Iterator[list[str]]:
    """The README's table: a header, the ceilings, and each router beside itself with the other sellers."""
    yield ["router", *(cell for kind in SELLERS for cell in (kind, "audit", "σ ≥ σ_LB"))]
    yield ["ceiling", *(cell for board in boards for cell in (f"{board.ceiling:.1f}", "", ""))]
    for standing in boards[0].standings:
        cells = [standing.name]
        for row in (board[standing.name] for board in boards):
            cells += [f"{row.counted_payoff:.1f}", row.verdict, "yes" if row.bound_ok else "NO"]
        yield cells


def why_they_differ(adaptive: Leaderboard, normal_rule: Leaderboard) -> str:
    return (
        "Normal-rule sellers stock as if their orders were normally distributed, so PPO learns to give each "
        f"period's orders to one random seller, and earns {normal_rule['ppo-normal-rule'].payoff:.0f}. "
        "Adaptive sellers do not stock for so rare a win, and the same router earns "
        f"{adaptive['ppo-normal-rule'].counted_payoff:.0f}. Batches of a few orders keep them stocking."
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
