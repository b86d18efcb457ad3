"""`files` under a collection. Old tiles are blue, and what the server draws is red."""

import os
import time

import pytest
from PIL import Image

from facade.backends.files import service
from tests.support.access import PARTNER, STAFF, access, partner
from tests.support.caching import cache_status, rows_of, with_cache
from tests.support.painter import GREEN, RED, colour_of, encoded, tile
from tests.support.pictures import colour_at, decode
from tests.support.standin import Reply
from tests.support.stripes import clip_file
from tests.support.system import wait_until
from tests.support.tile_files import execute, write_mbtiles, write_pmtiles
from tests.support.wms import get_map

BLUE, CLEAR = (0, 0, 200, 255), (0, 0, 0, 0)
# The tile from 0 to 45 degrees east, and from the equator to 41 degrees north.
OLD, LACKING = tile(3, 4), tile(3, 5)
VIEW = "crs=EPSG:3857&bbox-crs=EPSG:3857&bbox=1e6,1e6,4e6,4e6&width=150&height=150&f=png"
MAP = f"/collections/roads/map?{VIEW}"
DAY = 86400


@pytest.fixture(autouse=True)
def _changes_show_at_once(monkeypatch, purges_followed_at_once):
    monkeypatch.setattr(service, "LOOK_SECONDS", 0)


def write(folder, place="3/4/3.png", colour=BLUE, age=100):
    (path := folder / place).parent.mkdir(parents=True, exist_ok=True)
    is_jpeg = path.suffix == ".jpeg"
    image = Image.new("RGB" if is_jpeg else "RGBA", (256, 256), colour)
    path.write_bytes(encoded(image, "JPEG" if is_jpeg else "PNG"))
    os.utime(path, (time.time() - age,) * 2)
    return path


def entry(folder, extension="png", grid="WebMercatorQuad"):
    return {"path": str(folder), "layout": "{z}/{x}/{y}." + extension, "grid": grid}


@pytest.fixture
def old(tmp_path):
    write(tmp_path / "old")
    return tmp_path / "old"


@pytest.fixture
def settings(painter, old, tmp_path):
    def make(layer=None, **backend):
        layers = {"roads": {"files": entry(old), **(layer or {})}}
        return with_cache(painter.wms(**{"ttl": "never", "layers": layers, **backend}), tmp_path)

    return make


def test_old_tiles_are_relayed_and_the_rest_is_drawn_into_our_store(
    make_client, settings, painter, old, command
):
    client = make_client(settings(metatile=1))
    answer = client.get(OLD)
    assert (answer.data, cache_status(answer)) == ((old / "3/4/3.png").read_bytes(), "hit")
    assert not painter.pictures()
    assert [colour_of(client.get(LACKING)) for _ in range(2)] == [RED, RED]
    assert len(painter.pictures()) == 1
    assert ["roads", "1"] in rows_of(command(settings(), "cache", "info"))
    assert [path.name for path in old.rglob("*.*")] == ["3.png"]


@pytest.mark.parametrize(
    "path",
    [
        "/wmts/1.0.0/roads/default/WebMercatorQuad/3/3/4.png",
        "/tms/1.0.0/roads/WebMercatorQuad/3/4/4.png",
        "/map/tiles/WebMercatorQuad/3/3/4?collections=roads&f=png",
        OLD.replace("png", "webp"),
    ],
)
def test_each_protocol_and_format_reads_them(make_client, settings, painter, path):
    assert colour_of(make_client(settings()).get(path)) == BLUE
    assert not painter.pictures()


@pytest.mark.parametrize(
    ("path", "backend"),
    [
        (OLD.replace("/map", "/styles/night/map"), {}),
        (OLD + "&env=a", {"forward_params": "env"}),
        (OLD + "&width=512", {}),
        (OLD + "&mm-per-pixel=0.14", {}),
        (OLD, {"forward_headers": "Authorization"}),
        (MAP, {}),
    ],
)
def test_they_do_not_stand_for_another_picture(make_client, settings, path, backend):
    assert colour_of(make_client(settings(**backend)).get(path)) == RED


def test_they_show_no_asked_time_and_no_default_that_came_after_them(make_client, painter, old):
    painter.layers = ["radar"]
    client = make_client(painter.wms(ttl="never", layers={"radar": {"files": entry(old)}}))
    path = tile(3, 4, "radar")
    assert colour_of(client.get(path)) == BLUE
    assert colour_of(client.get(path + "&datetime=2025-01-01")) == RED
    os.utime(old / "3/4/3.png", (1737000000,) * 2)  # In January 2025.
    assert colour_of(client.get(path)) == RED


def test_a_files_age_is_its_tiles(make_client, settings, painter, old):
    client = make_client(settings(ttl="1d", metatile=1))
    write(old, age=DAY - 500)
    assert client.get(OLD).cache_control.max_age == pytest.approx(500, abs=30)
    write(old, age=DAY + 1)
    painter.answer = lambda request: Reply("down", status=500)
    assert colour_of(stale := client.get(OLD)) == BLUE and "stale-if-error" in cache_status(stale)
    painter.answer = lambda request: None
    assert colour_of(client.get(OLD)) == RED


def test_an_expired_one_is_served_while_it_is_renewed(make_client, settings, painter, old):
    write(old, age=DAY + 1)
    client = make_client(settings(ttl="1d", stale_while_revalidate="1d"))
    assert "stale-while-revalidate" in cache_status(first := client.get(OLD))
    assert colour_of(first) == BLUE
    wait_until(lambda: colour_of(client.get(OLD)) == RED)
    assert colour_of(client.get(OLD)) == RED and len(painter.pictures()) == 1


@pytest.mark.parametrize(("client_ttl", "seconds"), [({}, 3600), ({"client_ttl": "3d"}, 3 * DAY)])
def test_browsers_do_not_keep_for_ever_what_we_do(
    make_client, settings, painter, skip_time, client_ttl, seconds
):
    client = make_client(settings(**client_ttl))
    assert [client.get(path).cache_control.max_age for path in (OLD, LACKING)] == [seconds] * 2
    skip_time(3650 * DAY)
    assert {cache_status(client.get(path)) for path in (OLD, LACKING)} == {"hit"}


@pytest.mark.parametrize(
    ("flags", "colour"),
    [
        ([], RED),
        (["roads"], RED),
        (["roads", "--bbox", "10,10,11,11"], RED),
        (["roads", "--levels", "3"], RED),
        (["rivers"], BLUE),
        (["roads", "--bbox", "100,10,101,11"], BLUE),
        (["roads", "--levels", "4"], BLUE),
    ],
)
def test_a_purge_hides_those_that_it_covers(make_client, settings, command, old, flags, colour):
    client = make_client(given := settings(maps="tiles"))
    assert [colour_of(client.get(path)) for path in (OLD, MAP)] == [BLUE] * 2
    assert command(given, "cache", "purge", *flags).exit_code == 0
    assert [colour_of(client.get(path)) for path in (OLD, MAP)] == [colour] * 2
    assert colour_of(make_client(given).get(OLD)) == colour
    write(old, colour=GREEN, age=-1)
    assert colour_of(client.get(MAP)) == GREEN


@pytest.mark.parametrize("kind", ["file", "link", "mbtiles", "row", "pmtiles"])
def test_a_time_in_the_future_outlives_neither_ttl_nor_purge(
    make_client, settings, command, old, tmp_path, kind
):
    path, files = old / "3/4/3.png", entry(old)
    if kind == "link":
        path.symlink_to(path.rename(old / "blue.png"))
    elif kind != "file":
        writer = write_pmtiles if kind == "pmtiles" else write_mbtiles
        files = str(path := writer(tmp_path / "archive", {(3, 4, 3): path.read_bytes()}))
    if kind == "row":
        execute(path, "ALTER TABLE tiles ADD last_modified DEFAULT '2999-01-01 00:00:00'")
    else:
        os.utime(path, (time.time() + 9 * DAY,) * 2, follow_symlinks=False)
    client = make_client(given := settings({"files": files}, ttl="1d"))
    assert colour_of(answer := client.get(OLD)) == BLUE and answer.cache_control.max_age <= DAY
    command(given, "cache", "purge")
    assert colour_of(client.get(OLD)) == RED


def test_a_purged_one_does_not_stand_in_for_a_failure(make_client, settings, command, painter):
    client = make_client(settings())
    command(settings(), "cache", "purge")
    painter.answer = lambda request: Reply("down", status=500)
    assert client.get(OLD).status_code == 502


@pytest.mark.parametrize("ending", ["png", "jpeg"])
def test_one_that_comes_after_ours_is_served(make_client, settings, painter, old, ending):
    write(old, f"3/0/0.{ending}", BLUE[:3])
    client = make_client(settings({"files": entry(old, ending)}))
    assert [cache_status(client.get(LACKING)) for _ in range(3)][1:] == ["hit"] * 2
    path = write(old, f"3/5/3.{ending}", BLUE[:3])
    assert colour_of(client.get(LACKING)) == pytest.approx(BLUE, abs=2)
    path.unlink()
    assert colour_of(client.get(LACKING)) == RED and len(painter.pictures()) == 1


def test_a_damaged_one_is_logged_and_drawn(make_client, settings, old, caplog):
    (path := old / "3/4/3.png").write_bytes(path.read_bytes()[:-40])
    assert colour_of(make_client(settings()).get(OLD)) == RED
    assert f"in place of {old}" in caplog.text


def test_a_folder_that_is_not_there_yet_is_reported_and_then_read(
    make_client, settings, tmp_path, caplog
):
    client = make_client(settings({"files": entry(later := tmp_path / "later")}))
    assert colour_of(client.get(LACKING)) == RED and f"'roads' at {later}" in caplog.text
    write(later)
    assert colour_of(client.get(OLD)) == BLUE


def test_without_a_ttl_the_log_says_what_follows(make_client, painter, old, caplog):
    make_client(painter.wms(layers={"roads": {"files": entry(old)}})).get(OLD)
    assert "just an hour after they were written; set `ttl`" in caplog.text


def test_maps_are_stitched_from_them_and_from_what_they_lack(make_client, settings, painter):
    client = make_client(settings(maps="tiles"))
    for more in ("", "&orientation=10", "&mm-per-pixel=0.2645"):
        assert colour_of(client.get(MAP + more)) == BLUE
    assert colour_of(client.get("/collections/roads/map?bbox=5,5,35,35&width=170&f=png")) == BLUE
    box = {"CRS": "EPSG:3857", "BBOX": "1e6,1e6,4e6,4e6", "WIDTH": 150, "HEIGHT": 150}
    assert colour_of(client.get(get_map(LAYERS="roads", DPI=96, **box))) == BLUE
    assert not painter.pictures()
    both = client.get(MAP.replace("1e6,1e6,4e6", "4e6,1e6,7e6"))
    assert (colour_at(both, 40, 20), colour_at(both, 50, 20)) == (BLUE, RED)


def test_each_grid_has_its_own_and_a_map_takes_that_in_its_crs(
    make_client, settings, painter, old, tmp_path
):
    write(other := tmp_path / "degrees", "2/4/1.png", GREEN)
    files = [entry(old), entry(other, grid="WorldCRS84Quad")]
    client = make_client(settings({"files": files}, maps="tiles"))
    in_degrees = "/collections/roads/map/tiles/WorldCRS84Quad/2/1/4?f=png"
    small = "/collections/roads/map?bbox=5,5,35,35&width=170&crs=EPSG:4326&f=png"
    found = [colour_of(client.get(path)) for path in (OLD, MAP, in_degrees, small)]
    assert found == [BLUE, BLUE, GREEN, GREEN] and not painter.pictures()


@pytest.mark.parametrize(
    ("bbox", "colour"), [("1e6,1e6,4e6,4e6", BLUE), ("3e6,1e6,6e6,4e6", RED)], ids=["in", "past"]
)
def test_a_map_past_their_grid_is_whole(make_client, settings, tmp_path, bbox, colour):
    write(folder := tmp_path / "small", "0/0/0.png")
    grid = {"id": "small", "crs": "EPSG:3857", "bbox": [0, 0, 512e4, 512e4], "resolutions": 2e4}
    given = settings({"files": entry(folder, grid="small")}, maps="tiles") | {"grids": [grid]}
    assert colour_of(make_client(given).get(MAP.replace("1e6,1e6,4e6,4e6", bbox))) == colour


def test_a_map_to_the_pole_is_not_made_of_web_mercator(make_client, settings, old):
    write(old, "0/0/0.png")
    path = "/collections/roads/map?bbox=-180,-90,180,90&crs=EPSG:4326&width=256&height=128&f=png"
    assert colour_of(make_client(settings(maps="tiles")).get(path)) == RED


def test_a_jpeg_is_relayed_and_converted(make_client, settings, painter, tmp_path):
    path = write(folder := tmp_path / "photos", "3/4/3.jpeg", BLUE[:3])
    client = make_client(settings({"files": entry(folder, "jpeg")}, maps="tiles"))
    assert client.get(OLD.replace("png", "jpeg")).data == path.read_bytes()
    for answer in map(client.get, (OLD, MAP)):
        assert answer.mimetype == "image/png" and colour_of(answer) == pytest.approx(BLUE, abs=2)
    assert not painter.pictures()
    values = settings({"files": entry(folder, "jpeg"), "resampling": "nearest"})
    assert colour_of(make_client(values).get(OLD)) == RED


def test_the_layers_shaping_applies_to_them(make_client, settings, painter, tmp_path):
    clipped = make_client(settings({"clip": clip_file(tmp_path, 0, 0, 20, 60)}, maps="tiles"))
    for answer in map(clipped.get, (OLD, MAP)):
        assert (colour_at(answer, 15, 20), colour_at(answer, 25, 20)) == (BLUE, CLEAR)
    keyed = make_client(settings({"transparent_color": "#0000c8"}, maps="tiles"))
    assert [colour_of(keyed.get(path))[3] for path in (OLD, MAP)] == [0, 0]
    assert not painter.pictures()


def test_a_map_of_jpeg_tiles_is_clear_outside_the_clip(make_client, settings, tmp_path):
    write(folder := tmp_path / "photos", "3/4/3.jpeg", BLUE[:3])
    layer = {"files": entry(folder, "jpeg"), "clip": clip_file(tmp_path, 0, 0, 20, 60)}
    answer = make_client(settings(layer, maps="tiles", tile_format="jpeg")).get(MAP)
    assert (colour_at(answer, 15, 20)[3], colour_at(answer, 25, 20)[3]) == (255, 0)


def test_a_callers_area_is_cut_from_them(make_client, settings, painter, tmp_path):
    rules = access(partner("roads", area=clip_file(tmp_path, 0, 0, 20, 60)))
    client = make_client(settings(maps="tiles") | rules)
    for path in (OLD, MAP):
        assert colour_of(client.get(path, headers=STAFF)) == BLUE
        answer = client.get(path, headers=PARTNER)
        assert (colour_at(answer, 15, 20), colour_at(answer, 25, 20)) == (BLUE, CLEAR)
        assert client.get(path).status_code == 401
    assert not painter.pictures()


def test_a_tile_servers_layer_has_them_too(make_client, painter, old):
    client = make_client(painter.xyz(ttl="never", layers={"roads": {"files": entry(old)}}))
    assert [colour_of(client.get(path)) for path in (OLD, MAP, LACKING)] == [BLUE, BLUE, RED]
    assert len(painter.pictures()) == 1


def test_a_stack_reads_them_and_stores_the_servers_part(make_client, settings, painter, old):
    painter.colour = (200, 0, 0, 0)
    client = make_client(settings())
    path = "/map/tiles/WebMercatorQuad/3/3/4?collections=roads,rivers&f=png"
    assert colour_of(client.get(path)) == BLUE
    write(old, colour=GREEN)
    assert colour_of(client.get(path)) == GREEN
    assert [request.query["LAYERS"] for request in painter.pictures()] == ["rivers"]


@pytest.fixture
def composed(painter, old, tmp_path):
    both = {"layers": ["roads", {"collection": "rivers", "style": "night"}], "files": entry(old)}
    pale = {"layers": [{"collection": "both", "opacity": 0.5, "max_scale": 1e8}]}
    collections = {"collections": {"both": both, "pale": pale}}
    return with_cache(painter.wms(ttl="never", maps="tiles") | collections, tmp_path)


def test_those_of_a_composed_collection_show_all_its_members(make_client, composed, painter, old):
    client = make_client(composed)
    write(old, "2/2/1.png")
    for path in (OLD, MAP):
        assert colour_of(client.get(path.replace("roads", "both"))) == BLUE
        assert colour_of(client.get(path.replace("roads", "pale"))) == (*BLUE[:3], 128)
    assert colour_of(client.get(tile(1, 2, "both", level=2))) == BLUE
    far = MAP.replace("roads", "pale").replace("=150", "=75")
    assert decode(client.get(far)).convert("RGBA").getchannel("A").getbbox() is None
    assert not painter.pictures()
    assert colour_of(client.get(OLD)) == colour_of(client.get(tile(3, 5, "both"))) == RED


@pytest.mark.parametrize("purged", ["both", "rivers"])
def test_a_purge_of_it_or_of_a_member_hides_them(make_client, composed, command, purged):
    client = make_client(composed)
    assert colour_of(client.get(tile(3, 4, "both"))) == BLUE
    command(composed, "cache", "purge", purged)
    assert colour_of(client.get(tile(3, 4, "both"))) == RED


def test_they_are_not_shown_where_one_member_is_closed(make_client, composed, tmp_path):
    area = clip_file(tmp_path, 0, 0, 20, 60)
    client = make_client(
        composed | access(partner(["roads", "both"]), partner("rivers", area=area))
    )
    for path in (OLD, MAP):
        assert colour_of(client.get(path.replace("roads", "both"), headers=STAFF)) == BLUE
        assert colour_at(client.get(path.replace("roads", "both"), headers=PARTNER), 25, 20) == RED


def test_seed_draws_only_what_they_lack(settings, command, painter):
    flags = "--levels", "3", "--bbox", "1,1,80,30"
    assert command(settings(metatile=1), "seed", "roads", *flags).exit_code == 0
    assert len(painter.pictures()) == 1


def test_they_are_served_before_the_server_has_ever_answered(make_client, settings, painter, old):
    usual, painter.capabilities = painter.capabilities, lambda: "down"
    client = make_client(settings({"maps": "tiles", "name": "streets"}))
    assert client.get(OLD).data == (old / "3/4/3.png").read_bytes()
    wmts = "/wmts/1.0.0/streets/default/WebMercatorQuad/3/3/4.png"
    assert colour_of(client.get(wmts)) == BLUE
    whole = "crs=EPSG:3857&bbox-crs=EPSG:3857&bbox=0,0,5009377,5009377&width=256&f=png"
    assert colour_of(client.get(f"/collections/roads/map?{whole}")) == BLUE
    for path in (LACKING, MAP.replace("4e6,4e6", "7e6,4e6"), tile(3, 4, "rivers")):
        assert (answer := client.get(path)).status_code == 503
        assert "waiting for backend a" in answer.text
    assert not painter.pictures() and client.get("/collections/roads").status_code == 200
    for protocol in ("wms", "wmts"):
        answer = client.get(f"/{protocol}?service={protocol}&request=GetCapabilities")
        assert "streets" in answer.text and answer.cache_control.no_store
    painter.capabilities = usual
    wait_until(lambda: client.get(LACKING).status_code == 200)
    assert [colour_of(client.get(path)) for path in (OLD, LACKING)] == [BLUE, RED]


@pytest.mark.parametrize("guard", ["rule", "exclude", "clip"])
def test_but_not_if_they_may_show_a_guarded_layer(make_client, settings, painter, tmp_path, guard):
    painter.capabilities = lambda: "down"
    given = settings(exclude="rivers") if guard == "exclude" else settings()
    if guard == "clip":
        given["backends"]["a"]["layers"]["rivers"] = {"clip": {"bbox": [0, 0, 1, 1]}}
    if guard == "rule":
        given["access"] = {"rules": [{"roles": "anyone", "collections": "*", "except": "rivers"}]}
    assert make_client(given).get(OLD).status_code == 503


def test_commands_say_that_the_server_has_not_answered(settings, painter, command):
    painter.capabilities = lambda: "down"
    checked = command(settings(), "check")
    assert checked.exit_code == 1 and "not well-formed XML" in checked.output
    seeded = command(settings(), "seed", "roads", "--levels", "3")
    assert seeded.exit_code == 1 and "waiting for backend a" in seeded.output


def test_a_refresh_takes_the_place_of_older_files(make_client, settings, command, painter, old):
    write(old, "3/5/3.png", age=10)
    client, seed = make_client(settings(metatile=1)), "seed roads --levels 3 --bbox 1,1,80,30"
    painter.answer = lambda request: Reply(status=500)
    assert command(settings(metatile=1), *seed.split(), "--refresh", "1m").exit_code == 1
    painter.forget_requests()
    assert [colour_of(client.get(OLD)) for _ in range(2)] == [BLUE, BLUE] and not painter.pictures()
    painter.answer = lambda request: None
    for said in ("1 made, 1 already fresh", "0 made, 2 already fresh"):
        assert said in command(settings(metatile=1), *seed.split(), "--refresh", "1m").output
    for each in client, client, make_client(settings(metatile=1)):
        assert [colour_of(each.get(path)) for path in (OLD, LACKING)] == [RED, BLUE]
    assert len(painter.pictures()) == 1
    write(old, colour=GREEN, age=-5)
    assert colour_of(client.get(OLD)) == GREEN
