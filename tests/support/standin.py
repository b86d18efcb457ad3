"""A programmable backend that records requests, and answers or relays them."""

import socket
import ssl
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import requests

from tests.support.system import PATIENCE
from tests.support.upstream import UpstreamRequest, only

_RELAYED_HEADERS = ("Cache-Control", "ETag", "Expires", "Last-Modified")


@dataclass
class Reply:
    body: bytes | str = b""
    content_type: str | None = "text/xml"
    status: int = 200
    headers: dict = field(default_factory=dict)
    delay: float = 0  # Seconds before anything is sent.
    drip: float = 0  # Seconds after each byte of the body.
    cut_after: int | None = None  # Hang up after so many bytes of the body.


DROP = Reply()
"""Hangs up with no answer."""


class StandIn:
    """A context manager. Inside it, `stop` and `start` keep the port.

    `respond(request)` gives a `Reply`, `DROP`, or None to relay the request to `upstream` (a URL
    with no path). It runs in the connection's thread, and can be replaced at any time. `tls` is an
    `ssl.SSLContext` for a server.
    """

    def __init__(self, respond=None, upstream=None, tls=None):
        self.respond = respond
        self.upstream = upstream
        self.port = 0
        self.peak_concurrency = 0
        self._tls = tls
        self._server = None
        self._received = []
        self._connections = set()
        self._errors = []
        self._answering = 0
        self._lock = threading.Lock()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        if self._errors:
            raise self._errors[0]

    @property
    def url(self):
        return f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}"

    def url_for(self, upstream_url):
        """The address here that relays to this address of the upstream server."""
        return upstream_url.replace(self.upstream, self.url)

    def start(self):
        self._server = _Server(("127.0.0.1", self.port), _Handler)
        self._server.standin, self._server.stopping = self, threading.Event()
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        """Refuses new connections and breaks the open ones."""
        if server := self._server:
            self._server = None
            server.stopping.set()
            server.shutdown()
            server.server_close()
            for connection in list(self._connections):
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

    def requests(self, operation=None):
        """What was asked since `forget_requests`, such as each "GetMap" or "GetTile"."""
        return only(operation, list(self._received))

    def forget_requests(self):
        self._received.clear()
        self.peak_concurrency = 0

    def forward(self, request):
        """The upstream server's reply, with the addresses in its documents pointing here."""
        if not self.upstream:
            return Reply("Not found", "text/plain", 404)
        answer = requests.get(self.upstream + request.target, timeout=PATIENCE)
        content_type, body = answer.headers.get("Content-Type", ""), answer.content
        if "xml" in content_type:
            body = body.replace(self.upstream.encode(), self.url.encode())
        headers = {
            name: answer.headers[name] for name in _RELAYED_HEADERS if name in answer.headers
        }
        return Reply(body, content_type, answer.status_code, headers)

    def _reply_to(self, request, stopping):
        with self._lock:
            self._received.append(request)
            self._answering += 1
            self.peak_concurrency = max(self.peak_concurrency, self._answering)
        try:
            reply = (self.respond and self.respond(request)) or self.forward(request)
            return DROP if stopping.wait(reply.delay) else reply
        except Exception as error:
            # A mistake in a callback must fail the test, not pass for a broken backend.
            if not stopping.is_set():
                self._errors.append(error)
            return DROP
        finally:
            with self._lock:
                self._answering -= 1


class _Server(ThreadingHTTPServer):
    request_queue_size = 512


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        connections = self.server.standin._connections
        connections.add(self.connection)
        try:
            with suppress(OSError):  # Clients hang up on slow answers.
                super().handle()
        finally:
            connections.discard(self.connection)

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = UpstreamRequest(self.path, self.headers, self.client_address[1], body)
        reply = self.server.standin._reply_to(request, self.server.stopping)
        if reply is DROP or reply.cut_after is not None:
            self.close_connection = True
        if reply is not DROP:
            self._send(reply)

    do_POST = do_GET

    def _send(self, reply):
        body = reply.body.encode() if isinstance(reply.body, str) else reply.body
        self.send_response(reply.status)
        headers = {"Content-Type": reply.content_type, "Content-Length": len(body), **reply.headers}
        for name, value in headers.items():
            if value is not None:
                self.send_header(name, str(value))
        if headers["Content-Length"] is None:
            self.send_header("Connection", "close")
        self.end_headers()
        body = body[: reply.cut_after]
        if not reply.drip:
            self.wfile.write(body)
            return
        for byte in body:
            self.wfile.write(bytes([byte]))
            if self.server.stopping.wait(reply.drip):
                return

    def log_message(self, *_):
        pass


def server_context(certificates):
    """For `tls`, from the folder of the fixture `certificates`."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificates / "server.pem", certificates / "server.key")
    return context
