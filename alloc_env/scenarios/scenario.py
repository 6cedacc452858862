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
    """The `[platform]` table: prices per unit, and per period where they are for storage.

    Attributes:
        margin: r, a seller's margin on an order, before commission and fulfillment.
        commission: ρ, what the platform takes of each order.
        fulfillment_fee: F, what a seller in FBP pays for each order.
        storage_fee: H, what a seller in FBP pays for each unit that is left at a period's end.
        fulfillment_payoff: Δf, what the platform earns on each order in FBP.
        storage_payoff: Δh, what it earns on each unit that it bills: a seller's base stock less what is in
            transit, or what an adaptive seller or a user's own really holds. It is set apart from
            `storage_fee`. If it is the larger, stock that nobody needs can raise welfare.
        sees: "sellers-beliefs" shows the router each seller's own forecast and σ. "own-records" shows the
            platform's estimates instead, from an autoregression of eight lags over two memories, and sellers'
            stock in its warehouse. Sellers, payoffs and the ceiling are the same with both.
        seller_weight: w, from 0 to 1. The reward and the score are payoff − fine + w·(sellers' profit), which
            at 1 is welfare. No ceiling applies if it is over 0.
    """

    margin: Money
    commission: Money
    fulfillment_fee: Money
    storage_fee: PositiveMoney
    fulfillment_payoff: Money
    storage_payoff: Money
    sees: Literal["sellers-beliefs", "own-records"] = _unwritten("sellers-beliefs")
    seller_weight: Annotated[Real, Field(ge=0, le=1)] = _unwritten(0.0)

    @property
    def sees_own_records(self) -> bool:
        return self.sees == "own-records"


class Warehouse(Settings):
    """The `[warehouse]` table: what FBP can handle in a period at its usual cost.

    The platform pays for each unit more. A fine takes FBP income before these costs, so they never lessen it.
    """

    room: Units  # The units that it can store.
    overflow_cost: Money  # For each unit more, in each period.
    throughput: Units  # The orders that it can ship in a period.
    rush_cost: Money  # For each order more.


class HiddenCosts(Settings):
    """The `[hidden_costs]` table: each episode draws sellers' costs, and the router never sees them.

    What FBP saves a seller on an order, f − F, is multiplied by a common factor and one of its own. One seed
    gives all routers the same costs.
    """

    least: Annotated[Real, Field(ge=1e-3, le=1e3)] = 0.5  # The common factor is log-uniform from this.
    most: Annotated[Real, Field(ge=1e-3, le=1e3)] = 3.0  # The largest common factor.
    spread: Annotated[Real, Field(ge=0, le=2)] = 0.15  # The deviation of log(a seller's own factor).

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.least > self.most:
            raise ValueError(f"least is {self.least:g}, which is more than most, {self.most:g}")
        return self


class Behaviour(Settings):
    """The `[behaviour]` table: how sellers forecast, stock and decide. A seller may override the first four.

    The defaults give normal-rule sellers, who estimate σ from their own errors and stock ζ·σ.

    Attributes:
        forecaster: "autoregressive" is weighted least squares with a small ridge, corrected by its recent
            mean error. "smoothing" is exponential smoothing, and "moving-average" the mean of recent periods.
            These three take σ from their own errors. "informed" sellers are told the `announcement`, as the
            paper assumes, and use the best linear forecast under it. "adaptive" sellers fit at least 12 lags,
            follow the cheapest of three stock rules, and change mode once their regret is beyond noise.
        stock_rule: "normal" holds a safety stock of ζ·σ, and chooses a mode by its expected cost K·σ.
            "fractile" holds the critical fractile of the last `memory` errors, and chooses by what each mode
            would really have cost. Adaptive sellers ignore it.
        smoothing: λ of exponential smoothing.
        window: The periods in a moving average.
        ar_order: The lags of the autoregressive forecaster.
        memory: The periods over which sellers forget, exponentially.
        review_interval: The periods between sellers' choices of mode.
        patience: The periods before a seller may leave, which ends the episode. It leaves at a review if its
            mean profit is over four standard errors below zero, after allowing for orders that it missed by
            chance. An informed seller also leaves if its expected utility is negative.
        lost_sales: Whether an order that meets no stock is lost, with its commission and fees, and not
            backordered. A seller's cost of a shortage then includes its margin.
    """

    forecaster: Forecaster = "autoregressive"
    stock_rule: StockRule = "normal"
    smoothing: Smoothing = 0.1
    window: Window = 20
    ar_order: Annotated[Whole, Field(ge=0, le=60)] = 4
    memory: Annotated[Whole, Field(ge=5, le=10_000)] = 100
    review_interval: Periods = 20
    patience: Periods = 250
    lost_sales: bool | None = None


class Seller(Settings):
    """A `[[sellers]]` table: one seller's costs in FBM, and how it differs from the others."""

    holding: PositiveMoney  # h, for each unit that is left at a period's end, in FBM.
    backorder: PositiveMoney  # b, for each unit that is short at a period's end, in either mode.
    fulfillment: Money  # f, for each order, in FBM.
    name: str | None = None  # By default its number, from 1.
    lead_time_fbm: LeadTime = 0  # The periods until a replenishment arrives in FBM, up to 100.
    lead_time_fbp: LeadTime = 0  # The same in FBP.
    capacity: Annotated[Whole, Field(ge=1, le=int(MAX_UNITS))] | None = None  # The most orders in a period.
    forecaster: Forecaster | None = None  # By default that of `behaviour`.
    stock_rule: StockRule | None = None  # By default that of `behaviour`.
    smoothing: Smoothing | None = None  # By default that of `behaviour`.
    window: Window | None = None  # By default that of `behaviour`.
    policy: CodeField | None = None  # The record of a user's code, which `sellers=` writes.


class Announcement(Settings):
    """The `[announcement]` table: the linear policy that informed sellers are told of.

    With neither key it is the uniform split. An evaluation replaces it by the `filters` of a router that has
    them, and does not rank a router whose allocations miss it.

    Attributes:
        sigma: The paper's policy for that root MSFE.
        filters: Each seller's T_n(z), by its coefficients. They must sum to N.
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
    """The `[audit]` table: the neutrality audit. `audit_counts` describes its method.

    Attributes:
        enabled: Whether episodes are audited and fined.
        interval: The periods between audits of the episode so far. Its end is audited too. A stricter audit
            reads all periods each time, so give a very long episode a longer interval.
        tolerance: How far a seller's share or σ may be from the average seller's, as a fraction of that.
        significance: The chance of any false finding in one audit.
        horizon: Forecast errors must be equal for the total of up to this many periods. By default 1, or not
            at all under a least share.
        least_share: Each seller must get this part of an even share. It replaces equal shares and equal σ.
        autocovariances: Sellers' autocovariances must be equal from lag 0 to this one, at most 60. A gap is a
            seller's largest difference from the average seller, as a part of that one's variance.
        distribution: Whether a period's orders must have one distribution for all sellers. A gap is the
            Kolmogorov-Smirnov distance from the average seller, at 100 quantiles of all sellers' orders.
        fine: What a violation costs, in multiples of the FBP income since the last audit.
        rule: The record of a user's code, which `audit_rule=` writes.
    """

    enabled: bool = True
    interval: Periods = 250
    tolerance: Fraction = 0.05
    significance: Annotated[Real, Field(ge=1e-9, le=0.5)] = 0.01
    horizon: Annotated[Whole, Field(ge=1, le=12)] | None = None
    least_share: Fraction | None = None
    autocovariances: Annotated[Whole, Field(ge=1, le=60)] | None = _unwritten(None)
    distribution: bool = _unwritten(False)
    fine: Annotated[Real, Field(ge=0, le=1e6)] = _unwritten(1.0)
    rule: CodeField | None = None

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
    """The `[episode]` table.

    Attributes:
        periods: The periods after which an episode is truncated, up to a million.
        max_offset: The orders that a period's action of 1 stands for. By default there is room for the
            paper's optimal policy, and for all orders to go to one seller.
    """

    periods: Periods = 1000
    max_offset: PositiveUnits | None = None


class Scenario(Settings):
    """A market: its demand, platform and sellers, and the rules of an episode in it.

    It is validated and frozen. An unknown key or an invalid value raises an `InputError` that names it.

    Attributes:
        format_version: Of the scenario file.
        name: By default the file's name.
        demand: The process of orders.
        platform: Its prices, what it sees and whose profit it counts.
        behaviour: How sellers forecast, stock and choose a mode.
        announcement: The policy that informed sellers are told of.
        audit: The test of neutrality, and its fine.
        episode: Its length, and the range of a period's action.
        warehouse: Limits on FBP, if it has any.
        hidden_costs: How each episode draws sellers' costs, if it does.
        sellers: From 2 to 100,000 of them.
    """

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
        kinds = zip(self.sellers, self.traits("forecaster"), strict=True)
        return any(kind == "adaptive" and not seller.policy for seller, kind in kinds)

    def traits(self, name: Literal["forecaster", "stock_rule", "smoothing", "window"]) -> list[Any]:
        """Each seller's own setting, or else the market's.

        Args:
            name: The setting. An adaptive seller, and a user's own, has the forecaster and the stock rule
                "adaptive".
        """
        values = []
        for seller in self.sellers:
            own = getattr(seller, name)
            adapts = seller.policy or (seller.forecaster or self.behaviour.forecaster) == "adaptive"
            if adapts and name in ("forecaster", "stock_rule"):
                own = "adaptive"
            values.append(getattr(self.behaviour, name) if own is None else own)
        return values

    @property
    def forecasts_differ(self) -> bool:
        """Whether sellers forecast the same orders differently. Equal orders then give them unequal σ."""
        kinds = set(self.traits("forecaster"))
        if kinds == {"smoothing"}:
            return len(set(self.traits("smoothing"))) > 1
        if kinds == {"moving-average"}:
            return len(set(self.traits("window"))) > 1
        return len(kinds) > 1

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
        """The scenario drawing from one part of its history; itself, if it replays none.

        Args:
            part: "train" for the first `train_fraction` of the history, or "test" for the rest.
        """
        return self if self.demand.replay is None else self.replace(demand={"replay": {"part": part}})
