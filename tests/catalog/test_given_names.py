"""`name`: what WMS and WMTS call a collection, and what becomes of the other names."""

import json
from urllib.parse import urlencode

import pytest
from owslib.wms import WebMapService
from owslib.wmts import WebMapTileService

from facade.config import parse_settings
from facade.errors import ConfigError
from facade.web.layer_names import LayerNames
from tests.support.access import STAFF, access, anyone
from tests.support.facades import running_facade
from tests.support.pictures import box_around, dot_error
from tests.support.products.qgis import drawn_by_qgis
from tests.support.standin import Reply
from tests.support.wms import exception_of, get_info, get_map, successor_of
from tests.support.wmts import capabilities_of, identified


def listed(client, path="/wms", **options):
    body = client.get(f"{path}?REQUEST=GetCapabilities", **options).data
    return WebMapService("", "1.3.0", body).contents


def meaning(client, name, path="/wms"):
    """The id that a name stands for, if any."""
    answer = client.get(f"{path}?REQUEST=DescribeSuccessor&LAYER={name}")
    return answer.json["id"] if answer.status_code == 200 else None


def test_a_name_is_advertised_and_the_others_keep_working(make_client, painter):
    client = make_client(painter.wms(layers={"roads": {"name": "Main streets", "id": "r"}}))
    for path in ("/wms", "/wms/a"):
        layers = listed(client, path)
        assert list(layers) == ["Main streets", "rivers"]
        legend = layers["Main streets"].styles["day"]["legend"]
        assert "LAYER=Main" in legend and client.get(legend).mimetype == "image/png"
        for name in ("Main streets", "MAIN STREETS", "roads", "Roads", "r"):
            assert "/collections/r/map?" in successor_of(client.get(get_map(path, LAYERS=name)))
    assert {r.query["LAYERS"] for r in painter.requests("GetMap")} == {"roads"}
    body = client.get("/wmts/1.0.0/WMTSCapabilities.xml").data
    template = WebMapTileService("", xml=body)["Main streets"].resourceURLs[0]["template"]
    place = dict.fromkeys(["TileMatrix", "TileRow", "TileCol"], 0)
    tile = template.format(Style="default", TileMatrixSet="WebMercatorQuad", **place)
    assert "/Main%20streets/" in tile and "/collections/r/" in successor_of(client.get(tile))
    assert [c["id"] for c in client.get("/collections?q=streets").json["collections"]] == ["r"]
    assert client.get("/collections/Main streets").status_code == 404


def test_qgis_opens_the_layers_of_a_saved_project(servers, tmp_path):
    """It takes a layer for invalid unless the capabilities list the name that was saved."""
    layers = {"dots": {"name": "Old places", "group": ["Base", "Points"]}}
    backend = {"wms": servers.wms, "layers": layers, "passthrough": True}
    service = {"inspire": {"metadata_url": "https://catalogue.example/1"}}
    box = box_around("stockholm", crs := "EPSG:3857", 400_000)
    saved = {"layers": "Old%20places", "styles": "default", "format": "image/png", "crs": crs}
    with running_facade({"backends": {"a": backend}, "service": service}, workers=1) as live:
        sources = [{"url": live.url + path} for path in ("/wms", "/wms/a")]
        for path in (
            "/wmts/1.0.0/WMTSCapabilities.xml",
            "/wmts/a?REQUEST=GetCapabilities",
            "/wmts",
        ):
            sources.append({"url": live.url + path, "tileMatrixSet": "WebMercatorQuad"})
        views = (("wms", urlencode(saved | each, safe=":/%"), crs, box) for each in sources)
        pictures = drawn_by_qgis(tmp_path, *views)
    assert max(dot_error(picture, "stockholm", crs, box) for picture in pictures) < 1.5


def test_feature_info_has_the_given_name(make_client, painter):
    feature = {"type": "Feature", "geometry": None, "properties": {"lanes": 2}}
    found = json.dumps({"type": "FeatureCollection", "features": [feature]})
    painter.answer = lambda request: Reply(found, "application/json")
    client = make_client(painter.wms(layers={"roads": {"name": "streets"}}))
    text = client.get(get_info("streets", INFO_FORMAT="text/plain")).text
    assert "streets" in text and "lanes" in text and "roads" not in text


def test_two_layers_can_swap_names(make_client, painter):
    client = make_client(
        painter.wms(layers={"roads": {"name": "rivers"}, "rivers": {"name": "roads"}})
    )
    assert [meaning(client, name) for name in listed(client)] == ["roads", "rivers"]
    assert list(listed(client)) == ["rivers", "roads"]


def test_a_given_name_wins_and_the_clash_is_reported(make_client, painter, caplog):
    client = make_client(painter.wms(layers={"roads": {"name": "rivers"}}))
    assert {name: meaning(client, name) for name in listed(client)} == {
        "rivers": "roads",
        "rivers-2": "rivers",
    }
    assert meaning(client, "RIVERS") is None
    assert "'rivers' stands for backends.a.layers.roads, not for layer 'rivers'" in caplog.text
    catalog = client.application.extensions["facade"].catalogs.latest
    assert LayerNames(catalog, None).get("rivers").given_name == "rivers"


def test_a_name_is_kept_for_a_layer_that_is_gone(make_client, painter):
    client = make_client(painter.wms(layers={"gone": {"name": "rivers"}}))
    assert exception_of(client.get(get_map(LAYERS="rivers")))[0] == "LayerNotDefined"


def test_another_backends_own_address_is_not_touched(make_client, painter):
    settings = painter.wms(layers={"roads": {"name": "rivers"}}, include="roads")
    settings["backends"]["b"] = {"wms": f"{painter.url}/wms", "prefix": "b-"}
    client = make_client(settings)
    assert list(listed(client)) == ["rivers", "b-roads", "b-rivers"]
    assert meaning(client, "rivers", "/wms/b") == "b-rivers"


def test_a_composed_collection_takes_a_name_or_one_that_a_layer_gave_up(make_client, painter):
    layers = {"roads": {"name": "streets", "id": "r"}}
    composed = {
        "roads": {"layers": ["rivers", "r"]},
        "both": {"layers": ["r", "rivers"], "name": "Both"},
        "broken": {"layers": "nothing", "name": "Rivers"},
    }
    client = make_client(painter.wms(layers=layers) | {"collections": composed})
    names = {name: meaning(client, name) for name in listed(client)}
    assert names == {"streets": "r", "rivers": "rivers", "roads": "roads", "Both": "both"}
    assert list(identified(capabilities_of(client), "Layer")) == list(names)
    assert "cannot be made" in exception_of(client.get(get_map(LAYERS="Rivers")))[1]


def test_a_closed_layers_name_means_nothing_else(make_client, painter):
    settings = painter.wms(layers={"roads": {"name": "rivers"}}) | access(anyone("rivers"))
    client = make_client(settings)
    assert list(listed(client)) == ["rivers-2"] and meaning(client, "rivers") is None
    assert list(listed(client, headers=STAFF)) == ["rivers", "rivers-2"]


@pytest.mark.parametrize(
    ("layers", "composed", "words"),
    [
        ({"x": {"name": "n"}, "y": {"name": "n"}}, {}, "also the name of backends.a.layers.x"),
        ({"x": {"name": "n"}, "y": {"id": "n"}}, {}, "also the id of backends.a.layers.y"),
        ({"x": {"name": "y"}, "y": {"ttl": 5}}, {}, "also the name of backends.a.layers.y"),
        ({"x": {"name": "c"}}, {"c": {"layers": "x"}}, "also the id of collections.c"),
        ({"x": {"name": "n"}}, {"c": {"layers": "x", "name": "n"}}, "collections.c.name: 'n'"),
        *(({"x": {"name": name}}, {}, "x.name: must be") for name in ("a,b", "a/b", " ", "a\nb")),
        ({"x": {"group": ["Base", " "]}}, {}, "needs a title"),
        ({"x": {"license": {}}}, {}, "needs a name or a url"),
        ({"x": {"metadata_url": "javascript:alert(1)"}}, {}, "must be an http"),
    ],
)
def test_what_the_settings_show_to_be_wrong_stops_the_start(layers, composed, words):
    backend = {"wms": "http://maps.test/wms", "layers": layers}
    with pytest.raises(ConfigError, match=words):
        parse_settings({"backends": {"a": backend}, "collections": composed})
