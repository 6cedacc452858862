"""Observations as features of a size near 1, whatever the scenario's units."""

import numpy as np
from gymnasium.spaces import Box

from alloc_env.core.compiling.jit import kernel
from alloc_env.observation import Observation
from alloc_env.support.arrays import Ints, Observations
from alloc_env.wrappers.lookahead import (
    ADOPTION,
    BLOCK,
    BOUND,
    COUNT,
    MARKET_FEATURES,
    MODE,
    POOLED,
    RECENCY,
    ROUTED,
    SELLER_FEATURES,
    Ahead,
    Scales,
    look_ahead,
)
from alloc_env.wrappers.transform import Transform, WrappedEnvInfo
from alloc_env.wrappers.units import shows_modes, units_of

EXTENDED_OWN = 2  # features of each seller, in markets whose observations have further values
EXTENDED_SHARED = 9


class Features(Transform):
    """A row for each seller, then the market's features. Markets with further values have more of both.

    No feature tells who a seller is. Only with `modes` does a row tell of the seller's choices of mode.
    """

    def __init__(self, inner: WrappedEnvInfo, scales: Scales, modes: bool, by_theory: bool = True) -> None:
        super().__init__(inner)
        inner.need_plain_observations("ScaleFeatures")
        self.scales = scales
        self.extended = self.task.scenario.has_further_observations
        self.row = SELLER_FEATURES + modes * (1 + EXTENDED_OWN * self.extended)
        self.sees_stock = self.task.scenario.platform.sees_own_records
        self.shared = MARKET_FEATURES + EXTENDED_SHARED * self.extended + self.sees_stock
        sellers = np.tile([[-BOUND], [BOUND]], self.row)  # the low and the high bound of each feature
        sellers[:, COUNT] = (0, 3)
        sellers[:, MODE : MODE + 1] = [[-1], [1]]
        market = np.tile([[-BOUND], [BOUND]], self.shared)
        market[:, [ADOPTION, RECENCY]] = [[-1], [1]]
        market[0, ROUTED] = -1
        # This stays over −4.62, as σ is never negative. For a model without a record, the margin tells σ_ref.
        market[0, POOLED] = -4.75 if by_theory else -5.0
        low, high = np.hstack([np.tile(sellers, self.n_sellers), market]).astype(np.float32)
        self.observation_space: Box = Box(low, high, dtype=np.float32)
        self.record = {"features": (by_theory, modes)}

    @classmethod
    def chosen(cls, inner: WrappedEnvInfo, theory: bool | None, modes: bool | None) -> "Features":
        units = units_of(inner.task, theory)
        return cls(inner, units.scales, shows_modes(inner.task.scenario, modes), units.by_theory)

    def observations(self, observations: Observations) -> Observations:
        places = np.tile(np.arange(self.n_sellers), (len(observations), 1))
        return self.placed(observations, look_ahead(observations, self.n_sellers, self.scales), places)

    def could_give(self, features: Observations) -> bool:
        """Whether a batch is within the bounds, and by period shows that no order has been routed."""
        space = self.observation_space
        within = ((features >= space.low - 1e-4) & (features <= space.high + 1e-4)).all()
        routed = features[:, ROUTED - self.shared]
        return bool(within and (self.task.per_order or np.allclose(routed, -1 / (1 + 1 / BOUND))))

    def placed(self, observations: Observations, ahead: Ahead, places: Ints) -> Observations:
        """The features, with seller n's row at `places[copy, n]`."""
        features = np.empty((len(observations), *self.observation_space.shape), np.float32)
        _place(*ahead, places, self.row, features)
        if self.extended:
            own, features[:, MARKET_FEATURES - self.shared :] = self.extended_features(observations)
            for k in range(own.shape[2]):
                np.put_along_axis(features, places * self.row + MODE + 1 + k, own[..., k], axis=1)
        return features

    def extended_features(self, observations: Observations) -> tuple[Observations, Observations]:
        """What follows the mode in each seller's row, and what follows the market's usual features."""
        view = Observation(observations)
        scales = self.scales
        edges = np.stack([view.stayed_at, np.where(view.left_at > 0, view.left_at, np.inf)], axis=2)
        own = _softened((edges - view.sigma[..., None]) / scales.sigma)
        cycle = self.task.scenario.demand.cycle
        angle = view.day % cycle * (2 * np.pi / cycle)
        tried = view.stayed_at > 0
        lowest_exit = np.where(tried, edges[..., 1], np.inf).min(axis=1)
        shared = [
            np.cos(angle),
            np.sin(angle),
            (view.level - scales.mean) / scales.deviation,
            (view.expected_demand - scales.mean) / scales.deviation,
            view.last_surprise / scales.deviation,
            view.over_room / (view.n_sellers * scales.sigma),
            view.over_throughput / scales.deviation,
            3 * (tried & (view.fbp == 0)).mean(axis=1),
            3 * (lowest_exit - view.sigma.mean(axis=1)) / scales.sigma,
        ]
        softened = _softened(np.stack(shared, axis=1))
        if self.sees_stock:
            softened = np.column_stack([softened, _softened(view.stock.sum(axis=1) / scales.mean - 1)])
        return own[..., : EXTENDED_OWN * (self.row > MODE)], softened


@kernel()
def _place(
    sellers: Observations, market: Observations, places: Ints, row: int, features: Observations
) -> None:
    n_sellers = sellers.shape[1]
    for start in range(0, len(features), BLOCK):
        block = features[start : start + BLOCK]
        own = places[start:]
        offset = np.uint64(start)
        for n in range(n_sellers):
            for copy in range(len(block)):
                at = np.uint64(own[copy, n] * row)
                source = offset + np.uint64(copy)
                for k in range(SELLER_FEATURES):  # a length known to the compiler is much faster
                    block[copy, at + np.uint64(k)] = sellers[k, n, source]
                if row > MODE:
                    block[copy, at + np.uint64(MODE)] = sellers[MODE, n, source]
        for copy in range(len(block)):
            for k in range(MARKET_FEATURES):
                block[copy, np.uint64(n_sellers * row + k)] = market[k, offset + np.uint64(copy)]


def _softened(values: np.ndarray) -> Observations:
    values = np.clip(values, -1e6, 1e6)
    return np.asarray(values / (1 + np.abs(values) / BOUND), np.float32)
