"""What a store that workers share must do."""

import hashlib
import logging
import resource
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import NamedTuple, Protocol
from urllib.parse import quote, unquote

from facade.cache.entry import CacheEntry, CacheKey
from facade.errors import StoreError

logger = logging.getLogger(__name__)
JOURNAL_HEAD_BYTES = 32
_FILE_TRIES = 5
LEASE_SECONDS = 6  # How long the lock of a killed worker can last, in a store on another machine.


class StoreUsage(NamedTuple):
    """How many tiles a store holds of one scope, and their size in bytes."""

    tiles: int
    size: int


class Store(Protocol):
    """Cache entries, locks and the journal of purges, which workers share.

    For entries and locks, a store that fails acts as an empty one. The rest raise StoreError.
    """

    def get(self, key: CacheKey) -> CacheEntry | None: ...

    def has(self, key: CacheKey) -> bool:
        """Whether the entry is there. Unlike `get`, this does not save it from eviction."""

    def put(self, entries: Mapping[CacheKey, CacheEntry]) -> None: ...

    def supersede(self, old: CacheKey, new: CacheKey) -> None:
        """Drop the entry at `old`, once there is one at `new`."""

    def lock(self, key: CacheKey, patience: float) -> AbstractContextManager[bool]:
        """A lock on the key. It gives False if another holder kept it for `patience` seconds."""

    def read_journal(self, offset: int) -> tuple[bytes, bytes]:
        """The journal's head, and its bytes from the offset on. Both are empty if there is none."""

    def write_journal(self, head: bytes, size: int, data: bytes, *, replaces: bool) -> bool:
        """Append to the journal or replace it; False if it no longer has that head and size."""

    def check(self) -> None:
        """Raise StoreError unless the store can be written to."""

    def usage(self) -> dict[str, StoreUsage]:
        """What the store holds, by scope."""

    def scopes(self) -> Iterator[str]:
        """The scopes that hold entries, some perhaps more than once. The first come quickly."""

    def remove(self, scope: str | None) -> int:
        """Free the room of a scope's entries, or of all, and give their number."""

    def finish_purges(self) -> None:
        """Free the room that an interrupted `remove` has left."""

    def finish_evicting(self, patience: float) -> None:
        """Wait until the store is within its cap."""


# Takes a file's bytes, which are empty if there is none. Gives new ones, or None to leave it.
FileChange = Callable[[bytes], bytes | None]


class RemoteStore(Store, Protocol):
    """A store that several machines share. It also holds the files of their catalog."""

    def update_file(self, name: str, change: FileChange) -> bool:
        """Change a file; False if another writer has come between."""


def change_file(store: RemoteStore, name: str, change: FileChange) -> None:
    """Change a file, anew if another writer comes between. Raises StoreError."""
    if not any(store.update_file(name, change) for _ in range(_FILE_TRIES)):
        raise StoreError("Too many others came between.")


@lru_cache(maxsize=1024)
def folder_name(scope: str) -> str:
    """The name of a scope's folder, on a disk or in a bucket."""
    name = "c-" + quote(scope, safe="", errors="replace")
    return name if len(name) < 200 else name[:150] + hashlib.sha256(name.encode()).hexdigest()[:16]


def scope_in(folder: str) -> str:
    """The scope that a folder's name stands for."""
    return unquote(folder.removeprefix("c-"))


def store_descriptors() -> int:
    """How many locks or connections a process's store may hold open: a share of its file limit."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return 4096 if limit == resource.RLIM_INFINITY else min(limit // 8, 4096)


class FailureLog:
    """Logs a store's failures, but not once for each request."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._quiet_until = 0.0

    def add(self, cause: str | StoreError | OSError) -> None:
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + 60
            said = (cause.strerror or "error") if isinstance(cause, OSError) else str(cause)
            form = "%s is not usable (%s); going on without it"
            logger.warning(form, self._subject, said.rstrip("."))
