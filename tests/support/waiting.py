"""A backend that hangs, and clients that may leave meanwhile."""

import socket
import threading
from contextlib import contextmanager


@contextmanager
def hanging(painter):
    """The server answers once the event is set, or the block has ended."""
    released = threading.Event()
    painter.answer = lambda request: released.wait() and None
    try:
        yield released
    finally:
        released.set()


def send(port, path):
    """An open connection on which the request has been sent."""
    connection = socket.create_connection(("127.0.0.1", port))
    connection.sendall(f"GET {path} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
    return connection
