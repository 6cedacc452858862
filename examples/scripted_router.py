"""A router that learns nothing. To rank it:

alloc-env compare --router examples/scripted_router.py:Streaks
"""

import argparse
from typing import Any

import numpy as np

import experiments
from alloc_env import Observation


class Streaks:
    """A period's orders all go to one seller, drawn with a bias to those who are behind their share.

    Without the bias, chance would leave shares unequal. With too much, sellers could foresee their turn.
    """

    def __init__(self, patience: float = 50.0) -> None:
        self.patience = patience  # a lead of this many orders divides a seller's odds by e
        self.set_random_seed()

    def set_random_seed(self, seed: int | None = None) -> None:
        self.rng = np.random.default_rng(seed)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        view = Observation(observation)
        drawn = (self.rng.gumbel(size=view.lead.shape) - view.lead / self.patience).argmax(axis=-1)
        return np.where(view.routed > 0, view.count.argmax(axis=-1), drawn), state


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--episodes", type=int, default=512)
    print(experiments.evaluate(Streaks(), "paper", episodes=parser.parse_args().episodes))
