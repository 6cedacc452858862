"""Sellers who stock by the rules that shops use. Each is a `SellerPolicy`, and takes the advised mode."""

import numpy as np

from alloc_env.simulation.sellers import SellerView
from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError, whole_number
from alloc_env.theory.newsvendor import safety_factor
from baselines.base import number


class MinMax:
    """(s, S): once its stock and what is on order are at or under s, it orders up to S.

    By default s is its mean orders over the lead time and one period, plus ζ·σ.

    Args:
        lot: S less s, in periods of its mean orders.
        levels: A pair (s, S) in units, which fixes both instead.
    """

    def __init__(self, lot: float = 2.0, levels: tuple[float, float] | None = None) -> None:
        self.lot = number("lot", lot)
        self.levels = levels
        if levels is not None:
            if not isinstance(levels, tuple | list) or len(levels) != 2:
                raise InputError(f"levels should be a pair (s, S), got {levels!r:.60}")
            number("S", levels[1], least=number("s", levels[0]))

    def act(self, view: SellerView) -> tuple[Floats, Bools]:
        least = view.mean * (view.costs.lead_time + 1) + _zeta(view) * view.sigma
        least, most = self.levels or (least, least + self.lot * np.maximum(view.mean, 0))
        position = view.inventory + view.in_transit
        return np.where(position <= least, most, position), view.fbp


class DaysOfCover:
    """It stocks for the lead time and some further periods, at the mean of its recent orders.

    Args:
        days: The number of further periods.
        window: The number of past periods in that mean.
    """

    def __init__(self, days: float = 3.0, window: int = 28) -> None:
        self.days = number("days", days)
        self.window = whole_number("window", window, least=1)

    def act(self, view: SellerView) -> tuple[Floats, Bools]:
        return view.orders(self.window).mean(axis=-1) * (view.costs.lead_time + self.days), view.fbp


class TSB:
    """Teunter, Syntetos and Babai's forecast for intermittent orders, with a normal safety stock.

    It smooths the chance p of any orders in every period, and their size z only when there are some. Over
    k = L + 1 periods it stocks k·p·z + ζ·√(k·v), where v is its squared error, smoothed as p is.

    Args:
        size_smoothing: The weight of the newest size in z, from 0 to 1.
        chance_smoothing: The weight of the newest period in p and in v, from 0 to 1.
    """

    def __init__(self, size_smoothing: float = 0.1, chance_smoothing: float = 0.05) -> None:
        self.size_smoothing = number("size_smoothing", size_smoothing, most=1)
        self.chance_smoothing = number("chance_smoothing", chance_smoothing, most=1)

    def act(self, view: SellerView) -> tuple[Floats, Bools]:
        chance, size, variance = np.moveaxis(view.notes, -1, 0)[:3]
        units = view.last_allocation
        cover = view.costs.lead_time + 1
        first = view.period == 0
        variance += self.chance_smoothing * ((units - chance * size) ** 2 - variance)
        size += self.size_smoothing * (units != 0) * (units - size)
        chance += self.chance_smoothing * ((units != 0) - chance)
        chance[first] = 1.0
        size[first] = view.mean[first]
        variance[first] = (view.sigma**2 / cover)[first]
        return cover * chance * size + _zeta(view) * np.sqrt(cover * variance), view.fbp


def _zeta(view: SellerView) -> Floats:
    return safety_factor(view.costs.holding, view.costs.shortage)
