"""The time and the memory that `usage` takes for long logs."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench.exporting import PEAK
from tests.support.facades import COMMAND

_MAP = (
    "/geoserver/wms?SERVICE=WMS&VERSION=1.3.0&REQUEST=GetMap&FORMAT=image%2Fpng&TRANSPARENT=true"
    "&LAYERS={layer}&STYLES=&WIDTH=256&HEIGHT=256&CRS=EPSG%3A3857&BBOX={x}%2C{x}%2C{y}%2C{y}&t={n}"
)
_TILE = "/geoserver/gwc/service/wmts/rest/{layer}//EPSG:900913/EPSG:900913:20/{n}/{n}?format=png"


def reading_rows():
    for title, clients, layers in (("20 sites and 40 layers", 20, 40), ("all new", 10**9, 10**9)):
        (few, _), (many, seconds) = (_usage(n, clients, layers) for n in (250_000, 1_000_000))
        yield (
            f"`usage` of 250,000 and 1,000,000 lines, {title}",
            f"{few / 1e6:.0f} MB and {many / 1e6:.0f} MB ({seconds:.0f} s for the larger)",
        )


def _lines(count, clients, layers):
    chance = random.Random(0)
    for n in range(count):
        x, layer = chance.random() * 1e6, f"city:layer{chance.randrange(layers)}"
        form = chance.choices([_MAP, _TILE, "/static/{n}.css"], [6, 3, 1])[0]
        target = form.format(layer=layer, x=x, y=x + 99, n=n)
        when = f"{1 + n // 86400:02}/Dec/2025:{n // 3600 % 24:02}:{n // 60 % 60:02}:{n % 60:02}"
        site = f"https://site{chance.randrange(clients)}.example/viewer?at={n}"
        yield f'192.0.2.1 - - [{when} +0100] "GET {target} HTTP/1.1" 200 9 "{site}" "Firefox/140"\n'


def _usage(count, clients, layers):
    """The peak memory in bytes, and the seconds."""
    with tempfile.TemporaryDirectory(prefix="usage-") as folder:
        with Path(folder, "access.log").open("w") as log:
            log.writelines(_lines(count, clients, layers))
        command, started = [COMMAND, "usage", "access.log"], time.monotonic()
        said = subprocess.check_output(
            [sys.executable, "-c", PEAK, *command], cwd=folder, text=True
        )
        if "Lines without a request: 0." not in said:
            raise RuntimeError(said[-500:])
        return int(said.split()[-1]) * 1024, time.monotonic() - started
