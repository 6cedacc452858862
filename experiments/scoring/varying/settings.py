"""Name a scenario's settings, and give them values."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, reduce
from typing import Any, get_args

import numpy as np

from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.errors import InputError
from alloc_env.support.settings import Settings
from experiments.phrases import listed

Values = dict[str, Any]  # by the keys as the user gave them

FIXED = {"format_version", "name", "sellers.name", "sellers.policy", "demand.draw", "audit.rule"}


def points_of(settings: Mapping[str, Iterable[Any]]) -> list[Values]:
    """The first value of every key, then the second, and so on."""
    if not isinstance(settings, Mapping) or not settings:
        example = "{'storage_fee': [2, 3]}"
        raise InputError(f"settings should map keys to their values, as in {example}; got {settings!r:.60}")
    columns = {}
    for key, values in settings.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key} needs a list of values, got {values!r:.60}")
        columns[key] = [
            each.tolist() if isinstance(each, np.generic | np.ndarray) else each for each in values
        ]
    paths = [path_of(key) for key in columns]
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"{twice[0]} is varied twice")
    if len(lengths := {len(values) for values in columns.values()}) > 1:
        counts = ", ".join(f"{key} has {len(values)}" for key, values in columns.items())
        raise InputError(f"settings move together, so each needs as many values: {counts}")
    if lengths == {0}:
        raise InputError(f"{next(iter(columns))} has no values")
    points = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if again := [point for point in points if points.count(point) > 1]:
        raise InputError(f"{worded(again[0])} comes twice")
    return points


def changed(scenario: Scenario, point: Values) -> Scenario:
    """The scenario with all of these values at once. A seller's setting goes to every seller."""
    data = scenario.model_dump()
    for key, value in point.items():
        *tables, name = path_of(key).split(".")
        if tables == ["demand"] and (scenario.demand.draw or scenario.demand.replay):
            raise InputError("this demand is replayed or a user's own, and its settings only describe it")
        for table in data["sellers"] if tables == ["sellers"] else [reduce(_table, tables, data)]:
            table[name] = value
    return Scenario.from_dict(data)


def _table(outer: dict[str, Any], name: str) -> dict[str, Any]:
    outer[name] = inner = outer[name] or {}
    return inner


def path_of(key: str) -> str:
    """`table.key` in full. The key alone will do where one table has it, or `sellers` and `behaviour`."""
    found = [path for path in _paths() if path == key or path.endswith(f".{key}")]
    if found == [f"behaviour.{key}", f"sellers.{key}"]:  # a seller's own setting overrides the other
        return found[1]
    if len(found) > 1:
        raise InputError(f"{key!r} could be {' or '.join(found)}: name it in full")
    if not found:
        known = dict.fromkeys([*(path.rpartition(".")[2] for path in _paths()), *_paths()])
        near = difflib.get_close_matches(str(key), known, n=1)
        hint = f"did you mean {near[0]!r}?" if near else f"there are: {listed(_paths(), limit=100)}"
        raise InputError(f"there is no setting {key!r} to vary ({hint})")
    return found[0]


@cache
def _paths() -> list[str]:
    def within(table: type[Settings], prefix: str) -> Iterator[str]:
        for name, field in table.model_fields.items():
            kinds = (field.annotation, *get_args(field.annotation))
            inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Settings)]
            yield from within(inner[0], f"{prefix}{name}.") if inner else [prefix + name]

    return [path for path in within(Scenario, "") if path not in FIXED]


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def worded(point: Values) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in point.items())
