"""The paper's policies: an even split, plus offsets that are linear in past demand."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from alloc_env import theory
from alloc_env.observation import Observation
from alloc_env.router import OffsetRouter
from alloc_env.scenarios import ScenarioLike
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.task import OFFSET_DEVIATIONS
from baselines.base import Baseline, Options

TAPS = 3  # the observation holds two past demands


class Uniform(Baseline, OffsetRouter):
    """The even split: each order goes to a seller with the fewest so far, ties at random."""

    transfers = True

    def __init__(self, scenario: ScenarioLike = "paper", **options: Unpack[Options]) -> None:
        super().__init__(scenario, **options)
        self.filters = np.tile(np.eye(1, TAPS), (self.n_sellers, 1))

    def offsets(self, view: Observation) -> Floats:
        """b_n = Σ_{k≥1} τ_nk·(D_{t−k} − μ)/N for the filters T_n(z) = Σ τ_nk·z^k. A moving μ is followed."""
        demand = self.task.scenario.demand
        if demand.season or demand.drifts:
            surprises = np.column_stack([view.last_surprise, view.previous_surprise]).astype(float)
        else:
            surprises = np.column_stack([view.last_demand, view.previous_demand]).astype(float)
            surprises -= self.mean_demand
        return np.asarray((self.filters[..., 1:] @ surprises[..., None])[..., 0] / self.n_sellers)


class LinearRouter(Uniform):
    """The paper's Algorithm 1, with offsets from any linear filters of past demand.

    Args:
        filters: For each seller, the coefficients of T_n(z) = 1 + τ_n1·z + τ_n2·z². The filters sum to N.
    """

    def __init__(
        self, scenario: ScenarioLike, filters: Sequence[Sequence[float]] | Floats, **options: Unpack[Options]
    ) -> None:
        super().__init__(scenario, **options)
        self.task.scenario.replace(announcement={"sigma": None, "filters": [list(row) for row in filters]})
        for n, row in enumerate(filters):
            if len(row) > TAPS or row[0] != 1:
                raise InputError(
                    f"filter {n + 1} is {list(map(float, row))}, but offsets can only implement a filter "
                    f"that starts with 1 and has at most {TAPS} coefficients"
                )
            self.filters[n, : len(row)] = row


class OffsetTracking(Uniform):
    """The paper's policy: it adds offsets to an even split, made from past demand, which raise sellers' σ.

    The offsets are MA(1) for an even number of sellers, and MA(2) for an odd one. Whole orders reach the
    target only while no seller's target allocation is negative.

    It can be truly unequal, and be fined: where sellers get few orders, and when demand stays above or below
    its mean for a whole episode, as in a short replayed history.

    Args:
        sigma: The target σ, by default the paper's optimum σ*.
    """

    def __init__(
        self, scenario: ScenarioLike = "paper", sigma: float | None = None, **options: Unpack[Options]
    ) -> None:
        super().__init__(scenario, **options)
        task = self.task
        self.sigma = self._checked(theory.solve(task.scenario).sigma_star if sigma is None else sigma)
        filters = theory.offset_filters(self.n_sellers, self.sigma / self.sigma_lb)
        self.filters[:, : filters.shape[1]] = filters
        needed = OFFSET_DEVIATIONS / 2 * task.offset_deviation(self.sigma)
        if not task.per_order and self.sigma > self.sigma_lb and needed > task.max_offset * (1 + 1e-9):
            raise InputError(
                f"offsets for sigma = {self.sigma:.6g} would be cut off at the action's range of "
                f"{task.max_offset:.6g}: set episode.max_offset to {np.ceil(needed):.0f} or more"
            )
