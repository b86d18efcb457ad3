import json

import pytest

from facade.backends.capabilities.formats import best_info_format
from facade.backends.featureinfo.parsing import read_features
from facade.errors import BackendError
from facade.geo.crs import find_crs

ROME = [12.4922, 41.8902]
MERCATOR = [1390625.342888, 5144546.100362]
LAEA = [4528559.944483, 2090871.809610]
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 0]]


def features(body, crs="EPSG:4326", asked="application/json", sent=""):
    text = body if isinstance(body, str) else json.dumps(body)
    return read_features(text.encode(), asked, find_crs(crs), sent)


def position(found):
    [feature] = found
    return feature["geometry"] and [round(v, 6) for v in feature["geometry"]["coordinates"]]


def gml(geometry):
    return f"""<FeatureCollection xmlns:gml="gml"><gml:featureMember><road gml:id="road.1">
      <name>Via</name><geom>{geometry}</geom></road></gml:featureMember></FeatureCollection>"""


def named(crs):
    return {"crs": {"type": "name", "properties": {"name": crs}}}


@pytest.mark.parametrize(
    ("point", "announced", "asked", "expected"),
    [
        (ROME, {}, "EPSG:4326", ROME),
        (ROME, {}, "EPSG:3857", ROME),
        (ROME, named("urn:ogc:def:crs:EPSG::4326"), "EPSG:3035", ROME),
        (LAEA, {}, "EPSG:3035", ROME),
        (MERCATOR, named("urn:ogc:def:crs:EPSG::3857"), "EPSG:4326", ROME),
        (MERCATOR, {"crs": {"type": "EPSG", "properties": {"code": "900913"}}}, "CRS:84", ROME),
        (MERCATOR, {}, "EPSG:4326", None),
        (MERCATOR, {}, "EPSG:27700", None),
        (ROME, named("local"), "EPSG:4326", None),
        ([float("nan"), 1], {}, "EPSG:4326", None),
        ([], {}, "EPSG:4326", None),
    ],
)
def test_geojson_is_placed_or_left_without_geometry(point, announced, asked, expected):
    feature = {"geometry": {"type": "Point", "coordinates": point}, "properties": {}}
    assert position(features({"features": [feature], **announced}, asked)) == expected


def test_numbers_that_json_lacks_become_null():
    assert features('{"type": "Feature", "id": 7, "properties": {"a": NaN, "b": [1e999]}}') == [
        {"type": "Feature", "id": 7, "geometry": None, "properties": {"a": None, "b": [None]}}
    ]


def test_esri_json():
    point = dict(zip("xy", MERCATOR, strict=True)) | {"spatialReference": {"wkid": 102100}}
    items = [{"attributes": {"a": 1}, "geometry": g} for g in (point, {"rings": [SQUARE[::-1]]})]
    first, second = features({"features": items})
    assert (position([first]), first["properties"]) == (ROME, {"a": 1})
    assert second["geometry"] == {"type": "MultiPolygon", "coordinates": [[SQUARE]]}


@pytest.mark.parametrize(
    ("crs", "inside", "expected"),
    [
        (
            "http://www.opengis.net/gml/srs/epsg.xml#4326",
            "<coordinates>12.4922,41.8902</coordinates>",
            ROME,
        ),
        ("urn:x-ogc:def:crs:EPSG:4326", "<pos>41.8902 12.4922</pos>", ROME),
        ("urn:ogc:def:crs:EPSG::3035", "<pos>{1} {0}</pos>".format(*LAEA), ROME),
        ("EPSG:3857", "<pos>{} {}</pos>".format(*MERCATOR), ROME),
        ("EPSG:4326", "<pos>150 -30</pos>", [150, -30]),
        ("EPSG:4326", "<pos>12.4922 41.8902</pos>", None),
    ],
)
def test_gml_axis_order(crs, inside, expected):
    assert position(features(gml(f'<Point srsName="{crs}">{inside}</Point>'))) == expected


def test_gml_surfaces():
    ring = '<LinearRing><posList srsDimension="3">0 0 9 0 1 9 1 1 9 0 0 9</posList></LinearRing>'
    surface = f"""<MultiSurface srsName="urn:ogc:def:crs:EPSG::4326"><surfaceMember>
      <Polygon><exterior>{ring}</exterior></Polygon></surfaceMember></MultiSurface>"""
    geometry = {"type": "MultiPolygon", "coordinates": [[SQUARE]]}
    assert features(gml(surface)) == [
        {"type": "Feature", "id": "road.1", "geometry": geometry, "properties": {"name": "Via"}}
    ]


@pytest.mark.parametrize(("far_corner", "expected"), [(LAEA, ROME), ([5e6, 3e6], None)])
def test_mapservers_bounds_are_a_geometry_only_for_a_point(far_corner, expected):
    corners = "{},{} {},{}".format(*LAEA, *far_corner)
    found = features(f"""<msGMLOutput><a_layer><name>A</name><a_feature>
      <boundedBy><Box srsName="EPSG:3035"><coordinates>{corners}</coordinates></Box></boundedBy>
      <name>rome</name></a_feature></a_layer></msGMLOutput>""")
    assert (position(found), found[0]["properties"]) == (expected, {"name": "rome"})


@pytest.mark.parametrize(
    "body",
    [
        '<FeatureInfoResponse xmlns="esri"><FIELDS a="1"/></FeatureInfoResponse>',
        "<FeatureInfoResponse><FeatureInfoCollection><FeatureInfo><Field><FieldName>a</FieldName>"
        "<FieldValue>1</FieldValue></Field></FeatureInfo></FeatureInfoCollection>"
        "</FeatureInfoResponse>",
        '<GetFeatureInfoResponse><Layer><Feature><Attribute name="a" value="1"/></Feature></Layer>'
        "</GetFeatureInfoResponse>",
    ],
)
def test_esris_and_qgiss_xml(body):
    assert features(body) == [{"type": "Feature", "geometry": None, "properties": {"a": "1"}}]


@pytest.mark.parametrize(
    ("text", "value"), [("2.5", 2.5), ("NaN", None), ("none", None), ("Forest", "Forest")]
)
def test_ncwms(text, value):
    found = features(
        f"""<FeatureInfoResponse><longitude>12.4922</longitude>
      <latitude>41.8902</latitude><FeatureInfo><time>2020</time><value>{text}</value></FeatureInfo>
    </FeatureInfoResponse>""",
        "EPSG:3857",
    )
    assert (position(found), found[0]["properties"]) == (ROME, {"time": "2020", "value": value})


@pytest.mark.parametrize(
    "body",
    [
        "",
        "no features were found",
        "<msGMLOutput><a_layer><name>A</name></a_layer></msGMLOutput>",
        "<FeatureCollection><boundedBy><null>unknown</null></boundedBy></FeatureCollection>",
        '<GetFeatureInfoResponse><Layer name="a"/></GetFeatureInfoResponse>',
        "<FeatureInfoResponse><longitude>1</longitude><latitude>2</latitude></FeatureInfoResponse>",
        {"features": []},
        [{"type": "FeatureCollection", "features": []}],
    ],
)
def test_nothing_there(body):
    assert features(body) == []


@pytest.mark.parametrize(
    "body",
    [
        "<ServiceExceptionReport><ServiceException>No</ServiceException></ServiceExceptionReport>",
        {"error": {"code": 400}},
        "<html>Log in</html>",
        "<other/>",
        '{"features": [',
        "name = Rome",
        {"value": 7},
        {"features": ["Rome"]},
        {"features": [{"properties": ["Rome"]}]},
        {"type": "Coverage", "domain": "elsewhere", "ranges": {}},
        "<FeatureCollection><city><name>Rome</name></city></FeatureCollection>",
        '<FeatureCollection><member href="#rome"/></FeatureCollection>',
        "<answer><layer><featureMember><city/></featureMember></layer></answer>",
        "<msGMLOutput><a_layer><city/></a_layer></msGMLOutput>",
        '<GetFeatureInfoResponse><Layer><Field a="1"/></Layer></GetFeatureInfoResponse>',
        "<FeatureInfoResponse>Rome</FeatureInfoResponse>",
    ],
)
def test_anything_else_is_an_error(body):
    with pytest.raises(BackendError):
        features(body)


def test_ncwms_2_names_the_layer_and_writes_the_requests_coordinates():
    body = """<FeatureInfoResponse><longitude>{}</longitude><latitude>{}</latitude>
      <Feature><layer>sea/t</layer><FeatureInfo><value>3</value><property name="a">1</property>
      <property name="b">2</property></FeatureInfo></Feature></FeatureInfoResponse>"""
    found = features(body.format(*MERCATOR), "EPSG:3857")
    assert position(found) == ROME
    assert found[0]["properties"] == {"layer": "sea/t", "value": 3, "a": "1", "b": "2"}


def test_coverage_json():
    axes = {"t": ["2020-01-01"], "z": [0, 5], "x": [350], "y": [40]}
    domain = {"axes": {name: {"values": values} for name, values in axes.items()}}
    found = features({"type": "Coverage", "domain": domain, "ranges": {"u": {"values": [1, None]}}})
    assert position(found) == [-10, 40]
    assert found[0]["properties"] == {"time": "2020-01-01", "elevation": [0, 5], "u": [1, None]}


def test_a_bare_object_keeps_its_members_beside_its_geometry():
    found = features([{"name": "Rome", "geometry": {"type": "Point", "coordinates": ROME}}])
    assert (position(found), found[0]["properties"]) == (ROME, {"name": "Rome"})


@pytest.mark.parametrize(
    ("asked", "body"),
    [
        ("application/json", '[{"text": "%s"}]'),
        ("text/xml", '<FeatureInfoResponse><FIELDS text="%s"/></FeatureInfoResponse>'),
        ("text/html", '<meta charset="koi8-r"><p>%s'),
        ("text/plain", "%s"),
    ],
)
@pytest.mark.parametrize(
    ("charset", "encoding"),
    [("windows-1251", "cp1251"), ('"UTF-16BE"', "utf-16-be"), ("ISO-8859-1", "utf-8")],
)
def test_the_charset_of_the_header(asked, body, charset, encoding):
    encoded, header = (body % "Мост").encode(encoding), f"{asked}; charset={charset}"
    [feature] = read_features(encoded, asked, find_crs("CRS:84"), header)
    assert feature["properties"] == {"text": "Мост"}


@pytest.mark.parametrize(
    ("asked", "body"),
    [
        ("text/xml", '<?xml version="1.0" encoding="koi8-r"?>' + gml("Мост")),
        ("text/html", '<meta charset="koi8-r"><p>Мост'),
    ],
)
def test_a_documents_own_charset(asked, body):
    assert "Мост" in str(read_features(body.encode("koi8-r"), asked, find_crs("CRS:84"), asked))


def test_text_and_then_html_are_the_last_resorts():
    offered = ("text/json", "text/plain", "text/html; charset=utf-8")
    assert tuple(best_info_format(offered[n:][::-1]) for n in range(3)) == offered


@pytest.mark.parametrize(
    ("asked", "body", "text"),
    [
        ("text/plain", "\r\nLayer 'a'\r\n  x = <1>\r\n", "Layer 'a'\n  x = <1>"),
        ("text/plain", "[roads] note = no features found", "[roads] note = no features found"),
        ("text/plain", "GetFeatureInfo results\nFeature 1", "GetFeatureInfo results\nFeature 1"),
        ("text/plain", '{"value": 7}', '{"value": 7}'),
        ("text/plain", "<html><b>Rome</b></html>", "Rome"),
        ("text/html", "a &lt; b", "a < b"),
        (
            "text/html",
            "<html><title>T</title><style>td{}</style><h1>Cities</h1><script>go()</script>"
            "<table><tr><th>name<th>river<th>size<tr><td><p>R<b>o</b>me<td><td>1&nbsp;285</table>",
            "Cities\nname | river | size\nRome | | 1 285",
        ),
        ("text/html", "<pre>a = 1\nb = 2</pre>c\n= 3<br>d", "a = 1\nb = 2\nc = 3\nd"),
    ],
)
def test_text_and_html_come_back_as_plain_text(asked, body, text):
    found = features(body, asked=asked, sent=asked)
    assert found == [{"type": "Feature", "geometry": None, "properties": {"text": text}}]


@pytest.mark.parametrize(
    ("asked", "body"),
    [
        ("text/plain", "GetFeatureInfo results:\n\n  Search returned no results.\n"),
        ("text/plain", "GetFeatureInfo results\n\nLayer 'a'\n\nLayer 'b'\n"),
        ("text/html", "<p>No features found.</p>"),
        ("text/html", "<!-- none -->"),
        ("text/html", "<html><head><title>Info</title><style>p{}</style></head><body/></html>"),
    ],
)
def test_a_servers_own_words_for_nothing(asked, body):
    assert features(body, asked=asked, sent=asked) == []


@pytest.mark.parametrize(
    ("asked", "body"),
    [
        ("text/plain", "<html>Log in</html>"),
        ("text/plain", "PNG\x00\x01"),
        ("text/plain", {"error": "No"}),
        ("text/html", "<ExceptionReport><Exception>No</Exception></ExceptionReport>"),
        ("text/html", '<body><img src="chart.png"></body>'),
        ("text/html", "<body><script>show()</script></body>"),
        ("text/html", '<city name="Rome"/>'),
    ],
)
def test_what_is_no_answer_in_words_is_an_error(asked, body):
    with pytest.raises(BackendError):
        features(body, asked=asked, sent="text/html")
