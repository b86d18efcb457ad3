"""Tiles from a URL template."""

import pytest

from facade.errors import BackendError
from facade.model import media
from tests.support.capabilities import HOST, read, tile_of_rome

URL = f"{HOST}/roads"


@pytest.mark.parametrize(
    ("path", "settings", "tile", "formats"),
    [
        ("{z}/{x}/{y}.png", {}, "3/4/2.png", (media.PNG,)),
        ("{z}/{x}/{-y}.pbf?key=k", {}, "3/4/5.pbf?key=k", (media.MVT,)),
        ("{z}/{y}/{x}", {"grid": "WorldCRS84Quad"}, "3/2/8", (media.PNG, media.JPEG)),
        ("{z}/{x}/{y}@2x.jpg", {"tile_size": 512}, "3/4/2@2x.jpg", (media.JPEG,)),
        ("{z}/{x}/{y}.v.pbf?key=a.b.png", {}, "3/4/2.v.pbf?key=a.b.png", (media.MVT,)),
        ("t.php?f={z}/{x}/{y}.pbf&key=a.b", {}, "t.php?f=3/4/2.pbf&key=a.b", (media.MVT,)),
        ("{z}/{x}/{y}?key=a.b", {}, "3/4/2?key=a.b", (media.PNG, media.JPEG)),
        ("{s}/{z}/{x}/{y}.png", {}, "a/3/4/2.png", (media.PNG,)),
        ("{s}/{z}/{x}/{y}.png", {"subdomains": [1, 2, 3, 4]}, "3/3/4/2.png", (media.PNG,)),
        ("{quadkey}.png", {}, "120.png", (media.PNG,)),
        ("L{z:02}/R{-y:04x}/C{x:02}.png", {}, "L03/R0005/C04.png", (media.PNG,)),
        ("{tc}.png", {}, "03/000/000/004/000/000/002.png", (media.PNG,)),
        (
            "t.png?b={bbox}",
            {"grid": "WorldCRS84Quad"},
            "t.png?b=0.00000000,22.50000000,22.50000000,45.00000000",
            (media.PNG,),
        ),
    ],
)
def test_xyz(path, settings, tile, formats):
    service = read("xyz", {}, f"{URL}/{path}", min_zoom=2, max_zoom=3, **settings)
    [offer] = service.layers[0].tiles
    assert tile_of_rome(service) == f"{URL}/{tile}"
    assert (service.layers[0].name, offer.formats, list(offer.grid.by_id)) == (
        "backend",
        formats,
        ["2", "3"],
    )
    assert offer.grid.matrices[0].tile_width == settings.get("tile_size", 256)


@pytest.mark.parametrize(("path", "grid"), [("{key}", "WebMercatorQuad"), ("a", "Unknown")])
def test_an_xyz_backend_that_cannot_work_says_so(path, grid):
    with pytest.raises(BackendError, match=r"xyz template|no grid"):
        read("xyz", {}, f"{HOST}/{path}/{{z}}/{{x}}/{{y}}", grid=grid)


def test_quadkeys_start_at_level_one_of_a_quadtree():
    template = f"{URL}/{{quadkey}}"
    assert read("xyz", {}, template).layers[0].tiles[0].grid.matrices[0].id == "1"
    with pytest.raises(BackendError, match="quadtree"):
        read("xyz", {}, template, grid="WorldCRS84Quad")
