"""Reading access logs."""

import gzip
from datetime import UTC, datetime

import pytest
import requests

from facade.cutover.access_logs import LoggedRequest, logged_request, read_logs
from facade.errors import BadRequest
from tests.support.nginx import running_nginx
from tests.support.system import free_port, wait_until

WHEN = datetime(2026, 12, 1, 8, 35, 7, tzinfo=UTC)
COMMON = '192.0.2.7 - - [01/Dec/2026:10:05:07 +0130] "GET /wms?a=b HTTP/1.1" 200 512'
CHROME = (
    "Mozilla/5.0 (X11; Linux) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36"
)


@pytest.mark.parametrize(
    ("line", "client"),
    [
        (COMMON, "192.0.2.7"),
        (COMMON.replace("192.0.2.7 - -", "maps.example:443 2001:db8::7 - jo"), "2001:db8::7"),
        (COMMON.replace("192.0.2.7", "desk.example").replace("512", "-"), "desk.example"),
        (COMMON + ' "-" "-"', "192.0.2.7"),
        (COMMON + ' "https://me:pw@Portal.example:8443?a=/b" "QGIS/1"', "portal.example:8443"),
        (COMMON + ' "-" "Mozilla/5.0 QGIS/33400/Windows 10" "198.51.100.1" 0.004', "QGIS"),
        (COMMON + f' "-" "{CHROME}"', "Chrome"),
        (COMMON + f' "about:blank" "{CHROME} Edg/140.0"', "Edg"),
        (COMMON + ' "-" "ArcGIS Pro 3.1.0 (0) - ArcGISPro"', "ArcGIS Pro"),
        (COMMON + ' "-" "Mozilla/5.0 (compatible; Mapbot/2.1; +http://a.example)"', "Mapbot"),
        (COMMON + r' "\"x\" \\" "GDAL/3.6 \"y\""', "GDAL"),
        (COMMON.replace("01/Dec/2026:10:05:07 +0130", "2026-12-01T09:35:07+01:00"), "192.0.2.7"),
        (COMMON.replace("GET /", "GET http://maps.example:80/"), "192.0.2.7"),
    ],
)
def test_a_line_gives_its_request_and_its_client(line, client):
    assert logged_request(line) == LoggedRequest("GET", "/wms?a=b", client, WHEN, 200)


@pytest.mark.parametrize(
    "line",
    ["/wms?a=b", "https://u:p@a.example/wms?a=b#top", '"HTTP://a.example/wms?a=b"', "GET /wms?a=b"],
)
def test_a_list_of_urls(line):
    assert logged_request(line) == LoggedRequest("GET", "/wms?a=b")


@pytest.mark.parametrize(
    "line",
    [
        'haproxy[7]: 192.0.2.7:9 [01/Dec/2026:10:05:07.655] in gs/1 200 9 "GET /wms?a=b HTTP/1.1"',
        '{"request":"GET /wms?a=b HTTP/1.1","status":"200"}',
        'h2 2026-12-01T10:05:07Z app/lb 200 "GET https://a.example:443/wms?a=b HTTP/2.0" "QGIS"',
        "GET /wms?a=b 200",
    ],
)
def test_of_another_format_the_request_is_read(line):
    assert logged_request(line) == LoggedRequest("GET", "/wms?a=b")


def test_our_own_line_in_a_journal():
    fields = '{"method": "GET", "target": "/wms?a=b", "status": 200, "user_agent": "QGIS/3"}'
    line = f"2026-12-01T08:35:07.000+00:00 INFO [1f] GET '/wms' 200 1.0 ms {fields}"
    found = logged_request(f"Dec 01 09:35:07 host ogc-facade[12]: {line}")
    assert found == LoggedRequest("GET", "/wms?a=b", "QGIS", WHEN, 200)


@pytest.mark.parametrize(
    "line",
    [
        '{"method": "GET", "target": "/", "status": 1e999}',
        *("#Fields: date time", '{"message": "Reading"}', '{"method": 1, "target": []}', "{}"),
        COMMON.replace("GET /wms?a=b HTTP/1.1", r"\x16\x03\x01"),
        COMMON.replace("GET /wms?a=b HTTP/1.1", "-"),
    ],
)
def test_a_line_without_a_request(line):
    assert logged_request(line) is None


@pytest.mark.parametrize("time", ["31/Feb/2026:10:05:07 +0130", "01/Dez/2026:10:05:07 +0100", ""])
def test_a_request_counts_without_its_time(time):
    assert logged_request(COMMON.replace("01/Dec/2026:10:05:07 +0130", time)).time is None


def test_what_nginx_escapes_comes_back_as_a_url(tmp_path):
    log, port = tmp_path / "access.log", free_port()
    server = f"server {{ listen 127.0.0.1:{port}; access_log {log} combined; return 204; }}"
    with running_nginx(server, port), requests.Session() as session:
        asked = requests.Request(
            "GET", f"http://127.0.0.1:{port}/", {"User-Agent": 'Q"/1'}
        ).prepare()
        asked.url += "wms?LAYERS=stra%C3%9Fe&CQL_FILTER=a='b'"
        session.send(asked)
        wait_until(lambda: "LAYERS" in log.read_text())
    found = list(read_logs([log]))[-1]
    assert found[:3] == ("GET", "/wms?LAYERS=stra%C3%9Fe&CQL_FILTER=a='b'", "Q")
    assert abs((datetime.now(UTC) - found.time).total_seconds()) < 600
    assert logged_request(COMMON.replace("a=b", r"a=\xC3\x9F\x22")).target == "/wms?a=%C3%9F%22"


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode(),
        lambda text: gzip.compress(text[:90].encode()) + gzip.compress(text[90:].encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
    ],
    ids=["plain", "gzip", "windows", "powershell"],
)
def test_a_file_is_read_however_it_was_saved(tmp_path, saved):
    (path := tmp_path / "log").write_bytes(saved(f"/a\n\n/{'b' * 70_000}\nnoise\n{COMMON}"))
    unread = []
    found = [each.target for each in read_logs([path], lambda: unread.append(1))]
    assert (found, len(unread)) == (["/a", "/wms?a=b"], 2)


def test_a_file_that_breaks_off_is_an_error(tmp_path):
    (path := tmp_path / "log.gz").write_bytes(gzip.compress(b"/a\n" * 9)[:-9])
    with pytest.raises(BadRequest, match=r"log\.gz cannot be read: Compressed file ended"):
        list(read_logs([path]))
