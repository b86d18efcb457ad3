"""A JSON list in the catalog folder, which the workers of one machine share."""

import json
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

from facade.cache.files import file_lock, write_whole
from facade.cache.store import FailureLog

T = TypeVar("T")
_PATIENCE_SECONDS = 5


class RecordFile(Generic[T]):
    """A file of records, each of which `record` makes from its fields. A damaged one has none.

    A shared store has its copy under the same `name`.
    """

    def __init__(self, folder: Path, name: str, record: Callable[[list[Any]], T]) -> None:
        self.name, self._record = name, record
        self._path = folder / "catalog-v1" / name
        self._failures = FailureLog("The catalog folder")

    def lock(self) -> AbstractContextManager[bool]:
        return file_lock(self._path.with_suffix(".lock"), _PATIENCE_SECONDS)

    def _stored(self) -> list[T]:
        with suppress(OSError):
            return self._parsed(self._path.read_bytes())
        return []

    def _write(self, records: Sequence[T]) -> None:
        try:
            write_whole(self._path, json.dumps(records).encode())
        except OSError as error:
            self._failures.add(error)

    def _parsed(self, data: bytes) -> list[T]:
        with suppress(ValueError, TypeError):
            return list(map(self._record, json.loads(data)))
        return []
