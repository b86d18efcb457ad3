"""A real Redis on a loopback port, and a primary with a replica behind one address."""

import select
import socket
import socketserver
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import redis

from tests.support.system import Daemon, free_port, is_listening, require, wait_until


class RedisServer:
    """A context manager. `stop` and `start` keep the port, and only the data of the last SAVE."""

    def __init__(self, *options):
        self._program, self._options = require("redis-server", "redis-server"), options
        self._daemon = None
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="redis-")
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._folder.cleanup()

    @property
    def process(self):
        return self._daemon.process

    def start(self):
        settings = Path(self._folder.name) / "redis.conf"  # A sentinel needs one.
        settings.write_text(f'bind 127.0.0.1\nport {self.port}\nsave ""\n')
        command = [self._program, settings, *self._options]
        self._daemon = Daemon(command, settings.with_name("redis.log"))
        self._daemon.wait_until_ready(lambda: is_listening(self.port) and self._has_loaded())

    def stop(self):
        if self._daemon:
            self._daemon.stop()
            self._daemon = None

    def say(self, *words):
        with redis.Redis.from_url(self.url) as connection:
            return connection.execute_command(*words)

    def _has_loaded(self):
        with suppress(redis.ConnectionError):
            return self.say("PING")


class RedisPair:
    """A context manager. New connections to `url` go to the `primary`, and open ones stay."""

    def __enter__(self):
        with ExitStack() as stack:
            quick = "--repl-diskless-sync-delay", "0"
            self.primary, self.replica = (stack.enter_context(RedisServer(*quick)) for _ in "ab")
            self.replica.say("REPLICAOF", "127.0.0.1", self.primary.port)
            self.wait_for_replica()
            front = stack.enter_context(_Forwarder(("127.0.0.1", 0), _Forwarding))
            front.pair, self.url = self, f"redis://127.0.0.1:{front.server_address[1]}/0"
            threading.Thread(target=front.serve_forever, args=[0.02], daemon=True).start()
            stack.callback(front.shutdown)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def wait_for_replica(self):
        wait_until(lambda: self.replica.say("INFO")["master_link_status"] == "up")

    def cut_replication(self):
        """From here on the replica lacks what is written, as one that lags does."""
        self.replica.say("REPLICAOF", "NO", "ONE")

    def fail_over(self, demotes=True):
        self.cut_replication()
        self.primary, self.replica = self.replica, self.primary
        if demotes:
            self.replica.say("REPLICAOF", "127.0.0.1", self.primary.port)


class _Forwarder(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 128


class _Forwarding(socketserver.BaseRequestHandler):
    def handle(self):
        address = "127.0.0.1", self.server.pair.primary.port
        with suppress(OSError), socket.create_connection(address) as server:
            peers = {self.request: server, server: self.request}
            for each in peers:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                for each in select.select(peers, [], [])[0]:
                    if not (data := each.recv(1 << 16)):
                        return
                    peers[each].sendall(data)
