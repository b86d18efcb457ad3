"""The tile fast path against the full path through Flask."""

import flask
import pytest
from prometheus_client import REGISTRY

from tests.support.caching import cache_status, with_cache
from tests.support.painter import GREEN, RED, colour_of, tile
from tests.support.standin import Reply
from tests.support.system import wait_until


def counts():
    return {
        (sample.name, *sorted(sample.labels.items())): sample.value
        for metric in REGISTRY.collect()
        for sample in metric.samples
        if sample.name.startswith(("facade_request", "facade_cache"))
        and sample.name.endswith(("_total", "_count"))
    }


def observed(client, method, path, headers):
    before = counts()
    response = client.open(path, method=method, headers={"X-Request-Id": "same", **headers})
    moved = {name: n - before.get(name, 0) for name, n in counts().items() if n != before.get(name)}
    return response.status, sorted(response.headers), response.data, moved


@pytest.mark.parametrize("method", ["GET", "HEAD"])
@pytest.mark.parametrize("revalidates", [False, True])
@pytest.mark.parametrize("protocol", ["wms", "xyz"])
def test_the_fast_path_answers_as_the_full_path_does(
    make_client, painter, flask_calls, monkeypatch, method, revalidates, protocol
):
    monkeypatch.setattr("time.time", lambda: 2e9)  # Or max-age would run down in between.
    client = make_client(getattr(painter, protocol)(metatile=1))
    client.get("/collections")
    etag = client.get(tile() + "&_=fill").headers["ETag"]
    headers = {"If-None-Match": etag} if revalidates else {}
    flask_calls.clear()
    full, short = (observed(client, method, tile(), headers) for _ in range(2))
    assert len(flask_calls) == 1
    assert short == full
    assert len(full[-1]) == 3


@pytest.mark.parametrize("place", ["3/2/5", "3/99/5", "99/2/5", "broken"])
@pytest.mark.parametrize("cache", [True, False])
def test_another_tile_of_a_known_series_is_answered_as_the_full_path_does(
    make_client, painter, flask_calls, monkeypatch, cache, place
):
    monkeypatch.setattr("time.time", lambda: 2e9)
    fresh, knowing = (make_client(painter.xyz(cache=cache)) for _ in range(2))
    [collection] = fresh.get("/collections").json["collections"]
    series = f"/collections/{collection['id']}/map/tiles/WebMercatorQuad"
    knowing.get("/collections")
    assert knowing.get(f"{series}/0/0/0").status_code == 200
    if place == "broken":
        place, painter.answer = "3/2/5", lambda request: Reply("No", status=500)
    painter.forget_requests()
    flask_calls.clear()
    full, short = (observed(each, "GET", f"{series}/{place}", {}) for each in (fresh, knowing))
    assert short == full
    assert len(flask_calls) == (1 if full[0] == "200 OK" else 2)
    assert len(painter.requests()) == (2 if place == "3/2/5" else 0)


@pytest.mark.parametrize("more", ["", "&bgcolor=0x0000FF&transparent=true", "&width=100"])
@pytest.mark.parametrize("protocol", ["wms", "xyz"])
def test_a_known_tile_that_is_not_cached_is_asked_for_each_time(
    make_client, painter, flask_calls, protocol, more
):
    client = make_client(getattr(painter, protocol)(cache=False))
    client.get("/collections")
    assert colour_of(client.get(tile() + more)) == RED
    first = [request.path for request in painter.pictures()]
    painter.colour = GREEN
    flask_calls.clear()
    assert colour_of(client.get(tile() + more)) == GREEN and not flask_calls
    assert [request.path for request in painter.pictures()] == 2 * first


def test_the_fast_path_tells_accept_headers_apart(make_client, painter):
    client = make_client(painter.wms())
    path = tile().removesuffix("?f=png")
    kinds = ["image/png", "image/jpeg", "image/webp"] * 2
    assert [client.get(path, headers={"Accept": kind}).mimetype for kind in kinds] == kinds
    assert client.post(path, headers={"Accept": "image/png"}).status_code == 405


@pytest.fixture
def warm(make_client, painter, flask_calls, tmp_path):
    """A facade whose fast path knows a red tile, over a backend that has turned green."""
    client = make_client(with_cache(painter.wms(ttl=600, refresh=0.1, metatile=1), tmp_path))
    client.get("/collections")
    client.get(tile())
    flask_calls.clear()
    assert cache_status(client.get(tile())) == "hit" and not flask_calls
    painter.colour = GREEN
    return client


def test_the_fast_path_does_not_outlive_an_expiry(warm, skip_time):
    skip_time(601)
    assert colour_of(warm.get(tile())) == GREEN


def test_the_fast_path_does_not_outlive_a_purge(warm, painter, command):
    command(painter.wms(), "cache", "purge", "roads")
    assert wait_until(lambda: colour_of(warm.get(tile())) == GREEN)


def test_the_fast_path_does_not_outlive_its_collection(warm, painter):
    painter.layers.remove("roads")
    wait_until(lambda: warm.get("/collections/roads").status_code == 404)
    assert warm.get(tile()).status_code == 404


WMTS_TILE = "/wmts/1.0.0/roads/default/WebMercatorQuad/3/0/0.png"


@pytest.mark.parametrize("path", [tile(), WMTS_TILE])
def test_a_login_check_guards_tiles_that_somebody_has_had(make_client, painter, path):
    client = make_client(painter.wms())
    client.application.before_request(lambda: None if flask.request.authorization else ("", 401))
    assert [client.get(path, auth=("a", "b")).status_code for _ in range(2)] == [200, 200]
    neighbour = path.replace("/0/0", "/0/1")
    assert [client.get(each).status_code for each in (path, neighbour)] == [401, 401]


def wrap_views(app, hook):
    for name, view in app.view_functions.items():
        app.view_functions[name] = lambda view=view, **values: hook(view(**values))


@pytest.mark.parametrize(
    "add",
    [
        flask.Flask.after_request,
        flask.Flask.teardown_request,
        flask.Flask.teardown_appcontext,
        flask.Flask.url_value_preprocessor,
        lambda app, hook: flask.request_started.connect(hook, app),
        lambda app, hook: app.before_request_funcs["Tiles"].append(hook),
        wrap_views,
    ],
    ids=["after", "teardown", "context", "values", "signal", "blueprint", "view"],
)
def test_each_kind_of_hook_sees_each_tile_request(make_client, painter, add):
    client, seen = make_client(painter.wms()), []

    def hook(first=None, *_):
        seen.append(first)
        return first

    add(client.application, hook)
    assert [colour_of(client.get(tile())) for _ in range(3)] == [RED] * 3
    assert len(seen) == 3
