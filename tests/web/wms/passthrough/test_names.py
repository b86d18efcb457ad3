"""`name`, `hidden` and `group` in the answers of MapServer itself."""

import pytest
from owslib.wms import WebMapService

from tests.support.access import STAFF, access, anyone
from tests.support.facades import facade_client
from tests.support.wms import exception_of, get_info, get_map, style_for, tree_of

LAYERS = {
    "dots": {"name": "countries", "group": ["Base", "Points"]},
    "countries": {"name": "lands", "group": "Base"},
    "north": {"group": "Cold"},
    "hemispheres": {"hidden": True},
    "region": {"hidden": True},
}
CAPABILITIES = "/wms/a?REQUEST=GetCapabilities"


@pytest.fixture(scope="module")
def client(servers, recorder):
    backend = {"wms": recorder.url_for(servers.wms), "passthrough": True, "layers": LAYERS}
    with facade_client({"backends": {"a": backend}}) as client:
        yield client


@pytest.mark.real_servers
@pytest.mark.parametrize("version", ["1.1.1", "1.3.0"])
def test_capabilities(client, recorder, version):
    answer = client.get(f"{CAPABILITIES}&VERSION={version}")
    tree = tree_of(answer)
    assert "GetStyles" in answer.text and "region" not in answer.text
    assert {"[Base]": ["lands", {"[Points]": ["countries"]}]} in tree
    assert {"[Dots by hemisphere]": [{"[Cold]": ["north"]}, "south"]} in tree
    layers = WebMapService("", version, answer.data).contents
    assert "hemispheres" not in layers and "EPSG:3006" in layers["countries"].crsOptions
    for name, theirs in (("countries", "dots"), ("lands", "countries")):
        style = next(iter(layers[name].styles.values()))
        assert client.get(style["legend"]).mimetype == "image/png"
        assert recorder.requests("GetLegendGraphic")[-1].query["LAYER"] == theirs


def test_the_server_is_asked_by_its_own_names(client, recorder):
    asked = get_map("/wms/a", LAYERS="lands,countries,dots", SLD_BODY=style_for("lands"))
    assert client.get(asked).mimetype == "image/png"
    sent = recorder.requests("GetMap")[-1].query
    assert sent["LAYERS"] == "countries,dots,dots" and ">countries<" in sent["SLD_BODY"]


@pytest.mark.parametrize("name", ["region", "REGION", " region", "atlas:region", "Hemispheres"])
def test_a_hidden_layer_cannot_be_named(client, name):
    for asked in (
        get_map("/wms/a", LAYERS=f"lands,{name}"),
        get_map("/wms/a", LAYERS=None, SLD_BODY=style_for(name)),
        get_map("/wms/a", REQUEST="GetLegendGraphic", LAYERS=None, LAYER=name),
        get_info("atlas", QUERY_LAYERS=name).replace("/wms", "/wms/a"),
    ):
        assert exception_of(client.get(asked))[0] == "LayerNotDefined"


def test_a_spelling_of_a_given_name_is_not_left_to_the_server(make_client, painter):
    client = make_client(painter.wms(passthrough=True, layers={"roads": {"name": "rivers"}}))
    assert tree_of(client.get(CAPABILITIES)) == ["rivers", "rivers-2"]
    assert exception_of(client.get(get_map("/wms/a", LAYERS="RIVERS")))[0] == "LayerNotDefined"
    client.get(get_map("/wms/a", LAYERS="rivers,rivers-2"))
    assert [request.query["LAYERS"] for request in painter.pictures()] == ["roads,rivers"]


def test_a_hidden_group_that_is_closed_loses_its_title(make_client, servers):
    backend = {"wms": servers.wms, "passthrough": True, "layers": LAYERS}
    client = make_client({"backends": {"a": backend}} | access(anyone("south")))
    assert tree_of(client.get(CAPABILITIES)) == [{"[Layers]": ["south"]}]
    assert "[Layers]" not in str(tree_of(client.get(CAPABILITIES, headers=STAFF)))
