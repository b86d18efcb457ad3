import pytest
from owslib.wmts import WebMapTileService

from facade.model import media
from facade.model.layer import StyledLayer
from tests.support.capabilities import HOST, matrix_set, noted, query, read, wmts, wmts_layer

REST = f"{HOST}/ows/1.0.0/WMTSCapabilities.xml"
TILE = "{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}"
TIME = """<Dimension><ows:Identifier>Time</ows:Identifier><Default>2021</Default>
  <Value>2020</Value><Value>2021</Value></Dimension>"""


def template(url, spelling="image/png", kind="tile"):
    return f'<ResourceURL format="{spelling}" resourceType="{kind}" template="{url}"/>'


def dimension(name, default, *values):
    listed = "".join(f"<Value>{value}</Value>" for value in values)
    default = "" if default is None else f"<Default>{default}</Default>"
    return f"<Dimension><ows:Identifier>{name}</ows:Identifier>{default}{listed}</Dimension>"


def restful(inside, **settings):
    document = wmts(wmts_layer(inside), matrix_set(), encoding="RESTful")
    return read("wmts", document, REST, **settings)


def tile_url(service, media_type=media.PNG, **choices):
    [layer] = service.layers
    offer = layer.tiles[0]
    return service.tile_url(
        StyledLayer(layer, **choices), offer, offer.grid.matrices[3], 2, 4, media_type
    )


def test_get_tile_equals_owslibs():
    layer = wmts_layer(TIME + template(f"{HOST}/{{Style}}/{{Time}}/{TILE}.png"), "topp:a b")
    document = wmts(layer, matrix_set(prefix="EPSG:900913:"))
    owslib = WebMapTileService(HOST, xml=document.encode())
    asked = {
        "layer": "topp:a b",
        "tilematrix": "EPSG:900913:3",
        "row": 2,
        "column": 4,
        "Time": "2020",
    }
    kvp, rest = (
        tile_url(read("wmts", document, url), dimensions=(("time", "2020"),))
        for url in (f"{HOST}/ows", REST)
    )
    assert query(kvp) == query("?" + owslib.buildTileRequest(**asked))
    assert rest == owslib.buildTileResource(**asked)


def test_kvp_goes_to_the_configured_url_with_an_empty_style_and_no_time():
    document = wmts(wmts_layer(TIME, style=""), matrix_set(), at="http://inside/wmts?")
    url = tile_url(read("wmts", document, f"{HOST}/ows?key=k"))
    assert url.startswith(f"{HOST}/ows?key=k&SERVICE=WMTS") and "&STYLE=&" in url
    assert "TIME" not in query(url)


def test_the_fullest_template_is_filled_in_any_case_and_moved():
    urls = (f"http://inside/{TILE}", f"http://inside/{{layer}}/{{TIME}}/{TILE.lower()}")
    layer = wmts_layer(TIME + "".join(map(template, urls)), "a/b c")
    service = read("wmts", wmts(layer, matrix_set(), encoding="RESTful"), f"{HOST}/ows?key=k")
    url = tile_url(service, parameters=(("env", "a:1"),))
    assert url == f"{HOST}/a%2Fb%20c/2021/g/3/2/4?key=k&env=a%3A1"


def test_a_choice_that_a_template_cannot_carry_goes_by_kvp_or_is_not_offered():
    contents = wmts_layer(TIME + template(f"{HOST}/{TILE}")), matrix_set()
    both = read("wmts", wmts(*contents), REST)
    assert query(tile_url(both, dimensions=(("time", "2020"),)))["TIME"] == "2020"
    rest_only = read("wmts", wmts(*contents, encoding="RESTful"), REST)
    assert rest_only.layers[0].dimensions == () and "time" in noted(rest_only, "skipped")


def test_a_template_for_one_grid_serves_no_other():
    layer = wmts_layer(template(HOST + "/h/{TileMatrix}/{TileRow}/{TileCol}"), grids=("g", "h"))
    service = read("wmts", wmts(layer, matrix_set(), matrix_set("h"), encoding="RESTful"), REST)
    assert [offer.grid.id for offer in service.layers[0].tiles] == ["h"]


@pytest.mark.parametrize(
    ("spelling", "formats"),
    [
        ("image/jpg", (media.JPEG,)),
        ("image/jpgpng", (media.PNG, media.JPEG)),
        ("image/vnd.jpeg-png", (media.PNG, media.JPEG)),
        ("application/x-protobuf;type=mapbox-vector", (media.MVT,)),
    ],
)
def test_formats(spelling, formats):
    service = read("wmts", wmts(wmts_layer(formats=("text/html", spelling)), matrix_set()))
    [layer] = service.layers
    assert (layer.tiles[0].formats, layer.opaque) == (formats, formats == (media.JPEG,))
    assert query(tile_url(service, formats[0]))["FORMAT"] == spelling


def test_feature_info():
    info = template(f"{HOST}/{TILE}/{{J}}/{{I}}", media.JSON, "FeatureInfo")
    document = wmts(wmts_layer(f"<InfoFormat>{media.JSON}</InfoFormat>{info}"), matrix_set())

    def info_url(url, **settings):
        service = read("wmts", document, url, **settings)
        [offer] = (layer := service.layers[0]).tiles
        return service.info_request(
            StyledLayer(layer), offer, offer.grid.matrices[3], (2, 4), (7, 9), 5
        ).url

    assert info_url(REST) == f"{HOST}/g/3/2/4/9/7"
    assert info_url(HOST).endswith(
        "TILECOL=4&FORMAT=image%2Fpng&I=7&J=9&INFOFORMAT=application%2Fjson"
    )
    assert info_url(REST, tile_size=512) == f"{HOST}/g/3/2/4/4/3"
    assert info_url(REST, vendor="geowebcache") == f"{HOST}/g/3/2/4/9/7?FEATURE_COUNT=5"
    assert query(info_url(HOST, vendor="geowebcache"))["FEATURE_COUNT"] == "5"


@pytest.mark.parametrize(("encoding", "asked"), [("KVP", media.JSON), ("RESTful", media.HTML)])
def test_a_template_for_html_is_a_last_resort(encoding, asked):
    inside = template(f"{HOST}/{TILE}/{{J}}/{{I}}", media.HTML, "FeatureInfo")
    inside += f"<InfoFormat>{media.JSON}</InfoFormat>{template(f'{HOST}/{TILE}')}"
    service = read("wmts", wmts(wmts_layer(inside), matrix_set(), encoding=encoding), REST)
    assert service.encodings["roads"].info["g"].format == asked


def test_a_placeholder_for_no_dimension_is_filled_if_there_is_no_other_way():
    odd = template(f"{HOST}/{{Time}}/{TILE}")
    assert tile_url(restful(odd)) == f"{HOST}/default/g/3/2/4"
    assert "{time}" in noted(restful(odd), "repair")
    assert tile_url(restful(odd + template(f"{HOST}/{TILE}"))) == f"{HOST}/g/3/2/4"
    assert "GetTile" in tile_url(read("wmts", wmts(wmts_layer(odd), matrix_set()), REST))


@pytest.mark.parametrize(
    ("name", "default", "values", "sent"),
    [
        ("Time", "2020-03-01T00:00:00.000Z", ["2020-03-01T00:00Z", "2021"], "2020-03-01T00:00Z"),
        ("Time", "2020-03-02T00:00:00Z", ["2020-03-01/2020-04-01/P1D"], "2020-03-02"),
        ("Time", "2020-03-02", ["2020-03-01"], "2020-03-02"),
        ("Time", "current", ["2020-03-01"], "current"),
        ("Time", None, ["2020", "2021"], "2021"),
        ("Elevation", "10.0", ["0", "10"], "10"),
        ("Filter", "", ["a", "b"], ""),
        ("Filter", "", [], ""),
        ("Filter", "_empty", ["_empty", "a"], ""),
        ("Filter", None, [], "default"),
    ],
)
def test_what_a_template_gets_unasked(name, default, values, sent):
    service = restful(dimension(name, default, *values) + template(f"{HOST}/{TILE}?v={{{name}}}"))
    assert query(tile_url(service))["V"] == sent


def test_a_path_keeps_the_word_for_no_value():
    service = restful(dimension("Filter", "_empty", "a") + template(f"{HOST}/{{Filter}}/{TILE}"))
    assert tile_url(service).startswith(f"{HOST}/_empty/")


@pytest.mark.parametrize(("stated", "default"), [("", ""), ("_null", ""), (None, None)])
def test_a_parameter_filter(stated, default):
    values = ("kind IN (1,2)", "[a-z]{1,3}")
    inside = dimension("CQL_FILTER", stated, "_empty", *values) + dimension("ENV", "")
    [found] = read("wmts", wmts(wmts_layer(inside), matrix_set())).layers[0].dimensions
    assert (found.default, found.values) == (default, values)


@pytest.mark.parametrize(("settings", "ranges"), [({}, False), ({"time_ranges": True}, True)])
def test_time_ranges_are_sent_only_by_the_setting(settings, ranges):
    document = wmts(wmts_layer(dimension("Time", "2021", "2020/2021")), matrix_set())
    [layer] = read("wmts", document, vendor="geoserver", **settings).layers
    assert layer.dimensions[0].ranges == ranges


def test_default_style():
    service = restful(template(f"{HOST}/{{Style}}/{TILE}"), default_style="grey")
    assert (tile_url(service), service.layers[0].default_style) == (f"{HOST}/grey/g/3/2/4", "grey")
    document = wmts(wmts_layer(template(f"{HOST}/{TILE}")), matrix_set())
    service = read("wmts", document, REST, layers={"roads": {"default_style": "grey"}})
    assert query(tile_url(service))["STYLE"] == "grey"


def test_a_default_style_with_no_name_keeps_its_legend():
    layer = wmts_layer(style="").replace("</Style>", f'<LegendURL href="{HOST}/key"/></Style>')
    [style] = read("wmts", wmts(layer, matrix_set())).layers[0].styles
    assert (style.name, style.legend_url) == ("", f"{HOST}/key")
