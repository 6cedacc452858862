"""The small networks without torch: what they read, their forward pass, and how outputs become a policy.

The overhead and threads of torch and BLAS cost more than such a network's work. The policy's heads are
written once, for torch in training and NumPy after it.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.streams import STREAM
from alloc_env.observation import Observation
from alloc_env.router import period_words
from alloc_env.support.arrays import Floats, Ints, Observations
from alloc_env.wrappers.actions import draw_orders
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.lookahead import BOUND, MARKET_FEATURES, MODE, Scales, look_ahead
from alloc_env.wrappers.transform import Transform, WrappedEnvInfo

PATTERNS = 3
SPREAD = np.array([0xD1B54A32D192ED03, 0xAEF17502108EF2D9, 0xDB4F0B9175AE2165], np.uint64)  # odd, unrelated

BLOCK = 256  # columns at a time, so that they stay in the fastest cache
F = np.float32

START_LOG_STD = math.log(0.5)  # of a period's offsets, in units of σ_ref
LOG_STD_RANGE = 3.0
START_SIZE = 0.5  # of the first pattern: at 0, neither sign would be better than the other
EXPLORATION = 0.02  # DQN's final fraction of random choices
KNEE = 1.5  # σ_ref; smaller offsets are not stretched
REACH = 100.0  # σ_ref; the bound of a learner's offsets
CLIP = 10.0  # of VecNormalize's observations


def patterns(n_sellers: int) -> Observations:
    """[PATTERNS, rank] shapes for a period's offsets: equal and opposite, a lottery, and an even slope."""
    ranks = np.arange(n_sellers)
    signs = np.where(ranks < n_sellers / 2, 1.0, -1.0)
    slope = np.linspace(1, -1, n_sellers)
    return np.array([signs, (ranks == 0) * min(math.sqrt(n_sellers), BOUND), slope], np.float32)


class SellerInputs(Transform):
    """A row for each seller: its own features, the market's, and with `ranks` the patterns at its rank.

    Ranks are drawn anew for each period. They let one network give alike sellers unlike offsets, which noise
    for each seller can do only loosely. They are a hash of `key`, the copy and the period, and need no state.
    """

    def __init__(self, inner: WrappedEnvInfo, scales: Scales, modes: bool, ranks: bool) -> None:
        super().__init__(inner)
        self.features = Features(inner, scales, modes)
        self.key = 0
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
        columns = np.empty((self.width, *sellers.shape[1:]), np.float32)
        row = self.features.row
        usual = min(row, MODE + 1)
        shared = columns[row : row + self.features.shared]
        columns[:usual] = sellers[:usual]
        shared[:MARKET_FEATURES] = market[:MARKET_FEATURES, None]
        if self.features.extended:
            own, extended = self.features.extended_features(observations)
            columns[usual:row] = own.T
            shared[MARKET_FEATURES:] = extended.T[:, None]
        if len(self.patterns):
            np.take(self.patterns, self._ranks(observations).T, axis=1, out=columns[-PATTERNS:], mode="clip")
        return columns

    def _ranks(self, observations: Observations) -> Ints:
        copies = len(observations)
        words = period_words(Observation(observations))
        streams = np.empty(copies, STREAM)
        ranks = np.empty((copies, self.n_sellers), np.int64)
        streams["state"] = SPREAD @ words + np.uint64(self.key)
        draw_orders(streams, np.ones(copies, bool), ranks)
        return ranks


class Activation(IntEnum):
    NONE = 0
    RELU = 1
    SILU = 2
    TANH = 3


class Network:
    """Dense layers, each a weight and a bias as torch holds them, with `activation` between them."""

    def __init__(self, layers: Sequence[tuple[Observations, Observations]], activation: Activation) -> None:
        self.layers = [(np.array(weight, F, order="C"), np.array(bias, F)) for weight, bias in layers]
        self.activations = [int(activation)] * (len(layers) - 1) + [int(Activation.NONE)]

    def __call__(self, columns: Observations) -> Observations:
        """From [inputs, cases] to [outputs, cases]."""
        columns = np.ascontiguousarray(columns, F)
        for (weight, bias), activation in zip(self.layers, self.activations, strict=True):
            if bias.ndim != 1 or weight.shape != (len(bias), len(columns)):
                raise ValueError(f"a layer of shape {weight.shape} cannot take {len(columns)} inputs")
            outputs = np.empty((len(bias), columns.shape[1]), F)
            _layer(columns, weight, bias, activation, outputs)
            columns = outputs
        return columns


@kernel()
def _layer(
    inputs: Observations, weight: Observations, bias: Observations, activation: int, outputs: Observations
) -> None:
    """Every inner loop runs along the cases, which the compiler then takes several at a time."""
    fours = len(inputs) // 4 * 4
    for start in range(0, inputs.shape[1], BLOCK):
        for unit in range(len(bias)):
            sums = outputs[unit, start : start + BLOCK]
            w = weight[unit]
            level = bias[unit]
            for case in range(len(sums)):
                sums[case] = level
            for k in range(0, fours, 4):
                a = inputs[k, start:]
                b = inputs[k + 1, start:]
                c = inputs[k + 2, start:]
                d = inputs[k + 3, start:]
                wa = w[k]
                wb = w[k + 1]
                wc = w[k + 2]
                wd = w[k + 3]
                for case in range(len(sums)):
                    sums[case] += (wa * a[case] + wb * b[case]) + (wc * c[case] + wd * d[case])
            for k in range(fours, len(inputs)):
                a = inputs[k, start:]
                wa = w[k]
                for case in range(len(sums)):
                    sums[case] += wa * a[case]
            _activate(sums, activation)


@inlined
def _activate(values: Observations, activation: int) -> None:
    if activation == Activation.RELU.value:
        for case in range(len(values)):
            values[case] = max(values[case], F(0))
    elif activation == Activation.SILU.value:
        for case in range(len(values)):
            up, down = _exponential(values[case])
            values[case] *= up / (up + down)
    elif activation == Activation.TANH.value:
        for case in range(len(values)):
            up, down = _exponential(F(2) * values[case])
            values[case] = (up - down) / (up + down)


@inlined
def _exponential(x: np.float32) -> tuple[np.float32, np.float32]:
    """eˣ as a ratio: the eighth power of Padé's (3, 3) form at x/8. A sigmoid from it is good to 10⁻⁶."""
    t = min(max(x, F(-20)), F(20)) * F(1 / 8)
    square = t * t
    even = F(1) + square * F(1 / 10)
    odd = t * (F(1 / 2) + square * F(1 / 120))
    up = even + odd
    down = even - odd
    for _ in range(3):
        up = up * up
        down = down * down
    return up, down


def location(outputs: Any, patterns: Any) -> Any:
    """A seller's score, or its mean offset. Each argument has a row for each kind of value.

    The first output counts as it is, and the last ones each weigh a pattern.
    """
    if not len(patterns):
        return outputs[0]
    first = outputs[-len(patterns)] + START_SIZE
    others = outputs[1 - len(patterns) :]
    return outputs[0] + _positive(first) * patterns[0] + (_positive(others) * patterns[1:]).sum(0)


def _positive(weight: Any) -> Any:
    """A weight that could change sign would be unstable: lowering it to curb a high σ would then raise σ."""
    return (weight + (weight * weight + 0.04) ** 0.5) / 2


def stretched(offsets: Floats, most: float) -> Floats:
    """Large offsets drawn apart, so that the largest takes all of a period's orders, as in a lottery.

    Only their differences count, so a row that would pass `most` is lowered. Clipping it would make ties.
    """
    offsets = offsets + np.maximum(offsets - KNEE, 0) ** 2
    return np.asarray(offsets - np.maximum(offsets.max(axis=-1, keepdims=True) - min(most, REACH), 0))


def log_deviation(output: Any, tanh: Any) -> Any:
    return START_LOG_STD + LOG_STD_RANGE * tanh(output / LOG_STD_RANGE)
