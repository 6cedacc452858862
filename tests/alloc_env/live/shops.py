"""Routers and order streams that the tests of live routing share."""

import random

import numpy as np

from alloc_env import LiveRouter, Observation
from tests.alloc_env.playing import PAPER, with_sellers

SHOP = with_sellers(PAPER, 4, name=["North", "South", "East", "West"]).replace(
    demand={"mean": 4, "sigma": 3}, episode={"periods": 24}, behaviour={"review_interval": 3, "memory": 10}
)


class Watched:
    """Keeps what its router saw, out of the reach of a save."""

    def __init__(self, router):
        seen = []
        self.router, self.seen = router, lambda: seen

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        self.seen().append(observation[0].copy())
        return self.router.predict(observation, state, episode_start)


class Scripted:
    """Gives whatever `answer` makes of an observation."""

    def __init__(self, answer):
        self.answer = answer

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return self.answer(Observation(observation)), state


class Restless:
    """Its choice depends on global generators, on its own, on `state` and on its attributes."""

    def __init__(self):
        self.generators = {
            "new": np.random.default_rng(),
            "old": np.random.RandomState(),
            "own": random.Random(),
        }
        self.turn, self.last = 0, []

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        if episode_start[0]:
            state = (np.zeros(2), {"calls": 0})
        state[0][0] += Observation(observation).lead.std()
        state[1]["calls"] += 1
        draws = [random.random(), np.random.normal(), *(g.random() for g in self.generators.values())]  # noqa: NPY002
        self.turn += 1
        chosen = int(100 * (sum(draws) + state[0][0]) + state[1]["calls"] + self.turn + sum(self.last)) % 4
        self.last = [*self.last[-2:], chosen]
        return np.array([chosen]), (state[0], state[1])


def events(periods, seed=0, plain=False):
    """Arguments of `route`, and of `close_period` in a dict. Unless `plain`, with every option."""
    rng, names = np.random.default_rng(seed), np.array(SHOP.seller_names)
    for period in range(periods):
        for order in range(rng.integers(5)):
            available = None if plain or rng.random() < 0.7 else rng.choice(names, 2).tolist()
            yield f"{period}-{order}", int(rng.integers(1, 4)), available
        yield {"fbp": rng.random(4) < 0.5} if not plain and period % 7 == 6 else {}


def apply(live, event):
    return live.close_period(**event) if isinstance(event, dict) else live.route(*event)


def run(live, stream):
    """Each decision, and the observation after it."""
    return [(apply(live, event), live.observation.tolist()) for event in stream]


def run_reloading(live, stream, make_router, path):
    results = []
    for event in stream:
        live.save(path)
        live = LiveRouter.load(path, make_router())
        results += run(live, [event])
    return results
