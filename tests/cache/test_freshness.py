"""How long a tile is fresh, and what is served when the backend fails."""

import pytest

from tests.support.answers import assert_problem
from tests.support.caching import cache_status, with_cache
from tests.support.painter import GREEN, MAP, RED, colour_of, exception_report, tile
from tests.support.standin import DROP, Reply
from tests.support.system import PATIENCE

FAILURES = {
    "exception": exception_report("rebuilding", content_type="image/png"),
    "500": Reply("oops", status=500),
    "429": Reply("slow down", status=429),
    "hang-up": DROP,
    "time-out": Reply(delay=30),
}


@pytest.fixture(params=["wms", "xyz"])
def settings(request, painter):
    return lambda **more: getattr(painter, request.param)(metatile=1, **more)


@pytest.mark.parametrize(
    ("own", "headers", "seconds"),
    [
        ({}, {}, 3600),
        ({"ttl": 500}, {"Cache-Control": "max-age=100"}, 500),
        ({"ttl": 500}, {"Cache-Control": "no-store"}, 500),
        ({"ttl": 500}, {"Cache-Control": "max-age=-1", "Vary": "*"}, 500),
        ({}, {"Vary": "Accept, Origin"}, 3600),
        ({"ttl": 500, "layers": {"roads": {"ttl": 200}}}, {}, 200),
        ({}, {"Cache-Control": "public, Max-Age=100", "Expires": "0"}, 100),
        ({}, {"Cache-Control": "max-age=100, s-maxage=300"}, 300),
        ({}, {"Cache-Control": "max-age=300", "Age": "100"}, 200),
    ],
    ids=str,
)
def test_a_tile_is_fresh_for_its_lifetime(
    make_client, painter, settings, skip_time, own, headers, seconds
):
    painter.headers = headers
    client = make_client(settings(**own))
    assert seconds - 20 < client.get(tile()).cache_control.max_age <= seconds
    painter.colour = GREEN
    skip_time(seconds - 30)
    aged = client.get(tile())
    assert colour_of(aged) == RED and aged.cache_control.max_age <= 30
    skip_time(31)
    assert colour_of(client.get(tile())) == GREEN


def test_expires_counts_from_the_backends_own_clock(make_client, painter, monkeypatch):
    noon = "Mon, 01 Jan 2001 12:00:00 GMT"
    monkeypatch.setattr("http.server.BaseHTTPRequestHandler.date_time_string", lambda _: noon)
    painter.headers = {"Expires": noon.replace("12:00", "12:10")}
    assert 580 < make_client(painter.xyz()).get(tile()).cache_control.max_age <= 600


@pytest.mark.parametrize(
    ("headers", "control"),
    [
        ({"Cache-Control": "no-store"}, "no-store"),
        ({"Cache-Control": "no-cache"}, "public, max-age=0, must-revalidate"),
        ({"Expires": "-1"}, "public, max-age=0"),
        ({"Cache-Control": "max-age=-1"}, "public, max-age=0"),
        ({"Cache-Control": "max-age=600", "Vary": "*"}, "no-store"),
        ({"Vary": "Accept, *"}, "no-store"),
    ],
    ids=str,
)
def test_a_backend_that_forbids_reuse(make_client, painter, settings, headers, control):
    painter.headers = headers
    client = make_client(settings())
    assert client.get(tile()).headers["Cache-Control"] == control
    painter.colour = GREEN
    assert colour_of(client.get(tile())) == GREEN


def test_a_lowered_ttl_applies_to_stored_tiles(make_client, painter, settings, skip_time, tmp_path):
    make_client(with_cache(settings(ttl=86400), tmp_path)).get(tile())
    painter.colour = GREEN
    client = make_client(with_cache(settings(ttl=60), tmp_path))
    young = client.get(tile())
    assert colour_of(young) == RED and young.cache_control.max_age <= 60
    skip_time(61)
    assert colour_of(client.get(tile())) == GREEN


@pytest.mark.parametrize("failure", FAILURES)
def test_an_expired_tile_is_served_and_marked_when_the_backend_fails(
    make_client, painter, settings, skip_time, tmp_path, failure
):
    make_client(with_cache(settings(ttl=60), tmp_path)).get(tile())
    timeout = 0.3 if failure == "time-out" else 20
    client = make_client(with_cache(settings(ttl=60, timeout=timeout), tmp_path))
    painter.answer = lambda request: FAILURES[failure]
    skip_time(100)
    stale = client.get(tile())
    assert colour_of(stale) == RED
    assert cache_status(stale).startswith("fwd=stale; ttl=-")
    assert stale.cache_control.max_age == 0


def test_what_is_made_of_expired_tiles_is_marked_and_not_kept(make_client, painter, skip_time):
    client = make_client(painter.xyz(ttl=60))
    warped = tile(level=4).replace("WebMercatorQuad/4/0/0", "WorldCRS84Quad/4/7/16")
    for path in (MAP, warped):
        client.get(path)
    painter.answer = lambda request: FAILURES["500"]
    skip_time(100)
    for path in (MAP, warped, warped + "&width=255"):
        assert cache_status(client.get(path)).startswith("fwd=stale")
    painter.answer, painter.colour = lambda request: None, GREEN
    assert colour_of(client.get(warped + "&width=255")) == GREEN


def test_a_stitched_tile_expires_with_its_oldest_source(make_client, painter, skip_time):
    client = make_client(painter.xyz(ttl=600))
    client.get(tile())
    skip_time(500)
    assert client.get(tile().replace("png", "webp")).cache_control.max_age <= 100


@pytest.mark.parametrize("failure", ["exception", "500", "hang-up"])
def test_a_failure_is_never_stored(make_client, painter, settings, tmp_path, failure):
    client = make_client(with_cache(settings(), tmp_path))
    painter.answer = lambda request: FAILURES[failure]
    failed = client.get(tile())
    assert_problem(failed, 502)
    assert failed.headers["Cache-Control"] == "no-store"
    assert list(tmp_path.glob("**/c-*/*/*")) == []
    painter.answer = lambda request: None
    assert colour_of(client.get(tile())) == RED


def test_one_failed_tile_fails_the_whole_map(make_client, painter):
    painter.answer = lambda request: FAILURES["500"] if request.path == "/4/8/7.png" else None
    path = "/collections/roads/map?bbox=0,0,40,40&width=500&height=500&f=png"
    assert_problem(make_client(painter.xyz()).get(path), 502)


@pytest.mark.parametrize("path", [tile(), tile().replace("png", "webp"), MAP])
@pytest.mark.parametrize(
    ("said", "own", "is_private"),
    [("private", {}, True), ("private", {"ttl": 50}, False), ('private="Set-Cookie"', {}, False)],
    ids=str,
)
def test_private_is_passed_on(
    make_client, painter, settings, tmp_path, path, said, own, is_private
):
    painter.headers = {"Cache-Control": f"{said}, max-age=600"}
    for _ in range(2):  # The second has only the store to go by.
        control = make_client(with_cache(settings(**own), tmp_path)).get(path).cache_control
        assert (bool(control.private), control.public) == (is_private, not is_private)


@pytest.mark.parametrize(("own", "status"), [({}, 502), ({"ttl": 60}, 200)], ids=str)
@pytest.mark.parametrize("said", ["max-age=60, must-revalidate", "s-maxage=60"])
def test_must_revalidate_is_obeyed(make_client, painter, settings, skip_time, said, own, status):
    painter.headers = {"Cache-Control": said}
    client = make_client(settings(stale_while_revalidate=600, **own))
    assert client.get(tile()).cache_control.must_revalidate == (not own)
    painter.answer = lambda request: FAILURES["500"]
    skip_time(100)
    assert client.get(tile()).status_code == status


def test_a_failure_behind_expired_tiles_is_told(make_client, painter, skip_time, caplog):
    def state():
        return client.get("/health/ready").json["backends"]["a"]

    client = make_client(painter.wms(ttl=5, metatile=1))
    client.get(tile())
    broken = Reply("database is down", status=500)
    painter.answer = lambda request: broken if request.query["LAYERS"] == "roads" else None
    skip_time(6)
    assert [client.get(tile()).status_code for _ in range(3)] == [200] * 3
    assert caplog.text.count("database is down") == 1
    client.get(tile(collection="rivers"))
    assert state() == "failing"
    painter.answer = lambda request: None
    client.get(tile())
    assert state() == "up"


@pytest.mark.parametrize(("own", "seconds"), [({}, 3600), ({"client_ttl": "10m"}, 600)], ids=str)
def test_a_tile_that_never_expires_is_not_kept_so_by_browsers(
    make_client, painter, store, skip_time, own, seconds
):
    painter.headers = {"Cache-Control": "no-cache"}
    settings = painter.wms(ttl="never", maps="tiles", **own) | {"cache": store.cache}
    settings["collections"] = {"both": {"layers": ["roads", "rivers"]}}
    paths = tile(), tile(collection="both"), MAP, "/collections/roads/styles/day/legend"
    client = make_client(settings)
    assert {client.get(path).cache_control.max_age for path in paths} == {seconds}
    client.application.extensions["facade"].cache.store.finish_evicting(PATIENCE)
    painter.colour = GREEN
    client = make_client(settings)
    skip_time(50 * 365 * 86400)
    assert [colour_of(client.get(path)) for path in paths[:3]] == [RED] * 3
