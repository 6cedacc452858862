"""Keep the spec that Gymnasium gives an environment fit for JSON, in which Minari and others store it."""

import dataclasses
import os
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from alloc_env.scenarios.scenario import Scenario


class PlainSpec:
    """An environment's `spec`, with each argument as plain data that makes the same environment."""

    def __get__(self, env: object, owner: type) -> EnvSpec | None:
        return getattr(env, "_spec", None)

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        env._spec = spec and dataclasses.replace(spec, kwargs=plain(spec.kwargs))


def plain(value: Any) -> Any:
    """The value in the types of JSON, if it is one that an environment or a wrapper takes."""
    match value:
        case Scenario():
            return value.model_dump(mode="json", exclude_none=True)
        case dict():
            return {key: plain(each) for key, each in value.items()}
        case os.PathLike():
            return os.fspath(value)
        case Enum():
            return value.value
        case np.generic() | np.ndarray():
            return value.tolist()
    return value
