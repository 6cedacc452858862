"""Market demand, from a stream that nothing else draws on, so that every router meets the same orders."""

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.state import World
from alloc_env.core.streams import next_bits, normal, uniform
from alloc_env.support.arrays import Floats


@inlined
def start_demand(world: World, copy: int) -> None:
    """Draw the ARMA state from its stationary distribution."""
    state = world.arma_state[copy]
    world.markets[copy].shift = 0.0
    state[:] = 0.0
    for j in range(len(state)):
        shock = normal(world.markets[copy].demand_stream)
        for k in range(len(state)):
            state[k] += world.arma_start[k, j] * shock


@inlined
def draw_demand(world: World, copy: int) -> float:
    """The next period's demand. Whole orders are the draw, rounded and floored at zero."""
    if world.path.shape[1]:
        demand = float(world.path[copy, min(world.markets[copy].period, world.path.shape[1] - 1)])
    else:
        demand = _replayed(world, copy) if len(world.replay) else _gaussian(world, copy)
        if world.rules[0].drifts:
            demand += _drift(world, copy)
    return demand if world.rules[0].signed else max(float(np.rint(demand)), 0.0)


@inlined
def _gaussian(world: World, copy: int) -> float:
    """state[k] is the part of the deviation k periods ahead that the past has already settled."""
    rules = world.rules[0]
    state = world.arma_state[copy]
    ar = world.arma[0]
    ma = world.arma[1]
    shock = rules.sigma * normal(world.markets[copy].demand_stream)
    deviation = shock + (state[0] if len(state) else 0.0)
    for k in range(len(state)):
        state[k] = (state[k + 1] if k + 1 < len(state) else 0.0) + ar[k] * deviation + ma[k] * shock
    deviation += season_in(world, world.markets[copy].period)
    return float(rules.mean + deviation)


@inlined
def season_in(world: World, period: int) -> float:
    """The orders that the season adds to the mean in that period."""
    return float(world.season[period % len(world.season)]) if len(world.season) else 0.0


@inlined
def _drift(world: World, copy: int) -> float:
    """An episode starts at the mean, which is what its sellers believe."""
    rules = world.rules[0]
    market = world.markets[copy]
    if uniform(market.demand_stream) < rules.shift_chance:
        market.shift = rules.shift_size * normal(market.demand_stream)
    return float(market.shift + rules.trend * market.period)


@inlined
def _replayed(world: World, copy: int) -> float:
    """A history has its season in it, so a block starts on the right day of the cycle."""
    market = world.markets[copy]
    cycle = world.rules[0].cycle
    if market.period % world.rules[0].block == 0:
        cycles = int(uniform(market.demand_stream) * (len(world.replay) // cycle))
        market.position = cycles * cycle + market.period % cycle
    else:
        market.position = (market.position + 1) % len(world.replay)
    return float(world.replay[market.position])


@kernel()
def fill_demand(world: World, orders: Floats) -> None:
    """Set `orders`, [copies, periods], to what each copy's next episode would meet."""
    for copy in range(len(orders)):
        market = world.markets[copy]
        market.demand_stream.state = next_bits(market.episodes)
        start_demand(world, copy)
        for period in range(orders.shape[1]):
            market.period = period
            orders[copy, period] = draw_demand(world, copy)
