"""A user's demand process, `draw(rng, periods)`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.scenarios.moments import describe
from alloc_env.scenarios.scenario import Scenario
from alloc_env.scenarios.user_code import Code, UserCodeError
from alloc_env.support.arrays import Floats

Draw = Callable[[np.random.Generator, int], ArrayLike]

SAMPLED_PERIODS = 64_000
SAMPLED_EPISODES = (16, 400)  # at least and at most


def drawn(code: Code, rng: np.random.Generator, periods: int) -> Floats:
    """One episode's orders."""
    with code.blamed("the demand"):
        path = np.array(code.live(rng, periods), float)
        if path.shape != (periods,):
            raise UserCodeError(f"should give {periods} numbers, one a period, and gave shape {path.shape}")
        if (bad := ~(np.abs(path) <= MAX_DEMAND)).any():
            raise UserCodeError(f"gave {path[bad][0]} in period {bad.argmax()}")
    return path


def sample_of(code: Code, periods: int) -> Floats:
    """[episodes, periods] orders, from the seeds 0, 1, 2 and so on."""
    seeds = range(np.clip(SAMPLED_PERIODS // periods, *SAMPLED_EPISODES))
    return np.array([drawn(code, np.random.default_rng(seed), periods) for seed in seeds])


def with_demand(scenario: Scenario, draw: Draw | Code) -> Scenario:
    """The scenario with this process, described by the moments of a sample."""
    code, periods = Code.of(draw), scenario.episode.periods
    sample = sample_of(code, periods)
    again = drawn(code, np.random.default_rng(0), periods)
    with code.blamed("the demand"):
        if not np.array_equal(again, sample[0]):
            raise UserCodeError(
                "gave other orders for the same seed, so routers would not meet the same: draw only from "
                "`rng`, and keep no state between calls"
            )
        if not sample.mean() > 0:
            raise UserCodeError(f"gives {sample.mean():g} orders a period on average, and should give some")
    demand = describe(sample) | {"draw": code}
    return Scenario.from_dict(scenario.model_dump() | {"demand": demand}, f"the demand {code.name}")
