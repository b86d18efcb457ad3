"""`legacy.paths`: old addresses, served by the same code and known to `translate`."""

import json
from datetime import date
from urllib.parse import urlsplit

import morecantile
import pytest
import requests
from lxml import etree

from facade import ConfigError, create_app
from tests.support import wms, wmts
from tests.support.access import KEYS, STAFF, access, anyone
from tests.support.caching import cache_status
from tests.support.facades import running_facade
from tests.support.ogcapi import TOLERANCE
from tests.support.painter import tile
from tests.support.pictures import decode, difference, dot_error, pixels_of
from tests.support.places import DOTS
from tests.support.system import PATIENCE
from tests.support.tiles import grid_document
from tests.support.wms import get_map, legacy_count, successor_of, translate

MERCATOR = morecantile.tms.get("WebMercatorQuad")
PARIS = MERCATOR.tile(DOTS["paris"].lon, DOTS["paris"].lat, 5)
X, Y, UP = PARIS.x, PARIS.y, 31 - PARIS.y
OF_DOTS = {"collection": "dots"}
TILES = {
    "/xyz/{z}/{x}/{y}.png": (OF_DOTS, f"/xyz/5/{X}/{Y}.png"),
    # Our own routes have this shape too.
    "/tiles/dots/{z}/{x}/{-y}.jpeg": (OF_DOTS, f"/tiles/dots/5/{X}/{UP}.jpeg"),
    "/tms/1.0.0/dots/EPSG900913/{z}/{x}/{-y}.png": (
        OF_DOTS | {"level_offset": 1},
        f"/tms/1.0.0/dots/EPSG900913/4/{X}/{UP}.png",
    ),
    "/MapServer/tile/{z}/{y}/{x}": (OF_DOTS, f"/MapServer/tile/05/{Y}/00{X}"),
    "/q/a{quadkey}.png": (OF_DOTS, f"/q/a{MERCATOR.quadkey(PARIS)}.png"),
    "/gwc/{layer}@EPSG:900913@png/{x}_{-y}_{z}.{format}": (
        {"backend": "wms"},
        f"/gwc/dots%40EPSG%3A900913%40png/{X}_{UP}_5.png",
    ),
    "/gmaps.php?layers={layer}&zoom={z}&x={x}&y={y}": (
        {},
        f"/gmaps.php?Y={Y}&x={X}&_=1&LAYERS=dots&zoom=5",
    ),
    "/kärtchen 2/{z}/{x}/{y}": (OF_DOTS | {"format": "webp"}, f"/k%C3%A4rtchen%202/5/{X}/{Y}"),
}
SERVICES = {
    "/service": "ows",
    "/": "ows",
    "/map": "wms",
    "/mapcache/wmts/": {"service": "wmts", "backend": "cache"},
    "/cgi-bin/mapserv?map=/srv/atlas.map": {"service": "wms", "backend": "wms"},
}


@pytest.fixture(scope="module")
def old(servers, tmp_path_factory):
    grids = tmp_path_factory.mktemp("grids") / "up.json"
    document = grid_document("EPSG:3857", [0, 5e6], [4000, 2000], 2e6, corner="bottomLeft")
    grids.write_text(json.dumps(document | {"id": "up"}))
    paths = {template: served for template, (served, _) in TILES.items()} | SERVICES
    paths["/any/{layer}/{style}/{time}/{z}/{x}/{y}.png"] = {}
    paths |= {f"/{n}/{{z}}/{{x}}/{{{n}}}.png": OF_DOTS | {"grid": "up"} for n in ("y", "-y")}
    backends = {
        "wms": {"wms": servers.wms, "passthrough": True},
        "cache": {"wmts": servers.wmts, "prefix": "cached-"},
    }
    settings = {"backends": backends, "grids": [grids], "legacy": {"paths": paths}}
    with running_facade(settings, workers=1) as facade:
        yield facade


def translated(facade, address):
    result = translate(facade.url, "https://old.example" + address)
    assert result.exit_code == 0, result.stderr
    return result.stdout.strip()


@pytest.mark.parametrize("template", TILES)
def test_a_tile_address_shows_its_place_and_names_its_successor(old, template):
    address = TILES[template][1]
    answer = old.get(address)
    wanted = "JPEG" if "jpeg" in template else "WEBP" if "2/" in template else "PNG"
    assert decode(answer).format == wanted
    assert dot_error(answer, "paris", "EPSG:3857", MERCATOR.xy_bounds(PARIS)) < 2 * TOLERANCE
    assert translated(old, address) == successor_of(answer)
    assert requests.get(successor_of(answer), timeout=PATIENCE).content == answer.content


@pytest.mark.parametrize(("rows", "y"), [("-y", 2), ("y", 1)])
def test_rows_are_counted_as_the_address_says_in_a_grid_that_starts_at_the_bottom(old, rows, y):
    answer, side = old.get(f"/{rows}/1/0/{y}.png"), 2000 * 256
    box = (0, 5e6 + 2 * side, side, 5e6 + 3 * side)
    assert dot_error(answer, "paris", "EPSG:3857", box) < TOLERANCE
    assert translated(old, f"/{rows}/1/0/{y}.png") == successor_of(answer)


def test_a_style_and_a_time_in_the_address_are_drawn(old):
    place = f"5/{X}/{Y}.png"
    for choice, of_the_api in [
        ("countries/outline/default", "countries/styles/outline/map/tiles/{}?f=png"),
        ("seasons//2025-04-15", "seasons/map/tiles/{}?datetime=2025-04-15&f=png"),
    ]:
        answer = old.get(f"/any/{choice}/{place}")
        path = "/collections/" + of_the_api.format(f"WebMercatorQuad/5/{Y}/{X}")
        assert answer.content == old.get(path).content
        assert successor_of(answer) == translated(old, f"/any/{choice}/{place}") == old.url + path
        assert difference(answer, old.get(f"/any/{choice.split('/')[0]}//default/{place}")) > 0


def test_a_tile_beyond_the_layer_is_blank_and_one_beyond_the_grid_is_absent(old):
    for _ in ("by the view", "by the fast path"):
        blank = old.get("/any/region//default/5/0/0.png")
        assert not pixels_of(blank)[..., 3].any() and "Link" not in blank.headers
    for address in (
        "/xyz/1/2/0.png",
        "/xyz/1/0/2.png",
        "/tiles/dots/1/0/2.jpeg",
        "/xyz/99/0/0.png",
    ):
        assert wmts.exception_of(old.get(address))[0] == 404
    assert old.get("/wmts/~tile").status_code == 404
    assert wmts.exception_of(old.get("/any/nothing//default/1/0/0.png"))[::2] == (404, "LAYER")
    assert (
        "line 1: error: This level has 2 rows"
        in translate(old.url, "/tiles/dots/1/0/2.jpeg").stderr
    )


@pytest.mark.parametrize(
    ("address", "ours"),
    [
        (get_map("/service"), get_map()),
        (get_map("/service/"), get_map()),
        (get_map("/"), get_map()),
        (get_map("/map"), get_map()),
        (get_map("/cgi-bin/mapserv", MAP="/srv/atlas.map"), get_map("/wms/wms")),
        (wmts.get_tile("/service"), wmts.get_tile()),
        (f"/service/1.0.0/dots/default/{wmts.PARIS}.png", wmts.get_tile()),
        (
            "/mapcache/wmts/1.0.0/dots/default/GoogleMapsCompatible/5/11/16.png",
            wmts.get_tile(LAYER="cached-dots"),
        ),
    ],
    ids=lambda address: address[:24],
)
def test_a_services_address_answers_as_ours_does(old, address, ours):
    answer, usual = old.get(address), old.get(ours)
    assert decode(answer) and answer.content == usual.content
    assert successor_of(answer) == successor_of(usual)
    if "WebMercatorQuad" not in address:
        assert translated(old, address).replace("/styles/default", "") == successor_of(answer)


def test_what_is_no_old_request_stays_with_the_api(old):
    assert old.get("/").json()["links"] and decode(old.get("/map?width=40")).width == 40
    assert decode(old.get("/map/tiles/WebMercatorQuad/0/0/0")).width == 256
    for address in (get_map("/cgi-bin/mapserv", map="/srv/other.map"), "/service/more"):
        assert old.get(address).status_code == 404
    assert "only WMS" in wms.exception_of(old.get("/service?SERVICE=WFS&REQUEST=Transaction"))[1]


def test_a_form_can_be_posted(old):
    path, _, form = get_map("/service").partition("?")
    assert "POST" in requests.options(old.url + path, timeout=PATIENCE).headers["Allow"]
    assert (
        requests.post(old.url + path, form, timeout=PATIENCE).content == old.get(get_map()).content
    )


def links_in(document, *tags):
    nodes = (node for tag in tags for node in etree.fromstring(document).iterfind(f".//{tag}"))
    return {value for node in nodes for value in node.values() if value.startswith("http")}


@pytest.mark.parametrize(
    ("address", "service"),
    [
        ("/service?", "WMS"),
        ("/service?", "WMTS"),
        ("/cgi-bin/mapserv?map=%2Fsrv%2Fatlas.map&", "WMS"),
    ],
)
def test_capabilities_keep_a_client_at_its_address(old, address, service):
    document = old.get(f"{address}SERVICE={service}&REQUEST=GetCapabilities").content
    assert links_in(document, "{*}Get", "{*}Get/{*}OnlineResource") == {old.url + address}
    for link in links_in(document, "{*}ResourceURL", "{*}LegendURL/{*}OnlineResource"):
        assert urlsplit(link).path.startswith(urlsplit(address).path)


def test_the_fast_path_serves_each_tile_of_an_address(make_client, painter, flask_calls):
    paths = {"/t?z={z}&x={x}&y={-y}&l={layer}": {}}
    legacy = {"sunset": date(2027, 1, 1), "paths": paths}
    client = make_client(painter.wms(metatile=1) | {"legacy": legacy})
    client.get("/collections")
    flask_calls.clear()
    before = legacy_count("roads", "GetTile")
    for name, x, y in [("roads", 4, 2), ("roads", 1, 5), ("rivers", 1, 5), ("roads", 1, 5)]:
        answer = client.get(f"/t?l={name}&x={x}&y={y}&z=3")
        assert successor_of(answer) == f"http://localhost{tile(7 - y, x, name)}"
        assert answer.headers.getlist("Sunset") == ["Fri, 01 Jan 2027 00:00:00 GMT"]
    assert (len(flask_calls), legacy_count("roads", "GetTile") - before) == (2, 3)
    assert cache_status(answer) == cache_status(client.get(tile(5, 4))) == "hit"


def test_the_parameters_of_an_address_count_as_any_others(make_client, painter):
    paths = {"/d?district=5": "wms", "/t/{quadkey}?time=2025-01-01": {"collection": "radar"}}
    painter.layers.append("radar")
    client = make_client(painter.wms(forward_params="district") | {"legacy": {"paths": paths}})
    client.get(get_map("/d", LAYERS="roads", district=5))
    client.get("/t/0?time=2025-01-01&style=night")
    of_map, of_tile = (request.query for request in painter.pictures())
    assert (of_map["DISTRICT"], of_tile["TIME"], of_tile["STYLES"]) == ("5", "2025-01-01", "night")


def test_wmts_as_one_backends_address_leaves_the_others_theirs(make_client, painter):
    backends = painter.wms(include="rivers")["backends"] | painter.xyz()["backends"]
    paths = {"/wmts": {"service": "wmts", "backend": "a"}}
    client = make_client({"backends": backends, "legacy": {"paths": paths}})
    document = "/1.0.0/WMTSCapabilities.xml"
    for address, layer in [("/wmts", "rivers"), ("/wmts/roads", "roads")]:
        for asked in (address, address + document):
            assert list(wmts.identified(etree.fromstring(client.get(asked).data), "Layer")) == [
                layer
            ]
        assert decode(client.get(f"{address}/1.0.0/{layer}/default/{wmts.PARIS}.png"))


def test_a_closed_collection_has_no_old_address(make_client, painter):
    paths = {f"/{n}/{{z}}/{{x}}/{{y}}.png": {"collection": n} for n in ("roads", "rivers")}
    client = make_client(painter.wms() | access(anyone("roads")) | {"legacy": {"paths": paths}})
    with_key = client.get(f"/rivers/1/0/0.png?api_key={KEYS['desk']}")
    assert with_key.cache_control.private and KEYS["desk"] in successor_of(with_key)
    assert client.get("/rivers/1/0/0.png", headers=STAFF).data == with_key.data
    assert [client.get(f"/{n}/1/0/0.png").status_code for n in ("roads", "rivers")] == [200, 404]
    for headers, count in ((STAFF, 2), (None, 1)):
        listed = client.get("/wms?REQUEST=DescribeSuccessor", headers=headers)
        assert len(listed.json) == count and ("rivers" in listed.text) == (count == 2)


@pytest.mark.parametrize(
    ("address", "served", "cause"),
    [
        ("https://old.example/wms", "wms", "starts with /"),
        ("/wms?city", "wms", "name=value"),
        ("/old", "wfs", "ows, wms, wmts, mapproxy-tms"),
        ("/old", {"service": "wms", "grid": "x"}, "takes no grid"),
        ("/old", {"service": "wms", "backend": "b"}, "no backend"),
        ("/{layer}/wms", "wms", "no placeholders"),
        ("/{z}/{x}.png", OF_DOTS, "needs a service, or"),
        ("/{z}/{x}/{Y}.png", OF_DOTS, "may hold only"),
        ("/{z}/{x}/{y}/{-y}.png", OF_DOTS, "the same thing"),
        ("/{z}/{x}{y}.png", OF_DOTS, "between two"),
        ("/{z}/{x}/{y}.png", {}, "a collection or"),
        ("/{layer}/{z}/{x}/{y}.png", OF_DOTS, "a collection or"),
        ("/{z}/{x}/{y}.bmp", OF_DOTS, "format: expected one of"),
        ("/{z}/{x}/{y}.png", OF_DOTS | {"ofset": 1}, "nearest is 'level_offset'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_entry_is_refused_with_its_cause(painter, tmp_path, address, served, cause):
    settings = {"legacy": {"paths": {address: served}}, "cache": {"dir": str(tmp_path)}}
    with pytest.raises(ConfigError, match=rf"^legacy\.paths.*{cause}"):
        create_app(painter.wms() | settings)


def test_check_names_an_address_that_leads_nowhere(command, servers):
    paths = {"/a/{quadkey}": {"collection": "dot"}, "/b/{quadkey}": OF_DOTS | {"grid": "utm"}}
    backends = {"a": {"wms": servers.wms, "include": "dots"}}
    result = command({"backends": backends, "legacy": {"paths": paths}}, "check")
    assert "/a/{quadkey}: there is no collection dot\n" in result.output
    assert "/b/{quadkey}: there is no grid utm" in result.output and result.exit_code == 1
