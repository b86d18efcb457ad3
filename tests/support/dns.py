"""A name server on loopback, such as a container engine has for the names of its containers."""

import socket
import socketserver
import struct
import threading

_HEADER_BYTES, _ANSWER, _NO_SUCH_NAME = 12, 0x8180, 3


class NameServer(socketserver.UDPServer):
    """A context manager. `addresses` holds the IPv4 address of each name that has no dots."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Answering)
        self.address, self.addresses = f"127.0.0.1:{self.server_address[1]}", {}
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Answering(socketserver.BaseRequestHandler):
    def handle(self):
        query, connection = self.request
        question = query[_HEADER_BYTES:]
        flags, record = _ANSWER | _NO_SUCH_NAME, b""
        if address := self.server.addresses.get(question[1 : 1 + question[0]].decode()):
            # The question's name, type A, class IN, and Docker's time to live.
            record = struct.pack("!HHHIH", 0xC00C, 1, 1, 600, 4) + socket.inet_aton(address)
            flags = _ANSWER
        header = query[:2] + struct.pack("!5H", flags, 1, bool(record), 0, 0)
        connection.sendto(header + question + record, self.client_address)
