"""Check what a shop passes to a `LiveRouter`, before anything changes."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import numpy as np

from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.support.arrays import Bools
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.text import one_line

LONGEST_ID = 1000

Flags = Iterable[Any] | Mapping[str, Any]


def order_key(order_id: object) -> str:
    """The id as text, so that 7 and "7" are one order."""
    if isinstance(order_id, Integral) and not isinstance(order_id, bool):
        order_id = str(int(order_id))
    elif isinstance(order_id, UUID):
        order_id = str(order_id)
    if not (isinstance(order_id, str) and order_id.strip() and order_id.isprintable()):
        raise InputError(
            f"order_id should be a whole number, a UUID or one line of text, got {order_id!r:.60}"
        )
    if len(order_id) > LONGEST_ID:
        raise InputError(f"order_id should have at most {LONGEST_ID:,} characters, and has {len(order_id):,}")
    return str(order_id)


def whole_units(quantity: Any, routed: float) -> int:
    """A table's 2.0 serves for 2."""
    if isinstance(quantity, bool) or not isinstance(quantity, Real) or quantity % 1 != 0 or quantity < 1:
        raise InputError(f"quantity should be a whole number of at least 1, got {quantity!r:.60}")
    if not quantity <= MAX_DEMAND - float(routed):
        raise InputError(
            f"a quantity of {quantity!r:.60} takes the period past the limit of {MAX_DEMAND:,.0f}"
        )
    return int(float(quantity))


def whole_up_to(name: str, value: object, most: int, least: int = 0) -> int:
    number = whole_number(name, value, least=least)
    if number > most:
        raise InputError(f"{name} should be at most {most:,}, got {number:,}")
    return number


def check_names(names: Sequence[str]) -> None:
    """Orders go to a name, and a log's reader minds neither case nor spacing."""
    keys = [one_line(unicodedata.normalize("NFKC", name)).casefold() for name in names]
    counts = Counter(keys)
    for name, key in zip(names, keys, strict=True):
        if not key or counts[key] > 1:
            raise InputError(
                f"each seller needs a name of its own, and {name!r} is {'shared' if key else 'blank'}"
            )


def flags(option: str, given: Any, numbers: Mapping[str, int], others: Bools) -> Bools | None:
    """A flag for each seller: from names, N booleans, or a mapping that leaves out those as in `others`."""
    if given is None:
        return None
    keyed = hasattr(given, "keys") and all(isinstance(key, str) for key in given.keys())  # noqa: SIM118
    try:  # a pandas Series is a mapping if names index it, and otherwise a list
        items = [given] if isinstance(given, str) else list(given.keys() if keyed else given)
    except TypeError:
        items = [given]
    if all(isinstance(item, str) for item in items):
        found = others & keyed
        for name in items:
            if name not in numbers:
                known = ", ".join(map(repr, list(numbers)[:10])) + ", …" * (len(numbers) > 10)
                raise InputError(f"{option}: there is no seller {name!r:.60}. The sellers are {known}")
            flag = given[name] if keyed else True
            if not _is_flag(flag):
                raise InputError(f"{option}[{name!r}] should be True or False, got {flag!r:.60}")
            found[numbers[name]] = flag
        return found
    if len(items) != len(numbers) or not all(map(_is_flag, items)) or isinstance(given, Mapping | Set):
        raise InputError(
            f"{option} should be sellers' names, a mapping from names to True or False, or True or False for "
            f"each of the {len(numbers)} sellers; got {given!r:.80}"
        )
    return np.array(items, bool)


def _is_flag(value: object) -> bool:
    return isinstance(value, Real | np.bool_) and value in (0, 1)
