"""The file of the ids that have been published, and of the layer that each stands for."""

import json
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import NamedTuple

from facade.cache.files import file_lock, write_whole
from facade.cache.store import FailureLog

_PATIENCE_SECONDS = 5


class PublishedId(NamedTuple):
    """A collection's id, and its backend's name and digest of addresses, and its layer's name.

    `wanted` is what the settings made of that name, before any clash.
    """

    id: str
    backend: str
    address: str
    layer: str
    wanted: str


class IdFile:
    """The published ids of one machine. Where the file fails, this process still knows its own."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "catalog-v1" / "ids-v1.json"
        self._known: list[PublishedId] = []
        self._failures = FailureLog("The catalog folder")

    def read(self) -> list[PublishedId]:
        """One for each backend and layer, from the oldest."""
        return _joined(self._known, self._stored())

    def add(self, published: Iterable[PublishedId], *, stores: bool) -> None:
        """Note these ids. Where others may do the same, hold `lock` from `read` to here."""
        stored = self._stored()
        known = _joined(self._known, stored)
        self._known = _joined(known, set(published).difference(known))
        if stores and set(self._known) != set(stored):
            try:
                write_whole(self._path, json.dumps(self._known).encode())
            except OSError as error:
                self._failures.add(error.strerror or "error")

    def lock(self) -> AbstractContextManager[bool]:
        return file_lock(self._path.with_suffix(".lock"), _PATIENCE_SECONDS)

    def _stored(self) -> list[PublishedId]:
        with suppress(OSError, ValueError, TypeError):
            return [PublishedId(*map(str, item)) for item in json.loads(self._path.read_bytes())]
        return []


def _joined(older: Iterable[PublishedId], newer: Iterable[PublishedId]) -> list[PublishedId]:
    by_layer: dict[tuple[str, str], PublishedId] = {}
    for each in (*older, *newer):
        by_layer.pop((each.backend, each.layer), None)
        by_layer[each.backend, each.layer] = each
    return list(by_layer.values())
