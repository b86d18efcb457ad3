"""HTTP's rarer forms, from backends and from clients, where we have trimmed the libraries' ways."""

import http.client
import socket
import threading
from contextlib import contextmanager, suppress

import pytest

from facade.backends.http.client import Client
from facade.config import BackendSettings
from facade.errors import BackendError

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
        yield lambda: Client("a", BackendSettings(wms=url, timeout=5)).document(url)


@pytest.mark.parametrize(
    "reply",
    [
        OK + b"Content-Length: 5\r\n\r\nhello",
        b"HTTP/1.0 200 OK\r\n\r\nhello",
        b"HTTP/1.1 200\ncontent-length:5\n\nhello, and more",
        OK + b"Transfer-Encoding: Chunked\r\n\r\n2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n",
        b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + OK + b"Content-Length: 5\r\n\r\nhello",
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


def test_one_connection_carries_any_mix_of_requests(live):
    tile = "/collections/dots/map/tiles/WebMercatorQuad/0/0/0"
    whole = live.get(tile)
    exchanges = [
        ("GET", None, {}, 200, whole.content),
        ("HEAD", None, {}, 200, b""),
        ("GET", None, {"If-None-Match": whole.headers["ETag"]}, 304, b""),
        ("GET", b"GET /a HTTP/1.1\r\n\r\n", {}, 200, whole.content),
        ("OPTIONS", None, {}, 204, b""),
    ]
    connection, ports = http.client.HTTPConnection("127.0.0.1", live.port, timeout=30), set()
    for method, body, headers, status, content in exchanges * 3:
        connection.request(method, tile, body, headers)
        ports.add(connection.sock.getsockname()[1])
        reply = connection.getresponse()
        assert (reply.status, reply.read()) == (status, content)
    connection.close()
    assert len(ports) == 1


def test_pipelined_requests_are_all_answered(live):
    request = b"GET /health/live HTTP/1.1\r\nHost: a\r\n"
    with socket.create_connection(("127.0.0.1", live.port), timeout=30) as connection:
        connection.sendall((request + b"\r\n") * 3 + request + b"Connection: close\r\n\r\n")
        assert connection.makefile("rb").read().count(b"200 OK") == 4
