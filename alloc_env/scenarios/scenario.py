"""A market and the rules of its episodes: the schema of a scenario file."""

from itertools import zip_longest
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alloc_env.scenarios.demand import Demand as Demand
from alloc_env.scenarios.demand import Replay as Replay
from alloc_env.scenarios.demand import roots_lie_outside_circle as roots_lie_outside_circle
from alloc_env.scenarios.limits import MAX_PERIODS as MAX_PERIODS
from alloc_env.scenarios.limits import (
    MAX_SELLERS,
    Coefficients,
    Fraction,
    LeadTime,
    Money,
    Periods,
    PositiveMoney,
    PositiveUnits,
    Smoothing,
    Units,
    Window,
)
from alloc_env.scenarios.limits import MAX_UNITS as MAX_UNITS
from alloc_env.scenarios.user_code import Code, CodeField
from alloc_env.support.arrays import Floats
from alloc_env.support.settings import Real, Settings, Whole

FORMAT_VERSION = 1
WEIGHTED = "the score includes a part of sellers' profit"

Allocation = Literal["orders", "signed"]
Forecaster = Literal["autoregressive", "informed", "smoothing", "moving-average", "adaptive"]
StockRule = Literal["normal", "fractile"]


def _unwritten(default: object) -> Any:
    """A default that is left out when settings are written, as stored digests are older than its key."""
    return Field(default, exclude_if=lambda value: value == default)


class Platform(Settings):
    """Prices per unit, and per period where they are for storage; what the platform sees and cares for."""

    margin: Money  # r
    commission: Money  # ρ
    fulfillment_fee: Money  # F
    storage_fee: PositiveMoney  # H
    fulfillment_payoff: Money  # Δf
    storage_payoff: Money  # Δh
    sees: Literal["sellers-beliefs", "own-records"] = _unwritten("sellers-beliefs")
    seller_weight: Annotated[Real, Field(ge=0, le=1)] = _unwritten(0.0)  # of their profit, in the reward

    @property
    def sees_own_records(self) -> bool:
        return self.sees == "own-records"


class Warehouse(Settings):
    """What FBP can handle in a period at its usual cost, and what the platform pays for each unit more."""

    room: Units  # units in store
    overflow_cost: Money
    throughput: Units  # orders
    rush_cost: Money


class HiddenCosts(Settings):
    """Each episode multiplies each seller's saving from FBP, f − F, by a common factor and one of its own."""

    least: Annotated[Real, Field(ge=1e-3, le=1e3)] = 0.5  # the common factor is log-uniform between these
    most: Annotated[Real, Field(ge=1e-3, le=1e3)] = 3.0
    spread: Annotated[Real, Field(ge=0, le=2)] = 0.15  # the deviation of the logarithm of a seller's own

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.least > self.most:
            raise ValueError(f"least is {self.least:g}, which is more than most, {self.most:g}")
        return self


class Behaviour(Settings):
    """How sellers forecast, stock and decide. A seller may override the first four."""

    forecaster: Forecaster = "autoregressive"
    stock_rule: StockRule = "normal"
    smoothing: Smoothing = 0.1  # λ of exponential smoothing
    window: Window = 20  # periods in a moving average
    ar_order: Annotated[Whole, Field(ge=0, le=60)] = 4
    memory: Annotated[Whole, Field(ge=5, le=10_000)] = 100
    review_interval: Periods = 20  # periods between choices of mode
    patience: Periods = 250  # periods before a seller may leave
    lost_sales: bool | None = None  # an order that meets no stock is lost, and not backordered


class Seller(Settings):
    """One seller's costs when it fulfills orders itself, and how it differs from the others."""

    holding: PositiveMoney  # h
    backorder: PositiveMoney  # b
    fulfillment: Money  # f
    name: str | None = None
    lead_time_fbm: LeadTime = 0
    lead_time_fbp: LeadTime = 0
    capacity: Annotated[Whole, Field(ge=1, le=int(MAX_UNITS))] | None = None  # orders a period
    forecaster: Forecaster | None = None
    stock_rule: StockRule | None = None
    smoothing: Smoothing | None = None
    window: Window | None = None
    policy: CodeField | None = None  # a user's code, which an adaptive seller advises


class Announcement(Settings):
    """The linear policy that informed sellers are told of. With neither key, it is the uniform split.

    `sigma` names the paper's construction at that root MSFE. `filters` gives each seller's T_n(z)
    by its coefficients; the filters sum to N.
    """

    sigma: PositiveUnits | None = None
    filters: tuple[Annotated[Coefficients, Field(min_length=1)], ...] | None = None

    @model_validator(mode="after")
    def _one_admissible_policy(self) -> Self:
        if self.filters is None:
            return self
        if self.sigma is not None:
            raise ValueError("give `sigma` or `filters`, not both")
        by_lag = np.array(list(zip_longest([-len(self.filters)], *self.filters, fillvalue=0)))
        if np.abs(by_lag.sum(axis=1)).max() > 1e-9 * np.abs(by_lag[:, 1:]).sum():
            raise ValueError(f"the filters must sum to the constant N = {len(self.filters)}")
        return self


class Audit(Settings):
    """The neutrality audit."""

    enabled: bool = True  # whether episodes are audited and fined
    interval: Periods = 250
    tolerance: Fraction = 0.05
    significance: Annotated[Real, Field(ge=1e-9, le=0.5)] = 0.01
    horizon: Annotated[Whole, Field(ge=1, le=12)] | None = None  # equal errors up to this many periods ahead
    least_share: Fraction | None = None  # of an even one; it replaces equality
    autocovariances: Annotated[Whole, Field(ge=1, le=60)] | None = _unwritten(None)  # equal to this lag
    distribution: bool = _unwritten(False)  # whether a period's orders must have the same one for all sellers
    fine: Annotated[Real, Field(ge=0, le=1e6)] = _unwritten(1.0)  # times the FBP income since the last audit
    rule: CodeField | None = None  # a user's code, which finds violations in the built-in rule's place

    @property
    def stricter_tests(self) -> int:
        return bool(self.autocovariances) + self.distribution

    @property
    def is_deferred(self) -> bool:
        """Whether Python holds an episode's audits, after the compiled step."""
        return self.enabled and bool(self.rule or self.stricter_tests)

    @property
    def horizons(self) -> int:
        """For how many horizons sellers' forecast errors must be equal."""
        return self.horizon or (0 if self.least_share else 1)


class Episode(Settings):
    """The length of an episode, and the range of a period's action."""

    periods: Periods = 1000
    max_offset: PositiveUnits | None = None  # orders at action 1


class Scenario(Settings):
    """A market: its demand, platform and sellers, and the rules of an episode in it."""

    format_version: Whole = FORMAT_VERSION
    name: str = "scenario"
    demand: Demand
    platform: Platform
    behaviour: Behaviour = Behaviour()
    announcement: Announcement = Announcement()
    audit: Audit = Audit()
    episode: Episode = Episode()
    warehouse: Warehouse | None = None
    hidden_costs: HiddenCosts | None = None
    sellers: tuple[Seller, ...]

    @model_validator(mode="before")
    @classmethod
    def _readable_and_within_limits(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        version = data.get("format_version", FORMAT_VERSION)
        if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):  # like any number, it may be quoted
            raise ValueError(
                f"format_version is {version!r}, and this alloc-env reads {FORMAT_VERSION}: upgrade alloc-env"
            )
        sellers = data.get("sellers")
        if isinstance(sellers, list | tuple) and not 2 <= len(sellers) <= MAX_SELLERS:
            raise ValueError(f"a market needs from 2 to {MAX_SELLERS:,} sellers, got {len(sellers):,}")
        return data

    @model_validator(mode="after")
    def _sellers_fit_the_market(self) -> Self:
        if self.demand.mean + (self.demand.trend or 0.0) * self.episode.periods <= 0:
            raise ValueError(f"demand.trend takes the mean to zero within {self.episode.periods:,} periods")
        filters = self.announcement.filters
        if filters is not None and len(filters) != self.n_sellers:
            raise ValueError(f"announcement.filters has {len(filters)} filters for {self.n_sellers} sellers")
        for number, seller in enumerate(self.sellers, start=1):
            for holding in (seller.holding, self.platform.storage_fee):
                if not 1e-12 <= holding / seller.backorder <= 1e12:
                    raise ValueError(
                        f"sellers[{number}]: backorder {seller.backorder:g} and a holding cost or storage "
                        f"fee of {holding:g} differ by more than a factor of 1e12"
                    )
        return self

    @property
    def n_sellers(self) -> int:
        return len(self.sellers)

    @property
    def sigma_lb(self) -> float:
        """σ_LB = ψ(0)/N, the least root MSFE of a neutral policy."""
        return self.demand.sigma / self.n_sellers

    @property
    def seller_names(self) -> list[str]:
        """Each seller's name, or its number from 1."""
        return [seller.name or str(number) for number, seller in enumerate(self.sellers, start=1)]

    @property
    def capacities(self) -> Floats:
        """Each seller's orders a period, infinite where it has no limit."""
        return np.array([seller.capacity or np.inf for seller in self.sellers], float)

    @property
    def has_capacities(self) -> bool:
        return any(seller.capacity for seller in self.sellers)

    @property
    def has_lead_times(self) -> bool:
        return any(seller.lead_time_fbm or seller.lead_time_fbp for seller in self.sellers)

    @property
    def has_informed_sellers(self) -> bool:
        return "informed" in self.traits("forecaster")

    @property
    def has_learning_sellers(self) -> bool:
        """Whether some seller is adaptive or a user's own. The best-response ceiling then applies."""
        return "adaptive" in self.traits("forecaster")

    @property
    def has_adaptive_sellers(self) -> bool:
        """Whether some seller is adaptive, and not a user's own."""
        return any(
            not seller.policy and (seller.forecaster or self.behaviour.forecaster) == "adaptive"
            for seller in self.sellers
        )

    def traits(self, name: Literal["forecaster", "stock_rule"]) -> list[str]:
        """Each seller's own setting, or the market's. An adaptive seller picks its stock rule itself."""
        return [
            "adaptive"
            if seller.policy or (seller.forecaster or self.behaviour.forecaster) == "adaptive"
            else getattr(seller, name) or getattr(self.behaviour, name)
            for seller in self.sellers
        ]

    @property
    def forecasting_groups(self) -> list[int]:
        """A number for each seller, from 0, equal for those who would forecast the same orders alike."""
        market = self.behaviour
        places = dict[tuple[str, float | None], int]()
        groups = []
        for kind, seller in zip(self.traits("forecaster"), self.sellers, strict=True):
            smoothing = market.smoothing if seller.smoothing is None else seller.smoothing
            setting = {"smoothing": smoothing, "moving-average": seller.window or market.window}.get(kind)
            groups.append(places.setdefault((kind, setting), len(places)))
        return groups

    @property
    def forecasts_differ(self) -> bool:
        """If so, equal orders give sellers unequal σ, and holding each at one σ would take unequal swings."""
        return any(self.forecasting_groups)

    @property
    def user_code(self) -> dict[str, list[Code]]:
        """The users' code that plays here, under the keyword that takes it. Empty if there is none."""
        parts = {
            "sellers": [seller.policy for seller in self.sellers],
            "demand": [self.demand.draw],
            "audit_rule": [self.audit.rule],
        }
        found = {role: {id(code): code for code in codes if code} for role, codes in parts.items()}
        return {role: list(codes.values()) for role, codes in found.items() if codes}

    @property
    def has_further_observations(self) -> bool:
        """Whether a router needs more than the plain market's observation. See `Observation`."""
        moving = self.demand.season or self.demand.drifts
        hidden = self.hidden_costs or self.platform.sees_own_records
        return bool(moving or hidden or self.warehouse or self.audit.least_share)

    @property
    def beyond_theory(self) -> list[str]:
        """Why the paper's V(σ) is not the platform's payoff here. It is empty where the theory applies."""
        reasons = {
            "some sellers stock to a fractile": "fractile" in self.traits("stock_rule"),
            "some sellers adapt their stock rule": self.has_adaptive_sellers,
            "some sellers are a user's own": any(seller.policy for seller in self.sellers),
            **dict.fromkeys(self.demand.beyond_theory, True),
            "orders that meet no stock are lost": self.behaviour.lost_sales,
            "the warehouse has limits": self.warehouse,
            "the audit demands equal errors over several periods": self.audit.horizons > 1,
            "the audit demands only a least share": self.audit.least_share,
            "the audit is a user's own": self.audit.rule,
            "each episode draws the sellers' costs": self.hidden_costs,
            WEIGHTED: self.platform.seller_weight,
        }
        return [reason for reason, applies in reasons.items() if applies]

    @property
    def no_ceiling_because(self) -> str | None:
        """Why the theory gives no ceiling on the payoff, or None if it does. Drawn costs each have one."""
        if self.has_learning_sellers:
            return WEIGHTED if self.platform.seller_weight else None
        reasons = [
            *self.model_copy(update={"hidden_costs": None}).beyond_theory,
            self.has_lead_times and "with lead times other policies can earn more than the paper's",
            self.demand.replay is not None and "replayed demand is not the theory's Gaussian process",
        ]
        return ", and ".join(reason for reason in reasons if reason) or None

    def replaying(self, part: Literal["train", "test"]) -> Self:
        """The scenario drawing from that part of its history; itself, if it replays none."""
        return self if self.demand.replay is None else self.replace(demand={"replay": {"part": part}})
