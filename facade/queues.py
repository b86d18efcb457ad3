"""Waiting: each queue has a bound, requests take turns, and nothing is begun for one that left."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar
from weakref import WeakSet

from facade.errors import Abandoned, Unavailable

T = TypeVar("T")
R = TypeVar("R")
W = TypeVar("W", bound="Waiter")
# The requests that one queue holds. The server keeps this many threads for each.
MAX_WAITING = 200
_MAX_WHEN_CROWDED = 4
REQUEST_THREADS = 6
_LOOK_SECONDS = 0.5


@dataclass(eq=False, slots=True)
class Turn:
    """What the threads of one request share: when it was last served, and where it was let in."""

    served: float = field(default_factory=time.monotonic)
    admitted: "set[Queue]" = field(default_factory=set)


@dataclass(slots=True, kw_only=True)
class Waiter:
    """A request, as the queues, the cache and the backends' clients know it.

    `before_request` is called before each request to a backend, to count or to pace them.
    `takes_expired` says that an expired tile is better than none. `is_crowded` says that the
    worker was running out of threads when it came.
    """

    has_left: Callable[[], bool] = lambda: False
    before_request: Callable[[], None] = lambda: None
    takes_expired: bool = True
    is_crowded: bool = False
    turn: Turn = field(default_factory=Turn)

    def check(self) -> None:
        """Raise Abandoned if nobody waits for the answer any more."""
        if self.has_left():
            raise Abandoned("The client closed the connection before its turn came.")

    def wait(self, event: threading.Event, patience: float = math.inf) -> bool:
        """Whether the event came within so many seconds of its last turn. Raises Abandoned."""
        since = time.monotonic()
        while (left := max(since, self.turn.served) + patience - time.monotonic()) > 0:
            has_come = event.wait(min(left, _LOOK_SECONDS))
            self.check()
            if has_come:
                return True
        return False


class Queue:
    """The requests that one thing holds up. Each counts once, however many threads it has.

    One with a `kind` is in the `CENSUS`, under that and its `backend`.
    """

    def __init__(
        self, refusal: str, retry_after: int = 2, *, kind: str = "", backend: str = ""
    ) -> None:
        self._refusal, self.name = (refusal, retry_after), (kind, backend)
        self._places: dict[Turn, int] = {}
        self._lock = threading.Lock()
        if kind:
            CENSUS.add(self)

    @property
    def depth(self) -> int:
        return len(self._places)

    def refusal(self) -> Unavailable:
        """The error for a request that is turned away, which is counted."""
        CENSUS.refused(self)
        return Unavailable(*self._refusal)

    def enter(self, waiter: Waiter) -> None:
        """Count the request as held up here. If it is full, one that is new here is refused."""
        turn, most = waiter.turn, _MAX_WHEN_CROWDED if waiter.is_crowded else MAX_WAITING
        with self._lock:
            if len(self._places) >= most and self not in turn.admitted:
                raise self.refusal()
            turn.admitted.add(self)
            self._places[turn] = self._places.get(turn, 0) + 1

    def leave(self, waiter: Waiter) -> None:
        with self._lock:
            if others := self._places.pop(waiter.turn) - 1:
                self._places[waiter.turn] = others

    @contextmanager
    def place(self, waiter: Waiter) -> Iterator[None]:
        self.enter(waiter)
        try:
            yield
        finally:
            self.leave(waiter)


class Census:
    """This process's queues. They are looked at from outside, so that waiting costs no more."""

    def __init__(self) -> None:
        self._queues = WeakSet[Queue]()
        self._refusals = {("stack", ""): 0}  # Such queues come and go.
        self._lock = threading.Lock()

    def add(self, queue: Queue) -> None:
        with self._lock:
            self._queues.add(queue)
            self._refusals.setdefault(queue.name, 0)

    def refused(self, queue: Queue) -> None:
        with self._lock:
            if queue in self._queues:
                self._refusals[queue.name] += 1

    def take(self) -> dict[tuple[str, str], tuple[int, int]]:
        """By name, the requests that the queues hold, and those refused since the last call."""
        depths = Counter[tuple[str, str]]()
        with self._lock:
            for queue in self._queues:
                depths[queue.name] += queue.depth
            refusals, self._refusals = self._refusals, dict.fromkeys(self._refusals, 0)
        return {name: (depths[name], count) for name, count in refusals.items()}


CENSUS = Census()


class _Claim(NamedTuple):
    turn: Turn
    amount: int
    granted: threading.Event


class Budget:
    """A capacity, such as of connections or pixels. Who was served longest ago is next."""

    def __init__(self, capacity: int, patience: float = 60) -> None:
        self._capacity = self._free = capacity
        self._patience = patience
        self._claims: list[_Claim] = []
        self._lock = threading.Lock()

    @contextmanager
    def hold(self, waiter: Waiter, queue: Queue, amount: int = 1) -> Iterator[None]:
        """Wait in a queue for an amount, or for all that there is, and hold it.

        Raises Unavailable or Abandoned.
        """
        amount = min(amount, self._capacity)
        queue.enter(waiter)
        claim = self._claim(waiter.turn, amount)
        try:
            if claim and not waiter.wait(claim.granted, self._patience):
                raise queue.refusal()
            yield
        finally:
            queue.leave(waiter)
            with self._lock:
                if claim and not claim.granted.is_set():
                    self._claims.remove(claim)
                else:
                    self._free += amount
                self._grant()

    def _claim(self, turn: Turn, amount: int) -> _Claim | None:
        """The claim to wait on; None if the amount is taken at once."""
        with self._lock:
            if not self._claims and amount <= self._free:
                self._free, turn.served = self._free - amount, time.monotonic()
                return None
            self._claims.append(claim := _Claim(turn, amount, threading.Event()))
            self._grant()
            return claim

    def _grant(self) -> None:
        while self._claims and self._free:
            claim = min(self._claims, key=lambda claim: claim.turn.served)
            if claim.amount > self._free:
                return
            self._claims.remove(claim)
            self._free, claim.turn.served = self._free - claim.amount, time.monotonic()
            claim.granted.set()


def in_parallel(
    task: Callable[[T, W], R], items: Iterable[T], waiter: W, threads: int = REQUEST_THREADS
) -> Iterator[R]:
    """The results in order up to the first failure, working only a little ahead of the reader.

    The threads are the request's own, so that a slow backend cannot hold up a shared pool. Each
    task gets a copy of the waiter, which has also left once that task's result will not be read.
    """
    pool = ThreadPoolExecutor(threads, "fetch")
    pending: deque[Future[R]] = deque()
    ends: list[int] = []  # No result after any of these is read.

    def run(number: int, item: T) -> R:
        def has_left() -> bool:
            return min(ends, default=number) < number or waiter.has_left()

        branch = replace(waiter, has_left=has_left)
        if ends or number >= threads:  # It may be of no use, or has waited for a thread.
            branch.check()
        try:
            return task(item, branch)
        except BaseException:
            ends.append(number)  # The reader may still be waiting for an earlier one.
            raise

    try:
        for number, item in enumerate(items):
            # With the context, which names the request in the log.
            pending.append(pool.submit(copy_context().run, run, number, item))
            if len(pending) >= 3 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        ends.append(-1)
        pool.shutdown(wait=False, cancel_futures=True)
