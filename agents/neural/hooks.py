"""What a user may add to training: callbacks, TensorBoard, a device, and arguments for the algorithm."""

import importlib.util
import inspect
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from alloc_env.support.errors import InputError

SETTINGS = {  # Stable-Baselines3's name for what a setting or an argument of `train` decides
    "n_steps": "the setting `rollout_steps`",
    "n_epochs": "the setting `epochs`",
    "ent_coef": "the setting `entropy`",
    **{name: f"the setting `{name}`" for name in ("batch_size", "gamma", "gae_lambda", "policy")},
    **{name: f"train's own `{name}`" for name in ("env", "seed", "device", "tensorboard_log")},
}
KEEP_THE_NETWORK = {"optimizer_class", "optimizer_kwargs", "ortho_init"}


@dataclass(frozen=True)
class Hooks:
    callback: Any = None
    tensorboard_log: str | os.PathLike[str] | None = None
    device: Any = "cpu"
    algorithm_kwargs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def given(self) -> list[str]:
        return [each.name for each in fields(self) if getattr(self, each.name) != getattr(Hooks(), each.name)]

    @property
    def recorded(self) -> dict[str, Any] | None:
        """The algorithm's arguments as JSON, with a name for each thing that is not plain data."""

        def name(thing: Any) -> str:
            return str(getattr(thing, "__qualname__", type(thing).__qualname__))

        return json.loads(json.dumps(dict(self.algorithm_kwargs), default=name)) or None

    @property
    def callbacks(self) -> list[Any]:
        from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback

        given = self.callback if isinstance(self.callback, list | tuple) else [self.callback]
        if not all(each is None or isinstance(each, BaseCallback) or callable(each) for each in given):
            raise InputError(
                f"callback should be what Stable-Baselines3's `learn` takes, got {self.callback!r:.60}"
            )
        return [each if isinstance(each, BaseCallback) else ConvertCallback(each) for each in given]

    def check(self, algorithm: type) -> None:
        """Refuse what would fail later, or make a run that its folder cannot describe."""
        import torch

        _ = self.callbacks
        known = set(inspect.signature(algorithm).parameters)
        for name in self.algorithm_kwargs:
            if name in SETTINGS:
                raise InputError(f"algorithm_kwargs cannot hold {name!r}: use {SETTINGS[name]}")
            if name not in known:
                others = ", ".join(sorted(each for each in known - set(SETTINGS) if each[0] != "_"))
                raise InputError(f"{algorithm.__name__} takes no argument {name!r}; it takes {others}")
        changes = set(self.algorithm_kwargs.get("policy_kwargs") or ()) - KEEP_THE_NETWORK
        if changes := changes | ({"use_sde"} if self.algorithm_kwargs.get("use_sde") else set()):
            raise InputError(
                f"{', '.join(sorted(changes))} would change the network, which a run folder could not "
                "rebuild. Train your own on agents.RoutingVecEnv(..., for_learning=True)"
            )
        if self.tensorboard_log is not None and importlib.util.find_spec("tensorboard") is None:
            raise InputError("logging to TensorBoard needs it installed: pip install tensorboard")
        try:
            if self.device != "auto":
                torch.zeros(1, device=self.device).item()
        except (AssertionError, ImportError, RuntimeError, TypeError) as error:
            cause = str(error).splitlines()[0][:120]
            raise InputError(f"cannot train on the device {self.device!r}: {cause}") from None
