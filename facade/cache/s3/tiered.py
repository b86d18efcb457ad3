"""This worker's memory, over this machine's disk, over a bucket."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from facade.cache.disk import DiskStore
from facade.cache.entry import CacheEntry, CacheKey
from facade.cache.s3.journal import BucketJournal
from facade.cache.s3.store import S3Store
from facade.cache.tiered import Cache, CacheEntries, is_fresh


class BucketCache(Cache):
    """The tile cache over a bucket. The disk in front answers only with what is fresh.

    An entry's `begun` relates to one journal, so each bucket needs a `front` folder of its own.
    `former` is the folder of the disk store that the bucket replaces. One that `is_seeding` counts
    a tile only if every machine can have it.
    """

    store: S3Store
    purges: BucketJournal

    def __init__(
        self,
        store: S3Store,
        memory_size: int,
        front: Path,
        former: Path,
        max_size: int,
        *,
        is_seeding: bool,
    ) -> None:
        self._is_seeding = is_seeding
        self.front = DiskStore(front, max_size)
        journal = BucketJournal(
            store, self.front, DiskStore(former, max_size), is_patient=is_seeding
        )
        super().__init__(store, memory_size, journal)

    @property
    def remote(self) -> S3Store:
        return self.store

    @property
    def states(self) -> dict[str, str]:
        self.purges.follow()
        return {"bucket": self.store.breaker.state}

    def start(self) -> None:
        self.purges.loop.start()
        threading.Thread(target=self.front.finish_purges, daemon=True).start()

    def close(self) -> None:
        self.purges.loop.stop()

    def fresh(self, key: CacheKey) -> CacheEntry | None:
        """See `Cache`. It leaves the bucket to `newest`, which a map calls for many at once."""
        if self._is_seeding:
            return super().fresh(key)
        entry = self._remembered(key)
        if not is_fresh(entry) and self.purges.is_current:
            entry = self._on_disk(key, entry)
        return entry if is_fresh(entry) else None

    def copies(self, key: CacheKey) -> list[CacheEntry]:
        return [*filter(None, [self.front.get(key)]), *super().copies(key)]

    def share(self, entries: CacheEntries) -> None:
        self.front.put(entries)
        super().share(entries)

    def remove(self, scope: str | None) -> int:
        count = super().remove(scope)
        self.front.remove(scope)
        return count

    def _shared_entry(self, key: CacheKey) -> CacheEntry | None:
        return self.store.fetch(key)

    def _on_disk(self, key: CacheKey, held: CacheEntry | None) -> CacheEntry | None:
        return self._newer(key, self.front.get(key), held)

    def _stored(self, key: CacheKey, held: CacheEntry | None) -> CacheEntry | None:
        if self._is_seeding and not self.store.breaker.is_unreachable:
            # A seed must also make what only the disk has, as after an outage of the bucket.
            far = self.store.fetch(key)
        elif is_fresh(held := self._on_disk(key, held)):
            return held
        else:
            far = self.store.get(key)
        entry = self._newer(key, far, held)
        if far and entry is not held:
            self.front.put({key: far})
        return entry

    @contextmanager
    def _lock(
        self, batch: CacheKey, patience: float, is_made: Callable[[], bool]
    ) -> Iterator[bool]:
        """The disk's lock and then the bucket's, so that one worker a machine asks for that."""
        deadline = time.monotonic() + patience
        with ExitStack() as held:
            if not (is_ours := held.enter_context(self.front.lock(batch, 0))):
                held.close()
                is_ours = held.enter_context(self.front.lock(batch, patience)) and not is_made()
            left = deadline - time.monotonic()
            yield is_ours and held.enter_context(self.store.lock(batch, left, is_made))
