"""The file of the ids that have been published, and of the layer that each stands for."""

import json
from collections.abc import Container, Iterable
from pathlib import Path
from typing import NamedTuple

from facade.catalog.record_file import RecordFile


class PublishedId(NamedTuple):
    """A collection's id, and its backend's name and digest of addresses, and its layer's name.

    `wanted` is what the settings made of that name, before any clash.
    """

    id: str
    backend: str
    address: str
    layer: str
    wanted: str


class IdFile(RecordFile[PublishedId]):
    """The published ids of one machine. Where the file fails, this process still knows its own."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "ids-v1.json", lambda fields: PublishedId(*map(str, fields)))
        self._known: list[PublishedId] = []

    def read(self) -> list[PublishedId]:
        """One for each backend and layer, from the oldest."""
        return _joined(self._known, self._stored())

    def add(self, published: Iterable[PublishedId], *, stores: bool) -> None:
        """Note these ids. Where others may do the same, hold `lock` from `read` to here."""
        known = _joined(self._known, stored := self._stored())
        self._known = _joined(known, set(published).difference(known))
        if stores and set(self._known) != set(stored):
            self._write(self._known)

    def take(self, shared: bytes, backends: Container[str]) -> bool:
        """Let the ids in a store's file prevail, under `lock`. Gives whether any is news here.

        One from other settings, as during a roll-out, counts only for a layer that has none.
        """
        known, before = _joined(self._known, stored := self._stored()), set(self._known)
        ours = {(each.backend, each.layer): each for each in known}
        taken = [
            each
            for each in self._parsed(shared)
            if each.backend in backends
            and ours.get((each.backend, each.layer), each)._replace(id=each.id) == each
        ]
        self._known = _joined(known, taken)
        if set(self._known) != set(stored):
            self._write(self._known)
        return set(self._known) != before

    def offer(
        self, shared: bytes, backends: Container[str], current: Iterable[PublishedId]
    ) -> bytes | None:
        """A store's file with what it lacks of ours, if anything.

        Only those that are `current` have been given with the store's in mind, and so may prevail.
        """
        theirs = self._parsed(shared)
        ours = [each for each in self.read() if each.backend in backends]
        joined = _joined(_joined(ours, theirs), set(ours).intersection(current).difference(theirs))
        return None if set(joined) == set(theirs) else json.dumps(joined).encode()


def _joined(older: Iterable[PublishedId], newer: Iterable[PublishedId]) -> list[PublishedId]:
    by_layer: dict[tuple[str, str], PublishedId] = {}
    for each in (*older, *newer):
        by_layer.pop((each.backend, each.layer), None)
        by_layer[each.backend, each.layer] = each
    return list(by_layer.values())
