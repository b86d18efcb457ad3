"""Comparing two answers: failures, types, feature info, capabilities and vector tiles."""

import gzip
import io
import json
import re

import pytest
import requests
from PIL import Image

from facade.cutover.legacy_requests import legacy_request
from facade.cutover.replay import answers
from facade.cutover.replay.differences import Cause, Incomparable
from facade.cutover.replay.roots import Answer
from tests.support.system import PATIENCE

MAP, INFO = "/wms?REQUEST=GetMap&FORMAT=image/png", "/wms?REQUEST=GetFeatureInfo"
REPORT = "<ServiceExceptionReport><ServiceException code='{}'/></ServiceExceptionReport>"


def causes(target, old, new):
    found = answers.differences(legacy_request(target), old, new, re.compile("http://(old|new)"))
    return {each.cause for each in found}


def picture(kind="png", size=(8, 8), mode="L", value=9):
    image = Image.new(mode, size)
    image.putpixel((1, 1), value)
    image.save(file := io.BytesIO(), kind)
    return Answer(200, f"image/{kind}", file.getvalue())


def text(content_type, body, status=200):
    return Answer(status, content_type, body.encode())


def exception(code):
    return text("text/xml", REPORT.format(code))


def real(url):
    reply = requests.get(url, timeout=PATIENCE)
    return Answer(reply.status_code, reply.headers["Content-Type"], reply.content)


def edited(answer, old, new):
    assert old.encode() in answer.body
    return answer._replace(body=answer.body.replace(old.encode(), new.encode()))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (picture(), exception("InvalidSRS"), Cause.GRID),
        (picture(), text("application/json", '{"error": {}}'), Cause.UNSUPPORTED),
        (picture(), Answer(502), Cause.OUTAGE),
        (picture(), picture()._replace(body=picture().body[:-20]), Cause.OUTAGE),
        (picture(), picture("jpeg"), Cause.TYPE),
        (picture(), picture(size=(8, 9)), Cause.SIZE),
        (picture(mode="I;16", value=700), picture(mode="I;16", value=701), Cause.CONTENT),
        (text("image/x-odd", "odd"), Answer(404), Cause.ADDRESS),
        (Answer(403), picture(), Cause.EXPOSED),
        (exception("LayerNotDefined"), picture(), Cause.EXPOSED),
        (Answer(401), exception("LayerNotDefined"), Cause.ACCESS),
    ],
)
def test_status_and_type(old, new, cause):
    assert causes(MAP, old, new) == {cause}


def test_the_format_that_was_asked_for_breaks_nobody():
    assert not causes(MAP, picture("jpeg"), picture())


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (exception("a"), exception("a"), "fail on both"),
        (exception("a"), Answer(404), "fail on both"),
        (Answer(500), picture(), "only on the old"),
        (text("application/pdf", "%PDF a"), text("application/pdf", "%PDF b"), "not read"),
    ],
)
def test_what_proves_nothing(old, new, reason):
    with pytest.raises(Incomparable, match=reason):
        causes("/wms?REQUEST=GetMap", old, new)


def features(*members, **more):
    return text("application/json", json.dumps({"features": members, **more}))


def feature(place=(13.405, 52.52), name="a.fid-1b_2c_-7f", **properties):
    properties = {"code": "07", "height": 3, "timeStamp": "May"} | properties
    return {"id": name, "geometry": {"coordinates": place}, "properties": properties}


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (features(feature(name="a.fid--3d_4e_5f", height=3.0), timeStamp="2", count=1), set()),
        (features(feature((13.4050001, 52.52))), set()),
        (features(feature((13.4051, 52.52))), {Cause.COORDINATES}),
        (features(feature((52.52, 13.405))), {Cause.COORDINATES}),
        (features(feature(code="7")), {Cause.VALUES}),
        (features(feature(height="3")), {Cause.VALUES}),
        (features(feature(timeStamp="June")), {Cause.VALUES}),
        (features(feature(), feature()), {Cause.VALUES}),
        (features(), {Cause.VALUES}),
        (features(feature() | {"properties": {"code": "07"}}), {Cause.STRUCTURE}),
    ],
)
def test_json(new, expected):
    assert causes(INFO, features(feature(), timeStamp="1"), new) == expected


def test_the_order_of_features_does_not_count():
    three = feature(), feature((1, 2)), feature((1, 2), code="08")
    assert not causes(INFO, features(*three), features(*reversed(three)))


def test_a_text_is_no_number():
    old, new = (features(feature(code=code)) for code in ("1.10", "1.1"))
    assert causes(INFO, old, new) == {Cause.VALUES}


@pytest.mark.real_servers
def test_gml(servers):
    gml = real(
        f"{servers.wms}?SERVICE=WMS&VERSION=1.1.1&REQUEST=GetFeatureInfo&SRS=EPSG:4326&STYLES="
        "&BBOX=1.35,47.85,3.35,49.85&WIDTH=100&HEIGHT=100&X=50&Y=50&LAYERS=dots&QUERY_LAYERS=dots"
        "&INFO_FORMAT=application/vnd.ogc.gml"
    )
    assert not causes(INFO, gml, edited(edited(gml, "\t", ""), "2.352200", "2.3522"))
    assert causes(INFO, gml, edited(gml, "paris", "lyon")) == {Cause.VALUES}
    assert causes(INFO, gml, edited(gml, "2.352", "2.353")) == {Cause.COORDINATES}
    assert causes(INFO, gml, edited(gml, "colour", "color")) == {Cause.STRUCTURE}


def test_html_and_text():
    page = text("text/html", "<table><tr><td>Paris<td><a href='http://old/a'>2</a></table>")
    assert not causes(INFO, page, edited(edited(page, "<td>", "\n<td class=a>"), "old", "new"))
    assert causes(INFO, page, edited(page, ">2", ">3")) == {Cause.VALUES}
    assert causes(INFO, page, edited(page, "/a'", "/b'")) == {Cause.VALUES}
    lines = text("text/plain", "name = Paris\nheight = 3.0")
    assert not causes(INFO, lines, edited(lines, "\nheight = 3.0", "\r\n\r\n height = 3"))
    assert causes(INFO, lines, edited(lines, "Paris", "Lyon")) == {Cause.VALUES}


@pytest.mark.parametrize(
    ("path", "name", "cause"),
    [
        ("/wms?SERVICE=WMS&REQUEST=GetCapabilities", ">dots<", Cause.LAYER),
        ("/wms?SERVICE=WMS&REQUEST=GetCapabilities", ">outline<", Cause.STYLE),
        ("/wms?SERVICE=WMS&REQUEST=GetCapabilities&VERSION=1.1.1", ">EPSG:3006<", Cause.GRID),
        ("/mapcache/wmts/1.0.0/WMTSCapabilities.xml", ">dots<", Cause.LAYER),
        ("/mapcache/wmts/1.0.0/WMTSCapabilities.xml", ">default<", Cause.STYLE),
        ("/mapcache/wmts/1.0.0/WMTSCapabilities.xml", ">GoogleMapsCompatible<", Cause.GRID),
        ("/mapcache/wmts/1.0.0/WMTSCapabilities.xml", ">3<", Cause.GRID),
        ("/mapcache/tms/1.0.0/", "/dots@", Cause.LAYER),
        ("/mapcache/tms/1.0.0/dots@GoogleMapsCompatible", '/3"', Cause.GRID),
    ],
)
def test_capabilities_that_lack_a_name(servers, path, name, cause):
    old = real(servers.url + path)
    assert causes(path, old, edited(old, name, f"{name[0]}other{name[-1]}")) == {cause}
    assert not causes(path, old, edited(old, servers.url, "http://facade.example"))


def test_capabilities_may_add_names_and_inherit_them_otherwise():
    form = "<WMS_Capabilities><Capability><Layer>{}</Layer></Capability></WMS_Capabilities>"
    old = "<Layer><Name>a</Name><CRS>urn:ogc:def:crs:EPSG:6.3:3006</CRS></Layer>"
    new = "<CRS>EPSG:3006</CRS><Layer><Name>b</Name></Layer><Layer><Name>a</Name></Layer>"
    documents = (text("text/xml", form.format(each)) for each in (old, new))
    assert not causes("/wms?REQUEST=GetCapabilities", *documents)


def test_capabilities_that_lose_their_tile_sets():
    form = "<WMT_MS_Capabilities><Capability>{}</Capability></WMT_MS_Capabilities>"
    tiled = '<TileSet xlink:type="simple"><SRS>EPSG:4326</SRS><Layers>a</Layers></TileSet>'
    inside = f"<VendorSpecificCapabilities>{tiled}</VendorSpecificCapabilities>", ""
    old, new = (text("text/xml", form.format(each)) for each in inside)
    assert causes("/wms?REQUEST=GetCapabilities", old, new) == {Cause.GRID}
    assert causes("/wms?REQUEST=GetCapabilities", text("text/xml", "<a"), Answer(404)) == {
        Cause.ADDRESS
    }


def test_another_name_for_a_grids_crs_is_no_difference():
    grid = (
        "<TileMatrixSet><Identifier>a</Identifier><SupportedCRS>{}</SupportedCRS></TileMatrixSet>"
    )
    old, same, other = (
        text("text/xml", f"<Capabilities><Contents>{grid.format(crs)}</Contents></Capabilities>")
        for crs in ("urn:ogc:def:crs:EPSG::900913", "EPSG:3857", "EPSG:3395")
    )
    assert not causes("/wmts?REQUEST=GetCapabilities", old, same)
    assert causes("/wmts?REQUEST=GetCapabilities", old, other) == {Cause.GRID}


@pytest.mark.real_servers
def test_vector_tiles(servers):
    path = "/mapcache/wmts/1.0.0/dots-vector/default/GoogleMapsCompatible/{}.mvt"
    target = path.format("2/1/2")
    tile, other = real(servers.url + target), real(servers.url + path.format("2/1/0"))
    assert not causes(target, tile, tile._replace(body=gzip.compress(tile.body)))
    assert causes(target, tile, other) == {Cause.CONTENT}
    assert causes(target, tile, edited(tile, "name", "nome")) == {Cause.STRUCTURE}
    with pytest.raises(Incomparable, match="values are not compared"):
        causes(target, tile, edited(tile, "paris", "parma"))
