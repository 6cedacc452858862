"""What the shared network reads of each seller."""

import math
from collections.abc import Sequence

import numpy as np
from gymnasium.spaces import Box

from alloc_env.core.streams import STREAM
from alloc_env.observation import Observation
from alloc_env.router import period_words
from alloc_env.support.arrays import Ints, Observations
from alloc_env.wrappers.base import Inner, Stage
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.lookahead import BOUND, MARKET_FEATURES, MODE, Scales, look_ahead
from alloc_env.wrappers.shuffle import draw_orders

PATTERNS = 3
SPREAD = np.array([0xD1B54A32D192ED03, 0xAEF17502108EF2D9, 0xDB4F0B9175AE2165], np.uint64)  # odd, unrelated


def patterns(n_sellers: int) -> Observations:
    """[PATTERNS, rank] shapes for a period's offsets: equal and opposite, a lottery, and an even slope."""
    ranks = np.arange(n_sellers)
    signs, slope = np.where(ranks < n_sellers / 2, 1.0, -1.0), np.linspace(1, -1, n_sellers)
    return np.array([signs, (ranks == 0) * min(math.sqrt(n_sellers), BOUND), slope], np.float32)


class SellerInputs(Stage):
    """A row for each seller: its own features, the market's, and with `ranks` the patterns at its rank.

    Ranks are drawn anew for each period. They let one network give alike sellers unlike offsets, which noise
    for each seller can do only loosely. They are a hash of `key`, the copy and the period, and need no state.
    """

    def __init__(self, inner: Inner, scales: Scales, modes: bool, ranks: bool) -> None:
        super().__init__(inner)
        self.features, self.key = Features(inner, scales, modes), 0
        self.patterns = patterns(self.n_sellers)[: PATTERNS * ranks]
        self.width = self.features.row + self.features.shared + len(self.patterns)
        self.observation_space = Box(-BOUND, BOUND, (self.n_sellers, self.width), np.float32)

    def seed(self, seeds: Sequence[int | None]) -> None:
        if seeds[0] is not None:
            self.key = int(np.random.SeedSequence([seeds[0], PATTERNS]).generate_state(1, np.uint64)[0])

    def observations(self, observations: Observations) -> Observations:
        return np.ascontiguousarray(self.columns(observations).T)

    def columns(self, observations: Observations) -> Observations:
        """[width, N, copies]: the same, with the copies last."""
        sellers, market = look_ahead(observations, self.n_sellers, self.features.scales)
        columns, row = np.empty((self.width, *sellers.shape[1:]), np.float32), self.features.row
        usual, shared = min(row, MODE + 1), columns[row : row + self.features.shared]
        columns[:usual], shared[:MARKET_FEATURES] = sellers[:usual], market[:MARKET_FEATURES, None]
        if self.features.further:
            own, further = self.features.further_features(observations)
            columns[usual:row], shared[MARKET_FEATURES:] = own.T, further.T[:, None]
        if len(self.patterns):
            np.take(self.patterns, self._ranks(observations).T, axis=1, out=columns[-PATTERNS:], mode="clip")
        return columns

    def _ranks(self, observations: Observations) -> Ints:
        copies, words = len(observations), period_words(Observation(observations))
        streams, ranks = np.empty(copies, STREAM), np.empty((copies, self.n_sellers), np.int64)
        streams["state"] = SPREAD @ words + np.uint64(self.key)
        draw_orders(streams, np.ones(copies, bool), ranks)
        return ranks
