"""Routers that learn, on Stable-Baselines3."""

import lazy_loader

from alloc_env.support.moved import keep_paths

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

keep_paths(
    __name__,
    {
        "heads": "neural.heads",
        "hooks": "neural.hooks",
        "inputs": "neural.inputs",
        "learned_router": "neural.router",
        "learner": "neural.learner",
        "memory": "memory_limit",
        "network": "neural.network",
        "policies": "neural.policies",
        "rank_policy": "search.rank_policy",
        "router": "loading",
        "searched_router": "search.router",
        "training_env": "neural.training_env",
        "vec_env": "neural.vec_env",
    },
)
