from dataclasses import replace

import pytest
import responses
from owslib.wms import WebMapService

from facade.backends.wms.capabilities import capabilities_urls
from facade.geo.box import Box
from facade.geo.crs import find_crs
from facade.geo.viewport import Viewport
from facade.model import media
from facade.model.layer import StyledLayer
from tests.support.capabilities import HOST, query, read, wms, wms_layer

BOX = Box(5.0, 47.0, 15.5, 55.0)


def view(crs="EPSG:4326", box=BOX):
    return Viewport(find_crs(crs), box, 300, 200)


def get_map(service, viewport=None, **options):
    return service.map_url(
        [StyledLayer(service.layers[0])], viewport or view(), media.PNG, **options
    )


@responses.activate
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:3035"])
@pytest.mark.parametrize(("version", "tag"), [("1.1.1", "SRS"), ("1.3.0", "CRS")])
def test_get_map_equals_owslibs(version, tag, crs):
    names = ["topp:a b", "c"]
    document = wms("".join(wms_layer(name=name, crs=crs, tag=tag) for name in names), version)
    responses.get(f"{HOST}/ows", content_type=media.PNG)
    WebMapService(f"{HOST}/ows", version, document.encode()).getmap(
        layers=names, styles=["grey", ""], srs=crs, bbox=BOX, size=(300, 200), format=media.PNG,
        bgcolor="#0A0B0C", time="2020", **({"exceptions": "XML"} if tag == "CRS" else {}),
    )  # fmt: skip
    service = read("wms", document)
    styled_layers = [
        StyledLayer(layer, style, (("time", "2020"),))
        for layer, style in zip(service.layers, ("grey", None), strict=True)
    ]
    ours = service.map_url(styled_layers, view(crs), media.PNG, background=(10, 11, 12))
    assert query(ours) == query(responses.calls[0].request.url)


@pytest.mark.parametrize(
    ("offered", "asked", "sent", "corners"),
    [
        ("EPSG:4326", "CRS:84", "EPSG:4326", "47.0,5.0,55.0,15.5"),
        ("CRS:84", "EPSG:4326", "CRS:84", "5.0,47.0,15.5,55.0"),
        ("EPSG:102100", "EPSG:3857", "EPSG:102100", "5.0,47.0,15.5,55.0"),
        ("EPSG:900913 EPSG:3857", "EPSG:3857", "EPSG:3857", "5.0,47.0,15.5,55.0"),
        ("EPSG:7855", "EPSG:7855", "EPSG:7855", "5.0,47.0,15.5,55.0"),
        ("EPSG:7844", "EPSG:7844", "EPSG:7844", "47.0,5.0,55.0,15.5"),
    ],
)
def test_the_server_gets_its_own_crs_and_axis_order(offered, asked, sent, corners):
    found = query(get_map(read("wms", wms(wms_layer(crs=offered))), view(asked)))
    assert (found["CRS"], found["BBOX"]) == (sent, corners)


def test_text_is_fully_escaped_and_numbers_have_no_exponent():
    service = read(
        "wms",
        wms(wms_layer(name="a b+ü/(c):", crs="CRS:84"), at="http://inside/"),
        f"{HOST}/x?map=m",
    )
    url = get_map(service, view(box=Box(1e-7, 0, 0.1 + 0.2, 1)))
    assert url.startswith(f"{HOST}/x?map=m&SERVICE=WMS")
    assert "&LAYERS=a%20b%2B%C3%BC%2F%28c%29%3A&" in url
    assert "&BBOX=0.0000001,0.0,0.30000000000000004,1.0&" in url


def test_dimensions_go_under_their_parameters():
    service = read("wms", wms(wms_layer()))
    chosen = (("time_label", "spring"), ("elevation", "5"), ("pressure", "850"))
    found = query(
        service.map_url([StyledLayer(service.layers[0], None, chosen)], view(), media.PNG)
    )
    assert (found["TIME"], found["ELEVATION"], found["DIM_PRESSURE"]) == ("spring", "5", "850")
    assert "TIME" not in query(get_map(service))


def test_the_best_spelling_of_a_format_is_sent():
    formats = ("image/png8", "image/png32", "image/png", "application/x-protobuf", "image/svg+xml")
    service = read("wms", wms(wms_layer(), formats=formats))
    assert service.formats == (media.PNG, media.SVG, media.MVT)
    assert query(get_map(service))["FORMAT"] == "image/png32"


@pytest.mark.parametrize(
    ("at", "vendor", "added"),
    [
        ("/geoserver/wms", None, {"FORMAT_OPTIONS": "dpi:181"}),
        ("/cgi-bin/mapserv", None, {"MAP_RESOLUTION": "144"}),
        ("/geoserver/wms", "qgis", {"DPI": "181"}),
        ("/ows", "other", {}),
        ("/ows", None, {"FORMAT_OPTIONS": "dpi:181", "MAP_RESOLUTION": "144", "DPI": "181"}),
    ],
)
def test_a_dense_screen_gets_the_vendors_dpi(at, vendor, added):
    service = read("wms", wms(wms_layer(), at=HOST + at), vendor=vendor)
    assert query(get_map(service, mm_per_pixel=0.14)) == query(get_map(service)) | added


@pytest.mark.parametrize(("version", "pixel"), [("1.1.1", "XY"), ("1.3.0", "IJ")])
def test_feature_info(version, pixel):
    service = read(
        "wms", wms(wms_layer(attributes='queryable="1"') + wms_layer(name="mute"), version)
    )
    roads, mute = (
        service.info_request(StyledLayer(x), x, view(), (3, 4), 5) for x in service.layers
    )
    found = query(roads.url)
    assert [found[key] for key in (*pixel, "FEATURE_COUNT", "QUERY_LAYERS")] == [
        "3",
        "4",
        "5",
        "roads",
    ]
    assert (found["INFO_FORMAT"], roads.media_type, mute) == (media.JSON, media.JSON, None)


def test_a_legend_is_asked_for_only_where_the_server_draws_them():
    plain, geoserver = (read("wms", wms(wms_layer()), vendor=v) for v in (None, "geoserver"))
    assert plain.legend_url(plain.layers[0], None, None) is None
    found = query(geoserver.legend_url(geoserver.layers[0], None, 5000))
    assert (found["REQUEST"], found["LAYER"], found["SCALE"]) == (
        "GetLegendGraphic",
        "roads",
        "5000.0",
    )


@pytest.mark.parametrize(("vendor", "asked"), [(None, "EPSG:4326"), ("mapserver", "CRS:84")])
def test_crs_84_is_sent_only_where_it_is_known_to_work(vendor, asked):
    service = read("wms", wms(wms_layer(crs="CRS:84 EPSG:4326")), vendor=vendor)
    assert query(get_map(service, view("OGC:CRS84")))["CRS"] == asked


@pytest.mark.parametrize("crs", ["EPSG:4979", "EPSG:9518"], ids=["3D", "compound"])
def test_a_crs_with_heights_stands_for_its_horizontal_part(crs):
    plain, high = (query(get_map(read("wms", wms(wms_layer(crs=c))))) for c in ("EPSG:4326", crs))
    assert high == plain | {"CRS": crs}


def test_default_style_is_sent_in_place_of_none():
    layers = wms_layer() + wms_layer(name="rivers")
    own = {"rivers": {"default_style": "blue"}}
    service = read("wms", wms(layers), default_style="raster", layers=own, vendor="geoserver")
    url = service.map_url(list(map(StyledLayer, service.layers)), view(), media.PNG)
    assert query(url)["STYLES"] == "raster,blue"
    assert query(service.legend_url(service.layers[1], None, None))["STYLE"] == "blue"


def test_a_legend_may_be_given_as_text_and_without_a_version():
    legend = f"<LegendURL>{HOST}/ows?request=GetLegendGraphic&amp;layer=roads</LegendURL>"
    service = read("wms", wms(wms_layer(f"<Style><Name>a</Name>{legend}</Style>")))
    found = query(service.legend_url(service.layers[0], None, None))
    assert found == {"REQUEST": "GetLegendGraphic", "LAYER": "roads", "VERSION": "1.3.0"}


@pytest.mark.parametrize(("more", "first"), [("", "a.tif"), ("&BBOX=0,0,1,1", None)])
def test_layers_in_the_address_is_kept_for_the_capabilities_alone(more, first):
    urls = capabilities_urls(f"{HOST}/wms?LAYERS=a.tif{more}", "1.3.0")
    assert [query(url).get("LAYERS") for url in urls] == [first, None if first else "a.tif"]
    service = read("wms", wms(wms_layer()), f"{HOST}/wms?LAYERS=a.tif{more}")
    assert "a.tif" not in get_map(service)


@pytest.mark.parametrize(
    ("width", "mm", "pixels"), [(200, 0.28, "8"), (2000, 0.28, "20"), (200, 0.14, "16")]
)
def test_a_click_tolerance_is_the_servers_own_but_no_less_than_a_symbol(width, mm, pixels):
    service = read("wms", wms(wms_layer(attributes='queryable="1"')), vendor="qgis")
    [layer], viewport = service.layers, replace(view(), width=width)
    asked = service.info_request(StyledLayer(layer), layer, viewport, (1, 1), 1, mm)
    assert query(asked.url)["FI_POINT_TOLERANCE"] == pixels
