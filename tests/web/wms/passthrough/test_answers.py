"""What comes back through `passthrough`, beside what MapServer itself answers."""

import pytest
import requests
from lxml import etree

from facade.web.wms.messages import FORM
from tests.support.caching import cache_status
from tests.support.pictures import colour_at, dot_error
from tests.support.system import PATIENCE
from tests.support.wms import EUROPE, get_map, legacy_count, style_for, successor_of

INFO = {"REQUEST": "GetFeatureInfo", "QUERY_LAYERS": "dots", "I": 173, "J": 151}
LEGEND = {"REQUEST": "GetLegendGraphic", "LAYER": "countries", "SLD_VERSION": "1.1.0"}
FRANCE = (
    "<ogc:Filter><ogc:PropertyIsEqualTo><ogc:PropertyName>name</ogc:PropertyName>"
    "<ogc:Literal>France</ogc:Literal></ogc:PropertyIsEqualTo></ogc:Filter>"
)
TILE = {"CRS": "EPSG:3857", "BBOX": "0,5009377.085697,2504688.542849,7514065.628546"}
TILE |= {"WIDTH": 256, "HEIGHT": 256, "TILED": "true"}
# With whether the OGC API has the same.
REQUESTS = {
    "plain": ({}, True),
    "1.1.1": ({"VERSION": "1.1.1", "CRS": None, "SRS": "EPSG:4326", "SERVICE": None}, True),
    "any case": ({"LAYERS": "DOTS,Region"}, True),
    "jpeg": ({"FORMAT": "image/jpeg"}, True),
    "vector tile": ({"FORMAT": "application/vnd.mapbox-vector-tile"}, False),
    "angle": ({"ANGLE": 30}, False),
    "substitution": ({"district": "Zürich; 3"}, False),
    "17 layers": ({"LAYERS": ",".join(["dots"] * 17)}, False),
    "list of times": ({"LAYERS": "seasons", "TIME": "2025-01-15,2025-04-15"}, False),
    "auto crs": ({"CRS": "AUTO2:42001,1,9,48", "BBOX": "-5e5,5e6,1e6,6e6"}, True),
    "auto globe": ({"CRS": "AUTO2:42003,1,9,48", "BBOX": "-5e5,-5e5,5e5,5e5"}, False),
    "fraction": ({"WIDTH": 1000.4}, True),
    "filter": ({"LAYERS": "countries", "FILTER": FRANCE.replace("ogc:", "")}, False),
    "style": ({"LAYERS": "countries", "SLD_BODY": style_for("countries")}, False),
    "style alone": ({"LAYERS": None, "SLD_BODY": style_for("Countries", FRANCE)}, False),
    "info": (INFO | {"INFO_FORMAT": "application/vnd.ogc.gml", "RADIUS": 20}, True),
    "legend": (LEGEND | {"FORMAT": "image/jpeg"}, True),
    "styles": ({"REQUEST": "GetStyles", "LAYERS": "countries"}, False),
    "description": ({"REQUEST": "DescribeLayer", "SLD_VERSION": "1.1.0"}, False),
    "exception": ({"CRS": "EPSG:9"}, False),
    "exception as a picture": ({"STYLES": "none", "EXCEPTIONS": "INIMAGE"}, False),
}


@pytest.mark.real_servers
@pytest.mark.parametrize("name", REQUESTS)
def test_status_type_and_bytes_are_the_servers(passing, servers, name):
    changes, has_successor = REQUESTS[name]
    old = requests.get(get_map(servers.wms, **changes), timeout=PATIENCE)
    new = passing.get(get_map("/wms/all", **changes))
    assert (b"ServiceException" in old.content) == (name == "exception")
    assert (new.status_code, new.content_type) == (old.status_code, old.headers["Content-Type"])
    assert new.data == old.content.replace(servers.wms.encode(), b"http://localhost/wms/all")
    assert ("Link" in new.headers) == has_successor
    if has_successor:
        assert passing.get(successor_of(new)).status_code == 200


@pytest.mark.real_servers
@pytest.mark.parametrize("padding", [0, 20_000])
def test_a_posted_style(passing, padding):
    style = style_for("countries").replace("<Rule>", f"<Rule><Title>{'x' * padding}</Title>")
    form = get_map("", LAYERS="countries", SLD_BODY=style).removeprefix("?")
    answer = passing.post("/wms/all", data=form, content_type=FORM)
    assert colour_at(answer, 2, 47, "CRS:84", EUROPE) == (255, 0, 0, 255)


def test_a_tile_comes_from_the_cache_unless_a_parameter_may_change_it(passing):
    before = legacy_count("dots", "GetMap")
    *_, again = (passing.get(get_map("/wms/all", **TILE, _t=n)) for n in range(2))
    assert cache_status(again) == "hit" and "/WebMercatorQuad/4/5/8" in successor_of(again)
    assert dot_error(again, "paris") < 1
    for more in ({"district": 3}, {"ANGLE": 30}, {"FORMAT_OPTIONS": "antialias:none"}):
        assert "Cache-Status" not in passing.get(get_map("/wms/all", **TILE | more)).headers
    assert legacy_count("dots", "GetMap") - before == 5


@pytest.mark.parametrize("version", ["1.0.0", "1.1.1", "1.3.0"])
def test_capabilities_are_the_servers_with_our_address(passing, servers, version):
    query = f"?SERVICE=WMS&REQUEST=GetCapabilities&VERSION={version}"
    old, new = requests.get(servers.wms + query, timeout=PATIENCE), passing.get(f"/wms/all{query}")
    assert new.data == old.content.replace(servers.wms.encode(), b"http://localhost/wms/all")
    assert new.content_type == old.headers["Content-Type"]


@pytest.mark.real_servers
@pytest.mark.parametrize("version", ["1.1.1", "1.3.0"])
def test_capabilities_have_only_published_layers_and_links_that_work(passing, version):
    body = passing.get(f"/wms/some?REQUEST=GetCapabilities&VERSION={version}").data
    root = etree.fromstring(body)
    names = [layer.findtext("{*}Name") for layer in root.iter("{*}Layer")]
    assert names == [
        *(None, "relief", "countries", "region", "seasons", "depths", "bands"),
        *(None, "south", "dots"),
    ]
    for word in (b"=north", b"hemispheres&", b"=atlas", b"127.0.0.1", b"k3y"):
        assert word not in body
    assert (b"<!DOCTYPE" in body) == (version == "1.1.1")
    ours = set(root.xpath("//@*[starts-with(., 'http://localhost/wms/some?')]"))
    links = [link for link in ours if "layer=dots" in link]
    assert len(links) == 2  # Its legend and its metadata
    assert not [link for link in links if b"Exception" in passing.get(link).data]


def test_the_facades_own_wms_and_translate_are_as_without_it(passing):
    assert b"cannot be honoured" in passing.get(get_map(ANGLE=30)).data
    assert passing.get("/wms/some?REQUEST=DescribeSuccessor&LAYER=dots").json["id"] == "some-dots"
