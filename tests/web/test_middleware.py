"""What holds for each request: its allowance of backend requests, its id and its proxy."""

import pytest

from tests.support.answers import assert_problem
from tests.support.painter import tile
from tests.support.wms import successor_of


def test_a_map_that_needs_too_many_requests_makes_none(make_client, painter):
    client = make_client(painter.xyz() | {"limits": {"max_backend_requests": 4}})
    assert_problem(client.get("/collections/roads/map?width=1500"), 413)
    assert painter.pictures() == []


def test_a_package_stays_within_the_allowance(make_client, painter):
    client = make_client(painter.xyz() | {"limits": {"max_backend_requests": 8}})
    package = client.get("/collections/roads/map/tiles/WebMercatorQuad?multiTileType=tiles")
    assert package.data and 'rel="next"' in package.headers["Link"]
    assert 0 < len(painter.pictures()) <= 8


FORWARDED = {
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "maps.example",
    "X-Forwarded-Prefix": "/ogc",
}


@pytest.mark.parametrize(
    ("service", "peer", "root"),
    [
        ({}, "127.0.0.1", "http://localhost/"),
        ({"trusted_proxies": ["10.0.0.0/8"]}, "192.0.2.1", "http://localhost/"),
        ({"trusted_proxies": ["10.0.0.0/8"]}, "10.1.2.3", "https://maps.example/ogc/"),
        ({"trusted_proxies": ["10.0.0.0/8"]}, "::ffff:10.1.2.3", "https://maps.example/ogc/"),
        ({"url": "https://a.example/b/", "trusted_proxies": "::1"}, "::1", "https://a.example/b/"),
    ],
    ids=str,
)
def test_links_behind_a_proxy(make_client, painter, service, peer, root):
    client = make_client(painter.wms() | {"service": service})
    for path in ("/", "/collections/roads", "/collections/roads/map/tiles/WebMercatorQuad"):
        document = client.get(path, headers=FORWARDED, environ_base={"REMOTE_ADDR": peer}).json
        assert {link["href"][: len(root)] for link in document["links"]} == {root}


@pytest.mark.parametrize(
    ("headers", "root"),
    [
        ({"Host": "map_facade:8000"}, "http://map_facade:8000"),
        ({"Host": "[2001:db8::1]:80"}, "http://[2001:db8::1]"),
        ({"Host": 'a.example/"b'}, "http://localhost"),
        ({"X-Forwarded-Host": "a>b"}, "http://localhost"),
        ({"X-Forwarded-Host": "my_proxy", "X-Forwarded-Prefix": "/a b"}, "http://my_proxy/a%20b"),
        ({"Forwarded": 'for="[::1]";Proto=https; host="a.example:8443"'}, "https://a.example:8443"),
        # Only the last proxy is trusted.
        ({"Forwarded": 'host="forged, for=192.0.2.1;proto=https'}, "https://localhost"),
        # A proxy that sets these may pass on what a client has written in the other.
        (FORWARDED | {"Forwarded": "proto=http;host=forged"}, "https://maps.example/ogc"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_links_start_with_the_address_that_was_asked(make_client, painter, headers, root):
    client = make_client(painter.wms() | {"service": {"trusted_proxies": "127.0.0.1"}})
    assert client.get("/", headers=headers).json["links"][0]["href"].startswith(f"{root}/")
    for _ in ("by the view", "by the fast path"):
        answer = client.get("/wmts/1.0.0/roads/default/WebMercatorQuad/3/0/0.png", headers=headers)
        assert successor_of(answer) == root + tile()
    stranger = {"headers": headers, "environ_base": {"REMOTE_ADDR": "192.0.2.1"}}
    assert "Host" in headers or "http://localhost/" in client.get("/", **stranger).text


@pytest.mark.parametrize("given", [None, "abc-1", "two words", "x" * 65])
def test_the_request_id_goes_upstream_and_back(make_client, painter, given):
    path = "/collections/roads/map?width=400"
    answer = make_client(painter.xyz()).get(path, headers={"X-Request-Id": given} if given else {})
    assert (answer.headers["X-Request-Id"] == given) == (given == "abc-1")
    assert len(painter.pictures()) > 1
    assert {r.headers["X-Request-Id"] for r in painter.pictures()} == {
        answer.headers["X-Request-Id"]
    }
