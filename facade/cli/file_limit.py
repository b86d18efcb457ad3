"""How many threads and connections a worker can have within the limit on open files."""

import logging
import resource
from contextlib import suppress
from typing import NamedTuple

from facade.cache.store import store_descriptors
from facade.config import Settings
from facade.queues import MAX_WAITING

logger = logging.getLogger(__name__)
_FREE_THREADS, _MAX_THREADS, _IDLE_CONNECTIONS = 64, 2000, 1000
_WANTED_FILES = 65_536
_OWN_FILES = 64  # Logs, listeners, PROJ's database, recent bundles, modules being imported
_BUCKET_CONNECTIONS = 64  # For writes, and idle ones. Other requests use their thread's share.


class Capacity(NamedTuple):
    threads: int
    connections: int

    @property
    def most_waiting(self) -> int:
        """How many of the threads may wait in queues. The rest are for cached tiles and probes."""
        return self.threads - min(_FREE_THREADS, self.threads // 4)


def raise_file_limit() -> None:
    """Raise the soft limit on open files as far as is of use, and as the hard one allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_FILES if hard == resource.RLIM_INFINITY else min(hard, _WANTED_FILES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def capacity_for(settings: Settings) -> Capacity:
    """The most that a worker can use: gunicorn's ends if it accepts a connection past the limit."""
    backends = settings.backends.values()
    # Threads start on demand. They suffice for full queues: each backend's, to plan and to paint.
    threads = min(_FREE_THREADS + MAX_WAITING * (len(backends) + 2), _MAX_THREADS)
    wanted = Capacity(threads, threads + _IDLE_CONNECTIONS)
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if limit == resource.RLIM_INFINITY:
        return wanted
    pools = sum((b.max_requests + 2) * len([*b.addresses, *b.trust_hosts]) for b in backends)
    pools += _BUCKET_CONNECTIONS if settings.cache.s3 else 0
    free = max(limit - _OWN_FILES - store_descriptors() - pools, limit // 4)
    # Each thread may hold one file besides its connection.
    threads = max(1, min(threads, free // 4))
    found = Capacity(threads, min(wanted.connections, free - threads))
    if found != wanted:
        form = "The limit of %d open files allows a worker %d connections and %d threads; raise it"
        logger.warning(form, limit, found.connections, found.threads)
    return found
