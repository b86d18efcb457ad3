"""How cost and memory grow with pixels, tiles and layers."""

import time
from copy import deepcopy

import requests
from lxml import etree

from bench.measuring import measure
from bench.workloads import WORKLOADS, facade_settings
from tests.support.facades import running_facade
from tests.support.processes import megabytes, workers_of
from tests.support.standin import Reply, StandIn

_TURNED = "/collections/relief/map?crs=EPSG:3034&bbox=-20,30,40,65&orientation=30"
_PACKAGE = "/collections/countries/map/tiles/WebMercatorQuad?scaleDenominator=4e6,5e6"


def growth_rows(servers):
    settings = facade_settings(servers)
    settings["backends"]["wms"]["timeout"] = 120
    with running_facade(settings, workers=1) as facade:
        facade.get("/collections")
        [worker] = workers_of(facade.process.pid)
        yield "A worker after the start", f"{megabytes(worker, 'VmRSS'):.0f} MB"

        def cost(*paths):
            return measure(facade.process.pid, facade.port, paths).milliseconds

        cost(f"{_TURNED}&width=200&height=100")
        sizes = ("width=2590&height=1295", "width=8192&height=4096")
        small, large = (cost(f"{_TURNED}&{size}") for size in sizes)
        yield "A turned, reprojected map of 3.4 and of 34 million pixels", _pair(small, large)
        cost(*[f"{_TURNED}&{sizes[1]}"] * 3)
        yield "Peak with three of the larger at once", f"{megabytes(worker, 'VmHWM'):.0f} MB"
        time.sleep(4)
        yield "The same worker, idle again", f"{megabytes(worker, 'VmRSS'):.0f} MB"

        # Boxes of 12 by 8 and of 40 by 24 tiles, which no metatile straddles.
        side = 313_086.0678
        boxes = (f"1,1,{12 * side - 1},{8 * side - 1}", f"1,{1 - 24 * side},{40 * side - 1},-1")
        yield (
            "A package of 96 and of 960 new tiles",
            _pair(*(cost(f"{_PACKAGE}&bbox={b}") for b in boxes)),
        )
    yield from _many_layers(servers)


def _pair(small, large):
    return f"{small / 1000:.2f} s and {large / 1000:.2f} s: {large / small:.1f} times"


def _many_layers(servers):
    paths = [ours for ours, _ in WORKLOADS["cached"].measured]
    for count in (10, 5000):
        document = Reply(_capabilities(servers, count))
        with StandIn(upstream=servers.url) as backend:
            backend.respond = lambda r, d=document: d if r.operation == "GetCapabilities" else None
            started = time.monotonic()
            with running_facade(
                {"backends": {"a": {"wms": backend.url_for(servers.wms)}}}
            ) as facade:
                facade.get(f"/collections/copy{count - 1}").raise_for_status()
                ready = time.monotonic() - started
                measure(facade.process.pid, facade.port, paths[:500])
                tile = measure(facade.process.pid, facade.port, paths).milliseconds
        yield f"{count} layers: the start, and a cached tile", f"{ready:.1f} s, {tile:.2f} ms"


def _capabilities(servers, count):
    query = {"SERVICE": "WMS", "REQUEST": "GetCapabilities"}
    root = etree.fromstring(requests.get(servers.wms, query, timeout=30).content)
    model = next(name for name in root.iter("{*}Name") if name.text == "countries").getparent()
    for number in range(count):
        model.addnext(copy := deepcopy(model))
        copy.find("{*}Name").text = f"copy{number}"
    return etree.tostring(root)
