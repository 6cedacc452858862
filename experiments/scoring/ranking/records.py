"""An evaluation as JSON and back."""

import json
from dataclasses import is_dataclass
from typing import Any, get_type_hints

import numpy as np

from alloc_env.audit.verdicts import Intervals
from alloc_env.support.arrays import Floats
from experiments.scoring.judge.evaluation import Evaluation


def to_json(value: object) -> str:
    """Every digit is kept, and so are NaN and infinities."""
    return json.dumps(value, default=_plain)


def evaluation_from(values: dict[str, Any]) -> Evaluation:
    """Fields that the record lacks take their defaults."""
    kinds = get_type_hints(Evaluation)
    return Evaluation(**{name: _typed(value, kinds[name]) for name, value in values.items()})


def _plain(value: Any) -> Any:
    return vars(value) if is_dataclass(value) else value.tolist()


def _typed(value: Any, kind: object) -> Any:
    if kind == Floats:
        return np.array(value, float)
    if kind is Intervals:
        return Intervals(*np.array(value, float))
    return tuple(value) if isinstance(value, list) else value
