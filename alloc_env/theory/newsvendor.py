"""A seller's costs in each mode, and what its base-stock policy holds and costs per unit of root MSFE."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from alloc_env.scenarios.limits import MAX_MONEY
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats, Ints
from alloc_env.support.errors import InputError
from alloc_env.theory.checks import finite

FBM = 0
FBP = 1


class SellerCosts(NamedTuple):
    """Each is [..., N, 2], with column 0 for FBM and column 1 for FBP."""

    holding: Floats
    fulfillment: Floats
    unit_margin: Floats
    shortage: Floats  # for each unit that it is short: b, and the margin too if the order is lost
    lead_time: Ints

    @property
    def service(self) -> Floats:
        """The critical fractile."""
        return self.shortage / (self.shortage + self.holding)


def seller_costs(scenario: Scenario, own_fulfillment: Floats | None = None) -> SellerCosts:
    """The scenario's costs, or with `own_fulfillment` [..., N] in place of each seller's f."""
    platform = scenario.platform
    sellers = scenario.sellers
    own = np.array([seller.fulfillment for seller in sellers]) if own_fulfillment is None else own_fulfillment
    fulfillment = np.stack([own, np.full(own.shape, platform.fulfillment_fee)], axis=-1)
    unit_margin = platform.margin - platform.commission - fulfillment
    backorder = np.array([[seller.backorder] for seller in sellers])
    return SellerCosts(
        holding=np.array([(seller.holding, platform.storage_fee) for seller in sellers]),
        fulfillment=fulfillment,
        unit_margin=unit_margin,
        shortage=backorder + np.maximum(unit_margin, 0.0) * bool(scenario.behaviour.lost_sales),
        lead_time=np.array([(seller.lead_time_fbm, seller.lead_time_fbp) for seller in sellers]),
    )


def drawn_fulfillment(scenario: Scenario, uniforms: Floats) -> Floats:
    """[episodes, N] each seller's f under `hidden_costs`, from [episodes, N + 1] uniform numbers."""
    stated = np.array([seller.fulfillment for seller in scenario.sellers])
    hidden = scenario.hidden_costs
    if hidden is None:
        return np.tile(stated, (len(uniforms), 1))
    fee = scenario.platform.fulfillment_fee
    common = hidden.least * (hidden.most / hidden.least) ** uniforms[:, :1]
    factors = common * np.exp(hidden.spread * ndtri(uniforms[:, 1:]))
    return np.asarray(np.clip(fee + factors * (stated - fee), 0.0, MAX_MONEY))


def likely_fulfillment(scenario: Scenario, count: int) -> Floats:
    """A fixed Latin hypercube sample of `count` rows of `drawn_fulfillment`; one row if costs are known."""
    count = count if scenario.hidden_costs else 1
    strata = np.tile((np.arange(count)[:, None] + 0.5) / count, scenario.n_sellers + 1)
    return drawn_fulfillment(scenario, np.random.default_rng(0).permuted(strata, axis=0))


def safety_factor(holding: ArrayLike, backorder: ArrayLike) -> Floats:
    """ζ = Φ⁻¹(b / (h + b)). It is negative where holding costs more than a backorder.

    Args:
        holding: h, the cost of a unit that is left. It is positive, and may be an array.
        backorder: b, the cost of a unit that is short, likewise.
    """
    h, b = _costs(holding, backorder)
    # The smaller tail keeps its precision where b / (h + b) would round to 1.
    zeta: Floats = np.sign(b - h) * np.abs(ndtri(np.minimum(h, b) / (h + b)))
    return zeta


def cost_coefficient(holding: ArrayLike, backorder: ArrayLike) -> Floats:
    """K = h·ζ + (h + b)·L(ζ) = (h + b)·φ(ζ), where L is the normal loss function.

    Args:
        holding: h, the cost of a unit that is left. It is positive, and may be an array.
        backorder: b, the cost of a unit that is short, likewise.
    """
    h, b = _costs(holding, backorder)
    cost: Floats = (h + b) * np.exp(-0.5 * safety_factor(h, b) ** 2) / np.sqrt(2 * np.pi)
    return cost


def _costs(holding: ArrayLike, backorder: ArrayLike) -> tuple[Floats, Floats]:
    h = finite("holding", holding)
    b = finite("backorder", backorder)
    for name, cost in (("holding", h), ("backorder", b)):
        if (cost <= 0).any():
            raise InputError(f"{name} should be positive, got {cost.min():g}")
    try:
        np.broadcast_shapes(h.shape, b.shape)
    except ValueError:
        raise InputError(f"holding has shape {h.shape} and backorder {b.shape}: they must match") from None
    return h, b
