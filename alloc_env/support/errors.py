"""The error that every package raises for bad input."""

from numbers import Integral

from pydantic import ValidationError


class InputError(ValueError):
    """A scenario, file, setting or action cannot be used. The message names the cause."""


class BadActionError(InputError):
    """A router that took on a task gave something that is no action. Unlike declining, that is a fault."""


def describe(error: ValidationError) -> str:
    """Put each of pydantic's complaints as `key: cause`, counting list entries from 1."""
    lines = []
    for problem in error.errors():
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
        match problem["type"]:
            case "extra_forbidden":
                cause = "unknown key"
            case "missing":
                cause = "this key is required"
            case "value_error":
                cause = str(problem["ctx"]["error"])
            case "too_short" | "too_long":
                cause = problem["msg"].replace("Tuple", "the list").replace(" after validation", "")
            case _:
                cause = f"{problem['msg'].replace('Input should', 'should')}, got {problem['input']!r:.60}"
        lines.append(f"{key.lstrip('.')}: {cause}" if key else cause)
    shown = 8
    return "; ".join(lines[:shown]) + (f"; and {len(lines) - shown} more" if len(lines) > shown else "")


def whole_number(name: str, value: object, *, least: int) -> int:
    """An argument as an int, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} should be a whole number of at least {least}, got {value!r}")
    return int(value)
