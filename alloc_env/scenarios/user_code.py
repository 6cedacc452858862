"""A user's own sellers, demand or audit rule, as part of a scenario.

A file holds only the code's name and digest. Reading one imports nothing, so the code must be passed again.
"""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PlainSerializer, PlainValidator

from alloc_env.support.errors import InputError


class UserCodeError(InputError):
    """A user's sellers, demand or audit rule raised, or gave what cannot be used."""


class Code:
    """Which code is meant, and the object itself unless this record comes from a file."""

    def __init__(self, name: str, sha256: str | None, live: Any = None) -> None:
        self.name, self.sha256, self.live = name, sha256, live

    @classmethod
    def of(cls, thing: Any, name: str | None = None) -> Self:
        """The digest is of the file that defines the function, or the object's class."""
        if isinstance(thing, cls):
            return thing
        defined = thing.func if isinstance(thing, partial) else thing
        defined = defined if hasattr(defined, "__qualname__") else type(defined)
        try:
            digest = hashlib.sha256(Path(inspect.getfile(defined)).read_bytes()).hexdigest()
        except (OSError, TypeError):  # typed at a prompt, or built in
            digest = None
        return cls(name or f"{getattr(defined, '__module__', '')}:{defined.__qualname__}", digest, thing)

    def record(self) -> dict[str, str]:
        return {"name": self.name} | ({"sha256": self.sha256} if self.sha256 else {})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self.record() == other.record()

    def __hash__(self) -> int:
        return hash((self.name, self.sha256))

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
    if isinstance(value, Mapping) and "name" in value and value.keys() <= {"name", "sha256"}:
        return Code(str(value["name"]), value.get("sha256") and str(value["sha256"]))
    raise ValueError("should be a record with `name` and `sha256`; code itself is passed as an argument")


CodeField = Annotated[
    Code, PlainValidator(_read), PlainSerializer(Code.record, return_type=dict[str, str], when_used="json")
]
