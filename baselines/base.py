"""The settings that every baseline takes."""

import math
import warnings
from numbers import Real
from typing import TypedDict

import numpy as np

from alloc_env.router import TaskRouter
from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.scenarios.own_sellers import Sellers
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.arrays import Floats, Ints
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task


class Options(TypedDict, total=False):
    """The keywords that every baseline takes."""

    env: EnvKind  # What a step routes: `"order"`, the default, or `"period"`.
    allocation: Allocation  # `"orders"`, the default, or by period `"signed"`.
    seed: int | None  # Of the router's random numbers.
    sellers: Sellers  # Replaces the scenario's sellers, as in `load_scenario`.


def number(name: str, value: object, least: float = 0, most: float = math.inf) -> float:
    """An argument as a float, or an error that names it.

    Args:
        name: The argument's name.
        value: What was given for it.
        least, most: Its bounds, which are allowed.
    """
    if not isinstance(value, Real) or not math.isfinite(value) or not least <= float(value) <= most:
        bounds = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} should be a finite number, {bounds}; got {value!r}")
    return float(value)


class Baseline(TaskRouter):
    """The base of scripted routers. A subclass gives `preferences` by order and `offsets` by period.

    This class handles batches, masks, the action's range and seeding. Played in another market than its own,
    a baseline warns.

    Args:
        seed: Of the router's random numbers.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        *,
        env: EnvKind = "order",
        allocation: Allocation = "orders",
        seed: int | None = None,
        sellers: Sellers = None,
    ) -> None:
        super().__init__(Task(load_scenario(scenario, sellers=sellers), env, allocation), seed)
        self.n_sellers = self.task.scenario.n_sellers
        self.sigma_lb = self.task.scenario.sigma_lb
        self.mean_demand = float(self.task.demand_sample.mean())

    def _object_to_market(self, difference: str) -> None:
        """A script learnt nothing of its market, so its score elsewhere is true, but seldom the one meant."""
        warnings.warn(
            f"this {type(self).__name__} is {difference}. It keeps the settings of its own market: make it "
            "with the scenario that it plays",
            stacklevel=2,
        )

    def _checked(self, sigma: object) -> float:
        if not isinstance(sigma, Real) or not self.sigma_lb * (1 - 1e-9) <= float(sigma) < math.inf:
            raise InputError(f"sigma should be finite and at least σ_LB = {self.sigma_lb:.6g}, got {sigma!r}")
        return max(float(sigma), self.sigma_lb)

    def _favouring(self, winners: Ints) -> Floats:
        """[copies, N] 1 for each copy's winner, of [copies, 1], and −1 for the other sellers."""
        return np.where(winners == np.arange(self.n_sellers), 1.0, -1.0)
