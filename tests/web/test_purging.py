"""Purging by area, levels and grid: by the command and through /admin."""

import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import morecantile
import pytest

from tests.support.answers import assert_problem
from tests.support.caching import cache_status, getter, with_cache
from tests.support.painter import GREEN, MAP, RED, colour_of, tile
from tests.support.system import PATIENCE

pytestmark = pytest.mark.usefixtures("purges_followed_at_once")

TOKEN = "t" * 20
BEARER = {"Authorization": f"Bearer {TOKEN}"}
VIENNA = 16.37, 48.21


def tile_at(point, level, grid="WebMercatorQuad", east=0, start="/collections/roads", rest="f=png"):
    """By morecantile's reckoning, and so many columns further."""
    x, y, _ = morecantile.tms.get(grid).tile(*point, level)
    return f"{start}/map/tiles/{grid}/{level}/{y}/{x + east}?{rest}"


def bbox(lon, lat):
    return f"{lon},{lat},{lon + 1e-5},{lat + 1e-5}"


class Site:
    """A facade, with a second one on the same store to purge through."""

    def __init__(self, request, settings, door):
        make_client, self._command = map(request.getfixturevalue, ("make_client", "command"))
        self.painter, self._door = request.getfixturevalue("painter"), door
        self.settings = with_cache(settings, request.getfixturevalue("tmp_path"))
        self.client = make_client(self.settings)
        self.admin = make_client(self.settings | {"admin": {"token": TOKEN}})

    def purge(self, collection="roads", **options):
        options = {name.replace("_", "-"): value for name, value in options.items()}
        if self._door == "http":
            path = f"/admin/cache/{collection}?{urlencode(options)}"
            assert self.admin.delete(path, headers=BEARER).status_code == 204
        else:
            flags = [f"--{name}={value}" for name, value in options.items()]
            assert self._command(self.settings, "cache", "purge", collection, *flags).exit_code == 0

    def assert_purges(self, gone, kept, collection="roads", **options):
        def colours(paths):
            return {path: colour_of(self.client.get(path)) for path in paths}

        assert set(colours([*gone, *kept]).values()) == {RED}
        self.painter.colour = GREEN
        self.purge(collection, **options)
        assert colours(kept) == dict.fromkeys(kept, RED)
        assert colours(gone) == dict.fromkeys(gone, GREEN)
        assert {cache_status(self.client.get(path)) for path in gone if "/tiles/" in path} == {
            "hit"
        }


@pytest.fixture
def site(request):
    return lambda settings, door="http": Site(request, settings, door)


@pytest.mark.parametrize("door", ["http", "command"])
def test_an_area_in_each_style_format_grid_and_stack(site, painter, door):
    settings = painter.wms(metatile=1, forward_params="filter")
    grids = {
        "WebMercatorQuad": 9,
        "WorldCRS84Quad": 3,
        "EuropeanETRS89_LAEAQuad": 7,
        "UTM31WGS84Quad": 8,
    }
    gone = [
        *(tile_at(VIENNA, level, grid) for grid, level in grids.items()),
        *(tile_at(VIENNA, 9, rest=rest) for rest in ("f=webp", "f=png&filter=a&width=64")),
        tile_at(VIENNA, 9, start="/collections/roads/styles/night"),
        tile_at(VIENNA, 9, start="", rest="f=png&collections=rivers,roads"),
        tile(level=0),
    ]
    kept = [
        *(tile_at(VIENNA, level, grid, east=2) for grid, level in grids.items()),
        tile_at(VIENNA, 9, start="/collections/rivers"),
        tile_at(VIENNA, 9, start="", rest="f=png&collections=rivers,rivers"),
    ]
    site(settings, door).assert_purges(gone, kept, bbox=bbox(*VIENNA))


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
@pytest.mark.parametrize(("pixels", "reaches"), [(60, True), (68, False)])
@pytest.mark.parametrize(("edge", "col"), [(0, 4), (180, 0)], ids=["meridian", "antimeridian"])
def test_the_gutter_counts(site, painter, protocol, pixels, reaches, edge, col):
    beside, under = tile(3, col), tile(3, (col - 1) % 8)
    gone, kept = ([under, beside], []) if reaches else ([under], [beside])
    area = bbox(edge - pixels * 45 / 256, 20)
    site(getattr(painter, protocol)(metatile=1)).assert_purges(gone, kept, bbox=area)


@pytest.mark.parametrize(
    "options",
    [
        {"bbox": "170,10,-170,30"},
        {"bbox": "170,10,190,30"},
        {"bbox": "18e6,1e6,-18e6,3e6", "bbox_crs": "EPSG:3857"},
    ],
    ids=str,
)
def test_an_area_across_the_antimeridian(site, painter, options):
    site(painter.xyz()).assert_purges([tile(3, 0), tile(3, 7)], [tile(3, 3)], **options)


@pytest.mark.parametrize("door", ["http", "command"])
def test_levels_and_grid(site, painter, door):
    gone = [tile_at(VIENNA, level) for level in (3, 4, 7)]
    kept = [tile_at(VIENNA, 2), tile_at(VIENNA, 5), tile_at(VIENNA, 3, "WorldCRS84Quad")]
    running = site(painter.wms(metatile=1), door)
    running.assert_purges(gone, kept, levels="3-4,7", grid="WebMercatorQuad")


def test_a_stitched_tile_is_not_made_again_of_the_old_tiles(site, painter):
    stitched = tile_at(VIENNA, 6, "WorldCRS84Quad")
    site(painter.xyz()).assert_purges([stitched], [], levels="6", grid="WorldCRS84Quad")


def test_maps_and_enlarged_tiles_follow(site, painter):
    near = tile_at((0.2, 0.2), 9)  # At level 3, a symbol at the place below reaches this far.
    site(painter.xyz(max_zoom=3)).assert_purges([MAP, near], [], bbox=bbox(5, 5))


def test_groups_follow_their_members(site, painter):
    def layer(name, *inner):
        return f"<Layer><Name>{name}</Name><Title>T</Title>{''.join(inner)}</Layer>"

    painter.layers = ["all"]
    painter._layer = lambda name: layer(name, layer("net", layer("roads")), layer("rivers"))
    gone = [tile(collection=name) for name in ("all", "net", "roads")]
    site(painter.wms(metatile=1)).assert_purges(gone, [tile(collection="rivers")], levels="3")


def test_every_users_tiles_go(site, painter):
    running = site(painter.wms(metatile=1, forward_headers="X-User"))
    for painter.colour in (RED, GREEN):
        answers = [running.client.get(tile(), headers={"X-User": user}) for user in "ab"]
        assert list(map(colour_of, answers)) == [painter.colour] * 2
        running.purge(levels="3")


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
def test_a_tile_in_flight_goes_too(site, painter, protocol):
    running = site(getattr(painter, protocol)(metatile=1))
    asked, purged = threading.Event(), threading.Event()

    def slowly(request):
        old = painter.painting(request)
        asked.set()
        return purged.wait(PATIENCE) and old

    painter.answer = slowly
    with ThreadPoolExecutor() as pool:
        in_flight = pool.submit(getter(running.client), tile())
        assert asked.wait(PATIENCE)
        painter.colour = GREEN
        running.purge(bbox="-170,80,-160,81")
        purged.set()
    answers = [in_flight.result(), running.client.get(tile()), running.admin.get(tile())]
    assert list(map(colour_of, answers)) == [GREEN] * 3


def test_a_purged_tile_does_not_stand_in_for_a_failure(site, painter):
    running = site(painter.xyz())
    running.client.get(tile())
    running.purge()
    painter.stop()
    assert_problem(running.client.get(tile()), 502)


def test_admin_needs_its_token(site, painter):
    running = site(painter.xyz())
    running.client.get(tile())
    assert_problem(running.client.delete("/admin/cache/roads", headers=BEARER), 404)
    for given in ("", "Bearer", f"Basic {TOKEN}", f"Bearer {TOKEN}x", "Bearer ü"):
        for path in ("/admin/cache/roads", "/admin/cache/unknown"):
            refused = running.admin.delete(path, headers={"Authorization": given})
            assert_problem(refused, 401)
            assert refused.www_authenticate.type == "bearer"
    assert_problem(running.admin.get("/admin/cache/roads", headers=BEARER), 405)
    assert cache_status(running.client.get(tile())) == "hit"


@pytest.mark.parametrize(
    ("collection", "query", "said"),
    [
        ("road", "levels=1", "nearest is 'roads'"),
        ("roads", "box=0,0,1,1", "box"),
        ("roads", "bbox=0,0,1", "4 comma-separated"),
        ("roads", "bbox=0,5,1,4", "west, south, east, north"),
        ("roads", "bbox=1e6,5e6,2e6,6e6", "in degrees"),
        ("roads", "bbox=0,0,1,1&bbox-crs=EPSG:1", "EPSG:1"),
        ("roads", "bbox=0,5,1,4&bbox-crs=EPSG:3857", "lower left corner"),
        ("roads", "bbox-crs=EPSG:3857", "needs a bbox"),
        ("roads", "levels=5-3", "expected levels"),
        ("roads", "levels=99&grid=WebMercatorQuad", "from 0 to"),
        ("roads", "grid=Nope", "grid"),
    ],
)
def test_a_mistake_is_named_and_purges_nothing(site, painter, command, collection, query, said):
    running = site(painter.wms(metatile=1))
    running.client.get(tile())
    answer = running.admin.delete(f"/admin/cache/{collection}?{query}", headers=BEARER)
    assert answer.status_code in (400, 404) and said in answer.json["detail"]
    flags = [f"--{item}" for item in query.split("&")]
    result = command(running.settings, "cache", "purge", collection, *flags)
    assert result.exit_code and said in result.output
    assert cache_status(running.client.get(tile())) == "hit"
