"""What the workers of one `serve` know together about a backend."""

import mmap
import time
import zlib

_PAUSED_UNTIL, _PAUSE_IS_OUTAGE, _FAILED_AT, _FAILED_COLLECTION = _FIELDS = range(4)
# After so long, any picture from the backend ends a failure; before, only one of the same layer.
_FAILURE_SECONDS = 60


class BackendHealth:
    """Whether a backend has asked for a pause, and whether expired tiles hide its failure.

    It is kept in shared memory, so one that is made before the workers are forked serves them all.
    """

    def __init__(self) -> None:
        self._values = memoryview(mmap.mmap(-1, 8 * len(_FIELDS))).cast("d")

    @property
    def pause(self) -> tuple[float, bool]:
        """When the backend may be asked again, and whether a 503 asked for that."""
        return self._values[_PAUSED_UNTIL], bool(self._values[_PAUSE_IS_OUTAGE])

    @pause.setter
    def pause(self, pause: tuple[float, bool]) -> None:
        self._values[_PAUSE_IS_OUTAGE], self._values[_PAUSED_UNTIL] = pause[1], pause[0]

    @property
    def is_failing(self) -> bool:
        return bool(self._values[_FAILED_AT])

    def failed(self, collection_id: str) -> None:
        """Note that an expired tile was kept for want of a new one."""
        self._values[_FAILED_COLLECTION] = _number(collection_id)
        self._values[_FAILED_AT] = time.time()

    def drew(self, collection_id: str) -> None:
        """Note that the backend has answered as it should."""
        if (failed_at := self._values[_FAILED_AT]) and (
            self._values[_FAILED_COLLECTION] == _number(collection_id)
            or time.time() - failed_at > _FAILURE_SECONDS
        ):
            self._values[_FAILED_AT] = 0


def _number(collection_id: str) -> int:
    return zlib.crc32(collection_id.encode(errors="replace"))
