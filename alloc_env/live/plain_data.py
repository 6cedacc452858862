"""Nested plain data as JSON beside a list of arrays. Reading it back runs no code."""

import hashlib
import json
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.wrappers.trained_model import is_instance

SCALARS = {type(None), bool, int, float, str}
SEQUENCES = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
MAPPINGS: dict[str, Any] = {kind.__name__: kind for kind in (dict, Counter, OrderedDict)}
DEFAULTS = {kind.__name__: kind for kind in (int, float, list, set, dict)}


class NotPlainError(TypeError):
    """Some part of a value is an object that only a pickle could hold."""


def encode(value: Any, arrays: list[NDArray[Any]]) -> Any:
    """A scalar stays itself. Anything else is a list that starts with its kind. Arrays join `arrays`."""
    kind = type(value)
    if kind in SCALARS:
        return value
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        arrays.append(np.array(value, order="C"))
        return ["array" if isinstance(value, np.ndarray) else "number", len(arrays) - 1]
    if is_instance(value, "torch", "Tensor"):
        return ["tensor", encode(value.detach().cpu().numpy(), arrays)]
    if kind is deque:
        return ["deque", encode(list(value), arrays), value.maxlen]
    if kind is defaultdict and value.default_factory in DEFAULTS.values():
        return ["defaultdict", encode(dict(value), arrays), value.default_factory.__name__]
    if kind in MAPPINGS.values():
        return [kind.__name__, [[encode(key, arrays), encode(item, arrays)] for key, item in value.items()]]
    if kind in SEQUENCES.values():
        return [kind.__name__, [item if type(item) in SCALARS else encode(item, arrays) for item in value]]
    raise NotPlainError(kind.__name__)


def decode(tree: Any, arrays: Sequence[NDArray[Any]]) -> Any:
    match tree:
        case ["array", number]:
            return arrays[number].copy()
        case ["number", number]:
            return arrays[number][()]
        case ["tensor", values]:
            return import_module("torch").from_numpy(decode(values, arrays))
        case ["deque", items, longest]:
            return deque(decode(items, arrays), longest)
        case ["defaultdict", items, default]:
            return defaultdict(DEFAULTS[default], decode(items, arrays))
        case [kind, pairs] if kind in MAPPINGS:
            return MAPPINGS[kind]({decode(key, arrays): decode(item, arrays) for key, item in pairs})
        case [kind, items]:
            return SEQUENCES[kind](decode(item, arrays) if type(item) is list else item for item in items)
    return tree


def digest(text: bytes, arrays: Sequence[NDArray[Any]]) -> bytes:
    sha = hashlib.sha256(text)
    for array in arrays:
        sha.update(f"{array.dtype.name}{array.shape}".encode())
        sha.update(array.tobytes())
    return sha.digest()


def fingerprint(value: Any) -> bytes | None:
    """A digest of plain data, and None for anything else."""
    arrays: list[NDArray[Any]] = []
    try:
        return digest(json.dumps(encode(value, arrays)).encode(), arrays)
    except (TypeError, RecursionError):
        return None
