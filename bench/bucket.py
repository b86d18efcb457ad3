"""How many requests the S3 store makes: `python -m bench.bucket`."""

import subprocess
import time
from collections import Counter
from contextlib import contextmanager

from tests.support.facades import COMMAND, running_facade
from tests.support.painter import Painter, tile
from tests.support.s3_proxy import S3Proxy
from tests.support.s3_server import S3Server

COUNT, IDLE_SECONDS = 1000, 30
_KINDS = "GET", "HEAD", "PUT", "DELETE", "LIST"
_POLLED = "purges", "catalog"


def main():
    print(f"| Case | {' | '.join(_KINDS)} |\n|{' --- |' * (len(_KINDS) + 1)}")
    with S3Server() as server, S3Proxy(server.url) as proxy, Painter() as painter:
        wms = painter.wms(ttl="1d") | {"cache": proxy.cache}
        apart = [tile(4 * row, 4 * col, level=10) for row in range(25) for col in range(40)]
        # Whole metatiles, but for the last.
        near = [tile(n % 4, n // 4, level=11) for n in range(COUNT)]
        with running_facade(wms, 1) as facade:
            with _counted(proxy, "Misses, each in another metatile"):
                _ask(facade, apart, "miss")
            with _counted(proxy, "Neighbouring tiles that are all new"):
                _ask(facade, near)
            with _counted(proxy, "Hits in memory or on disk"):
                _ask(facade, apart, "hit")
        with running_facade(wms, 1) as facade:
            with _counted(proxy, "Hits in the bucket"):
                _ask(facade, apart, "hit")
            with _counted(proxy, f"Polls in {IDLE_SECONDS} s", polls=True):
                time.sleep(IDLE_SECONDS - 1)
            for case in ("Seeding 1,024 tiles", "Seeding them again"):
                with _counted(proxy, case):
                    options = "--levels", "5", "--config", facade.config_path
                    subprocess.run(
                        [COMMAND, "seed", "roads", *options], check=True, stdout=subprocess.DEVNULL
                    )
        xyz = painter.xyz(ttl="1d") | {"cache": proxy.cache}
        with running_facade(xyz, 1) as facade, _counted(proxy, "Misses of a tile server's tiles"):
            _ask(facade, apart, "miss")


def _ask(facade, paths, status=""):
    for path in paths:
        if status not in (found := facade.get(path).headers["Cache-Status"]):
            raise RuntimeError(f"{path}: {found}")


@contextmanager
def _counted(proxy, case, polls=False):
    """Print a row of the requests in the block, and of the writes that follow it."""
    proxy.received.clear()
    yield
    time.sleep(1)
    counts = Counter(_kind(r) for r in proxy.received if (r.part in _POLLED) == polls)
    print(f"| {case} | {' | '.join(f'{counts[kind]:,}' for kind in _KINDS)} |", flush=True)


def _kind(request):
    if request.part == "bucket":
        return "DELETE" if request.method == "POST" else "LIST"
    return request.method


if __name__ == "__main__":
    main()
