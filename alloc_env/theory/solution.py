"""The platform's problem, solved: the exact maximum of V(σ).

Between two changes of mode V is a constant plus Δh·Σ ζ·σ̄(σ), with each σ̄ convex. So it peaks at an
end of such a piece, unless a negative ζ meets a lead time. Ties go to FBP, so an end at which a seller
prefers FBM is open, and V may only approach its supremum there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alloc_env.scenarios import ScenarioLike
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.theory.curves import Curves
from alloc_env.theory.market import TIE, Market
from alloc_env.theory.newsvendor import FBP

STEP = 1e-6  # how far inside an open end the answer lies, relative to σ
ROUNDING = 1e-12  # payoffs this close, relative to their size, are equal


class InfeasibleMarketError(InputError):
    """Some seller makes a loss under every neutral policy."""


@dataclass(frozen=True)
class Solution:
    """The best neutral policy, with signed allocation and with none negative."""

    sigma_lb: float  # the least σ of a neutral policy, that of the uniform split
    sigma_ub: float  # the largest σ at which no seller makes a loss
    sigma_star: float  # the best σ; the least, if several tie
    payoff_star: float  # V(σ*)
    payoff_uniform: float  # V(σ_LB)
    adopters: list[int]  # the sellers who pick FBP at σ*, counted from 1
    order_cap: float  # the largest σ without a negative allocation
    order_sigma: float  # the best σ up to the cap
    order_ceiling: float  # V(order_sigma)
    attained: bool  # false if V only approaches its supremum; σ* is then a millionth from that point


def solve(scenario: ScenarioLike = "paper") -> Solution:
    """Maximise the platform's payoff V(σ) over the σ from σ_LB at which no seller makes a loss.

    It ignores capacities, and takes a replayed history by its ARMA parameters. With lead times the optimum is
    over the paper's constructions, and another neutral policy may earn more. A market with no feasible σ
    raises `InfeasibleMarketError`.
    """
    market = Market(scenario)
    search = Search(market)
    best = search.best(market.sigma_ub)
    if best is None:
        raise InfeasibleMarketError(_why_infeasible(market))
    capped = best if best.sigma <= market.order_cap else search.best(market.order_cap)
    order_sigma = market.sigma_lb if capped is None else capped.sigma
    return Solution(
        sigma_lb=market.sigma_lb,
        sigma_ub=market.sigma_ub,
        sigma_star=best.sigma,
        payoff_star=market.payoff(best.sigma),
        payoff_uniform=market.payoff(market.sigma_lb),
        adopters=(np.flatnonzero(market.adopters(best.sigma)) + 1).tolist(),
        order_cap=market.order_cap,
        order_sigma=order_sigma,
        order_ceiling=market.payoff(order_sigma),
        attained=best.attained,
    )


def _why_infeasible(market: Market) -> str:
    utilities = market.utilities(market.sigma_lb)
    worst = int(utilities.argmin())
    others = int((utilities < 0).sum()) - 1
    return (
        f"no σ is feasible: even under the uniform split (σ_LB = {market.sigma_lb:.4g}), seller "
        f"{market.scenario.seller_names[worst]} loses {-utilities[worst]:.4g} a period in its better mode"
        + (f", and {others:,} more of the sellers make a loss" if others > 0 else "")
        + ". Raise platform.margin or demand.mean, or lower the commission, the costs or demand.sigma"
    )


class Optimum(NamedTuple):
    sigma: float
    attained: bool  # false if V only approaches its supremum, a step away from `sigma`


class Search:
    """V above σ_LB as running sums over the sorted changes of mode, so that N candidates cost N·log N."""

    def __init__(self, market: Market) -> None:
        self.market = market
        low = market.sigma_lb
        high = max(market.sigma_lb, market.sigma_ub) * (1 + STEP)
        self.breakpoints = market._switches(low, high).ravel()
        switches = market._switches(low, high, TIE)
        adopts = market.adopters(np.nextafter(low, np.inf))
        sellers, nth = np.nonzero(np.isfinite(switches))
        order = np.argsort(switches[sellers, nth])
        sellers = sellers[order]
        nth = nth[order]
        self.changes = switches[sellers, nth]
        self.joins = adopts[sellers] == (nth % 2 == 1)

        # Sellers with the same curve under FBP count as one, whose weight is the sum of their ζ.
        distinct, curve = np.unique(np.hstack(market._curves.column(FBP)), axis=0, return_inverse=True)
        self.curves = Curves(*distinct.T)
        curve = curve.ravel()
        zeta = market.zeta[:, FBP]
        direction = np.where(self.joins, 1.0, -1.0)
        steps = np.zeros((sellers.size + 1, len(distinct)))
        steps[0] = np.bincount(curve, zeta * adopts)
        steps[np.arange(sellers.size) + 1, curve[sellers]] = direction * zeta[sellers]
        self.counts = np.cumsum(np.append(adopts.sum(), direction))
        self.weights = np.cumsum(steps, axis=0) * (self.counts > 0)[:, None]

    def best(self, limit: float) -> Optimum | None:
        """The best σ from σ_LB to `limit`, the least of equals; None if no σ there is feasible."""
        market = self.market
        closed, near_open = self._candidates(limit)
        sigmas = np.concatenate([closed, near_open])
        payoffs = np.where(market._viable(sigmas), self._payoffs(sigmas, sigmas), -np.inf)
        uniform_is_viable = market._stays(market._errors(market.sigma_lb)).all()
        sigmas = np.append(market.sigma_lb, sigmas)
        payoffs = np.append(market.payoff(market.sigma_lb) if uniform_is_viable else -np.inf, payoffs)
        if (top := payoffs.max()) == -np.inf:
            return None
        winner = int(np.argmax(payoffs >= top - ROUNDING * abs(top)))
        return Optimum(float(sigmas[winner]), attained=winner <= closed.size)

    def _candidates(self, limit: float) -> tuple[Floats, Floats]:
        """The points at which V can peak, and points a step inside each open end."""
        low = self.market.sigma_lb

        def within(*points: Floats | list[float]) -> Floats:
            merged = np.unique(np.concatenate(points))
            return merged[(merged > low) & (merged <= limit)]

        bounds = within(*self.market._viable_ranges, [limit])
        bounds = bounds[self.market._viable(bounds)]
        edges = np.append(low, within(self.changes, bounds))
        starts = edges[:-1]
        ends = edges[1:]
        usable = (ends > starts * (1 + ROUNDING)) & self.market._viable((starts + ends) / 2)
        starts = starts[usable]
        ends = ends[usable]
        step = np.minimum(STEP * starts, (ends - starts) / 4)
        open_starts = np.isin(starts, np.append(self.changes[~self.joins], low))
        open_ends = np.isin(ends, self.changes[self.joins])
        return (
            within(self.breakpoints, bounds, (starts + ends) / 2, self._interior_peak(starts, ends)),
            within((starts + step)[open_starts], (ends - step)[open_ends]),
        )

    def _payoffs(self, sigmas: Floats, modes_at: Floats) -> Floats:
        """V at each σ, with sellers in the modes that they pick at `modes_at`."""
        piece = np.searchsorted(self.changes, modes_at)
        stock = (self.weights[piece] * self.curves.at(sigmas[:, None])).sum(axis=1)
        return self.market._revenue(self.counts[piece], stock)

    def _interior_peak(self, starts: Floats, ends: Floats) -> list[float]:
        """A σ inside the pieces that beats all their ends, if there is one, by branch and bound.

        Each term's derivative is monotone, so its values at the ends bound V's slope between them.
        """
        peak: list[float] = []
        best = -np.inf
        rate = self.market.scenario.platform.storage_payoff
        while starts.size:
            middles = (starts + ends) / 2
            left = self._payoffs(starts, middles)
            right = self._payoffs(ends, middles)
            best = max(best, left.max(), right.max())
            centre = self._payoffs(middles, middles)
            if centre.max() > best:
                best = centre.max()
                peak = [middles[centre.argmax()]]
            weights = rate * self.weights[np.searchsorted(self.changes, middles)]
            slopes = weights * self.curves.derivative(np.stack([starts, ends])[..., None])
            rise = slopes.max(axis=0).sum(axis=1)
            fall = -slopes.min(axis=0).sum(axis=1)
            bound = np.minimum(
                left + np.maximum(rise, 0) * (ends - starts), right + np.maximum(fall, 0) * (ends - starts)
            )
            size = abs(best) + (np.abs(slopes).sum(axis=(0, 2)) * ends)
            split = (bound > best + ROUNDING * size) & (ends > starts * (1 + ROUNDING))
            starts = np.append(starts[split], middles[split])
            ends = np.append(middles[split], ends[split])
        return peak
