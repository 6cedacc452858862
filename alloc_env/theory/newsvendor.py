"""What a base-stock policy holds, and what it costs, per unit of root MSFE."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.theory.checks import finite


def safety_factor(holding: ArrayLike, backorder: ArrayLike) -> Floats:
    """ζ = Φ⁻¹(b / (h + b)). It is negative where holding costs more than a backorder."""
    h, b = _costs(holding, backorder)
    # The smaller tail keeps its precision where b / (h + b) would round to 1.
    zeta: Floats = np.sign(b - h) * np.abs(ndtri(np.minimum(h, b) / (h + b)))
    return zeta


def cost_coefficient(holding: ArrayLike, backorder: ArrayLike) -> Floats:
    """K = h·ζ + (h + b)·L(ζ) = (h + b)·φ(ζ), where L is the normal loss function."""
    h, b = _costs(holding, backorder)
    cost: Floats = (h + b) * np.exp(-0.5 * safety_factor(h, b) ** 2) / np.sqrt(2 * np.pi)
    return cost


def shortage_cost(backorder: Floats, unit_margin: Floats, lost_sales: bool | None) -> Floats:
    """What a seller pays for each unit that it is short: b, and the margin too if the order is lost."""
    return np.asarray(backorder + np.maximum(unit_margin, 0.0) * bool(lost_sales))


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
