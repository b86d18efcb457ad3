"""A store in Redis, through which any number of machines share tiles and locks."""

import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

import redis
from redis.backoff import NoBackoff
from redis.lock import Lock
from redis.retry import Retry

from facade.cache.entry import FORMAT_VERSION, CacheEntry, CacheKey
from facade.cache.store import (
    JOURNAL_HEAD_BYTES,
    LEASE_SECONDS,
    FailureLog,
    StoreUsage,
    store_descriptors,
)
from facade.errors import StoreError

T = TypeVar("T")
_PREFIX = f"ogc-facade:v{FORMAT_VERSION}:"
_KEEP_EXPIRED_SECONDS = 30 * 86400  # to be served if the backend fails
_REST_SECONDS = 2
_JOURNAL = f"{_PREFIX}purges"


class RedisStore:
    """The `Store` in Redis. A lock's lease is renewed while its holder lives."""

    def __init__(self, url: str, lease_seconds: float = LEASE_SECONDS) -> None:
        self._lease_seconds = lease_seconds
        pool: Any = redis.BlockingConnectionPool.from_url(
            url,
            socket_timeout=0.5,
            socket_connect_timeout=0.5,
            retry=Retry(NoBackoff(), 1),
            max_connections=store_descriptors(),
            timeout=2,
        )
        self._redis: Any = redis.Redis.from_pool(pool)
        # Does not connect, but refuses an unknown option now rather than at each request.
        pool.connection_class(**pool.connection_kwargs)
        self._failures = FailureLog("Redis")
        self._down_until = 0.0

    def get(self, key: CacheKey) -> CacheEntry | None:
        data = self._attempt(lambda: self._redis.get(_name(key)), None)
        return CacheEntry.from_bytes(data) if data else None

    def has(self, key: CacheKey) -> bool:
        return bool(self._attempt(lambda: self._redis.exists(_name(key)), False))

    def put(self, entries: Mapping[CacheKey, CacheEntry]) -> None:
        batch = self._redis.pipeline(transaction=False)
        for key, entry in entries.items():
            seconds = int(max(0, entry.expires - time.time())) + _KEEP_EXPIRED_SECONDS
            batch.set(_name(key), entry.to_bytes(), ex=seconds)
        self._attempt(batch.execute, None)

    @contextmanager
    def lock(self, key: CacheKey, patience: float) -> Iterator[bool]:
        name = f"{_PREFIX}lock:{key.digest}"
        lock = Lock(self._redis, name, self._lease_seconds, sleep=0.02, thread_local=False)
        acquired = self._attempt(lambda: lock.acquire(blocking_timeout=patience), None)
        if not acquired:
            yield acquired is None  # Without Redis, each worker goes ahead by itself.
            return
        done = threading.Event()

        def renew() -> None:
            while not done.wait(self._lease_seconds / 3):
                self._attempt(lock.reacquire, None)

        threading.Thread(target=renew, name="redis-lease", daemon=True).start()
        try:
            yield True
        finally:
            done.set()
            self._attempt(lock.release, None)

    def read_journal(self, offset: int) -> tuple[bytes, bytes]:
        # No transaction, which a full Redis refuses. A rewrite between the two shows in the head.
        both = self._redis.pipeline(transaction=False)
        both.getrange(_JOURNAL, offset, -1).getrange(_JOURNAL, 0, JOURNAL_HEAD_BYTES - 1)
        if (found := self._attempt(both.execute, None)) is None:
            raise StoreError("Redis is not usable.")
        data, head = found
        return (head, data) if offset or data.startswith(head) else self.read_journal(0)

    def write_journal(self, head: bytes, size: int, data: bytes, *, replaces: bool) -> bool:
        with _reported(), self._redis.pipeline() as batch:
            batch.watch(_JOURNAL)
            found = batch.getrange(_JOURNAL, 0, JOURNAL_HEAD_BYTES - 1), batch.strlen(_JOURNAL)
            if found != (head, size):
                return False
            batch.multi()
            (batch.set if replaces else batch.append)(_JOURNAL, data)
            try:
                batch.execute()
            except redis.WatchError:
                return False
            return True

    def check(self) -> None:
        with _reported():
            self._redis.set(f"{_PREFIX}check", b"", ex=1)

    def usage(self) -> dict[str, StoreUsage]:
        tiles, sizes = Counter[str](), Counter[str]()
        with _reported():
            for names in self._batches("*"):
                batch = self._redis.pipeline(transaction=False)
                for name in names:
                    batch.strlen(name)
                for name, size in zip(names, batch.execute(), strict=True):
                    scope = name.decode().removeprefix(f"{_PREFIX}tile:").rpartition("/")[0]
                    tiles[scope] += 1
                    sizes[scope] += size
        return {scope: StoreUsage(tiles[scope], sizes[scope]) for scope in sorted(tiles)}

    def remove(self, scope: str | None) -> int:
        pattern = "*" if scope is None else re.sub(r"([][*?\\])", r"\\\1", scope)
        with _reported():
            return sum(self._redis.unlink(*names) for names in self._batches(pattern))

    def finish_purges(self) -> None:
        """Nothing to do: the journal hides what is left, and Redis evicts it."""

    def finish_evicting(self, patience: float) -> None:
        """Nothing to do: Redis evicts as it writes."""

    def _batches(self, scope_pattern: str) -> Iterator[list[bytes]]:
        names = self._redis.scan_iter(f"{_PREFIX}tile:{scope_pattern}/*", count=1000)
        return iter(lambda: list(islice(names, 1000)), [])

    def _attempt(self, command: Callable[[], Any], otherwise: T) -> Any | T:
        if time.monotonic() < self._down_until:
            return otherwise
        try:
            return command()
        except redis.RedisError as error:
            if isinstance(error, redis.ConnectionError | redis.TimeoutError):
                self._down_until = time.monotonic() + _REST_SECONDS
            self._failures.add(type(error).__name__)
            return otherwise


def _name(key: CacheKey) -> str:
    return f"{_PREFIX}tile:{key.scope}/{key.digest}"


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except redis.RedisError as error:
        raise StoreError(f"Redis is not usable ({type(error).__name__}).") from None
