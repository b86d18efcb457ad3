"""What a store that workers share must do."""

import logging
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from facade.cache.entry import CacheEntry, CacheKey

logger = logging.getLogger(__name__)


class StoreUsage(NamedTuple):
    """How many tiles a store holds of one scope, and their size in bytes."""

    tiles: int
    size: int


class Store(Protocol):
    """Cache entries and locks that workers share.

    A store that fails acts as an empty one. `check`, `usage` and `purge` raise StoreError.
    """

    def get(self, key: CacheKey) -> CacheEntry | None: ...

    def put(self, entries: Mapping[CacheKey, CacheEntry]) -> None: ...

    def lock(self, key: CacheKey, patience: float) -> AbstractContextManager[bool]:
        """A lock on the key. It gives False if another holder kept it for `patience` seconds."""

    def epoch(self) -> object:
        """A value that changes with each purge."""

    def check(self) -> None:
        """Raise StoreError unless the store can be written to."""

    def usage(self) -> dict[str, StoreUsage]:
        """What the store holds, by scope."""

    def purge(self, scopes: list[str] | None) -> None:
        """Remove the entries of these scopes, or all entries."""


class FailureLog:
    """Logs a store's failures, but not once for each request."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._quiet_until = 0.0

    def add(self, cause: str) -> None:
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + 60
            logger.warning("%s is not usable (%s); going on without it", self._subject, cause)
