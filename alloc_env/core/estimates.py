"""What a platform that sees only its own records makes of each seller's orders.

It fits an autoregression to them as a seller would, but with an order and a memory that no built-in seller
has. Its state is apart from the sellers', and the ledger is all that it reads.
"""

from alloc_env.core.compiling.jit import expanded, inlined
from alloc_env.core.sellers.beliefs import forecast, learn, start_forecasts
from alloc_env.core.sellers.state import SellerState
from alloc_env.core.state import Method, World

ORDER = 8
MEMORIES = 2  # of the fit, which then adds as much noise as a normal-rule seller's four lags over one
SUMS = 3 * ORDER + 2  # in a row of `World.estimator`, before the season


@inlined
def estimate(world: World, copy: int) -> None:
    """Bring `world.estimates` up to the open period."""
    market = world.markets[copy]
    n_sellers = len(world.traits)
    for n in range(n_sellers):
        if not market.observed:
            first = _estimator(world, copy, n, 0)
            start_forecasts(first, world.prior_autocovariances, world.season, 1 / n_sellers)
            forecast(first)
        for closed in range(max(market.observed - 1, 0), market.period):  # one, unless some had no orders
            own = _estimator(world, copy, n, closed)
            if world.estimate_log.shape[1]:
                row = world.estimate_log[copy, closed, n]
                row.estimated_forecast = own.seller.next_demand
                row.estimated_sigma = own.seller.variance**0.5
            learn(own, world.ledger[copy, closed, n], closed % own.rules.refit_interval == 0)
            forecast(_estimator(world, copy, n, closed + 1))


@expanded
def _estimator(world: World, copy: int, n: int, period: int) -> SellerState:
    """A seller who only forecasts. All that concerns its stock and its mode is empty."""
    sums = world.estimator[copy, n]
    nothing = sums[:0]
    return SellerState(
        rules=world.rules[0],
        period=period,
        traits=world.estimator_traits[0],
        method=Method.AUTOREGRESSIVE.value,
        plain=True,
        adaptive=False,
        modes=world.modes[0, 0, :0],
        seller=world.estimates[copy, n],
        recent=sums[:1],
        adjusted=sums[:1],
        pattern=sums[SUMS:],
        products=sums[1 : ORDER + 2],
        deviations=sums[ORDER + 2 : 2 * ORDER + 2],
        ar=sums[2 * ORDER + 2 : SUMS],
        errors=nothing,
        told_ar=nothing,
        told_ma=nothing,
        pipeline=nothing,
        plans=world.plans[copy, n, :0],
        planned=world.planned[copy, n, :0],
        error_ring=world.error_ring[copy, n, :0],
        error_ranks=world.error_ranks[copy, n, :0],
        choices=world.choices[copy, n, :0],
        shadows=world.shadows[copy, n, :0],
        shadow_pipelines=world.shadow_pipelines[copy, n, :0],
        samples=world.samples[copy, n, :0],
        gram=world.estimator_gram[copy],
        ahead=world.ahead[copy, :1],
    )
