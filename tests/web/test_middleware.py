"""What holds for each request: its allowance of backend requests, its id and its proxy."""

import pytest

from tests.support.answers import assert_problem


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


@pytest.mark.parametrize("given", [None, "abc-1", "two words", "x" * 65])
def test_the_request_id_goes_upstream_and_back(make_client, painter, given):
    path = "/collections/roads/map?width=400"
    answer = make_client(painter.xyz()).get(path, headers={"X-Request-Id": given} if given else {})
    assert (answer.headers["X-Request-Id"] == given) == (given == "abc-1")
    assert len(painter.pictures()) > 1
    assert {r.headers["X-Request-Id"] for r in painter.pictures()} == {
        answer.headers["X-Request-Id"]
    }
