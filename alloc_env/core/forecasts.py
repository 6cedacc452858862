"""Linear forecasts of one series."""

from alloc_env.arrays import Floats
from alloc_env.core.jit import inlined


@inlined
def levinson(autocovariances: Floats, ar: Floats, limit: float) -> None:
    """Solve the Yule-Walker equations into `ar`, holding each partial autocorrelation within ±limit."""
    variance = autocovariances[0]
    for m in range(len(ar)):
        residual = autocovariances[m + 1]
        for k in range(m):
            residual -= ar[k] * autocovariances[m - k]
        reflection = min(max(residual / variance, -limit), limit) if variance > 0 else 0.0
        for k in range((m + 1) // 2):
            low, high = ar[k], ar[m - 1 - k]
            ar[k], ar[m - 1 - k] = low - reflection * high, high - reflection * low
        ar[m] = reflection
        variance *= 1 - reflection * reflection


@inlined
def arma_forecasts(
    ar: Floats, ma: Floats, recent: Floats, errors: Floats, mean: float, ahead: Floats
) -> None:
    """Fill `ahead` with forecasts of the next periods, from values and errors that are newest first."""
    for step in range(len(ahead)):
        forecast = mean
        for k in range(len(ar)):
            forecast += ar[k] * ((ahead[step - 1 - k] if k < step else recent[k - step]) - mean)
        for k in range(step, len(ma)):
            forecast += ma[k] * errors[k - step]
        ahead[step] = forecast


@inlined
def push(newest_first: Floats, value: float) -> None:
    """Put a value at the front and drop the last."""
    for k in range(len(newest_first)):
        newest_first[k], value = value, newest_first[k]
