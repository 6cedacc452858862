"""The verdict on one interval, and on many together."""

from collections.abc import Iterable

from alloc_env.audit.verdicts import Intervals, Verdict


def standing(gap: Intervals, tolerance: float) -> list[Verdict]:
    """Whether each seller's interval lies outside the tolerance, inside it or across its edge."""
    return [
        "violation"
        if low > tolerance or high < -tolerance
        else "neutral"
        if max(-low, high) <= tolerance
        else "inconclusive"
        for low, high in zip(gap.low, gap.high, strict=True)
    ]


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """One violation is enough, and neutrality needs them all."""
    found = set(verdicts)
    return "violation" if "violation" in found else "neutral" if found == {"neutral"} else "inconclusive"
