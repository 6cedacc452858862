"""A user's own sellers, demand or audit rule, as part of a scenario.

A file holds only the code's name and digests. Reading one imports nothing, so the code must be passed again.
"""

import hashlib
import inspect
import io
import pickle
import random
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from alloc_env.support.errors import InputError

SHIPPED = re.compile(r"(alloc_env|agents|baselines)(\.\w+)*(?<!\.py):(?P<name>\w+)")
RENAMED = {"Answer": "BestResponse"}  # since release 1.2


class UserCodeError(InputError):
    """A user's sellers, demand or audit rule raised, or gave what cannot be used."""


class _Values(pickle.Pickler):
    """Writes what an object or a function holds, alike in every process. Nothing reads it back."""

    @classmethod
    def digest(cls, thing: Any) -> str:
        written = io.BytesIO()
        cls(written, 4).dump(thing)
        return hashlib.sha256(written.getvalue()).hexdigest()[:16]

    def persistent_id(self, thing: Any) -> Any:
        """Sets have no order, and equal strings may or may not be one object."""
        if type(thing) is str:
            return thing.encode(errors="replace")
        return sorted(map(repr, thing)) if type(thing) in (set, frozenset) else None

    def reducer_override(self, thing: Any) -> Any:
        if thing is tuple:
            return NotImplemented
        package = type(thing).__module__.partition(".")[0]
        if isinstance(thing, type | ModuleType):
            values: Any = thing.__name__
        elif isinstance(thing, FunctionType):
            values = (thing.__qualname__, thing.__defaults__, thing.__kwdefaults__, thing.__closure__)
        elif package in ("stable_baselines3", "sb3_contrib") and "policy" in vars(thing):
            values = thing.policy.state_dict()  # the rest holds times and paths
        elif hasattr(type(thing), "detach") and package == "torch":
            values = thing.detach().cpu().tolist()
        elif package == "numba" or isinstance(
            thing, np.random.Generator | np.random.RandomState | random.Random
        ):
            values = None  # these may hold something else in each process
        else:
            try:
                values = thing.cell_contents if isinstance(thing, CellType) else thing.__reduce_ex__(4)
            except Exception:  # a lock, an open file or the like
                values = None
            if isinstance(values, tuple) and not isinstance(thing, CellType):
                values = [list(part) if isinstance(part, Iterator) else part for part in values]
        return tuple, (), (values,)  # as a state it may refer back to the thing


class Code:
    """Which code is meant, and the object itself unless this record comes from a file."""

    def __init__(self, name: str, sha256: str | None, live: Any = None, state: str | None = None) -> None:
        self.name = name
        self.sha256 = sha256  # of the file that defines the function, or the object's class
        self.live = live
        self.state = state  # a digest of the values that it held when it was passed

    @classmethod
    def of(cls, thing: Any, name: str | None = None) -> Self:
        if isinstance(thing, cls):
            return thing
        defined = thing.func if isinstance(thing, partial) else thing
        defined = defined if hasattr(defined, "__qualname__") else type(defined)
        try:
            digest = hashlib.sha256(Path(inspect.getfile(defined)).read_bytes()).hexdigest()
        except (OSError, TypeError):  # typed at a prompt, or built in
            digest = None
        return cls(
            name or f"{getattr(defined, '__module__', '')}:{defined.__qualname__}",
            digest,
            thing,
            _Values.digest(thing),
        )

    def record(self) -> dict[str, str]:
        record = {"name": self.name, "sha256": self.sha256, "state": self.state}
        return {key: value for key, value in record.items() if value}

    @property
    def _source(self) -> tuple[str | None, ...]:
        """Our own classes change and move between releases, so their names alone tell them apart."""
        if shipped := SHIPPED.fullmatch(self.name):
            return (RENAMED.get(shipped["name"], shipped["name"]),)
        return self.name, self.sha256

    def __eq__(self, other: object) -> bool:
        """A record of release 1.2 has no state, and matches any."""
        if not isinstance(other, Code) or self._source != other._source:
            return False
        return self.state == other.state or None in (self.state, other.state)

    def __hash__(self) -> int:
        return hash(self._source)

    def __repr__(self) -> str:
        return f"Code({self.name!r})"

    def require(self, role: str) -> None:
        """Refuse a record without its object. `role` is the keyword that takes such code."""
        if self.live is None:
            raise InputError(
                f"this scenario was stored with the code {self.name} as its {role}, and opening a file never "
                f"imports code: pass it again as {role}=… (--{role.replace('_', '-')} FILE.py:NAME)"
            )

    @contextmanager
    def blamed(self, role: str) -> Iterator[None]:
        """Name this code in whatever goes wrong inside. The cause keeps the user's own traceback."""
        try:
            yield
        except UserCodeError as error:
            raise UserCodeError(f"{role} {self.name} {error}") from None
        except Exception as error:
            raise UserCodeError(f"{role} {self.name} raised {type(error).__name__}: {error}") from error


def _read(value: object) -> Code:
    if isinstance(value, Code):
        return value
    if isinstance(value, Mapping) and "name" in value and value.keys() <= {"name", "sha256", "state"}:
        sha256, state = (value.get(key) and str(value[key]) for key in ("sha256", "state"))
        return Code(str(value["name"]), sha256, state=state)
    raise ValueError("should be a record with `name` and `sha256`; code itself is passed as an argument")


CodeField = Annotated[
    Code, PlainValidator(_read), PlainSerializer(Code.record, return_type=dict[str, str], when_used="json")
]
