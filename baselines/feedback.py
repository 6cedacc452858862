"""A router that watches each seller's σ and steers it to a target."""

from typing import Unpack

import numpy as np

from alloc_env import theory
from alloc_env.observation import Observation
from alloc_env.router import OffsetRouter
from alloc_env.scenarios import ScenarioLike
from alloc_env.steering.rule import swing_sizes
from alloc_env.support.arrays import Floats
from baselines.base import Baseline, Options, number

BACK_OFF = 0.97  # of the theory's best σ, at which a seller is indifferent
GAIN = 10.0  # an offset grows by this many percent for each percent that σ is short
LARGEST = 1.6  # times the usual offset


class Feedback(Baseline, OffsetRouter):
    """Each period a random half of the sellers get more than an even split, and the others as much less.

    A seller's offset grows while its σ is under the target and shrinks while it is over, which holds σ far
    steadier than chance would.

    Args:
        sigma: The target σ, by default 97 % of the theory's best.
        pull: The part of a seller's lead in orders that each period takes back, from 0 to 1.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        sigma: float | None = None,
        pull: float = 0.1,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(scenario, **options)
        if sigma is None:
            solution = theory.solve(self.task.scenario)
            best = solution.sigma_star if self.task.signed else solution.order_sigma
            sigma = max(BACK_OFF * best, self.sigma_lb)
        self.sigma: float = self._checked(sigma)
        self.pull: float = number("pull", pull, most=1)

    def signs(self, view: Observation) -> Floats:
        """1 for half of the sellers and −1 for the others. With odd N, the last drawn tosses a coin."""
        draws = self.draws(view, self.n_sellers)
        middle = np.sort(draws, axis=1)[:, self.n_sellers // 2, None]
        coin = np.where(middle * 2**20 % 1 < 0.5, 1.0, -1.0) if self.n_sellers % 2 else 1.0
        return np.where(draws == middle, coin, np.sign(draws - middle))

    def sizes(self, view: Observation, target: float | Floats) -> Floats:
        """[copies, N] the offsets that bring each seller's σ to a target.

        Args:
            target: One σ, or one for each seller.
        """
        return np.asarray(swing_sizes(view.sigma, target, self.sigma_lb, GAIN, LARGEST, 1.0))

    def offsets(self, view: Observation) -> Floats:
        return self.signs(view) * self.sizes(view, self.sigma) - self.pull * view.lead
