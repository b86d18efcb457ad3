"""Renewing an expired tile: by asking whether it still holds, and in the background."""

import threading

import pytest
import requests

from tests.support.caching import at_once, cache_status, getter, with_cache
from tests.support.painter import GREEN, MAP, RED, colour_of, tile
from tests.support.standin import Reply
from tests.support.system import PATIENCE, wait_until

NOON = "Mon, 01 Jan 2001 12:00:00 GMT"


@pytest.fixture(params=["wms", "xyz"])
def settings(request, painter, tmp_path):
    return lambda **more: with_cache(getattr(painter, request.param)(metatile=2, **more), tmp_path)


@pytest.mark.parametrize(
    ("name", "value", "condition"),
    [("ETag", 'W/"1"', "If-None-Match"), ("Last-Modified", NOON, "If-Modified-Since")],
)
def test_a_304_renews_the_tile(make_client, painter, settings, skip_time, name, value, condition):
    painter.headers = {name: value, "Cache-Control": "private, max-age=20"}
    make_client(settings()).get(tile())
    client, painter.colour = make_client(settings()), GREEN
    for headers, seconds in ({}, 20), ({"Cache-Control": "private, max-age=30"}, 30):
        unchanged = Reply(status=304, headers=headers)
        painter.answer = lambda asked, reply=unchanged: (
            reply if asked.headers[condition] == value else None
        )
        skip_time(21)
        renewed = client.get(tile())
        assert (colour_of(renewed), cache_status(renewed)) == (RED, "fwd=miss")
        assert (
            seconds - 5 < renewed.cache_control.max_age <= seconds and renewed.cache_control.private
        )
        assert cache_status(client.get(tile())) == "hit"
    painter.answer = lambda request: None
    skip_time(31)
    assert colour_of(client.get(tile())) == GREEN


def test_a_304_renews_the_metatile_but_for_what_is_purged(
    make_client, painter, command, skip_time, tmp_path
):
    painter.headers, settings = {"ETag": '"1"'}, painter.wms(ttl=20)
    make_client(with_cache(settings, tmp_path)).get(tile())
    command(settings, "cache", "purge", "roads", "--bbox", "-23,20,-22,21")  # In row 3, column 3
    painter.answer = lambda request: Reply(status=304) if request.headers["If-None-Match"] else None
    skip_time(21)
    client, painter.colour = make_client(with_cache(settings, tmp_path)), GREEN
    assert [cache_status(client.get(tile(n, n))) for n in range(3)] == ["fwd=miss", "hit", "hit"]
    assert colour_of(client.get(tile(3, 3))) == GREEN


@pytest.mark.parametrize(
    ("own", "control"),
    [
        ({"stale_while_revalidate": "1m"}, "max-age=5"),
        ({"layers": {"roads": {"stale_while_revalidate": 60}}}, "max-age=5"),
        ({}, "max-age=5, stale-while-revalidate=60"),
    ],
    ids=["setting", "layer", "directive"],
)
def test_an_expired_tile_is_served_while_one_request_renews_it(
    make_client, painter, settings, skip_time, own, control
):
    painter.headers, released = {"Cache-Control": control}, threading.Event()
    clients = [make_client(settings(**own)) for _ in range(2)]
    clients[0].get(tile())
    painter.answer, painter.colour = lambda request: released.wait(PATIENCE) and None, GREEN
    skip_time(6)
    answers = at_once(lambda client: getter(client)(tile()), clients * 4)
    released.set()
    for answer in answers:
        assert (colour_of(answer), answer.cache_control.max_age) == (RED, 0)
        assert cache_status(answer).endswith("detail=stale-while-revalidate")
    wait_until(lambda: all(cache_status(client.get(tile())) == "hit" for client in clients))
    assert colour_of(clients[1].get(tile())) == GREEN and len(painter.pictures()) == 2
    painter.colour = RED
    skip_time(70)
    assert colour_of(make_client(settings(**own)).get(tile())) == RED, "past the window, it waits"


@pytest.mark.parametrize("path", [MAP, tile().replace("png", "webp")])
def test_what_is_stitched_is_renewed_too(make_client, painter, skip_time, path):
    client = make_client(painter.xyz(ttl=5, stale_while_revalidate=60))
    client.get(path)
    painter.colour = GREEN
    skip_time(6)
    assert "stale-while-revalidate" in cache_status(client.get(path))
    wait_until(lambda: "stale" not in cache_status(client.get(path)))
    assert colour_of(client.get(path)) == GREEN


def test_a_renewal_that_fails_is_told(make_client, painter, settings, skip_time, caplog):
    client = make_client(settings(ttl=5, stale_while_revalidate=60))
    client.get(tile())
    painter.answer = lambda request: Reply("database is down", status=500)
    skip_time(6)
    assert colour_of(client.get(tile())) == RED
    wait_until(lambda: "database is down" in caplog.text)
    assert list(client.get("/health/ready").json["backends"].values()) == ["failing"]


@pytest.mark.real_servers
def test_mapcache_answers_304(make_client, relay, servers, skip_time):
    statuses = []

    def forward_with_headers(request):
        reply = requests.get(
            servers.url + request.target, headers=request.headers, timeout=PATIENCE
        )
        statuses.append(reply.status_code)
        validator = {"Last-Modified": reply.headers.get("Last-Modified")}
        return Reply(reply.content, status=reply.status_code, headers=validator)

    relay.respond = forward_with_headers
    template = (
        relay.url_for(servers.wmts) + "/1.0.0/dots/default/GoogleMapsCompatible/{z}/{y}/{x}.png"
    )
    client = make_client({"backends": {"roads": {"xyz": template, "ttl": 5}}})
    first = client.get(tile(2, 4))
    for _ in range(2):  # A tile that MapCache has only just drawn has no date yet.
        skip_time(6)
        assert client.get(tile(2, 4)).data == first.data
    assert statuses[-1] == 304
