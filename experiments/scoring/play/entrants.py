"""The routers that a user enters, by name, in a comparison, a backtest or the viewer."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from alloc_env.router import Router, TaskRouter
from alloc_env.scenarios.user_code import UserCodeError
from alloc_env.support.errors import BadActionError, InputError
from experiments.scoring.play.user_code import Snapshot, running

T = TypeVar("T")


@dataclass(frozen=True)
class Deferred:
    """In a router's place: how whichever process scores it can make it, and from which of a user's code."""

    make: Callable[[], Router]
    code: Snapshot | None = None


Entrant = Router | Deferred


def by_name(routers: Mapping[str, T] | None) -> Mapping[str, T]:
    """An argument `routers`, checked."""
    if not isinstance(routers := routers or {}, Mapping):
        raise InputError(
            f"routers should map names to routers, as in {{'mine': router}}; got {routers!r:.60}"
        )
    return routers


@contextmanager
def made(entrant: Entrant) -> Iterator[Router]:
    """Its router, to be played within."""
    if isinstance(entrant, Deferred):
        with running(entrant.code):
            yield entrant.make()
    else:
        yield entrant


def carried_over(entrant: Entrant) -> Entrant:
    """The entrant, allowed into other markets than its own."""
    if isinstance(entrant, Deferred):
        return replace(entrant, make=partial(_made_and_carried_over, entrant.make))
    return _transferring(entrant)


def _made_and_carried_over(make: Callable[[], Router]) -> Router:
    return _transferring(make())


def _transferring(router: Router) -> Router:
    if isinstance(router, TaskRouter):
        router = copy.copy(router)
        router.transfers = True
    return router


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Put `label` before a refusal's message. A fault in a user's code keeps its kind and its cause."""
    try:
        yield
    except InputError as error:
        kind = type(error) if isinstance(error, BadActionError | UserCodeError) else InputError
        raise kind(f"{label}: {error}") from error.__cause__
