"""Running shards on this machine's cores."""

import logging
import multiprocessing
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from queue import PriorityQueue

from facade.backends.http.breaker import BackendHealth
from facade.bulk.job import Shard, ShardReport
from facade.bulk.pacing import RateLimiter
from facade.bulk.worker import Worker
from facade.config import Settings
from facade.errors import WorkerError
from facade.render.engine import Engine
from facade.tuning import keep_freed_memory

logger = logging.getLogger(__name__)
_FORK = multiprocessing.get_context("fork")


class Processes:
    """The `Place` of so many processes, of which this is the first, that share `lanes` threads.

    The others are forked at once, which spares each the imports. So it must be made before any
    thread or connection is, and is given this process's `worker` later. They all have one `pace`
    and one `health`. A process pool would not do, as it runs only one task in each at a time.
    """

    worker: Worker

    def __init__(self, settings: Settings, count: int, lanes: int, rate: float | None) -> None:
        keep_freed_memory()
        self.health = {name: BackendHealth() for name in settings.backends}
        self.pace = RateLimiter(rate, _FORK.Lock() if count > 1 else None) if rate else None
        self._settings, self._pipes = settings, dict[int, Connection]()
        self._children = []
        for number in range(1, min(count, lanes)):
            theirs = []
            for lane in range(number, lanes, count):
                self._pipes[lane], its = _FORK.Pipe()
                theirs.append(its)
            self._children.append(child := _FORK.Process(target=self._serve, args=[theirs]))
            child.start()
            for its in theirs:
                its.close()
        self._threads = ThreadPoolExecutor(lanes, "lane")
        self._free = PriorityQueue[int]()  # The first few are in different processes.
        for lane in range(lanes):
            self._free.put(lane)

    def submit(self, shard: Shard) -> Future[ShardReport]:
        return self._threads.submit(self._run, shard)

    def report(self, future: Future[ShardReport]) -> ShardReport:
        return future.result()

    def dismiss(self) -> None:
        """Let the other processes end, as this one will do all the work that is left."""
        while self._pipes:
            self._pipes.popitem()[1].close()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self.dismiss()
        for child in self._children:
            child.join()

    def _run(self, shard: Shard) -> ShardReport:
        lane = self._free.get()
        try:
            if pipe := self._pipes.get(lane):
                try:
                    pipe.send(shard)
                    report: ShardReport = pipe.recv()
                except (EOFError, OSError):
                    logger.warning("A process has ended early; this one takes over its work")
                    self._pipes.pop(lane).close()
                else:
                    return report
            return self.worker.run(shard)
        finally:
            self._free.put(lane)

    def _serve(self, pipes: Sequence[Connection]) -> None:
        """A forked process's life. It ends when its pipes do, even if the first is killed."""
        self.dismiss()
        for number in (signal.SIGINT, signal.SIGTERM):  # The first process decides when to stop.
            signal.signal(number, signal.SIG_IGN)
        workers, lock = list[Worker](), threading.Lock()

        def run(shard: Shard) -> ShardReport:
            with lock:
                if not workers:
                    engine = Engine(
                        self._settings, self.health, is_seeding=shard.job.seeds, polls=False
                    )
                    workers.append(Worker(engine, self.pace))
            return workers[0].run(shard)

        threads = [threading.Thread(target=_answer, args=[pipe, run]) for pipe in pipes]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        for worker in workers:
            worker.engine.close()


def _answer(pipe: Connection, run: Callable[[Shard], ShardReport]) -> None:
    with closing(pipe), suppress(EOFError, ConnectionError):
        try:
            while True:
                pipe.send(run(pipe.recv()))
        except WorkerError as error:
            logger.warning("A process cannot help, as %s", error)
