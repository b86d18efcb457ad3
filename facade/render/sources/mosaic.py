"""A source picture, and the backend requests that it is put together from."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from PIL import Image

from facade.backends.http.freshness import Validators
from facade.cache.entry import CacheEntry
from facade.catalog.caller import Caller
from facade.errors import TooLarge
from facade.geo.box import Box
from facade.geo.mesh import Mesh
from facade.geo.viewport import Viewport
from facade.imaging.resizing import PixelBox, resized
from facade.imaging.runs import Edges
from facade.render.fetcher import BackendRequest, Fetcher, OwnTile, download
from facade.render.request import Picture
from facade.render.selection import time_of

TOO_MUCH = (
    "This map needs too much from the backends: "
    "ask for fewer pixels, fewer collections or a smaller area."
)


class MosaicPiece(NamedTuple):
    """One request, and where its picture, once cropped, goes in the mosaic.

    With a `size`, the cropped part is enlarged to that. `ancestors` gives the pieces that stand in
    for an absent tile.
    """

    request: BackendRequest | OwnTile
    at: tuple[int, int]
    crop: PixelBox | None = None
    size: tuple[int, int] | None = None
    ancestors: "Callable[[], list[MosaicPiece]] | None" = None


@dataclass(frozen=True, eq=False)
class Mosaic:
    """The source picture for a part of a map, in the source's CRS.

    `source` covers the footprint of `mesh`. Where there is no piece, it is transparent. With
    `keeps_values`, its pixels are never mixed.
    """

    mesh: Mesh
    source: Viewport
    pieces: list[MosaicPiece]
    keeps_values: bool

    def with_ancestors(self, pictures: Mapping[str, Picture]) -> "Mosaic":
        """The mosaic with the level above in place of each absent tile; itself if there is none."""
        pieces = []
        for piece in self.pieces:
            is_absent = not pictures[piece.request.name].entry.body
            pieces += piece.ancestors() if piece.ancestors and is_absent else [piece]
        return self if pieces == self.pieces else replace(self, pieces=pieces)

    def assemble(self, fetcher: Fetcher, pictures: Mapping[str, Picture]) -> Image.Image:
        """The pieces as one image that the caller may change: RGB if all is opaque, else RGBA."""
        width, height = size = self.source.size
        placed, area = [], 0
        for request, (left, top), crop, enlarged, _ in self.pieces:
            picture = pictures[request.name]
            if not picture.entry.body:
                continue
            image = fetcher.decode(request, picture)
            if enlarged:
                image = resized(image, enlarged, crop, nearest=self.keeps_values)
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


def requests_of(layers: list[list[Mosaic]]) -> dict[str, BackendRequest | OwnTile]:
    """The requests of all pieces, by name."""
    pieces = (piece for layer in layers for mosaic in layer for piece in mosaic.pieces)
    return {piece.request.name: piece.request for piece in pieces}


def fetch_mosaics(
    layers: list[list[Mosaic]],
    fetcher: Fetcher,
    max_requests: int,
    validators: Validators,
    own_tiles: Mapping[str, Picture],
    caller: Caller,
) -> tuple[list[list[Mosaic]], dict[str, Picture], list[CacheEntry]]:
    """The mosaics with ancestors in place of absent tiles, the pictures by name, and each entry.

    Where all is one GetMap, that is sent with the validators, and may raise NotModified.
    """
    requests: dict[str, BackendRequest | OwnTile] = {}
    pictures = dict(own_tiles)
    while True:
        requests |= requests_of(layers)
        if len(requests) > max_requests:
            raise TooLarge(TOO_MUCH)
        due = [
            r for r in requests.values() if isinstance(r, BackendRequest) and r.url not in pictures
        ]
        if validators and len(requests) == 1 and due and not due[0].is_tile:
            pictures[due[0].url] = Picture(download(due[0], caller, validators))
        else:
            pictures |= fetcher.get_all(due, caller)
        filled = [[mosaic.with_ancestors(pictures) for mosaic in layer] for layer in layers]
        if filled == layers:
            break
        layers = filled
    entries = [pictures[name].entry for name in requests]
    if any(entry.time_drawn for entry in entries):  # Then each entry must name its time.
        entries = [
            replace(entry, time_drawn=entry.time_drawn or time_of(request.layers))
            for entry, request in zip(entries, requests.values(), strict=True)
        ]
    return layers, pictures, entries


def pixel_window(viewport: Viewport, box: Box, *, outward: bool) -> Edges:
    """The left, top, right and bottom of a box, in whole pixels of an unrotated viewport."""
    across, down = viewport.resolution
    left, right = ((x - viewport.box.west) / across for x in (box.west, box.east))
    top, bottom = ((viewport.box.north - y) / down for y in (box.north, box.south))
    if outward:
        return _down(left), _down(top), _up(right), _up(bottom)
    return _up(left), _up(top), _down(right), _down(bottom)


def _down(pixels: float) -> int:
    return math.floor(pixels + 0.01)


def _up(pixels: float) -> int:
    return math.ceil(pixels - 0.01)
