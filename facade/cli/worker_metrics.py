"""Giving each of gunicorn's workers its own part of the shared metrics, through server hooks."""

from prometheus_client import GC_COLLECTOR, PLATFORM_COLLECTOR, PROCESS_COLLECTOR, REGISTRY

from facade.telemetry import SHARED

# During a reload old workers run beside new ones, and reloads can overlap.
_SEGMENTS_PER_WORKER, _SPARE_SEGMENTS = 4, 16


class WorkerMetrics:
    """Hands each worker a segment of the shared metrics.

    A new worker takes over the segment of one that has ended, so the totals never fall.
    """

    def __init__(self, workers: int) -> None:
        count = _SEGMENTS_PER_WORKER * workers + _SPARE_SEGMENTS
        self._free = list(reversed(SHARED.numbers.add_segments(count)))
        self._taken: dict[object, int] = {}
        # These would describe whichever worker happens to answer.
        for collector in (GC_COLLECTOR, PLATFORM_COLLECTOR, PROCESS_COLLECTOR):
            REGISTRY.unregister(collector)

    def pre_fork(self, arbiter: object, worker: object) -> None:
        if self._free:
            self._taken[worker] = self._free.pop()

    def post_fork(self, arbiter: object, worker: object) -> None:
        SHARED.numbers.take(self._taken.get(worker))

    def child_exit(self, arbiter: object, worker: object) -> None:
        if worker in self._taken:
            self._free.append(self._taken.pop(worker))
