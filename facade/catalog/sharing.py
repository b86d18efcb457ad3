"""Keeping a machine's catalog files alike with those in a store that several machines share."""

import logging
import threading
import time
from collections.abc import Mapping

from facade.cache.store import FailureLog, FileChange, RemoteStore
from facade.errors import StoreError

logger = logging.getLogger(__name__)
_EXCHANGE_SECONDS, _RETRY_SECONDS = 30, 2
_FIRST_EXCHANGE_SECONDS = 3
_TRIES = 5


class CatalogSharing:
    """Exchanges files with the store, in the background. `files` has the exchange for each name.

    It does so now and then even if nothing has changed here, as the store may lose a file.
    """

    def __init__(self, store: RemoteStore, files: Mapping[str, FileChange]) -> None:
        self._store, self._files = store, files
        self._lock = threading.Lock()
        self._was_tried, self._woken = threading.Event(), threading.Event()
        self._is_running = False
        self._failures = FailureLog("The shared copy of the catalog")

    def start(self) -> None:
        self._is_running = True
        threading.Thread(target=self._run, name="catalog-sharing", daemon=True).start()

    def stop(self) -> None:
        self._is_running = False
        self._woken.set()

    def wake(self) -> None:
        self._woken.set()

    def wait_for_first(self) -> None:
        """Wait a little for what the store has, which may be all that a new machine can know."""
        self._was_tried.wait(_FIRST_EXCHANGE_SECONDS)

    def exchange(self) -> None:
        """Exchange each file now. Raises StoreError."""
        with self._lock:
            for name, change in self._files.items():
                if not any(self._store.update_file(name, change) for _ in range(_TRIES)):
                    raise StoreError("Too many others came between.")

    def _run(self) -> None:
        while self._is_running:
            self._woken.clear()
            try:
                self.exchange()
            except StoreError as error:
                self._failures.add(str(error).rstrip("."))
                self._was_tried.set()
                time.sleep(_RETRY_SECONDS)
                continue
            except Exception:
                logger.exception("unexpected failure")
            self._was_tried.set()
            self._woken.wait(_EXCHANGE_SECONDS)
