"""Replies on their way through `passthrough`: streams, failures, headers, addresses and keys."""

import gzip
import io
import random
import zipfile
from datetime import date

import pytest
import requests

from facade.errors import UpstreamError
from facade.web.wms.passthrough.addresses import AddressReplacer
from tests.support.facades import running_facade
from tests.support.standin import DROP, Reply
from tests.support.system import HANG, PATIENCE, wait_until
from tests.support.wms import exception_of, get_map

MAP = get_map("/wms/a", LAYERS="roads")
PUBLIC = "https://maps.example/ogc/wms/a"
LONG = random.Random(1).randbytes(300_000)


@pytest.fixture
def answering(make_client, painter):
    """Gives a client over a backend that has this reply for all but capabilities."""

    def connect(reply, **settings):
        painter.answer = reply if callable(reply) else lambda request: reply
        legacy = {"legacy": {"sunset": date(2030, 1, 1)}}
        return make_client(painter.wms(passthrough=True, **settings) | legacy)

    return connect


@pytest.mark.parametrize(
    "reply",
    [
        Reply(b"%PDF", "application/pdf", headers={"Content-Disposition": "inline; filename=a"}),
        Reply("Zürich".encode("latin-1"), "text/plain;charset=ISO-8859-1", 500),
        Reply("Later", "text/plain", 429, {"Retry-After": "7"}),
        Reply("Gone", "text/html", 404, {"Cache-Control": "max-age=60, public"}),
        Reply(LONG, "image/tiff", headers={"Content-Length": len(LONG), "ETag": '"a"'}),
    ],
    ids=lambda reply: reply.content_type,
)
def test_status_type_headers_and_bytes(answering, reply):
    answer = answering(reply).get(MAP)
    body = reply.body if isinstance(reply.body, bytes) else reply.body.encode()
    assert (answer.status_code, answer.content_type) == (reply.status, reply.content_type)
    assert answer.data == body and "Sunset" in answer.headers
    assert {name: answer.headers[name] for name in reply.headers} == {
        name: str(value) for name, value in reply.headers.items()
    }
    assert ("Content-Security-Policy" in answer.headers) == (body != b"%PDF")


def test_a_compressed_stream_and_the_reuse_of_its_connection(answering, painter):
    client = answering(
        Reply(gzip.compress(LONG), "image/tiff", headers={"Content-Encoding": "gzip"})
    )
    assert [client.get(MAP).data for _ in range(2)] == [LONG, LONG]
    assert len({request.client_port for request in painter.pictures()}) == 1


def test_a_long_reply_is_streamed_and_holds_its_place(answering, painter):
    client = answering(Reply(LONG, "image/tiff", drip=0.001), max_requests=1, timeout=0.5)
    slow = client.get(MAP, buffered=False)
    assert slow.status_code == 200 and LONG.startswith(next(slow.response))
    painter.answer = lambda request: Reply("Next", "text/plain")
    # The client reads no further, and loses its place at the time-out.
    assert wait_until(lambda: client.get(MAP).text == "Next")
    with pytest.raises(UpstreamError, match="in time"):
        slow.get_data()


def test_a_client_that_leaves_frees_its_place(answering):
    client = answering(Reply(LONG, "image/tiff"), max_requests=1)
    client.head(MAP).close()
    client.get(MAP, buffered=False).close()
    assert client.get(MAP).data == LONG


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        (DROP, 502),
        (Reply("Short", "text/plain", cut_after=2), 502),
        (Reply("Late", delay=HANG), 504),
        (Reply("Who?", status=401, headers={"WWW-Authenticate": "Basic"}), 502),
    ],
)
def test_a_failure_before_the_first_byte_is_an_exception(answering, reply, status):
    client = answering(reply, timeout=0.3 if reply.delay else PATIENCE)
    assert exception_of(client.get(MAP), status)[1].startswith("Backend a")


def test_under_gunicorn_a_cut_reply_does_not_look_whole_and_a_page_runs_no_script(painter, browser):
    page = "<p>Safe</p><script>document.body.textContent = 'Ran'</script>"
    replies = {
        "page": Reply(page, "text/html"),
        "svg": Reply(f'<svg xmlns="http://www.w3.org/2000/svg">{page}</svg>', "image/svg+xml"),
        **{kind: Reply(b"a " * 99_999, kind, cut_after=99_999) for kind in ("text/xml", "a/b")},
    }
    painter.answer = lambda request: replies[request.query["FORMAT"]]
    with running_facade(painter.wms(passthrough=True), workers=1) as facade:
        for kind in ("text/xml", "a/b"):
            with pytest.raises(requests.exceptions.ChunkedEncodingError):
                facade.get(get_map("/wms/a", LAYERS="roads", FORMAT=kind))
        with browser.new_context() as context:
            tab = context.new_page()
            for kind in ("page", "svg"):
                tab.goto(facade.url + get_map("/wms/a", LAYERS="roads", FORMAT=kind))
                text, origin = tab.evaluate("[document.querySelector('p')?.textContent, origin]")
                assert (text, origin) == ("Safe", "null")


def test_a_reply_that_varies_on_everything_says_so(answering):
    client = answering(Reply("", status=403, headers={"Vary": "Accept, *"}))
    assert client.get(MAP).headers["Vary"] == "*"


def test_only_listed_headers_go_either_way(answering, painter):
    own = {"Set-Cookie": "session=1", "Cache-Control": "public, max-age=9", "WWW-Authenticate": "X"}
    sent = {"Cookie": "a=1", "Authorization": "Bearer ann", "If-None-Match": '"a"'}
    for listed in ([], ["Authorization"]):
        client = answering(Reply("", status=403, headers=own), forward_headers=listed)
        answer = client.application.test_client(use_cookies=False).get(MAP, headers=sent)
        got = painter.pictures()[-1].headers
        assert [name for name in sent if name in got] == [*listed, "If-None-Match"]
        assert "Set-Cookie" not in answer.headers
        assert ("WWW-Authenticate" in answer.headers) == bool(listed)
    assert (answer.headers["Cache-Control"], answer.headers["Vary"]) == (
        "private, max-age=9",
        "Authorization",
    )


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", text)
    return buffer.getvalue()


@pytest.mark.parametrize("form", ["page", "long page", "error", "kmz"])
def test_a_reply_that_quotes_our_request_shows_no_secret(answering, painter, form):
    def quote(request):
        text = f"<p>{painter.url}{request.target} {request.headers['Authorization']} roads</p>"
        if form == "kmz":
            return Reply(zipped(text), "application/vnd.google-earth.kmz")
        return Reply(
            text * (999 if "long" in form else 1), "text/html", 200 + 200 * (form == "error")
        )

    auth = {"username": "ann", "password": "roads"}
    body = answering(quote, wms=f"{painter.url}/wms?token=t0k3n-of-ours", auth=auth).get(MAP).data
    text = (zipfile.ZipFile(io.BytesIO(body)).read("doc.kml") if form == "kmz" else body).decode()
    assert "<p>http://localhost/wms/a?SERVICE=WMS&" in text
    assert not [word for word in ("t0k3n", "YW5uOnJvYWRz", "127.0.0.1") if word in text]
    # The password is also a word of the data, which stays as it is.
    assert ("roads" in text) == (form != "error")


@pytest.mark.parametrize(
    ("url", "replaced"),
    [
        ("http://gis:8080/geo/wms", PUBLIC),
        ("HTTP://GIS:8080/geo/wms/?map=a&amp;key=k&amp;", f"{PUBLIC}?"),
        ("https://old.example:443/geo/wms?map=a&amp;layer=b", f"{PUBLIC}?layer=b"),
        ("http://gis:8080/geo/ows?request=GetLegendGraphic", f"{PUBLIC}?request=GetLegendGraphic"),
        (r"http:\/\/gis:8080\/geo\/wms?a=1", PUBLIC.replace("/", r"\/") + "?a=1"),
        (
            "http://gis:8080/geo/wms?service=WFS&map=a&key=k",
            "https://maps.example/geo/wms?service=WFS&map=a",
        ),
        ("http://gis:8080/geo/icon.png", "https://maps.example/geo/icon.png"),
        ("https://old.example/geo/wms2", None),
        ("https://old.example/photo?a=1&amp;b=2", None),
        ("http://gis:8081/geo/wms?map=a", None),
        ("//gis:8080/geo/ol.js", "https://maps.example/geo/ol.js"),
        ("//old.example/geo/wms?a=1", f"{PUBLIC}?a=1"),
        ("//gis:80801/geo/ol.js", None),
        ("ftp://gis:8080/geo", None),
    ],
)
def test_addresses(url, replaced):
    endpoint, advertised = "http://gis:8080/geo/wms?map=a&key=k&", ["https://old.example/geo/wms?"]
    replacer = AddressReplacer(endpoint, advertised, PUBLIC, [], {})
    text, right = (f'<a b="{u}"><![CDATA[{u}]]>{u}'.encode() for u in (url, replaced or url))
    assert replacer.replaced(text) == right
    assert b"".join(replacer.replaced_pieces(bytes([byte]) for byte in text)) == right


def test_a_link_without_a_scheme_may_have_escaped_slashes():
    replacer = AddressReplacer("http://gis:8080/geo/wms?", [], PUBLIC, [], {})
    assert replacer.replaced(rb'"\/\/gis:8080\/a"') == rb'"https:\/\/maps.example\/a"'
    assert replacer.replaced(other := rb'"ftp:\/\/gis:8080\/a"') == other
