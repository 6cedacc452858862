"""Whole episodes of demand, with no market around them."""

from alloc_env.core.compiling.jit import kernel
from alloc_env.core.demand import draw_demand, start_demand
from alloc_env.core.state import World
from alloc_env.core.streams import next_bits
from alloc_env.support.arrays import Floats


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
