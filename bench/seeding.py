"""How quickly `seed` fills a cache: beside two other seeders, on more cores, and on a cluster."""

import json
import math
import random
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import yaml

from bench.exporting import PEAK
from tests.support.commands import Cluster
from tests.support.facades import COMMAND
from tests.support.painter import Painter
from tests.support.processes import cpu_seconds
from tests.support.products.launching import installed
from tests.support.redis_server import RedisServer
from tests.support.standin import StandIn
from tests.support.system import require

_RUNS, _LEVEL, _SIDE = 3, 8, 64
_TILES, _METRES = _SIDE**2, 2 * math.pi * 6378137 / 2**_LEVEL
# In tiles from the middle of the world: Europe and northern Africa, and an ocean.
_LAND, _OCEAN = (-8, 8), (-120, -64)


def seeding_rows(servers):
    replies = {}

    def remembered(request):
        if request.target not in replies:
            replies[request.target] = replay.forward(request)
        return replies[request.target]

    with (
        StandIn(remembered, servers.url) as replay,
        tempfile.TemporaryDirectory(prefix="seed-") as name,
    ):
        folder, wms = Path(name), replay.url_for(servers.wms)
        settings = {"backends": {"a": {"wms": wms, "quality": "compact", "ttl": "1d"}}}
        (folder / "backends.yaml").write_text(yaml.safe_dump(settings | {"cache": {"dir": "t"}}))
        ours = [COMMAND, *_seed(_LAND)]
        cases = {
            "mapproxy-seed": _mapproxy(folder, wms),
            "mapcache_seed": _mapcache(folder, wms),
            "`seed --processes 1`": [*ours, "--processes", "1"],
            "`seed` over an ocean": [COMMAND, *_seed(_OCEAN)],
            "`seed`": ours,
        }
        rounds = [[_timed(each, folder) for each in cases.values()] for _ in range(_RUNS + 1)]
        for case, runs in zip(cases, zip(*rounds[1:], strict=True), strict=True):
            yield case, _speed(runs)
        again = [_timed(ours, folder, empties=False) for _ in range(_RUNS)]
        yield "`seed` again, with every tile fresh", _speed(again)
        yield from _on_a_cluster(settings, folder)
        yield _planning(folder)


def _box(corner):
    west, south = (each * _METRES for each in corner)
    return [west + 1, south + 1, west + _SIDE * _METRES - 1, south + _SIDE * _METRES - 1]


def _seed(corner):
    box = ",".join(map(str, _box(corner)))
    return "seed", "countries", "--levels", str(_LEVEL), f"--bbox={box}", "--bbox-crs=EPSG:3857"


def _mapproxy(folder, wms):
    source = {"type": "wms", "req": {"url": wms, "layers": "countries", "transparent": True}}
    cache = {"sources": ["wms"], "grids": ["GLOBAL_WEBMERCATOR"], "meta_buffer": 64}
    files = {
        "mapproxy.yaml": {
            "sources": {"wms": source},
            "caches": {"all": cache | {"meta_size": [4, 4]}},
            "globals": {"cache": {"base_dir": "t"}},
        },
        "seed.yaml": {
            "coverages": {"land": {"srs": "EPSG:3857", "bbox": _box(_LAND)}},
            "seeds": {"all": {"caches": ["all"], "coverages": ["land"], "levels": [_LEVEL]}},
        },
    }
    for name, content in files.items():
        (folder / name).write_text(yaml.safe_dump(content))
    options = "--proxy-conf mapproxy.yaml --seed-conf seed.yaml --concurrency 4 --quiet"
    return [installed("mapproxy") / "bin/mapproxy-seed", *options.split()]


def _mapcache(folder, wms):
    (folder / "mapcache.xml").write_text(f"""<mapcache>
      <source name="wms" type="wms">
        <getmap><params>
          <LAYERS>countries</LAYERS><FORMAT>image/png</FORMAT><TRANSPARENT>true</TRANSPARENT>
        </params></getmap>
        <http><url>{wms}</url></http>
      </source>
      <cache name="files" type="disk"><base>{folder}/t</base></cache>
      <tileset name="all">
        <source>wms</source><cache>files</cache><grid>GoogleMapsCompatible</grid>
        <metatile>4 4</metatile><metabuffer>64</metabuffer><format>PNG8</format>
      </tileset>
      <locker type="disk"><directory>{folder}</directory></locker>
      <service type="tms" enabled="true"/>
    </mapcache>""")
    box = ",".join(map(str, _box(_LAND)))
    options = f"--config mapcache.xml --tileset all --zoom {_LEVEL},{_LEVEL} --extent {box}"
    return [require("mapcache_seed", "mapcache-tools"), *options.split(), "-n", "4", "--quiet"]


def _timed(command, folder, empties=True):
    """The seconds that it takes, and those of CPU."""
    if empties:
        shutil.rmtree(folder / "t", ignore_errors=True)
    started, cpu = time.monotonic(), _cpu_of_children()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    taken = time.monotonic() - started, _cpu_of_children() - cpu
    if sum(path.is_file() for path in (folder / "t").rglob("*")) < _TILES:
        raise RuntimeError(f"{command[0]} has not stored every tile")
    return taken


def _cpu_of_children():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _speed(runs):
    seconds, cpu = map(median, zip(*runs, strict=True))
    return f"{_TILES / seconds:,.0f} tiles a second, at {cpu / _TILES * 1000:.2f} ms of CPU each"


def _on_a_cluster(settings, folder):
    """The CPU of each part, for each further tile: a run with none to make is subtracted."""
    with RedisServer() as redis, Cluster(folder) as cluster:
        settings = settings | {"cache": {"redis": redis.url}}
        workers = [each.process.pid for each in cluster.workers(settings, settings)]
        parts = workers, [cluster.scheduler.process.pid], [redis.process.pid]

        def run(*flags):
            def cpu():
                return [*(sum(map(cpu_seconds, each)) for each in parts), _cpu_of_children()]

            before = cpu()
            if (job := cluster.job(settings, *_seed(_LAND), *flags)).process.wait():
                raise RuntimeError(job.log())
            return [after - first for after, first in zip(cpu(), before, strict=True)]

        run()
        runs = [(run("--refresh", "0s"), run("--duration", "0")) for _ in range(_RUNS)]
    for number, part in enumerate(("the two workers", "the scheduler", "Redis", "the command")):
        seconds = median(full[number] - idle[number] for full, idle in runs)
        yield f"On a cluster: {part}", f"{seconds / _TILES * 1000:.3f} ms of CPU a tile"


def _planning(folder):
    """For a country with a ragged border of 50,000 points."""
    chance, ring, offset = random.Random(1), [], 0
    for angle in (2 * math.pi * number / 50_000 for number in range(50_000)):
        offset = 0.98 * offset + chance.gauss(0, 0.002)
        radius = 1 + 0.2 * math.sin(5 * angle) + offset
        ring.append([10 + 6 * radius * math.cos(angle), 50 + 4 * radius * math.sin(angle)])
    (folder / "a.json").write_text(
        json.dumps({"type": "Polygon", "coordinates": [ring + ring[:1]]})
    )
    results = []
    with Painter() as backend:
        for levels in "0-15", "0-20", "0-21":
            flags = f"roads --url {backend.url}/wms --levels {levels} --area a.json --dry-run"
            command, started = [COMMAND, "seed", *flags.split()], time.monotonic()
            words = subprocess.check_output(
                [sys.executable, "-c", PEAK, *command],
                cwd=folder,
                env={"XDG_CACHE_HOME": str(folder)},
                text=True,
            ).split()
            tiles, seconds = int(words[words.index("All") + 1]), time.monotonic() - started
            results.append(f"{tiles:.1e} tiles: {seconds:.1f} s, {int(words[-1]) / 977:.0f} MB")
    return "Planning with `--area`", "; ".join(results)
