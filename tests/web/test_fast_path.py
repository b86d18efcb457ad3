"""Validators and HEAD on every resource, and the shortcut against the full path."""

import pytest
from prometheus_client import REGISTRY

from facade.web.fast_path import Shortcut
from tests.support.caching import cache_status, with_cache
from tests.support.facades import facade_client
from tests.support.painter import GREEN, MAP, Painter, colour_of, tile
from tests.support.standin import Reply
from tests.support.system import wait_until

TILESET = "/collections/roads/map/tiles/WebMercatorQuad"
WMS_MAP = (
    "/wms?service=WMS&version=1.3.0&request=GetMap&layers=roads&styles="
    "&crs=CRS:84&bbox=0,0,10,10&width=20&height=20&format=image/png"
)
RESOURCES = [
    *("/", "/?f=html", "/conformance", "/api", "/api?f=html", "/collections", "/styles"),
    *("/collections/roads", "/collections/roads?f=html", "/collections/roads/styles"),
    *("/collections/roads/styles/day/legend", "/tileMatrixSets", "/projectionsAndDatums"),
    *("/tileMatrixSets/WebMercatorQuad", "/collections/roads/map/tiles", TILESET),
    *(TILESET + "?f=tilejson", TILESET + "?multiTileType=url&limit=2", tile(), MAP),
    *(MAP.replace("png", "svg"), "/collections/roads/map/info?i=1&j=1", "/tms/", "/tms/1.0.0/"),
    *("/tms/1.0.0/roads/WebMercatorQuad/", "/tms/1.0.0/roads/WebMercatorQuad/0/0/0.png"),
    *("/wms?service=WMS&request=GetCapabilities", WMS_MAP),
]


@pytest.fixture(scope="module")
def client():
    with Painter() as painter, facade_client(painter.wms()) as client:
        yield client


@pytest.fixture
def flask_calls(monkeypatch):
    """The paths that took the full way."""
    calls, answer = [], Shortcut.answer

    def recording(self, environ):
        if (found := answer(self, environ)) is None:
            calls.append(environ["PATH_INFO"])
        return found

    monkeypatch.setattr(Shortcut, "answer", recording)
    return calls


@pytest.mark.parametrize("path", RESOURCES)
def test_validators_and_head(client, path):
    full = client.get(path)
    assert full.status_code == 200
    control = full.cache_control
    assert control.no_cache if "/info" in path else control.public and control.max_age > 0
    assert "Accept" in full.vary
    etag = full.headers["ETag"]
    head = client.head(path)
    assert (head.status_code, head.data, head.headers["ETag"]) == (200, b"", etag)
    assert (head.content_length, head.content_type) == (len(full.data), full.content_type)
    for known in (etag, f'"other", W/{etag}'):
        same = client.get(path, headers={"If-None-Match": known})
        assert (same.status_code, same.data, same.headers["ETag"]) == (304, b"", etag)
        assert (same.cache_control.keys(), same.vary) == (control.keys(), full.vary)
    assert client.get(path, headers={"If-None-Match": '"other"'}).status_code == 200


def test_a_new_picture_has_a_new_etag(make_client, painter):
    client = make_client(painter.wms())
    known = {"If-None-Match": client.get(MAP).headers["ETag"]}
    painter.colour = GREEN
    assert colour_of(client.get(MAP, headers=known)) == GREEN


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
def test_the_shortcut_answers_as_the_full_path_does(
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


def test_the_shortcut_tells_accept_headers_apart(client):
    path = tile().removesuffix("?f=png")
    kinds = ["image/png", "image/jpeg", "image/webp"] * 2
    assert [client.get(path, headers={"Accept": kind}).mimetype for kind in kinds] == kinds
    assert client.post(path, headers={"Accept": "image/png"}).status_code == 405


@pytest.fixture
def warm(make_client, painter, flask_calls, tmp_path):
    """A facade whose shortcut knows a red tile, over a backend that has turned green."""
    client = make_client(with_cache(painter.wms(ttl=600, refresh=0.1, metatile=1), tmp_path))
    client.get("/collections")
    client.get(tile())
    flask_calls.clear()
    assert cache_status(client.get(tile())) == "hit" and not flask_calls
    painter.colour = GREEN
    return client


def test_the_shortcut_does_not_outlive_an_expiry(warm, skip_time):
    skip_time(601)
    assert colour_of(warm.get(tile())) == GREEN


def test_the_shortcut_does_not_outlive_a_purge(warm, painter, command):
    command(painter.wms(), "cache", "purge", "roads")
    assert wait_until(lambda: colour_of(warm.get(tile())) == GREEN)


def test_the_shortcut_does_not_outlive_its_collection(warm, painter):
    painter.layers.remove("roads")
    wait_until(lambda: warm.get("/collections/roads").status_code == 404)
    assert warm.get(tile()).status_code == 404
