"""The season that a seller believes in: what each period of the cycle adds to its mean.

Its forecasters work on allocations less this pattern, and the pattern is added back to what they forecast.
"""

from alloc_env.core.compiling.jit import inlined
from alloc_env.core.forecasts import push
from alloc_env.core.sellers.books import Books
from alloc_env.core.state import Method

MEMORIES = 2  # of the pattern: each of its values is seen only once a cycle


@inlined
def add_season(own: Books) -> None:
    for step in range(len(own.ahead) if len(own.pattern) else 0):
        own.ahead[step] += own.pattern[(own.period + step) % len(own.pattern)]


@inlined
def take_out_season(own: Books, units: float) -> float:
    """The period's allocation less the pattern, which learns from what is left and still sums to zero."""
    pattern, cycle = own.pattern, len(own.pattern)
    rest = units - pattern[own.period % cycle]
    push(own.adjusted, own.rules.lags, rest)
    if own.traits.method != Method.INFORMED:
        change = min(cycle / (MEMORIES * own.rules.memory), 0.25) * (rest - own.seller.mean)
        pattern[own.period % cycle] += change
        for day in range(cycle):
            pattern[day] -= change / cycle
    return float(rest)
