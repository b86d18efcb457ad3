"""The file of the `cache_id`s that each backend has had, which tells of orphaned tiles."""

import json
import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from facade.cache.store import Store
from facade.catalog.backend import Backend
from facade.catalog.record_file import RecordFile
from facade.errors import StoreError

logger = logging.getLogger(__name__)
_KEPT = 10  # for each backend
_REMINDING_SECONDS = 7 * 86400


class _Period(NamedTuple):
    """From when on a backend's keys had this fingerprint, and the `cache_id` that gives it."""

    since: float
    backend: str
    fingerprint: str
    cache_id: str


class CacheIdFile(RecordFile[_Period]):
    """The last few `cache_id`s of each backend's name, on one machine."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "cache-ids-v1.json", _period)

    def note(self, backend: Backend) -> None:
        """Note the backend's present one, unless that is the last already."""
        prints, periods = backend.fingerprints, self._of(backend)
        if not periods or periods[-1].fingerprint != prints.shared:
            since = max([time.time(), *(period.since + 0.001 for period in periods)])
            self._add([_Period(since, backend.name, prints.shared, prints.cache_id)])

    def warn_of_orphans(self, backend: Backend, scopes: set[str], store: Store) -> None:
        """Log each that the backend has lately lost, if that alone would bring its tiles back."""
        prints = backend.fingerprints
        lost = [
            period.cache_id
            for period, after in pairwise(self._of(backend))
            if time.time() < after.since + _REMINDING_SECONDS
            and prints.shared != period.fingerprint == prints.shared_under(period.cache_id)
        ]
        if not lost or prints.keeps_earlier_keys:
            return
        with suppress(StoreError):
            if scopes.isdisjoint(store.scopes()):
                return
        for cache_id in lost:
            logger.warning(
                "The tiles that %s had under another URL, login or cache_id are no longer used. If "
                "it is still the same server, this line under backends.%s keeps them: cache_id: %s",
                *(backend.name, backend.name, cache_id),
            )

    def exchange(self, shared: bytes) -> bytes | None:
        """Join it with the store's file. Gives the new bytes of that, if it lacks any."""
        joined = self._add(theirs := self._parsed(shared))
        return None if joined == theirs else json.dumps(joined).encode()

    def _of(self, backend: Backend) -> list[_Period]:
        return [period for period in self._stored() if period.backend == backend.name]

    def _add(self, periods: list[_Period]) -> list[_Period]:
        with self.lock():
            stored = self._stored()
            if (joined := _last([*stored, *periods])) != stored:
                self._write(joined)
        return joined


def _period(fields: list[Any]) -> _Period:
    since, *texts = fields
    return _Period(float(since), *map(str, texts))


def _last(periods: Iterable[_Period]) -> list[_Period]:
    """The last period of each fingerprint, from the oldest, and only a few for each backend."""
    by_backend: dict[str, dict[str, _Period]] = defaultdict(dict)
    for period in sorted(periods):
        by_backend[period.backend][period.fingerprint] = period
    return sorted(each for its in by_backend.values() for each in sorted(its.values())[-_KEPT:])
