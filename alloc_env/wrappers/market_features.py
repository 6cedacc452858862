"""Features of the further values that some markets add to an observation."""

import numpy as np

from alloc_env.observation import Observation
from alloc_env.support.arrays import Observations
from alloc_env.wrappers.lookahead import BOUND, Scales

FURTHER_OWN, FURTHER_SHARED = 2, 9


def own_features(view: Observation, scales: Scales) -> Observations:
    """[copies, N, 2] how far over a seller's σ are the highest at which it stayed and the lowest it left."""
    edges = np.stack([view.stayed_at, np.where(view.left_at > 0, view.left_at, np.inf)], axis=2)
    return _softened((edges - view.sigma[..., None]) / scales.sigma)


def shared_features(view: Observation, scales: Scales, cycle: int) -> Observations:
    """[copies, 9] the day as a point on a circle, demand, the warehouse, and what has driven sellers out."""
    angle, tried = view.day % cycle * (2 * np.pi / cycle), view.stayed_at > 0
    edge = np.where(tried & (view.left_at > 0), view.left_at, np.inf).min(axis=1)
    features = [
        np.cos(angle),
        np.sin(angle),
        (view.level - scales.mean) / scales.deviation,
        (view.expected_demand - scales.mean) / scales.deviation,
        view.last_surprise / scales.deviation,
        view.over_room / (view.n_sellers * scales.sigma),
        view.over_throughput / scales.deviation,
        3 * (tried & (view.fbp == 0)).mean(axis=1),
        3 * (edge - view.sigma.mean(axis=1)) / scales.sigma,
    ]
    return _softened(np.stack(features, axis=1))


def _softened(values: np.ndarray) -> Observations:
    values = np.clip(values, -1e6, 1e6)
    return np.asarray(values / (1 + np.abs(values) / BOUND), np.float32)
