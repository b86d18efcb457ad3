"""`files` as a backend: our own exports of MapServer's layers, with the server gone."""

import shutil
import sqlite3
from contextlib import closing

import pytest
import requests
import yaml
from click.testing import CliRunner
from PIL import Image

from facade.backends.files import service
from facade.cli import main
from facade.config import parse_settings
from facade.errors import ConfigError
from tests.support.access import PARTNER, STAFF, access, partner
from tests.support.caching import with_cache
from tests.support.facades import COMMAND, facade_client
from tests.support.painter import GREEN, RED, colour_of, encoded, tile
from tests.support.pictures import bbox_text, box_around, decode, dot_error, find_dot
from tests.support.stripes import clip_file
from tests.support.system import PATIENCE, Daemon, free_port, wait_until
from tests.support.tile_files import picture, write_mbtiles
from tests.support.wms import get_map

KINDS = ("gpkg", "mbtiles", "pmtiles")
PARIS = "/collections/old/map/tiles/WebMercatorQuad/4/5/8?f=png"


@pytest.fixture(autouse=True)
def _changes_show_at_once(monkeypatch):
    monkeypatch.setattr(service, "LOOK_SECONDS", 0)


@pytest.fixture(scope="module")
def exports(servers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    backends = {"wms": {"wms": servers.wms}, "wmts": {"wmts": servers.wmts, "prefix": "wmts-"}}
    (config := folder / "a.yaml").write_text(
        yaml.safe_dump(with_cache({"backends": backends}, folder))
    )
    area = ["--bbox", "-10,35,30,62", "--levels", "2-4", "--config", str(config)]
    jobs = [["dots", f"{folder}/dots.{kind}"] for kind in KINDS]
    jobs += [
        ["wmts-dots-vector", f"{folder}/vector.{kind}", "--format", "mvt"] for kind in KINDS[1:]
    ]
    for job in [*jobs, ["countries", f"{folder}/countries.mbtiles"]]:
        result = CliRunner().invoke(main, ["export", *job, *area])
        assert result.exit_code == 0, result.output
    return folder


def of(path, **more):
    return {"backends": {"old": {"files": str(path), **more}}}


def around(crs, more=""):
    box = bbox_text(box_around("paris", crs, 1e6), crs)
    return f"/collections/old/map?crs={crs}&bbox-crs={crs}&bbox={box}&width=240&f=png{more}"


@pytest.mark.parametrize("kind", KINDS)
def test_maps_are_in_place_and_nothing_is_copied(make_client, exports, tmp_path, kind):
    client = make_client(with_cache(of(exports / f"dots.{kind}"), tmp_path))
    assert dot_error(client.get(PARIS), "paris") < 1
    assert dot_error(client.get(around("EPSG:3035", "&orientation=30")), "paris", rotation=30) < 1.5
    other_grid = "/collections/old/map/tiles/WorldCRS84Quad/3/1/8?f=png"
    assert dot_error(client.get(other_grid), "paris") < 1.5
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_each_protocol_gets_the_stored_bytes(make_client, exports):
    client = make_client(of(path := exports / "dots.mbtiles"))
    with closing(sqlite3.connect(path)) as database:
        place = "zoom_level = 4 AND tile_column = 8 AND tile_row = 10"
        (stored,) = database.execute(f"SELECT tile_data FROM tiles WHERE {place}").fetchone()
    wmts, tms = (
        "/wmts/1.0.0/old/default/WebMercatorQuad/4/5/8",
        "/tms/1.0.0/old/WebMercatorQuad/4/8/10",
    )
    assert {client.get(each).data for each in (PARIS, f"{wmts}.png", f"{tms}.png")} == {stored}
    assert find_dot(client.get(get_map(LAYERS="old")), "paris")
    assert str(exports) not in client.get("/collections/old").text


@pytest.mark.real_servers
@pytest.mark.parametrize("kind", KINDS[1:])
def test_vector_tiles_are_relayed_and_sketched(make_client, exports, api, kind):
    client = make_client(of(exports / f"vector.{kind}"))
    place = "/tiles/WebMercatorQuad/4/5/8?f=mvt"
    theirs = api.get(f"/collections/wmts-dots-vector{place}").data
    assert theirs and client.get(f"/collections/old{place}").data == theirs
    assert decode(client.get(PARIS)).getbbox()


def test_clips_and_access_rules_apply(make_client, exports, tmp_path):
    east = clip_file(tmp_path, 10, 30, 30, 60)
    ruled = make_client(of(exports / "dots.gpkg") | access(partner(area=east)))
    assert find_dot(ruled.get(PARIS, headers=STAFF), "paris")
    assert ruled.get(PARIS).status_code == 401
    clipped = make_client(of(exports / "dots.gpkg", clip=east))
    for answer in (ruled.get(PARIS, headers=PARTNER), clipped.get(PARIS)):
        assert find_dot(answer, "vienna") and not find_dot(answer, "paris")


@pytest.mark.parametrize("put", [shutil.move, shutil.copyfile], ids=["renamed", "overwritten"])
def test_a_replaced_file_is_served_at_once(make_client, exports, tmp_path, put):
    for name in ("dots", "countries"):
        shutil.copy(exports / f"{name}.mbtiles", tmp_path)
    client = make_client(of(tmp_path / "dots.mbtiles"))
    before = [client.get(path).data for path in (PARIS, around("EPSG:3035"))]
    put(tmp_path / "countries.mbtiles", tmp_path / "dots.mbtiles")
    fresh = make_client(of(exports / "countries.mbtiles"))
    for path, old in zip((PARIS, around("EPSG:3035")), before, strict=True):
        assert client.get(path).data == fresh.get(path).data != old
    title = fresh.get("/collections/old").json["title"]
    wait_until(lambda: client.get("/collections/old").json["title"] == title)


def test_damage_is_an_error_that_names_no_path_until_it_is_mended(make_client, exports, tmp_path):
    client = make_client(of(path := shutil.copy(exports / "dots.pmtiles", tmp_path)))
    good = client.get(PARIS).data
    (tmp_path / "dots.pmtiles").write_bytes(b"nothing of the kind")
    answer = client.get(PARIS)
    assert answer.status_code == 502 and "Backend old cannot read its files" in answer.text
    assert str(tmp_path) not in answer.text
    shutil.copy(exports / "dots.pmtiles", path)
    assert client.get(PARIS).data == good


@pytest.mark.parametrize(
    ("kind", "sign"),
    [
        ("mbtiles", "DELETE FROM metadata"),
        ("gpkg", "UPDATE gpkg_contents SET description = 'Created with Mapproxy.'"),
    ],
)
def test_the_log_asks_for_the_rows_of_mapproxys_files(
    exports, painter, tmp_path, caplog, kind, sign
):
    path = shutil.copy(exports / f"dots.{kind}", tmp_path)

    def is_asked(settings):
        caplog.clear()
        with facade_client(settings) as client:
            client.application.extensions["facade"].catalogs.wait_until_settled()
        return "set `rows`" in caplog.text

    assert not is_asked(of(path))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(sign)
    assert is_asked(of(path)) and is_asked(painter.wms(layers={"roads": {"files": path}}))
    assert not is_asked({"backends": {"old": {"files": {"path": path, "rows": "top-down"}}}})


@pytest.fixture
def folder(tmp_path):
    for place in ("1/0/0", "3/0/0"):
        (path := tmp_path / f"tiles/{place}.png").parent.mkdir(parents=True)
        path.write_bytes(encoded(Image.new("RGBA", (256, 256), GREEN)))
    return {"path": str(tmp_path / "tiles"), "layout": "{z}/{x}/{y}.png", "grid": "WebMercatorQuad"}


@pytest.mark.parametrize(("missing", "colour"), [("empty", (0, 0, 0, 0)), ("parent", GREEN)])
def test_a_tile_that_is_not_there(make_client, folder, missing, colour):
    client = make_client({"backends": {"old": {"files": folder, "missing_tiles": missing}}})
    assert colour_of(client.get(tile(1, 1, "old"))) == colour


def test_in_a_stack_the_servers_part_is_still_stored(make_client, folder, painter):
    settings = painter.wms()
    settings["backends"]["old"] = {"files": folder}
    client, path = (
        make_client(settings),
        "/map/tiles/WebMercatorQuad/3/0/{}?collections=roads,old&f=png",
    )
    assert [colour_of(client.get(path.format(col))) for col in (0, 1, 0)] == [GREEN, RED, GREEN]
    assert len(painter.pictures()) == 1


@pytest.mark.parametrize(
    ("backend", "said"),
    [
        ({"files": "nowhere.gpkg"}, "nowhere.gpkg does not exist"),
        ({"files": ".", "wms": "http://localhost/wms"}, "put them under layers.NAME"),
        ({"files": ".", "cache": True}, "no `cache: true`"),
        ({"files": {"path": ".", "layout": "tc"}}, "a layout needs a grid"),
        ({"files": {"path": ".", "layuot": "tc"}}, "the nearest is 'layout'"),
    ],
)
def test_wrong_settings_name_the_cause(backend, said):
    with pytest.raises(ConfigError, match=said):
        parse_settings({"backends": {"old": backend}})


@pytest.mark.parametrize(("is_whole", "said"), [(True, "same grid"), (False, "is no GeoPackage")])
def test_an_entry_that_cannot_be_served_is_named_to_the_operator_alone(
    make_client, tmp_path, caplog, is_whole, said
):
    paths = [write_mbtiles(tmp_path / f"{x}.mbtiles", {(1, x, 0): picture()}) for x in (0, 1)]
    if not is_whole:
        paths[1].write_text("no tiles")
    client = make_client({"backends": {"old": {"files": list(map(str, paths))}}})
    answer = client.get("/collections/old/map?f=png")
    assert answer.status_code == 503
    assert str(tmp_path) not in answer.text + client.get("/health/ready").text
    assert any("1.mbtiles: " in line and said in line for line in caplog.messages)


def test_settings_for_a_server_are_said_to_have_no_effect(make_client, folder, caplog):
    backend = {"files": folder, "timeout": 5, "maps": "tiles", "missing_tiles": "parent", "ttl": 5}
    make_client({"backends": {"old": backend}}).get("/collections")
    said = [line.partition("no effect: ")[2] for line in caplog.messages if "no effect" in line]
    assert said == ["maps: it applies only to wms", "timeout: it applies only to a server"]


def test_serve_takes_a_file(exports, tmp_path):
    shutil.copy(exports / "dots.pmtiles", path := tmp_path / "my dots.pmtiles")
    address = f"127.0.0.1:{free_port()}"
    serve = [COMMAND, "serve", path, "--bind", address, "--workers", 1]
    daemon = Daemon(serve, tmp_path / "log", {"XDG_CACHE_HOME": str(tmp_path)})
    try:
        daemon.wait_until_ready(lambda: "Open:" in daemon.log())
        answer = requests.get(
            f"http://{address}{PARIS}".replace("old", "my-dots"), timeout=PATIENCE
        )
    finally:
        daemon.stop()
    assert dot_error(answer, "paris") < 1


@pytest.mark.parametrize(("name", "said"), [("a.txt", "a.txt: "), ("b.gpkg", "and no file")])
def test_serve_refuses_what_holds_no_tiles(tmp_path, name, said):
    (tmp_path / "a.txt").write_text("no tiles")
    result = CliRunner().invoke(main, ["serve", str(tmp_path / name)])
    assert result.exit_code == 1 and said in result.output


def test_check_measures_a_files_levels(command, exports):
    good = command(of(exports / "countries.mbtiles"), "check")
    assert good.exit_code == 0 and "its levels agree" in good.output, good.output


def test_check_compares_the_files_under_a_layer_with_its_server(command, servers, api, tmp_path):
    for level in (1, 2, 3):
        for row, col in ((r, c) for r in range(2**level) for c in range(2**level)):
            (path := tmp_path / f"old/{level}/{col}/{row}.png").parent.mkdir(
                parents=True, exist_ok=True
            )
            path.write_bytes(api.get(tile(row, col, "countries", level)).data)

    def checked(layout):
        files = {"path": str(tmp_path / "old"), "layout": layout, "grid": "WebMercatorQuad"}
        backend = {"wms": servers.wms, "include": "countries", "ttl": "never"}
        return command(
            {"backends": {"a": backend | {"layers": {"countries": {"files": files}}}}}, "check"
        )

    good, bad = checked("{z}/{x}/{y}.png"), checked("{z}/{x}/{-y}.png")
    assert good.exit_code == 0 and "Files WebMercatorQuad" in good.output, good.output
    assert bad.exit_code == 1 and 'layout: "{z}/{x}/{y}.png"' in bad.output, bad.output
