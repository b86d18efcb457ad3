"""A store in Redis, through which any number of machines share tiles and locks."""

import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, Literal, TypeVar

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from facade.cache.disk import DiskStore
from facade.cache.entry import FORMAT_VERSION, CacheEntry, CacheKey
from facade.cache.redis_failures import cause_of, reported, store_error, unsupported
from facade.cache.remote_journal import RemoteJournal
from facade.cache.store import (
    JOURNAL_HEAD_BYTES,
    LEASE_SECONDS,
    FailureLog,
    FileChange,
    StoreUsage,
    store_descriptors,
)
from facade.cache.tiered import Cache
from facade.errors import ConfigError

T = TypeVar("T")
Command = Callable[[Any], Any]  # It takes the client.
_PREFIX = f"ogc-facade:v{FORMAT_VERSION}:"
_KEEP_EXPIRED_SECONDS = 30 * 86400  # to be served if the backend fails
_REST_SECONDS = 2
# New connections find the primary after a failover: soon if the old one refuses writes.
_RECONNECT_SECONDS, _RECONNECT_READ_ONLY_SECONDS = 30, 0.25
_JOURNAL = f"{_PREFIX}purges"
# To delete these changes nothing, and even a full server allows it. But a replica refuses the
# write, a cluster the two slots, and a sentinel the command.
_PROBE = f"{_PREFIX}probe-1", f"{_PREFIX}probe-2"


class RedisStore:
    """The `RemoteStore` in Redis. A lock's lease is renewed while its holder lives.

    `state` is what the last reading of the journal has found. `address` has no login.
    """

    def __init__(self, url: str, lease_seconds: float = LEASE_SECONDS) -> None:
        self._url, self._lease_seconds = url, lease_seconds
        self._redis, self._connected_at = _client(url), time.monotonic()
        pool = self._redis.connection_pool
        # Does not connect, but refuses an unknown option now rather than at each request.
        pool.connection_class(**pool.connection_kwargs)
        place = {"path": "", "host": "", "port": 6379, "db": 0}
        self.address = " ".join(str(pool.connection_kwargs.get(*item)) for item in place.items())
        self.state: Literal["up", "read-only", "down"] = "up"
        self._failures = FailureLog("Redis")
        self._down_until = 0.0

    def require_one_server(self) -> None:
        """Raise ConfigError for a cluster or a sentinel. A server that is down may be neither."""
        try:
            self._redis.delete(*_PROBE)
        except redis.RedisError as error:
            if said := unsupported(error):
                raise ConfigError(f"cache.redis: {said}") from None
        finally:
            self._redis.connection_pool.disconnect()  # Workers may be forked next.

    def get(self, key: CacheKey) -> CacheEntry | None:
        data = self._attempt(lambda client: client.get(_name(key)), None)
        return CacheEntry.from_bytes(data) if data else None

    def has(self, key: CacheKey) -> bool:
        return bool(self._attempt(lambda client: client.exists(_name(key)), False))

    def put(self, entries: Mapping[CacheKey, CacheEntry]) -> None:
        def write(client: Any) -> None:
            batch = client.pipeline(transaction=False)
            for key, entry in entries.items():
                seconds = int(max(0, entry.expires - time.time())) + _KEEP_EXPIRED_SECONDS
                batch.set(_name(key), entry.to_bytes(), ex=seconds)
            batch.execute()

        self._attempt(write, None)

    def supersede(self, old: CacheKey, new: CacheKey) -> None:
        if self.has(new):
            self._attempt(lambda client: client.unlink(_name(old)), None)

    @contextmanager
    def lock(self, key: CacheKey, patience: float) -> Iterator[bool]:
        def acquire(client: Any) -> Any:
            name = f"{_PREFIX}lock:{key.digest}"
            lock = client.lock(name, self._lease_seconds, sleep=0.02, thread_local=False)
            return lock.acquire(blocking_timeout=patience) and lock

        if not (lock := self._attempt(acquire, None)):
            yield lock is None  # Without Redis, each worker goes ahead by itself.
            return
        done = threading.Event()

        def renew() -> None:
            while not done.wait(self._lease_seconds / 3):
                self._attempt(lambda _: lock.reacquire(), None)

        threading.Thread(target=renew, name="redis-lease", daemon=True).start()
        try:
            yield True
        finally:
            done.set()
            self._attempt(lambda _: lock.release(), None)

    def read_journal(self, offset: int) -> tuple[bytes, bytes]:
        def read(client: Any) -> Any:
            # No transaction, which a full Redis refuses. A rewrite in between shows in the head.
            batch = client.pipeline(transaction=False).delete(*_PROBE)
            batch.getrange(_JOURNAL, offset, -1).getrange(_JOURNAL, 0, JOURNAL_HEAD_BYTES - 1)
            return batch.execute(raise_on_error=False)

        self._reconnect(_RECONNECT_SECONDS)
        try:
            probed, data, head = read(client := self._redis)
            if self._has_moved(client, probed):
                probed, data, head = read(client := self._redis)
            for reply in (probed if unsupported(probed) else None, data, head):
                if isinstance(reply, redis.RedisError):
                    raise reply
        except redis.RedisError as error:
            self.state = "down"
            self._failures.add(cause_of(error))
            raise store_error(error) from None
        if isinstance(probed, redis.RedisError):
            self.state = "read-only"
            self._failures.add(cause_of(probed))
        else:
            self.state = "up"
        return (head, data) if offset or data.startswith(head) else self.read_journal(0)

    def write_journal(self, head: bytes, size: int, data: bytes, *, replaces: bool) -> bool:
        def write(batch: Any) -> bool:
            found = batch.getrange(_JOURNAL, 0, JOURNAL_HEAD_BYTES - 1), batch.strlen(_JOURNAL)
            if found != (head, size):
                return False
            batch.multi()
            (batch.set if replaces else batch.append)(_JOURNAL, data).execute()
            return True

        return self._watching(_JOURNAL, write)

    def update_file(self, name: str, change: FileChange) -> bool:
        def update(batch: Any) -> bool:
            if (data := change(batch.get(key) or b"")) is not None:
                batch.multi()
                batch.set(key, data).execute()
            return True

        return self._watching(key := f"{_PREFIX}catalog:{name}", update)

    def check(self) -> None:
        with reported():
            self._run(lambda client: client.set(f"{_PREFIX}check", b"", ex=1))

    def usage(self) -> dict[str, StoreUsage]:
        tiles, sizes, client = Counter[str](), Counter[str](), self._redis
        with reported():
            for names in _batches(client, "*"):
                batch = client.pipeline(transaction=False)
                for name in names:
                    batch.strlen(name)
                for name, size in zip(names, batch.execute(), strict=True):
                    tiles[scope := _scope_of(name)] += 1
                    sizes[scope] += size
        return {scope: StoreUsage(tiles[scope], sizes[scope]) for scope in sorted(tiles)}

    def scopes(self) -> Iterator[str]:
        with reported():
            for names in _batches(self._redis, "*"):
                yield from set(map(_scope_of, names))

    def remove(self, scope: str | None) -> int:
        pattern = "*" if scope is None else re.sub(r"([][*?\\])", r"\\\1", scope)
        client = self._redis
        with reported():
            return sum(client.unlink(*names) for names in _batches(client, pattern))

    def finish_purges(self) -> None:
        """Nothing to do: the journal hides what is left, and Redis evicts it."""

    def finish_evicting(self, patience: float) -> None:
        """Nothing to do: Redis evicts as it writes."""

    def _watching(self, key: str, change: Callable[[Any], bool]) -> bool:
        """What `change` gives for a pipeline that watches the key; False if that has changed."""

        def run(client: Any) -> bool:
            with client.pipeline() as batch, suppress(redis.WatchError):
                batch.watch(key)
                return change(batch)
            return False

        with reported():
            return bool(self._run(run))

    def _attempt(self, command: Command, otherwise: T) -> Any | T:
        if self.state == "down" or time.monotonic() < self._down_until:
            return otherwise
        try:
            return self._run(command)
        except redis.RedisError as error:
            if isinstance(error, redis.ConnectionError | redis.TimeoutError):
                self._down_until = time.monotonic() + _REST_SECONDS
            self._failures.add(cause_of(error))
            return otherwise

    def _run(self, command: Command) -> Any:
        try:
            return command(client := self._redis)
        except redis.RedisError as error:
            if not self._has_moved(client, error):
                raise
        return command(self._redis)

    def _has_moved(self, client: Any, reply: object) -> bool:
        """Whether a replica has given this reply to the client, and we now have another."""
        if not isinstance(reply, redis.ReadOnlyError):
            return False
        if client is self._redis:
            self._reconnect(_RECONNECT_READ_ONLY_SECONDS)
        return client is not self._redis

    def _reconnect(self, age: float) -> None:
        """Replace a client that is so old. Its connections close once nobody uses them."""
        if time.monotonic() >= self._connected_at + age:
            self._redis, self._connected_at = _client(self._url), time.monotonic()


class RedisCache(Cache):
    """The tile cache over Redis. `disk` keeps this machine's copy of the purge records."""

    store: RedisStore
    purges: RemoteJournal

    def __init__(self, store: RedisStore, memory_size: int, disk: DiskStore) -> None:
        super().__init__(store, memory_size, RemoteJournal(store, disk))
        self.remote = store

    @property
    def states(self) -> dict[str, str]:
        self.purges.follow()
        return {"redis": self.store.state}

    def start(self) -> None:
        self.purges.loop.start()

    def close(self) -> None:
        self.purges.loop.stop()


def _client(url: str) -> Any:
    pool: Any = redis.BlockingConnectionPool.from_url(
        url,
        socket_timeout=0.5,
        socket_connect_timeout=0.5,
        retry=Retry(NoBackoff(), 1),
        max_connections=store_descriptors(),
        timeout=2,
    )
    return redis.Redis.from_pool(pool)


def _name(key: CacheKey) -> str:
    return f"{_PREFIX}tile:{key.scope}/{key.digest}"


def _scope_of(name: bytes) -> str:
    return name.decode().removeprefix(f"{_PREFIX}tile:").rpartition("/")[0]


def _batches(client: Any, scope_pattern: str) -> Iterator[list[bytes]]:
    names = client.scan_iter(f"{_PREFIX}tile:{scope_pattern}/*", count=1000)
    while batch := list(islice(names, 1000)):
        yield batch
