from datetime import date

import pytest
import requests

from facade import telemetry
from facade.web.wms.messages import FORM
from tests.support import places
from tests.support.answers import body_of, media_type_of
from tests.support.ogcapi import corner_of
from tests.support.pictures import colour_at, decode, difference, dot_error, pixels_of
from tests.support.standin import Reply
from tests.support.system import PATIENCE
from tests.support.upstream import UpstreamRequest
from tests.support.wms import EUROPE, exception_of, get_info, get_map, successor_of

WHITE = (255, 255, 255, 255)
OLD = {"VERSION": "1.1.1", "CRS": None, "SRS": "EPSG:4326"}
PARIS_TILE = {
    "CRS": "EPSG:3857",
    "BBOX": "0,5009377.0857,2504688.5428,7514065.6285",
    "WIDTH": 256,
    "HEIGHT": 256,
}


def swatch(response):
    return colour_at(response, 10, 50, "CRS:84", EUROPE)[:3]


@pytest.mark.parametrize("layer", ["dots", "wmts-dots"])
@pytest.mark.parametrize(
    "changes",
    [
        {"CRS": "EPSG:4326", "BBOX": "32,-15,64,33"},
        OLD,
        OLD | {"VERSION": "1.1.0"},
        {"VERSION": None},
        {"VERSION": "1.1.1"},
    ],
)
def test_axis_order_follows_the_version(api, layer, changes):
    assert dot_error(api.get(get_map(LAYERS=layer, **changes)), "paris", "CRS:84", EUROPE) < 1


def test_names_have_any_case_and_unknown_ones_are_ignored(api):
    url = get_map().lower().replace("?", "?request=GetCapabilities&tiled=false&x1=%ff&")
    assert dot_error(api.get(url + "&cql_filter=INCLUDE&sld="), "paris", "CRS:84", EUROPE) < 1


@pytest.mark.parametrize("layer", ["dots", "wmts-dots"])
def test_the_background_is_white_unless_asked_otherwise(api, layer):
    def background(**changes):
        return corner_of(api.get(get_map(LAYERS=layer, **changes)))

    assert background() == WHITE
    assert background(BGCOLOR="0x102030") == (16, 32, 48, 255)
    assert background(BGCOLOR="0x102030", TRANSPARENT="True")[3] == 0
    assert background(TRANSPARENT="TRUE", FORMAT="image/jpeg") == WHITE


@pytest.mark.parametrize(
    ("spelling", "media_type"),
    [
        ("image/png8", "image/png"),
        ("image/png; mode=8bit", "image/png"),
        ("image/vnd.jpeg-png", "image/png"),
        ("image/GIF", "image/gif"),
        ("image/tif", "image/tiff"),
    ],
)
def test_old_spellings_of_formats(api, spelling, media_type):
    response = api.get(get_map(FORMAT=spelling, TRANSPARENT="TRUE"))
    assert media_type_of(response) == decode(response).get_format_mimetype() == media_type
    assert corner_of(response)[3] == 0
    assert dot_error(response, "paris", "CRS:84", EUROPE) < 1


def test_dimensions(api):
    def shown(layer, **changes):
        response = api.get(get_map(LAYERS=layer, **changes))
        assert body_of(api.get(successor_of(response))) == body_of(response)
        return swatch(response)

    assert shown("seasons", TIME="2025-04-15") == places.SEASONS["2025-04-15"]
    assert shown("wmts-seasons", TIME="2025-07-01/2025-07-31/P1D") == places.SEASONS["2025-07-15"]
    assert shown("seasons", TIME="current") == places.SEASONS["2025-10-15"]
    assert shown("depths", ELEVATION="100", TIME="ignored") == places.DEPTHS[100]
    assert shown("bands", dim_band="green") == places.BANDS["green"]


def test_a_map_beyond_the_poles_is_blank(api):
    assert (pixels_of(api.get(get_map(BBOX="0,90,90,180"))) == 255).all()


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"LAYERS": "nothing\x00<b>"}, "LayerNotDefined"),
        ({"LAYERS": None}, "MissingParameterValue"),
        ({"LAYERS": ",".join(["dots"] * 17)}, "InvalidParameterValue"),
        ({"STYLES": "nothing"}, "StyleNotDefined"),
        ({"LAYERS": "dots,countries", "STYLES": "outline"}, "StyleNotDefined"),
        ({"CRS": "EPSG:1"}, "InvalidCRS"),
        (OLD | {"SRS": "EPSG:1"}, "InvalidSRS"),
        ({"FORMAT": "application/pdf"}, "InvalidFormat"),
        ({"BBOX": "33,32,-15,64"}, "InvalidParameterValue"),
        ({"WIDTH": "9000"}, "InvalidParameterValue"),
        ({"LAYERS": "seasons", "TIME": "1999"}, "InvalidDimensionValue"),
        ({"LAYERS": "seasons", "TIME": "2025-01-15,1999"}, "InvalidDimensionValue"),
        ({"LAYERS": "depths", "ELEVATION": "50"}, "InvalidDimensionValue"),
        ({"REQUEST": "DescribeLayer"}, "OperationNotSupported"),
        ({"SERVICE": "WFS"}, "OperationNotSupported"),
        # The axis order would be a guess.
        (OLD | {"VERSION": "1.3.0"}, "InvalidParameterValue"),
        (OLD | {"VERSION": None}, "InvalidParameterValue"),
        (OLD | {"SRS": "urn:ogc:def:crs:EPSG::4326"}, "InvalidSRS"),
    ],
)
def test_exception_codes(api, changes, code):
    assert exception_of(api.get(get_map(**changes)))[0] == code


@pytest.mark.parametrize(
    "changes",
    [
        {"SLD_BODY": "<a/>"},
        {"CQL_FILTER": "a=1"},
        {"VIEWPARAMS": "a:1"},
        {"FORMAT_OPTIONS": "dpi:90;layout:legend"},
    ],
)
def test_what_would_change_the_map_is_not_ignored(api, changes):
    [name] = changes
    assert exception_of(api.get(get_map(LAYERS="atlas", **changes)))[1].startswith(name)


def test_exceptions_as_pictures(api):
    written = api.get(get_map(LAYERS="nothing", EXCEPTIONS="INIMAGE"))
    blank = api.get(
        get_map(
            LAYERS="nothing", EXCEPTIONS="application/vnd.ogc.se_blank", BGCOLOR="0xFF0000", **OLD
        )
    )
    assert decode(written).size == (480, 320) and pixels_of(written).min() < 100
    assert (pixels_of(blank) == (255, 0, 0, 255)).all()
    assert written.headers["Cache-Control"] == blank.headers["Cache-Control"] == "no-store"
    assert exception_of(api.get(get_map(WIDTH=99999, EXCEPTIONS="BLANK")))


@pytest.fixture
def relayed(make_client, relay, servers):
    def make(**settings):
        return make_client({"backends": {"wms": {"wms": relay.url_for(servers.wms), **settings}}})

    return make


def test_only_allowed_parameters_are_forwarded(relayed, relay):
    client = relayed(forward_params=["CQL_FILTER"])
    response = client.get(get_map(cql_filter="a='b&c'", OTHER="1"))
    client.get(successor_of(response))
    first, second = relay.requests("GetMap")
    assert first.query["CQL_FILTER"] == "a='b&c'" and "OTHER" not in first.query
    assert first.target == second.target


@pytest.mark.parametrize(
    ("name", "value", "items"),
    [
        ("CQL_FILTER", "a=';';WITHIN(g,SRID=4326;P)", ["a=';'", "WITHIN(g,SRID=4326;P)"]),
        ("CQL_FILTER", "a=1", ["a=1", "a=1"]),
        ("VIEWPARAMS", r",a:1\,2;b:3", ["", r"a:1\,2;b:3"]),
        ("FILTER", "()(<Filter>(a)(b)</Filter>)", ["()", "(<Filter>(a)(b)</Filter>)"]),
    ],
)
def test_each_layer_gets_its_item_of_a_list(relayed, relay, api, name, value, items):
    picture = Reply(body_of(api.get(get_map())), "image/png")
    relay.respond = lambda r: picture if r.operation == "GetMap" else None
    relayed(forward_params=[name]).get(get_map(LAYERS="north,south", **{name: value}))
    sent = {r.query["LAYERS"]: r.query[name] for r in relay.requests("GetMap")}
    assert [sent["north"], sent["south"]] == items


def test_the_backend_gets_the_resolution_that_it_would_have_read(relayed, relay):
    relayed().get(get_map(DPI=96, MAP_RESOLUTION=96, FORMAT_OPTIONS="dpi:96"))
    assert relay.requests("GetMap")[0].query["MAP_RESOLUTION"] == "96"


def test_another_mapfile_is_refused(relayed, relay, servers):
    relay.respond = lambda r: relay.forward(UpstreamRequest(r.target.replace("map=", "unused=")))
    client = relayed(wms=relay.url_for(servers.wms) + "?map=city.map")
    assert corner_of(client.get(get_map(map="city.map"))) == WHITE
    assert exception_of(client.get(get_map(map="other.map")))[1].startswith("MAP")


@pytest.mark.parametrize(("theirs", "ours"), [(500, 502), (403, 403)])
def test_a_backend_fault_keeps_its_status(relayed, relay, theirs, ours):
    client = relayed(forward_headers=["Authorization"])
    relay.respond = lambda r: Reply("No", "text/plain", theirs) if r.operation == "GetMap" else None
    assert "127.0.0.1" not in exception_of(client.get(get_map()), ours)[1]
    assert client.get(get_map(EXCEPTIONS="BLANK")).status_code == ours


def test_tiled_clients_share_the_cache(relayed, relay):
    client = relayed()
    response = client.get(get_map(TILED="true", **PARIS_TILE))
    assert "/tiles/WebMercatorQuad/4/5/8?" in successor_of(response)
    assert body_of(client.get(successor_of(response))) == body_of(response)
    assert len(relay.requests("GetMap")) == 1
    assert difference(response, client.get(get_map(**PARIS_TILE))) < 0.1
    shifted = PARIS_TILE | {"BBOX": "5000,5009377.0857,2509688.5428,7514065.6285"}
    assert "/tiles/" not in successor_of(client.get(get_map(TILED="true", **shifted)))


def test_the_end_is_announced(make_client, servers, api):
    legacy = {"deprecation": date(2026, 1, 1), "sunset": "2027-06-30T14:00:00+02:00"}
    client = make_client({"backends": {"wms": {"wms": servers.wms}}, "legacy": legacy})
    for url in (get_map(), "/wms"):
        headers = client.get(url).headers
        assert headers["Deprecation"] == "@1767225600"
        assert headers["Sunset"] == "Wed, 30 Jun 2027 12:00:00 GMT"
    assert "Sunset" not in client.get("/collections").headers
    assert "Deprecation" not in api.get(get_map()).headers


def test_the_names_of_wms_1_0_for_the_operations(api):
    assert api.get(get_map(REQUEST="map")).data == api.get(get_map()).data
    assert b"paris" in api.get(get_info(REQUEST="feature_info")).data


def test_a_posted_form(api):
    path, _, form = get_map().partition("?")
    layers, _, rest = form.partition("&STYLES")
    posted = api.post(f"{path}?{layers}", data="STYLES" + rest, content_type=FORM)
    assert posted.data == api.get(get_map()).data
    assert "POST" in api.options(path).headers["Access-Control-Allow-Methods"]
    assert "at most" in exception_of(api.post(path, data=form + "&a=" + "b" * 2**20))[1]
    assert exception_of(api.post(path, data="<GetMap/>"))[0] == "OperationNotSupported"


@pytest.mark.parametrize("name", ["image/geotiff", "image/tiff"])
@pytest.mark.parametrize("layer", ["dots", "nothing"])
def test_a_geotiff_has_the_type_that_was_asked_for(api, name, layer):
    answer = api.get(get_map(FORMAT=name, LAYERS=layer, EXCEPTIONS="BLANK"))
    assert (answer.content_type, decode(answer).format) == (name, "TIFF")


def test_metrics_count_known_collections(api):
    def counts():
        samples = next(m for m in telemetry.SHARED.collect() if "legacy" in m.name).samples
        return {tuple(s.labels.values()): s.value for s in samples if s.name.endswith("_total")}

    before = counts()
    api.get(get_map(LAYERS="old-north,old-south"))
    api.get(get_map(LAYERS="nothing"))
    assert {key for key, value in counts().items() if value != before.get(key)} == {
        ("old-north", "GetMap"),
        ("old-south", "GetMap"),
    }


@pytest.mark.real_servers
def test_a_forwarded_angle_gives_the_servers_own_map_or_is_refused(make_client, servers):
    """The server turns a picture around its middle, so any other box or piece is misplaced."""
    backend = {"wms": servers.wms, "forward_params": "ANGLE", "max_width": 500}
    client = make_client({"backends": {"a": backend}})
    for more in ({}, {"LAYERS": "dots,dots", "FORMAT": "image/webp"}):
        own = requests.get(get_map(servers.wms, ANGLE=30), timeout=PATIENCE)
        assert difference(client.get(get_map(ANGLE=30, **more)), own) < 0.1
    assert difference(client.get(get_map()), own) > 0.1
    in_pieces, reprojected = {"WIDTH": 960, "HEIGHT": 640}, PARIS_TILE | {"CRS": "EPSG:4087"}
    for other in (in_pieces, reprojected, PARIS_TILE | {"TILED": "true"}):
        assert exception_of(client.get(get_map(ANGLE=30, **other)))[1].startswith("ANGLE: ")
        assert client.get(get_map(ANGLE=0, **other)).mimetype == "image/png"


@pytest.mark.parametrize(
    ("backend", "asked", "is_refused"),
    [
        ({}, OLD, True),
        ({}, {}, False),
        ({"crs": "EPSG:4326"}, {}, True),
        ({"version": "1.1.1"}, OLD, False),
    ],
)
def test_an_angle_with_oblong_pixels_goes_by_the_axis_order_that_is_sent(
    make_client, servers, backend, asked, is_refused
):
    backend = backend | {"wms": servers.wms, "forward_params": "ANGLE"}
    answer = make_client({"backends": {"a": backend}}).get(get_map(ANGLE=30, HEIGHT=200, **asked))
    if is_refused:
        assert exception_of(answer)[1].startswith("ANGLE: ")
    else:
        assert answer.mimetype == "image/png"
