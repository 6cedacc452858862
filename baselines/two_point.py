"""For each seller, the two-point distribution of orders whose best response earns the platform most."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from alloc_env.support.arrays import Floats
from alloc_env.task import Task
from alloc_env.theory.best_response import fbp_income
from alloc_env.theory.newsvendor import FBM, FBP, likely_fulfillment, seller_costs

CHANCES = expit(np.linspace(-3.0, 2.5, 34))  # of the high order, in the distributions that are tried
# Where the audit lets σ differ, these parts of it are tried too, and no seller needs rare large orders.
FREE_SIGMAS = np.geomspace(0.02, 1, 20)
FREE_CHANCES = CHANCES[CHANCES > 0.2][::2]
# A distribution is represented by POINTS cases. Each has three uniform numbers, from a lattice that fills the
# unit cube evenly: for the seller's place in the queue, for the demand, and for rounding to whole orders.
POINTS = 377
QUEUE_PLACE, DEMAND, ROUNDING = (np.outer([1, 233, 100], np.arange(POINTS)) % POINTS + 0.5) / POINTS
LARGEST_RISE = 0.4  # a high order passes the seller's mean by at most this part of a busy period's demand
RISE_COST = 0.02  # in units of stock, for each order of high less low: wide swings unsettle others' orders
SIGMA_ERROR = 0.025  # the part by which a distribution may miss the common σ
FRACTILE_ERRORS = np.arange(3.0)  # stock is averaged over fractiles that are so many standard errors too low
NEAR_EDGE = 0.7  # from this `strain` on, it is the choice of mode that limits a seller's high order
COST_DRAWS = 16  # of hidden costs
ABOVE_FLOOR = 1.06  # every seller gets at least this times the audit's least share
PENALTY = 1e3  # on each order of a distribution that misses σ, passes a capacity or drives the seller out


class Plan(NamedTuple):
    """Each seller's orders in a period: `high` at times and otherwise `low`, which makes `mean`."""

    sigma: float
    mean: Floats
    high: Floats
    low: Floats
    income: float  # that the platform expects a period, beside its commission on all demand


class Distributions(NamedTuple):
    """Those that are tried for one mean."""

    high: Floats
    low: Floats
    orders: Floats  # [distributions, POINTS]
    sigma_error: Floats  # beyond what is allowed


class Responses(NamedTuple):
    """Distributions along the last axis, and what a seller's best response to each would be."""

    high: Floats
    low: Floats
    stays: Floats  # the chance that it is in FBP
    stock: Floats  # if it is
    strain: Floats  # the part of its saving from FBP that the dearer stock takes
    loss: Floats  # commission on lost orders, the weight on the seller's costs, and a penalty for any fault


class Planner:
    """Plans for one task. `Tailored` describes the arguments."""

    def __init__(self, task: Task, caution: float, tilt: float, alike: bool) -> None:
        self.task = task
        scenario = task.scenario
        self.scenario = scenario
        self.caution = caution
        self.alike = alike or bool(scenario.audit.distribution or scenario.audit.rule)
        self.tilt = 0.0 if self.alike or scenario.audit.horizons else tilt
        self.costs = seller_costs(scenario, likely_fulfillment(scenario, COST_DRAWS))
        sample = task.demand_sample
        self.total = max(float(sample.mean()), 1e-9)
        self.even = self.total / scenario.n_sellers
        self.demand = np.quantile(sample, DEMAND)
        self.busy = float(np.quantile(sample, 0.9))
        if not task.per_order:  # the number of high orders follows the part of demand that can be foreseen
            unforeseen = min(scenario.demand.sigma / max(sample.std(), 1e-9), 1.0)
            self.demand = self.total + unforeseen * (self.demand - self.total)

    def sigmas(self, count: int) -> Floats:
        """The range of σ that is worth trying."""
        n_sellers = self.scenario.n_sellers
        even_split = max(float(self.demand.std()) / n_sellers, self.scenario.sigma_lb, self.even / 20)
        most = min(2.2, math.sqrt(n_sellers - 1)) * self.even
        return np.geomspace(1.1 * even_split, math.hypot(2 * even_split, most), count)

    def best(self) -> Plan:
        return max(map(self.plan, self.sigmas(48)), key=lambda plan: plan.income)

    def plan(self, sigma: float) -> Plan:
        """With unequal shares, `sigma` is that of an even share."""
        means = np.full(self.scenario.n_sellers, self.even)
        chosen, values = self._choose(means, sigma)
        if self.tilt:
            weights = np.exp(self.tilt * (values - values.max()) / max(np.ptp(values), 1e-9))
            floor = min(ABOVE_FLOOR * (self.scenario.audit.least_share or 1), 1)
            means = self.even * (floor + (1 - floor) * weights / weights.mean())
            chosen, values = self._choose(means, sigma)
            means = _with_equal_strain(means, chosen)
        income = fbp_income(self.scenario, chosen.stays @ means, chosen.stays @ chosen.stock)
        return Plan(float(sigma), means, chosen.high, chosen.low, float(income - chosen.loss.sum()))

    def _choose(self, means: Floats, sigma: float) -> tuple[Responses, Floats]:
        """Each seller's best distribution, or the best for all, and what each is then worth."""
        platform = self.scenario.platform
        tried = {mean: self._distributions(mean, sigma * mean / self.even) for mean in set(means)}
        rows = [self._responses(seller, mean, tried[mean]) for seller, mean in enumerate(means)]
        responses = Responses(*map(np.array, zip(*rows, strict=True)))
        income = platform.fulfillment_payoff * means[:, None] + platform.storage_payoff * responses.stock
        unsettling = RISE_COST * platform.storage_payoff * (responses.high - responses.low)
        values = responses.stays * income - responses.loss - unsettling
        best = values.sum(axis=0).argmax() if self.alike else values.argmax(axis=1)
        sellers = np.arange(len(means))
        return Responses(*(each[sellers, best] for each in responses)), values[sellers, best]

    def _distributions(self, mean: float, sigma: float) -> Distributions:
        """High orders, each with the low one that gives this mean and σ as orders are really routed."""
        equal = self.scenario.audit.horizons > 0
        grid = np.meshgrid(sigma, CHANCES) if equal else np.meshgrid(sigma * FREE_SIGMAS, FREE_CHANCES)
        sigmas, chances = (each.reshape(-1, 1) for each in grid)
        high = mean + sigmas * np.sqrt(1 / chances - 1)
        deepest = np.inf if self.task.signed else mean
        if not self.task.signed:
            high = np.rint(np.minimum(high, mean + LARGEST_RISE * self.busy)).clip(math.floor(mean) + 1)
        dip = np.minimum(sigmas**2 / (high - mean), deepest)
        for _ in range(4):  # Newton's method on the variance, which is near dip·(high − mean)
            variance = np.mean((self._orders(mean, high, mean - dip) - mean) ** 2, axis=1, keepdims=True)
            dip = np.clip(dip + (sigmas**2 - variance) / (high - mean), 1e-3 * mean, deepest)
        orders = self._orders(mean, high, mean - dip)
        error = np.abs(orders.std(axis=1) / sigma - 1) - SIGMA_ERROR
        return Distributions(high[:, 0], mean - dip[:, 0], orders, equal * np.maximum(error, 0))

    def _orders(self, mean: float, high: Floats, low: Floats) -> Floats:
        """[distributions, POINTS] a seller's orders in a period, if all sellers had such a distribution."""
        share = mean / self.total
        rise = high - low
        even = share * self.demand
        if self.task.per_order:
            queued = self.demand - low / share - np.floor(QUEUE_PLACE / share) * rise
            orders = np.where(even > high, even, np.minimum(low, even) + np.clip(queued, 0, rise))
        else:
            chance = (mean - low) / rise
            orders = (
                np.where(chance > QUEUE_PLACE, high, low)
                + (self.demand - self.total) / self.scenario.n_sellers
            )
            if self.task.signed:
                return np.asarray(orders)
            orders = np.clip(orders, 0, even / chance)
        return np.asarray(np.floor(orders + ROUNDING))

    def _responses(self, seller: int, mean: float, tried: Distributions) -> Responses:
        """A newsvendor's problem in each mode. With hidden costs, `stays` is the mean over their draws."""
        scenario = self.scenario
        costs = self.costs
        cost, short, stock = np.stack(
            [self._newsvendor(seller, mode, tried.orders) for mode in (FBM, FBP)], 1
        )
        saving = mean * (costs.fulfillment[:, seller, [FBM]] - costs.fulfillment[:, seller, [FBP]])
        advantage = saving - (cost[FBP] - cost[FBM])
        stays = ndtr(advantage / (self.caution * abs(saving) + 1e-12)).mean(axis=0)
        strain = (cost[FBP] - cost[FBM]) / max(saving.mean(), 1e-12)
        lost = bool(scenario.behaviour.lost_sales) * (stays * short[FBP] + (1 - stays) * short[FBM])
        leaves = (mean * costs.unit_margin[:, seller].min(axis=0)[:, None] < cost).all(axis=0)
        faults = tried.sigma_error + leaves + np.maximum(tried.high / scenario.capacities[seller] - 1, 0)
        borne = stays * cost[FBP] + (1 - stays) * (cost[FBM] + saving.mean())
        platform = scenario.platform
        loss = platform.commission * lost + platform.seller_weight * borne + PENALTY * mean * faults
        return Responses(tried.high, tried.low, stays, stock[FBP], strain, loss)

    def _newsvendor(self, seller: int, mode: int, orders: Floats) -> Floats:
        """[3, distributions] the least cost of stock in a period, the units short, and the stock on hand."""
        lead_time = self.costs.lead_time[seller, mode]
        holding = self.costs.holding[seller, mode]
        shortage = self.costs.shortage[:, seller, mode].mean()
        service = shortage / (shortage + holding)
        rng = np.random.default_rng(0)
        covered = np.sort(orders + sum(rng.permutation(orders, axis=1) for _ in range(lead_time)))
        left = covered[:, [int(service * POINTS)]] - covered
        cost = np.maximum(holding * left, -shortage * left).mean(axis=1)
        standard_error = math.sqrt(service * (1 - service) / (2 * self.scenario.behaviour.memory))
        fractiles = np.maximum(service - FRACTILE_ERRORS * standard_error, 0)
        base_stock = covered[:, (fractiles * POINTS).astype(int)].mean(axis=1)
        on_hand = np.maximum(base_stock - lead_time * orders.mean(axis=1), 0)
        return np.array([cost, np.maximum(-left, 0).mean(axis=1), on_hand])


def _with_equal_strain(means: Floats, chosen: Responses) -> Floats:
    """Whole high orders leave some sellers nearer to leaving FBP than others. This moves orders to those.

    Strain is in proportion to high / mean − 1, and one step of Newton's method evens it out.
    """
    near_edge = (chosen.strain > NEAR_EDGE) & (chosen.strain < 1)
    if not near_edge.any():
        return means
    orders_per_strain = near_edge * means * (1 - means / chosen.high) / np.maximum(chosen.strain, NEAR_EDGE)
    common = np.average(chosen.strain, weights=orders_per_strain)
    return means + orders_per_strain * (chosen.strain - common)
