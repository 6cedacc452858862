"""Sellers' choices and the platform's payoff under a neutral policy, as functions of its root MSFE σ."""

from functools import cached_property
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools, Floats, Ints
from alloc_env.theory.checks import finite
from alloc_env.theory.curves import crossings, lead_time_curves
from alloc_env.theory.filters import demand_filter
from alloc_env.theory.newsvendor import FBM, FBP, cost_coefficient, safety_factor, seller_costs

# A seller picks FBP if U_FBP ≥ U_FBM − TIE·(the sum of the two modes' inventory costs K·σ̄).
TIE = 1e-9


def order_cap(scenario: Scenario) -> float:
    """√(E[D²]/N − μ²/N²), which no neutral policy's σ exceeds without a negative allocation.

    A seller's orders vary that much if each period's all go to one seller, drawn at random.
    """
    mean = scenario.demand.mean
    n_sellers = scenario.n_sellers
    return float(
        np.sqrt((demand_filter(scenario.demand).variance() + mean**2) / n_sellers - (mean / n_sellers) ** 2)
    )


class Market:
    """The paper's model of a scenario: Gaussian demand, signed allocation and optimal forecasts.

    `holding`, `fulfillment`, `lead_time`, `zeta` (ζ) and `cost` (K) have a row for each seller, with
    column 0 for FBM and column 1 for FBP. Methods take one σ or an array of them, and results by seller
    add a last axis. With lead times a seller's error σ̄ depends on the policy as well as on σ: it is
    that of `offset_filters` above σ_LB, and of the uniform split at σ_LB (in proportion below it).
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = scenario = load_scenario(scenario)
        costs = seller_costs(scenario)
        self.holding: Floats = costs.holding
        self.fulfillment: Floats = costs.fulfillment
        self.lead_time: Ints = costs.lead_time
        self.zeta = safety_factor(costs.holding, costs.shortage)
        self.cost = cost_coefficient(costs.holding, costs.shortage)

        demand = demand_filter(scenario.demand)
        self._share = scenario.demand.mean / scenario.n_sellers
        self._income = costs.unit_margin * self._share
        self._saving = (self.fulfillment[:, [FBM]] - self.fulfillment[:, [FBP]]) * self._share
        self._curves, self._uniform_slope = lead_time_curves(demand, self.lead_time)

        #: σ_LB = ψ(0)/N, the least root MSFE of a neutral policy.
        self.sigma_lb: float = scenario.sigma_lb
        self.order_cap = order_cap(scenario)

    @cached_property
    def sigma_ub(self) -> float:
        """σ_UB, the largest σ at which no seller makes a loss. It is below σ_LB if there is none."""
        ends = self._viable_ranges[1]
        ends = ends[(ends > self.sigma_lb) & self._viable(ends)]
        if ends.size:
            return float(ends.max())
        uniform = (self._income / (self.cost * self._uniform_slope)).max(axis=1).min()
        return float(np.clip(uniform, 0, self.sigma_lb))

    @cached_property
    def breakpoints(self) -> Floats:
        """The σ at which each seller first changes mode: μ·ΔF / (N·ΔK) without lead times.

        It is infinite for a seller who always picks FBP, and 0 for one who never does. A seller with
        ΔF < 0 and ΔK < 0 moves to FBP there. With lead times, the search starts at σ_LB.
        """
        adopts = self.adopters(self.sigma_lb)
        if not self.lead_time.any():
            first = self._switches(0, np.inf)[:, 0]
        else:
            first = self._switches(self.sigma_lb, 1e6 * max(self.sigma_lb, self.sigma_ub))[:, 0]
            first[adopts != self.adopters(np.nextafter(self.sigma_lb, np.inf))] = self.sigma_lb
        return np.where(np.isfinite(first) | adopts, first, 0.0)

    def adopters(self, sigma: ArrayLike) -> Bools:
        """Whether each seller picks FBP: ΔF·μ/N ≥ K_FBP·σ̄_FBP − K_FBM·σ̄_FBM.

        Args:
            sigma: The root MSFE of a neutral policy, or an array of them.
        """
        return self._adopts(self._errors(sigma))

    def safety_stocks(self, sigma: ArrayLike) -> Floats:
        """ζ·σ̄ for each seller, in the mode that it picks.

        Args:
            sigma: The root MSFE of a neutral policy, or an array of them.
        """
        errors = self._errors(sigma)
        return self._in_chosen_mode(self.zeta * errors, errors)

    def utilities(self, sigma: ArrayLike) -> Floats:
        """U = (r − ρ − f)·μ/N − K·σ̄ for each seller, in the mode that it picks.

        Args:
            sigma: The root MSFE of a neutral policy, or an array of them.
        """
        errors = self._errors(sigma)
        return self._in_chosen_mode(self._income - self.cost * errors, errors)

    @overload
    def payoff(self, sigma: float) -> float: ...
    @overload
    def payoff(self, sigma: ArrayLike) -> Floats: ...
    def payoff(self, sigma: ArrayLike) -> Floats | float:
        """V = ρ·μ + Σ over FBP sellers of (Δf·μ/N + Δh·(μ/N + ζ·σ̄)), or 0 if a seller makes a loss.

        Args:
            sigma: The root MSFE of a neutral policy, or an array of them.
        """
        sigmas = finite("sigma", sigma, minimum=0)
        parts = np.array_split(sigmas.ravel(), 1 + sigmas.size * len(self.zeta) // 1_000_000)
        payoffs = np.concatenate([self._payoffs(self._errors(part)) for part in parts])
        return payoffs.reshape(sigmas.shape) if sigmas.ndim else float(payoffs[0])

    def _payoffs(self, errors: Floats) -> Floats:
        adopts = self._adopts(errors)
        stock = (adopts * self.zeta[:, FBP] * errors[..., FBP]).sum(axis=-1)
        return np.where(self._stays(errors).all(axis=-1), self._revenue(adopts.sum(axis=-1), stock), 0.0)

    def _revenue(self, adopters: Floats, safety_stock: Floats) -> Floats:
        platform = self.scenario.platform
        return (
            platform.commission * self.scenario.demand.mean
            + (platform.fulfillment_payoff + platform.storage_payoff) * self._share * adopters
            + platform.storage_payoff * safety_stock
        )

    def _errors(self, sigma: ArrayLike) -> Floats:
        """σ̄ by seller and mode: [..., N, 2]."""
        sigmas = finite("sigma", sigma, minimum=0)[..., None, None]
        return np.where(sigmas > self.sigma_lb, self._curves.at(sigmas), self._uniform_slope * sigmas)

    def _adopts(self, errors: Floats) -> Bools:
        costs = self.cost * errors
        return (1 - TIE) * costs[..., FBP] - (1 + TIE) * costs[..., FBM] <= self._saving[:, 0]

    def _stays(self, errors: Floats) -> Bools:
        return np.asarray((self._income >= (1 - TIE) * self.cost * errors).any(axis=-1))

    def _in_chosen_mode(self, values: Floats, errors: Floats) -> Floats:
        return np.where(self._adopts(errors), values[..., FBP], values[..., FBM])

    def _switches(self, low: float, high: float, tie: float = 0.0) -> Floats:
        """Each seller's changes of mode in (low, high), along its curves, padded with infinity."""
        costs = self._curves.times(self.cost * [1 + tie, 1 - tie])
        return crossings(costs.column(FBP), costs.column(FBM), self._saving, low, high)

    @cached_property
    def _viable_ranges(self) -> tuple[Floats, Floats]:
        """The sorted starts and ends of the ranges of σ in which a seller breaks even in some mode."""
        low, high = self._curves.at_most(self._income / self.cost)
        overlap = low.max(axis=1) <= high.min(axis=1)
        low[overlap, FBM] = low[overlap].min(axis=1)
        high[overlap, FBM] = high[overlap].max(axis=1)
        low[overlap, FBP] = np.inf
        return np.sort(low[low < np.inf]), np.sort(high[low < np.inf])

    def _viable(self, sigmas: Floats) -> Bools:
        """Whether every seller breaks even at each σ above σ_LB, in O(log N) each."""
        starts, ends = self._viable_ranges
        covering = np.searchsorted(starts, sigmas, "right") - np.searchsorted(ends, sigmas, "left")
        return np.asarray(covering == len(self.zeta))
