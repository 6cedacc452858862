"""Order routing under neutrality audits. Importing this package registers its environments."""

import gymnasium
import lazy_loader

from alloc_env.support.moved import keep_paths

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

keep_paths(
    __name__,
    {
        "arrays": "support.arrays",
        "bound": "audit.bound",
        "deferred_audit": "simulation.deferred_audit",
        "demand_settings": "scenarios.demand",
        "errors": "support.errors",
        "files": "support.files",
        "hidden_costs": "simulation.hidden_costs",
        "limits": "scenarios.limits",
        "progress": "support.progress",
        "scenario": "scenarios.scenario",
        "seeds": "support.seeds",
        "settings": "support.settings",
        "text": "support.text",
        "threads": "support.threads",
        "trials": "score",
        "weights": "score",
        "wrappers.further": "wrappers.market_features",
        "wrappers.recipe": "wrappers.all_in_one",
        "wrappers.stack": "wrappers.any_env",
        "wrappers.stage": "wrappers.base",
    },
)

for _name in ("OrderRouting", "PeriodRouting"):
    gymnasium.register(
        f"AllocEnv/{_name}-v0",
        entry_point=f"alloc_env.envs.single:{_name}Env",
        vector_entry_point=f"alloc_env.envs.vector:{_name}VectorEnv",
    )
gymnasium.register(
    "AllocEnv/Steering-v0",
    entry_point="alloc_env.steering.envs:SteeringEnv",
    vector_entry_point="alloc_env.steering.envs:SteeringVectorEnv",
)
