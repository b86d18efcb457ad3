"""An excluded layer is out of reach, and a setting without effect is reported."""

import gc
import weakref

import pytest

from facade.web.layer_names import LayerNames
from tests.support.answers import assert_problem
from tests.support.facades import facade_client
from tests.support.painter import WMS_REQUEST, WMS_VIEW
from tests.support.standin import StandIn
from tests.support.system import wait_until


@pytest.fixture(scope="module")
def excluding(servers):
    with StandIn(upstream=servers.url) as relay:
        urls = {kind: relay.url_for(getattr(servers, kind)) for kind in ("wms", "wmts", "tms")}
        with facade_client({"backends": {"a": {**urls, "exclude": ["dots*", "north"]}}}) as client:
            yield client, relay


# `hemispheres` is a group that holds `north`, and `atlas` holds all.
@pytest.mark.parametrize("name", ["dots", "dots-vector", "north", "hemispheres", "atlas"])
def test_an_excluded_layer_is_at_no_endpoint(excluding, name):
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
        f"GetMap&layers={name}{WMS_VIEW}",
        f"GetMap&layers=south,{name}{WMS_VIEW}",
        f"GetFeatureInfo&layers=south&query_layers={name}&i=1&j=1{WMS_VIEW}",
        f"GetLegendGraphic&layer={name}&format=image/png",
    ):
        assert "ServiceException" in client.get(WMS_REQUEST + request).text
    assert [r for r in relay.requests() if r.operation != "GetCapabilities"] == []


def test_an_excluded_layer_is_in_no_list_and_no_default(excluding):
    client, relay = excluding
    for path in ("/collections", "/api", "/tms/1.0.0/", WMS_REQUEST + "GetCapabilities"):
        listing = client.get(path)
        assert listing.status_code == 200
        assert not any(f"{edge}dots" in listing.text for edge in '/">')
    assert client.get("/map?width=50").status_code == 200
    drawn = {name for r in relay.requests("GetMap") for name in r.query["LAYERS"].split(",")}
    assert drawn and not drawn & {"dots", "north", "hemispheres", "atlas"}


@pytest.mark.parametrize(
    ("protocol", "settings", "said"),
    [
        ("xyz", {"version": "1.1.1"}, "version: it applies only to wms"),
        ("xyz", {"subdomains": ["t1"]}, "subdomains: the template has no {s}"),
        ("xyz", {"layers": {"roads": {"crs": "EPSG:3857"}}}, "layers.roads.crs: it applies only"),
        ("wms", {"missing_tiles": "parent"}, "missing_tiles: it applies only to wmts, tms, xyz"),
        ("wms", {"max_zoom": 19}, "max_zoom: it applies only to xyz"),
        ("wms", {"resampling": "nearest", "gutter": 8}, None),
    ],
)
def test_a_setting_without_effect_is_reported(
    command, make_client, painter, caplog, protocol, settings, said
):
    settings = getattr(painter, protocol)(**settings)
    make_client(settings).get("/collections")
    for output in (caplog.text, command(settings, "check").output):
        assert f"no effect: {said}" in output if said else "no effect" not in output


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"exclude": "Rivers"}, "exclude: 'Rivers' matches no layer; the nearest is 'rivers'"),
        ({"include": ["r*", "raod*"]}, "include: 'raod*' matches no layer; the nearest is 'roads'"),
        ({"exclude": "roads, x"}, "nearest is 'roads'; for several, write [roads, x]"),
        ({"prefix": "city-", "layers": {"city-rivers": {"ttl": 5}}}, "the nearest is 'rivers'"),
        ({"layers": {"r*": {"ttl": 5}}}, "layers: 'r*' matches no layer"),
        ({"include": "r*", "exclude": "rivers", "layers": {"rivers": {"ttl": 5}}}, None),
    ],
)
def test_an_entry_that_matches_nothing_is_reported(
    command, make_client, painter, caplog, settings, said
):
    make_client(painter.wms(**settings)).get("/collections")
    for output in (caplog.text, command(painter.wms(**settings), "check").output):
        assert said in output if said else "matches no layer" not in output


def test_what_is_derived_from_a_catalog_goes_with_it(make_client, painter):
    client = make_client(painter.wms(refresh=0.05, passthrough=True))
    paths = [
        "/wms?request=GetCapabilities",
        "/wmts/1.0.0/WMTSCapabilities.xml",
        "/collections/roads?f=html",
    ]
    paths += ["/wmts/1.0.0/roads/default/WebMercatorQuad/3/0/0.png"] * 2
    assert [client.get(path).status_code for path in paths] == [200] * 5
    catalog = client.application.extensions["facade"].catalogs.latest
    derived = [weakref.ref(each) for each in (catalog, catalog.derived(LayerNames, None))]
    del catalog
    gc.collect()  # What the requests have left.
    gc.disable()
    try:
        painter.layers.append("rails")
        wait_until(lambda: not any(each() for each in derived))
    finally:
        gc.enable()
