"""Where a viewer opens an archive."""

import pytest
import shapely

from facade.archives.mbtiles import MBTiles
from facade.archives.tileset import Tileset
from facade.geo.box import Box
from facade.geo.clip import Clip
from facade.geo.crs import CRS84, WEB_MERCATOR
from facade.geo.polygons import rings_of
from facade.geo.registry import registered_grid
from facade.geo.transform import envelope
from facade.model import media


def box(*degrees):
    return envelope(Box(*degrees), CRS84, WEB_MERCATOR)


def clip(*shapes):
    return Clip([rings_of(shape) for shape in shapes])


def centre_of(*shown):
    grid = registered_grid("WebMercatorQuad")
    levels, sizes = grid.matrices[:9], ((256, 256),) * 9
    tileset = Tileset("a", "", "", "", False, media.PNG, grid, levels, sizes, grid.box, shown)
    return MBTiles(tileset).centre()


SMALL, LARGE = shapely.box(0, 0, 2, 2), shapely.box(40, 10, 50, 20)


@pytest.mark.parametrize(
    ("shown", "centre"),
    [
        ([(box(175, -20, 183, -15),)], (179, -17.5, 6)),
        ([(box(178, -20, 190, -15), box(-180, -85, 180, 85))], (-176, -17.5, 5)),
        ([(clip(shapely.box(170, 0, 180, 4), shapely.box(-180, 0, -174, 4)),)], (178, 2, 5)),
        ([(clip(SMALL, LARGE),)], (45, 15, 6)),
        ([(clip(SMALL),), (clip(LARGE),)], (45, 15, 6)),
        ([(clip(SMALL, LARGE), box(-9, -9, 30, 30))], (1, 1, 8)),
        ([(box(7, 46, 7, 46),)], (7, 46, 8)),
        ([(clip(SMALL), clip(LARGE))], (0, 0, 1)),
    ],
    ids=["west", "east", "cut at 180", "parts", "layers", "part in a box", "point", "nothing"],
)
def test_the_centre_and_its_level(shown, centre):
    assert centre_of(*shown) == pytest.approx(centre, abs=1e-6)


def test_the_centre_is_not_in_a_hole():
    ring = LARGE.difference(shapely.box(41, 11, 49, 19))
    assert ring.contains(shapely.Point(centre_of((clip(ring),))[:2]))
