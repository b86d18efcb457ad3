"""Reading what to purge, from the same words in a URL and in a command. It is quick to import."""

from typing import TYPE_CHECKING

from facade.cache.purges import Purge
from facade.errors import BadRequest
from facade.geo.box import WORLD, Box
from facade.web.values import level_ranges, numbers, read_bbox

if TYPE_CHECKING:
    from facade.geo.grid import Grid


def read_purges(
    collection_id: str, bbox: str | None, crs: str | None, levels: str | None, grid: "Grid | None"
) -> list[Purge]:
    """The records: two for a box across the antimeridian. Raises BadRequest."""
    try:
        ranges = tuple(level_ranges(levels, grid.by_number if grid else None)) if levels else ()
    except ValueError as error:
        raise BadRequest(f"levels: {error}.", "levels") from None
    if crs and not bbox:
        raise BadRequest("bbox-crs: it needs a bbox.", "bbox-crs")
    try:
        areas = _areas(numbers(4)(bbox), crs) if bbox else [None]
    except ValueError as error:
        raise BadRequest(f"bbox: {error}.", "bbox") from None
    return [Purge(collection_id, area, grid.id if grid else None, ranges) for area in areas]


def _areas(corners: list[float], crs: str | None) -> list[Box]:
    west, south, east, north = _in_degrees(corners, crs) if crs else corners
    if not (-90 <= south <= north <= 90 and -360 <= west <= 360 and -360 <= east <= 540):
        raise ValueError("expected west, south, east, north in degrees; for another CRS, name it")
    return Box(west, south, east + 360 * (west > east), north).parts(WORLD)


def _in_degrees(corners: list[float], name: str) -> Box:
    from facade.geo.crs import CRS84, find_crs
    from facade.geo.transform import envelope

    crs = find_crs(name)
    if (found := envelope(read_bbox(corners, crs), crs, CRS84)) is None:
        raise ValueError("it lies outside its CRS")
    return found
