"""A layer's own `min_scale` and `max_scale`."""

import pytest
from lxml import etree

from tests.support import capabilities as documents
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.pictures import pixels_of
from tests.support.standin import Reply
from tests.support.wms import get_map, tree_of

RANGE = {"min_scale": 1e6, "max_scale": 1e7}
CAPABILITIES = "/wms?REQUEST=GetCapabilities"


def at(scale, layers="roads", path="/wms"):
    side = scale * 0.00028 * 100
    view = {"CRS": "EPSG:3857", "BBOX": f"0,0,{side},{side}", "WIDTH": 100, "HEIGHT": 100}
    return get_map(path, LAYERS=layers, TRANSPARENT="true", **view)


def asked_for(painter, client, path):
    before = len(painter.pictures())
    is_drawn = pixels_of(client.get(path))[..., 3].any()
    names = [request.query["LAYERS"] for request in painter.pictures()[before:]]
    assert is_drawn == bool(names)
    return ",".join(names)


def ranges_of(client):
    return {
        layer.findtext("{*}Name"): [
            text and float(text)
            for end in ("Min", "Max")
            for text in [layer.findtext(f"{{*}}{end}ScaleDenominator")]
        ]
        for layer in etree.fromstring(client.get(CAPABILITIES).data).iter("{*}Layer")
    }


@pytest.fixture
def grouped(painter):
    """The painter, with `roads` and `rivers` in the group `all`."""
    inside = documents.geographic(-180, -85, 180, 85)
    inside += documents.wms_layer() + documents.wms_layer(name="rivers")
    document = documents.wms(documents.wms_layer(inside, "all", "EPSG:4326 EPSG:3857"))
    document = document.replace(documents.HOST, painter.url)
    painter.respond = lambda r: (
        Reply(document) if r.operation == "GetCapabilities" else painter.painting(r)
    )
    return painter


@pytest.mark.parametrize("passthrough", [False, True])
def test_the_server_is_asked_only_within_the_range(make_client, painter, passthrough):
    client = make_client(painter.wms(layers={"roads": RANGE}, passthrough=passthrough))
    scales = 0.999e6, 1e6, 0.999e7, 1e7
    drawn = [asked_for(painter, client, at(scale, path="/wms/a")) for scale in scales]
    assert drawn == ["", "roads", "roads", ""]


def test_the_range_is_advertised_and_bounds_the_levels(make_client, painter):
    client = make_client(painter.wms(layers={"roads": RANGE}))
    assert ranges_of(client) == {None: [None] * 2, "roads": [1e6, 1e7], "rivers": [None] * 2}
    described = client.get("/collections/roads").json
    assert (described["minScaleDenominator"], described["maxScaleDenominator"]) == (1e6, 1e7)
    limits = client.get("/collections/roads/map/tiles/WebMercatorQuad").json["tileMatrixSetLimits"]
    assert [each["tileMatrix"] for each in limits] == ["6", "7", "8", "9"]
    assert client.get(tile(level=5)).status_code == 404


def test_maps_at_the_end_of_the_range_are_made_of_the_clients_tiles(make_client, painter):
    client = make_client(painter.wms(layers={"roads": RANGE}, maps="tiles", metatile=1))
    assert colour_of(client.get(at(9.9e6))) == RED
    assert asked_for(painter, client, at(1e7)) == ""
    painter.colour = GREEN
    assert colour_of(client.get(tile(31, 32, level=6))) == RED


def test_a_hidden_member_keeps_its_range_and_its_clip(make_client, painter):
    roads = RANGE | {"hidden": True, "clip": {"bbox": [0, 0, 1, 60]}}
    members = [{"collection": "roads", "min_scale": 2e6}]
    client = make_client(
        painter.wms(layers={"roads": roads}) | {"collections": {"c": {"layers": members}}}
    )
    assert [asked_for(painter, client, at(s, "c")) for s in (1.5e6, 2e7)] == ["", ""]
    assert ranges_of(client).keys() == {None, "rivers", "c"}
    assert ranges_of(client)["c"] == [2e6, 1e7]
    alpha = pixels_of(client.get(at(8e6, "c")))[..., 3]  # A degree is 49.7 pixels.
    assert alpha[:, :49].all() and not alpha[:, 50:].any()


@pytest.mark.parametrize(
    ("layers", "near", "far"),
    [
        ({"roads": RANGE}, "roads,rivers", "rivers"),
        ({"roads": RANGE, "rivers": RANGE}, "all", ""),
        ({"all": RANGE}, "all", ""),
        ({"all": RANGE, "roads": {"max_scale": 2e6}}, "rivers", ""),
    ],
)
@pytest.mark.parametrize("include", ["*", "all"])
def test_a_group_keeps_its_layers_ranges(make_client, grouped, layers, near, far, include):
    client = make_client(grouped.wms(layers=layers, include=include))
    assert [asked_for(grouped, client, at(scale, "all")) for scale in (5e6, 5e7)] == [near, far]
    listed = "all" if include == "all" else {"all": ["roads", "rivers"]}
    assert tree_of(client.get(CAPABILITIES)) == [listed]


def test_a_groups_layers_do_not_inherit_its_range(make_client, grouped):
    client = make_client(grouped.wms(layers={"all": RANGE}))
    assert asked_for(grouped, client, at(5e7)) == "roads"
    assert ranges_of(client)["roads"] == [0, 1e12]


def test_a_group_that_cannot_be_taken_apart_is_reported(make_client, grouped, caplog):
    client = make_client(grouped.wms(layers={"roads": RANGE}, vendor="geoserver"))
    assert asked_for(grouped, client, at(5e7, "all")) == "all"
    assert "group 'all' draws 'roads' outside its scale range" in caplog.text
