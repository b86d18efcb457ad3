"""The pipeline: relay what is already the answer; else fetch, warp, stack and encode."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from typing import TypeVar

from PIL import Image

from facade.backends.http.freshness import Validators
from facade.cache.lru import Lru
from facade.catalog.caller import Caller
from facade.config import LimitSettings
from facade.errors import BackendError, CrsRefused, MapTooLarge, TooLarge
from facade.imaging.decoding import BrokenImage, TooDeep, decode, is_opaque
from facade.imaging.encoding import encode
from facade.imaging.shaping import ColourKey, Shaping
from facade.imaging.stacking import finish, over
from facade.imaging.vector import BrokenTile, sketch
from facade.imaging.warp import Patch, paint
from facade.model import media
from facade.queues import Budget, Queue
from facade.render.entries import derived_picture
from facade.render.fetcher import Fetcher
from facade.render.request import MapRequest, Picture, TileRequest
from facade.render.selection import time_of
from facade.render.sources.source import Mosaic, Piece, Source, fetch_pieces, queue_of

T = TypeVar("T")
_PLANNED_AT_ONCE = 4
_LARGE_PIXELS = 2_200_000
_SOURCE_PIXELS_PER_LIMIT = 6
_CUT_OVERHEAD = 2000  # bytes
_TOO_MUCH = (
    "This map needs too much from the backends: "
    "ask for fewer pixels, fewer collections or a smaller area."
)


class Painter:
    """Makes the picture for a request from its sources, within the limits and memory budgets."""

    def __init__(self, fetcher: Fetcher, limits: LimitSettings, decoded_size: int) -> None:
        self.fetcher, self.limits = fetcher, limits
        self.queue = Queue("Too many maps are being drawn just now.", 10, kind="painting")
        # A few at a time: many would pile up, uncounted, at the interpreter and at PROJ's thread.
        self._planning = Budget(_PLANNED_AT_ONCE)
        self._unplanned = Queue("Too many maps are being asked for just now.", kind="planning")
        self._capacity = max(limits.max_pixels, LimitSettings().max_pixels)
        # Waiting for a source and painting have separate budgets, or a hung one would stop all.
        self._fetching: dict[tuple[Queue, bool], Budget] = defaultdict(
            lambda: Budget(self._capacity)
        )
        self._painting_large = Budget(self._capacity)
        # One at a time: threads that all run numpy spend more on passing the interpreter around
        # than they gain, and the cores are shared out among workers.
        self._painting_small = Budget(1)
        # Neighbouring maps stitch the same tiles, and decoding is most of what that costs.
        self._decoded: Lru[tuple[str, float, ColourKey | None], Image.Image] = Lru(decoded_size)
        # In an overview of a caller's area, most tiles are on its edge.
        self._cut: Lru[Hashable, tuple[bytes, str]] = Lru(decoded_size // 4)

    def turn_to_plan(self, caller: Caller) -> AbstractContextManager[None]:
        """A turn to work out a map's viewport or its sources, before it is known to be painted."""
        return self._planning.hold(caller, self._unplanned)

    def planned(
        self, request: MapRequest, sources: Sequence[Source]
    ) -> Callable[[Caller], Picture]:
        """A function that gives the picture anew at each call: relayed if it can be, else drawn."""
        piece = exact_piece(request, sources)
        return lambda caller: (
            self.relay(request, piece, caller) or self.draw_encoded(request, sources, caller)
        )

    def relay(self, request: MapRequest, piece: Piece | None, caller: Caller) -> Picture | None:
        """The answer, if the exact piece gives it."""
        if piece is None:
            return None
        with self._fetching_budget(request, [piece.source], request.viewport.pixels, caller):
            try:
                (picture,) = piece.source.fetch([piece], self.fetcher, caller, ())
            except (CrsRefused, MapTooLarge):
                return None
            if piece.has_stand_in and not picture.entry.body:
                return None
            if request.takes(picture.entry):
                return picture
            if piece.key and isinstance(request, TileRequest):
                return None  # Converted once, and stored as a tile of ours.
            with self._painting_budget(request, request.viewport.pixels, [picture], caller):
                image = Image.new("RGBA", piece.size)
                if picture.entry.body:
                    image = self._decode(piece, picture).copy()
                return _encoded(request, _finished(request, image), [picture])

    def draw_encoded(
        self, request: MapRequest, sources: Sequence[Source], caller: Caller
    ) -> Picture:
        return self.draw(request, sources, partial(_encoded, request), caller)

    def draw(
        self,
        request: MapRequest,
        sources: Sequence[Source],
        deliver: Callable[[Image.Image, Sequence[Picture]], T],
        caller: Caller,
        validators: Validators = (),
    ) -> T:
        """Fetch, warp and stack the map, and return what `deliver` makes of it.

        `deliver` gets the image and its pieces' pictures while their memory is still budgeted. A
        source whose size or CRS is refused may try another. With the `validators` of an earlier
        map that was one piece, it may raise NotModified.
        """
        while True:
            with self._planning.hold(caller, self.queue):  # If that is full, nothing is fetched.
                layers = self._within_limits([source.mosaics(request) for source in sources])
            sizes = [mosaic.viewport.pixels for layer in layers for mosaic in layer]
            painted = max(request.viewport.pixels, max(sizes, default=0) // 2)
            with self._fetching_budget(request, sources, sum(sizes) // 3, caller):
                try:
                    layers, pictures, parts = self._fetched(layers, caller, validators)
                except (CrsRefused, MapTooLarge) as refusal:
                    if (others := [source.after(refusal) for source in sources]) == list(sources):
                        raise
                    sources = others
                    continue
                with self._painting_budget(request, painted, pictures.values(), caller):
                    return deliver(self._stacked(request, sources, layers, pictures), parts)

    def cut(
        self, request: TileRequest, tiles: Sequence[tuple[Picture, Shaping]], caller: Caller
    ) -> Picture:
        """Ready pictures of the request's tile, each shaped, and then stacked."""
        viewport, is_exact = request.viewport, request.keeps_values
        parts = [(picture.key, picture.entry.made, shaping) for picture, shaping in tiles]
        name = (viewport, request.encoding, request.background, is_exact, *parts)
        if (encoded := self._cut.get(name)) is None:
            with self._painting_budget(request, viewport.pixels, (), caller):
                image = None
                for picture, shaping in tiles:
                    whole = _decoded_tile(picture, exact=is_exact)
                    whole = shaping.colour_key.applied_to(whole) if shaping.colour_key else whole
                    image = over(image, shaping.applied_to(whole, viewport, smooth=not is_exact))
                image = _finished(request, image or Image.new("RGBA", viewport.size))
                encoded = encode(image, request.encoding, viewport)
            if all(picture.key for picture, _ in tiles):
                self._cut.put(name, encoded, len(encoded[0]) + _CUT_OVERHEAD)
        return derived_picture(*encoded, [picture for picture, _ in tiles])

    def _within_limits(self, planned: list[Iterator[Mosaic]]) -> list[list[Mosaic]]:
        layers: list[list[Mosaic]] = []
        requests = self.limits.max_backend_requests
        pixels = self._capacity * _SOURCE_PIXELS_PER_LIMIT
        for mosaics in planned:
            layers.append([])
            for mosaic in mosaics:
                requests -= len(mosaic.pieces)
                pixels -= mosaic.viewport.pixels
                if requests < 0 or pixels < 0:
                    raise TooLarge(_TOO_MUCH)
                layers[-1].append(mosaic)
        return layers

    def _fetched(
        self, layers: list[list[Mosaic]], caller: Caller, validators: Validators
    ) -> tuple[list[list[Mosaic]], dict[str, Picture], list[Picture]]:
        """The mosaics with ancestors in place of absent tiles, the pictures, and each part."""
        pieces, pictures = dict[str, Piece](), dict[str, Picture]()
        while True:
            placed = (each for layer in layers for mosaic in layer for each in mosaic.pieces)
            pieces |= {each.piece.name: each.piece for each in placed}
            if len(pieces) > self.limits.max_backend_requests:
                raise TooLarge(_TOO_MUCH)
            due = [piece for name, piece in pieces.items() if name not in pictures]
            pictures |= fetch_pieces(
                due, self.fetcher, caller, validators if len(pieces) == 1 else ()
            )
            filled = [[mosaic.with_ancestors(pictures) for mosaic in layer] for layer in layers]
            if filled == layers:
                break
            layers = filled
        parts = [pictures[name] for name in pieces]
        if any(part.entry.time_drawn for part in parts):  # Then each must name its time.
            parts = list(map(_with_time, parts, pieces.values()))
        return layers, pictures, parts

    def _stacked(
        self,
        request: MapRequest,
        sources: Sequence[Source],
        layers: list[list[Mosaic]],
        pictures: Mapping[str, Picture],
    ) -> Image.Image:
        image, viewport = None, request.viewport
        for source, layer in zip(sources, layers, strict=True):
            if not layer:
                continue
            patches = [
                Patch(m.mesh, m.viewport, partial(m.assemble, pictures, self._decode))
                for m in layer
            ]
            nearest, shaping = source.collection.keeps_values, source.collection.shaping
            painted = paint(viewport.size, patches, nearest=nearest)
            image = over(image, shaping.applied_to(painted, viewport, smooth=not nearest))
        return _finished(request, image or Image.new("RGBA", viewport.size))

    def _decode(self, piece: Piece, picture: Picture) -> Image.Image:
        """The image of a picture. If that has a key, the image is shared: do not change it."""
        collection, colour_key = piece.source.collection, piece.source.colour_key
        name = picture.key and (picture.key.digest, picture.entry.made, colour_key)
        if name and (image := self._decoded.get(name)):
            return image
        client, body = collection.backend.client, picture.entry.body
        try:
            if piece.media_type == media.MVT:
                image = sketch(body, piece.size)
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

    def _fetching_budget(
        self, request: MapRequest, sources: Sequence[Source], pixels: int, caller: Caller
    ) -> AbstractContextManager[object]:
        if pixels <= _LARGE_PIXELS:
            return nullcontext()
        with ExitStack() as held:
            for queue in sorted({source.queue for source in sources}, key=id):
                # Tiles have their own, as a map that holds all of its budget may wait for some.
                budget = self._fetching[queue, isinstance(request, TileRequest)]
                held.enter_context(budget.hold(caller, queue_of(sources), pixels))
            return held.pop_all()

    def _painting_budget(
        self, request: MapRequest, pixels: int, pictures: Iterable[Picture], caller: Caller
    ) -> AbstractContextManager[None]:
        # A backend's reply that is stored only as the tiles that we cut from it must not be lost.
        if isinstance(request, TileRequest) and any(picture.key is None for picture in pictures):
            caller = replace(caller, has_left=lambda: False)
        if pixels > _LARGE_PIXELS:
            return self._painting_large.hold(caller, self.queue, pixels)
        return self._painting_small.hold(caller, self.queue)


def exact_piece(request: MapRequest, sources: Sequence[Source]) -> Piece | None:
    """The one piece that is the answer as it is, if there is one."""
    if len(sources) != 1 or request.media_type in (media.TIFF, media.GIF, media.JPEG_XL):
        return None
    shaping, collections = sources[0].collection.shaping, (c.collection for c in sources[0].layers)
    # An SVG holds whole features, also where they reach out of the viewport.
    if request.media_type == media.SVG and not all(c.is_relayable for c in collections):
        return None
    return sources[0].exact(request) if shaping.leaves_alone(request.viewport) else None


def _decoded_tile(picture: Picture, *, exact: bool) -> Image.Image:
    try:
        return decode(picture.entry.body, exact=exact)
    except BrokenImage as error:  # It was relayed, and so has never been decoded.
        raise BackendError(f"A backend's tile cannot be cut: {error}.") from None


def _finished(request: MapRequest, image: Image.Image) -> Image.Image:
    background, is_smooth = request.effective_background, not request.keeps_values
    return finish(image, request.viewport, background, smooth_limb=is_smooth)


def _with_time(picture: Picture, piece: Piece) -> Picture:
    time_drawn = picture.entry.time_drawn or time_of(piece.source.layers)
    return picture._replace(entry=replace(picture.entry, time_drawn=time_drawn))


def _encoded(request: MapRequest, image: Image.Image, parts: Sequence[Picture]) -> Picture:
    return derived_picture(*encode(image, request.encoding, request.viewport), parts)
