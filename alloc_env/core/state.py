"""Everything that the simulation knows, as named arrays.

Shapes use B for copies of the market, N for sellers and T for periods. An axis of 2 is the mode, FBM or FBP.
An array that a scenario has no use for is empty along its last axis.
"""

from enum import Enum, IntEnum, auto
from typing import Annotated, NamedTuple, TypeVar

import numpy as np

from alloc_env.core.streams import STREAM
from alloc_env.support.arrays import Bools, Floats, Keys, Observations, Records

FBM = 0
FBP = 1
NOTES = 4


class Method(IntEnum):
    """How a seller forecasts."""

    AUTOREGRESSIVE = 0
    INFORMED = 1
    SMOOTHING = 2
    MOVING_AVERAGE = 3


# The base stocks among which an adaptive seller chooses.
NORMAL = 0  # forecast + ζ·σ
ERRORS = 1  # forecast + the critical fractile of its errors
ORDERS = 2  # the critical fractile of its orders
FOLLOWED = 3  # whichever of those has cost least
STOCK_RULES = 4

# What all of a market's sellers are.
MIXED = 0
NORMAL_RULE = 1  # and without lead times
ADAPTIVE = 2


class Wait(IntEnum):
    """What holds up a copy that has users' sellers."""

    NOTHING = 0
    SELLERS = 1  # its period is planned, and no stock is ordered yet
    STEP = 2  # its period is stocked and has no orders, so the step that opened it goes on
    START = 3  # the same, in the start of an episode


def _record(**fields: object) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


RULES = _record(
    per_order="?",  # a step routes one order, not one period
    signed="?",
    has_capacities="?",
    audited="?",
    deferred="?",  # `whole_step.py` holds the audits, after the step
    lost_sales="?",
    congested="?",
    drifts="?",  # demand has shifts or a trend
    outside="?",  # some sellers are a user's, so each period waits for their actions
    own_records="?",  # routers see the platform's estimates, and not what sellers believe
    seller_kind="i8",
    drawn="i8",  # 1 if each copy has `modes` of its own, and otherwise 0
    lags="i8",  # of `recent`
    cycle="i8",  # periods in a season, or 1
    periods="i8",
    review_interval="i8",
    refit_interval="i8",
    patience="i8",
    audit_interval="i8",
    horizons="i8",  # this and `cycle` are the auditor's `Measures`
    block="i8",  # of the bootstrap
    memory="f8",
    mean="f8",  # μ
    sigma="f8",  # ψ(0)
    fair_mean="f8",  # μ/N
    prior_variance="f8",  # σ_LB²
    dispersion="f8",  # variance over mean of a seller's total orders, if each goes to a seller at random
    shift_chance="f8",
    shift_size="f8",  # orders
    trend="f8",
    room="f8",
    overflow_cost="f8",
    throughput="f8",
    rush_cost="f8",
    least_share="f8",  # 0 if shares must be equal
    commission="f8",
    fulfillment_payoff="f8",
    storage_payoff="f8",
    seller_weight="f8",
    fine="f8",  # times the FBP income since the last audit
    max_offset="f8",
    tie="f8",  # relative difference within which a seller is indifferent
)

TRAITS = _record(
    capacity="f8",  # infinite if there is none
    smoothing="f8",
    window="i8",
    method="i8",
    ar_order="i8",
    fit_weight="f8",  # of the newest period in its autoregression
    adaptive="?",
    outside="?",  # a user's code decides, and the adaptive seller only advises
    forgets_mean="?",  # its mean may move, so it follows it with one memory
    fractile="?",  # the stock rule
    plain="?",  # estimates its σ, stocks ζ·σ and has no lead time, so it needs no PLAN
)

MODE = _record(
    holding="f8",
    fulfillment="f8",
    unit_margin="f8",  # r − ρ − fulfillment
    shortage="f8",  # b, and the margin too where sales are lost
    zeta="f8",
    cost="f8",  # K
    service="f8",  # the critical fractile, shortage / (shortage + h)
    prior_sigma="f8",  # lead-time root MSFE under the uniform split, or under the announced policy
    lead_time="i8",
)

MARKET = _record(
    demand="f8",  # of this period; no router may see it
    routed="f8",  # orders so far in this period
    lot="f8",  # orders that go together, if a router by order is played a period at a time
    cost="f8",
    payoff_due="f8",  # earned since the last step returned
    fine_due="f8",
    profit_due="f8",  # of all sellers
    terminated="?",
    truncated="?",
    waits="i1",
    period="i8",  # closed periods
    last_demand="f8",
    previous_demand="f8",
    total_demand="f8",
    income="f8",  # from FBP since the last audit
    last_audit="i8",
    judged="i8",  # periods that deferred audits have covered
    observed="i8",  # periods opened that the extended observations have covered
    shift="f8",  # of the level of demand
    position="i8",  # in a replayed history
    episodes=STREAM,  # seeds the other two at each reset
    demand_stream=STREAM,
    routing_stream=STREAM,
)

SELLER = _record(
    total="f8",  # units received in the episode
    mean="f8",
    level="f8",  # of exponential smoothing
    next_demand="f8",  # the one-step forecast
    correction="f8",  # added to a fitted forecast, against its bias
    unrest="f8",  # mean square of the latest one-step errors, with a memory of ar_order + 1
    widest="f8",  # the largest deviation from the mean so far
    variance="f8",  # weighted mean square of the one-step errors
    forecast="f8",  # of demand over the lead time and one period more
    sigma="f8",  # root MSFE of that forecast
    base_stock="f8",
    inventory="f8",  # negative for backorders
    in_transit="f8",
    received="f8",
    stored="f8",  # what FBP would bill it for in this period
    lost="f8",  # of the last period's orders
    profit="f8",  # of the last period
    profit_sum="f8",
    profit_squares="f8",
    mode="i8",
)

PLAN = _record(variance="f8", inventory_cost="f8", correction="f8")  # from lead-time errors
PLANNED_STOCK = _record(forecast="f8", base_stock="f8")  # kept until its lead time has passed

SHADOW = _record(  # the stock that an adaptive seller would hold, had it always kept to one mode and rule
    fractile="f8",
    base_stock="f8",
    inventory="f8",
    in_transit="f8",
    cost="f8",  # weighted mean
)
CHOICE = _record(  # of an adaptive seller's mode
    regret="f8",  # the most that the other mode would have saved over any stretch up to now
    gap="f8",  # weighted mean of what stock costs more in FBP than in FBM
    gap_variance="f8",
    advised="i8",
    before="i8",  # the mode that it was in during the last period
)

SHOWN = _record(  # to a user's seller: see `SellerView`
    base_stock="f8",
    base_stock_fbm="f8",
    base_stock_fbp="f8",
    forecast="f8",
    sigma="f8",
    mean="f8",
    last_allocation="f8",
    inventory="f8",
    in_transit="f8",
    last_profit="f8",
    fbp="?",
    was_fbp="?",
)

PERIOD_LOG = _record(demand="f8", payoff="f8", fine="f8", seller_profit="f8", violation="?")
ESTIMATE_LOG = _record(estimated_forecast="f8", estimated_sigma="f8")
REVIEW_LOG = _record(  # what a seller weighed, for a period's fulfillment and stock together
    cost_fbm="f8",
    cost_fbp="f8",
    regret="f8",  # of an adaptive seller, over the regret at which it changes its mode
)
SELLER_LOG = _record(
    forecast="f8",
    sigma="f8",
    error="f8",
    base_stock="f8",
    inventory="f8",
    in_transit="f8",
    received="f8",
    lost="f8",
    profit="f8",
    fbp="?",
)


class Changes(Enum):
    """When a field of `World` can lose what it held."""

    NEVER = auto()
    BY_ORDER = auto()
    BY_PERIOD = auto()
    BY_EPISODE = auto()  # within one, a period only adds entries, and writes them again if it is played again


Array = TypeVar("Array")
Constant = Annotated[Array, Changes.NEVER]
ByOrder = Annotated[Array, Changes.BY_ORDER]
ByPeriod = Annotated[Array, Changes.BY_PERIOD]
ByEpisode = Annotated[Array, Changes.BY_EPISODE]


class World(NamedTuple):
    """A batch of markets. Each field says when it changes, which decides how it is rolled back and saved."""

    rules: Constant[Records]  # [1] RULES
    traits: Constant[Records]  # [N] TRAITS
    estimator_traits: Constant[Records]  # [1] TRAITS of the platform's own forecaster
    modes: ByEpisode[Records]  # [1, N, 2] MODE, or [B, N, 2] and new in each episode if costs are drawn
    arma: Constant[Floats]  # [2, order] the demand's AR and MA coefficients
    arma_start: Constant[Floats]  # [order, order] a root of the stationary covariance of `arma_state`
    replay: Constant[Floats]  # [periods of history]
    season: Constant[Floats]  # [cycle] orders more than the mean
    prior_autocovariances: Constant[Floats]  # [ar_order + 1] of the uniform split
    told_ar: Constant[Floats]  # [N, p] the outer factor that informed sellers forecast with
    told_ma: Constant[Floats]  # [N, q]
    prior_errors: Constant[Floats]  # [memory] standard normal quantiles that fractile sellers start from
    critical: Constant[Floats]  # [looks, MAX_BATCHES] the auditor's quantiles
    allowed: Constant[Floats]  # [measures, 2] the range of gaps that are no violation

    markets: ByOrder[Records]  # [B] MARKET
    finished: ByOrder[Bools]  # [B] a step has reported the episode's end
    arma_state: ByPeriod[Floats]  # [B, order]
    levels: ByPeriod[Floats]  # [B, 2] of demand, as they follow it: slowly, like sellers, and quickly
    counts: ByOrder[Floats]  # [B, N] this period's allocation
    offsets: ByPeriod[Floats]  # [B, N] scratch for Algorithm 1
    observations: ByOrder[Observations]  # [B, size]
    gram: ByPeriod[Floats]  # [B, ar_order, ar_order] scratch
    ahead: ByPeriod[Floats]  # [B, longest lead time + 1] scratch

    sellers: ByPeriod[Records]  # [B, N] SELLER
    recent: ByPeriod[Floats]  # [B, N, lags] allocations, newest first; with a season, again less `pattern`
    pattern: ByPeriod[Floats]  # [B, N, cycle] the season that the seller believes in
    products: ByPeriod[Floats]  # [B, N, ar_order + 1] weighted means of lagged products of `deviations`
    deviations: ByPeriod[Floats]  # [B, N, ar_order] from the seller's mean, newest first
    ar: ByPeriod[Floats]  # [B, N, ar_order] fitted coefficients
    errors: ByPeriod[Floats]  # [B, N, q] one-step errors, newest first
    pipeline: ByPeriod[Floats]  # [B, N, longest lead time + 1] a ring, by period of arrival
    plans: ByPeriod[Records]  # [B, N, 2] PLAN
    planned: ByPeriod[Records]  # [B, N, 2, longest lead time + 1] a ring of PLANNED_STOCK, by period
    error_ring: ByPeriod[Floats]  # [B, N, 2, memory] lead-time errors, by period
    error_ranks: ByPeriod[Floats]  # [B, N, 2, memory] the same, sorted
    choices: ByPeriod[Records]  # [B, N, 1] CHOICE
    shadows: ByPeriod[Records]  # [B, N, 2, STOCK_RULES] SHADOW
    shadow_pipelines: ByPeriod[Floats]  # [B, N, 2, STOCK_RULES, longest lead time + 1]
    notes: ByPeriod[Floats]  # [B, N, NOTES] that a user's seller keeps

    estimates: ByPeriod[Records]  # [B, N] SELLER, as the platform's own forecaster believes
    estimator: ByPeriod[Floats]  # [B, N, sums + cycle] that forecaster's arrays, end to end
    estimator_gram: ByPeriod[Floats]  # [B, order, order] scratch

    path: ByEpisode[Floats]  # [B, T] the episode's demand, where Python draws it
    ledger: ByEpisode[Floats]  # [B, T, N] allocations of closed periods
    samples: ByEpisode[Keys]  # [B, N, lead times, 2, T] errors and orders over a lead time, as keys
    checkpoints: ByEpisode[Floats]  # [B, N, marks, sums] the auditor's
    stakes: ByEpisode[Floats]  # [B, T] the fine at stake in each period's deferred audit, or −1 if none
    surprises: ByEpisode[Floats]  # [B, T] demand less what the extended observations expected
    period_log: ByEpisode[Records]  # [B, T] PERIOD_LOG
    seller_log: ByEpisode[Records]  # [B, T, N] SELLER_LOG
    estimate_log: ByEpisode[Records]  # [B, T, N] ESTIMATE_LOG
    review_log: ByEpisode[Records]  # [B, reviews, N] REVIEW_LOG; all four are empty unless it records


def changes_of(fields: type) -> dict[str, Changes]:
    hints = fields.__annotations__
    if silent := [name for name, hint in hints.items() if not hasattr(hint, "__metadata__")]:
        raise TypeError(f"mark {', '.join(silent)} as Constant, ByOrder, ByPeriod or ByEpisode")
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


CHANGES = changes_of(World)


class Outcome(NamedTuple):
    """What a step returns. All are [B] but the first."""

    observations: Observations  # [B, size]
    reward: Floats  # payoff − fine + seller_weight · seller_profit
    payoff: Floats
    fine: Floats
    seller_profit: Floats  # of all sellers
    cost: Floats
    terminated: Bools
    truncated: Bools
