"""Cutting a job into shards as they are needed, and keeping a number of them running."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Protocol

from facade.bulk.job import Job, Metatile, MetatileOutcome, Shard, ShardReport
from facade.bulk.pacing import PauseWaiter
from facade.bulk.tile_selection import SHARD_SIDE
from facade.config import Settings
from facade.queues import REQUEST_THREADS

_GIVE_UP_AFTER = 20  # metatiles in a row that fail
_SHARDS_PER_LANE = 4  # of what is left: they shrink towards the end, so that no lane idles
_MOST_PASSED_OVER = 1000
_LOOK_SECONDS = 0.2
_GRACE_SECONDS = 5


class Place(Protocol):
    """Where shards run: in this machine's processes, or on a cluster."""

    def submit(self, shard: Shard) -> Future[ShardReport]: ...

    def report(self, future: Future[ShardReport]) -> ShardReport:
        """The result of a shard that is done. Raises WorkerError."""


def lanes_for(job: Job, settings: Settings, parallel: int) -> tuple[int, int]:
    """How many shards run at once, and the threads of each.

    Together they keep to `max_requests`, which each process can only apply to itself.
    """
    most = min(settings.backends[name].max_requests for name in job.backends)
    lanes = min(parallel, most)
    return lanes, min(REQUEST_THREADS, most // lanes)


class Dispatcher:
    """Runs jobs in one place, each with at most `parallel` shards at once.

    `has_finished` says that the last one has come to its end.
    """

    def __init__(
        self, place: Place, settings: Settings, parallel: int, pauses: PauseWaiter
    ) -> None:
        self._place, self._settings, self._parallel = place, settings, parallel
        self._pauses, self.has_finished = pauses, False

    def run(
        self, job: Job, metatiles: Iterator[Metatile], tiles: int, must_stop: Callable[[], bool]
    ) -> Iterator[MetatileOutcome]:
        """The outcomes of about so many tiles, as they come. Raises WorkerError.

        Once it `must_stop`, or gives up, it only lets the running shards end.
        """
        lanes, threads = lanes_for(job, self._settings, self._parallel)
        backlog = _Backlog(job, metatiles, tiles, threads)
        running, failures, stopped_at = set[Future[ShardReport]](), 0, None
        # A cluster may have no worker left to finish them.
        grace = _GRACE_SECONDS + 2 * max(self._settings.backends[b].timeout for b in job.backends)
        while True:
            if stopped_at is None and (failures >= _GIVE_UP_AFTER or must_stop()):
                stopped_at = time.monotonic()
            is_paused = stopped_at is None and self._pauses.remaining
            while stopped_at is None and not is_paused and len(running) < lanes:
                if (shard := backlog.shard(lanes)) is None:
                    break
                running.add(self._place.submit(shard))
            if not running and is_paused:
                time.sleep(min(_LOOK_SECONDS, self._pauses.remaining))
                continue
            if not running or (stopped_at is not None and time.monotonic() > stopped_at + grace):
                self.has_finished = not running and backlog.shard(lanes) is None
                return
            done, running = wait(running, _LOOK_SECONDS, FIRST_COMPLETED)
            for report in map(self._place.report, done):
                for outcome in report.outcomes:
                    failures = failures + 1 if outcome.error else 0
                    if outcome.made:
                        self._pauses.note_progress()
                    yield outcome
                if report.pause and not self._pauses.begin(*report.pause):
                    yield MetatileOutcome(failed=len(report.rest.pop(0)), error=report.pause[0])
                    stopped_at = stopped_at or time.monotonic()
                backlog.take_back(report)


class _Backlog:
    """The metatiles that are still to be sent.

    Those that another process was making come last, and are then waited for. So two commands on
    one store share the work, and do not move in step.
    """

    def __init__(self, job: Job, metatiles: Iterator[Metatile], tiles: int, threads: int) -> None:
        self._job, self._untouched, self._tiles, self._threads = job, metatiles, tiles, threads
        self._returned, self._passed_over = deque[Metatile](), deque[Metatile]()

    def shard(self, lanes: int) -> Shard | None:
        metatiles, count = list[Metatile](), 0
        wanted = min(SHARD_SIDE**2, max(1, self._tiles // (_SHARDS_PER_LANE * lanes)))
        while count < wanted and len(self._passed_over) <= _MOST_PASSED_OVER:
            found = self._returned.popleft() if self._returned else next(self._untouched, None)
            if found is None:
                break
            metatiles.append(found)
            count += len(found)
        self._tiles -= count
        if metatiles:
            return Shard(self._job, metatiles, self._threads, passes_over=True)
        if self._passed_over:
            return Shard(self._job, [self._passed_over.popleft()], self._threads)
        return None

    def take_back(self, report: ShardReport) -> None:
        self._returned.extendleft(reversed(report.rest))
        self._passed_over += report.locked
        self._tiles += sum(map(len, report.rest))
