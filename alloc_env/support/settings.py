"""The base of every settings model: frozen, finite, and strict about unknown keys."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from alloc_env.support.errors import InputError, describe


def _not_boolean(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"should be a number, got {value}")
    return value


Real = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]


class Settings(BaseModel):
    """A validated group of settings, as one table of a TOML file holds it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                near = difflib.get_close_matches(str(key).lower(), cls.model_fields, n=1)
                hint = f"did you mean {near[0]!r}?" if near else f"known keys: {', '.join(cls.model_fields)}"
                raise ValueError(f"unknown key {key!r} ({hint})")
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], source: str = "") -> Self:
        """Validate nested dictionaries. `source` names them in the error."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(f"{source or cls.__name__}: {describe(error)}") from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with changes. A dictionary changes only the keys that it names."""
        return self.from_dict(_merge(self.model_dump(), changes))


def _merge(base: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), dict)
        base[key] = _merge(base[key], value) if nested else value
    return base
