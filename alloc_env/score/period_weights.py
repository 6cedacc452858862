"""How an episode becomes one number, so that neither its start nor its end is a place to cheat."""

import numpy as np

from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Floats

TAPER_MEMORIES = 2


class Weights:
    """The weight of each period in the score. They sum to 1.

    They are level from half time, and fall to zero at the sellers' last review that has a consequence.
    """

    def __init__(self, scenario: Scenario) -> None:
        periods, behaviour = scenario.episode.periods, scenario.behaviour
        self.scenario, self.review, self.start = scenario, behaviour.review_interval, periods // 2
        self.billed_on_stock = np.array(scenario.traits("stock_rule")) == "adaptive"
        last_review = (periods - 1) // self.review * self.review
        self.stop = last_review if last_review > self.start else periods
        taper = min(TAPER_MEMORIES * behaviour.memory, (self.stop - self.start) // 2)
        weights, self.level = np.zeros(periods), slice(self.start, self.stop - taper)
        weights[self.level] = 1.0
        weights[self.level.stop : self.stop] = np.cos(np.pi / 2 * (np.arange(taper) + 0.5) / taper) ** 2
        self.periods = float(weights.sum())  # what they add up to, in level periods
        self.values = weights / self.periods
        self.has_room = taper >= max(behaviour.memory, 2 * self.review)  # for a consequence to be scored

    def mean(self, values: Floats) -> Floats:
        """Over the first axis. Periods lost to a termination count as zero."""
        return np.asarray(self.values[: len(values)] @ values)

    def fines(self, history: History) -> float:
        """Every fine, whenever it falls, at the weight of the periods that weigh most."""
        return float(history["fine"].sum() / self.periods)

    def payoff(self, history: History) -> float:
        """Net of fines. Windfalls count at their mean in the level periods, or in a short episode not at all.

        So a router that behaves the same throughout loses nothing, and a late blast gains nothing.
        """
        windfalls = self._windfalls(history)
        usual = windfalls[self.level].sum() / (self.level.stop - self.start) if self.has_room else 0.0
        return float(self.mean(history["payoff"] - windfalls) + usual - self.fines(history))

    def _windfalls(self, history: History) -> Floats:
        """Storage income on safety stock that a seller added after one review and quit FBP over."""
        fbp, review, windfalls = history["fbp"], self.review, np.zeros(len(history["fbp"]))
        first = self.start // review * review
        stays = np.vstack(
            [fbp[first + review :: review], np.full(fbp.shape[1], len(fbp) == len(self.values))]
        )
        blocks, sellers = np.nonzero(fbp[first::review] & ~stays[: len(fbp[first::review])])
        periods = first + review * blocks[:, None] + np.arange(min(review, len(fbp)))
        inside, periods = periods < len(fbp), np.minimum(periods, len(fbp) - 1)
        at = periods, sellers[:, None]
        held = (
            history["inventory"][at]
            - history["lost"][at]
            + history["allocation"][at]
            + history["in_transit"][at]
        )
        safety = (
            np.where(self.billed_on_stock[sellers, None], held, history["base_stock"][at])
            - history["forecast"][at]
        )
        np.add.at(windfalls, periods, inside * np.maximum(safety - safety[:, :1], 0.0))
        return self.scenario.platform.storage_payoff * windfalls
