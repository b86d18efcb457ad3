"""Locks in a bucket: objects that are written conditionally, and anew while their holder lives.

No clock is compared with another. A waiter takes over an object that it has itself seen unchanged
for as long as a lease lasts. If a holder is only held up for that long, two draw the same tiles.
"""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from facade.cache.lru import Lru
from facade.cache.s3.bucket import Bucket, Version
from facade.cache.s3.failures import BucketError


class Lease:
    """One attempt to hold a lock. Each of its writes has new bytes, and so a new ETag."""

    def __init__(self, name: str, seconds: float) -> None:
        self._name, self._seconds = name, seconds
        self._holder = os.urandom(12).hex().encode()
        self._held: Version | None = None
        self._written = 0.0
        self._released = threading.Event()
        self._lock = threading.Lock()

    def claim(self, bucket: Bucket, old: Version | None) -> Version | None:
        """Write over that version of the lock, or make it. Gives the lock as it then is."""
        started, data = time.monotonic(), b"%s %s" % (self._holder, os.urandom(6).hex().encode())
        try:
            # A write that was tried again is refused if the first try has arrived.
            found = bucket.replace(self._name, old, data) or bucket.read(self._name)
        except BucketError:  # Some servers make one of two rival writes wait past its time-out.
            if (found := bucket.read(self._name)) in (None, old):
                raise
        self._held = found if found and found.data.startswith(self._holder) else None
        self._written = started if found and found.data == data else self._written
        return found

    @property
    def is_held(self) -> bool:
        return self._held is not None

    def keep(self, bucket: Bucket) -> None:
        """Renew it in the background until it is released or lost."""

        def renew() -> None:
            while self._held and not self._released.wait(self._seconds / 3):
                with self._lock, suppress(BucketError):
                    if not self._released.is_set():
                        self.claim(bucket, self._held)

        threading.Thread(target=renew, name="s3-lease", daemon=True).start()

    def release(self, bucket: Bucket | None) -> None:
        """Delete it; without a bucket, leave it to run out."""
        self._released.set()
        with self._lock, suppress(BucketError):
            # A delete takes no condition, so first make sure that nobody can have taken over.
            if bucket and self._held and time.monotonic() - self._written > self._seconds / 2:
                self.claim(bucket, self._held)
            if bucket and self._held:
                bucket.delete([self._name])


class Leases:
    """One process's way to the locks of a bucket."""

    def __init__(self, bucket: Bucket, seconds: float) -> None:
        self._bucket, self._seconds = bucket, seconds
        # Kept between requests, each of which may have less patience than a lease lasts.
        self._first_seen: Lru[str, float] = Lru(4096)

    def acquire(self, name: str, patience: float, gives_up: Callable[[], bool]) -> Lease | None:
        """The lock, or None. `gives_up` is asked each time that another holder has let it go."""
        deadline, pause = time.monotonic() + patience, 0.03
        lease = Lease(name, self._seconds)
        found = lease.claim(self._bucket, None)
        while not lease.is_held:
            if found is None and gives_up():
                return None
            if found is None or self._has_run_out(found):
                found = lease.claim(self._bucket, found)
                if lease.is_held:
                    break
            if time.monotonic() >= deadline:
                return None
            time.sleep(pause := min(pause * 1.5, 0.5))
            found = self._bucket.read(name, found)
        return lease

    def _has_run_out(self, version: Version) -> bool:
        if (since := self._first_seen.get(version.etag)) is None:
            self._first_seen.put(version.etag, since := time.monotonic(), 1)
        return time.monotonic() - since >= self._seconds
