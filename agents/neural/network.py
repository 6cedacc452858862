"""Run a small trained network without torch or BLAS, whose overhead and threads cost more than its work."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.support.arrays import Observations

BLOCK = 256  # columns at a time, so that they stay in the fastest cache
F = np.float32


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
            sums, w = outputs[unit, start : start + BLOCK], weight[unit]
            level = bias[unit]
            for case in range(len(sums)):
                sums[case] = level
            for k in range(0, fours, 4):
                a, b = inputs[k, start:], inputs[k + 1, start:]
                c, d = inputs[k + 2, start:], inputs[k + 3, start:]
                wa, wb, wc, wd = w[k], w[k + 1], w[k + 2], w[k + 3]
                for case in range(len(sums)):
                    sums[case] += (wa * a[case] + wb * b[case]) + (wc * c[case] + wd * d[case])
            for k in range(fours, len(inputs)):
                a, wa = inputs[k, start:], w[k]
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
    even, odd = F(1) + square * F(1 / 10), t * (F(1 / 2) + square * F(1 / 120))
    up, down = even + odd, even - odd
    for _ in range(3):
        up, down = up * up, down * down
    return up, down
