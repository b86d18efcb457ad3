"""How long a purge takes in a large store, and what its records cost a hit."""

import random
import statistics
import subprocess
import time
from contextlib import ExitStack

from bench.editing import TOKEN, purge
from bench.measuring import measure
from facade.cache.entry import CacheEntry, make_key
from facade.cache.journal import PurgeJournal
from facade.cache.opening import open_store
from facade.cache.purges import Purge
from facade.config import load_settings
from facade.geo.box import Box
from tests.support.facades import COMMAND, running_facade
from tests.support.painter import Painter, tile
from tests.support.redis_server import RedisServer

TILES, RECORDS, ROUNDS = 300_000, 10_000, 9
# 1,024 tiles of level 14, from 0 to 0.7 degrees east and south.
PATHS = [tile(8192 + row, 8192 + col, level=14) for row in range(32) for col in range(32)]


def purging_rows():
    with Painter() as painter, RedisServer() as redis:
        for place, cache in ("on disk", {}), ("in Redis", {"redis": redis.url}):
            settings = painter.wms() | {"admin": {"token": TOKEN}}
            for tier, memory in (place, 0), ("in memory", "48MB"):
                if memory == 0 or not cache:
                    yield (
                        f"A hit {tier}, with no record and with {RECORDS:,}",
                        _hits(settings, cache, memory),
                    )
            yield (
                f"A purge by area of {TILES:,} tiles {place}: /admin, the command",
                _purges(settings, cache),
            )


def _hits(settings, cache, memory):
    """Two facades, measured in turns, of which one has records all around its tiles."""
    with ExitStack() as stack:
        pair = []
        for number in range(2):
            own = {"redis": cache["redis"][:-1] + str(number + 1)} if cache else {}
            pair.append(
                stack.enter_context(
                    running_facade(settings | {"cache": own | {"memory": memory}}, 1)
                )
            )
            measure(pair[-1].process.pid, pair[-1].port, PATHS)
        _journal(pair[1]).record([Purge("roads", area) for area in _areas()])
        costs = [
            [measure(f.process.pid, f.port, PATHS * 3).milliseconds for f in pair]
            for _ in range(ROUNDS)
        ]
        if "hit" not in pair[1].get(PATHS[0]).headers["Cache-Status"]:
            raise RuntimeError("The records cover the tiles.")
    without, with_records = map(statistics.median, zip(*costs, strict=True))
    more = statistics.median(b / a for a, b in costs) - 1
    return f"{without:.2f} ms and {with_records:.2f} ms: {more:+.0%}"


def _areas():
    chance, tiles, found = random.Random(1), Box(-0.02, -0.73, 0.73, 0.02), []
    while len(found) < RECORDS:
        area = Box.around((chance.uniform(-1, 2), chance.uniform(-2, 1)), 0.005, 0.005)
        found += [] if area.intersection(tiles) else [area]
    return found


def _purges(settings, cache):
    with running_facade(settings | {"cache": cache}, 1) as facade:
        store, entry = (
            open_store(load_settings(facade.config_path).cache),
            CacheEntry(b"x", "x/y", 0, 0),
        )
        for first in range(0, TILES, 1000):
            store.put({make_key("roads", str(first + n)): entry for n in range(1000)})
        store.finish_evicting(600)
        _journal(facade).record([Purge("roads", area) for area in _areas()])
        facade.get(PATHS[0])
        command = [
            COMMAND,
            "cache",
            "purge",
            "roads",
            "--bbox",
            "5,45,6,46",
            "--config",
            facade.config_path,
        ]
        by_admin = _seconds(lambda: purge(facade.url, "roads", 5, 45) == "204")
        by_command = _seconds(lambda: subprocess.run(command, capture_output=True).returncode == 0)
    return f"{by_admin * 1000:.0f} ms, {by_command:.2f} s"


def _journal(facade):
    return PurgeJournal(open_store(load_settings(facade.config_path).cache))


def _seconds(succeeds):
    times = []
    for _ in range(5):
        started = time.monotonic()
        if not succeeds():
            raise RuntimeError("The purge failed.")
        times.append(time.monotonic() - started)
    return statistics.median(times)
