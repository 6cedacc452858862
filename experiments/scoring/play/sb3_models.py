"""Load a user's Stable-Baselines3 model."""

import base64
import io
import json
import pickle
import re
import sys
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

from alloc_env.support.errors import InputError

# Of a file's pickles, only these and numbers are opened. The rest serve training, and may hold bytecode.
NEEDED = {"policy_class", "policy_kwargs", "observation_space", "action_space", "action_noise", "train_freq"}
NEEDED |= {"_last_obs", "_last_original_obs"}
# No training follows, so a buffer needs no room, and settings need only pass the algorithms' checks.
UNUSED: dict[str, Any] = {
    "buffer_size": 1,
    "n_steps": 2,
    "learning_rate": 0.0,
    "clip_range": 0.2,
    "clip_range_vf": None,
}
UNUSED |= {"seed": None, "replay_buffer_class": None, "replay_buffer_kwargs": {}, "rollout_buffer_kwargs": {}}
# Those that share a policy also act alike, and the file does not name its algorithm.
ALGORITHMS = {
    "stable_baselines3": ("PPO", "DQN", "SAC", "TD3"),
    "sb3_contrib": ("MaskablePPO", "RecurrentPPO", "QRDQN", "TQC", "CrossQ", "ARS"),
}


class _Unpickler(pickle.Unpickler):
    """Release 1.1's checkpoints name the shared network's policies by the module that held them then."""

    def find_class(self, module: str, name: str) -> Any:
        return super().find_class("agents.neural.policies" if module == "agents.policies" else module, name)


def load_model(path: Path, statistics: Path | None = None) -> Any:
    """A saved model, behind a saved VecNormalize if there is one. Both are pickles, and can run code."""
    data, pickles = _read(path)
    numbers = {
        key for key in pickles if re.search(r"'numpy\.(float|u?int|bool)", data[key].get(":type:", ""))
    }
    try:
        data |= {key: pickle.loads(pickles[key]) for key in numbers}
        skipped = dict.fromkeys(pickles.keys() - NEEDED - numbers)
        policy = _Unpickler(io.BytesIO(pickles["policy_class"])).load()
        replaced = skipped | UNUSED | {"policy_class": policy}
        model = _algorithm_of(policy).load(path, device="cpu", custom_objects=replaced)
    except Exception as error:
        raise InputError(
            f"cannot load {path} ({type(error).__name__}: {error}). Load it in a function of your own, and "
            "pass that as --router"
        ) from error
    model.n_steps = data.get("n_steps")  # gSDE draws its noise anew for each rollout
    if statistics:
        model._vec_normalize_env = _load_statistics(statistics, model)
    return model


def _read(path: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """A model's attributes, and those that are pickles. Another Python's bytecode could crash this one."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
            system = archive.read("system_info.txt") if "system_info.txt" in archive.namelist() else b""
        serialised = {
            key: value.get(":serialized:") for key, value in data.items() if isinstance(value, dict)
        }
        pickles = {key: base64.b64decode(text) for key, text in serialised.items() if text}
        pickles["policy_class"]
    except (zipfile.BadZipFile, AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a Stable-Baselines3 model, as `model.save` writes one") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    saved_by = re.search(r"Python: (\d+\.\d+)", system.decode(errors="replace"))
    with_code = [key for key in sorted(NEEDED) if b"CodeType" in pickles.get(key, b"")]
    if with_code and saved_by and saved_by[1] != "{}.{}".format(*sys.version_info):
        raise InputError(
            f"{path} holds code of Python {saved_by[1]} in its {with_code[0]}. Score it with that Python, or "
            "load it with `custom_objects` in a function of your own, and pass that as --router"
        )
    return data, pickles


def _algorithm_of(policy: type) -> Any:
    """The one whose policy this is, or derives from most closely."""
    algorithms = [
        getattr(import_module(module), name) for module in ALGORITHMS for name in ALGORITHMS[module]
    ]
    owners = (each for base in policy.__mro__ for each in algorithms if base in each.policy_aliases.values())
    return next(owners, algorithms[0])


def _load_statistics(path: Path, model: Any) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:
        raise InputError(f"cannot load {path}: {error}") from error
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{path} is not what `VecNormalize.save` writes")
    ours = model.observation_space.shape
    theirs = statistics.observation_space.shape
    if not theirs or ours[-1] % theirs[-1]:  # frames may be stacked outside it
        raise InputError(f"{path} holds statistics for other observations than the model's")
    return statistics
