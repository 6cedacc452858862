"""Take back a step in which a user's code failed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.state import World
from alloc_env.support.arrays import Bools

FIELDS = World._fields
BY_ORDER = ("markets", "finished", "counts", "observations")
BY_PERIOD = [name for name in FIELDS[FIELDS.index("markets") : FIELDS.index("path")] if name not in BY_ORDER]
BY_EPISODE = FIELDS[FIELDS.index("path") :]  # a period that is played again writes its entries again


@contextmanager
def undone_on_error(world: World, closing: Bools, restarting: Bools) -> Iterator[None]:
    """Keep only what the step can change: most copies of the order environment merely count an order."""
    drawn = ["modes"] if world.rules["drawn"][0] else []
    groups = (
        (BY_ORDER, closing | True),
        (BY_PERIOD, closing | restarting),
        ([*BY_EPISODE, *drawn], restarting),
    )
    kept = []
    for names, chosen in groups:
        if len(copies := np.flatnonzero(chosen)):
            tables = [_rows(array) for name in names if (array := getattr(world, name)).size]
            kept += [(rows, copies, rows.take(copies, axis=0)) for rows in tables]
    try:
        yield
    except BaseException:
        for rows, copies, before in kept:
            rows[copies] = before
        raise


def _rows(array: NDArray[Any]) -> NDArray[np.uint8]:
    """Each copy's bytes, which NumPy moves far faster than records."""
    return np.ndarray((len(array), array.nbytes // len(array)), np.uint8, array.data)
