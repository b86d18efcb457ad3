"""Getting what a plan needs: from the cache where it can be, else from the backends."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from PIL import Image

from facade.backends.http.freshness import Validators
from facade.backends.http.replies import NotModified, Payload, fetch_image, fetch_vector_tile
from facade.cache.entry import CacheEntry, CacheKey, TileSite, digest_of
from facade.cache.lru import Lru
from facade.cache.tiered import Cache, CacheEntries, Producer
from facade.errors import UpstreamError
from facade.imaging.decoding import BrokenImage, TooDeep, decode, is_opaque
from facade.imaging.shaping import ColourKey
from facade.imaging.sketch import sketch
from facade.imaging.vector import BrokenTile
from facade.model import media
from facade.render.entries import TILE_TTL, as_entry, renewed_entry
from facade.render.expired import ExpiredTiles, fresh_only
from facade.render.mistakes import answer_to
from facade.render.parallel import in_parallel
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

    def get(self, request: BackendRequest) -> Picture:
        if (key := request.key) is None:
            return Picture(download(request))

        def produce(expired: CacheEntry | None) -> CacheEntries:
            try:
                return {key: download(request, expired.validators if expired else ())}
            except NotModified as reply:
                assert expired
                return {key: renewed_entry(expired, reply.freshness, request.layers)}

        return self.cached(key, key, request.layers, produce)

    def cached(
        self, key: CacheKey, batch: CacheKey, layers: Sequence[LayerSelection], produce: Producer
    ) -> Picture:
        """The entry at `key`. If it is not fresh, `produce` makes it with the rest of `batch`."""
        known = self.cache.newest(key)
        if known and known.expires > time.time():
            return Picture(known, "hit", key)
        # Another request that is making it may wait for a free slot, and then for the backend.
        patience = 2 * max(layer.collection.backend.settings.timeout for layer in layers)

        def make() -> CacheEntry:
            with queued(layers):
                return self.cache.make(key, batch, produce, patience, fresh_only.get())

        entry = known and self._expired.while_renewed(known, batch, layers, make)
        try:
            return Picture(entry or make(), "miss", key)
        except UpstreamError as error:
            if entry := self._expired.in_place_of(error, key, layers):
                return Picture(entry, "miss", key)
            raise

    def get_all(self, requests: Iterable[BackendRequest]) -> dict[str, Picture]:
        """The pictures by URL. Those that the cache lacks are fetched in parallel."""
        found, missing = {}, {}
        for request in requests:
            key = request.key
            if entry := key and self.cache.fresh(key):
                found[request.url] = Picture(entry, "hit", key)
            else:
                missing[request.url] = request
        if len(missing) <= 1:
            return found | {url: self.get(request) for url, request in missing.items()}
        layers = [request.layers[0] for request in missing.values()]
        # One layer's outage must not hide that the user is refused another.
        hears_all = any(layer.is_personal for layer in layers)
        outages = []

        def get(request: BackendRequest) -> Picture | None:
            try:
                return self.get(request)
            except UpstreamError as error:
                if not (hears_all and error.is_outage):
                    raise
                outages.append(error)
                return None

        with queued(layers):
            pictures = list(filter(None, in_parallel(get, missing.values())))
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


@contextmanager
def queued(layers: Iterable[LayerSelection]) -> Iterator[None]:
    """Count this request as held up by each of the layers' backends."""
    with ExitStack() as stack:
        for backend in {layer.collection.backend for layer in layers}:
            stack.enter_context(backend.client.limiter.queued())
        yield


def download(request: BackendRequest, validators: Validators = ()) -> CacheEntry:
    """The backend's reply, past the cache. With validators, it may raise NotModified."""
    collection, is_tile = request.layers[0].collection, request.is_tile
    client, context = collection.backend.client, request_context(request.layers, validators)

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
