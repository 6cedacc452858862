"""The linear theory of Caldentey and Xie, "Intertemporal Demand Allocation for Inventory Control in
Online Marketplaces". docs/model.md maps its sections to the names here. `ceiling` goes beyond it,
to sellers who best-respond.

A policy is a list of each seller's T_n, as coefficients or as a `Filter`. The T_n sum to N, and in (−1)ⁿ
sellers count from 1.
"""

from alloc_env.theory.best_response import ceiling
from alloc_env.theory.filters import Filter, demand_filter
from alloc_env.theory.heuristics import (
    best_smoothing,
    forecast_error,
    moving_average_forecast,
    offset_smoothing_msfe,
    smoothing_forecast,
)
from alloc_env.theory.market import TIE, Market
from alloc_env.theory.newsvendor import cost_coefficient, safety_factor
from alloc_env.theory.policies import (
    announced_filters,
    is_admissible,
    is_neutral,
    negative_probability,
    offset_filters,
    seller_filters,
    variation_bound,
)
from alloc_env.theory.solution import InfeasibleMarketError, Solution, solve

__all__ = [
    "TIE",
    "Filter",
    "InfeasibleMarketError",
    "Market",
    "Solution",
    "announced_filters",
    "best_smoothing",
    "ceiling",
    "cost_coefficient",
    "demand_filter",
    "forecast_error",
    "is_admissible",
    "is_neutral",
    "moving_average_forecast",
    "negative_probability",
    "offset_filters",
    "offset_smoothing_msfe",
    "safety_factor",
    "seller_filters",
    "smoothing_forecast",
    "solve",
    "variation_bound",
]
