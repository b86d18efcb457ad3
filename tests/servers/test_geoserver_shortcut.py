"""GeoServer's cache beside its WMS: a shortcut, taken only where it gives the WMS's picture."""

from urllib.parse import urlencode

import pytest
from lxml import etree

from tests.support.answers import json_of
from tests.support.geoserver.catalog import LAYERS, MARCH, ONLY_PARIS, stamp
from tests.support.geoserver.front import LOGGED_IN, LOGIN
from tests.support.pictures import find_dot, pixels_of
from tests.support.standin import Reply
from tests.support.wms import get_map
from tests.support.wmts import capabilities_of, get_tile, identified

pytestmark = pytest.mark.xdist_group("geoserver")
# One tile with Paris, Athens, Vienna and Stockholm, as WMS and WMTS ask for it.
_QUARTER = 10018754.171394622
TILE_MAP = {"CRS": "EPSG:3857", "BBOX": f"0,0,{_QUARTER},{_QUARTER}", "WIDTH": 256, "HEIGHT": 256}
TILE = {"TILEMATRIXSET": "EPSG:900913", "TILEMATRIX": "EPSG:900913:2", "TILEROW": 1, "TILECOL": 2}
CACHE = "/gwc/service/wmts"


@pytest.fixture
def client(make_client, geoserver):
    """With the recipe of docs/migrating.md."""
    more = {"passthrough": True, "forward_params": ["CQL_FILTER", "ENV"]}
    return make_client(geoserver.settings("wms", "wmts", **more))


def tile(client, layer, headers=None, **query):
    path = f"/collections/demo:{layer}/map/tiles/WebMercatorQuad/2/1/2"
    return client.get(f"{path}?{urlencode(query)}", headers=headers)


def by_wmts(path, layer, **more):
    return get_tile(path, LAYER=f"demo:{layer}", STYLE="", **TILE, **more)


def by_wms(path, layer, **more):
    return get_map(path, LAYERS=f"demo:{layer}", TRANSPARENT="TRUE", **TILE_MAP, **more)


def drawn(picture):
    return {dot for dot in ("paris", "athens", "vienna", "stockholm") if find_dot(picture, dot)}


def ink(picture):
    return pixels_of(picture)[..., 3].sum() / 255


def asked(geoserver):
    return {request.operation for request in geoserver.requests()} - {"GetCapabilities"}


def unlist_what_the_wms_hides(geoserver, headers=None):
    """A real server may have such layers of its own, beside those of the tests."""
    wms, cache = (
        etree.fromstring(geoserver.get(f"{path}&REQUEST=GetCapabilities", headers).content)
        for path in ("/wms?SERVICE=WMS", f"{CACHE}?SERVICE=WMTS")
    )
    shown = {layer.findtext("{*}Name") for layer in wms.iter("{*}Layer")}
    geoserver.edits += [(f">{name}<", "><") for name in identified(cache, "Layer").keys() - shown]


def test_the_cache_files_a_tile_under_no_parameter_that_it_does_not_list(geoserver):
    geoserver.empty_cache("cities")
    first = geoserver.get(by_wmts(CACHE, "cities", CQL_FILTER=ONLY_PARIS, ENV="radius:12"))
    assert drawn(first) == {"paris", "athens"}
    assert geoserver.get(by_wmts(CACHE, "cities")).content == first.content
    geoserver.empty_cache("cities")


@pytest.mark.parametrize(
    ("layer", "query", "dots", "operation"),
    [
        ("cities", {}, {"paris", "athens"}, "GetTile"),
        ("cities", {"CQL_FILTER": ONLY_PARIS}, {"paris"}, "GetMap"),
        ("filtered", {}, {"paris", "athens"}, "GetTile"),
        ("filtered", {"CQL_FILTER": ONLY_PARIS}, {"paris"}, "GetTile"),
        ("filtered", {"CQL_FILTER": "name='athens'"}, {"athens"}, "GetMap"),
        ("chosen", {}, {"paris", "athens"}, "GetMap"),
        ("storms", {}, {"athens"}, "GetTile"),
        ("storms", {"datetime": MARCH["paris"]}, {"paris"}, "GetTile"),
        ("storms", {"datetime": f"{MARCH['paris']}/.."}, {"paris", "athens"}, "GetMap"),
        ("preset", {}, {"athens"}, "GetMap"),
        ("growing", {}, {"athens"}, "GetMap"),
        ("peaks", {}, set(), "GetMap"),
        ("peaks", {"subset": "elevation(100)"}, {"paris"}, "GetMap"),
        ("weather", {}, {"athens"}, "GetMap"),
        ("restyled", {}, {"paris"}, "GetMap"),
    ],
)
def test_the_cache_is_asked_only_for_what_it_files(
    client, geoserver, layer, query, dots, operation
):
    assert drawn(tile(client, layer, **query)) == dots
    assert asked(geoserver) == {operation}


def test_env_neither_spoils_the_servers_cache_nor_is_lost_in_it(client, geoserver):
    geoserver.empty_cache("cities")
    plain, large = (geoserver.get(by_wms("/wms", "cities", ENV=env)) for env in ("", "radius:12"))
    assert ink(tile(client, "cities", ENV="radius:12")) == pytest.approx(ink(large), rel=0.1)
    assert ink(geoserver.get(by_wmts(CACHE, "cities"))) == pytest.approx(ink(plain), rel=0.1)


def test_the_default_tile_shows_the_time_that_it_states(make_client, geoserver):
    geoserver.empty_cache("growing")
    geoserver.publish("growing", LAYERS["growing"].features[:2])
    assert drawn(geoserver.get(by_wmts(CACHE, "growing"))) == {"paris"}
    geoserver.publish("growing", LAYERS["growing"].features)
    assert drawn(geoserver.get(by_wmts(CACHE, "growing"))) == {"paris"}
    ours = tile(make_client(geoserver.settings("wms", "wmts")), "growing")
    assert (drawn(ours), ours.headers["Content-Datetime"][:10]) == ({"athens"}, "2001-03-20")


@pytest.mark.parametrize(
    ("layer", "more", "dots"),
    [
        ("cities", {"CQL_FILTER": ONLY_PARIS}, {"paris"}),
        ("fairs", {"TIME": stamp("2001-03-10", 17)}, {"paris"}),
        ("fairs", {"TIME": stamp("2001-03-20", 17)}, {"athens"}),
        ("preset", {}, {"athens"}),
        ("peaks", {"ELEVATION": "50/250"}, {"paris", "athens"}),
    ],
)
def test_a_tiled_getmap_is_the_servers_picture(client, geoserver, layer, more, dots):
    assert drawn(geoserver.get(by_wms("/wms", layer, **more))) == dots
    assert drawn(client.get(by_wms("/wms/a", layer, TILED="true", **more))) == dots


def test_a_tiled_getmap_gets_the_servers_own_refusal(client, geoserver):
    between = {"TIME": stamp("2001-03-10", 17), "TILED": "true"}
    for asker, path in ((geoserver, "/wms"), (client, "/wms/a")):
        assert "Could not find a match" in asker.get(by_wms(path, "storms", **between)).text


@pytest.mark.parametrize("layer", ["secret", "mixed"])
def test_one_users_tile_is_not_given_to_another(make_client, geoserver, layer):
    geoserver.empty_cache(layer)
    for headers in (LOGGED_IN, None):  # The cache does not check who asks.
        assert "stockholm" in drawn(geoserver.get(by_wmts(CACHE, layer), headers))
    login = {"auth": {"username": LOGIN[0], "password": LOGIN[1]}}
    client = make_client(
        geoserver.settings("wms", "wmts", forward_headers="Authorization", **login)
    )
    assert "stockholm" in drawn(tile(client, layer, LOGGED_IN))
    anonymous = tile(client, layer)
    assert anonymous.status_code in (401, 403) or drawn(anonymous) == {"vienna"}


def test_a_group_does_not_show_a_secured_member_that_the_cache_holds(client, geoserver):
    geoserver.empty_cache("mixed")
    assert drawn(geoserver.get(by_wmts(CACHE, "mixed"), LOGGED_IN)) == {"vienna", "stockholm"}
    assert drawn(tile(client, "mixed")) == {"vienna"}


def test_a_group_does_not_lack_a_member_that_our_login_may_see(make_client, geoserver):
    geoserver.empty_cache("mixed")
    assert drawn(geoserver.get(by_wmts(CACHE, "mixed"))) == {"vienna"}
    # As if the server had no layer that is hidden from everybody, and none with a dimension.
    unlist_what_the_wms_hides(geoserver, LOGGED_IN)
    geoserver.edits += [("<Dimension name", "<Other name"), ("</Dimension>", "</Other>")]
    geoserver.edits += [("<Dimension>", "<Other>")]
    login = {"auth": {"username": LOGIN[0], "password": LOGIN[1]}}
    client = make_client(geoserver.settings("wms", "wmts", **login))
    assert drawn(tile(client, "mixed")) == {"vienna", "stockholm"}
    geoserver.forget_requests()
    unlist_what_the_wms_hides(geoserver)
    assert drawn(tile(make_client(geoserver.settings("wms", "wmts")), "mixed")) == {"vienna"}
    assert asked(geoserver) == {"GetTile"}


def test_what_the_wms_hides_is_no_collection(make_client, geoserver, caplog):
    client = make_client(geoserver.settings("wms", "wmts"))
    hidden = {f"demo:{name}" for name in ("draft", "secret", "shelf", "ports", "overview")}
    cached = geoserver.get(f"{CACHE}?SERVICE=WMTS&REQUEST=GetCapabilities").text
    assert all(f">{name}<" in cached for name in hidden)
    ids = {each["id"] for each in json_of(client.get("/collections?limit=1000"))["collections"]}
    assert "demo:cities" in ids and not ids & hidden
    assert "in the tile cache, but hidden by the WMS" in caplog.text


@pytest.mark.parametrize(
    ("down", "statuses"), [("/wms", (503, 503, 503, 503)), (CACHE, (200, 503, 503, 503))]
)
def test_no_answer_is_made_of_half_the_facts(make_client, geoserver, down, statuses):
    def respond(request):
        is_down = request.path.endswith(down) or (down == CACHE and CACHE in request.path)
        return Reply("Down", "text/plain", 500) if is_down else geoserver.usual(request)

    geoserver.respond = respond
    client = make_client(geoserver.settings("wms", "wmts"))
    answers = (
        tile(client, "cities"),
        tile(client, "draft"),
        client.get(by_wmts("/wmts/a", "preset").replace("EPSG%3A900913", "WebMercatorQuad")),
        client.get("/collections/demo:cities/tiles"),
    )
    assert tuple(answer.status_code for answer in answers) == statuses


@pytest.mark.parametrize("layer", ["preset", "chosen", "restyled", "storms"])
@pytest.mark.parametrize("forwarded", [[], ["CQL_FILTER"]])
def test_old_wmts_clients_keep_the_caches_defaults(make_client, geoserver, layer, forwarded):
    client = make_client(geoserver.settings("wms", "wmts", forward_params=forwarded))
    ours, theirs = client.get(by_wmts("/wmts/a", layer)), geoserver.get(by_wmts(CACHE, layer))
    assert (drawn(ours), ink(ours)) == (drawn(theirs), pytest.approx(ink(theirs), rel=0.1))


def test_old_wmts_clients_are_told_that_default_and_may_use_the_caches_filter(
    make_client, geoserver
):
    client = make_client(geoserver.settings("wms", "wmts"))
    layer = identified(capabilities_of(client, "/wmts/a"), "Layer")["demo:preset"]
    assert layer.findtext("{*}Dimension/{*}Default") == MARCH["paris"]
    filtered = client.get(by_wmts("/wmts/a", "filtered", CQL_FILTER=ONLY_PARIS))
    assert drawn(filtered) == {"paris"} and "Link" not in filtered.headers


def test_the_log_and_check_say_what_a_wmts_alone_cannot_vouch_for(
    make_client, command, geoserver, caplog
):
    more = {"forward_params": "ENV", "forward_headers": "Authorization", "include": "demo:cities"}
    make_client(geoserver.settings("wms", "wmts", **more)).get("/collections")
    assert "unverified" not in caplog.text
    make_client(geoserver.settings("wmts", **more)).get("/collections")
    for said in (caplog.text, command(geoserver.settings("wmts", **more), "check").output):
        for doubt in ("ENV is no dimension", "to any user", "hidden or secured"):
            assert doubt in " ".join(said.split())


def test_check_does_not_hold_a_tile_that_is_never_used_against_the_server(command, geoserver):
    settings = geoserver.settings("wms", "wmts", include=["demo:chosen", "demo:cities"])
    assert command(settings, "check").exit_code == 0
    assert {request.query["LAYER"] for request in geoserver.requests("GetTile")} == {"demo:cities"}
