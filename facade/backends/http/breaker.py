"""A backend's health, and when it is left alone: it keeps failing, or has asked for that."""

import math
import mmap
import threading
import time
import zlib
from collections.abc import Hashable

from facade.errors import Throttled, Unavailable

_FIELDS = range(6)
_PAUSED_UNTIL, _PAUSE_IS_OUTAGE, _FAILED_AT, _FAILED_COLLECTION, _NO_TOKEN_UNTIL, _IS_OPEN = _FIELDS
# After so long, any picture from the backend ends a failure; before, only one of the same layer.
_FAILURE_SECONDS = 60
MAX_PAUSE_SECONDS = 300
_USUAL_PAUSE_SECONDS = 5
_MAX_PAUSED_USERS = 1000
_FAILURES_TO_OPEN = 5
_OPEN_SECONDS = 3.0


class BackendHealth:
    """Whether a backend has asked for a pause or keeps failing, and whether expired tiles hide it.

    It is kept in shared memory, so one that is made before the workers are forked serves them all.
    """

    def __init__(self) -> None:
        self._values = memoryview(mmap.mmap(-1, 8 * len(_FIELDS))).cast("d")

    @property
    def pause(self) -> tuple[float, bool]:
        """When the backend may be asked again, and whether a 503 asked for that."""
        return self._values[_PAUSED_UNTIL], bool(self._values[_PAUSE_IS_OUTAGE])

    @pause.setter
    def pause(self, pause: tuple[float, bool]) -> None:
        self._values[_PAUSE_IS_OUTAGE], self._values[_PAUSED_UNTIL] = pause[1], pause[0]

    @property
    def no_token_until(self) -> float:
        """When its token endpoint may be asked again."""
        return self._values[_NO_TOKEN_UNTIL]

    @no_token_until.setter
    def no_token_until(self, moment: float) -> None:
        self._values[_NO_TOKEN_UNTIL] = moment

    @property
    def is_circuit_open(self) -> bool:
        """Whether a worker's circuit has opened, and no worker has had an answer since."""
        return bool(self._values[_IS_OPEN])

    @is_circuit_open.setter
    def is_circuit_open(self, is_open: bool) -> None:
        self._values[_IS_OPEN] = is_open

    @property
    def is_failing(self) -> bool:
        return bool(self._values[_FAILED_AT])

    def failed(self, collection_id: str) -> None:
        """Note that an expired tile was kept for want of a new one."""
        self._values[_FAILED_COLLECTION] = _number(collection_id)
        self._values[_FAILED_AT] = time.time()

    def drew(self, collection_id: str) -> None:
        """Note that the backend has answered as it should."""
        if (failed_at := self._values[_FAILED_AT]) and (
            self._values[_FAILED_COLLECTION] == _number(collection_id)
            or time.time() - failed_at > _FAILURE_SECONDS
        ):
            self._values[_FAILED_AT] = 0


def _number(collection_id: str) -> int:
    return zlib.crc32(collection_id.encode(errors="replace"))


class CircuitBreaker:
    """Refuses requests after a run of failures, but for one trial every few seconds.

    While all of the run had a layer in common, only requests for that layer are refused.
    """

    def __init__(self, name: str, health: BackendHealth) -> None:
        self._name, self._health = name, health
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
        self._failures, self._health.is_circuit_open = 0, False

    def failed(self, layers: frozenset[str]) -> None:
        with self._lock:
            self._suspects = self._suspects & layers if self._failures else layers
            self._failures += 1
            if self._failures >= _FAILURES_TO_OPEN:
                self._health.is_circuit_open = True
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
