"""The platform's payoff if sellers best-respond to a distribution of orders, smoothed to have a gradient."""

import numpy as np
from scipy.special import expit, ndtri

from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats
from alloc_env.theory.newsvendor import FBM, FBP, cost_coefficient, likely_fulfillment, seller_costs

MOST_SELLERS = 32  # a larger market is represented by a sample of its sellers
COST_DRAWS = 16  # of hidden costs
# The scales of logistic noise in a seller's choices, at a temperature of 1.
FRACTILE_NOISE = 0.1  # in the log-odds of the fractile that it stocks to
COST_NOISE = 0.02  # in a difference of two costs, over their sum
TINY = 1e-12


class ResponsePayoff:
    """V(p), for the distribution p of a seller's forecast errors over the periods that its stock covers.

    Each seller solves its newsvendor problem in both modes by its own stock rule, takes the cheaper mode,
    and leaves if it makes a loss. Noise in those choices makes V smooth, and grows with the temperature.
    Arrays are [cases, draws of hidden costs, sellers, modes].
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        sample = np.random.default_rng(0).permutation(scenario.n_sellers)[:MOST_SELLERS]
        costs = seller_costs(scenario, likely_fulfillment(scenario, COST_DRAWS))
        self.holding = costs.holding[sample]
        self.unit_margin = costs.unit_margin[:, sample]
        self.shortage = np.broadcast_to(costs.shortage, costs.unit_margin.shape).mean(axis=0)[sample]
        self.by_normal_rule = (np.array(scenario.traits("stock_rule")) == "normal")[sample, None]
        self.normal_cost = cost_coefficient(self.holding, self.shortage)
        # One distribution serves all sellers in a mode, scaled by the root of their own number of periods.
        covers = np.rint(costs.lead_time.mean(axis=0)).astype(int) + 1
        self.spread = np.sqrt((costs.lead_time[sample] + 1) / covers)
        self.covers, self.cover_of_mode = np.unique(covers, return_inverse=True)

    def __call__(self, masses: Floats, grid: Floats, mean: float, temperature: float) -> Floats:
        """V for each case of `masses` [cases, covers, grid], if a seller gets `mean` orders a period."""
        scenario = self.scenario
        platform = scenario.platform
        safety, short, sigma = self._stocks(masses[:, self.cover_of_mode], grid, temperature)
        cost = self.holding * (safety + short) + self.shortage * short
        believed = np.where(self.by_normal_rule, self.normal_cost * sigma, cost)
        margin = self.unit_margin * mean
        # A seller's saving moves with the level of demand, which blurs its choice of mode further.
        noise = np.hypot(COST_NOISE * temperature, scenario.demand.shift_size / scenario.demand.mean / 4)
        in_fbp = _exceeds(np.diff(margin)[..., 0], np.diff(believed)[..., 0], noise)

        def in_its_mode(values: Floats) -> Floats:
            return in_fbp * values[..., FBP] + (1 - in_fbp) * values[..., FBM]

        def total(values: Floats) -> Floats:
            return np.asarray(values.mean(axis=-1) * scenario.n_sellers)

        served = mean - short * bool(scenario.behaviour.lost_sales)
        shipped = total(in_fbp * served[..., FBP])
        stored = total(in_fbp * (mean + safety[..., FBP]))
        payoff = platform.commission * total(in_its_mode(served))
        payoff += platform.fulfillment_payoff * shipped + platform.storage_payoff * stored
        payoff += platform.seller_weight * total(in_its_mode(margin - cost))
        warehouse = scenario.warehouse
        if warehouse:
            width = scenario.demand.sigma / 2
            payoff -= warehouse.overflow_cost * width * np.logaddexp(0, (stored - warehouse.room) / width)
            payoff -= warehouse.rush_cost * width * np.logaddexp(0, (shipped - warehouse.throughput) / width)
        leaving = total(_exceeds(in_its_mode(cost), in_its_mode(margin), COST_NOISE))
        return np.asarray((payoff - leaving * platform.commission * mean * scenario.n_sellers).mean(axis=1))

    def _stocks(self, masses: Floats, grid: Floats, temperature: float) -> tuple[Floats, Floats, Floats]:
        """Each seller's safety stock, mean shortage and σ, from `masses` [cases, modes, grid].

        With w(x) the chance that it stocks more than x, its stock is ∫w and its shortage ∫(1 − w)(1 − F).
        """
        masses = masses[:, None, None]
        widths = np.diff(grid)
        mean = masses @ grid
        sigma = np.sqrt(np.maximum(masses @ grid**2 - mean**2, 0))
        below = masses.cumsum(axis=-1)[..., :-1].clip(TINY, 1 - TINY)
        power = 1 / (FRACTILE_NOISE * temperature)
        odds = (self.holding / self.shortage)[..., None] ** power * (below / (1 - below)) ** power
        stocks_more = 1 / (1 + odds)
        if self.by_normal_rule.any():
            stock = mean + sigma * ndtri(self.shortage / (self.shortage + self.holding))
            normal = ((stock[..., None] - grid[:-1]) / widths).clip(0, 1)
            stocks_more = np.where(self.by_normal_rule[..., None], normal, stocks_more)
        safety = grid[0] + stocks_more @ widths - mean
        short = ((1 - stocks_more) * (1 - below)) @ widths
        return safety * self.spread, short * self.spread, sigma * self.spread

    def influence(self, masses: Floats, grid: Floats, mean: float, temperature: float) -> Floats:
        """[covers, grid] V's influence function: its derivative as mass moves to that error."""
        step = 1e-6
        moves = np.eye(masses.size).reshape(-1, *masses.shape)
        moves -= moves.sum(axis=2, keepdims=True) * masses
        values = self(masses + step * np.vstack([moves, 0 * moves[:1]]), grid, mean, temperature)
        return np.asarray((values[:-1] - values[-1]).reshape(masses.shape) / step)


def _exceeds(one: Floats, other: Floats, noise: float) -> Floats:
    """The chance that a seller finds `one` the larger."""
    return np.asarray(expit((one - other) / (np.abs(one) + np.abs(other) + TINY) / noise))
