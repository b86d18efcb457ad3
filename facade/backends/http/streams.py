"""The body of a reply that goes on to the client while it arrives."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack

import urllib3
from urllib3.exceptions import HTTPError

from facade import telemetry
from facade.backends.http.deadline import deadline, is_late
from facade.errors import BackendOutage, BackendTimeout

_PIECE_BYTES = 1 << 16


class ReplyStream:
    """What is left of one request's reply after its first piece. It must be closed.

    The deadline of the request covers all of it.
    """

    def __init__(self, backend: str) -> None:
        self._backend = backend
        self._response: urllib3.BaseHTTPResponse | None = None
        self._deadline = 0.0
        self._slot = ExitStack()
        self._timer: threading.Timer | None = None
        self._lock = threading.Lock()

    @property
    def has_more(self) -> bool:
        return self._response is not None

    @staticmethod
    def suits(response: urllib3.BaseHTTPResponse) -> bool:
        """Whether a reply is streamed. An error, or one that is known to be short, is not."""
        stated = response.length_remaining
        return response.status == 200 and (stated is None or stated > _PIECE_BYTES)

    def begin(self, response: urllib3.BaseHTTPResponse) -> bytes:
        """Take over a reply, and give its first piece."""
        self._response, self._deadline = response, deadline.get()
        return response.read1(_PIECE_BYTES, decode_content=True)

    def hold(self, slot: ExitStack) -> None:
        """Keep a place among the backend's requests while the reply lasts."""
        if not self.has_more:
            slot.close()
            return
        self._slot = slot
        # A client that stops reading would keep it for ever.
        self._timer = threading.Timer(self._deadline - time.monotonic(), self._release)
        self._timer.daemon = True
        self._timer.start()

    def __iter__(self) -> Iterator[bytes]:
        """The other pieces. Raises UpstreamError where the body does not reach its end."""
        try:
            while self._response:
                deadline.set(self._deadline)
                if not (piece := self._response.read1(_PIECE_BYTES, decode_content=True)):
                    return
                yield piece
        except (OSError, HTTPError):
            subject, late = f"Backend {self._backend}", is_late()
            telemetry.BACKEND_ERRORS.labels(
                self._backend, "timeout" if late else "connection"
            ).inc()
            if late:
                raise BackendTimeout(f"{subject} did not end its answer in time.") from None
            raise BackendOutage(f"{subject} broke off its answer.") from None
        finally:
            self.close()

    def hang_up(self) -> None:
        """Let go of the reply. Its connection serves again only if all of it has been read."""
        if response := self._response:
            self._response = None
            response.close()
            response.release_conn()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self.hang_up()
        self._release()

    def _release(self) -> None:
        with self._lock:
            self._slot.close()
