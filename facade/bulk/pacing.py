"""The pace that a backend can bear: an even rate, and the pauses that it asks for."""

import math
import mmap
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from facade.catalog.manager import CatalogManager
from facade.errors import Throttled

_MAX_PAUSES = 10  # in a row, with no tile between them


class RateLimiter:
    """Lets backend requests start at an even rate; in forked processes too, with their `lock`."""

    def __init__(
        self, per_second: float, lock: AbstractContextManager[object] | None = None
    ) -> None:
        self._interval, self._lock = 1 / per_second, lock or threading.Lock()
        self._next = memoryview(mmap.mmap(-1, 8)).cast("d")

    def __call__(self) -> None:
        with self._lock:
            now = time.monotonic()
            start = max(now, self._next[0])
            self._next[0] = start + self._interval
        time.sleep(start - now)


class PauseWaiter:
    """Keeps the pauses that a backend asks for, until too many have brought no progress."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self._count, self._until = 0, 0.0

    @property
    def remaining(self) -> float:
        return max(0, self._until - time.monotonic())

    def begin(self, reason: str, seconds: int) -> bool:
        """Note a pause. False if it is one too many."""
        if not self.remaining:  # Else another shard has met the same pause.
            self._count += 1
            if self._count > _MAX_PAUSES:
                return False
            self._until = time.monotonic() + seconds
            self._announce(f"{reason} Waiting {seconds} s.")
        return True

    def note_progress(self) -> None:
        self._count = 0

    def wait_for_capabilities(self, catalogs: CatalogManager, collection_id: str) -> None:
        """Wait out the pauses of backends that are unread, while the collection is unknown."""
        while collection_id not in (catalog := catalogs.wait_until_settled()).collections:
            if collection_id in catalog.hidden or not (seconds := math.ceil(catalogs.next_pause())):
                return
            if not self.begin(reason := "A backend has asked for a pause.", seconds):
                raise Throttled(reason, seconds)
            time.sleep(self.remaining)
