"""Order routing under neutrality audits. Importing this package registers its environments.

The first use compiles the simulator, and caches it beside the package. Where that folder is read-only the
cache goes to the user's cache folder. `NUMBA_CACHE_DIR` names another.
"""

import gymnasium
import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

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
