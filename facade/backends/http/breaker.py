"""When a backend is left alone: because it keeps failing, or because it has asked for that."""

import math
import threading
import time
from collections.abc import Hashable

from facade.backends.http.health import BackendHealth
from facade.errors import Throttled, Unavailable

MAX_PAUSE_SECONDS = 300
_USUAL_PAUSE_SECONDS = 5
_MAX_PAUSED_USERS = 1000
_FAILURES_TO_OPEN = 5
_OPEN_SECONDS = 3.0


class CircuitBreaker:
    """Refuses requests after a run of failures, but for one trial every few seconds.

    While all of the run had a layer in common, only requests for that layer are refused.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._lock = threading.Lock()
        self._failures = 0
        self._suspects: frozenset[str] = frozenset()
        self._next_trial = 0.0

    def check(self, layers: frozenset[str], *, is_sent_now: bool) -> None:
        """Raise Unavailable if the circuit is open for these layers."""
        if self._failures < _FAILURES_TO_OPEN:
            return
        with self._lock:
            if self._suspects and self._suspects.isdisjoint(layers):
                return
            if (remaining := self._next_trial - time.monotonic()) > 0:
                detail = f"Backend {self._name} keeps failing, and is left alone for a moment."
                raise Unavailable(detail, math.ceil(remaining), is_outage=True)
            if is_sent_now:  # This one is the trial.
                self._next_trial = time.monotonic() + _OPEN_SECONDS

    def succeeded(self) -> None:
        self._failures = 0

    def failed(self, layers: frozenset[str]) -> None:
        with self._lock:
            self._suspects = self._suspects & layers if self._failures else layers
            self._failures += 1
            self._next_trial = time.monotonic() + _OPEN_SECONDS


class Pauses:
    """The pauses that a backend has asked for: of all requests, or of one user's."""

    def __init__(self, name: str, health: BackendHealth) -> None:
        self._name, self._health = name, health
        self._users: dict[Hashable, float] = {}

    def check(self, user: Hashable = None) -> None:
        """Raise Throttled during a pause."""
        until, is_outage = self._health.pause
        for end, outage in (until, is_outage), (self._users.get(user, 0), False):
            # A longer one is from a clock that has been set back since.
            if 0 < (remaining := end - time.time()) <= MAX_PAUSE_SECONDS:
                raise self.error(remaining, is_outage=outage)

    def begin(self, seconds: int, user: Hashable, *, is_outage: bool) -> None:
        """Pause for a user, or with None for all."""
        if user is None:
            if not seconds < self._health.pause[0] - time.time() <= MAX_PAUSE_SECONDS:
                self._health.pause = time.time() + seconds, is_outage
            return
        if len(self._users) >= _MAX_PAUSED_USERS:
            self._users = {}
        self._users[user] = time.time() + seconds

    def error(self, seconds: float, *, is_outage: bool) -> Throttled:
        detail = f"Backend {self._name} has asked for a pause."
        return Throttled(detail, math.ceil(seconds), is_outage=is_outage)


def pause_for(asked: float | None) -> int:
    """The seconds to leave a backend alone for, when it has asked for so many."""
    return (
        _USUAL_PAUSE_SECONDS if asked is None else math.ceil(max(1, min(asked, MAX_PAUSE_SECONDS)))
    )
