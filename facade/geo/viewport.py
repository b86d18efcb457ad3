"""Which piece of the world a picture shows, and with how many pixels."""

import math
from dataclasses import dataclass
from typing import TypeVar

from facade.geo.box import Box
from facade.geo.crs import Crs
from facade.geo.transform import Floats

STANDARD_PIXEL_MM, STANDARD_PIXEL_METRES = 0.28, 0.00028
Coordinate = TypeVar("Coordinate", float, Floats)


@dataclass(frozen=True, slots=True)
class Viewport:
    """A map's CRS, box, size in pixels and rotation.

    `box` is what the picture shows before it turns `rotation` degrees counterclockwise.
    """

    crs: Crs
    box: Box
    width: int
    height: int
    rotation: float = 0

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def pixels(self) -> int:
        return self.width * self.height

    @property
    def resolution(self) -> tuple[float, float]:
        """CRS units a pixel, across and down."""
        return self.box.width / self.width, self.box.height / self.height

    def locate(self, column: Coordinate, row: Coordinate) -> tuple[Coordinate, Coordinate]:
        """The coordinates at a position counted in pixels from the top left corner."""
        if self.rotation:
            cos, sin = math.cos(math.radians(self.rotation)), math.sin(math.radians(self.rotation))
            right, down = column - self.width / 2, row - self.height / 2
            column = self.width / 2 + right * cos - down * sin
            row = self.height / 2 + right * sin + down * cos
        across, downward = self.resolution
        return self.box.west + column * across, self.box.north - row * downward

    def position_of(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The column and row at which these coordinates are: the inverse of `locate`."""
        (across, downward), centre = self.resolution, self.box.centre
        right, down = (x - centre[0]) / across, (centre[1] - y) / downward
        cos, sin = math.cos(math.radians(self.rotation)), math.sin(math.radians(self.rotation))
        return self.width / 2 + right * cos + down * sin, self.height / 2 - right * sin + down * cos

    def window(self, left: int, top: int, right: int, bottom: int) -> "Viewport":
        """The part between these pixel edges, which may lie outside this viewport."""
        across, down = self.resolution
        width, height = right - left, bottom - top
        if self.rotation:
            centre = self.locate((left + right) / 2, (top + bottom) / 2)
            box = Box.around(centre, width * across, height * down)
        else:  # From the nearer edge, so that an edge which does not move stays exact.
            box = Box(
                self.box.west + left * across,
                self.box.south + (self.height - bottom) * down,
                self.box.east - (self.width - right) * across,
                self.box.north - top * down,
            )
        return Viewport(self.crs, box, width, height, self.rotation)
