"""Run kernels as plain Python, for a debugger or for coverage, when NUMBA_DISABLE_JIT=1."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numpy as np


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """As in compiled code, a record's fields are its attributes, and arithmetic never warns."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_viewed, arguments), **{key: _viewed(keywords[key]) for key in keywords})

    return call


class _Record(np.void):  # type: ignore[misc]
    """NumPy's own record would give its method for a field called `mean`."""

    def __getattribute__(self, name: str) -> Any:
        return (
            self[name] if name in super().__getattribute__("dtype").names else super().__getattribute__(name)
        )

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def _viewed(value: Any) -> Any:
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(_viewed, value))
    if isinstance(value, np.ndarray) and value.dtype.names and value.dtype.type is not _Record:
        return value.view(_with_attributes(value.dtype))
    return value


@cache
def _with_attributes(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if not dtype.fields:
        return dtype
    layout = {name: (_with_attributes(field[0]), field[1]) for name, field in dtype.fields.items()}
    formats, offsets = zip(*layout.values(), strict=True)
    fields: Any = {"names": list(layout), "formats": formats, "offsets": offsets, "itemsize": dtype.itemsize}
    return np.dtype((_Record, np.dtype(fields)))
