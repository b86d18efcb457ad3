"""An image with the place that it claims to show, and the comparison of two such."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from PIL import Image

from facade.check.correlation import Match, correlate
from facade.check.detail import best_spot, has_detail
from facade.geo.box import Box
from facade.geo.mesh import build_mesh
from facade.geo.viewport import Viewport
from facade.imaging.warp import Patch, paint

_SYMBOL_REACH = 16  # Pixels from its point to the middle of a pin or a label.


@dataclass(frozen=True, eq=False)
class View:
    """An RGB image from a backend, and where the facade takes it to lie."""

    viewport: Viewport
    image: Image.Image

    @cached_property
    def has_detail(self) -> bool:
        return has_detail(self.image)

    @cached_property
    def spot(self) -> tuple[float, float]:
        """The coordinates of its clearest detail."""
        return self.viewport.locate(*best_spot(self.image))


def compare(first: View, second: View, *, steady: bool = False) -> Match:
    """The match of two views where they overlap, in the pixels of the coarser.

    `steady` says that the first's detail is known to stay put, so that one symbol is enough.
    """
    if not (first.has_detail and second.has_detail):
        return Match("blank")
    finer, ratios = _warped(second, first.viewport)
    if ratios[0] * ratios[1] < 0.99:
        first, (finer, ratios) = second, _warped(first, second.viewport)
    across, down = (_SYMBOL_REACH * abs(1 - 1 / ratio) for ratio in ratios)
    return correlate(first.image, finer, (across, down), steady)


def true_place(reference: View, view: View, boxes: Iterable[Box]) -> Match | None:
    """The offset of a view that really shows one of these boxes, if it does."""
    for box in boxes:
        if compare(reference, View(replace(view.viewport, box=box), view.image)).is_convincing:
            return offset_between(box, view.viewport.box, reference.viewport.resolution[0])
    return None


def offset_between(true: Box, found: Box, cell_size: float) -> Match:
    """The offset of the edges that are furthest from their place."""
    west, south, east, north = ((a - b) / cell_size for a, b in zip(found, true, strict=True))
    return Match("shifted", (max(west, east, key=abs), -max(south, north, key=abs)))


def _warped(view: View, target: Viewport) -> tuple[Image.Image, tuple[float, float]]:
    """The view in the target's pixels, and how many of its own span one, across and down."""
    source = view.viewport
    mesh = build_mesh(target, source.crs, source.box)
    if not mesh.area:
        return Image.new("RGBA", target.size), (1, 1)
    image = paint(target.size, [Patch(mesh, source, view.image.copy)]).convert("RGBA")
    across, down = mesh.resolution
    return image, (across / source.resolution[0], down / source.resolution[1])
