"""Groups: their members, their order, and what they have from them."""

import pytest

from tests.support import capabilities as xml
from tests.support.answers import json_of
from tests.support.caching import cache_status, with_cache
from tests.support.ogcapi import EUROPE, get, get_map, links, swatch_of
from tests.support.painter import WMS_REQUEST, WMS_VIEW, tile
from tests.support.places import SEASONS
from tests.support.standin import Reply
from tests.support.system import wait_until


def layer(name, *inside, crs="EPSG:4326"):
    return xml.wms_layer("".join(inside), name, crs, 'queryable="1"')


def credit(text):
    return f"<Attribution><Title>{text}</Title></Attribution>"


def times(values, default):
    return f'<Dimension name="time" units="ISO8601" default="{default}">{values}</Dimension>'


@pytest.fixture
def serve(make_client, painter):
    def serve(*layers, **settings):
        painter.capabilities = lambda: xml.wms(f"<Layer>{''.join(layers)}</Layer>")
        return make_client(painter.wms(**settings))

    return serve


def asked(painter, name):
    return [request.query[name] for request in painter.pictures()]


def test_a_layer_is_in_each_group_that_lists_it(serve):
    client = serve(layer("a", layer("x"), layer("y")), layer("b", layer("x")))
    document = json_of(client.get("/collections/x"))
    assert document["parent"] == "a"
    assert [href.split("?")[0][-2:] for href in links(document, "up")] == ["/a", "/b"]
    assert client.get(WMS_REQUEST + "GetCapabilities").text.count("<Name>x</Name>") == 2


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:1"], ids=["usable", "skipped"])
def test_exclude_takes_every_group_that_would_draw_the_layer(serve, crs):
    groups = layer("a", layer("x"), layer("y")), layer("b", layer("c", layer("x")))
    client = serve(*groups, layer("z"), exclude="x", layers={"x": {"crs": crs}})
    assert [c["id"] for c in json_of(client.get("/collections"))["collections"]] == ["y", "z"]


def test_a_group_that_lists_itself_is_no_circle(serve):
    client = serve(layer("a", layer("b", layer("a")), layer("a")))
    assert json_of(client.get("/collections/b"))["parent"] == "a"
    assert "parent" not in json_of(client.get("/collections/a"))
    assert client.get(WMS_REQUEST + "GetCapabilities").text.count("<Name>a</Name>") == 1


@pytest.mark.parametrize(("vendor", "upwards"), [("mapserver", "xyz"), ("qgis", "zyx")])
def test_members_stack_in_the_servers_order(serve, painter, vendor, upwards):
    client = serve(layer("all", layer("x"), layer("inner", layer("y"), layer("z"))), vendor=vendor)
    get(client, "/map", bbox="0,0,10,10", width=20, height=20)
    assert asked(painter, "LAYERS") == [",".join(upwards)]
    painter.answer = lambda request: Reply(
        f'{{"features": [{{"id": "{request.query["LAYERS"]}"}}]}}'
    )
    found = json_of(get(client, "/collections/all/map/info", i=1, j=1))["features"]
    assert "".join(feature["id"] for feature in found) == upwards[::-1]


@pytest.mark.parametrize("layers", ["x,x", "a,x"])
@pytest.mark.parametrize(("vendor", "joins"), [("qgis", 0), ("other", 0), ("geoserver", 1)])
def test_a_layer_is_named_twice_only_where_both_are_drawn(serve, painter, layers, vendor, joins):
    client = serve(layer("a", layer("x")), vendor=vendor)
    client.get(f"{WMS_REQUEST}GetMap&layers={layers}{WMS_VIEW}")
    assert set(asked(painter, "LAYERS")) == ({layers} if joins else set(layers.split(",")))


def test_a_group_credits_its_members(serve):
    members = layer("x", credit("Survey")), layer("y", credit("Survey")), layer("z")
    client = serve(layer("a", *members), layers={"z": {"attribution": "Mine"}})
    assert get_map(client, "a", width=20).headers["Content-Attribution"] == "Survey; Mine"


def test_a_group_obeys_the_time_of_its_members(api):
    first, *_, last = SEASONS
    interval = json_of(api.get("/collections/atlas"))["extent"]["temporal"]["interval"][0]
    assert [end[:10] for end in interval] == [first, last]
    assert get_map(api, "atlas", **EUROPE).headers["Content-Datetime"].startswith(last)
    assert get_map(api, "atlas", **EUROPE, datetime="1999").status_code == 400
    picture = get_map(api, "atlas", **EUROPE, datetime=first, subset="band(infrared)")
    assert picture.headers["Content-Datetime"].startswith(first)
    assert swatch_of(picture) == swatch_of(get_map(api, "bands", **EUROPE, subset="band(infrared)"))


def test_members_with_other_defaults_keep_them_and_no_time_is_claimed(serve, painter):
    client = serve(layer("a", layer("x", times("2001,2002", 2001)), layer("y", times(2003, 2003))))
    assert "Content-Datetime" not in get_map(client, "a", width=20).headers
    assert "TIME" not in painter.pictures()[0].query


@pytest.mark.parametrize(
    ("vendor", "time", "sent", "said"),
    [
        ("mapserver", "2001", {"x,z": "2001"}, "2001"),
        ("mapserver", "2003", {"x": "2002", "y,z": "2003"}, "2002/2003"),
        ("geoserver", "2003", {"a": "2003"}, "2003"),
    ],
)
def test_no_member_is_sent_a_time_that_it_lacks(serve, painter, vendor, time, sent, said):
    x, y = layer("x", times("2001,2002,2004", 2001)), layer("y", times("2003", 2003))
    picture = get_map(serve(layer("a", x, y, layer("z")), vendor=vendor), "a", datetime=time)
    assert dict(zip(asked(painter, "LAYERS"), asked(painter, "TIME"), strict=True)) == sent
    assert picture.headers["Content-Datetime"].replace("-01-01T00:00:00Z", "") == said


def test_a_groups_tiles_follow_a_members_default_time(make_client, painter, tmp_path):
    def tile_while(default):
        painter.capabilities = lambda: xml.wms(layer("a", layer("x", times("2001,2002", default))))
        client = make_client(with_cache(painter.wms(refresh=0.1), tmp_path))
        wait_until(
            lambda: f'default="{default}"' in client.get(WMS_REQUEST + "GetCapabilities").text
        )
        answer = client.get(tile(collection="a"))
        return cache_status(answer), answer.headers["Content-Datetime"][:4]

    found = [tile_while(year) for year in (2001, 2001, 2002)]
    assert found == [("fwd=miss", "2001"), ("hit", "2001"), ("fwd=miss", "2002")]
    assert [request.query["TIME"] for request in painter.pictures()] == ["2001", "2002"]
