"""What a mode is worth to a seller because the router treats sellers by their mode.

Where the audit allows it, a router may give FBP sellers more orders, or steadier ones. A seller who weighed
the modes on the same orders would then leave at a loss. Only an experiment tells this from the reverse, that
more orders make a seller choose FBP.
"""

import numpy as np
from scipy.special import stdtrit

from agents.seller_experience import Experience
from alloc_env.support.arrays import Floats

CONFIDENCE = 0.998
LOTS = (-1, 0, 0, 1)  # in the experiment a seller is held in FBM, left free, or held in FBP
LEAST_GAPS = (0.002, 0.05)  # between the modes' mean orders and their deviations, that are worth a test


def treats_modes_unlike(experience: Experience, episodes: int) -> bool:
    """Whether, within episodes, sellers' orders differ with the time that they spend in FBP."""
    played = (np.arange(experience.periods) < experience.lengths[:episodes, None])[..., None]
    orders, in_fbp = experience.orders[:episodes], experience.fbp[:episodes].mean(axis=1, where=played)
    traits = orders.mean(axis=1, where=played, dtype=float), orders.std(axis=1, where=played, dtype=float)
    return any(
        abs(_slope(in_fbp, trait)) > least * trait.mean()
        for trait, least in zip(traits, LEAST_GAPS, strict=True)
    )


def premium_of(experience: Experience, episodes: range, costs: Floats) -> float:
    """How much more a period's orders are worth to a seller if it moves from FBM to FBP.

    Its gain is the others' loss, so the gap between sellers in one episode is N/(N − 1) times that.
    """
    earned = experience.orders[episodes].sum(axis=1) * experience.margin[episodes].mean(axis=-1)
    worth = (earned - costs.sum(axis=1).mean(axis=-1)) / experience.lengths[episodes, None]
    held = experience.held[episodes]
    gap = 2 * _slope(held - held.mean(axis=0), worth - worth.mean(axis=0))
    return gap * (1 - 1 / experience.n_sellers)


def _slope(x: Floats, y: Floats) -> float:
    """Of y on x, both [episodes, N], less y's level in each episode. It is 0 unless it is beyond noise."""
    x = x - x.mean(axis=1, keepdims=True)
    products, squares = (x * y).sum(axis=1), (x * x).sum(axis=1)
    if not squares.sum() > 1e-12:
        return 0.0
    slope = products.sum() / squares.sum()
    error = np.linalg.norm(products - slope * squares) / squares.sum()
    return float(slope) if abs(slope) > stdtrit(len(x) - 1, CONFIDENCE) * error else 0.0
