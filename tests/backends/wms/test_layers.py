import pytest

from facade.geo.box import WORLD
from facade.model.metadata import Link
from tests.support.capabilities import HOST, box, geographic, noted, read, resource, wms, wms_layer

UTM_CORNERS = (500_000, 5_540_000, 570_000, 5_650_000)
UTM_EXTENT = (9, 50, 10, 51)


def only_layer(*arguments, **keywords):
    return read("wms", wms(wms_layer(*arguments, **keywords))).layers[0]


def style(name, legend):
    return f"<Style><Name>{name}</Name><LegendURL>{resource(legend)}</LegendURL></Style>"


def test_children_inherit():
    shared = f"""{geographic(5, 47, 15, 55)}<MaxScaleDenominator>50000</MaxScaleDenominator>
      <Attribution><Title>Survey</Title>{resource("https://survey.example")}<LogoURL/></Attribution>
      <Dimension name="TIME" units="ISO8601" default="2020">2019,2020</Dimension>
      <Identifier authority="doi">1</Identifier>{style("grey", f"{HOST}/ows?layer=all")}"""
    child = wms_layer("<Style><Name>red</Name></Style>", crs="")
    tree = wms_layer(
        f"{shared}<Layer>{child}</Layer>", "all", attributes='queryable="true" opaque="true"'
    )
    top, roads = read("wms", wms(tree)).layers
    assert (top.members, roads.extent, roads.max_scale) == (("roads",), (5, 47, 15, 55), 50000)
    assert (roads.attribution, roads.attribution_url) == ("Survey", "https://survey.example")
    assert roads.queryable and roads.opaque and roads.crs is top.crs
    assert [(d.name, d.values, d.default) for d in roads.dimensions] == [
        ("time", ("2019", "2020"), "2020")
    ]
    assert [(s.name, s.legend_url) for s in roads.styles] == [("red", None), ("grey", None)]
    assert (top.identifiers, roads.identifiers) == ((("doi", "1"),), ())


def test_the_form_of_a_document_beats_its_namespace_and_version():
    document = wms(wms_layer(box("BoundingBox", (47, 5, 55, 15), 'CRS="EPSG:4326"')))
    document = document.replace(
        'xmlns="http://www.opengis.net/wms" version="1.3.0"', 'version="1.1.1"'
    )
    service = read("wms", document)
    assert (service.protocol, service.layers[0].extent) == ("WMS 1.3.0", (5, 47, 15, 55))


def test_a_broken_layer_is_skipped_alone():
    namesake = wms_layer(crs="CRS:84").replace(">T<", ">Another<")
    layers = wms_layer() + namesake + wms_layer(name="odd", crs="EPSG:1 AUTO:42001")
    service = read("wms", wms(layers))
    assert [(layer.name, list(layer.crs)) for layer in service.layers] == [("roads", ["EPSG:4326"])]
    assert "repeated" in noted(service, "skipped") and "odd" in noted(service, "skipped")


@pytest.mark.parametrize(
    ("boxes", "extent"),
    [
        (geographic(0, -90, 360, 90), WORLD),
        (geographic(200, 0, 250, 10), (-160, 0, -110, 10)),
        (geographic(170, 0, -170, 10), (170, 0, 190, 10)),
        (geographic(-180.1, -90.1, 20, 10), (-180, -90, 20, 10)),
        (geographic(46, -124, 47, -123), (-124, 46, -123, 47)),
        (geographic("5,5", 47, 15, 55), (5.5, 47, 15, 55)),
        (geographic("NaN", 0, 1, 1), WORLD),
        (
            geographic(50, 9, 51, 10) + box("BoundingBox", UTM_CORNERS, 'CRS="EPSG:25832"'),
            UTM_EXTENT,
        ),
        (
            geographic(*UTM_CORNERS) + box("BoundingBox", UTM_CORNERS, 'CRS="EPSG:25832"'),
            UTM_EXTENT,
        ),
        (box("BoundingBox", UTM_CORNERS, 'CRS="EPSG:3044"'), UTM_EXTENT),
        (box("BoundingBox", (110, -45, 155, -10), 'CRS="EPSG:4326"'), (110, -45, 155, -10)),
    ],
)
def test_extents_are_mended(boxes, extent):
    assert only_layer(boxes).extent == pytest.approx(extent, abs=0.03)


def test_axis_order_overrides_the_guess():
    document = wms(wms_layer(box("BoundingBox", (5, 47, 15, 55), 'CRS="EPSG:4326"')))
    assert read("wms", document).layers[0].extent == (47, 5, 55, 15)
    assert read("wms", document, axis_order="east-north").layers[0].extent == (5, 47, 15, 55)


def test_without_degrees_the_native_crs_is_the_storage_crs():
    west, south, east, north = UTM_CORNERS
    native = box("BoundingBox", (south, west, north, east), 'CRS="EPSG:3044"')
    layer = only_layer(geographic(*UTM_EXTENT) + native, crs="EPSG:3857 EPSG:3044")
    assert (layer.storage_crs.code, layer.storage_box) == ("EPSG:3044", UTM_CORNERS)


def test_version_1_1_1_dimensions_and_scale_hints():
    child = wms_layer('<Extent name="pressure" default="850">500, 850</Extent>', crs="")
    above = f'<Dimension name="pressure" units="hPa"/><ScaleHint min="0" max="3.9598"/>{child}'
    top, roads = read("wms", wms(wms_layer(above, "all", tag="SRS"), "1.1.1")).layers
    [pressure] = roads.dimensions
    assert (pressure.units, pressure.values, pressure.default) == ("hPa", ("500", "850"), "850")
    assert (roads.min_scale, round(roads.max_scale)) == (None, 10000)
    assert [dimension.of_members for dimension in top.dimensions] == [True]


def test_scale_hints_that_only_describe_overviews_limit_nothing():
    native = box("BoundingBox", WORLD, 'SRS="EPSG:4326" resx="0.01"')
    assert only_layer(f'{native}<ScaleHint min="0.01414" max="90"/>').max_scale is None


@pytest.mark.parametrize(
    ("attributes", "values", "options", "expected"),
    [
        ("", "2000-01-01/current/PT1S", {}, [("time", None)]),
        ("", "2000-01-01/2001-01-01", {}, [("time", True)]),
        ("", "2000-01-01/2001-01-01/PBAD", {}, [("time", None)]),
        ('multipleValues="1"', "2000,2001", {}, [("time", True)]),
        ('multipleValues="1"', "2000,2001", {"at": f"{HOST}/thredds/wms"}, [("time", False)]),
        ("", "spring,autumn", {}, [("time_label", False)]),
        ('units="ISO8601"', "unknown", {}, []),
    ],
)
def test_time_dimensions(attributes, values, options, expected):
    document = wms(
        wms_layer(f'<Dimension name="Time" {attributes}>{values}</Dimension>'), **options
    )
    assert [(d.name, d.ranges) for d in read("wms", document).layers[0].dimensions] == expected


def test_time_ranges_overrides_the_guess():
    document = wms(wms_layer('<Dimension name="time">2000,2001</Dimension>'))
    assert read("wms", document, time_ranges=True).layers[0].dimensions[0].ranges


def test_only_foreign_web_links_are_shown():
    links = ("https://data.example/1", f"{HOST}:81/2", "http://in.side/3", "javascript:x", "")
    inside = "".join(f"<MetadataURL>{resource(link)}</MetadataURL>" for link in links)
    [layer] = read("wms", wms(wms_layer(inside), at="http://in.side/ows")).layers
    assert layer.metadata == (Link("https://data.example/1"),)


@pytest.mark.parametrize(
    ("advertised", "fetched"),
    [
        ("http://inside:8080/geo/wms?request=X&amp;key=old", f"{HOST}/maps/wms?key=k&request=X"),
        ("inside:8080/geo/legend.png", f"{HOST}/maps/legend.png?key=k"),
        ("//other.example/legend.png", f"{HOST}/legend.png?key=k"),
        ("legend.png?a=1%26b=2", f"{HOST}/maps/legend.png?key=k&a=1&b=2"),
        ("https://cdn.example/legend.png", "https://cdn.example/legend.png"),
        ("file:///legend.png", None),
        ("https:.other.example/legend.png", None),
    ],
)
def test_legends_move_onto_the_configured_origin(advertised, fetched):
    document = wms(wms_layer(style("grey", advertised)), at="http://inside:8080/geo/wms?")
    service = read("wms", document, f"{HOST}/maps/wms?key=k", trust_hosts="cdn.example")
    assert service.layers[0].styles[0].legend_url == fetched


def test_size_limits():
    document = wms(wms_layer(), service="<MaxWidth>2000</MaxWidth><LayerLimit>3</LayerLimit>")
    service = read("wms", document)
    assert (service.max_width, service.max_height, service.max_layers) == (2000, 4096, 3)
    assert read("wms", document, max_width=500).max_width == 500
