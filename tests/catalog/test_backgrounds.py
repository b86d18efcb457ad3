"""`background` and `queryable`: less than a WMS offers."""

import pytest

from facade.config import parse_settings
from facade.errors import ConfigError
from tests.support.painter import tile
from tests.support.wms import exception_of, get_info, get_map


def fills(painter):
    asked = (request.query for request in painter.requests("GetMap"))
    return sorted((q["LAYERS"], q["TRANSPARENT"], q.get("BGCOLOR")) for q in asked)


@pytest.mark.parametrize(("background", "sent"), [("server", None), ("#00ff80", "0x00FF80")])
def test_a_layer_with_a_background_starts_a_getmap(make_client, painter, background, sent):
    client = make_client(painter.wms(layers={"roads": {"background": background}}))
    for layers in ("roads,rivers", "rivers,roads"):
        assert client.get(get_map(LAYERS=layers, TRANSPARENT="TRUE")).status_code == 200
    opaque = [("roads", "FALSE", sent), ("roads,rivers", "FALSE", sent)]
    assert fills(painter) == [("rivers", "TRUE", None), *opaque]


def test_a_new_background_needs_no_purge(make_client, painter, tmp_path):
    for layers in ({}, {"roads": {"background": "white"}}):
        make_client(painter.wms(layers=layers) | {"cache": {"dir": tmp_path}}).get(tile())
    assert fills(painter) == [("roads", "FALSE", "0xFFFFFF"), ("roads", "TRUE", None)]


def test_a_colour_that_yaml_took_for_a_comment_is_refused(painter):
    with pytest.raises(ConfigError, match="background: must be a colour"):
        parse_settings(painter.wms(background=None))


def test_feature_info_can_be_switched_off(make_client, painter):
    client = make_client(painter.wms(queryable=False, layers={"rivers": {"queryable": True}}))
    assert exception_of(client.get(get_info("roads")))[0] == "LayerNotQueryable"
    assert not client.get("/collections/roads").json["queryable"]
    assert client.get(get_info("rivers")).status_code == 200
    assert [r.query["QUERY_LAYERS"] for r in painter.requests("GetFeatureInfo")] == ["rivers"]
