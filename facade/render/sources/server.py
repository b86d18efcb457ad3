"""Sources whose pieces are at URLs, and telling a client's mistake from their server's fault."""

from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar

from facade.backends.http.freshness import Validators
from facade.backends.http.replies import NotModified, Payload, fetch_image, fetch_vector_tile
from facade.backends.kvp import join_query, key_of, split_query
from facade.cache.entry import CacheEntry, CacheKey, TileSite, digest_of
from facade.cache.tiered import CacheEntries
from facade.catalog.caller import Caller
from facade.errors import BackendError, BadRequest, NoSuchValue, UpstreamError, ValueRefused
from facade.model import media
from facade.render.entries import as_entry, renewed_entry
from facade.render.fetcher import Fetcher
from facade.render.request import Picture
from facade.render.selection import LayerSelection, request_context
from facade.render.sources.source import Piece, Source

T = TypeVar("T")


class ServerSource(Source):
    """A source that asks its backend by HTTP. Only one that `has_ready_tiles` may lack a piece."""

    has_ready_tiles: ClassVar[bool]

    def fetch(
        self, batch: Sequence[Piece], fetcher: Fetcher, caller: Caller, validators: Validators
    ) -> list[Picture]:
        (piece,) = batch
        if (key := piece.key) is None:
            return [Picture(self._download(piece, caller, validators))]

        def produce(caller: Caller, expired: CacheEntry | None) -> CacheEntries:
            try:
                return {key: self._download(piece, caller, expired.validators if expired else ())}
            except NotModified as reply:
                assert expired
                return {key: renewed_entry(expired, reply.freshness, self.layers)}

        return [fetcher.cached(key, key, self.layers, self.queue, produce, caller)]

    def _key(self, url: str, site: TileSite) -> CacheKey:
        """The key under which a reply is stored as it is."""
        layer, collection = self.layers[0], self.collection
        relative = collection.backend.relative_urls.of(url)
        digest = digest_of("relative source", self.identity(layer), relative)
        former = digest_of("source", self.identity(layer, former=True), url)
        return CacheKey(collection.id, digest, collection.ttl, layer.definition, site, former)

    def _download(self, piece: Piece, caller: Caller, validators: Validators) -> CacheEntry:
        client, is_tile = self.collection.backend.client, self.has_ready_tiles

        def fetch(url: str) -> Payload:
            # Validators are those of one URL.
            context = request_context(self.layers, caller, validators if url == piece.name else ())
            if piece.media_type == media.MVT:
                return fetch_vector_tile(client, url, context, is_tile=is_tile)
            return fetch_image(client, url, piece.size, context, is_tile=is_tile)

        try:
            payload = answer_to(fetch, piece.name, self.layers) or Payload(b"", "", None)
        except NotModified:
            client.health.drew(self.collection.id)
            raise
        except UpstreamError as error:
            error.collection = self.collection.id
            raise
        client.health.drew(self.collection.id)
        return as_entry(payload, self.layers, piece.default_ttl)


def answer_to(ask: Callable[[str], T], url: str, layers: Sequence[LayerSelection]) -> T | None:
    """What `ask` gives for a URL; None where a layer that may be empty has nothing.

    Raises RequestError where the backend refuses what the client chose.
    """
    try:
        return ask(url)
    except ValueRefused as error:
        if all(layer.may_be_empty for layer in layers):
            return None
        client = layers[0].collection.backend.client
        if not any(layer.has_asked_values for layer in layers):
            raise client.fault(f"refused its own default: {error}", "reply") from None
        raise NoSuchValue(f"Backend {client.name} has nothing there: {error}") from None
    except BackendError as error:
        names = [name for name, _ in layers[0].parameters]
        if type(error) is BackendError and names and _works_without(ask, url, names):
            raise BadRequest(f"{', '.join(names)}: {error}", names[0]) from None
        raise


def _works_without(ask: Callable[[str], object], url: str, names: Sequence[str]) -> bool:
    """Whether the same request succeeds without the client's parameters.

    A server's exception for a broken filter looks just like that for a broken database.
    """
    (path, items), keys = split_query(url), {name.lower() for name in names}
    plain = [item for item in items if key_of(item) not in keys]
    if plain == items:
        return False
    try:
        ask(join_query(path, plain))
    except UpstreamError:
        return False
    return True
