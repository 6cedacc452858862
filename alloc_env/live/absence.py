"""Keep sellers' absences out of what a router sees of closed periods.

No router was trained on a market with a seller missing. It would take the orders that one has missed for a
debt, and neglect the others to repay it. So each order is owed only to those who were available for it: in
equal parts, or under an audit of a least share by the shares so far, and never past a seller's capacity.
Forecasts, σ and `last_allocation` are at the scale of a full market: with nine sellers of ten, units count
nine tenths. Within a period the router sees the real counts, so a seller who comes back may catch up on them.
"""

import numpy as np

from alloc_env.support.arrays import Floats

AWAY = 0.5  # a seller's availability in a period, over the highest, below which its own orders say too little
ROUNDING = 1e-9


def with_everyone(
    counts: Floats, missed: Floats, shares: Floats, capacities: Floats
) -> tuple[Floats, Floats]:
    """A period as if nobody had been absent: the units that sellers learn from, and those that leads count.

    `shares` sum to 1, and `missed` is what each would have been owed of the orders that it could not take.
    Leads move by what sellers got beyond what they were owed. Sellers learn from their full share, times the
    part of what they were owed that they got. One who was away takes that part from one who was present,
    so that its forecast and σ stay like theirs.
    """
    full = shares * counts.sum()
    owed = full + shares * missed.sum() - missed
    availability = owed / shares
    present = np.flatnonzero(availability >= AWAY * availability.max())
    source = np.resize(present, len(counts))
    source[present] = present
    beyond_room = np.maximum(owed - np.max([capacities, full, counts], axis=0), 0.0)
    takers = counts * (beyond_room <= ROUNDING * owed)
    owed += beyond_room.sum() * takers / takers.sum() - beyond_room
    return full * counts[source] / owed[source], full + counts - owed
