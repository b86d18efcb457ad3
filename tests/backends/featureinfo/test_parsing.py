import json

import pytest

from facade.backends.featureinfo.parsing import read_features
from facade.errors import BackendError
from facade.geo.crs import find_crs

ROME = [12.4922, 41.8902]
MERCATOR = [1390625.342888, 5144546.100362]
LAEA = [4528559.944483, 2090871.809610]
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 0]]


def features(body, crs="EPSG:4326"):
    text = body if isinstance(body, str) else json.dumps(body)
    return read_features(text.encode(), "text/plain", find_crs(crs))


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


@pytest.mark.parametrize(("text", "value"), [("2.5", 2.5), ("NaN", None), ("none", None)])
def test_ncwms(text, value):
    found = features(
        f"""<FeatureInfoResponse><longitude>12.4922</longitude>
      <latitude>41.8902</latitude><FeatureInfo><time>2020</time><value>{text}</value></FeatureInfo>
    </FeatureInfoResponse>""",
        "EPSG:3857",
    )
    assert (position(found), found[0]["properties"]) == (ROME, {"time": "2020", "value": value})


@pytest.mark.parametrize("body", ["", "<msGMLOutput/>", "<FeatureCollection/>", {"features": []}])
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
    ],
)
def test_anything_else_is_an_error(body):
    with pytest.raises(BackendError):
        features(body)
