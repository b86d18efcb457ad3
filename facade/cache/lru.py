"""A mapping that forgets what has not been used for longest."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Lru(Generic[K, V]):
    """A thread-safe mapping that drops the least recently used values past a total size."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._size = 0
        self._items: OrderedDict[K, tuple[V, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: K) -> V | None:
        with self._lock:
            item = self._items.get(key)
            if item is None:
                return None
            self._items.move_to_end(key)
            return item[0]

    def put(self, key: K, value: V, size: int) -> None:
        with self._lock:
            if replaced := self._items.pop(key, None):
                self._size -= replaced[1]
            if size <= self._capacity:
                self._items[key] = value, size
                self._size += size
            while self._size > self._capacity:
                self._size -= self._items.popitem(last=False)[1][1]
