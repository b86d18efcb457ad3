"""A proxy before an S3 server, which records each request and can disturb it."""

import os
import socket
import threading
from contextlib import closing, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from tests.support.s3_server import BUCKET
from tests.support.system import PATIENCE


class S3Request(NamedTuple):
    method: str
    target: str
    headers: dict  # With names in lower case.
    body: bytes

    @property
    def part(self):
        """`tiles`, `locks` or `purges`; `bucket` for a listing or a delete."""
        return self.target.partition("?")[0].partition("/v1/")[2].partition("/")[0] or "bucket"


class S3Reply(NamedTuple):
    status: int
    headers: dict
    body: bytes


def s3_error(status, code, more=""):
    return S3Reply(status, {}, f"<Error><Code>{code}</Code>{more}</Error>".encode())


class S3Proxy:
    """A context manager. `cache` holds the settings for a prefix that no other proxy has.

    `respond(request)` gives an `S3Reply`, or None to relay the request. Between `stop` and
    `start`, the proxy hangs up on each.
    """

    def __init__(self, upstream):
        self.respond = lambda request: None
        self.received = []
        self.prefix = os.urandom(6).hex()
        self.is_up = True
        self._upstream = upstream.removeprefix("http://")

    def __enter__(self):
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.proxy = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self.cache = {"s3": f"s3://{BUCKET}/{self.prefix}", "s3_endpoint": self.url}
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._server.shutdown()
        self._server.server_close()

    def stop(self):
        self.is_up = False

    def start(self):
        self.is_up = True

    def requests(self, part):
        return [request for request in list(self.received) if request.part == part]

    def forward(self, request):
        """The server's reply. The request keeps its Host, which its signature covers."""
        with closing(HTTPConnection(self._upstream, timeout=PATIENCE)) as server:
            server.request(request.method, request.target, request.body, request.headers)
            answer = server.getresponse()
            wanted = ("ETag", "Last-Modified", "Content-Length", "Content-Type")
            headers = {name: answer.headers[name] for name in wanted if name in answer.headers}
            return S3Reply(answer.status, headers, answer.read())


class _Server(ThreadingHTTPServer):
    request_queue_size = 512


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError):  # Clients hang up on slow answers.
            super().handle()

    def do_GET(self):
        proxy, body = self.server.proxy, self.rfile.read(int(self.headers["Content-Length"] or 0))
        if not proxy.is_up:
            self.connection.shutdown(socket.SHUT_RDWR)
            return
        headers = {name.lower(): value for name, value in self.headers.items()}
        proxy.received.append(request := S3Request(self.command, self.path, headers, body))
        reply = proxy.respond(request) or proxy.forward(request)
        self.send_response(reply.status)
        for name, value in ({"Content-Length": len(reply.body)} | reply.headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(reply.body * (self.command != "HEAD"))

    do_HEAD = do_PUT = do_POST = do_DELETE = do_GET

    def log_message(self, *_):
        pass
