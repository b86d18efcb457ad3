"""Keeping one service's capabilities current, with one worker asking for all."""

import hashlib
import logging
import time
from collections.abc import Callable
from pathlib import Path

from facade.backends.discovery import read_service, why_unreadable
from facade.backends.files.service import Files, read_files
from facade.backends.http.breaker import MAX_PAUSE_SECONDS
from facade.backends.http.freshness import Validators, validators_of
from facade.backends.service import FetchDocument, Service
from facade.catalog.backend import Backend
from facade.catalog.snapshots import Documents, Snapshot, document_name
from facade.errors import BackendError, Throttled

logger = logging.getLogger(__name__)
_RETRY_SECONDS = 1.5
# Workers that start together share one reading; after a restart, the backend is asked again.
_SAME_START_SECONDS = 1.0
# A server that is starting or failing gives a part of its catalog. A loss must last to be believed.
_READINGS_TO_BELIEVE_LOSS = 3
# Slow readings take at most a tenth of the server's time, but come at least once an hour for that.
_SLOW_SECONDS, _REST_PER_SECOND, _LONGEST_REST = 0.4, 10, 3600


class CapabilitiesPoller:
    """Keeps the service for one protocol of one backend, and the error of its last refresh.

    `paused_until` is the end of the pause that the backend asked for at its last reading, if any.
    """

    def __init__(self, backend: Backend, kind: str, folder: Path) -> None:
        self.backend, self.kind = backend, kind
        self.service: Service | None = None
        self.error: str | None = None
        self.paused_until = 0.0
        stores = backend.settings.cache
        self._snapshot = Snapshot(folder, backend.snapshot_name(kind)) if stores else None
        self._digests: dict[str, str | None] = {}  # By URL; None where the fetch failed.
        self._kept = Documents()  # Without a snapshot: those that can be asked for conditionally.
        self._seconds = 0.0  # that the last reading took
        self._adopted_at = 0.0
        self._asked_at = 0.0
        self._started_at = time.time()
        self._losses = 0

    def restore(self, on_change: Callable[[], None]) -> None:
        """Take up the snapshot, without asking the backend."""
        self._guarded(self._adopt, on_change)

    def update(self, on_change: Callable[[], None]) -> None:
        """Take up what another worker has read, and ask the backend if it is time."""
        self.restore(on_change)
        if not self._is_due():
            return
        if self._snapshot is None:
            self._guarded(self._ask, on_change)
            return
        patience = 0 if self._asked_at else self.backend.settings.timeout
        with self._snapshot.lock(patience) as is_ours:
            self.restore(on_change)
            if is_ours and self._is_due():
                self._guarded(self._ask, on_change)
        self._asked_at = self._asked_at or time.time()

    def exchange(self, shared: bytes) -> bytes | None:
        """See `Snapshot.exchange`. What the backend itself tells us, no other machine overrules."""
        assert self._snapshot
        return self._snapshot.exchange(shared, takes_newer=not self.service or bool(self.error))

    def _is_due(self) -> bool:
        now = time.time()
        if 0 < self.paused_until - now <= MAX_PAUSE_SECONDS:
            return False
        just_read = self.service and self._adopted_at >= self._started_at - _SAME_START_SECONDS
        if not (self._asked_at or just_read):
            return True
        interval = self.backend.settings.refresh
        if self.service is None:
            interval = _RETRY_SECONDS
        elif self.error:
            interval = max(min(interval, 10), self._seconds)
        elif self._seconds > _SLOW_SECONDS:
            interval = max(interval, min(self._seconds * _REST_PER_SECOND, _LONGEST_REST))
        # A time in the future, from a clock that has been set back since, tells nothing.
        return not any(
            -1 < now - moment < interval for moment in (self._asked_at, self._adopted_at)
        )

    def _guarded(self, step: Callable[[], None], on_change: Callable[[], None]) -> None:
        # A first failure is a change too: it lets the files under the layers be served.
        before = self.service or bool(self.error)
        try:
            step()
        except Throttled as pause:
            self.paused_until = time.time() + pause.retry_after
        except Exception as error:  # The last good catalog stays, whatever a document holds.
            if (said := self.backend.client.scrub(why_unreadable(error))) != self.error:
                logger.warning("%s (%s): %s", self.backend.name, self.kind, said)
            self.error = said
        if (self.service or bool(self.error)) is not before:
            on_change()

    def _adopt(self) -> None:
        if (
            self._snapshot is None
            or (checked_at := self._snapshot.checked_at()) == self._adopted_at
        ):
            return
        self._adopted_at = checked_at
        documents = self._snapshot.read()

        def replay(url: str) -> bytes:
            if (name := document_name(url)) not in documents.bodies:
                raise BackendError("The stored capabilities are damaged or incomplete.")
            return documents.bodies[name]

        if documents.bodies:
            self._seconds = documents.seconds
            error = self.error if checked_at < self._asked_at else None  # It may be an older one.
            self._read(replay, is_vetted=True)
            self.error = error

    def _ask(self) -> None:
        login = self.backend.fingerprints.login
        known = self._snapshot.read() if self._snapshot else self._kept
        if known.fingerprint != login:  # Another login may see other layers.
            known = Documents()
        validators: dict[str, Validators] = {}

        def fetch(url: str) -> bytes:
            name, started = document_name(url), time.monotonic()
            try:
                reply = self.backend.client.document_reply(url, known.validators.get(name, ()))
            finally:
                self._seconds += time.monotonic() - started
            if reply.status == 304:
                validators[name] = known.validators[name]
                return known.bodies[name]
            validators[name] = validators_of(reply.headers)
            return reply.body

        try:
            self._seconds = self.paused_until = 0
            bodies = self._read(fetch, is_vetted=False)
        finally:
            self._asked_at = time.time()
        documents = Documents(bodies, validators, self._seconds, login)
        if self._snapshot:
            self._snapshot.write(documents)
            self._adopted_at = self._snapshot.checked_at()
        else:
            self._kept = documents._replace(bodies={n: bodies[n] for n in bodies if validators[n]})

    def _read(self, fetch: FetchDocument, *, is_vetted: bool) -> dict[str, bytes]:
        outcomes: dict[str, bytes | BackendError] = {}
        used: dict[str, str | None] = {}

        def digest(url: str) -> str | None:
            if url not in outcomes:
                try:
                    outcomes[url] = fetch(url)
                except BackendError as error:
                    outcomes[url] = error
            body = outcomes[url]
            return hashlib.sha256(body).hexdigest() if isinstance(body, bytes) else None

        def recorded(url: str) -> bytes:
            used[url] = digest(url)
            if isinstance(outcome := outcomes[url], BackendError):
                raise outcome
            return outcome

        # Parsing is the costly part, and is skipped while the documents stay the same.
        if self.service is None or any(digest(u) != d for u, d in self._digests.items()):
            backend = self.backend
            service = read_service(
                self.kind, backend.name, backend.settings, recorded, backend.grids
            )
            if not is_vetted:
                self._doubt_loss(service, used)
            self.service, self._digests = service, used
            client = self.backend.client
            client.entrance = client.entrance or next((url for url in used if used[url]), None)
        self.error, self._losses = None, 0
        return {document_name(u): body for u, body in outcomes.items() if isinstance(body, bytes)}

    def _doubt_loss(self, service: Service, digests: dict[str, str | None]) -> None:
        failed = any(digest is None and self._digests.get(url) for url, digest in digests.items())
        emptied = self.service and self.service.layers and not service.layers
        if failed or emptied:
            self._losses += 1
            if self._losses < _READINGS_TO_BELIEVE_LOSS:
                raise BackendError("A part of the capabilities is missing; keeping the last good.")


class FilesPoller(CapabilitiesPoller):
    """Keeps the service of a backend's files. They are their own snapshot."""

    def restore(self, on_change: Callable[[], None]) -> None:
        self._guarded(self._open, on_change)

    def update(self, on_change: Callable[[], None]) -> None:
        self.restore(on_change)

    def _open(self) -> None:
        known = self.service.description_of_tiles if isinstance(self.service, Files) else None
        service = read_files(self.backend.opened(self.backend.settings.files, self.backend.name))
        self.error = None
        if service.description_of_tiles != known:
            self.service = service
