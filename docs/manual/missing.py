"""`python -m docs.manual.missing` lists the arguments and fields of public names that have no description."""

import inspect
from collections.abc import Iterator
from typing import Any

from docs.manual.arguments import descriptions, is_ours
from docs.manual.reference import everything


def undescribed() -> dict[str, list[str]]:
    missing = {}
    for thing in filter(callable, filter(is_ours, everything().values())):
        for each in (thing, *_methods(thing)):
            if names := [name for name, text in descriptions(each).items() if not text]:
                missing[f"{each.__module__}.{each.__qualname__}"] = names
    return dict(sorted(missing.items()))


def _methods(thing: Any) -> Iterator[Any]:
    """Its public methods, but for those that Gymnasium, Stable-Baselines3 or PettingZoo describe."""
    if not inspect.isclass(thing):
        return
    libraries = [base for base in thing.__mro__ if not is_ours(base)]
    for name, method in inspect.getmembers(thing, callable):
        if name[0] != "_" and is_ours(method) and not any(hasattr(base, name) for base in libraries):
            yield method


if __name__ == "__main__":
    for owner, names in undescribed().items():
        print(f"{owner}: {', '.join(names)}")
