"""Running a request's tasks side by side."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
REQUEST_THREADS = 6


def in_parallel(
    task: Callable[[T], R], items: Iterable[T], threads: int = REQUEST_THREADS
) -> Iterator[R]:
    """The results in order, working only a little ahead of the reader. A failure ends all.

    The threads are the request's own, so that a slow backend cannot hold up a shared pool.
    """
    pool = ThreadPoolExecutor(threads, "fetch")
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, task, item))
            if len(pending) >= 3 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
