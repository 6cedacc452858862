"""Linear forecasts of one series."""

from alloc_env.core.compiling.jit import inlined
from alloc_env.support.arrays import Floats


@inlined
def levinson(autocovariances: Floats, ar: Floats, order: int) -> None:
    """Solve the Yule-Walker equations into `ar`."""
    variance = autocovariances[0]
    for m in range(order):
        residual = autocovariances[m + 1]
        for k in range(m):
            residual -= ar[k] * autocovariances[m - k]
        reflection = min(max(residual / variance, -1.0), 1.0) if variance > 0 else 0.0
        for k in range((m + 1) // 2):
            low, high = ar[k], ar[m - 1 - k]
            ar[k], ar[m - 1 - k] = low - reflection * high, high - reflection * low
        ar[m] = reflection
        variance *= 1 - reflection * reflection


@inlined
def autoregress(ar: Floats, order: int, recent: Floats, mean: float, ahead: Floats, step: int) -> float:
    """The forecast `step` periods past the next, from values that are newest first and earlier forecasts."""
    forecast = mean
    for k in range(order):
        forecast += ar[k] * ((ahead[step - 1 - k] if k < step else recent[k - step]) - mean)
    return forecast


@inlined
def push(newest_first: Floats, length: int, value: float) -> None:
    """Put a value at the front and drop the last."""
    for k in range(length):
        newest_first[k], value = value, newest_first[k]
