"""Step a batch in several threads. They are Python's own: Numba's would not survive a fork."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any


def in_threads(step: Callable[..., bool], threads: int) -> Callable[..., bool]:
    """`step`, with the copies between its last two arguments shared out. Copies share nothing."""

    def shared(*arguments: Any) -> bool:
        *common, start, stop = arguments
        own, *rest = pairwise(start + (stop - start) * k // threads for k in range(threads + 1))
        others = [_pool(threads - 1).submit(step, *common, *stretch) for stretch in rest]
        try:
            return step(*common, *own)  # every stretch checks all actions, so all give the same answer
        finally:
            for other in others:
                other.result()

    return step if threads == 1 else shared


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "alloc-env")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits the pools without their threads
