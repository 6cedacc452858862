"""A user's demand process, `draw(rng, periods)`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.scenarios.scenario import Scenario
from alloc_env.scenarios.user_code import Code, UserCodeError
from alloc_env.support.arrays import Floats

Draw = Callable[[np.random.Generator, int], ArrayLike]

SAMPLED_EPISODES = 64


def drawn(code: Code, rng: np.random.Generator, periods: int) -> Floats:
    """One episode's orders."""
    with code.blamed("the demand"):
        path = np.array(code.live(rng, periods), float)
        if path.shape != (periods,):
            raise UserCodeError(f"should give {periods} numbers, one a period, and gave shape {path.shape}")
        if (bad := ~(np.abs(path) <= MAX_DEMAND)).any():
            raise UserCodeError(f"gave {path[bad][0]} in period {bad.argmax()}")
    return path


def with_demand(scenario: Scenario, draw: Draw | Code) -> Scenario:
    """The scenario with this process, described by the moments of a sample."""
    code, rng = Code.of(draw), np.random.default_rng(0)
    sample = np.array([drawn(code, rng, scenario.episode.periods) for _ in range(SAMPLED_EPISODES)])
    demand = {"mean": sample.mean(), "sigma": sample.std(), "draw": code}
    return Scenario.from_dict(scenario.model_dump() | {"demand": demand})
