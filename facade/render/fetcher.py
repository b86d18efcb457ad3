"""Getting what a plan needs: from the cache where it can be, else from the backends."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from PIL import Image

from facade.backends.http.replies import Content, fetch_image, fetch_vector_tile
from facade.cache.entry import Entry, Key, make_key
from facade.cache.memory import Lru
from facade.cache.tiered import Cache, Entries
from facade.imaging.decoding import BrokenImage, decode
from facade.imaging.sketch import sketch
from facade.imaging.vector import BrokenTile
from facade.model import media
from facade.render.parallel import in_parallel
from facade.render.request import Picture
from facade.render.selection import Selection

# Seconds of freshness where neither the settings nor the backend say.
TILE_TTL, MAP_TTL = 3600, 60
_THREADS = 6


class Need(NamedTuple):
    """One request to a backend, for adjacent layers. A ready tile may be absent."""

    layers: Sequence[Selection]
    url: str
    size: tuple[int, int]
    media_type: str
    is_tile: bool
    default_ttl: int = TILE_TTL

    @property
    def key(self) -> Key | None:
        first = self.layers[0]
        stored = self.is_tile or self.media_type == media.MVT
        if not (stored and first.collection.backend.settings.cache):
            return None
        collection = first.collection
        return make_key(collection.id, "source", first.identity, self.url, ttl=collection.ttl)


class Fetcher:
    def __init__(self, cache: Cache, decoded_size: int) -> None:
        self.cache = cache
        # Neighbouring maps stitch the same tiles, and decoding is most of what that costs.
        self._decoded: Lru[tuple[Key, float], Image.Image] = Lru(decoded_size)

    def get(self, need: Need) -> Picture:
        if (key := need.key) is None:
            return Picture(_download(need))
        return self.cached(key, key, need.layers, lambda: {key: _download(need)})

    def cached(
        self, key: Key, batch: Key, layers: Sequence[Selection], produce: Callable[[], Entries]
    ) -> Picture:
        if entry := self.cache.fresh(key):
            return Picture(entry, "hit", key)
        # Its maker may wait for a free slot, and then for the backend.
        patience = 2 * max(layer.collection.backend.settings.timeout for layer in layers)
        return Picture(self.cache.make(key, batch, produce, patience, queued(layers)), "miss", key)

    def get_all(self, needs: Iterable[Need]) -> dict[str, Picture]:
        """By URL."""
        found, missing = {}, {}
        for need in needs:
            key = need.key
            if entry := key and self.cache.fresh(key):
                found[need.url] = Picture(entry, "hit", key)
            else:
                missing[need.url] = need
        if len(missing) > 1:
            with queued([need.layers[0] for need in missing.values()]):
                pictures = list(in_parallel(self.get, missing.values(), _THREADS))
        else:
            pictures = [self.get(need) for need in missing.values()]
        return found | dict(zip(missing, pictures, strict=True))

    def decode(self, need: Need, picture: Picture) -> Image.Image:
        """A picture with a key comes back shared: it must not be changed."""
        name = picture.key and (picture.key, picture.entry.made)
        if name and (image := self._decoded.get(name)):
            return image
        body, client = picture.entry.body, need.layers[0].collection.backend.client
        try:
            image = sketch(body, need.size) if need.media_type == media.MVT else decode(body)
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
def queued(layers: Iterable[Selection]) -> Iterator[None]:
    """Count this request as held up by each of the layers' backends."""
    with ExitStack() as stack:
        for backend in {layer.collection.backend for layer in layers}:
            stack.enter_context(backend.client.gate.queued())
        yield


def as_entry(content: Content, layers: Sequence[Selection], default_ttl: int) -> Entry:
    stated = default_ttl if content.lifetime is None else content.lifetime
    ttls = [layer.collection.ttl for layer in layers]
    lifetime = min(stated if ttl is None else ttl for ttl in ttls)
    now = time.time()
    storable = content.storable or None not in ttls
    return Entry(content.body, content.media_type, now, now + lifetime, storable)


def derived(body: bytes, media_type: str, sources: Sequence[Entry]) -> Entry:
    """What is made of other entries is no fresher than any of them."""
    now = time.time()
    return Entry(
        body,
        media_type,
        made=now,
        expires=min((source.expires for source in sources), default=now + MAP_TTL),
        storable=all(source.storable for source in sources),
        stale=any(source.stale for source in sources),
    )


def _download(need: Need) -> Entry:
    first = need.layers[0]
    client = first.collection.backend.client
    if need.media_type == media.MVT:
        content = fetch_vector_tile(client, need.url, first.headers, is_tile=need.is_tile)
    else:
        content = fetch_image(client, need.url, need.size, first.headers, is_tile=need.is_tile)
    return as_entry(content, need.layers, need.default_ttl)
