"""Lay a scenario out as the arrays of a `World`.

Kernels get it as one pointer, so its arrays are changed in place and never replaced.

A new compiled seller has its constants among the traits here, and its forecast in `start_forecasts`, `learn`
and `forecast` of `core/sellers/beliefs.py`. A period is also compiled for normal-rule sellers alone and for
adaptive ones alone, so `_seller_kind` must call the new kind mixed.
"""

import math
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri

from alloc_env import theory
from alloc_env.audit.verdicts import allowed_gaps, critical_values, measures_of
from alloc_env.core import batches, estimates, state
from alloc_env.core.observe import size_of
from alloc_env.core.state import Method, World
from alloc_env.scenarios.scenario import Demand, Scenario, Warehouse
from alloc_env.support.arrays import Floats, Records
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from alloc_env.theory.newsvendor import SellerCosts, seller_costs

MAX_BYTES = 16 * 2**30
BATCH_BYTES = 2**30
REFITS = 10  # of a seller's autoregression, in one memory
ADAPTIVE_MEMORIES = 3  # of an adaptive seller's autoregression, which has more coefficients to learn

Record = bool | Literal["last review"]  # with that, the sellers' log holds only the periods since then
Shapes = dict[str, tuple[tuple[int, ...], Any]]


def constants_of(task: Task) -> dict[str, Any]:
    """The fields of `World` that never change."""
    scenario = task.scenario
    demand = scenario.demand
    behaviour = scenario.behaviour
    even_split = theory.demand_filter(demand) * (1 / scenario.n_sellers)
    traits = _traits(scenario)
    told = _announced(scenario) if scenario.has_informed_sellers else []
    window = behaviour.memory if traits["fractile"].any() else 0
    longest_fit = max(int(traits["ar_order"].max()), estimates.ORDER)
    arma = _padded([demand.ar, demand.ma], 2)
    return {
        "rules": _rules(task, traits, _lags(scenario, traits, told)),
        "traits": traits,
        "estimator_traits": _estimator_traits(scenario),
        "modes": _modes(scenario, traits, even_split, told)[None],
        "arma": arma,
        "arma_start": _stationary_root(demand, arma),
        "replay": demand.replayed,
        "season": demand.pattern if demand.season else np.zeros(0),
        "prior_autocovariances": np.array(even_split.autocovariances(longest_fit + 1)),
        "told_ar": _padded([-stream.denominator[1:] for stream in told], scenario.n_sellers),
        "told_ma": _padded(
            [stream.numerator[1:] / stream.numerator[0] for stream in told], scenario.n_sellers
        ),
        "prior_errors": ndtri((np.arange(window) + 0.5) / max(window, 1)),
        "critical": critical_values(scenario.audit, scenario.n_sellers),
        "allowed": allowed_gaps(scenario.audit),
    }


def _lags(scenario: Scenario, traits: Records, told: list[theory.Filter]) -> int:
    """How many past allocations some seller needs."""
    windows = traits["window"][traits["method"] == Method.MOVING_AVERAGE]
    longest = max(max(seller.lead_time_fbm, seller.lead_time_fbp) for seller in scenario.sellers)
    return max(longest + 1, int(windows.max(initial=0)), *(len(stream.denominator) - 1 for stream in told))


def shapes_of(task: Task, constants: dict[str, Any], record: Record) -> Shapes:
    """The shape and type, for one copy, of each field of `World` that changes."""
    scenario = task.scenario
    rules = constants["rules"][0]
    n = scenario.n_sellers
    periods = scenario.episode.periods
    logged = periods * bool(record)
    extended = scenario.has_further_observations
    cycle = len(constants["season"])
    seller_rows = min(rules["review_interval"], periods) if record == "last review" else logged
    ar_order = constants["traits"]["ar_order"].max()
    horizon = constants["modes"]["lead_time"].max() + 1
    adaptive = int(constants["traits"]["adaptive"].any())
    measures = measures_of(scenario.audit, scenario.demand.cycle)
    estimating = int(rules["own_records"])
    stock_rules = state.STOCK_RULES * adaptive
    return {
        "markets": ((), state.MARKET),
        "finished": ((), bool),
        "arma_state": ((constants["arma"].shape[1],), float),
        "path": ((periods * scenario.demand.has_path,), float),
        "counts": ((n,), float),
        "offsets": ((n,), float),
        "observations": ((size_of(n, task.layout),), np.float32),
        "gram": ((ar_order, ar_order), float),
        "ahead": ((horizon,), float),
        "sellers": ((n,), state.SELLER),
        "recent": ((n, rules["lags"] * (2 if cycle else 1)), float),
        "pattern": ((n, cycle), float),
        "products": ((n, ar_order + 1), float),
        "deviations": ((n, ar_order), float),
        "ar": ((n, ar_order), float),
        "errors": ((n, constants["told_ma"].shape[1]), float),
        "pipeline": ((n, horizon), float),
        "plans": ((n, 2), state.PLAN),
        "planned": ((n, 2, horizon), state.PLANNED_STOCK),
        "error_ring": ((n, 2, len(constants["prior_errors"])), float),
        "error_ranks": ((n, 2, len(constants["prior_errors"])), float),
        "choices": ((n, adaptive), state.CHOICE),
        "shadows": ((n, 2, stock_rules), state.SHADOW),
        "shadow_pipelines": ((n, 2, stock_rules, horizon * (horizon > 1)), float),
        "notes": ((n, state.NOTES * rules["outside"]), float),
        "estimates": ((n * estimating,), state.SELLER),
        "estimator": ((n, (estimates.SUMS + cycle) * estimating), float),
        "estimator_gram": ((estimates.ORDER, estimates.ORDER * estimating), float),
        "ledger": ((periods, n), float),
        "samples": ((n, 1 + scenario.has_lead_times, 2, periods * adaptive), np.int32),
        "checkpoints": (batches.checkpoint_shape(periods, n, measures), float),
        "stakes": ((periods * rules["deferred"],), float),
        "surprises": ((periods * extended,), float),
        "levels": ((2 * extended,), float),
        "period_log": ((logged,), state.PERIOD_LOG),
        "seller_log": ((seller_rows, n), state.SELLER_LOG),
        "estimate_log": ((periods * estimating * (record is True), n), state.ESTIMATE_LOG),
        "review_log": (((periods // rules["review_interval"] + 1) * bool(record), n), state.REVIEW_LOG),
    }


def bytes_per_copy(shapes: Shapes) -> int:
    return sum(math.prod(map(int, shape)) * np.dtype(dtype).itemsize for shape, dtype in shapes.values())


def batch_size(task: Task, record: Record) -> int:
    """How many copies to play at a time, given many episodes to play."""
    return max(BATCH_BYTES // bytes_per_copy(shapes_of(task, constants_of(task), record)), 1)


def build_world(task: Task, copies: int, record: Record) -> World:
    """A batch of markets in which no episode has begun."""
    constants = constants_of(task)
    shapes = shapes_of(task, constants, record)
    if (size := copies * bytes_per_copy(shapes)) > MAX_BYTES:
        raise InputError(
            f"{copies:,} copies of {task.scenario.n_sellers:,} sellers over "
            f"{task.scenario.episode.periods:,} periods need {size / 2**30:,.0f} GiB, past the limit of "
            f"{MAX_BYTES // 2**30} GiB: use fewer of one"
        )
    arrays: dict[str, Any] = {
        name: np.zeros((copies, *shape), dtype)
        for name, (shape, dtype) in shapes.items()
        if state.CHANGES[name] is not state.Changes.NEVER  # so that `World` refuses a field that is mismarked
    }
    if task.scenario.hidden_costs:
        constants["modes"] = constants["modes"].repeat(copies, axis=0)
    return World(**constants, **arrays)


def _fill(dtype: np.dtype[np.void], shape: int | tuple[int, ...], **fields: object) -> Records:
    records = np.zeros(shape, dtype)
    for name in dtype.names or ():
        records[name] = fields[name]
    return records


def _rules(task: Task, traits: Records, lags: int) -> Records:
    scenario = task.scenario
    audit = scenario.audit
    warehouse = scenario.warehouse or Warehouse(room=0, overflow_cost=0, throughput=0, rush_cost=0)
    demand = scenario.demand
    platform = scenario.platform
    behaviour = scenario.behaviour
    return _fill(
        state.RULES,
        1,
        per_order=task.per_order,
        signed=task.signed,
        has_capacities=scenario.has_capacities,
        audited=audit.enabled,
        deferred=audit.is_deferred,
        outside=any(seller.policy for seller in scenario.sellers),
        own_records=platform.sees_own_records,
        seller_kind=_seller_kind(traits),
        lost_sales=bool(behaviour.lost_sales),
        congested=scenario.warehouse is not None,
        drifts=demand.drifts,
        drawn=scenario.hidden_costs is not None,
        lags=lags,
        **measures_of(audit, demand.cycle)._asdict(),
        periods=scenario.episode.periods,
        review_interval=behaviour.review_interval,
        refit_interval=max(behaviour.memory // REFITS, 1),
        patience=behaviour.patience,
        audit_interval=audit.interval,
        block=demand.replay.block if demand.replay else 1,
        memory=behaviour.memory,
        mean=demand.mean,
        sigma=demand.sigma,
        fair_mean=demand.mean / scenario.n_sellers,
        prior_variance=scenario.sigma_lb**2,
        dispersion=_dispersion(scenario),
        shift_chance=1 / demand.shifts.every if demand.shifts else 0.0,
        shift_size=demand.shift_size,
        trend=demand.trend or 0.0,
        **warehouse.model_dump(),
        least_share=audit.least_share or 0.0,
        commission=platform.commission,
        fulfillment_payoff=platform.fulfillment_payoff,
        storage_payoff=platform.storage_payoff,
        seller_weight=platform.seller_weight,
        fine=audit.fine,
        max_offset=0.0 if task.per_order else task.max_offset,
        tie=theory.TIE,
    )


def _seller_kind(traits: Records) -> int:
    if (traits["plain"] & (traits["method"] == Method.AUTOREGRESSIVE)).all():
        return state.NORMAL_RULE
    return state.ADAPTIVE if traits["adaptive"].all() else state.MIXED


def _dispersion(scenario: Scenario) -> float:
    """At most 1 from the draw of sellers, and the rest from demand's long-run variance ψ(1)²."""
    psi = theory.demand_filter(scenario.demand)
    long_run = (psi.numerator.sum() / psi.denominator.sum()) ** 2
    return float(1 + long_run / (scenario.n_sellers * scenario.demand.mean))


def _traits(scenario: Scenario) -> Records:
    sellers = scenario.sellers
    default = scenario.behaviour
    forecasters = np.array(scenario.traits("forecaster"))
    adaptive = forecasters == "adaptive"
    names = np.where(adaptive, "autoregressive", forecasters).tolist()
    method = np.array([Method[name.upper().replace("-", "_")] for name in names])
    fractile = np.array(scenario.traits("stock_rule")) == "fractile"
    immediate = np.array([s.lead_time_fbm == s.lead_time_fbp == 0 for s in sellers])
    return _fill(
        state.TRAITS,
        len(sellers),
        capacity=scenario.capacities,
        smoothing=scenario.traits("smoothing"),
        window=scenario.traits("window"),
        method=method,
        ar_order=np.where(adaptive, max(default.ar_order, batches.MAX_ORDER), default.ar_order),
        fit_weight=1 / (default.memory * np.where(adaptive, ADAPTIVE_MEMORIES, 1)),
        adaptive=adaptive,
        outside=[seller.policy is not None for seller in sellers],
        forgets_mean=scenario.demand.drifts | (adaptive & bool(scenario.audit.least_share)),
        fractile=fractile,
        plain=(method != Method.INFORMED) & ~fractile & ~adaptive & immediate,
    )


def _estimator_traits(scenario: Scenario) -> Records:
    traits = np.zeros(1, state.TRAITS)
    traits["fit_weight"] = 1 / (scenario.behaviour.memory * estimates.MEMORIES)
    traits["forgets_mean"] = scenario.demand.drifts or bool(scenario.audit.least_share)
    return traits


def _modes(
    scenario: Scenario, traits: Records, even_split: theory.Filter, told: list[theory.Filter]
) -> Records:
    costs = seller_costs(scenario)
    lead_times, where = np.unique(costs.lead_time, return_inverse=True)
    prior_sigma = np.array([even_split.root_msfe(int(lead_time)) for lead_time in lead_times])[where]
    for n in np.flatnonzero(traits["method"] == Method.INFORMED):
        prior_sigma[n] = [told[n].root_msfe(int(lead_time)) for lead_time in costs.lead_time[n]]
    return _fill(state.MODE, prior_sigma.shape, prior_sigma=prior_sigma, **terms_of(costs))


def terms_of(costs: SellerCosts) -> dict[str, Any]:
    """The fields of MODE that follow from costs."""
    return costs._asdict() | {
        "zeta": theory.safety_factor(costs.holding, costs.shortage),
        "cost": theory.cost_coefficient(costs.holding, costs.shortage),
        "service": costs.service,
    }


def _announced(scenario: Scenario) -> list[theory.Filter]:
    """The outer factor of each seller's demand under the announced policy."""
    streams = theory.seller_filters(scenario.demand, theory.announced_filters(scenario))
    for number, stream in enumerate(streams, start=1):
        if not stream.numerator.any():
            raise InputError(f"announcement.filters[{number}] is zero, which leaves nothing to forecast")
    return [stream.outer() for stream in streams]


def _padded(rows: list[Any], count: int) -> Floats:
    table = np.zeros((count, max(map(len, rows), default=0)))
    for n, row in enumerate(rows):
        table[n, : len(row)] = row
    return table


def _stationary_root(demand: Demand, arma: Floats) -> Floats:
    """R with R·Rᵀ = P, where P = A·P·Aᵀ + g·gᵀ for the state recursion s ← A·s + g·ε of `demand.py`."""
    order = arma.shape[1]
    if not order:
        return np.zeros((0, 0))
    from scipy.linalg import solve_discrete_lyapunov

    transition = np.eye(order, k=1)
    gain = demand.sigma * arma.sum(axis=0)
    transition[:, 0] += arma[0]
    values, vectors = np.linalg.eigh(solve_discrete_lyapunov(transition, np.outer(gain, gain)))
    return np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 0.0)))
