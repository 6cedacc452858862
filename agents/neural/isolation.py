"""Train without touching the state of the caller's process."""

from contextlib import AbstractContextManager
from importlib import import_module

from alloc_env.playing.isolation import globals_kept


def isolated() -> AbstractContextManager[None]:
    """SB3 seeds and draws on the global generators, and torch's can be kept only once it is imported."""
    import_module("torch")
    return globals_kept()
