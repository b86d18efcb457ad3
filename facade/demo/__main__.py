"""The child of `legacy_server`. Arguments: a listening socket's descriptor, the parent's id."""

import logging
import os
import sys
import threading
import time

from werkzeug.serving import make_server

from facade.demo.wms import create_legacy_app


def serve_while_parent_lives(descriptor: int, parent: int) -> None:
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    server = make_server("127.0.0.1", 0, create_legacy_app(), threaded=True, fd=descriptor)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    while os.getppid() == parent:
        time.sleep(0.25)


if __name__ == "__main__":
    serve_while_parent_lives(int(sys.argv[1]), int(sys.argv[2]))
