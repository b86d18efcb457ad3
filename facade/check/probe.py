"""All that `check` asks of one backend: counted, and each URL only once."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from PIL import Image

from facade.backends.discovery import read_service, why_unreadable
from facade.backends.files.service import OpenFiles, read_files
from facade.backends.files.tile_files import FileFault
from facade.backends.http.client import RequestContext
from facade.backends.http.freshness import Freshness
from facade.backends.http.replies import Payload, fetch_image, fetch_vector_tile
from facade.backends.service import Service
from facade.bulk.pacing import RateLimiter
from facade.catalog.backend import Backend
from facade.config import BackendSettings
from facade.errors import BackendError
from facade.geo.grid import Tile
from facade.imaging.decoding import BrokenImage, decode, is_clear
from facade.imaging.stacking import on_colour
from facade.imaging.vector import BrokenTile, sketch
from facade.model import media
from facade.queues import Waiter
from facade.render.engine import Engine

MAX_REQUESTS = 59
_PAPER = (224, 224, 224, 255)  # On which both white and black marks show.


class OutOfRequests(Exception):
    """The next request would be past the allowance."""


class Probe:
    """Fetches a backend's documents and images.

    One that `tries_all` has no budget. `sent` counts the requests. `tile_size` is that of the last
    tile that was not as advertised, and `lead` a tile that took a search to find. `uncached` are
    the caching rules of a picture that would have been of no use in the cache.
    """

    def __init__(
        self, backend: Backend, engine: Engine, rate: float | None, *, tries_all: bool
    ) -> None:
        self.backend, self.engine, self.tries_all = backend, engine, tries_all
        self.sent = 0
        self._is_stopped = False
        self.tile_size: int | None = None
        self.lead: Tile | None = None
        self.uncached: Freshness | None = None
        self._pace = RateLimiter(rate) if rate else None
        self._ceiling: int | None = None
        self._documents: dict[str, bytes | BackendError] = {}
        self._pictures: dict[str, bytes | BackendError] = {}

    @property
    def left(self) -> int:
        if self._is_stopped:
            return 0
        return sys.maxsize if self.tries_all else MAX_REQUESTS - self.sent

    def stop(self) -> None:
        """Close the connections, and end a thread that is still examining, as after Ctrl-C."""
        self._is_stopped = True
        self.backend.client.close()

    def forget_pictures(self) -> None:
        """Free the memory of a layer that is done."""
        self._pictures.clear()

    @contextmanager
    def allowing(self, requests: int | None) -> Iterator[None]:
        """Raise OutOfRequests after so many more, or at the end of the budget if there is one."""
        if requests is not None and not self.tries_all:
            self._ceiling = min(self.sent + requests, MAX_REQUESTS)
        try:
            yield
        finally:
            self._ceiling = None

    def count(self) -> None:
        """Count a request that is about to be sent, and wait for its turn."""
        if self._is_stopped or (self._ceiling is not None and self.sent >= self._ceiling):
            raise OutOfRequests
        self.sent += 1
        if self._pace:
            self._pace()

    def services(self, settings: BackendSettings) -> Mapping[str, Service | str]:
        """For each protocol, the service as it is read with these settings, or else the error."""
        found = {kind: self._service(kind, settings) for kind in settings.urls}
        entries = list(self.backend.opened(settings.files, self.backend.name))
        # Those under a layer are measured against its server, as a tile cache beside it is.
        first = next(iter(found.values()), None)
        for layer in first.layers if isinstance(first, Service) else ():
            there = [f for f in settings.of_layer(layer.name).files if f.path.exists()]
            entries += self.backend.opened(there, layer.name) if settings.wants(layer.name) else ()
        try:
            if entries:
                found["files"] = read_files(entries, only_named=not settings.files)
        except FileFault as fault:
            found["files"] = str(fault)
        return found

    def map(self, url: str, size: tuple[int, int]) -> Image.Image:
        """The RGB image of a GetMap. Raises UpstreamError."""
        client = self.backend.client
        body = self._body(url, partial(fetch_image, client, url, size, is_tile=False))
        return self._decoded(body)

    def tile(self, url: str, size: tuple[int, int], media_type: str) -> Image.Image | None:
        """The RGB image of a tile; None if it is absent. Raises UpstreamError."""
        client = self.backend.client
        if media_type == media.MVT:
            body = self._body(url, partial(fetch_vector_tile, client, url, is_tile=True))
            return self._decoded(body, vector_size=size) if body else None
        # Of any size, so that a trial of `tile_size` needs no second request.
        body = self._body(url, partial(fetch_image, client, url, None, is_tile=True))
        image = self._decoded(body) if body else None
        if image is None or image.size == size:
            return image
        if is_clear(body):  # Some servers send one such picture for each tile that they lack.
            return None
        self.tile_size = image.width
        raise client.fault(f"sent a tile of {image.width}x{image.height} pixels.", "reply")

    def stored(
        self, files: OpenFiles, name: str, tile: Tile, media_type: str
    ) -> Image.Image | None:
        """The same of a tile in files, which costs no request."""
        viewport, is_vector = tile.viewport, media_type == media.MVT
        if (stored := files.tile(name, viewport, vector=is_vector)) is None:
            return None
        return self._decoded(stored.body, vector_size=viewport.size if is_vector else None)

    def _service(self, kind: str, settings: BackendSettings) -> Service | str:
        client = self.backend.client

        def document(url: str) -> bytes:
            return self._once(self._documents, url, partial(client.document, url))

        try:
            return read_service(kind, self.backend.name, settings, document, self.backend.grids)
        except OutOfRequests:
            raise
        except Exception as error:  # A document can hold anything.
            return client.scrub(why_unreadable(error))

    def _body(self, url: str, fetch: Callable[[RequestContext], Payload]) -> bytes:
        def noted() -> bytes:
            body, _, freshness, *_ = fetch(RequestContext(Waiter()))
            if body and freshness and freshness.lifetime == 0:
                self.uncached = freshness
            return body

        return self._once(self._pictures, url, noted)

    def _once(
        self, replies: dict[str, bytes | BackendError], url: str, fetch: Callable[[], bytes]
    ) -> bytes:
        if url not in replies:
            self.count()
            try:
                replies[url] = fetch()
            except BackendError as error:
                replies[url] = error
        if isinstance(reply := replies[url], BackendError):
            raise reply
        return reply

    def _decoded(self, body: bytes, *, vector_size: tuple[int, int] | None = None) -> Image.Image:
        try:
            return on_colour(sketch(body, vector_size) if vector_size else decode(body), _PAPER)
        except (BrokenImage, BrokenTile):
            raise self.backend.client.fault("sent a broken picture.", "reply") from None
