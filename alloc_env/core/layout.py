"""The layout of an observation: a row for each seller, then the market-wide values.

Some scenarios add further values after those: again a row for each seller, then the market's.
"""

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


class FurtherSellerField(IntEnum):
    """σ here is scaled to an even share of the mean demand: a seller with more orders bears more of it."""

    STAYED_AT = 0  # the highest σ at which it has chosen FBP, or 0
    LEFT_AT = 1  # the lowest σ at which it has chosen FBM, or 0


class FurtherMarketField(IntEnum):
    DAY = 0  # of the season, from 0
    LEVEL = 1  # the mean demand as sellers see it
    EXPECTED_DEMAND = 2  # in this period, from the season and the latest level
    LAST_SURPRISE = 3  # demand less what was expected
    PREVIOUS_SURPRISE = 4
    OVER_ROOM = 5  # units in the warehouse, less its room; 0 if it has no limits
    OVER_THROUGHPUT = 6  # the last allocations of sellers in FBP, less the warehouse's throughput


ROW = len(SellerField)
FURTHER_ROW = len(FurtherSellerField)
LIMIT = 2.0**80  # no value is larger in size


def size_of(n_sellers: int, further: bool) -> int:
    """One with further values gets a zero at its end where it would look like a plain one of more sellers."""
    plain = n_sellers * ROW + len(MarketField)
    extra = n_sellers * FURTHER_ROW + len(FurtherMarketField)
    return plain + extra + (extra % ROW == 0) if further else plain
