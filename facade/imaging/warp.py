"""Painting source pictures onto a viewport through a mesh, resampling once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image

from facade.geo.mesh import Flags, Ints, Mesh
from facade.geo.transform import Floats
from facade.geo.viewport import Viewport

_NEGLIGIBLE = 0.01  # of a pixel
_BILINEAR = Image.Resampling.BILINEAR


@dataclass(frozen=True)
class Patch:
    """A part of the mesh, and the source picture that covers it: its place, and how to get it."""

    mesh: Mesh
    source: Viewport
    load: Callable[[], Image.Image]

    def to_pixels(self, points: Floats) -> Floats:
        across, down = self.source.resolution
        return (points - (self.source.box.west, self.source.box.north)) / (across, -down)

    @cached_property
    def quads(self) -> Floats:
        return self.to_pixels(self.mesh.corners)

    @cached_property
    def inside(self) -> Flags:
        limit = np.add(self.source.size, _NEGLIGIBLE)
        return np.asarray(((self.quads > -_NEGLIGIBLE) & (self.quads < limit)).all(axis=(1, 2)))

    @cached_property
    def upright(self) -> Flags:
        """The cells whose source is a rectangle that is neither turned nor flipped."""
        x, y = self.quads.transpose(2, 0, 1)
        skew = np.abs([x[:, 0] - x[:, 1], x[:, 2] - x[:, 3], y[:, 0] - y[:, 3], y[:, 1] - y[:, 2]])
        size = (self.quads[:, 2] - self.quads[:, 0]).min(axis=1)
        return np.asarray((skew.max(axis=0) < _NEGLIGIBLE * np.minimum(size / 64, 1)) & (size > 1))

    @cached_property
    def is_copy(self) -> bool:
        """Whether source and output pixels coincide."""
        if len(self.mesh.pixels) or not self.upright.all():
            return False
        offsets = self.quads[:, ::2] - self.mesh.cells.reshape(-1, 2, 2)
        return bool((np.abs(offsets - offsets[:, :1].round()) < _NEGLIGIBLE).all())


def paint(size: tuple[int, int], patches: Sequence[Patch]) -> Image.Image:
    """RGBA, or RGB if every pixel is sure to be opaque."""
    # Colours are mixed premultiplied, so that transparent pixels do not tint their neighbours.
    copying = all(patch.is_copy for patch in patches)
    canvas = _Canvas(size, "RGBA" if copying else "RGBa")
    if sum(patch.mesh.area for patch in patches) < size[0] * size[1]:
        canvas.allow_transparency()
    for patch in patches:
        image = patch.load()
        if image.mode == "RGBA" or not patch.inside.all() or len(patch.mesh.pixels):
            image = _as(image, canvas.alpha_mode)
        _paint_cells(canvas, patch, image)
        if len(patch.mesh.pixels):
            _paint_pixels(canvas, patch.mesh.pixels, patch.to_pixels(patch.mesh.points), image)
    return canvas.finished()


def _as(image: Image.Image, mode: str) -> Image.Image:
    return image if image.mode == mode else image.convert(mode)


class _Canvas:
    """Stays RGB for as long as it can, and takes a picture that fills it without a copy."""

    def __init__(self, size: tuple[int, int], alpha_mode: str) -> None:
        self.size, self.alpha_mode = size, alpha_mode
        self.mode = "RGB"
        self.image: Image.Image | None = None

    def allow_transparency(self) -> None:
        self.mode = self.alpha_mode
        if self.image:
            self.image = _as(self.image, self.mode)

    def put(self, piece: Image.Image, at: tuple[int, int], mask: Image.Image | None = None) -> None:
        if piece.mode != self.mode:
            self.allow_transparency()
            piece = _as(piece, self.mode)
        if piece.size == self.size and mask is None:
            self.image = piece
        else:
            self.image = self.image or Image.new(self.mode, self.size)
            self.image.paste(piece, at, mask)

    def finished(self) -> Image.Image:
        if self.image is None:
            return Image.new("RGBA", self.size)
        return self.image if self.mode == "RGB" else _as(self.image, "RGBA")


def _paint_cells(canvas: _Canvas, patch: Patch, image: Image.Image) -> None:
    cells, quads = patch.mesh.cells, patch.quads
    rectangular = patch.upright & (patch.inside | patch.is_copy)
    for (left, top, right, bottom), quad in zip(
        cells[rectangular].tolist(), quads[rectangular], strict=True
    ):
        size = right - left, bottom - top
        if patch.is_copy:
            x, y = quad[0].round().astype(int).tolist()
            box = (x, y, x + size[0], y + size[1])
            piece = image if box == (0, 0, *image.size) else image.crop(box)
        else:
            piece = image.resize(
                size, _BILINEAR, np.clip(quad[::2], 0, image.size).ravel().tolist()
            )
        canvas.put(piece, (left, top))
    if rectangular.all():
        return
    # Sampling skips source pixels where it shrinks by nearly two or more: there it reads averages.
    shrinking = np.clip(1.1 * patch.mesh.densities / patch.source.resolution, 1, 256)
    factors = np.minimum(2 ** np.log2(shrinking).astype(int), image.size)
    for factor in np.unique(factors[~rectangular], axis=0):
        chosen = ~rectangular & (factors == factor).all(axis=1)
        source = image if factor.max() == 1 else image.reduce(tuple(factor.tolist()))
        _paint_quads(canvas, cells[chosen], quads[chosen] / factor, source)


def _paint_quads(canvas: _Canvas, cells: Ints, quads: Floats, image: Image.Image) -> None:
    left, top = cells[:, :2].min(axis=0).tolist()
    boxes = cells - (left, top, left, top)
    width, height = boxes[:, 2:].max(axis=0).tolist()
    data = list(zip(boxes.tolist(), quads.reshape(-1, 8).tolist(), strict=True))
    piece = image.transform((width, height), Image.Transform.MESH, data, _BILINEAR)
    mask = None
    if (boxes[:, 2:] - boxes[:, :2]).prod(axis=1).sum() < width * height:
        painted = np.zeros((height, width), bool)
        for x0, y0, x1, y1 in boxes.tolist():
            painted[y0:y1, x0:x1] = True
        mask = Image.fromarray(painted)
    canvas.put(piece, (left, top), mask)


def _paint_pixels(canvas: _Canvas, pixels: Ints, positions: Floats, image: Image.Image) -> None:
    last = np.subtract(image.size, 1)
    inside = ((positions > -_NEGLIGIBLE) & (positions < last + 1 + _NEGLIGIBLE)).all(axis=1)
    if not inside.any():
        return
    pixels, centred = pixels[inside], np.clip(positions[inside] - 0.5, 0, last)
    low = centred.astype(np.int64)
    (x0, y0), (x1, y1) = low.T, np.minimum(low + 1, last).T
    across, down = (centred - low).astype(np.float32).T[..., None]
    source = np.asarray(image)
    upper = source[y0, x0] * (1 - across) + source[y0, x1] * across
    lower = source[y1, x0] * (1 - across) + source[y1, x1] * across

    corner = pixels.min(axis=0)
    columns, rows = (pixels - corner).T
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    colours, mask = np.zeros((*shape, 4), np.uint8), np.zeros(shape, bool)
    colours[rows, columns], mask[rows, columns] = upper * (1 - down) + lower * down + 0.5, True
    piece = Image.frombytes(image.mode, shape[::-1], colours.data)
    canvas.put(piece, (int(corner[0]), int(corner[1])), Image.fromarray(mask))
