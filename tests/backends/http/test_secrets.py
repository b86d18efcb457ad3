"""What a client can make the backend do, and what it can learn of it."""

import logging
from urllib.parse import quote

import pytest

from facade.backends.http.secrets import scrub, secrets_of
from facade.config import BackendSettings
from tests.support.answers import assert_problem
from tests.support.facades import facade_client
from tests.support.painter import MAP, exception_report, tile
from tests.support.standin import DROP, Reply, StandIn

SMUGGLED = quote("x&LAYERS=rivers&SLD=y#", safe="")
WMS = "/wms?service=WMS&version=1.3.0&request="
VIEW = "&crs=CRS:84&bbox=0,0,10,10&width=20&height=20&format=image/png&styles="


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
def test_a_forwarded_parameter_is_one_value(make_client, painter, protocol):
    client = make_client(getattr(painter, protocol)(forward_params=["CQL_FILTER"], metatile=1))
    for path in (MAP, tile()):
        assert client.get(f"{path}&cql_filter={SMUGGLED}").status_code == 200
    for request in painter.pictures():
        assert request.query["CQL_FILTER"] == "x&LAYERS=rivers&SLD=y#"
        assert request.query.get("LAYERS", "roads") == "roads" and "SLD" not in request.query


def test_a_parameter_goes_only_to_the_backend_that_takes_it(make_client, painter):
    backends = painter.wms(forward_params=["env"])["backends"]
    client = make_client({"backends": backends | {"b": {"wms": painter.url + "/b", "prefix": "b"}}})
    client.get("/map?collections=roads,broads&width=20&env=1")
    assert {r.path: r.query.get("ENV") for r in painter.pictures()} == {"/wms": "1", "/b": None}


@pytest.mark.parametrize("name", ["sld", "map", "styles", "datetime", "subset", "crs", "bgcolor"])
def test_no_other_input_reaches_the_backend(make_client, painter, name):
    painter.layers = ["radar"]
    client = make_client(painter.wms())
    assert client.get(f"/collections/radar/map?{name}={SMUGGLED}").status_code in (400, 404)
    assert painter.pictures() == []


def test_wms_passes_no_parameter_of_its_own_on(make_client, painter):
    client = make_client(painter.wms())
    get_map = f"{WMS}GetMap&layers=roads{VIEW}"
    assert client.get(get_map).mimetype == "image/png"
    for name in ("map", "cql_filter", "dim_x", "sld", "other"):
        client.get(f"{get_map}&{name}={SMUGGLED}")
    assert len({request.target for request in painter.pictures()}) == 1


def test_no_address_or_credential_shows(make_client, painter, caplog, tmp_path):
    caplog.set_level(logging.DEBUG, "facade")
    secret = {
        "wms": painter.url.replace("//", "//ann:hush-1@") + "/hush-2-0123456789ab/wms?key=hush%2F3",
        "headers": {"X-Key": "Token hush-4", "Cookie": "a=b; session=hush-5-abc"},
        "forward_headers": ["X-User"],
    }
    client = make_client(painter.wms(**secret) | {"log": {"requests": True}})
    paths = [
        *("/", "/?f=html", "/api", "/collections", "/collections/roads?f=html", "/tms/1.0.0/"),
        *("/collections/roads/styles", "/collections/roads/map/tiles/WebMercatorQuad"),
        *("/collections/roads/styles/day/legend", "/collections/roads/map/info?i=1&j=1"),
        *(MAP, tile(), WMS + "GetCapabilities", f"{WMS}GetMap&layers=roads{VIEW}"),
        *("/health/ready", "/metrics"),
    ]

    def echo(request):
        return f"{request.headers} {request.target} {painter.url} hush-1, hush/3 or hush-5-abc"

    shown = ""
    for answer in (
        lambda request: None,
        lambda request: exception_report(echo(request)),
        lambda request: Reply(echo(request), status=500),
        lambda request: Reply(status=302, headers={"Location": request.target}),
        lambda request: DROP,
    ):
        painter.answer = answer
        for path in paths:
            response = client.get(path, headers={"X-User": "hush-6"})
            assert response.status_code != 500
            shown += f"{response.headers} {response.data}"
    shown += caplog.text
    assert "[hidden]" in shown
    for private in ("hush", "YW5uOmh1c2gtMQ", "127.0.0.1", f":{painter.port}"):
        assert private not in shown


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("https://hush-key@maps.example/wms", "bad key hush-key"),
        ("https://maps.example/wms?hush-key", "bad key hush-key"),
        ("https://maps.example/wms?k=hush/a%3D", "bad key hush/a%3D"),
        ("https://maps.example/wms?k=hush/a", r'{"key": "hush\/a"}'),
        ("https://maps.example/pk.hush1234.abcdefgh/wms", "bad key pk.hush1234.abcdefgh"),
        ("https://hush.example/wms", "HUSH.example is busy"),
        ("https://maps.example/wms", "cannot open host=hush user=hush password='a hush'"),
        ("https://maps.example/wms", "cannot open /srv/hush/roads.shp or C:\\hush\\roads.shp"),
        ("https://maps.example/wms", "no route to hush.lan:5432, [fd00::1]:80 or fd00:0:0::7"),
    ],
)
def test_each_spelling_of_a_secret_is_hidden(url, said):
    shown = scrub(said, secrets_of(BackendSettings(wms=url))).lower()
    assert "hush" not in shown and "fd00" not in shown


def test_scrubbing_keeps_what_helps():
    said = "InvalidCRS: EPSG:3006 is not offered for topp:states at 2025-01-01T12:30:00Z"
    assert scrub(said, secrets_of(BackendSettings(wms="https://maps.example/wms"))) == said


@pytest.fixture(scope="module")
def excluding(servers):
    with StandIn(upstream=servers.url) as relay:
        urls = {kind: relay.url_for(getattr(servers, kind)) for kind in ("wms", "wmts", "tms")}
        with facade_client({"backends": {"a": {**urls, "exclude": ["dots*", "north"]}}}) as client:
            yield client, relay


# `hemispheres` is a group that holds `north`, and `atlas` holds all.
@pytest.mark.parametrize("name", ["dots", "dots-vector", "north", "hemispheres", "atlas"])
def test_an_excluded_layer_is_behind_no_door(excluding, name):
    client, relay = excluding
    assert client.get("/collections/south").status_code == 200
    relay.forget_requests()
    tiles = "/tiles/WebMercatorQuad"
    below = (
        *("", "/map", "/map/default", "/map/info?i=1&j=1", f"/map{tiles}/0/0/0", f"{tiles}/0/0/0"),
        *(f"/map{tiles}?multiTileType=tiles", "/styles/default/legend", "/styles/default/map"),
    )
    for path in below:
        assert_problem(client.get(f"/collections/{name}{path}"), 404)
    assert_problem(client.get(f"/tms/1.0.0/{name}/WebMercatorQuad/0/0/0.png"), 404)
    for path in ("/map", "/maps", f"/map{tiles}/0/0/0", f"{tiles}/0/0/0"):
        for listed in (name, f"south,{name}", f"http://localhost/collections/{name}"):
            assert client.get(f"{path}?collections={listed}").status_code in (400, 404)
    for request in (
        f"GetMap&layers={name}{VIEW}",
        f"GetMap&layers=south,{name}{VIEW}",
        f"GetFeatureInfo&layers=south&query_layers={name}&i=1&j=1{VIEW}",
        f"GetLegendGraphic&layer={name}&format=image/png",
    ):
        assert "ServiceException" in client.get(WMS + request).text
    assert [r for r in relay.requests() if r.operation != "GetCapabilities"] == []


def test_an_excluded_layer_is_in_no_list_and_no_default(excluding):
    client, relay = excluding
    for path in ("/collections", "/api", "/tms/1.0.0/", WMS + "GetCapabilities"):
        listing = client.get(path)
        assert listing.status_code == 200
        assert not any(f"{edge}dots" in listing.text for edge in '/">')
    assert client.get("/map?width=50").status_code == 200
    drawn = {name for r in relay.requests("GetMap") for name in r.query["LAYERS"].split(",")}
    assert drawn and not drawn & {"dots", "north", "hemispheres", "atlas"}
