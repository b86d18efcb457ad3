"""Keeping a machine's catalog files alike with those in a store that several machines share."""

import threading
import time
from collections.abc import Mapping

from facade.cache.background import BackgroundLoop
from facade.cache.store import FailureLog, FileChange, RemoteStore, change_file
from facade.errors import StoreError

_EXCHANGE_SECONDS, _RETRY_SECONDS = 30, 2
_FIRST_EXCHANGE_SECONDS = 3


class StoreExchange:
    """Exchanges files with the store while its `loop` runs. `files` has the exchange of each.

    It does so now and then even if nothing has changed here, as the store may lose a file.
    """

    def __init__(self, store: RemoteStore, files: Mapping[str, FileChange]) -> None:
        self._store, self._files = store, files
        self._lock = threading.Lock()
        self._was_tried = threading.Event()
        self._failures = FailureLog("The shared copy of the catalog")
        self.loop = BackgroundLoop("catalog-sharing", self._turn, _EXCHANGE_SECONDS)

    def wait_for_first(self) -> None:
        """Wait a little for what the store has, which may be all that a new machine can know."""
        self._was_tried.wait(_FIRST_EXCHANGE_SECONDS)

    def exchange(self) -> None:
        """Exchange each file now. Raises StoreError."""
        with self._lock:
            for name, change in self._files.items():
                change_file(self._store, name, change)

    def _turn(self) -> float:
        try:
            self.exchange()
        except StoreError as error:
            self._failures.add(error)
            return time.monotonic() + _RETRY_SECONDS
        finally:
            self._was_tried.set()
        return time.monotonic() + _EXCHANGE_SECONDS
