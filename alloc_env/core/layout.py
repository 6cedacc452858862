"""The layout of an observation: a row for each seller, then the market-wide values."""

from enum import IntEnum


class SellerField(IntEnum):
    COUNT = 0  # orders so far in this period
    LAST_ALLOCATION = 1
    LEAD = 2  # units over its fair share, in closed periods
    FORECAST = 3  # of this period's allocation
    SIGMA = 4  # weighted root mean square of its one-step errors
    FBP = 5
    AVAILABLE = 6  # below its capacity, or all are full


class MarketField(IntEnum):
    ROUTED = 0  # orders so far in this period
    LAST_DEMAND = 1
    PREVIOUS_DEMAND = 2
    PERIOD = 3  # closed periods
    UNTIL_AUDIT = 4  # periods


ROW = len(SellerField)
LIMIT = 2.0**80  # no value is larger in size
