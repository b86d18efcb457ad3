"""Connections to a backend: HTTP's rarer framings, TLS and proxies."""

import socket
import ssl
import threading
from contextlib import contextmanager, suppress

import pytest

from facade.backends.http.client import BackendClient
from facade.backends.http.transport import _proxy_of_environment
from facade.config import BackendSettings
from facade.errors import BackendError
from tests.support.answers import assert_problem
from tests.support.painter import MAP, RED, Painter, colour_of, tile
from tests.support.standin import DROP, server_context
from tests.support.system import PATIENCE

BASIC = "Basic YW5uOnBAc3M="  # ann:p@ss
OK = b"HTTP/1.1 200 OK\r\n"


@contextmanager
def answering(reply):
    """A client of a server that sends these bytes to each connection, and closes it."""

    def serve():
        with suppress(OSError):
            while True:
                with listener.accept()[0] as connection:
                    connection.recv(65536)
                    connection.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        yield lambda: BackendClient("a", BackendSettings(wms=url, timeout=PATIENCE)).document(url)


@pytest.mark.parametrize(
    "reply",
    [
        OK + b"Content-Length: 5\r\n\r\nhello",
        b"HTTP/1.0 200 OK\r\n\r\nhello",
        b"HTTP/1.1 200\ncontent-length:5\n\nhello, and more",
        OK + b"Transfer-Encoding: Chunked\r\n\r\n2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n",
        b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + OK + b"Content-Length: 5\r\n\r\nhello",
        OK + b"Transfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n",
        OK + b"Warning: a\r\n Content-Length: 1\r\nno colon\r\nContent-Length: 5\r\n\r\nhello",
    ],
)
def test_a_backends_reply_in_any_framing(reply):
    with answering(reply) as fetch:
        assert fetch() == b"hello"


@pytest.mark.parametrize(
    "reply",
    [
        b"",
        b"hello\r\n",
        OK + b"Content-Len",
        OK + b"Content-Length: 9\r\n\r\nhello",
        OK + b"Transfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n",
        OK + b"A: b\r\n" * 200 + b"\r\nhello",
        OK + b"A: " + b"b" * 70_000 + b"\r\n\r\nhello",
    ],
    ids=range(7),
)
def test_a_reply_that_is_not_whole_is_an_error(reply):
    with answering(reply) as fetch, pytest.raises(BackendError):
        fetch()


@pytest.mark.parametrize(("drops", "status"), [(1, 200), (2, 502)])
def test_a_broken_connection_is_retried_once(make_client, painter, drops, status):
    painter.answer = lambda request: DROP if len(painter.pictures()) <= drops else None
    assert make_client(painter.wms()).get(MAP).status_code == status
    assert len(painter.pictures()) == 2


@pytest.mark.parametrize(
    ("given", "status"),
    [
        ("ca_bundle client_cert client_key", 200),
        ("ca_bundle", 502),
        ("client_cert client_key", 502),
    ],
)
def test_tls_with_a_private_authority_and_a_client_certificate(
    make_client, certificates, given, status
):
    context = server_context(certificates)
    context.load_verify_locations(certificates / "client.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    files = {"ca_bundle": "server.pem", "client_cert": "client.pem", "client_key": "client.key"}
    with Painter(tls=context) as painter:
        client = make_client(
            painter.xyz(**{key: certificates / files[key] for key in given.split()})
        )
        answer = client.get(tile())
    assert answer.status_code == status
    assert "ca_bundle" in given or "ca_bundle" in answer.json["detail"]


def test_a_proxy_carries_the_requests(make_client, painter, standin):
    proxy = painter.url.replace("//", "//ann:p%40ss@")
    client = make_client({"backends": {"a": {"wms": standin.url + "/wms", "proxy": proxy}}})
    assert colour_of(client.get(MAP)) == RED
    for request in painter.requests():
        assert request.target.startswith(standin.url + "/wms?")
        assert request.headers["Proxy-Authorization"] == BASIC
    painter.stop()
    assert "proxy" in assert_problem(client.get(MAP), 502)["detail"]
    assert standin.requests() == []


@contextmanager
def tunnelling(port):
    """A proxy that joins one connection to this port. Gives its URL, and the lines it was sent."""

    def pump(source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)

    def serve():
        with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
            lines.extend(iter(near.makefile().readline, "\n"))
            near.sendall(OK + b"\r\n")
            threading.Thread(target=pump, args=[far, near], daemon=True).start()
            pump(near, far)

    lines = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"http://ann:p%40ss@127.0.0.1:{listener.getsockname()[1]}", lines


def test_tls_is_tunnelled_through_a_proxy(make_client, certificates):
    with Painter(tls=server_context(certificates)) as painter, tunnelling(painter.port) as tunnel:
        proxy, lines = tunnel
        client = make_client(painter.xyz(proxy=proxy, ca_bundle=certificates / "server.pem"))
        assert [colour_of(client.get(tile(row))) for row in (0, 1)] == [RED, RED]
    assert lines[0].startswith(f"CONNECT 127.0.0.1:{painter.port} ")
    assert f"proxy-authorization: {BASIC}\n".lower() in map(str.lower, lines)
    assert [request.headers["Proxy-Authorization"] for request in painter.requests()] == [None] * 2


@pytest.mark.parametrize(
    ("origin", "proxy"),
    [
        ("http://maps.test", "http://plain.test:3128"),
        ("https://maps.test", "http://tls.test:3128"),
        ("http://a.inside.test", None),
        ("http://192.0.2.7", None),
        ("http://127.0.0.1:8080", None),
    ],
)
def test_the_environment_chooses_a_proxy(monkeypatch, origin, proxy):
    monkeypatch.setenv("http_proxy", "plain.test:3128")
    monkeypatch.setenv("https_proxy", "http://tls.test:3128")
    monkeypatch.setenv("no_proxy", ".inside.test,192.0.2.0/24")
    monkeypatch.delenv("all_proxy", raising=False)
    monkeypatch.delenv("ALL_PROXY", raising=False)
    assert _proxy_of_environment(origin) == proxy
