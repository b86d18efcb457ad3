"""The ways in which clients spell a level."""

import pytest

from facade.web.migration.layer_mapping import GridMapping
from facade.web.wmts.parameters import level_named
from tests.support import capabilities as xml
from tests.support.standin import Reply
from tests.support.wms import successor_of
from tests.support.wmts import exception_of, get_tile


@pytest.mark.parametrize(
    ("text", "levels", "found"),
    [
        ("03", "2 3 30", "3"),
        ("3", "02 03 30", "03"),
        ("000", "0 10", "0"),
        ("EPSG:900913:03", "EPSG:900913:3 EPSG:900913:13", "EPSG:900913:3"),
        ("3", "EPSG:900913:03 EPSG:900913:13", "EPSG:900913:03"),
        ("L3", "L03", "L03"),
        ("03", "3 03", "03"),
        ("3", "EPSG:900913:3 03", "EPSG:900913:3"),
        ("003", "3 03", None),
        ("03", "3 EPSG:900913:3", None),
        ("EPSG:4326:03", "EPSG:900913:3", None),
        ("0.5", "0.05", None),
        ("13", "103", None),
    ],
)
def test_a_name_stands_for_one_level_or_none(text, levels, found):
    assert level_named(text, "EPSG:900913", levels.split()) == found


def test_a_level_that_the_ogc_api_lacks_is_not_taken_for_its_namesake():
    mapping = GridMapping("Ours", {"03": "4", "3": "", "05": "6"})
    assert [mapping.level_id(text, "g") for text in ("03", "3", "003", "5")] == [
        "4",
        None,
        None,
        "6",
    ]


def test_our_own_levels(api):
    first = api.get(get_tile())
    path = "/wmts/1.0.0/dots/default/WebMercatorQuad/05/11/16.png"
    for other in map(api.get, (get_tile(TILEMATRIX="05"), path)):
        assert other.data == first.data and successor_of(other) == successor_of(first)
    assert exception_of(api.get(get_tile(TILEMATRIX="050")))[2] == "TILEMATRIX"


def test_a_backend_is_asked_by_its_own_name_for_the_level(make_client, painter):
    layer = xml.wmts_layer(extent=(-180, -85, 180, 85))
    document = xml.wmts(layer, xml.matrix_set(prefix="g:0"), at=painter.url)
    painter.respond = lambda r: painter.usual(r) if r.operation == "GetTile" else Reply(document)
    client = make_client({"backends": {"a": {"wmts": painter.url}}})
    for col, level in enumerate(["3", "g:3", "003"]):  # All but the first by the fast path.
        answer = client.get(f"/wmts/a/1.0.0/roads/plain/g/{level}/2/{col}.png")
        assert successor_of(answer).endswith(f"/WebMercatorQuad/3/2/{col}?f=png")
        assert painter.requests()[-1].query["TILEMATRIX"] == "g:03"
