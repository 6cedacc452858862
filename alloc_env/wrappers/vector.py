"""The wrappers, for a vector environment. Each does what its namesake in `single` does."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from alloc_env.envs.single import AMOUNTS
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.actions import Offsets, Shuffle
from alloc_env.wrappers.all_in_one import AllInOne, shaping_for
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.penalty import LagrangePenalty
from alloc_env.wrappers.transform import Transform, Transition, WrappedEnvInfo

Env = VectorEnv[Any, Any, Any]
Info = dict[str, Any]


class TransformWrapper(VectorWrapper):
    """Runs a transform on every copy, in any autoreset mode.

    Args:
        env: The vector environment to wrap.
        make: Makes the transform, from a description of `env` and the `arguments`.
        arguments: Its further keywords.
    """

    def __init__(self, env: Env, make: Callable[..., Transform], **arguments: Any) -> None:
        inner = WrappedEnvInfo.of(env)
        if not isinstance(env, VectorEnv):
            raise InputError(f"for a single environment, use alloc_env.wrappers.{type(self).__name__}")
        super().__init__(env)
        transform = make(inner, **arguments).recorded(inner)
        self.transform = transform
        self.single_observation_space = transform.observation_space
        self.single_action_space = transform.action_space
        self.observation_space = batch_space(transform.observation_space, env.num_envs)
        self.action_space = batch_space(transform.action_space, env.num_envs)
        self.autoreset_mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)  # TorchRL reads it
        self._stepping = np.ones(env.num_envs, bool)  # false where the next step only begins an episode
        if transform.task.per_order:
            self.action_masks = self._masks

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observations, Info]:
        chosen = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        observations, info = self.env.reset(seed=seed, options=options)  # type: ignore[arg-type]
        chosen = np.array(chosen, bool)
        if seed is not None:
            seeds: Any = range(int(seed), int(seed) + self.num_envs) if isinstance(seed, Integral) else seed
            self.transform.seed(
                [each if wanted else None for each, wanted in zip(seeds, chosen, strict=True)]
            )
        self._stepping |= chosen
        self.transform.start(observations, chosen)
        return self.transform.observations(observations), self.transform.info(info)

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, Info]:
        transform = self.transform
        stepped = self._stepping
        observations, reward, terminated, truncated, info = self.env.step(transform.actions(actions))
        transition = Transition(observations, reward, terminated, info, stepped)
        if "final_obs" in info:
            reward, info = self._end_and_start(transition)
        else:
            reward = transform.step(transition)
        if self.autoreset_mode is AutoresetMode.NEXT_STEP:
            if np.count_nonzero(stepped) < len(stepped):
                transform.start(observations, ~stepped)
            self._stepping = ~(terminated | truncated)
        return transform.observations(observations), reward, terminated, truncated, transform.info(info)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """As on `SyncVectorEnv`: for each copy, the result of its method, or the value of its attribute.

        Args:
            name: Of the method or attribute.
            args, kwargs: The method's arguments.
        """
        if name in ("observation_space", "action_space"):
            return (getattr(self.transform, name),) * self.num_envs
        results = self._within().call(name, *args, **kwargs)
        return tuple(self.transform.masks(np.array(results)) if name == "action_masks" else results)

    get_attr = call

    def set_attr(self, name: str, values: Any) -> None:
        """As on `SyncVectorEnv`: give the copies an attribute.

        Args:
            name: Of the attribute.
            values: One for all copies, or a list with one for each.
        """
        self._within().set_attr(name, values)

    def _within(self) -> Any:
        """The nearest layer that has `call`. Gymnasium's vector wrappers pass none on."""
        layer: Any = self.env
        while isinstance(layer, VectorWrapper) and not hasattr(layer, "call"):
            layer = layer.env
        return layer

    def _masks(self) -> Bools:
        layer = self._within()
        masks = layer.action_masks() if hasattr(layer, "action_masks") else layer.call("action_masks")
        return self.transform.masks(np.asarray(masks))

    def _end_and_start(self, transition: Transition) -> tuple[Floats, Info]:
        """A step in which some copies both ended an episode and began the next."""
        info = transition.info
        ended = info["_final_obs"]
        last = transition.observations.copy()
        final = np.full(self.num_envs, None, dtype=object)
        last[ended] = np.stack(info["final_obs"][ended])
        parts = {key: np.where(ended, info["final_info"][key], info[key]) for key in ("cost", *AMOUNTS)}
        reward = self.transform.step(transition._replace(observations=last, info=parts))
        seen = self.transform.observations(last)
        for copy in np.flatnonzero(ended):
            final[copy] = seen[copy]
        info = info | {"final_obs": final, "final_info": self.transform.info(info["final_info"])}
        self.transform.start(transition.observations, ended)
        return reward, info


class ShapeReward(TransformWrapper):
    """`alloc_env.wrappers.ShapeReward` for a vector environment. A best response is to all copies' orders.

    Args:
        theory: As for the single wrapper.
    """

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        super().__init__(env, shaping_for, theory=theory)


class PriceNeutrality(TransformWrapper):
    """`alloc_env.wrappers.PriceNeutrality` for a vector environment.

    Args:
        theory: As for the single wrapper.
        pooled: Whether all copies share one multiplier, which then moves with less noise.
    """

    transform: LagrangePenalty

    def __init__(self, env: Env, theory: bool | None = None, pooled: bool = False) -> None:
        super().__init__(env, LagrangePenalty, theory=theory, pooled=pooled)

    @property
    def multiplier(self) -> Floats:
        """Each copy's present price."""
        return np.broadcast_to(self.transform.multipliers, self.num_envs).copy()


class ShuffleSellers(TransformWrapper):
    """`alloc_env.wrappers.ShuffleSellers` for a vector environment."""

    def __init__(self, env: Env) -> None:
        super().__init__(env, Shuffle)


class ScaleFeatures(TransformWrapper):
    """`alloc_env.wrappers.ScaleFeatures` for a vector environment.

    Args:
        theory, modes: As for the single wrapper.
    """

    def __init__(self, env: Env, theory: bool | None = None, modes: bool | None = None) -> None:
        super().__init__(env, Features.chosen, theory=theory, modes=modes)


class ScaleOffsets(TransformWrapper):
    """`alloc_env.wrappers.ScaleOffsets` for a vector environment.

    Args:
        theory: As for the single wrapper.
    """

    def __init__(self, env: Env, theory: bool | None = None) -> None:
        super().__init__(env, Offsets.chosen, theory=theory)


class ForLearning(TransformWrapper):
    """What `for_learning` makes of a vector environment.

    Args:
        theory, modes: As for `for_learning`.
    """

    def __init__(self, env: Env, theory: bool | None = None, modes: bool | None = None) -> None:
        super().__init__(env, AllInOne, theory=theory, modes=modes)
