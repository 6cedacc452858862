"""Options that several commands share, declared once as the fields of a dataclass."""

from collections.abc import Callable, Collection
from dataclasses import is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any

Command = Callable[..., None]


def with_groups(*, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Show Typer the fields in the place of each parameter that is a dataclass, all but `without`."""

    def decorate(command: Command) -> Command:
        groups: dict[str, tuple[Any, list[str]]] = {}
        options: list[Parameter] = []
        for name, parameter in signature(command).parameters.items():
            kind: Any = parameter.annotation
            if isinstance(kind, type) and is_dataclass(kind):
                fields = [each for each in signature(kind).parameters.values() if each.name not in without]
                groups[name] = kind, [each.name for each in fields]
                options += fields
            else:
                options.append(parameter)

        @wraps(command)
        def run(**given: Any) -> None:
            made = {
                name: kind(**{key: given.pop(key) for key in keys}) for name, (kind, keys) in groups.items()
            }
            command(**given, **made)

        vars(run)["__signature__"] = Signature([each.replace(kind=each.KEYWORD_ONLY) for each in options])
        return run

    return decorate
