"""GetTile and GetFeatureInfo at /wmts."""

from datetime import date

import pytest

from tests.support import places
from tests.support.answers import json_of
from tests.support.caching import cache_status
from tests.support.painter import colour_of, tile
from tests.support.pictures import colour_at, decode, dot_error, find_dot
from tests.support.standin import Reply
from tests.support.wms import legacy_count, successor_of
from tests.support.wmts import PARIS, exception_of, get_tile

ROADS = {"LAYER": "roads", "TILEMATRIX": 3}


@pytest.mark.parametrize("binding", ["kvp", "path"])
def test_a_tile_is_the_ogc_apis_own_from_the_same_cache(api, kind, binding):
    theirs = api.get(f"/collections/{kind}dots/map/tiles/{PARIS}?f=png")
    path = f"/wmts/1.0.0/{kind}dots/default/{PARIS}.png"
    ours = api.get(get_tile(LAYER=f"{kind}dots") if binding == "kvp" else path)
    assert (ours.data, cache_status(ours)) == (theirs.data, "hit")
    assert dot_error(ours, "paris") < 1.5  # The tile's edge cuts it.
    assert api.get(successor_of(ours)).data == ours.data


@pytest.mark.parametrize(
    ("layer", "name", "value", "colour"),
    [
        ("seasons", "Time", "2025-04-15", places.SEASONS["2025-04-15"]),
        ("seasons", "time", "default", places.SEASONS["2025-10-15"]),
        ("wmts-seasons", "TIME", "2025-01-01/2025-02-01", places.SEASONS["2025-01-15"]),
        ("depths", "elevation", "100", places.DEPTHS[100]),
        ("bands", "band", "green", places.BANDS["green"]),
        ("bands", "band", "default", places.BANDS["red"]),
    ],
)
def test_dimensions(api, layer, name, value, colour):
    by_kvp = api.get(get_tile(LAYER=layer, **{name: value}))
    assert colour_at(by_kvp, 5, 45)[:3] == pytest.approx(colour, abs=2)
    assert api.get(f"/wmts/1.0.0/{layer}/default/{value}/{PARIS}.png").data == by_kvp.data
    assert api.get(successor_of(by_kvp)).data == by_kvp.data


@pytest.mark.real_servers
def test_styles_and_formats(api):
    outline = api.get(get_tile(LAYER="countries", STYLE="outline", FORMAT="image/webp"))
    theirs = api.get(f"/collections/countries/styles/outline/map/tiles/{PARIS}?f=webp")
    assert (outline.mimetype, outline.data) == ("image/webp", theirs.data)
    assert decode(api.get(f"/wmts/1.0.0/wmts-relief/default/{PARIS}.jpg")).format == "JPEG"
    vector = api.get(f"/wmts/1.0.0/wmts-dots-vector/default/{PARIS}.mvt")
    assert b"paris" in vector.data and api.get(successor_of(vector)).data == vector.data


@pytest.mark.parametrize(
    ("change", "status", "code", "locator"),
    [
        *(
            ({name: None}, 400, "MissingParameterValue", name)
            for name in ("SERVICE", "REQUEST", "VERSION", "LAYER", "STYLE", "FORMAT", "TILEROW")
        ),
        *(
            ({name: "x<y"}, 400, "InvalidParameterValue", name)
            for name in ("SERVICE", "REQUEST", "VERSION", "LAYER", "STYLE", "FORMAT", "TILECOL")
        ),
        ({"TILEMATRIXSET": "GNOSISGlobalGrid"}, 400, "InvalidParameterValue", "TILEMATRIXSET"),
        ({"TILEMATRIX": "99"}, 400, "InvalidParameterValue", "TILEMATRIX"),
        ({"LAYER": "region", "TILEMATRIX": 0}, 400, "InvalidParameterValue", "TILEMATRIX"),
        ({"TILEROW": 32}, 400, "TileOutOfRange", "TILEROW"),
        ({"TILEROW": -1}, 400, "TileOutOfRange", "TILEROW"),
        ({"LAYER": "region", "TILECOL": 3}, 400, "TileOutOfRange", "TILECOL"),
        ({"LAYER": "bands", "BAND": "blue"}, 400, "InvalidParameterValue", "BAND"),
        ({"CQL_FILTER": "a=1"}, 400, "InvalidParameterValue", "CQL_FILTER"),
        ({"REQUEST": "GetMap"}, 501, "OperationNotSupported", "GetMap"),
    ],
    ids=str,
)
def test_exceptions(api, change, status, code, locator):
    assert exception_of(api.get(get_tile(**change))) == (status, code, locator)


@pytest.mark.parametrize(
    "path",
    [
        f"1.0.0/nothing/default/{PARIS}.png",
        f"1.0.0/dots//{PARIS}.png",
        f"1.0.0/dots/default/2025/{PARIS}.png",
        f"1.0.0/dots/default/{PARIS}.doc",
        "1.0.0/dots/default/WebMercatorQuad/5/99/16.png",
        "1.0.0/WMTSCapabilities.xml/more",
        f"wms/dots/default/{PARIS}.png",
        f"nobody/1.0.0/dots/default/{PARIS}.png",
    ],
)
def test_a_path_to_nothing_is_not_found(api, path):
    assert exception_of(api.get(f"/wmts/{path}"))[0] == 404


def test_feature_info(api, kind):
    i, j = map(int, find_dot(api.get(get_tile()), "paris"))
    asked = {"REQUEST": "GetFeatureInfo", "INFOFORMAT": "application/json", "I": i, "J": j}
    by_kvp = api.get(get_tile(LAYER=f"{kind}dots", **asked))
    by_path = api.get(f"/wmts/1.0.0/{kind}dots/default/{PARIS}/{j}/{i}.json")
    for answer in (by_kvp, by_path, api.get(successor_of(by_kvp))):
        assert [f["properties"]["name"] for f in json_of(answer)["features"]] == ["paris"]
    assert exception_of(api.get(get_tile(**asked | {"J": 256}))) == (400, "PointIJOutOfRange", "J")
    assert exception_of(api.get(get_tile(**asked, FORMAT=None)))[2] == "FORMAT"
    refused = api.get(get_tile(LAYER=f"{kind}relief", **asked))
    assert exception_of(refused) == (501, "OperationNotSupported", "GetFeatureInfo")


@pytest.fixture
def client(make_client, painter):
    legacy = {"deprecation": date(2026, 1, 1), "sunset": date(2027, 1, 1)}
    service = {"trusted_proxies": ["127.0.0.1"]}
    made = make_client(painter.wms(metatile=1) | {"legacy": legacy, "service": service})
    made.get("/collections")
    return made


@pytest.mark.parametrize(
    "url",
    [
        "/wmts/1.0.0/roads/default/WebMercatorQuad/3/{}/{}.png",
        get_tile(**ROADS, TILEROW="ROW", TILECOL="COL")
        .replace("=ROW", "={}")
        .replace("=COL", "={}"),
    ],
    ids=["path", "kvp"],
)
def test_the_fast_path_links_announces_and_counts(client, painter, flask_calls, url):
    before = legacy_count("roads", "GetTile")
    for row, col, host in [(2, 4, "one"), (5, 1, "two"), (5, 1, "three")]:
        answer = client.get(url.format(row, col), headers={"X-Forwarded-Host": host})
        assert successor_of(answer) == f"http://{host}{tile(row, col)}"
        assert answer.headers.getlist("Sunset") == ["Fri, 01 Jan 2027 00:00:00 GMT"]
        assert answer.headers.getlist("Deprecation") == ["@1767225600"]
    assert (len(flask_calls), legacy_count("roads", "GetTile") - before) == (1, 3)
    assert cache_status(answer) == "hit" and len(painter.pictures()) == 2
    assert exception_of(client.get(url.format(8, 1)))[1:] == ("TileOutOfRange", "TILEROW")
    painter.answer = lambda request: Reply("No", status=500)
    failed = client.get(url.format(0, 0))
    assert exception_of(failed)[:2] == (502, "NoApplicableCode") and "Sunset" in failed.headers


def test_a_place_in_another_spelling_does_not_mislead_the_fast_path(client):
    for row in (2, 3):
        answer = client.get(get_tile(**ROADS, TILEROW=row, TILECOL=4) + "&%54ILEROW=2")
        assert successor_of(answer).endswith(tile(2, 4))


def test_names_with_a_slash_and_forwarded_parameters(make_client, painter):
    painter.layers.append("sea/temperature")
    client = make_client(painter.wms(forward_params="CQL_FILTER"))
    colour_of(client.get(f"/wmts/1.0.0/sea/temperature/night/{PARIS}.png?cql_filter=a%3D1"))
    [sent] = (request.query for request in painter.pictures())
    assert (sent["LAYERS"], sent["STYLES"], sent["CQL_FILTER"]) == (
        "sea/temperature",
        "night",
        "a=1",
    )


@pytest.mark.parametrize("address", ["/wmts", "/wmts/wmts"])
def test_the_bare_address_gives_the_capabilities(api, address):
    assert api.get(address).data == api.get(f"{address}/1.0.0/WMTSCapabilities.xml").data
    assert exception_of(api.get(f"{address}?SERVICE=WMTS"))[1:] == (
        "MissingParameterValue",
        "REQUEST",
    )


def test_the_capabilities_come_however_an_old_client_asks(make_client, painter):
    client = make_client(painter.wms() | {"legacy": {"paths": {"/old": "wmts"}}})
    for query in ("REQUEST=GetCapabilities", "REQUEST=GetCapabilities&SERVICE=WMS"):
        assert client.get(f"/old?{query}").data == client.get("/old").data
    assert exception_of(client.get("/old?SERVICE=WMS&REQUEST=GetTile"))[2] == "SERVICE"
