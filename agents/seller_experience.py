"""What sellers saw in episodes against a router, and what other stocks would have cost them there."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from alloc_env.rollout import play_pass
from alloc_env.router import Router
from alloc_env.scenarios.user_code import Code
from alloc_env.simulation.sellers import SellerView
from alloc_env.support.arrays import Bools, Floats, Ints, Observations
from alloc_env.task import Task

LAGS = 64
Values = NDArray[np.floating[Any]]
Explore = Callable[[SellerView, Floats], tuple[Floats, Bools]]  # as `act`, given `Experience.held` too


class Seen(NamedTuple):
    """What a seller knows when it decides. Any leading axes end with one of sellers."""

    orders: Values  # [..., LAGS] newest first
    advice: Values  # [..., 2] the adaptive seller's base stock in each mode
    mean: Values
    sigma: Values
    advised_fbp: Values
    period: Ints

    @classmethod
    def of(cls, view: SellerView) -> "Seen":
        advice = np.stack([view.base_stock_fbm, view.base_stock_fbp], axis=-1)
        return cls(view.orders(LAGS), advice, view.mean, view.sigma, view.fbp.astype(float), view.period)


class Experience:
    """Episodes by seller. Shapes use E for episodes, T for periods, N for sellers and 2 for the mode."""

    def __init__(self, task: Task, episodes: int) -> None:
        scenario = task.scenario
        self.task = task
        self.periods = scenario.episode.periods
        self.n_sellers = scenario.n_sellers
        self.lead_times = np.array([(each.lead_time_fbm, each.lead_time_fbp) for each in scenario.sellers])
        self.fair_mean = scenario.demand.mean / self.n_sellers
        self.returns = task.signed and not scenario.behaviour.lost_sales
        self.lengths = np.zeros(episodes, int)  # an episode ends early if a seller leaves
        self.padded = np.full((episodes, LAGS + self.periods, self.n_sellers), self.fair_mean, np.float32)
        self.shown = np.zeros((episodes, self.periods, self.n_sellers, 5), np.float32)
        self.fbp = np.zeros((episodes, self.periods, self.n_sellers), bool)
        self.holding, self.shortage, self.margin = np.zeros((3, episodes, self.n_sellers, 2))
        self.held = np.zeros((episodes, self.n_sellers))  # 1 or −1 holds a seller in FBP or in FBM

    @property
    def orders(self) -> Observations:
        """[E, T, N]"""
        return self.padded[:, LAGS:]

    def gather(self, router: Router, seeds: range, rows: Ints, explore: Explore | None) -> None:
        """Play a pass, and keep each seed's episode in its row, unless that is −1.

        Without `explore`, sellers follow the adaptive seller's advice.
        """
        recorder = _Recorder(self, rows, explore)
        sellers = Code("recorder", None, recorder)  # `Code.of` would digest the whole experience
        for simulation in play_pass(self.task, router, seeds, sellers=sellers, record=False):
            own, recorder.rows = np.split(recorder.rows, [simulation.copies])
            kept = own >= 0
            self.orders[own[kept]] = simulation.world.ledger[kept]
            self.lengths[own[kept]] = simulation.world.markets["period"][kept]

    def seen(self, episodes: Ints | int, periods: Ints) -> Seen:
        """At these places, which are broadcast together."""
        shown = self.shown[episodes, periods]
        past = self._windows[episodes, periods][..., ::-1]
        period = np.broadcast_to(periods[..., None], shown.shape[:-1])
        return Seen(past, shown[..., :2], shown[..., 2], shown[..., 3], shown[..., 4], period)

    @cached_property
    def _windows(self) -> Observations:
        return sliding_window_view(self.padded, LAGS, axis=1)

    def stretches(self, episodes: Ints, periods: Ints) -> "Stretches":
        """For [B] episodes and [B, W] consecutive periods of each."""
        start = periods[:, :1]
        rows = episodes[:, None]
        ahead = np.minimum(start + np.arange(periods.shape[1] + self.lead_times.max()), self.periods - 1)
        sums = np.pad(self.orders[rows, ahead].cumsum(axis=1, dtype=float), [(0, 0), (1, 0), (0, 0)])
        before = sums[:, : periods.shape[1], :, None]
        stops = (periods[0] - start[0])[:, None, None] + 1
        through = sums[:, stops + self.lead_times, np.arange(self.n_sellers)[:, None]]
        known = periods[..., None, None] + self.lead_times < self.lengths[rows, None, None]
        return Stretches(
            before, through, self.holding[rows] * known, self.shortage[rows] * known, self.returns
        )

    def costs(self, episodes: Sequence[int], stocks: Callable[[Seen], Values]) -> Floats:
        """[episodes, T, N, 2] what each period's stock would have cost, had the seller kept to a mode."""
        periods = np.arange(self.periods)
        return np.concatenate(
            [
                self.stretches(np.array([episode]), periods[None]).costs(stocks(self.seen(episode, periods)))
                for episode in episodes
            ]
        )


class Stretches(NamedTuple):
    """Runs of periods, as arrays that broadcast to [B, W, N, 2]. Costs are zero past an episode's end."""

    before: Any  # C_t, the orders of the run before period t
    through: Any  # C_(t+L+1)
    holding: Any
    shortage: Any
    returns: bool

    def costs(
        self, base_stock: Any, running_max: Callable[[Any], Any] = lambda x: np.maximum.accumulate(x, axis=1)
    ) -> Any:
        """h·I⁺ + b·I⁻ when an order placed in t has arrived, for NumPy's arrays or torch's.

        Stock is not returned, so the position is y_t = max(S_t, y_(t−1) − D_(t−1)), and y_t + C_t is the
        running maximum of S_t + C_t. This is exact unless sales are lost during a lead time.
        """
        reach = base_stock + self.before
        left = (reach if self.returns else running_max(reach)) - self.through
        return self.holding * left.clip(min=0) - self.shortage * left.clip(max=0)


class _Recorder:
    def __init__(self, experience: Experience, rows: Ints, explore: Explore | None) -> None:
        self.experience = experience
        self.rows = rows  # of the present batch's episodes, and of those to come
        self.explore = explore

    def act(self, view: SellerView) -> tuple[Floats, Bools]:
        experience = self.experience
        rows = self.rows[view.copies]
        kept = np.flatnonzero(rows >= 0)
        episodes = rows[kept]
        periods = view.period[kept, 0]
        shown = (view.base_stock_fbm, view.base_stock_fbp, view.mean, view.sigma, view.fbp)
        experience.shown[episodes, periods] = np.stack([values[kept] for values in shown], axis=-1)
        for mode in () if periods.all() else (0, 1):
            costs = view.costs_in(mode)
            experience.holding[episodes, :, mode] = costs.holding[kept]
            experience.shortage[episodes, :, mode] = costs.shortage[kept]
            experience.margin[episodes, :, mode] = costs.unit_margin[kept]
        held = experience.held[rows] * (rows >= 0)[:, None]
        stocks, fbp = self.explore(view, held) if self.explore else (view.base_stock, view.fbp)
        experience.fbp[episodes, periods] = fbp[kept]
        return stocks, fbp
