"""A backend's address and credentials show in no answer and no log."""

import logging

import pytest

from facade.backends.http.secrets import credentials_of, scrub, secrets_of
from facade.config import BackendSettings
from tests.support.painter import MAP, WMS_REQUEST, WMS_VIEW, exception_report, tile
from tests.support.standin import DROP, Reply


def test_no_address_or_credential_shows(make_client, painter, caplog, tmp_path):
    caplog.set_level(logging.DEBUG, "facade")
    secret = {
        "wms": painter.url.replace("//", "//ann:hush-1@") + "/hush-2-0123456789ab/wms?key=hush%2F3",
        "headers": {"X-Key": "Token hush-4", "Cookie": "a=b; session=hush-5-abc"},
        "forward_headers": ["X-User"],
    }
    client = make_client(painter.wms(**secret) | {"log": {"requests": True}})
    paths = [
        *("/", "/?f=html", "/api", "/collections", "/collections/roads?f=html", "/tms/1.0.0/"),
        *("/collections/roads/styles", "/collections/roads/map/tiles/WebMercatorQuad"),
        *("/collections/roads/styles/day/legend", "/collections/roads/map/info?i=1&j=1"),
        *(
            MAP,
            tile(),
            WMS_REQUEST + "GetCapabilities",
            f"{WMS_REQUEST}GetMap&layers=roads{WMS_VIEW}",
        ),
        *("/health/ready", "/metrics"),
    ]

    def echo(request):
        return f"{request.headers} {request.target} {painter.url} hush-1, hush/3 or hush-5-abc"

    shown = ""
    for answer in (
        lambda request: None,
        lambda request: exception_report(echo(request)),
        lambda request: Reply(echo(request), status=500),
        lambda request: Reply(status=302, headers={"Location": request.target}),
        lambda request: DROP,
    ):
        painter.answer = answer
        for path in paths:
            response = client.get(path, headers={"X-User": "hush-6"})
            assert response.status_code != 500
            shown += f"{response.headers} {response.data}"
    shown += caplog.text
    assert "[hidden]" in shown
    for private in ("hush", "YW5uOmh1c2gtMQ", "127.0.0.1", f":{painter.port}"):
        assert private not in shown


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("https://hush-key@maps.example/wms", "bad key hush-key"),
        ("https://maps.example/wms?hush-key", "bad key hush-key"),
        ("https://maps.example/wms?k=hush/a%3D", "bad key hush/a%3D"),
        ("https://maps.example/wms?k=hush/a", r'{"key": "hush\/a"}'),
        ("https://maps.example/pk.hush1234.abcdefgh/wms", "bad key pk.hush1234.abcdefgh"),
        ("https://hush.example/wms", "HUSH.example is busy"),
        ("https://maps.example/wms", "cannot open host=hush user=hush password='a hush'"),
        ("https://maps.example/wms", "cannot open /srv/hush/roads.shp or C:\\hush\\roads.shp"),
        ("https://maps.example/wms", "no route to hush.lan:5432, [fd00::1]:80 or fd00:0:0::7"),
    ],
)
def test_each_spelling_of_a_secret_is_hidden(url, said):
    shown = scrub(said, secrets_of(BackendSettings(wms=url))).lower()
    assert "hush" not in shown and "fd00" not in shown


def test_scrubbing_keeps_what_helps():
    said = "InvalidCRS: EPSG:3006 is not offered for topp:states at 2025-01-01T12:30:00Z"
    assert scrub(said, secrets_of(BackendSettings(wms="https://maps.example/wms"))) == said


def test_credentials_are_no_words_that_data_could_hold():
    settings = BackendSettings(
        wms="http://ann:geoserver@gis/wms?map=buildings&authkey=0123456789",
        headers={"Cookie": "JSESSIONID=ABCDEF123456; a=b", "Referer": "https://maps.example"},
    )
    assert set(credentials_of(settings)) == {"0123456789", "ABCDEF123456", "YW5uOmdlb3NlcnZlcg=="}
