"""The file of the ids that have been published, and of the layer that each stands for."""

import json
from collections.abc import Container, Iterable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import NamedTuple

from facade.cache.files import file_lock, write_whole
from facade.cache.store import FailureLog

FILE_NAME = "ids-v1.json"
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
        self._path = folder / "catalog-v1" / FILE_NAME
        self._known: list[PublishedId] = []
        self._failures = FailureLog("The catalog folder")

    def read(self) -> list[PublishedId]:
        """One for each backend and layer, from the oldest."""
        return _joined(self._known, self._stored())

    def add(self, published: Iterable[PublishedId], *, stores: bool) -> None:
        """Note these ids. Where others may do the same, hold `lock` from `read` to here."""
        known = self.read()
        self._keep(_joined(known, set(published).difference(known)), stores=stores)

    def take(self, shared: bytes, backends: Container[str]) -> bool:
        """Let the ids in a store's file prevail, under `lock`. Gives whether any is news here.

        One from other settings, as during a roll-out, counts only for a layer that has none.
        """
        known, before = self.read(), set(self._known)
        ours = {(each.backend, each.layer): each for each in known}
        taken = [
            each
            for each in _parsed(shared)
            if each.backend in backends
            and ours.get((each.backend, each.layer), each)._replace(id=each.id) == each
        ]
        self._keep(_joined(known, taken), stores=True)
        return set(self._known) != before

    def offer(
        self, shared: bytes, backends: Container[str], current: Iterable[PublishedId]
    ) -> bytes | None:
        """A store's file with what it lacks of ours, if anything.

        Only those that are `current` have been given with the store's in mind, and so may prevail.
        """
        theirs, ours = _parsed(shared), [each for each in self.read() if each.backend in backends]
        joined = _joined(_joined(ours, theirs), set(ours).intersection(current).difference(theirs))
        return None if set(joined) == set(theirs) else json.dumps(joined).encode()

    def lock(self) -> AbstractContextManager[bool]:
        return file_lock(self._path.with_suffix(".lock"), _PATIENCE_SECONDS)

    def _keep(self, known: list[PublishedId], *, stores: bool) -> None:
        self._known = known
        if stores and set(known) != set(self._stored()):
            try:
                write_whole(self._path, json.dumps(known).encode())
            except OSError as error:
                self._failures.add(error.strerror or "error")

    def _stored(self) -> list[PublishedId]:
        with suppress(OSError):
            return _parsed(self._path.read_bytes())
        return []


def _parsed(data: bytes) -> list[PublishedId]:
    with suppress(ValueError, TypeError):
        return [PublishedId(*map(str, item)) for item in json.loads(data)]
    return []


def _joined(older: Iterable[PublishedId], newer: Iterable[PublishedId]) -> list[PublishedId]:
    by_layer: dict[tuple[str, str], PublishedId] = {}
    for each in (*older, *newer):
        by_layer.pop((each.backend, each.layer), None)
        by_layer[each.backend, each.layer] = each
    return list(by_layer.values())
