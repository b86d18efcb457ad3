"""Limits on how much of this worker one backend can hold up."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from facade.errors import Unavailable

# Client requests that may wait for one backend. The server keeps this many threads for each.
MAX_WAITING = 200


class RequestLimiter:
    """A cap on simultaneous requests, and a bounded queue before it."""

    def __init__(self, name: str, max_requests: int, patience: float) -> None:
        self._name, self._patience = name, patience
        self._slots = threading.Semaphore(max_requests)
        self._lock = threading.Lock()
        self._waiting = 0
        self._counted: ContextVar[bool] = ContextVar("counted", default=False)

    @contextmanager
    def queued(self) -> Iterator[None]:
        """Count the client's request, once, as held up by this backend."""
        if self._counted.get():
            yield
            return
        with self._lock:
            if self._waiting >= MAX_WAITING:
                raise self._busy()
            self._waiting += 1
        token = self._counted.set(True)
        try:
            yield
        finally:
            self._counted.reset(token)
            with self._lock:
                self._waiting -= 1

    @contextmanager
    def slot(self) -> Iterator[ExitStack]:
        """Hold one of the simultaneous requests. Raises Unavailable if none is to be had.

        To hold it past the block, take over the stack that releases it.
        """
        with self.queued(), ExitStack() as held:
            if not self._slots.acquire(timeout=self._patience):
                raise self._busy()
            held.callback(self._slots.release)
            yield held

    def _busy(self) -> Unavailable:
        return Unavailable(f"Backend {self._name} has too many requests waiting.")
