"""This worker's memory, over this machine's disk, over a bucket."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from facade.cache.disk import DiskStore
from facade.cache.entry import CacheEntry, CacheKey
from facade.cache.s3.journal import BucketJournal
from facade.cache.s3.store import S3Store
from facade.cache.tiered import Cache, CacheEntries, LocalCopy, is_fresh


class BucketCache(Cache):
    """The tile cache over a bucket. The disk in front answers only with what is fresh.

    An entry's `begun` relates to one journal, so each bucket needs a `front` folder of its own.
    `former` is the disk store that the bucket replaces. One that `seeds` counts a tile only if
    every machine can have it.
    """

    store: S3Store
    purges: BucketJournal

    def __init__(
        self, store: S3Store, memory_size: int, front: DiskStore, former: DiskStore, *, seeds: bool
    ) -> None:
        super().__init__(store, memory_size, BucketJournal(store, front, former, is_patient=seeds))
        self.remote, self._front, self._is_seeding = store, front, seeds

    @property
    def states(self) -> dict[str, str]:
        self.purges.follow()
        return {"bucket": self.store.breaker.state}

    def start(self) -> None:
        self.purges.loop.start()
        threading.Thread(target=self._front.finish_purges, daemon=True).start()

    def close(self) -> None:
        self.purges.loop.stop()

    def fresh(self, key: CacheKey) -> CacheEntry | None:
        """See `Cache`. It leaves the bucket to `newest`, which a map calls for many at once."""
        if self._is_seeding:
            return super().fresh(key)
        known = self._remembered(key)
        if not self._suffices(key, known) and self.purges.is_current:
            known = self._on_disk(key, known)
        return known.entry if known and self._suffices(key, known) else None

    def copies(self, key: CacheKey) -> list[CacheEntry]:
        return [*filter(None, [self._front.get(key)]), *super().copies(key)]

    def share(self, entries: CacheEntries) -> None:
        self._front.put(entries)
        super().share(entries)

    def remove(self, scope: str | None) -> int:
        count = super().remove(scope)
        self._front.remove(scope)
        return count

    def _shared_entry(self, key: CacheKey) -> CacheEntry | None:
        return self.store.fetch(key)

    def _on_disk(self, key: CacheKey, held: LocalCopy | None) -> LocalCopy | None:
        near = self._front.get(key)
        return self._newer(key, near, near.begun, held) if near else held

    def _stored(self, key: CacheKey, held: LocalCopy | None) -> LocalCopy | None:
        read, is_doubted = self.purges.newest, False
        if self._is_seeding and not self.store.breaker.is_unreachable:
            # A seed must also make what only the disk has, as after an outage of the bucket.
            far = self.store.fetch(key)
        elif self._suffices(key, held := self._on_disk(key, held)):
            return held
        else:
            far, is_doubted = self.store.get(key), bool(held and is_fresh(held.entry))
        known = self._newer(key, far, read, held)
        if far and known and (known is not held or (is_doubted and far.made == known.entry.made)):
            self._front.put({key: self._as_of(read, key, far)})
        return known

    def _as_of(self, read: float, key: CacheKey, entry: CacheEntry) -> CacheEntry:
        """The disk's copy of what was just read, which no earlier refresh then calls in doubt."""
        site, begun = key.site and key.site._replace(levels=()), entry.begun
        if site and self.purges.was_refreshed(site, begun):
            # `begun` also says which purges are past, at whatever level it is used for next.
            begun = begun if self.purges.covers(site, begun) else read
        return replace(entry, begun=begun)

    @contextmanager
    def _lock(
        self, batch: CacheKey, patience: float, is_made: Callable[[], bool]
    ) -> Iterator[bool]:
        """The disk's lock and then the bucket's, so that one worker a machine asks for that."""
        deadline = time.monotonic() + patience
        with ExitStack() as held:
            if not (is_ours := held.enter_context(self._front.lock(batch, 0))):
                held.close()
                is_ours = held.enter_context(self._front.lock(batch, patience)) and not is_made()
            left = deadline - time.monotonic()
            yield is_ours and held.enter_context(self.store.lock(batch, left, is_made))
