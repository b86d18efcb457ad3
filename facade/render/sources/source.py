"""Where pixels come from: the interface of a source, and the pieces and mosaics that it plans."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakValueDictionary

from PIL import Image

from facade.backends.http.freshness import Validators
from facade.cache.entry import CacheKey
from facade.catalog.caller import Caller
from facade.catalog.collection import LayerCollection
from facade.errors import BackendError, UpstreamError
from facade.geo.grid import Tile
from facade.geo.mesh import Mesh
from facade.geo.viewport import Viewport
from facade.imaging.resizing import PixelBox, resized
from facade.imaging.shaping import ColourKey
from facade.queues import Queue, in_parallel
from facade.render.entries import TILE_TTL
from facade.render.fetcher import Fetcher
from facade.render.request import MapRequest, Picture, TileRequest
from facade.render.selection import LayerSelection

_JOINT_QUEUES: WeakValueDictionary[frozenset[Queue], Queue] = WeakValueDictionary()


class Metatiling(NamedTuple):
    """How many tiles a side a source draws at once, and the most pixels that a side may have."""

    tiles: int
    pixels: int


class Source(ABC):
    """What draws adjacent `layers` of one request. It plans its pieces, and fetches them.

    One with a `metatiling` draws any box anew, so tiles are cut from a larger picture of it.
    """

    layers: tuple[LayerSelection, ...]

    @abstractmethod
    def mosaics(self, request: MapRequest) -> "Iterator[Mosaic]":
        """The pictures in its own CRS that cover the map, each with its pieces."""

    @abstractmethod
    def fetch(
        self, batch: "Sequence[Piece]", fetcher: Fetcher, caller: Caller, validators: Validators
    ) -> list[Picture]:
        """The picture of each piece; one with no body is absent.

        It may raise NotModified, if it is given the validators that its picture last had.
        """

    @abstractmethod
    def reach(self, request: TileRequest, gutter: int) -> float:
        """How far outside the tile a change can show in it, in the pixels of its level."""

    @property
    def collection(self) -> LayerCollection:
        """The first of its collections. All have one backend, and the same shaping."""
        return self.layers[0].collection

    @property
    def queue(self) -> Queue:
        """Where a request counts while it waits for this source."""
        return self.collection.backend.client.queue

    @property
    def metatiling(self) -> Metatiling | None:
        return None

    @property
    def colour_key(self) -> ColourKey | None:
        """The colour that is still to be made clear in its pieces."""
        return self.collection.shaping.colour_key

    def identity(self, layer: LayerSelection, *, former: bool = False) -> str:
        """Its part of a cache key: all that changes what it gives for one of its layers."""
        return layer.identity(former=former)

    def exact(self, request: MapRequest) -> "Piece | None":
        """The piece that is likely to be the answer as it is, if there is one."""
        return None

    def joined(self, above: "Source") -> "Source | None":
        """One source for its layers and those above, if that can draw both at once."""
        return None

    def after(self, refusal: BackendError) -> "Source":
        """What to try once a backend has refused a piece; itself if it knows nothing else."""
        return self


class Piece(NamedTuple):
    """One picture that a source gives, such as a GetMap or a tile.

    `name` tells it from all others: a server's has its URL there. It is in the cache only if it
    has a `key`. If one that `has_stand_in` is absent, something else is drawn in its place.
    Those of one `batch` are fetched together. `tile` is its place, where its name is no address.
    """

    source: Source
    name: str
    size: tuple[int, int]
    media_type: str
    key: CacheKey | None = None
    default_ttl: int = TILE_TTL
    has_stand_in: bool = False
    batch: Hashable = None
    tile: Tile | None = None


class PlacedPiece(NamedTuple):
    """A piece, and where its picture, once cropped, goes in the mosaic.

    With a `size`, the cropped part is enlarged to that. `ancestors` gives the pieces that stand in
    for an absent tile.
    """

    piece: Piece
    at: tuple[int, int]
    crop: PixelBox | None = None
    size: tuple[int, int] | None = None
    ancestors: "Callable[[], list[PlacedPiece]] | None" = None


@dataclass(frozen=True, eq=False)
class Mosaic:
    """The picture for a part of a map, in its source's CRS.

    `viewport` covers the footprint of `mesh`. Where there is no piece, it is transparent.
    """

    mesh: Mesh
    viewport: Viewport
    pieces: list[PlacedPiece]

    def with_ancestors(self, pictures: Mapping[str, Picture]) -> "Mosaic":
        """The mosaic with the level above in place of each absent tile; itself if there is none."""
        pieces = []
        for placed in self.pieces:
            is_absent = not pictures[placed.piece.name].entry.body
            pieces += placed.ancestors() if placed.ancestors and is_absent else [placed]
        return self if pieces == self.pieces else replace(self, pieces=pieces)

    def assemble(
        self, pictures: Mapping[str, Picture], decode: Callable[[Piece, Picture], Image.Image]
    ) -> Image.Image:
        """The pieces as one image that the caller may change: RGB if all is opaque, else RGBA."""
        width, height = size = self.viewport.size
        placed, area = [], 0
        for piece, (left, top), crop, enlarged, _ in self.pieces:
            picture = pictures[piece.name]
            if not picture.entry.body:
                continue
            image = decode(piece, picture)
            if enlarged:
                image = resized(image, enlarged, crop, nearest=piece.source.collection.keeps_values)
            elif crop:
                image = image.crop(crop)
            if image.size == size and (left, top) == (0, 0) and not picture.key:
                return image
            placed.append((image, (left, top)))
            across = min(left + image.width, width) - max(left, 0)
            area += across * (min(top + image.height, height) - max(top, 0))
        is_filled = area == width * height
        is_opaque = is_filled and all(image.mode == "RGB" for image, _ in placed)
        canvas = Image.new("RGB" if is_opaque else "RGBA", size, None if is_filled else 0)
        for image, at in placed:
            canvas.paste(image, at)
        return canvas


def fetch_pieces(
    pieces: Iterable[Piece], fetcher: Fetcher, caller: Caller, validators: Validators = ()
) -> dict[str, Picture]:
    """The pictures by name. The batches that the cache lacks are fetched in parallel."""
    found, missing = {}, defaultdict[Hashable, list[Piece]](list)
    for name, piece in {piece.name: piece for piece in pieces}.items():
        if entry := piece.key and fetcher.cache.fresh(piece.key):
            found[name] = Picture(entry, "hit", piece.key)
        else:
            missing[piece.batch or name].append(piece)
    batches, outages = list(missing.values()), []
    # One layer's outage must not hide that the user is refused another.
    hears_all = any(batch[0].source.layers[0].is_personal for batch in batches)

    def fetch(batch: list[Piece], caller: Caller) -> dict[str, Picture]:
        try:
            pictures = batch[0].source.fetch(batch, fetcher, caller, validators)
        except UpstreamError as error:
            if not (hears_all and error.is_outage):
                raise
            outages.append(error)
            return {}
        return {piece.name: picture for piece, picture in zip(batch, pictures, strict=True)}

    if len(batches) == 1:  # It needs no thread.
        found |= fetch(batches[0], caller)
    elif batches:
        for fetched in in_parallel(fetch, batches, caller, caller.threads):
            found |= fetched
    if outages:
        raise outages[0]
    return found


def queue_of(sources: Iterable[Source]) -> Queue:
    """Where a request counts that waits for all of these at once.

    Several backends have a joint queue, or the one that hangs would fill those of the others.
    """
    first, *others = queues = frozenset(source.queue for source in sources)
    if not others:
        return first
    refusal = "These backends have too many requests waiting."
    return _JOINT_QUEUES.get(queues) or _JOINT_QUEUES.setdefault(
        queues, Queue(refusal, kind="stack")
    )
