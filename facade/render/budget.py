"""Bounding the memory of simultaneous maps."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from facade.errors import Unavailable

_PATIENCE_SECONDS = 60


class Budget:
    """A capacity shared first come, first served. Asking for more than it has takes all of it."""

    def __init__(self, capacity: int) -> None:
        self._capacity = self._free = capacity
        self._queue: deque[object] = deque()
        self._changed = threading.Condition()

    @contextmanager
    def hold(self, amount: int) -> Iterator[None]:
        """Wait for an amount, and hold it. Raises Unavailable after a minute."""
        amount, ticket = min(amount, self._capacity), object()
        with self._changed:
            self._queue.append(ticket)
            granted = self._changed.wait_for(
                lambda: self._queue[0] is ticket and amount <= self._free, _PATIENCE_SECONDS
            )
            self._queue.remove(ticket)
            self._changed.notify_all()
            if not granted:
                raise Unavailable("Too many maps are being drawn just now.", retry_after=10)
            self._free -= amount
        try:
            yield
        finally:
            with self._changed:
                self._free += amount
                self._changed.notify_all()
