"""Getting what a plan needs: from the cache where it can be, else from the backends."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakValueDictionary

from PIL import Image

from facade.backends.http.freshness import Validators
from facade.backends.http.replies import NotModified, Payload, fetch_image, fetch_vector_tile
from facade.cache.entry import CacheEntry, CacheKey, TileSite, digest_of
from facade.cache.lru import Lru
from facade.cache.tiered import Cache, CacheEntries, Wait
from facade.catalog.caller import Caller
from facade.errors import UpstreamError
from facade.imaging.decoding import BrokenImage, TooDeep, decode, is_opaque
from facade.imaging.shaping import ColourKey
from facade.imaging.sketch import sketch
from facade.imaging.vector import BrokenTile
from facade.model import media
from facade.queues import Queue, in_parallel
from facade.render.entries import TILE_TTL, as_entry, renewed_entry
from facade.render.expired import ExpiredTiles
from facade.render.mistakes import answer_to
from facade.render.request import Picture, TileRequest
from facade.render.selection import LayerSelection, request_context


class BackendRequest(NamedTuple):
    """One request to a backend, for adjacent layers. A ready tile may be absent.

    With `has_ancestors`, a coarser tile stands in for an absent one. The reply is stored only if
    the request has a `site`. Its key is made from `stored_as` if that is set, and else from `url`.
    """

    layers: Sequence[LayerSelection]
    url: str
    size: tuple[int, int]
    media_type: str
    is_tile: bool
    default_ttl: int = TILE_TTL
    has_ancestors: bool = False
    stored_as: str | None = None
    site: TileSite | None = None

    @property
    def name(self) -> str:
        """What tells it from the other requests for one map."""
        return self.url

    @property
    def key(self) -> CacheKey | None:
        """The cache key of the reply; None where that is not stored."""
        first = self.layers[0]
        if not (self.site and first.collection.backend.settings.cache):
            return None
        collection, name, former = first.collection, self.stored_as or self.url, ""
        digest = digest_of("source", first.identity(), name)
        if first.has_former_identity:
            former = digest_of("source", first.identity(former=True), name)
        return CacheKey(collection.id, digest, collection.ttl, first.definition, self.site, former)


class OwnTile(NamedTuple):
    """One of our own tiles, as a part of a map. `level` names its series and its level."""

    level: str
    request: TileRequest

    @property
    def name(self) -> str:
        """What tells it from the other requests for one map."""
        return f"{self.level}/{self.request.tile.row}/{self.request.tile.col}"

    @property
    def layers(self) -> Sequence[LayerSelection]:
        return self.request.layers


class Fetcher:
    """Answers backend requests from the cache or by HTTP, and decodes their pictures."""

    def __init__(self, cache: Cache, decoded_size: int) -> None:
        self.cache = cache
        self._expired = ExpiredTiles(cache)
        # Neighbouring maps stitch the same tiles, and decoding is most of what that costs.
        self._decoded: Lru[tuple[str, float, ColourKey | None], Image.Image] = Lru(decoded_size)

    def get(self, request: BackendRequest, caller: Caller) -> Picture:
        if (key := request.key) is None:
            return Picture(download(request, caller))

        def produce(caller: Caller, expired: CacheEntry | None) -> CacheEntries:
            try:
                return {key: download(request, caller, expired.validators if expired else ())}
            except NotModified as reply:
                assert expired
                return {key: renewed_entry(expired, reply.freshness, request.layers)}

        return self.cached(key, key, request.layers, produce, caller)

    def cached(
        self,
        key: CacheKey,
        batch: CacheKey,
        layers: Sequence[LayerSelection],
        produce: Callable[[Caller, CacheEntry | None], CacheEntries],
        caller: Caller,
    ) -> Picture:
        """The entry at `key`. If it is not fresh, `produce` makes it with the rest of `batch`."""
        known = self.cache.newest(key)
        if known and known.expires > time.time():
            return Picture(known, "hit", key)
        # Another request that is making it may wait for a free slot, and then for the backend.
        patience = 2 * max(layer.collection.backend.settings.timeout for layer in layers)

        def make(caller: Caller) -> CacheEntry:
            wait = Wait(caller, queue_of(layers), patience)
            return self.cache.make(key, batch, partial(produce, caller), wait)

        entry = known and self._expired.while_renewed(known, batch, layers, make, caller)
        try:
            return Picture(entry or make(caller), "miss", key)
        except UpstreamError as error:
            if caller.takes_expired and (entry := self._expired.in_place_of(error, key, layers)):
                return Picture(entry, "miss", key)
            raise

    def get_all(self, requests: Iterable[BackendRequest], caller: Caller) -> dict[str, Picture]:
        """The pictures by URL. Those that the cache lacks are fetched in parallel."""
        found, missing = {}, {}
        for request in requests:
            key = request.key
            if entry := key and self.cache.fresh(key):
                found[request.url] = Picture(entry, "hit", key)
            else:
                missing[request.url] = request
        if len(missing) <= 1:
            return found | {url: self.get(request, caller) for url, request in missing.items()}
        layers = [request.layers[0] for request in missing.values()]
        # One layer's outage must not hide that the user is refused another.
        hears_all = any(layer.is_personal for layer in layers)
        outages = []

        def get(request: BackendRequest, caller: Caller) -> Picture | None:
            try:
                return self.get(request, caller)
            except UpstreamError as error:
                if not (hears_all and error.is_outage):
                    raise
                outages.append(error)
                return None

        pictures = list(filter(None, in_parallel(get, missing.values(), caller)))
        if outages:
            raise outages[0]
        return found | dict(zip(missing, pictures, strict=True))

    def decode(self, request: BackendRequest | OwnTile, picture: Picture) -> Image.Image:
        """The image of a picture. If that has a key, the image is shared: do not change it."""
        collection, body = request.layers[0].collection, picture.entry.body
        colour_key = None if isinstance(request, OwnTile) else collection.shaping.colour_key
        name = picture.key and (picture.key.digest, picture.entry.made, colour_key)
        if name and (image := self._decoded.get(name)):
            return image
        client = collection.backend.client
        try:
            if isinstance(request, BackendRequest) and request.media_type == media.MVT:
                image = sketch(body, request.size)
            else:
                image = decode(body, exact=collection.keeps_values)
        except TooDeep as error:
            raise client.fault(f"sent {error}.", "reply") from None
        except BrokenImage as error:
            raise client.fault(f"sent a broken image: {error}.", "reply") from None
        except BrokenTile:
            raise client.fault("sent a broken vector tile.", "reply") from None
        if colour_key:
            image = colour_key.applied_to(image)
        if name:
            if image.mode == "RGBA" and is_opaque(image):
                image = image.convert("RGB")
            self._decoded.put(name, image, 4 * image.width * image.height)
        return image


_JOINT_QUEUES: WeakValueDictionary[frozenset[Queue], Queue] = WeakValueDictionary()


def queue_of(layers: Iterable[LayerSelection]) -> Queue:
    """Where a request counts that waits for all of these at once.

    Several backends have a joint queue, or the one that hangs would fill those of the others.
    """
    queues = frozenset(layer.collection.backend.client.queue for layer in layers)
    if len(queues) == 1:
        return next(iter(queues))
    return _JOINT_QUEUES.setdefault(queues, Queue("These backends have too many requests waiting."))


def download(request: BackendRequest, caller: Caller, validators: Validators = ()) -> CacheEntry:
    """The backend's reply, past the cache. With validators, it may raise NotModified."""
    collection, is_tile = request.layers[0].collection, request.is_tile
    client, context = collection.backend.client, request_context(request.layers, caller, validators)

    def fetch(url: str) -> Payload:
        # Validators are those of one URL.
        its = context if url == request.url else context._replace(validators=())
        if request.media_type == media.MVT:
            return fetch_vector_tile(client, url, its, is_tile=is_tile)
        return fetch_image(client, url, request.size, its, is_tile=is_tile)

    try:
        payload = answer_to(fetch, request.url, request.layers) or Payload(b"", "", None)
    except NotModified:
        client.health.drew(collection.id)
        raise
    except UpstreamError as error:
        error.collection = collection.id
        raise
    client.health.drew(collection.id)
    return as_entry(payload, request.layers, request.default_ttl)
