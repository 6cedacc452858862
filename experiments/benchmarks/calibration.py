"""How often the audit fines honest routers, and how often it catches cheats, by Monte Carlo."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from alloc_env.rollout import roll_out
from alloc_env.router import Router
from alloc_env.scenarios import BUILT_IN, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.simulation.batch import History
from alloc_env.support.progress import Progress, silent
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import Task
from baselines import Lottery, Uniform
from baselines.base import Options
from baselines.rule_breakers import (
    BehindTheSeason,
    Bursting,
    LongCycle,
    Peeking,
    RiggedLottery,
    Starving,
    UnderFloor,
    UnequalShapes,
    UnequalSigma,
)
from experiments.scoring.judge.evaluation import Evaluation, check_size, summarise
from experiments.scoring.tuning.tuner import BASELINES, EVERYWHERE, make_baseline

# By their σ. These give the most skewed counts of any honest router: one prize in about 60 periods, or 400.
LOTTERIES = {"sparse-lottery": 4.0, "rare-lottery": 1.6}
HONEST = (*BASELINES, *LOTTERIES)
CHEATS = {"starving": Starving, "rigged-lottery": RiggedLottery, "unequal-sigma": UnequalSigma}
ROUTERS: dict[str, Callable[..., Router]] = {  # all that are no baselines
    **{name: partial(Lottery, sigma=sigma) for name, sigma in LOTTERIES.items()},
    **CHEATS,
    "under-floor": UnderFloor,
    "behind-the-season": BehindTheSeason,
    "bursting": Bursting,
    "long-cycle": LongCycle,
    "unequal-shapes": UnequalShapes,
}

Case = tuple[str, Allocation, tuple[str, ...]]  # a scenario, its allocation, and routers by name

ADAPTIVE = ", adaptive"  # after a scenario's name: its sellers are adaptive

CASES: tuple[Case, ...] = (
    ("paper", "orders", (*EVERYWHERE, "lots", "starving", "rigged-lottery")),
    ("paper", "signed", (*EVERYWHERE, *CHEATS, "peeking")),
    ("high-volume", "orders", (*EVERYWHERE, *LOTTERIES, *CHEATS, "bursting", "long-cycle")),
    ("odd", "orders", (*EVERYWHERE, "sparse-lottery", "starving", "rigged-lottery")),
    ("hidden-costs", "orders", (*EVERYWHERE, "starving")),
    ("seasonal", "orders", (*EVERYWHERE, "behind-the-season")),
    ("lost-sales", "orders", (*EVERYWHERE, "starving")),
    ("congested", "orders", (*EVERYWHERE, "starving")),
    ("fractile", "orders", (*EVERYWHERE, "starving")),
    ("multi-step", "orders", EVERYWHERE),
    ("share-floor", "orders", (*EVERYWHERE, "under-floor")),
    ("mixed", "orders", (*EVERYWHERE, "starving")),
    ("lumpy", "orders", (*EVERYWHERE, "starving")),
    ("strict", "orders", (*EVERYWHERE, *LOTTERIES, "unequal-shapes", "unequal-sigma")),
    (f"paper{ADAPTIVE}", "orders", (*BASELINES, "starving", "rigged-lottery")),
    (f"high-volume{ADAPTIVE}", "orders", (*BASELINES, "sparse-lottery", *CHEATS)),
    (f"seasonal{ADAPTIVE}", "orders", (*EVERYWHERE, "behind-the-season")),
    (f"strict{ADAPTIVE}", "orders", (*BASELINES, "unequal-shapes")),
    *((name, "signed", ("uniform", "peeking")) for name in BUILT_IN[3:]),
)

PEEKING_BATCH = 256  # episodes; few enough that `roll_out` plays them side by side


def calibrate_audit(
    episodes: int = 1024, seed: int = 0, progress: Progress = silent, *, cases: Sequence[Case] = CASES
) -> list[dict[str, object]]:
    """A row for each scenario and router. `fined` and `terminated` are fractions of the episodes.

    The payoff is net of fines, and `against_honest` is the payoff less that of its case's best honest router.
    `verdict` and `bound_ok` are for all of a row's episodes pooled.
    """
    first = first_seed(Purpose.EVALUATION, seed)
    total = sum(len(names) for _, _, names in cases)
    rows: list[dict[str, object]] = []
    for scenario, allocation, names in cases:
        known = scenario.removesuffix(ADAPTIVE)
        market = load_scenario(known, sellers=None if known == scenario else "adaptive")
        results: dict[str, Evaluation] = {}
        for name in names:
            progress("audit", (len(rows) + len(results)) / total)
            # The others have the same law of counts by period as order by order, and by period is quicker.
            by_order = name == "random" and allocation == "orders" and scenario in BUILT_IN[:3]
            task = Task(market, "order" if by_order or name == "lots" else "period", allocation)
            check_size(task, episodes)
            results[name] = summarise(task, _histories(name, task, episodes, first), first)
        # The paper's policy is neutral only by the paper's two tests, and not for skewed counts.
        unequal = market.audit.horizons > 1 or market.audit.stricter_tests or market.demand.distribution
        honest = set(HONEST) - ({"offset-tracking"} if unequal else set())
        best = max(result.payoff for name, result in results.items() if name in honest)
        rows += [
            {
                "scenario": scenario,
                "allocation": allocation,
                "router": name,
                "honest": name in honest,
                "fined": result.fined,
                "terminated": result.terminated,
                "payoff": result.payoff,
                "against_honest": result.payoff - best,
                "verdict": result.verdict,
                "failed": ", ".join(result.failed_tests),
                "bound_ok": result.bound_ok,
            }
            for name, result in results.items()
        ]
    progress("audit", 1.0)
    return rows


def _histories(name: str, task: Task, episodes: int, first: int) -> Iterator[History]:
    options: Options = {"env": task.env, "allocation": task.allocation}
    if name == "peeking":
        for start in range(0, episodes, PEEKING_BATCH):
            batch = (min(PEEKING_BATCH, episodes - start), first + start)
            rehearsal = roll_out(task, Uniform(task.scenario, **options), *batch)
            demand = np.array([history["demand"] for history in rehearsal])
            yield from roll_out(task, Peeking(task.scenario, demand, **options), *batch)
    else:
        router = ROUTERS[name](task.scenario, **options) if name in ROUTERS else make_baseline(name, task)
        yield from roll_out(task, router, episodes, first)
