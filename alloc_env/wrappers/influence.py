"""Shaping from sellers' best response: an order earns what it adds to the payoff under that response."""

import math
from collections.abc import Sequence

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.observe import ROW, MarketField, SellerField
from alloc_env.observation import Observation
from alloc_env.support.arrays import Bools, Floats, Ints, Observations
from alloc_env.task import Task
from alloc_env.wrappers.lookahead import Ahead
from alloc_env.wrappers.response import ResponsePayoff
from alloc_env.wrappers.shaping import Shaping
from alloc_env.wrappers.transform import WrappedEnvInfo

# A seller's record of a window of periods: a constant, the regressors, and its orders. COMMON is the mean
# forecast. The next four are the seller's own at the window's start, less their mean over sellers.
ONE, COMMON, FORECAST, SIGMA, LAST, LEAD, ORDERS = range(7)

HALF_GRID = 48  # points to each side of zero, at most
UPDATE_STEPS = 32  # of each copy between updates of the reward, at least
UPDATE_SAMPLES = 500  # and so many periods of all sellers
KEPT_SAMPLES = 4000  # an update forgets the earlier ones by the factor KEPT / (KEPT + new ones)
FIRST_TEMPERATURE = 6.0
COOLING_STEPS = 300_000  # of all copies, in which the temperature's distance from 1 falls by the factor e
RIDGE = 0.01
PREDICTABILITY_PRICE = 1.0  # in gains, if all the variance of orders followed from sellers' own past


class ResponseShaping(Shaping):
    """Keeps a histogram p of sellers' recent forecast errors, pooled over sellers and copies.

    A seller's period with the error x earns g(x)/N, where g is the influence function of V at p. The mean
    reward then has V's gradient in the policy. By order that is paid as each order changes x. Errors are
    those of a regression on the seller's forecast and lead, so what can be foreseen earns nothing.
    """

    def __init__(self, inner: WrappedEnvInfo, theory: bool | None) -> None:
        super().__init__(inner, theory)
        scenario = self.task.scenario
        self.payoff = ResponsePayoff(scenario)
        self.covers = self.payoff.covers
        longest = self.covers.max()
        self.fair_mean = scenario.demand.mean / self.n_sellers
        self.grid = _grid(self.task, longest)
        self.first_steps = 0  # of training before the last seed
        # Over a lead time it pays to take leads back, although sellers foresee that.
        self._price = PREDICTABILITY_PRICE * self.units.gain * (longest == 1)
        self._shares_may_differ = scenario.audit.least_share or not scenario.audit.enabled
        self._windows = np.zeros((inner.copies, self.n_sellers, longest, ORDERS + 1))
        self._counts, self._leads, self._in_fbp = np.zeros((3, inner.copies, self.n_sellers))
        self._periods = np.zeros(inner.copies)
        self.forget()

    def seed(self, seeds: Sequence[int | None]) -> None:
        if None not in seeds:
            self.forget()

    def forget(self) -> None:
        covers = len(self.covers)
        self.steps = self.first_steps
        self.rewards = np.zeros((covers, len(self.grid)))
        self.histogram = np.zeros_like(self.rewards)
        self._moments = np.zeros((covers, ORDERS + 1, ORDERS + 1))
        self._weights = np.zeros((covers, ORDERS + 1))  # that make an error of a window's record
        self._weights[:, ONE] = -np.rint(self.covers * self.fair_mean)
        self._weights[:, ORDERS] = 1.0
        self._charge = 0.0  # for an order, and each that its seller foresaw
        self._kept = 0.0
        self._due = UPDATE_STEPS

    def start(self, observations: Observations, chosen: Bools, ahead: Ahead | None = None) -> None:
        """As if the periods before had been split evenly."""
        self._windows[chosen] = 0.0
        self._windows[chosen, ..., ONE] = 1.0
        self._windows[chosen, ..., ORDERS] = np.rint(np.arange(self.covers.max()) * self.fair_mean)
        self._counts[chosen] = 0.0
        self._periods[chosen] = Observation(observations).period[chosen]
        if self._shares_may_differ:
            self._fbp_income(observations, chosen)

    def shaped(
        self, observations: Observations, payoffs: Floats, stepped: Bools, ahead: Ahead | None
    ) -> Floats:
        """What each copy's step has added to the payoff of a period."""
        earned = np.zeros(len(stepped))
        tables = (
            self.covers,
            self._weights,
            self.grid,
            self.rewards,
            self.histogram,
            self._moments,
            self._charge,
        )
        kept = self._windows, self._counts, self._periods
        _pay(observations, stepped, self.task.per_order, self.fair_mean, tables, *kept, earned)
        self.steps += len(stepped)
        self._due -= 1
        if self._due <= 0 and self._moments[0, ONE, ONE] >= self._kept + UPDATE_SAMPLES:
            self._update()
        if self._shares_may_differ:
            earned += self._fbp_income(observations, stepped)
        return earned

    def _fbp_income(self, observations: Observations, stepped: Bools) -> Floats:
        """What the platform has earned on orders that went to sellers in FBP, beyond their even share.

        A pooled histogram cannot tell sellers apart. Where shares may differ, a learner without this term
        could drift into favouring FBM, and adaptive sellers would then all leave FBP.
        """
        platform = self.task.scenario.platform
        view = Observation(observations)
        leads = view.lead + view.count - view.count.mean(axis=1, keepdims=True)
        orders = ((leads - self._leads) * self._in_fbp).sum(axis=1)
        self._leads[stepped] = leads[stepped]
        self._in_fbp[stepped] = view.fbp[stepped]
        return np.asarray((platform.fulfillment_payoff + platform.storage_payoff) * orders)

    def _update(self) -> None:
        samples = self._moments[0, ONE, ONE]
        moments = self._moments / samples
        means = moments[:, ONE]
        covariances = moments - means[:, None] * means[..., None]
        known = slice(COMMON, ORDERS)
        variance = covariances[0, ORDERS, ORDERS] + 1e-12
        ridge = np.eye(ORDERS - COMMON) * (RIDGE * covariances[:, known, known] + 1e-6 * variance)
        slopes = np.linalg.solve(covariances[:, known, known] + ridge, covariances[:, known, ORDERS:])
        self._weights[:, known] = -slopes[..., 0]
        self._charge = 2 * self._price / (variance * self.n_sellers)

        masses = self.histogram / samples
        temperature = 1 + (FIRST_TEMPERATURE - 1) * math.exp(-self.steps / COOLING_STEPS)
        mean = means[0, ORDERS] / self.covers[0]
        self.rewards = self.payoff.influence(masses, self.grid, mean, temperature) / self.n_sellers
        for rewards, mass in zip(self.rewards, masses, strict=True):
            rewards -= self._baseline(rewards, mass)

        self._kept = samples * KEPT_SAMPLES / (KEPT_SAMPLES + samples - self._kept)
        self.histogram *= self._kept / samples
        self._moments *= self._kept / samples
        self._due = UPDATE_STEPS

    def _baseline(self, rewards: Floats, mass: Floats) -> Floats:
        """A line. The sum of sellers' orders is the demand, so taking one out removes only noise.

        By period it is the least-squares line. By order it leaves nothing to a seller who has no orders yet.
        """
        errors = self.grid - mass @ self.grid
        if self.task.per_order:
            return errors * np.interp(-self.fair_mean, errors, rewards) / -self.fair_mean
        return errors * (mass @ (errors * rewards)) / (mass @ errors**2 + 1e-12)


def _grid(task: Task, cover: int) -> Floats:
    """Errors, evenly spaced near zero and geometrically far from it. Whole orders have whole ones."""
    largest = (task.peak_demand + (2 * task.max_offset if task.signed else 0)) * math.sqrt(cover)
    if not task.signed:  # rounding must leave more than one point
        largest = max(largest, 1.0)
    core = task.scenario.sigma_lb
    grid = core * np.sinh(np.linspace(-1, 1, 2 * HALF_GRID + 1) * math.asinh(largest / core))
    return grid if task.signed else np.unique(np.rint(grid))


Tables = tuple[Ints, Floats, Floats, Floats, Floats, Floats, float]


@kernel()
def _pay(
    observations: Observations,
    stepped: Bools,
    per_order: bool,
    fair_mean: float,
    tables: Tables,
    windows: Floats,
    counts: Floats,
    periods: Floats,
    earned: Floats,
) -> None:
    """`windows[copy, n, j]` is the record of the window that began j periods before the open one."""
    n_sellers = counts.shape[1]
    for copy in range(len(observations)):
        if not stepped[copy]:
            continue
        seen = observations[copy]
        market = seen[n_sellers * ROW :]
        closed = int(market[MarketField.PERIOD.value] - periods[copy])
        periods[copy] += closed
        demand = 1.0 if per_order else market[MarketField.LAST_DEMAND.value]
        forecast = 0.0
        sigma = 0.0
        for n in range(n_sellers if closed else 0):
            demand += counts[copy, n]
            forecast += seen[n * ROW + SellerField.FORECAST.value] / n_sellers
            sigma += seen[n * ROW + SellerField.SIGMA.value] / n_sellers
        for n in range(n_sellers):
            seller = seen[n * ROW :]
            count = seller[SellerField.COUNT.value]
            if count == counts[copy, n] and not closed:
                continue
            own = windows[copy, n]
            if per_order:
                earned[copy] -= _worth(tables, own, counts[copy, n], False)
            if closed:
                # Periods without orders may have closed too, so only the lead tells who got the last order.
                lead = seller[SellerField.LEAD.value]
                newest = own[0]
                units = lead - newest[LEAD] + demand / n_sellers
                for _ in range(closed):
                    earned[copy] += _worth(tables, own, units, True)
                    _shift(own, units)
                    units = 0.0
                newest[FORECAST] = seller[SellerField.FORECAST.value] - forecast
                newest[SIGMA] = seller[SellerField.SIGMA.value] - sigma
                newest[LAST] = lead - newest[LEAD]
                newest[LEAD] = lead
                newest[COMMON] = 0.0
                for age in range(len(own)):
                    own[age, COMMON] += forecast - fair_mean
            if per_order:
                earned[copy] += _worth(tables, own, count, False)
            counts[copy, n] = count


@inlined
def _shift(windows: Floats, units: float) -> None:
    """A period has closed with so many orders."""
    for age in range(len(windows) - 1, 0, -1):
        for k in range(ORDERS + 1):
            windows[age, k] = windows[age - 1, k]
        windows[age, ORDERS] += units


@inlined
def _worth(tables: Tables, windows: Floats, units: float, closing: bool) -> float:
    """A seller's reward if the open period ends with so many orders. If it does, they are recorded."""
    covers, weights, grid, rewards, histogram, moments, charge = tables
    worth = 0.0
    for kind in range(len(covers)):
        window = windows[covers[kind] - 1]
        earlier = window[ORDERS]
        window[ORDERS] += units
        foreseen = 0.0
        for k in range(FORECAST, ORDERS):
            foreseen -= weights[kind, k] * window[k]
        error = window[ORDERS] - foreseen + weights[kind, COMMON] * window[COMMON] + weights[kind, ONE]
        if charge:  # a seller knows its lead too vaguely to stock by it, unless leads are taken back hard
            error -= weights[kind, LEAD] * window[LEAD]
        worth -= charge * foreseen * units
        high = min(max(np.searchsorted(grid, error, "right"), 1), len(grid) - 1)
        low = high - 1
        part = min(max((error - grid[low]) / (grid[high] - grid[low]), 0.0), 1.0)
        worth += (1 - part) * rewards[kind, low] + part * rewards[kind, high]
        if closing:
            histogram[kind, low] += 1 - part
            histogram[kind, high] += part
            for j in range(ORDERS + 1):
                for k in range(ORDERS + 1):
                    moments[kind, j, k] += window[j] * window[k]
        window[ORDERS] = earlier
    return worth
