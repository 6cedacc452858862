"""The range of each kind of number in a scenario."""

from typing import Annotated

from pydantic import Field

from alloc_env.support.settings import Real, Whole

MAX_SELLERS = 100_000
MAX_DEMAND = 1e9
MAX_UNITS = 1e12  # in one period, of anything; float64 still counts these one by one
MAX_PERIODS = 1_000_000
MAX_MONEY = 1e12
MAX_LAG = 400

Money = Annotated[Real, Field(ge=0, le=MAX_MONEY)]
PositiveMoney = Annotated[Real, Field(gt=0, le=MAX_MONEY)]
Units = Annotated[Real, Field(ge=0, le=MAX_UNITS)]
PositiveUnits = Annotated[Real, Field(gt=0, le=MAX_UNITS)]
Fraction = Annotated[Real, Field(gt=0, lt=1)]
Periods = Annotated[Whole, Field(ge=1, le=MAX_PERIODS)]
LeadTime = Annotated[Whole, Field(ge=0, le=100)]
Window = Annotated[Whole, Field(ge=1, le=MAX_LAG)]
Smoothing = Annotated[Real, Field(ge=0, le=1)]
Coefficients = Annotated[tuple[Real, ...], Field(max_length=MAX_LAG)]
