"""Shaping from sellers' best response: an order earns what it adds to V(p), for the router's recent orders p."""

import math

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.observe import ROW, MarketField, SellerField
from alloc_env.support.arrays import Bools, Floats, Ints, Observations
from alloc_env.task import Task
from alloc_env.wrappers.response import ResponsePayoff

# A seller's record of a window of periods: a constant, the two regressors known at its start, and its orders.
ONE, FORECAST, LEAD, ORDERS = range(4)

HALF_GRID = 48  # points to each side of zero, at most
UPDATE_STEPS = 32  # of each copy between updates of the reward, at least
UPDATE_SAMPLES = 500  # and so many periods of all sellers
KEPT_SAMPLES = 4000  # an update forgets the earlier ones by the factor KEPT / (KEPT + new ones)
FIRST_TEMPERATURE = 6.0
COOLING_STEPS = 300_000  # of all copies, in which the temperature's distance from 1 falls by the factor e
RIDGE = 1e-3


class Influence:
    """Keeps a histogram p of sellers' recent forecast errors, pooled over sellers and copies.

    A seller's period with the error x earns g(x)/N, where g is the influence function of V at p. The mean
    reward then has V's gradient in the policy. By order that is paid as each order changes x. Errors are
    those of a regression on the seller's forecast and lead, so what can be foreseen earns nothing.
    """

    def __init__(self, task: Task, copies: int) -> None:
        scenario = task.scenario
        self.task = task
        self.payoff = ResponsePayoff(scenario)
        self.covers = self.payoff.covers
        self.fair_mean = scenario.demand.mean / scenario.n_sellers
        self.grid = _grid(task, self.covers.max())
        self.steps = 0
        self._windows = np.zeros((copies, scenario.n_sellers, self.covers.max(), ORDERS + 1))
        self._counts = np.zeros((copies, scenario.n_sellers))
        self._periods = np.zeros(copies)
        self.forget()

    def forget(self) -> None:
        covers = len(self.covers)
        self.rewards = np.zeros((covers, len(self.grid)))
        self.histogram = np.zeros_like(self.rewards)
        self._moments = np.zeros((covers, ORDERS + 1, ORDERS + 1))
        self._weights = np.zeros((covers, ORDERS + 1))  # that make an error of a window's record
        self._weights[:, ONE] = -np.rint(self.covers * self.fair_mean)
        self._weights[:, ORDERS] = 1.0
        self._kept = 0.0
        self._due = UPDATE_STEPS

    def start(self, observations: Observations, chosen: Bools) -> None:
        """As if the periods before had been split evenly."""
        self._windows[chosen] = 0.0
        self._windows[chosen, ..., ONE] = 1.0
        self._windows[chosen, ..., ORDERS] = np.rint(np.arange(self.covers.max()) * self.fair_mean)
        self._counts[chosen] = self._periods[chosen] = 0.0

    def step(self, observations: Observations, stepped: Bools) -> Floats:
        """What each copy's step has added to the payoff of a period."""
        earned = np.zeros(len(stepped))
        tables = self.covers, self._weights, self.grid, self.rewards, self.histogram, self._moments
        kept = self._windows, self._counts, self._periods
        _pay(observations, stepped, self.task.per_order, self.fair_mean, tables, *kept, earned)
        self.steps += len(stepped)
        self._due -= 1
        if self._due <= 0 and self._moments[0, ONE, ONE] >= self._kept + UPDATE_SAMPLES:
            self._update()
        return earned

    def _update(self) -> None:
        samples = self._moments[0, ONE, ONE]
        moments = self._moments / samples
        means = moments[:, ONE]
        covariances = moments - means[:, None] * means[..., None]
        known = slice(FORECAST, ORDERS)
        ridge = (RIDGE * covariances[:, ORDERS, ORDERS] + 1e-12)[:, None, None] * np.eye(2)
        slopes = np.linalg.solve(covariances[:, known, known] + ridge, covariances[:, known, ORDERS:])
        self._weights[:, known] = -slopes[..., 0]

        masses = self.histogram / samples
        temperature = 1 + (FIRST_TEMPERATURE - 1) * math.exp(-self.steps / COOLING_STEPS)
        mean = means[0, ORDERS] / self.covers[0]
        self.rewards = self.payoff.influence(masses, self.grid, mean, temperature) / self._counts.shape[1]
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
            return np.asarray(errors * np.interp(-self.fair_mean, errors, rewards) / -self.fair_mean)
        return np.asarray(errors * (mass @ (errors * rewards)) / (mass @ errors**2 + 1e-12))


def _grid(task: Task, cover: int) -> Floats:
    """Errors, evenly spaced near zero and geometrically far from it. Whole orders have whole ones."""
    largest = (task.peak_demand + 2 * task.max_offset * task.signed) * math.sqrt(cover)
    core = task.scenario.sigma_lb
    grid = core * np.sinh(np.linspace(-1, 1, 2 * HALF_GRID + 1) * math.asinh(largest / core))
    return grid if task.signed else np.unique(np.rint(grid))


Tables = tuple[Ints, Floats, Floats, Floats, Floats, Floats]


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
        usual = 0.0
        for n in range(n_sellers if closed else 0):
            demand += counts[copy, n]
            usual += seen[n * ROW + SellerField.FORECAST.value] / n_sellers
        for n in range(n_sellers):
            count = seen[n * ROW + SellerField.COUNT.value]
            if count == counts[copy, n] and not closed:
                continue
            own = windows[copy, n]
            if per_order:
                earned[copy] -= _worth(tables, own, counts[copy, n], False)
            if closed:
                # Periods without orders may have closed too, so only the lead tells who got the last order.
                lead = seen[n * ROW + SellerField.LEAD.value]
                units = lead - own[0, LEAD] + demand / n_sellers
                for _ in range(closed):
                    earned[copy] += _worth(tables, own, units, True)
                    _shift(own, units)
                    units = 0.0
                own[0, LEAD] = lead
                own[0, FORECAST] = seen[n * ROW + SellerField.FORECAST.value] - fair_mean
                for age in range(1, len(own)):
                    own[age, FORECAST] += usual - fair_mean
            if per_order:
                earned[copy] += _worth(tables, own, count, False)
            counts[copy, n] = count


@inlined
def _shift(windows: Floats, units: float) -> None:
    """A period has closed with so many orders."""
    for age in range(len(windows) - 1, 0, -1):
        windows[age, FORECAST] = windows[age - 1, FORECAST]
        windows[age, LEAD] = windows[age - 1, LEAD]
        windows[age, ORDERS] = windows[age - 1, ORDERS] + units


@inlined
def _worth(tables: Tables, windows: Floats, units: float, closing: bool) -> float:
    """A seller's reward if the open period ends with so many orders. If it does, they are recorded."""
    covers, weights, grid, rewards, histogram, moments = tables
    worth = 0.0
    for kind in range(len(covers)):
        window = windows[covers[kind] - 1]
        record = (window[ONE], window[FORECAST], window[LEAD], window[ORDERS] + units)
        error = 0.0
        for k in range(len(record)):
            error += weights[kind, k] * record[k]
        low = 0
        high = len(grid) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if grid[middle] <= error else (low, middle)
        part = min(max((error - grid[low]) / (grid[high] - grid[low]), 0.0), 1.0)
        worth += (1 - part) * rewards[kind, low] + part * rewards[kind, high]
        if closing:
            histogram[kind, low] += 1 - part
            histogram[kind, high] += part
            for j in range(len(record)):
                for k in range(len(record)):
                    moments[kind, j, k] += record[j] * record[k]
    return worth
