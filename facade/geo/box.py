"""A rectangle of coordinates."""

from typing import NamedTuple

_LEAST_DEGREES, _POINT_MARGIN_DEGREES = 1e-6, 0.01


class Box(NamedTuple):
    """A bounding box, in any CRS.

    Always `west <= east`: a box across the antimeridian has an `east` past the world's edge.
    """

    west: float
    south: float
    east: float
    north: float

    @property
    def width(self) -> float:
        return self.east - self.west

    @property
    def height(self) -> float:
        return self.north - self.south

    @property
    def centre(self) -> tuple[float, float]:
        return (self.west + self.east) / 2, (self.south + self.north) / 2

    @classmethod
    def around(cls, centre: tuple[float, float], width: float, height: float) -> "Box":
        x, y = centre
        return cls(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    def grown(self, dx: float, dy: float) -> "Box":
        """The box with a margin on each side, which is negative to shrink it."""
        return Box(self.west - dx, self.south - dy, self.east + dx, self.north + dy)

    def with_area(self) -> "Box":
        """A box in degrees, grown within the world if it is a point or a line."""
        if min(self.width, self.height) >= _LEAST_DEGREES:
            return self
        margin = max(_POINT_MARGIN_DEGREES, self.width / 20, self.height / 20)
        box = self.grown(*(margin * (side < _LEAST_DEGREES) for side in (self.width, self.height)))
        return box.intersection(WORLD.union(self)) or box

    def shifted(self, dx: float) -> "Box":
        """The box moved to the east."""
        return Box(self.west + dx, self.south, self.east + dx, self.north)

    def contains(self, other: "Box") -> bool:
        return (
            self.west <= other.west
            and self.south <= other.south
            and other.east <= self.east
            and other.north <= self.north
        )

    def intersection(self, other: "Box") -> "Box | None":
        """The shared part, which has no area where the boxes only touch."""
        shared = Box(
            max(self.west, other.west),
            max(self.south, other.south),
            min(self.east, other.east),
            min(self.north, other.north),
        )
        return shared if shared.width >= 0 and shared.height >= 0 else None

    def union(self, other: "Box") -> "Box":
        return Box(
            min(self.west, other.west),
            min(self.south, other.south),
            max(self.east, other.east),
            max(self.north, other.north),
        )

    def wrapped(self, world: "Box") -> tuple[float, float, float, float]:
        """The box as the standards write it: inside `world`, with west > east across its edge."""
        slack = world.width * 1e-12
        if self.width >= world.width or (
            world.west - slack <= self.west and self.east <= world.east + slack
        ):
            return self
        west = (self.west - world.west) % world.width + world.west
        east = world.east - (world.east - self.east) % world.width
        return west, self.south, east, self.north

    def parts(self, world: "Box") -> list["Box"]:
        """The box cut at the edge of `world`, each part moved inside it."""
        if self.width >= world.width:
            return [Box(world.west, self.south, world.east, self.north)]
        west, south, east, north = self.wrapped(world)
        if west <= east:
            return [Box(west, south, east, north)]
        return [Box(west, south, world.east, north), Box(world.west, south, east, north)]


WORLD = Box(-180, -90, 180, 90)


def shared_parts(one: Box, other: Box) -> list[Box]:
    """What two boxes in degrees have in common, also across the antimeridian."""
    shared = (a.intersection(b) for a in one.parts(WORLD) for b in other.parts(WORLD))
    return [box for box in shared if box]
