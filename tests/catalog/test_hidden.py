"""`hidden`: a layer that is only a member."""

import json

import pytest

from tests.support.access import PARTNER, STAFF, access, anyone, ids_of, partner
from tests.support.caching import with_cache
from tests.support.painter import RED, colour_of, tile
from tests.support.standin import Reply
from tests.support.wms import exception_of, get_info, get_map, successor_of
from tests.support.wmts import get_tile

LISTS = [
    *("/", "/?f=html", "/api", "/collections", "/collections?f=html", "/map?f=html", "/styles"),
    *("/collections/base", "/collections/road", "/tms/1.0.0/", "/wmts/1.0.0/WMTSCapabilities.xml"),
    *("/wms?REQUEST=GetCapabilities", "/wms/a?REQUEST=GetCapabilities"),
]


@pytest.fixture
def settings(painter):
    hidden = painter.wms(layers={"roads": {"hidden": True}})
    return hidden | {"collections": {"base": {"layers": ["rivers", "roads"]}}}


def drawn(painter):
    return [request.query["LAYERS"] for request in painter.requests("GetMap")]


def test_it_is_at_no_endpoint_but_is_drawn_as_a_member(make_client, painter, settings):
    client = make_client(settings)
    assert [path for path in LISTS if "roads" in client.get(path).text] == []
    assert "/collections/roads" not in client.get("/collections/base?f=html").text
    for path in ("/collections/roads/map", tile(), "/tms/1.0.0/roads/WebMercatorQuad/0/0/0.png"):
        assert client.get(path).status_code == 404
    assert client.get("/map?collections=roads").status_code == 400
    assert client.get(get_tile(LAYER="roads")).status_code == 400
    for path in ("/wms", "/wms/a"):
        for name in ("roads", "ROADS", "wms:roads"):
            assert exception_of(client.get(get_map(path, LAYERS=name)))[0] == "LayerNotDefined"
    assert drawn(painter) == []
    for path in ("/map", "/collections/base/map"):
        assert colour_of(client.get(f"{path}?width=20&height=10&f=png")) == RED
    assert drawn(painter) == ["rivers", "rivers,roads"]


def test_its_features_are_those_of_the_composed_collection(make_client, painter, settings):
    feature = {"type": "Feature", "geometry": None, "properties": {"lanes": 2}}
    found = json.dumps({"type": "FeatureCollection", "features": [feature]})
    painter.answer = lambda request: Reply(found, "application/json")
    client = make_client(settings)
    text = client.get(get_info("base", INFO_FORMAT="text/plain", FEATURE_COUNT=5)).text
    assert "base" in text and "rivers" in text and "roads" not in text
    features = client.get("/collections/base/map/info?i=1&j=1&f=json").json["features"]
    assert [each["collection"] for each in features] == ["base", "rivers"]


def test_its_name_goes_to_no_other_layer_unless_it_is_given(make_client, painter, settings):
    settings["backends"]["b"] = {"wms": f"{painter.url}/wms"}
    assert exception_of(make_client(settings).get(get_map(LAYERS="roads")))[0] == "LayerNotDefined"
    settings["collections"]["base"]["name"] = "roads"
    assert "/base/map" in successor_of(make_client(settings).get(get_map(LAYERS="roads")))


def test_a_composed_collection_can_take_its_place(make_client, painter):
    settings = painter.wms(include="roads", layers={"roads": {"hidden": True, "id": "raw"}})
    client = make_client(settings | {"collections": {"roads": {"layers": "raw"}}})
    assert "/collections/roads/map" in successor_of(client.get(get_map(LAYERS="roads")))
    assert colour_of(client.get("/map?width=20&height=10&f=png")) == RED


def test_the_default_map_does_not_silently_lack_it(make_client, settings, caplog):
    client = make_client(settings | {"service": {"default_collections": ["rivers", "roads"]}})
    answer = client.get("/map")
    assert answer.status_code == 404 and "it is hidden" in answer.text
    assert "collections.roads: it is hidden" in caplog.text


def test_rules_count_for_it_but_never_show_it(make_client, settings, caplog):
    client = make_client(settings | access(anyone(but="roads"), partner(["base", "r*"])))
    assert ids_of(client) == {"rivers"}
    for headers in (PARTNER, STAFF):
        assert ids_of(client, headers) == {"rivers", "base"}
        assert client.get(tile(), headers=headers).status_code == 404
        assert colour_of(client.get(tile(collection="base"), headers=headers)) == RED
    assert "matches no collection" not in caplog.text


def test_in_the_groups_of_a_server(make_client, servers):
    layers = {"hemispheres": {"hidden": True}, "dots": {"hidden": True}}
    client = make_client({"backends": {"a": {"wms": servers.wms, "layers": layers}}})
    assert client.get("/collections/north").json["parent"] == "atlas"
    assert ids_of(client).isdisjoint(layers)
    servers.forget_requests()
    assert client.get("/collections/atlas/map?width=20&height=10").status_code == 200
    assert [request.query["LAYERS"] for request in servers.requests("GetMap")] == ["atlas"]


def test_the_operator_can_seed_and_purge_it(command, make_client, painter, settings, tmp_path):
    assert command(settings, "seed", "roads", "--levels", "0").exit_code == 0
    assert drawn(painter) == ["roads"]
    assert command(settings, "seed", "base", "--levels", "0").exit_code == 0
    assert command(settings, "cache", "purge", "roads", "--levels", "0").exit_code == 0
    make_client(with_cache(settings, tmp_path)).get(tile(collection="base", level=0))
    assert drawn(painter) == ["roads", "rivers,roads", "rivers,roads"]


def test_it_is_checked_and_can_be_purged_by_http(command, make_client, painter, settings):
    settings["backends"]["a"]["layers"]["rivers"] = {"hidden": True}
    assert "no layer is published" not in command(settings, "check").stdout and drawn(painter)
    client = make_client(settings | {"admin": {"token": "t" * 16}})
    answer = client.delete("/admin/cache/roads", headers={"Authorization": "Bearer " + "t" * 16})
    assert answer.status_code == 204


def test_no_listing_changes_what_is_stored(make_client, painter, tmp_path):
    listing = {"group": "Base", "keywords": "k", "license": {"name": "CC0"}}
    listing |= {"metadata_url": "https://catalogue.example/1"}
    layers = {"roads": {"hidden": True}, "rivers": listing | {"name": "waters"}}
    plain = painter.wms() | {"collections": {"base": {"layers": ["rivers", "roads"]}}}
    changed = painter.wms(layers=layers) | {"service": {"fees": "none"}}
    changed |= {"collections": {"base": plain["collections"]["base"] | listing | {"name": "b"}}}
    facts = []
    for settings in (plain, changed):
        client = make_client(with_cache(settings, tmp_path))
        for collection in ("rivers", "base"):
            assert colour_of(client.get(tile(collection=collection))) == RED
        catalog = client.application.extensions["facade"].catalogs.latest
        digests = {c.id: (c.fingerprint, c.definition, c.draws) for c in catalog.all_layers}
        facts.append((digests, catalog.ids, catalog.layers[0].backend.fingerprints.whole))
    assert facts[0] == facts[1] and drawn(painter) == ["rivers", "rivers,roads"]


def test_what_has_no_effect_is_noted(make_client, painter, caplog):
    layers = {"roads": {"hidden": True, "name": "rivers"}, "rivers": {"keywords": "wet"}}
    client = make_client(painter.wms(layers=layers, passthrough=True) | {"service": {"fees": "1"}})
    assert "/collections/rivers/" in successor_of(client.get(get_map(LAYERS="rivers")))
    assert "no effect: layers.roads.name: the layer is hidden" in caplog.text
    assert "no effect: service.fees, layers.rivers.keywords: not in the server's" in caplog.text


@pytest.mark.parametrize("rules", [{}, access(anyone())], ids=["open", "under rules"])
def test_a_composed_collection_can_be_hidden_too(make_client, painter, settings, rules):
    inner = {"layers": ["rivers", "roads"], "hidden": True}
    settings["collections"] = {"inner": inner, "base": {"layers": ["inner"]}}
    client = make_client(settings | rules)
    assert [path for path in LISTS if "inner" in client.get(path).text] == []
    assert client.get(tile(collection="inner")).status_code == 404
    assert exception_of(client.get(get_map(LAYERS="inner")))[0] == "LayerNotDefined"
    assert colour_of(client.get(tile(collection="base"))) == RED
    assert drawn(painter) == ["rivers,roads"]
