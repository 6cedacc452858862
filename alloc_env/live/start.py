"""Where a scenario's season and trend stand when real orders begin."""

import math
from typing import Any, NamedTuple, TypeVar

from alloc_env.observation import Observation
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Observations
from alloc_env.support.settings import Settings

LEAST = 1e-6  # of a scenario's mean and sigma

S = TypeVar("S", bound=Settings)


def changed(settings: S, **changes: Any) -> S:
    """A copy that is not validated, as a market that follows real orders may lie past a scenario's limits."""
    return settings.model_copy(update=changes)


def last_level(scenario: Scenario) -> float | None:
    """The mean demand at the end of a trend or a curve, which is where a fitted history stops."""
    demand = scenario.demand
    if not (demand.trend or demand.curve):
        return None
    return demand.mean * (demand.curve or [1])[-1] + (demand.trend or 0) * (scenario.episode.periods - 1)


class Start(NamedTuple):
    """`day` counts from 0. `level` is the mean demand, if that drifts and is not the scenario's first."""

    scenario: Scenario
    day: int = 0
    level: float | None = None

    @property
    def market(self) -> Scenario:
        """The scenario whose first period is this one."""
        demand = self.scenario.demand
        if demand.season:
            demand = changed(demand, season=demand.season[self.day :] + demand.season[: self.day])
        if self.level is not None:
            mean = max(self.level, LEAST)  # a curve and a trend together may end below zero
            sigma = demand.sigma
            if demand.distribution:  # the variance of counts grows with their mean, and any excess faster
                growth = mean / demand.mean
                excess = max(sigma**2 - demand.mean, 0.0)
                sigma = max(math.sqrt(growth * (sigma**2 + (growth - 1) * excess)), LEAST)
            # Any trend makes sellers follow the level, and real orders give its course.
            demand = changed(demand, mean=mean, sigma=sigma, trend=LEAST, curve=None)
        return changed(self.scenario, demand=demand)

    def translated(self, observations: Observations) -> Observations:
        """Observations of `market` in the terms of `scenario`, for which the router was made."""
        view = Observation(observations.copy())
        demand = self.scenario.demand
        if self.day:
            view.day[...] = (view.day + self.day) % demand.cycle
        if self.level is not None:
            for sigma in (view.stayed_at, view.left_at):
                sigma *= demand.mean / max(self.level, LEAST)
        return view.values
