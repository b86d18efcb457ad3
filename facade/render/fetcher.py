"""Getting what a plan needs: from the cache where it can be, else from the backends."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from PIL import Image

from facade.backends.http.replies import Payload, fetch_image, fetch_vector_tile
from facade.cache.entry import CacheEntry, CacheKey, make_key
from facade.cache.memory import Lru
from facade.cache.tiered import Cache, CacheEntries
from facade.imaging.decoding import BrokenImage, TooDeep, decode
from facade.imaging.sketch import sketch
from facade.imaging.vector import BrokenTile
from facade.model import media
from facade.model.times import time_span
from facade.render.parallel import in_parallel
from facade.render.request import Picture
from facade.render.selection import LayerSelection, time_of

# Seconds of freshness where neither the settings nor the backend say.
TILE_TTL, MAP_TTL = 3600, 60
_THREADS = 6


class BackendRequest(NamedTuple):
    """One request to a backend, for adjacent layers. A ready tile may be absent.

    With `has_ancestors`, a coarser tile stands in for it then. `stored_as` is the URL that the
    reply is kept under, where that is not its own.
    """

    layers: Sequence[LayerSelection]
    url: str
    size: tuple[int, int]
    media_type: str
    is_tile: bool
    default_ttl: int = TILE_TTL
    has_ancestors: bool = False
    stored_as: str | None = None

    @property
    def key(self) -> CacheKey | None:
        """The cache key of the reply; None where that is not stored."""
        first = self.layers[0]
        stored = self.is_tile or self.media_type == media.MVT
        if not (stored and first.collection.backend.settings.cache):
            return None
        collection, url = first.collection, self.stored_as or self.url
        return make_key(collection.id, "source", first.identity, url, ttl=collection.ttl)


class Fetcher:
    """Answers backend requests from the cache or by HTTP, and decodes their pictures."""

    def __init__(self, cache: Cache, decoded_size: int) -> None:
        self.cache = cache
        # Neighbouring maps stitch the same tiles, and decoding is most of what that costs.
        self._decoded: Lru[tuple[CacheKey, float], Image.Image] = Lru(decoded_size)

    def get(self, request: BackendRequest) -> Picture:
        if (key := request.key) is None:
            return Picture(_download(request))
        return self.cached(key, key, request.layers, lambda: {key: _download(request)})

    def cached(
        self,
        key: CacheKey,
        batch: CacheKey,
        layers: Sequence[LayerSelection],
        produce: Callable[[], CacheEntries],
    ) -> Picture:
        """The entry at `key`. If it is not fresh, `produce` makes it with the rest of `batch`."""
        if entry := self.cache.fresh(key):
            return Picture(entry, "hit", key)
        # Its maker may wait for a free slot, and then for the backend.
        patience = 2 * max(layer.collection.backend.settings.timeout for layer in layers)
        return Picture(self.cache.make(key, batch, produce, patience, queued(layers)), "miss", key)

    def get_all(self, requests: Iterable[BackendRequest]) -> dict[str, Picture]:
        """The pictures by URL. Those that the cache lacks are fetched in parallel."""
        found, missing = {}, {}
        for request in requests:
            key = request.key
            if entry := key and self.cache.fresh(key):
                found[request.url] = Picture(entry, "hit", key)
            else:
                missing[request.url] = request
        if len(missing) > 1:
            with queued([request.layers[0] for request in missing.values()]):
                pictures = list(in_parallel(self.get, missing.values(), _THREADS))
        else:
            pictures = [self.get(request) for request in missing.values()]
        return found | dict(zip(missing, pictures, strict=True))

    def decode(self, request: BackendRequest, picture: Picture) -> Image.Image:
        """The image of a picture. If that has a key, the image is shared: do not change it."""
        name = picture.key and (picture.key, picture.entry.made)
        if name and (image := self._decoded.get(name)):
            return image
        collection, body = request.layers[0].collection, picture.entry.body
        client = collection.backend.client
        try:
            if request.media_type == media.MVT:
                image = sketch(body, request.size)
            else:
                image = decode(body, exact=collection.keeps_values)
        except TooDeep as error:
            raise client.fault(f"sent {error}.", "reply") from None
        except BrokenImage as error:
            raise client.fault(f"sent a broken image: {error}.", "reply") from None
        except BrokenTile:
            raise client.fault("sent a broken vector tile.", "reply") from None
        if name:
            if image.mode == "RGBA" and image.getchannel("A").getextrema()[0] == 255:
                image = image.convert("RGB")
            self._decoded.put(name, image, 4 * image.width * image.height)
        return image


@contextmanager
def queued(layers: Iterable[LayerSelection]) -> Iterator[None]:
    """Count this request as held up by each of the layers' backends."""
    with ExitStack() as stack:
        for backend in {layer.collection.backend for layer in layers}:
            stack.enter_context(backend.client.limiter.queued())
        yield


def as_entry(payload: Payload, layers: Sequence[LayerSelection], default_ttl: int) -> CacheEntry:
    """A backend's payload as a cache entry, fresh for as long as `ttl` or the backend says."""
    stated = default_ttl if payload.lifetime is None else payload.lifetime
    ttls = [layer.collection.ttl for layer in layers]
    lifetime = min(stated if ttl is None else ttl for ttl in ttls)
    now = time.time()
    storable = payload.storable or None not in ttls
    drawn = _time_drawn(payload, layers)
    return CacheEntry(
        payload.body, payload.media_type, now, now + lifetime, storable, time_drawn=drawn
    )


def derived_entry(body: bytes, media_type: str, sources: Sequence[CacheEntry]) -> CacheEntry:
    """An entry that was made of others, and so is no fresher than any of them."""
    now = time.time()
    return CacheEntry(
        body,
        media_type,
        made=now,
        expires=min((source.expires for source in sources), default=now + MAP_TTL),
        storable=all(source.storable for source in sources),
        stale=any(source.stale for source in sources),
        time_drawn=time_span(source.time_drawn for source in sources),
    )


def _time_drawn(payload: Payload, layers: Sequence[LayerSelection]) -> str:
    """The time of a picture, where its request or its key does not tell it."""
    if not payload.times:
        return time_of(layers) if any(layer.has_unkeyed_time for layer in layers) else ""
    # The server names only the times that it chose: the layers that it was told one for drew that.
    told = [layer for layer in layers if layer.is_told_its_time] if len(layers) > 1 else []
    return time_span([*payload.times, time_of(told)])


def _download(request: BackendRequest) -> CacheEntry:
    first = request.layers[0]
    client = first.collection.backend.client
    if request.media_type == media.MVT:
        payload = fetch_vector_tile(client, request.url, first.headers, is_tile=request.is_tile)
    else:
        payload = fetch_image(
            client,
            request.url,
            request.size,
            first.headers,
            is_tile=request.is_tile,
        )
    return as_entry(payload, request.layers, request.default_ttl)
