"""One deadline over a whole exchange with a backend."""

import socket
import threading
import time
from contextlib import suppress

import pytest

from facade.backends.http.client import BackendClient
from facade.config import BackendSettings
from facade.errors import BackendTimeout
from tests.support.answers import assert_problem
from tests.support.painter import Painter, tile
from tests.support.standin import server_context


@pytest.mark.parametrize("slow", [{"delay": 60}, {"drip": 0.1}], ids=str)
def test_the_time_out_covers_the_whole_exchange(make_client, painter, slow):
    painter.answer = lambda request: painter.painting(request, **slow)
    assert_problem(make_client(painter.xyz(timeout=0.4)).get(tile()), 504)
    assert len(painter.pictures()) <= 1


def test_the_time_out_covers_dripping_headers():
    def drip(listener):
        with suppress(OSError), listener.accept()[0] as connection:
            for byte in b"HTTP/1.1 200 OK\r\nX-Slow: " + b"z" * 2000 + b"\r\n\r\n":
                connection.send(bytes([byte]))
                time.sleep(0.02)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=drip, args=[listener], daemon=True).start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        with pytest.raises(BackendTimeout):
            BackendClient("a", BackendSettings(wms=url, timeout=0.1)).document(url)


def test_the_time_out_covers_a_drip_under_tls(make_client, certificates):
    with Painter(tls=server_context(certificates)) as painter:
        painter.answer = lambda request: painter.painting(request, drip=0.1)
        client = make_client(painter.xyz(timeout=0.4, ca_bundle=certificates / "server.pem"))
        assert_problem(client.get(tile()), 504)
