"""Take back a step in which a user's code failed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.state import CHANGES, Changes, World
from alloc_env.support.arrays import Bools


@contextmanager
def undone_on_error(world: World, closing: Bools, restarting: Bools) -> Iterator[None]:
    """Keep only what the step can change: most copies of the order environment merely count an order."""
    affected = {
        Changes.BY_ORDER: np.arange(len(closing)),
        Changes.BY_PERIOD: np.flatnonzero(closing | restarting),
        Changes.BY_EPISODE: np.flatnonzero(restarting),
    }
    kept = []
    for changes, array in zip(CHANGES.values(), world, strict=True):
        copies = affected.get(changes, ())
        if len(copies) and array.size and len(array) == len(closing):  # copies may share one row of `modes`
            rows = _rows(array)
            kept.append((rows, copies, rows.take(copies, axis=0)))
    try:
        yield
    except BaseException:
        for rows, copies, before in kept:
            rows[copies] = before
        raise


def _rows(array: NDArray[Any]) -> NDArray[np.uint8]:
    """Each copy's bytes, which NumPy moves far faster than records."""
    return np.ndarray((len(array), array.nbytes // len(array)), np.uint8, array.data)
