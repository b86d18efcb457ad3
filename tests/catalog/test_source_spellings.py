"""`fixed_params`, and names that the server lists in another spelling."""

import pytest

from facade.config import parse_settings
from facade.errors import ConfigError
from tests.support.painter import tile


def ids_of(client):
    return [each["id"] for each in client.get("/collections").json["collections"]]


def named(name, **layer):
    return {"include": [name], "layers": {name: {"id": "it", **layer}}}


def test_a_fixed_time_is_sent_and_is_no_dimension(make_client, painter, tmp_path):
    painter.layers = ["radar"]
    for day in ("2025-01-01", "2025-02-01"):
        settings = painter.wms(fixed_params={"time": day}) | {"cache": {"dir": tmp_path}}
        assert (client := make_client(settings)).get(tile(collection="radar")).status_code == 200
        assert painter.requests("GetMap")[-1].query["TIME"] == day
    assert "temporal" not in client.get("/collections/radar").json["extent"]


def test_a_fixed_resolution_grows_with_the_clients_and_yields_to_a_forwarded_one(
    make_client, painter
):
    fixed = {"dpi": "180", "format_options": "antialias:none;dpi:200"}
    client = make_client(painter.wms(fixed_params=fixed, forward_params="dpi"))
    for more in ("", "&mm-per-pixel=0.14", "&dpi=72"):
        assert client.get(tile() + more).status_code == 200
    queries = [request.query for request in painter.requests("GetMap")]
    assert [query["DPI"] for query in queries] == ["180", "360", "72"]
    assert [query["FORMAT_OPTIONS"].split(";")[-1] for query in queries[:2]] == [
        "dpi:200",
        "dpi:400",
    ]


@pytest.mark.parametrize(("fixed", "stated"), [({}, 5000), ({"dpi": "180"}, None)])
def test_the_servers_scales_hold_only_at_its_usual_resolution(make_client, painter, fixed, stated):
    limit = "<Title>roads</Title><MinScaleDenominator>5000</MinScaleDenominator>"
    document = painter.capabilities().replace("<Title>roads</Title>", limit)
    painter.capabilities = lambda: document
    described = make_client(painter.wms(fixed_params=fixed)).get("/collections/roads").json
    assert described.get("minScaleDenominator") == stated


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"fixed_params": {"layers": "a"}}, "no dimension and no resolution"),
        ({"fixed_params": {"dpi": "1"}, "passthrough": True}, "lone wms"),
        ({"fixed_params": {"dpi": "1"}, "wmts": "http://gis.test/wmts"}, "lone wms"),
    ],
)
def test_fixed_parameters_that_would_not_hold_are_refused(painter, more, said):
    with pytest.raises(ConfigError, match=said):
        parse_settings(painter.wms(**more))


@pytest.mark.parametrize(("listed", "name"), [("topp:roads", "roads"), ("roads", "topp:roads")])
def test_a_layer_is_asked_for_as_the_settings_spell_it(make_client, painter, listed, name):
    painter.layers = [listed, "rivers"]
    client = make_client(painter.wms(**named(name, default_style="night")))
    assert ids_of(client) == ["it"] and client.get(tile(collection="it")).status_code == 200
    [request] = painter.requests("GetMap")
    assert (request.query["LAYERS"], request.query["STYLES"]) == (name, "night")


@pytest.mark.parametrize(
    ("listed", "backend"),
    [
        (["a:roads", "b:roads"], named("roads")),
        (["a:roads"], named("b:roads")),
        (["a:roads"], named("roads") | {"exclude": "a:*"}),
        (["a:roads"], {"include": "roads"}),
    ],
)
def test_no_other_layer_is_guessed_and_no_excluded_one_reached(
    make_client, painter, listed, backend
):
    painter.layers = listed
    assert ids_of(make_client(painter.wms(**backend))) == []


@pytest.mark.parametrize("closed", ["it", "a:roads"])
def test_a_rule_closes_both_spellings(make_client, painter, closed):
    painter.layers = ["a:roads", "rivers"]
    rules = [{"roles": "anyone", "collections": "*", "except": closed}]
    settings = painter.wms(**named("roads") | {"include": ["roads", "*"]})
    assert ids_of(make_client(settings | {"access": {"rules": rules}})) == ["rivers"]
