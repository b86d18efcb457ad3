"""What `passthrough` refuses, and what it makes of a request that servers read differently."""

from urllib.parse import parse_qsl, urlsplit

import pytest

from facade.web.wms.messages import FORM
from tests.support.wms import exception_of, get_map, style_for

ADDRESS = "/wms/some"
URL = "{url}"  # Stands for the recorder's own address.
NAMED = "<NamedLayer><Name>dots</Name>"
LINK = f'<OnlineResource xmlns:x="http://www.w3.org/1999/xlink" x:href="{URL}"/>'


def mark(name):
    return f"<PointSymbolizer><Graphic><Mark><WellKnownName>{name}</WellKnownName></Mark>" + (
        "</Graphic></PointSymbolizer>"
    )


STYLES = [
    style_for("north"),
    style_for("NORTH"),
    style_for("dots,north"),
    style_for("hemispheres"),
    style_for("&#110;orth"),
    style_for("<![CDATA[north]]>"),
    style_for("dots<b>north</b>"),
    style_for("&n;", head='<!DOCTYPE s [<!ENTITY n "north">]>'),
    style_for("north").replace("NamedLayer>", "sld:namedlayer>"),
    style_for("north").replace("NamedLayer>", "UserLayer>"),
    style_for("dots").replace("<NamedLayer>", '<NamedLayer name="north">'),
    style_for("dots").replace(NAMED, f"{NAMED}<Name>north</Name>"),
    style_for("dots").replace(NAMED, "<NamedLayer><X><Name>north</Name></X><Name>dots</Name>"),
    style_for("dots").replace(NAMED, f"{NAMED}<NamedLayer><Name>north</Name></NamedLayer>"),
    style_for("dots").replace(NAMED, f"{NAMED}<RemoteOWS>{LINK}</RemoteOWS>"),
    style_for("dots").replace(
        NAMED,
        f"{NAMED}<FeatureTypeConstraint><FeatureTypeName>north</FeatureTypeName>"
        "</FeatureTypeConstraint>",
    ),
    style_for("dots", f"<ExternalGraphic>{LINK}</ExternalGraphic>"),
    style_for("dots", mark(URL)),
    style_for("dots", mark("/srv/a.svg")),
    style_for("dots", mark('<Function name="strConcat"/>')),
    style_for("dots", f'<Font><CssParameter name="font-family">{URL}</CssParameter></Font>'),
    style_for("dots", '<ogc:Function name="querySingle"/>'),
    style_for("dots", '<ogc:Function name="gs:Import"/>'),
    style_for("dots", "<Label>aggre<!-- -->gate('north', 'max', 1)</Label>"),
    style_for("dots", "<Title>%3C/Title%3E</Title>"),
    style_for("dots", "<a>" * 200 + "</a>" * 200),
    style_for("dots")[:-5],
    "* { fill: red }",
]
REFUSED = [
    *({"LAYERS": name} for name in ("north", "dots, North", "atlas", "some-north", "a:north")),
    {"LAYERS": "dots\0"},
    {"LAYERS": None},
    {"layers": "north"},
    {"LAYERS=north&x": "1"},
    {"LAYERſ": "north"},  # noqa: RUF001 - Java's upper case of this is LAYERS.
    {"LAYER": "north"},
    {"map0:LAYERS": "north"},
    {"REQUEST": "GetFeatureInfo", "QUERY_LAYERS": "north"},
    {"REQUEST": "GetFeatureInfo"},
    {"REQUEST": "GetStyles", "LAYERS": "hemispheres"},
    {"REQUEST": "GetMetadata", "item": "menu"},
    {"REQUEST": "GetMetadata", "layerName": "north"},
    *({"REQUEST": name} for name in (None, "GetMap ", "GetFeature", "PutStyles", "GetContext")),
    {"REQUEST": "GetPrint"},
    {"SERVICE": "WFS"},
    {"service": "WCS"},
    {"mode": "map"},
    {"mode": ""},
    {"map": "other.map"},
    {"map.layer[dots]": "DATA north"},
    {"map_layer_dots_data": "north"},
    {"api_key": "another"},
    {"WIDTH": 1001},
    *({name: URL} for name in ("SLD", "STYLE_URL", "REMOTE_OWS_URL", "a:url", "context")),
    {"ENV": f"icon:{URL}<!---->"},
    {"CQL_FILTER": "INTERSECTS(g, QUERYSINGLE ('north', 'g', 'INCLUDE'))"},
    {"FILTER": '<Filter><Function name="query&#83;ingle"/></Filter>'},
    {"FILTER": f'<!DOCTYPE f SYSTEM "{URL}"><Filter/>'},
    {"HIGHLIGHT_SYMBOL": style_for("dots", LINK)},
    {"STYLE_BODY": style_for("north")},
    {"STYLE_BODY": style_for("dots"), "STYLE_FORMAT": "ysld"},
    *({"SLD_BODY": style} for style in STYLES),
]


@pytest.fixture
def sent(passing, recorder):
    """Gives the parameters of the one request that the backend got."""

    def parameters():
        [request] = [r for r in recorder.requests() if r.operation != "GetCapabilities"]
        query = urlsplit(request.target).query
        return parse_qsl(query, keep_blank_values=True, encoding="latin-1")

    recorder.forget_requests()
    return parameters


@pytest.mark.parametrize("changes", REFUSED, ids=lambda changes: ascii(changes)[-70:])
def test_the_backend_is_not_asked(passing, recorder, changes):
    changes = {
        n: v.replace(URL, recorder.url) if isinstance(v, str) else v for n, v in changes.items()
    }
    recorder.forget_requests()
    path, _, form = get_map(ADDRESS, **changes).partition("?")
    for answer in passing.get(f"{path}?{form}"), passing.post(path, data=form, content_type=FORM):
        assert exception_of(answer)[1]
    assert not [r for r in recorder.requests() if r.operation != "GetCapabilities" or r.body]


@pytest.mark.parametrize(
    "document",
    [
        f"<GetMap>{style_for('north')}</GetMap>",
        f'<GetMap service="WFS">{style_for("dots")}</GetMap>',
        '<GetFeature><Query typeName="north"/></GetFeature>',
        "<GetMap/>",
    ],
)
def test_nor_with_these_documents(passing, recorder, document):
    recorder.forget_requests()
    assert exception_of(passing.post(ADDRESS, data=document, content_type="text/xml"))[1]
    assert not [request for request in recorder.requests() if request.body]


def test_a_posted_getmap_goes_on_written_anew(passing, recorder, sent):
    schema = f'xsi:schemaLocation="a {recorder.url}"'
    passing.post(ADDRESS, data=f"<GetMap {schema}>{style_for('DO<!-- -->TS')}</GetMap>")
    assert sent() == [("api_key", "k3y-of-ours"), ("REQUEST", "GetMap"), ("SERVICE", "WMS")]
    assert recorder.requests("GetMap")[0].body.decode() == f"<GetMap>{style_for('dots')}</GetMap>"
    assert b"WMT_MS" in passing.post(ADDRESS, data='<GetCapabilities version="1.1.1"/>').data


def test_each_name_is_sent_once_and_each_layer_by_its_own_name(passing, sent):
    passing.get(
        f"{ADDRESS}?LAYERS=north&REQUEST=GetMap&layers=some-dots,REGION&api_key=k3y-of-ours"
    )
    assert sent() == [
        *[("api_key", "k3y-of-ours"), ("layers", "dots,region")],
        *[("REQUEST", "GetMap"), ("SERVICE", "WMS")],
    ]


def test_values_keep_their_bytes_and_cannot_become_parameters(passing, recorder, sent):
    passing.get(
        get_map(ADDRESS) + "&a=Z%FCrich&b=1;layers=north&amp;layers=north&c=%u006e&d=x+y%2Bz"
    )
    assert sent()[-4:] == [
        ("a", "Zürich"),
        ("b", "1;layers=north"),
        ("c", "%u006e"),
        ("d", "x y+z"),
    ]
    assert ";" not in recorder.requests("GetMap")[0].target


def test_what_is_harmless_passes(passing, sent):
    heat = '<ogc:Function name="vec:Heatmap"/>' + mark("shape://slash") + "<Label>Size (km)</Label>"
    changes = {
        "SLD_BODY": style_for("dots", heat),
        "CQL_FILTER": "site = 'https://a.example' AND strToUpperCase(name) < 'B'",
        "FILTER": 'dots:"a" < 3 AND "b" > 1',
        "CRS": "http://www.opengis.net/gml/srs/epsg.xml#4326",
        "MAP_RESOLUTION": "144",
        "SLD": "",
    }
    passing.get(get_map(ADDRESS, **changes))
    as_sent = dict(sent())
    assert {name: as_sent[name].replace(" />", "/>") for name in changes} == changes


@pytest.mark.parametrize("twin", ["ROADS", "secret:roads"])
def test_a_name_that_a_server_may_take_for_an_unpublished_one(make_client, painter, twin):
    painter.layers.append(twin)
    client = make_client(painter.wms(passthrough=True, include="roads"))
    assert "another layer" in exception_of(client.get(get_map("/wms/a", LAYERS="roads")))[1]
    assert not painter.pictures()


def test_mapserver_gets_no_parameter_as_a_cookie(make_client, painter):
    client = make_client(painter.wms(passthrough=True, forward_headers="Cookie"))
    client = client.application.test_client(use_cookies=False)
    cookies = {"Cookie": "user=ann; LAYERS=rivers;m%6Fde=map; layers%3Drivers; theme=dark"}
    for path in (get_map("/wms/a", LAYERS="roads"), "/collections/roads/map?width=9"):
        client.get(path, headers=cookies)
        assert painter.pictures()[-1].headers["Cookie"] == "user=ann; theme=dark"


def values_sent(painter, name):
    query = parse_qsl(urlsplit(painter.pictures()[-1].target).query)
    return [value for key, value in query if key.lower() == name]


@pytest.mark.parametrize("guard", [{}, {"exclude": "rivers"}])
def test_a_repeated_parameter_is_kept_unless_it_chooses_what_is_reached(
    make_client, painter, guard
):
    client = make_client(painter.wms(passthrough=True, max_width=500, **guard))
    first = "/wms/a?layers=rivers&request=GetFeature&service=WFS&band=3&BAND=1&band=3&"
    assert client.get(first + get_map("", LAYERS="roads")[1:]).status_code == 200
    assert values_sent(painter, "band") == ["3", "1", "3"]
    single = [values_sent(painter, name) for name in ("layers", "request", "service")]
    assert single == [["roads"], ["GetMap"], ["WMS"]]
    for earlier in ("width=501", "env=a:file:/etc/hosts&env=a:1", "sld=http://localhost/s&sld="):
        assert exception_of(client.get(f"/wms/a?{earlier}&{get_map('', LAYERS='roads')[1:]}"))
    assert len(painter.pictures()) == 1


def test_a_tile_with_a_repeated_parameter_is_not_taken_from_the_cache(make_client, painter):
    client = make_client(painter.wms(passthrough=True, forward_params="band"))
    tile = {"BBOX": "0,-90,180,90", "WIDTH": 256, "HEIGHT": 256, "TILED": "true"}
    client.get(get_map("/wms/a", LAYERS="roads", **tile) + "&band=3&band=1")
    assert values_sent(painter, "band") == ["3", "1"]


HARMLESS = [
    {"LAYERS": "unlisted"},
    {"LAYERS": "roads", "CQL_FILTER": "INTERSECTS(geom, querySingle('rivers', 'geom', 'id=1'))"},
    {"LAYERS": None, "SLD_BODY": style_for("my own").replace("NamedLayer", "UserLayer")},
]


@pytest.mark.parametrize("changes", HARMLESS)
@pytest.mark.parametrize(
    ("settings", "is_passed"),
    [
        ({}, True),
        ({"exclude": "other"}, False),
        ({"include": "r*"}, False),
        ({"auth": {"username": "facade", "password": "secret"}}, False),
    ],
)
def test_what_is_not_listed_is_passed_only_if_nothing_is_held_back(
    make_client, painter, changes, settings, is_passed
):
    make_client(painter.wms(passthrough=True, **settings)).get(get_map("/wms/a", **changes))
    assert len(painter.pictures()) == is_passed


@pytest.mark.parametrize(
    "changes",
    [
        {"LAYERS": "local/data/file.nc/sst"},
        {"LAYERS": "EXTERNAL_WMS:other"},
        {"LAYERS": "roads", "FILTER": "roads:env('HOME')"},
    ],
)
def test_a_file_or_another_service_is_refused_even_then(make_client, painter, changes):
    client = make_client(painter.wms(passthrough=True))
    assert exception_of(client.get(get_map("/wms/a", **changes))) and not painter.pictures()
