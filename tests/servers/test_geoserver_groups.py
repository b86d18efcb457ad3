"""What GeoServer's groups draw, and what `exclude`, clips and purges make of it."""

import pytest

from tests.support.access import access, anyone
from tests.support.answers import json_of
from tests.support.caching import with_cache
from tests.support.geoserver.catalog import GROUPS
from tests.support.geoserver.front import LOGGED_IN, LOGIN
from tests.support.ogcapi import EUROPE, get_map
from tests.support.pictures import find_dot
from tests.support.standin import Reply
from tests.support.stripes import clip_file
from tests.support.wms import exception_of
from tests.support.wms import get_map as wms_url

pytestmark = pytest.mark.xdist_group("geoserver")
LISTED = GROUPS.keys() - {"ports", "shelf"}


def groups_of(client, prefix="demo:"):
    collections = json_of(client.get("/collections?limit=1000"))["collections"]
    ids = {each["id"] for each in collections}
    return {name for name in GROUPS if prefix + name in ids}


def described(geoserver):
    names = {request.query["LAYERS"] for request in geoserver.requests("DescribeLayer")}
    return {name for name in GROUPS if f"demo:{name}" in names}


@pytest.mark.parametrize(
    ("excluded", "gone"),
    [
        ("towns", {"guide", "atlas"}),
        ("storms", {"weather"}),
        ("harbours", {"tour", "scene"}),  # Through a group that is not listed.
        ("ports", {"tour"}),
        ("overview", {"scene"}),  # The root of an EO group is not listed.
        ("pal*", {"tour", "mixed"}),
        ("cities", set()),
    ],
)
def test_exclude_takes_each_group_that_draws_the_layer(make_client, geoserver, excluded, gone):
    client = make_client(geoserver.settings("wms", "wmts", exclude=f"demo:{excluded}"))
    assert LISTED - groups_of(client) == gone


@pytest.mark.parametrize(
    ("closed", "gone"),
    [("towns", {"guide", "atlas"}), ("harbours", {"tour", "scene"}), ("cities", set())],
)
def test_a_rule_closes_each_group_that_draws_a_closed_layer(make_client, geoserver, closed, gone):
    rules = access(anyone(but=f"demo:{closed}"))
    client = make_client(geoserver.settings("wms", "wmts", passthrough=True) | rules)
    assert LISTED - groups_of(client) == gone
    for name in (closed, *gone):
        for spelling in (name, f"demo:{name}"):
            refusal = client.get(wms_url("/wms/a", LAYERS=spelling))
            assert exception_of(refusal)[0] == "LayerNotDefined"
        assert f"demo:{name}<" not in client.get("/wms/a?REQUEST=GetCapabilities").text


def test_a_closed_group_needs_the_area_of_its_member(make_client, geoserver, tmp_path):
    cut, west = ["demo:palaces", "demo:tour"], clip_file(tmp_path, -15, 33, 0, 63)
    client = make_client(
        geoserver.settings("wms") | access(anyone(but=cut), anyone(cut, area=west))
    )
    assert LISTED - groups_of(client) == {"mixed"}
    picture = get_map(client, "demo:tour", **EUROPE)
    assert find_dot(picture, "lisbon") and not find_dot(picture, "vienna")


def test_a_workspace_names_its_members_without_its_prefix(make_client, geoserver):
    client = make_client(geoserver.settings("wms", at="/demo", exclude="storms"))
    assert LISTED - groups_of(client, "") == {"weather"}


@pytest.mark.parametrize("request_", ["GetMap", "DescribeLayer"])
def test_passthrough_does_not_reach_a_closed_groups_excluded_member(
    make_client, geoserver, request_
):
    client = make_client(geoserver.settings("wms", passthrough=True, exclude="demo:harbours"))
    for name in ("demo:tour", "demo:ports", "tour"):
        refusal = client.get(wms_url("/wms/a", LAYERS=name, REQUEST=request_))
        assert exception_of(refusal)[0] == "LayerNotDefined"


def test_a_closed_group_needs_the_clip_of_its_member(make_client, geoserver, tmp_path, caplog):
    west = {"clip": clip_file(tmp_path, -15, 33, 0, 63)}
    client = make_client(
        geoserver.settings("wms", layers={"demo:palaces": west, "demo:tour": west})
    )
    assert LISTED - groups_of(client) == {"mixed"}
    assert "group 'demo:mixed': it would draw 'demo:palaces' outside its clip" in caplog.text
    picture = get_map(client, "demo:tour", **EUROPE)
    assert find_dot(picture, "lisbon") and not find_dot(picture, "vienna")


def test_members_are_asked_for_only_when_something_is_guarded(make_client, geoserver):
    assert groups_of(make_client(geoserver.settings("wms", include="demo:*"))) == LISTED
    assert not geoserver.requests("DescribeLayer")
    groups_of(make_client(geoserver.settings("wms", exclude="demo:cities")))
    assert described(geoserver) == LISTED


def test_the_snapshot_keeps_the_members(make_client, geoserver, tmp_path):
    settings = with_cache(geoserver.settings("wms", exclude="demo:storms"), tmp_path)
    assert LISTED - groups_of(make_client(settings)) == {"weather"}
    geoserver.stop()
    assert LISTED - groups_of(make_client(settings)) == {"weather"}


def test_a_group_whose_members_are_not_told_is_left_out(make_client, geoserver, caplog):
    def respond(request):
        is_blocked = request.operation == "DescribeLayer" and "tour" in request.query["LAYERS"]
        return Reply("Forbidden", "text/plain", 403) if is_blocked else geoserver.usual(request)

    geoserver.respond = respond
    client = make_client(geoserver.settings("wms", exclude="demo:cities"))
    assert LISTED - groups_of(client) == {"tour"}
    assert "group 'demo:tour': its members are not known" in caplog.text


def test_a_group_with_another_style_may_draw_other_layers(make_client, geoserver):
    own = "<Name>default-style-demo:tour</Name>"
    geoserver.edits = [(own, f"{own}</Style><Style><Name>by-night</Name>")]
    client = make_client(geoserver.settings("wms", exclude="demo:cities"))
    assert LISTED - groups_of(client) == {"tour"}


@pytest.mark.parametrize("has_login", [True, False])
def test_a_member_that_only_clients_may_see_is_still_excluded(make_client, geoserver, has_login):
    assert find_dot(geoserver.get(wms_url(LAYERS="demo:mixed"), LOGGED_IN), "stockholm")
    login = {"auth": {"username": LOGIN[0], "password": LOGIN[1]}} if has_login else {}
    settings = {"forward_headers": "Authorization", "exclude": "demo:secret", **login}
    left = groups_of(make_client(geoserver.settings("wms", **settings)))
    assert left == (LISTED - {"mixed"} if has_login else set())


def test_a_wmts_alone_does_not_tell_what_a_group_draws(make_client, geoserver):
    client = make_client(geoserver.settings("wmts", exclude="demo:storms"))
    assert not groups_of(client) and find_dot(get_map(client, "demo:cities", **EUROPE), "paris")


@pytest.mark.parametrize(
    ("settings", "purged", "made_again"),
    [
        ({}, "towns", {"guide", "atlas", "weather", "tour"}),  # Any closed group may draw it.
        ({"exclude": "demo:cities"}, "towns", {"guide", "atlas"}),
        ({"exclude": "demo:cities"}, "harbours", {"tour"}),
    ],
)
def test_a_purge_reaches_each_group_that_may_draw_the_layer(
    command, geoserver, settings, purged, made_again
):
    def made():
        seeded = {
            name: command(
                geoserver.settings("wms", **settings), "seed", f"demo:{name}", "--levels", "0"
            )
            for name in ("guide", "atlas", "weather", "tour")
        }
        return {name for name, run in seeded.items() if run.output.startswith("1 made")}

    assert len(made()) == 4
    command(geoserver.settings("wms", **settings), "cache", "purge", f"demo:{purged}")
    assert made() == made_again
