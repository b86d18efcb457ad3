"""A real Redis on a loopback port."""

import tempfile
from pathlib import Path

from tests.support.system import Daemon, free_port, is_listening, require


class RedisServer:
    """A context manager. Inside it, `stop` and `start` keep the port and lose the data."""

    def __init__(self):
        self._program = require("redis-server", "redis-server")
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

    def start(self):
        command = [self._program, "--bind", "127.0.0.1", "--port", self.port, "--save", ""]
        self._daemon = Daemon(command, Path(self._folder.name) / "redis.log")
        self._daemon.wait_until_ready(lambda: is_listening(self.port))

    def stop(self):
        if self._daemon:
            self._daemon.stop()
            self._daemon = None
