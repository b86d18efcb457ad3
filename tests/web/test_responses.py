"""Validators and HEAD on every resource."""

import pytest

from tests.support.facades import facade_client
from tests.support.painter import GREEN, MAP, WMS_REQUEST, WMS_VIEW, Painter, colour_of, tile

TILESET = "/collections/roads/map/tiles/WebMercatorQuad"
WMS_MAP = f"{WMS_REQUEST}GetMap&layers=roads{WMS_VIEW}"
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
        client.get("/collections")  # Until the backend is read, no document may be kept.
        yield client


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
