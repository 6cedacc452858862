"""An evaluation as JSON and back. Both follow its fields' types, so a new field needs nothing here."""

import json
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from experiments.scoring.judge.evaluation import Evaluation


def to_json(value: object) -> str:
    """Every digit is kept, and so are NaN and infinities."""
    return json.dumps(value, default=_plain)


def evaluation_from(values: dict[str, Any]) -> Evaluation:
    """Fields that the record lacks take their defaults."""
    evaluation: Evaluation = _typed(values, Evaluation)
    return evaluation


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return value.tolist()


def _typed(value: Any, kind: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if not isinstance(value, list | dict):
        return value
    if origin in (Union, UnionType):
        return _typed(value, next(part for part in parts if part is not NoneType))
    if origin is np.ndarray:
        return np.array(value, dtype=get_args(parts[1])[0])
    if isinstance(value, dict):
        if not is_dataclass(kind):
            return {key: _typed(each, parts[1] if parts else Any) for key, each in value.items()}
        hints = get_type_hints(kind)
        return kind(**{name: _typed(each, hints[name]) for name, each in value.items()})  # type: ignore[operator]
    if hasattr(kind, "_fields"):
        return kind(*map(_typed, value, get_type_hints(kind).values()))
    if origin is tuple and Ellipsis not in parts:
        return tuple(map(_typed, value, parts))
    items = [_typed(each, parts[0] if parts else Any) for each in value]
    return tuple(items) if origin is tuple else items
