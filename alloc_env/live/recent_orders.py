"""Who got each of the latest orders, in a ring of fixed size."""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass
class RecentOrders:
    """Ids are kept as 64-bit digests. In a ring of 100,000, one new id in 10¹⁴ passes for a repeat."""

    keys: NDArray[np.uint64]
    sellers: NDArray[np.int32]
    count: int = 0  # of all orders so far

    def seller_of(self, order: str) -> int | None:
        same = self.keys == _key(order)
        return int(self.sellers[same.argmax()]) if same.any() else None

    def add(self, order: str, seller: int) -> None:
        at = self.count % len(self.keys)
        self.keys[at] = _key(order)
        self.sellers[at] = seller
        self.count += 1


def _key(order: str) -> np.uint64:
    """Never 0, which marks a free place."""
    return np.uint64(int.from_bytes(hashlib.sha256(order.encode()).digest()[:8]) or 1)
