"""Limits on how much of this worker one backend can hold up."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from facade.errors import Unavailable

# Client requests that may wait for one backend. The server keeps this many threads for each.
MAX_WAITING = 200
_FAILURES_TO_OPEN = 5
_OPEN_SECONDS = 3.0


class RequestLimiter:
    """A cap on simultaneous requests, a bounded queue before it, and a circuit breaker."""

    def __init__(self, name: str, max_requests: int, patience: float) -> None:
        self._name, self._patience = name, patience
        self._slots = threading.Semaphore(max_requests)
        self._lock = threading.Lock()
        self._waiting = 0
        self._counted: ContextVar[bool] = ContextVar("counted", default=False)
        self._failures = 0
        self._next_trial = 0.0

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
    def slot(self) -> Iterator[None]:
        """Hold one of the simultaneous requests. Raises Unavailable if none is to be had."""
        with self.queued():
            self._refuse_if_open()
            if not self._slots.acquire(timeout=self._patience):
                raise self._busy()
            try:
                with self._lock:
                    self._refuse_if_open()
                    if self._failures >= _FAILURES_TO_OPEN:  # This one is the trial.
                        self._next_trial = time.monotonic() + _OPEN_SECONDS
                yield
            finally:
                self._slots.release()

    def record(self, *, healthy: bool) -> None:
        """Tell the circuit breaker how an exchange went."""
        # Only clients' requests open the circuit: retries of dead capabilities would keep it open.
        if not (healthy or self._counted.get()):
            return
        with self._lock:
            self._failures = 0 if healthy else self._failures + 1
            self._next_trial = time.monotonic() + _OPEN_SECONDS

    def _refuse_if_open(self) -> None:
        if self._failures >= _FAILURES_TO_OPEN:
            remaining = self._next_trial - time.monotonic()
            if remaining > 0:
                detail = f"Backend {self._name} keeps failing, and is left alone for a moment."
                raise Unavailable(detail, math.ceil(remaining))

    def _busy(self) -> Unavailable:
        return Unavailable(f"Backend {self._name} has too many requests waiting.")
