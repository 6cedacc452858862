"""The error that every package raises for bad input."""

from numbers import Integral


class InputError(ValueError):
    """A scenario, file, setting or action cannot be used. The message names the cause."""


class BadActionError(InputError):
    """A router that took on a task gave something that is no action. Unlike declining, that is a fault."""


def whole_number(name: str, value: object, *, least: int) -> int:
    """An argument as an int, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} should be a whole number of at least {least}, got {value!r}")
    return int(value)
