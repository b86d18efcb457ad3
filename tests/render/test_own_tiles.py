"""`maps: tiles`: a WMS layer's maps, stitched from the cache."""

import json

import morecantile
import pytest
from prometheus_client import REGISTRY
from pyproj import CRS

from tests.support.caching import cache_status, with_cache
from tests.support.facades import facade_client
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.pictures import bbox_text, box_around, colour_at, dot_error
from tests.support.places import SEASONS, SWATCH_BOX
from tests.support.standin import Reply
from tests.support.stripes import clip_file
from tests.support.wms import get_map

# Within the tile at level 3, row 1 and column 1, and at about its scale.
VIEW = "crs=EPSG:3857&bbox-crs=EPSG:3857&bbox=-14e6,11e6,-11e6,14e6&width=150&height=150&f=png"
MAP = f"/collections/roads/map?{VIEW}"
WHOLE_METATILE = MAP.replace("-14e6,11e6,-11e6,14e6", "-19e6,1e6,-1e6,19e6").replace("=150", "=900")


@pytest.fixture(scope="module")
def client(servers, recorder):
    wms = {"wms": recorder.url_for(servers.wms), "maps": "tiles", "metatile": 2}
    both = wms | {"wmts": recorder.url_for(servers.wmts), "prefix": "both-", "include": "dots"}
    with facade_client({"backends": {"wms": wms, "both": both}}) as client:
        client.get("/collections")
        yield client


def asked_for(server, client, path):
    """The answer, and the requests for pictures that it took."""
    before = len(server.requests())
    response = client.get(path)
    return response, [r for r in server.requests()[before:] if r.operation != "GetCapabilities"]


def around(layer, dot, crs, half_width, more=""):
    box = bbox_text(box_around(dot, crs, half_width), crs)
    return f"/collections/{layer}/map?crs={crs}&bbox-crs={crs}&bbox={box}&f=png{more}&width=200"


@pytest.mark.parametrize(
    ("dot", "crs", "half_width", "rotation", "grid_crs"),
    [
        ("paris", "EPSG:3857", 3e5, 0, "EPSG:3857"),
        ("denver", "EPSG:3857", 3e5, 30, "EPSG:3857"),
        ("funafuti", "EPSG:3857", 5e5, 0, "EPSG:3857"),
        ("nairobi", "EPSG:4326", 2, 0, "CRS:84"),
        ("svalbard", "EPSG:4326", 2, 0, "EPSG:3857"),
        ("vienna", "EPSG:3035", 2e5, 0, "EPSG:3035"),
        ("stockholm", "EPSG:3006", 1e5, 0, "EPSG:3857"),
    ],
)
def test_a_map_is_in_place_and_the_next_asks_nothing(
    client, recorder, dot, crs, half_width, rotation, grid_crs
):
    turned = f"&orientation={rotation}"
    first, asked = asked_for(recorder, client, around("dots", dot, crs, half_width, turned))
    assert dot_error(first, dot, rotation=rotation) < 1
    assert {r.query["CRS"].replace("EPSG:4326", "CRS:84") for r in asked} == {grid_crs}
    second, asked = asked_for(recorder, client, around("dots", dot, crs, half_width * 0.99, turned))
    assert dot_error(second, dot, rotation=rotation) < 1 and not asked


def test_a_map_of_the_pole_has_no_hole(client):
    polar = "crs=EPSG:3413&bbox-crs=EPSG:3413&bbox=-3e6,-3e6,3e6,3e6&width=60&f=png"
    assert colour_at(client.get(f"/collections/relief/map?{polar}"), 10, 88)[3] == 255


def test_ready_tiles_of_the_same_backend_are_used(client, recorder):
    response, asked = asked_for(recorder, client, around("both-dots", "tokyo", "EPSG:3857", 1e6))
    assert dot_error(response, "tokyo") < 1 and {r.operation for r in asked} == {"GetTile"}


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:3035"])
def test_a_layer_shows_at_the_same_scales_as_in_a_live_map(api, client, crs):
    seen = set()
    for scale in (40e3, 51e3, 70e3, 19e6, 21e6, 26e6):
        query = f"center=8,46.5&scale-denominator={scale}&crs={crs}&width=50&height=50&f=png"
        live, ours = (each.get(f"/collections/region/map?{query}") for each in (api, client))
        assert colour_at(ours, 8, 46.5)[3] == colour_at(live, 8, 46.5)[3], scale
        seen.add(colour_at(ours, 8, 46.5)[3])
    assert seen == {0, 255}


def test_each_time_has_its_own_tiles(client):
    area = {"LAYERS": "seasons", "BBOX": ",".join(map(str, SWATCH_BOX)), "WIDTH": 60, "HEIGHT": 50}
    for time, colour in list(SEASONS.items())[-2:]:
        response = client.get(get_map(**area, TIME=time))
        assert colour_at(response, 10, 45)[:3] == colour
        assert response.headers["Content-Datetime"].startswith(time)
    assert colour_at(client.get(get_map(**area)), 10, 45)[:3] == colour


@pytest.mark.parametrize("quality", ["exact", "compact"])
def test_maps_and_tile_clients_share_the_cache_and_its_purges(
    make_client, painter, purges_followed_at_once, quality
):
    admin = {"admin": {"token": "sixteen-characters"}}
    client = make_client(painter.wms(maps="tiles", quality=quality) | admin)
    assert colour_of(client.get(tile(1, 1))) == RED
    painter.colour = GREEN
    wms = get_map(
        LAYERS="roads", CRS="EPSG:3857", BBOX="-14e6,11e6,-11e6,14e6", WIDTH=150, HEIGHT=150
    )
    assert colour_of(client.get(MAP)) == RED == colour_of(client.get(wms))
    assert len(painter.pictures()) == 1
    client.delete("/admin/cache/roads", headers={"Authorization": "Bearer sixteen-characters"})
    assert colour_of(client.get(MAP)) == GREEN


def test_a_map_is_as_fresh_as_its_tiles(make_client, painter, skip_time):
    client = make_client(painter.wms(maps="tiles", ttl=100))
    client.get(MAP)
    painter.colour = GREEN
    skip_time(60)
    assert 30 < client.get(MAP).cache_control.max_age <= 40
    skip_time(60)
    assert colour_of(client.get(MAP)) == GREEN


def test_a_metatile_that_may_not_be_kept_is_drawn_once_for_a_map(make_client, painter):
    painter.headers = {"Cache-Control": "no-store"}
    response = make_client(painter.wms(maps="tiles")).get(WHOLE_METATILE)
    assert colour_of(response) == RED and response.cache_control.no_store
    assert len(painter.pictures()) == 1


def test_expired_tiles_stand_in_after_one_failure_for_each_metatile(
    make_client, painter, skip_time
):
    client = make_client(painter.wms(maps="tiles", ttl=100))
    client.get(WHOLE_METATILE)
    painter.answer = lambda request: Reply("", status=500)
    skip_time(200)
    response = client.get(WHOLE_METATILE)
    assert colour_of(response) == RED and "stale-if-error" in response.headers["Cache-Status"]
    assert len(painter.pictures()) == 2


def test_a_failed_metatile_fails_the_map(make_client, painter):
    painter.answer = lambda r: Reply("", status=500) if r.query["BBOX"][:2] == "-2" else None
    client = make_client(painter.wms(maps="tiles", metatile=1, gutter=0))
    assert client.get(MAP.replace("-14e6", "-16e6")).status_code == 502


def test_a_live_layer_stays_live_beside_one_from_tiles(make_client, painter):
    client = make_client(painter.wms(maps="tiles", layers={"rivers": {"maps": "live"}}))
    for _ in range(2):
        assert colour_of(client.get(f"/map?collections=roads,rivers&{VIEW}")) == RED
    assert sorted(r.query["LAYERS"] for r in painter.pictures()) == ["rivers", "rivers", "roads"]


def test_a_configured_grid_serves_the_views_that_it_holds(make_client, relay, servers, tmp_path):
    grid = morecantile.TileMatrixSet.custom([0, 6e6, 1e6, 7e6], CRS(3006), id="South", maxzoom=8)
    (path := tmp_path / "grid.json").write_text(json.dumps(grid.model_dump(mode="json")))
    backend = {"wms": relay.url_for(servers.wms), "maps": "tiles", "metatile": 1}
    client = make_client({"backends": {"wms": backend}, "grids": str(path)})
    for dot, crs in ("stockholm", "EPSG:3006"), ("kiruna", "EPSG:3857"):
        response, asked = asked_for(relay, client, around("dots", dot, "EPSG:3006", 1e5))
        assert dot_error(response, dot) < 1 and {r.query["CRS"] for r in asked} == {crs}


def test_a_member_is_clipped_and_faded_once(make_client, painter, tmp_path):
    west = clip_file(tmp_path, -130, 60, -112, 80)
    faded = {"faded": {"layers": [{"collection": "roads", "opacity": 0.5}]}}
    client = make_client(painter.wms(maps="tiles", clip=west) | {"collections": faded})
    for collection, alpha in ("faded", 128), ("roads", 255):
        response = client.get(MAP.replace("roads", collection))
        assert [colour_at(response, lon, 73)[3] for lon in (-113, -111)] == [alpha, 0]
    assert len(painter.pictures()) == 1


@pytest.mark.parametrize("quality", ["exact", "compact"])
@pytest.mark.parametrize("kind", ["jpeg", "webp"])
def test_maps_are_made_of_the_seeded_format_and_store_no_other(
    make_client, command, relay, servers, tmp_path, kind, quality
):
    own = {"maps": "tiles", "tile_format": kind, "quality": quality, "ttl": "never"}
    settings = {"backends": {"a": {"wms": relay.url_for(servers.wms), **own}}}
    seeding = ["seed", "dots", "--levels", "5-6", "--bbox", "-3,45,7,52"]
    assert command(settings, *seeding).exit_code == 0
    stored = sorted(tmp_path.glob("cache/tiles-v1/c-dots/*/*"))
    assert stored and all(f"image/{kind}".encode() in file.read_bytes() for file in stored)
    client = make_client(with_cache(settings, tmp_path))
    response, asked = asked_for(relay, client, around("dots", "paris", "EPSG:3857", 3e5))
    assert dot_error(response, "paris") < 1 and not asked
    assert sorted(tmp_path.glob("cache/tiles-v1/c-dots/*/*")) == stored


@pytest.mark.parametrize(
    ("kind", "own", "results"),
    [
        ("wms", {"maps": "tiles"}, ["miss", "hit", "hit", "miss"]),
        ("xyz", {}, ["miss", "hit", "hit", "miss"]),
        ("xyz", {"cache": False}, ["bypass"] * 4),
        ("wms", {}, ["bypass"] * 4),
    ],
    ids=str,
)
def test_a_map_of_cached_tiles_counts_as_a_hit(make_client, painter, kind, own, results):
    def count(result):
        return REGISTRY.get_sample_value("facade_cache_results_total", {"result": result})

    client = make_client(getattr(painter, kind)(metatile=1, **own))
    wider = MAP.replace("-11e6,14e6&width=150", "-8e6,14e6&width=300")
    for path, result in zip([MAP, MAP, MAP.replace("png", "jpeg"), wider], results, strict=True):
        before = count(result)
        assert cache_status(client.get(path)).endswith(result) and count(result) == before + 1
