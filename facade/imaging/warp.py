"""Painting source pictures onto a viewport through a mesh, resampling once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from facade.geo.mesh import Mesh
from facade.geo.transform import Flags, Floats, Ints
from facade.geo.viewport import Viewport
from facade.imaging.resizing import in_mode, resized
from facade.imaging.sampling import NEGLIGIBLE, Sampler, Singles, as_positions

_BATCH_PIXELS = 16384  # small enough for the processor's cache


@dataclass(frozen=True)
class Patch:
    """A part of the mesh, and the source picture that covers it: its place, and how to get it.

    `load` gives an image that may be changed.
    """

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
        limit = np.add(self.source.size, NEGLIGIBLE)
        return np.asarray(((self.quads > -NEGLIGIBLE) & (self.quads < limit)).all(axis=(1, 2)))

    @cached_property
    def upright(self) -> Flags:
        """The cells whose source is a rectangle that is neither turned nor flipped."""
        x, y = self.quads.transpose(2, 0, 1)
        skew = np.abs([x[:, 0] - x[:, 1], x[:, 2] - x[:, 3], y[:, 0] - y[:, 3], y[:, 1] - y[:, 2]])
        size = (self.quads[:, 2] - self.quads[:, 0]).min(axis=1)
        return np.asarray((skew.max(axis=0) < NEGLIGIBLE * np.minimum(size / 64, 1)) & (size > 1))

    @cached_property
    def is_copy(self) -> bool:
        """Whether source and output pixels coincide."""
        if len(self.mesh.pixels) or not self.upright.all():
            return False
        offsets = self.quads[:, ::2] - self.mesh.cells.reshape(-1, 2, 2)
        return bool((np.abs(offsets - offsets[:, :1].round()) < NEGLIGIBLE).all())


def paint(size: tuple[int, int], patches: Sequence[Patch], *, nearest: bool = False) -> Image.Image:
    """The warped image of the patches: RGBA, or RGB if every pixel is sure to be opaque.

    With `nearest`, each of its pixels is one of a source's, unchanged.
    """
    # Colours are mixed premultiplied, so that transparent pixels do not tint their neighbours.
    canvas = _Canvas(size, "RGBA" if nearest or all(patch.is_copy for patch in patches) else "RGBa")
    if sum(patch.mesh.area for patch in patches) < size[0] * size[1]:
        canvas.allow_transparency()
    for patch in patches:
        image = patch.load()
        if image.mode == "RGBA" or not patch.inside.all() or len(patch.mesh.pixels):
            image = in_mode(image, canvas.alpha_mode)
        if len(patch.mesh.pixels) or not (patch.upright & patch.inside | patch.is_copy).all():
            _paint_sampled(canvas, patch, image, nearest)
        else:
            _paint_rectangles(canvas, patch, image, nearest)
    return canvas.finished()


class _Canvas:
    """The image being painted.

    Stays RGB for as long as it can, and takes a picture that fills it without a copy.
    """

    def __init__(self, size: tuple[int, int], alpha_mode: str) -> None:
        self.size, self.alpha_mode = size, alpha_mode
        self.mode = "RGB"
        self.image: Image.Image | None = None

    def allow_transparency(self) -> None:
        self.mode = self.alpha_mode
        if self.image:
            self.image = in_mode(self.image, self.mode)

    def put(self, piece: Image.Image, at: tuple[int, int], mask: Image.Image | None = None) -> None:
        if piece.mode != self.mode:
            self.allow_transparency()
            piece = in_mode(piece, self.mode)
        if piece.size == self.size and mask is None:
            self.image = piece
        else:
            self.image = self.image or Image.new(self.mode, self.size)
            self.image.paste(piece, at, mask)

    def finished(self) -> Image.Image:
        if self.image is None:
            return Image.new("RGBA", self.size)
        return self.image if self.mode == "RGB" else in_mode(self.image, "RGBA")


def _paint_rectangles(canvas: _Canvas, patch: Patch, image: Image.Image, nearest: bool) -> None:
    for (left, top, right, bottom), quad in zip(
        patch.mesh.cells.tolist(), patch.quads, strict=True
    ):
        size = right - left, bottom - top
        if patch.is_copy:
            x, y = quad[0].round().astype(int).tolist()
            box = (x, y, x + size[0], y + size[1])
            piece = image if box == (0, 0, *image.size) else image.crop(box)
        else:
            within = np.clip(quad[::2], 0, image.size).ravel().tolist()
            piece = resized(image, size, within, nearest=nearest)
        canvas.put(piece, (left, top))


def _paint_sampled(canvas: _Canvas, patch: Patch, image: Image.Image, nearest: bool) -> None:
    mesh = patch.mesh
    boxes = np.vstack([mesh.cells, np.hstack([mesh.pixels, mesh.pixels + 1])])
    corner = boxes[:, :2].min(axis=0)
    width, height = (boxes[:, 2:].max(axis=0) - corner).tolist()
    words = np.zeros((height, width), np.uint32)
    windows = cache(partial(sliding_window_view, words, writeable=True))
    cells, (columns, rows) = mesh.cells - np.tile(corner, 2), (mesh.pixels - corner).T

    # Sampling skips source pixels where it shrinks by nearly two or more: there it reads averages.
    shrinking = np.clip(1.1 * mesh.densities / patch.source.resolution, 1, 1 if nearest else 256)
    factors = np.minimum(2 ** np.log2(shrinking).astype(int), image.size)
    for factor in {(1, 1), *map(tuple, factors.tolist())}:
        sampler = Sampler(image if factor == (1, 1) else image.reduce(factor))
        sample = sampler.nearest if nearest else sampler.at
        chosen = (factors == factor).all(axis=1)
        quads = patch.quads[chosen] / factor
        margin = sampler.margin(quads)
        for (lefts, tops), positions in _interpolated(cells[chosen], as_positions(quads)):
            windows(positions.shape[2:])[tops, lefts] = sample(positions, margin)
        if factor == (1, 1) and len(mesh.pixels):
            points = patch.to_pixels(mesh.points)
            positions = as_positions(points).T.astype(np.float32, order="C")
            words[rows, columns] = sample(positions, sampler.margin(points))

    layout = "RGBX" if image.mode == "RGB" else image.mode
    piece = Image.frombytes(image.mode, (width, height), words.data, "raw", layout)
    mask = None
    if mesh.area < width * height:
        painted = np.zeros((height, width), bool)
        painted[rows, columns] = True
        for left, top, right, bottom in cells.tolist():
            painted[top:bottom, left:right] = True
        mask = Image.fromarray(painted)
    canvas.put(piece, (int(corner[0]), int(corner[1])), mask)


def _interpolated(cells: Ints, quads: Floats) -> Iterator[tuple[Ints, Singles]]:
    """Batches of blocks of one size: their lefts and tops, and each pixel's source x and y."""
    sizes = cells[:, 2:] - cells[:, :2]
    for width, height in set(map(tuple, sizes.tolist())):
        alike = np.flatnonzero((sizes == (width, height)).all(axis=1))
        corners = quads[alike].astype(np.float32).transpose(2, 0, 1)
        across, down = ((np.arange(n, dtype=np.float32) + 0.5) / n for n in (width, height))
        # A batch is several small cells, or some rows of a large one.
        step, rows = (max(1, _BATCH_PIXELS // size) for size in (width * height, width))
        for top in range(0, height, rows):
            below = down[top : top + rows, None]
            shares = [(1 - below) * (1 - across), below * (1 - across), below * across]
            weights = np.array([*shares, (1 - below) * across]).reshape(4, -1)
            places = (cells[alike, :2] + (0, top)).T
            for first in range(0, len(alike), step):
                batch = slice(first, first + step)
                positions = corners[:, batch] @ weights
                yield places[:, batch], positions.reshape(2, -1, len(below), width)
