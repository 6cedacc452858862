"""Where a scenario's season and trend stand when real orders begin."""

import math
from typing import NamedTuple

from alloc_env.observation import Observation
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Observations

LEAST = 1e-6  # of a scenario's mean and sigma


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
        changes: dict[str, object] = {}
        if demand.season:
            changes["season"] = demand.season[self.day :] + demand.season[: self.day]
        if self.level is not None:
            # Any trend makes sellers follow the level, and real orders give its course.
            changes |= {"mean": max(self.level, LEAST), "trend": LEAST, "curve": None}
            if demand.distribution:  # the variance of counts grows with their mean, and any excess faster
                growth = self.level / demand.mean
                excess = max(demand.sigma**2 - demand.mean, 0.0)
                changes["sigma"] = max(math.sqrt(growth * (demand.sigma**2 + (growth - 1) * excess)), LEAST)
        return self.scenario.model_copy(update={"demand": demand.model_copy(update=changes)})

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
