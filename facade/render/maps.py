"""The pipeline: relay what is already the answer; else fetch, warp, stack and encode."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

from PIL import Image

from facade.backends.capabilities.xml import parse_xml
from facade.backends.http.freshness import Validators
from facade.backends.http.replies import fetch_text
from facade.cache.entry import CacheEntry
from facade.catalog.caller import Caller
from facade.config import LimitSettings
from facade.errors import BackendError, CrsRefused, MapTooLarge, TooLarge
from facade.imaging import svg
from facade.imaging.encoding import encode
from facade.imaging.stacking import CLEAR, finish, over
from facade.imaging.warp import Patch, paint
from facade.model import media
from facade.queues import Budget, Queue
from facade.render.entries import as_entry, derived_entry
from facade.render.fetcher import BackendRequest, Fetcher, OwnTile, queue_of
from facade.render.plan import PlanStep, plan
from facade.render.request import MapRequest, Picture, TileRequest
from facade.render.selection import request_context
from facade.render.sources.mosaic import TOO_MUCH, Mosaic, fetch_mosaics, requests_of
from facade.render.sources.own_tiles import OwnTilesLayer
from facade.render.sources.tileset import TilesetLayer
from facade.render.sources.wms import WmsLayers

T = TypeVar("T")
_LARGE_PIXELS = 2_200_000
_SOURCE_PIXELS_PER_LIMIT = 6
_MAX_SVG_BYTES = 16 << 20
# If a server lacks the memory for a map with sides this short, smaller pieces will not help.
_SMALLEST_SPLIT = 256


class MapRenderer:
    """Answers a `MapRequest`, within the limits and the memory budgets.

    `own_tiles` gives the tiles that maps are stitched from under `maps: tiles`, by name.
    """

    def __init__(
        self,
        fetcher: Fetcher,
        limits: LimitSettings,
        own_tiles: Callable[[Sequence[OwnTile], Caller], Mapping[str, Picture]],
    ) -> None:
        self.fetcher, self.limits, self._own_tiles = fetcher, limits, own_tiles
        self._capacity = max(limits.max_pixels, LimitSettings().max_pixels)
        # Waiting for a backend and painting have separate budgets, or a hung one would stop all.
        self._fetching: dict[tuple[str, bool], Budget] = defaultdict(lambda: Budget(self._capacity))
        self._painting_large = Budget(self._capacity)
        # One at a time: threads that all run numpy spend more on passing the interpreter around
        # than they gain, and the cores are shared out among workers.
        self._painting_small = Budget(1)
        self._queue = Queue("Too many maps are being drawn just now.", retry_after=10)

    def map(self, request: MapRequest, caller: Caller) -> Picture:
        """The map: relayed where a backend can draw just that, and else drawn here."""
        return self.planned(request)(caller)

    def planned(self, request: MapRequest) -> Callable[[Caller], Picture]:
        """A function that gives the map anew at each call. The map is planned only once."""
        request.check_size(self.limits)
        steps = plan(request)
        backend_request = relayable(request, steps)

        def picture(caller: Caller) -> Picture:
            relayed = backend_request and self._relayed(request, backend_request, caller)
            return relayed or Picture(self.draw_encoded(request, steps, caller))

        return picture

    def relay(
        self, request: MapRequest, steps: Sequence[PlanStep], caller: Caller
    ) -> Picture | None:
        """The answer, where one request to a backend gives it."""
        backend_request = relayable(request, steps)
        return backend_request and self._relayed(request, backend_request, caller)

    def _relayed(
        self, request: MapRequest, backend_request: BackendRequest, caller: Caller
    ) -> Picture | None:
        if backend_request.media_type == media.SVG:
            return _own_svg(backend_request, caller)
        with self._fetching_budget(request, caller, request.viewport.pixels):
            try:
                picture = self.fetcher.get(backend_request, caller)
            except (CrsRefused, MapTooLarge):
                return None
            if backend_request.has_ancestors and not picture.entry.body:
                return None
            if request.takes(picture.entry):
                return picture
            if backend_request.key and isinstance(request, TileRequest):
                return None  # Converted once, and stored as a tile of ours.
            with self._painting_budget(request, request.viewport.pixels, [picture], caller):
                image = Image.new("RGBA", backend_request.size)
                if picture.entry.body:
                    image = self.fetcher.decode(backend_request, picture).copy()
                return Picture(_encoded(request, _finished(request, image), [picture.entry]))

    def draw_encoded(
        self, request: MapRequest, steps: Sequence[PlanStep], caller: Caller
    ) -> CacheEntry:
        """The map, drawn here and encoded."""
        return self.draw(request, steps, partial(_encoded, request), caller)

    def draw(
        self,
        request: MapRequest,
        steps: Sequence[PlanStep],
        deliver: Callable[[Image.Image, Sequence[CacheEntry]], T],
        caller: Caller,
        validators: Validators = (),
    ) -> T:
        """Fetch, warp and stack the map, and return what `deliver` makes of it.

        `deliver` gets the image and its sources while their memory is still budgeted. A WMS that
        refuses a size or a CRS is asked again, for smaller pieces or in degrees. With the
        `validators` of an earlier map that was one GetMap, it may raise NotModified.
        """
        self._queue.admit(caller)  # Before any work is spent on it.
        while True:
            try:
                return self._draw_once(request, steps, deliver, caller, validators)
            except MapTooLarge as error:
                if error.side <= _SMALLEST_SPLIT:
                    raise
                side = error.side * 2 // 3  # Halves, with room for their gutters.
                steps = [s.within(side) if isinstance(s, WmsLayers) else s for s in steps]
            except CrsRefused:
                refused = list(steps)
                steps = [s.in_degrees() if isinstance(s, WmsLayers) else s for s in steps]
                if steps == refused:
                    raise

    def _draw_once(
        self,
        request: MapRequest,
        steps: Sequence[PlanStep],
        deliver: Callable[[Image.Image, Sequence[CacheEntry]], T],
        caller: Caller,
        validators: Validators,
    ) -> T:
        layers = self._within_limits([step.mosaics(request) for step in steps])
        mosaics = [mosaic for layer in layers for mosaic in layer]
        pixels = sum(mosaic.source.pixels for mosaic in mosaics) // 3 or 1
        largest = max((mosaic.source.pixels for mosaic in mosaics), default=0)
        with ExitStack() as held:
            tiles: Mapping[str, Picture] = {}
            if own := [each for each in requests_of(layers).values() if isinstance(each, OwnTile)]:
                # First, and under a budget of their own: drawing one may need the backend's budget.
                held.enter_context(
                    self._fetching_budget(request, caller, pixels, of_own_tiles=True)
                )
                tiles = self._own_tiles(own, caller)
            if not all(isinstance(step, OwnTilesLayer) for step in steps):
                held.enter_context(self._fetching_budget(request, caller, pixels))
            layers, pictures, sources = fetch_mosaics(
                layers, self.fetcher, self.limits.max_backend_requests, validators, tiles, caller
            )
            with self._painting_budget(
                request, max(request.viewport.pixels, largest // 2), pictures.values(), caller
            ):
                image = self._stacked(request, zip(steps, layers, strict=True), pictures)
                return deliver(image, sources)

    def _stacked(
        self,
        request: MapRequest,
        layers: Iterable[tuple[PlanStep, list[Mosaic]]],
        pictures: Mapping[str, Picture],
    ) -> Image.Image:
        image, size = None, request.viewport.size
        for step, layer in layers:
            if not layer:
                continue
            patches = [
                Patch(m.mesh, m.source, partial(m.assemble, self.fetcher, pictures)) for m in layer
            ]
            nearest = layer[0].keeps_values
            painted = paint(size, patches, nearest=nearest)
            shaped = step.shaping.applied_to(painted, request.viewport, smooth=not nearest)
            image = over(image, shaped)
        return _finished(request, image or Image.new("RGBA", size))

    def _within_limits(self, planned: list[Iterator[Mosaic]]) -> list[list[Mosaic]]:
        layers: list[list[Mosaic]] = []
        requests = self.limits.max_backend_requests
        pixels = self._capacity * _SOURCE_PIXELS_PER_LIMIT
        for mosaics in planned:
            layers.append([])
            for mosaic in mosaics:
                requests -= len(mosaic.pieces)
                pixels -= mosaic.source.pixels
                if requests < 0 or pixels < 0:
                    raise TooLarge(TOO_MUCH)
                layers[-1].append(mosaic)
        return layers

    @contextmanager
    def _fetching_budget(
        self, request: MapRequest, caller: Caller, pixels: int, *, of_own_tiles: bool = False
    ) -> Iterator[None]:
        if pixels <= _LARGE_PIXELS:
            yield
            return
        with ExitStack() as stack:
            for name in sorted({layer.collection.backend.name for layer in request.layers}):
                stack.enter_context(
                    self._fetching[name, of_own_tiles].hold(
                        caller, queue_of(request.layers), pixels
                    )
                )
            yield

    def _painting_budget(
        self, request: MapRequest, pixels: int, pictures: Iterable[Picture], caller: Caller
    ) -> AbstractContextManager[None]:
        # A backend's reply that is stored only as the tiles that we cut from it must not be lost.
        if isinstance(request, TileRequest) and any(picture.key is None for picture in pictures):
            caller = replace(caller, has_left=lambda: False)
        if pixels > _LARGE_PIXELS:
            return self._painting_large.hold(caller, self._queue, pixels)
        return self._painting_small.hold(caller, self._queue)


def relayable(request: MapRequest, steps: Sequence[PlanStep]) -> BackendRequest | None:
    """The one backend request whose reply is the answer, if there is one."""
    if len(steps) != 1 or request.media_type in (media.TIFF, media.GIF, media.JPEG_XL):
        return None
    step = steps[0]
    # An SVG holds whole features, also where they reach out of the viewport.
    if request.media_type == media.SVG and step.shaping.clips:
        return None
    if not step.shaping.leaves_alone(request.viewport):
        return None
    if isinstance(step, WmsLayers):
        return step.exact_request(request)
    # A JPEG tile leaves no room for a background to show.
    plain = request.media_type == media.JPEG or request.background.colour == CLEAR
    same_void = request.background.void == request.background.colour
    return (
        step.exact_request(request)
        if isinstance(step, TilesetLayer) and plain and same_void
        else None
    )


def _finished(request: MapRequest, image: Image.Image) -> Image.Image:
    background, is_smooth = request.effective_background, not request.keeps_values
    return finish(image, request.viewport, background, smooth_limb=is_smooth)


def _encoded(request: MapRequest, image: Image.Image, sources: Sequence[CacheEntry]) -> CacheEntry:
    return derived_entry(*encode(image, request.encoding, request.viewport), sources)


def _own_svg(backend_request: BackendRequest, caller: Caller) -> Picture | None:
    """The server's own SVG; None where it cannot be used, and the picture is wrapped instead."""
    client = backend_request.layers[0].collection.backend.client
    context = request_context(backend_request.layers, caller)
    try:
        payload = fetch_text(client, backend_request.url, "SVG", _MAX_SVG_BYTES, context)
        body = svg.sanitise(parse_xml(payload.body), backend_request.size)
    except BackendError:
        return None
    if body is None:
        return None
    payload = payload._replace(body=body, media_type=media.SVG)
    return Picture(as_entry(payload, backend_request.layers, backend_request.default_ttl))
