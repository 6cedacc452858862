"""Who got each of the latest orders, in a ring of fixed size."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np


class RecentOrders:
    """Ids are kept as 64-bit digests. In a ring of 100,000, one new id in 10¹⁴ passes for a repeat."""

    def __init__(self, size: int) -> None:
        self.keys, self.sellers, self.count = np.zeros(size, np.uint64), np.zeros(size, np.int32), 0

    def seller_of(self, order: str) -> int | None:
        same = self.keys == _key(order)
        return int(self.sellers[at]) if same[at := same.argmax()] else None

    def add(self, order: str, seller: int) -> None:
        at = self.count % len(self.keys)
        self.keys[at], self.sellers[at], self.count = _key(order), seller, self.count + 1

    def state(self) -> dict[str, Any]:
        return {"keys": self.keys, "sellers": self.sellers, "count": self.count}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.keys, self.sellers, self.count = state["keys"], state["sellers"], state["count"]


def _key(order: str) -> np.uint64:
    """Never 0, which marks a free place."""
    return np.uint64(int.from_bytes(hashlib.sha256(order.encode()).digest()[:8]) or 1)
