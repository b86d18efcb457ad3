"""Tiles from the files that MapProxy has written, read by MapProxy and by the facade."""

from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from bench.measuring import measure
from bench.workloads import Workload
from tests.support.products.mapproxy import mapproxy_with

_PLACES = list(product(range(32, 88), range(56, 112)))
_TILES = [
    (
        f"/collections/countries/map/tiles/WebMercatorQuad/7/{row}/{col}?f=png",
        f"/wmts/countries/mercator/7/{col}/{row}.png",
    )
    for row, col in _PLACES
]
_TOP_DOWN = {"grid": "WebMercatorQuad", "rows": "top-down"}
# MapProxy's cache, without its path; the key of that path; and our `files`.
_KINDS = {
    "a folder": ({"type": "file"}, "directory", _TOP_DOWN | {"layout": "tc"}),
    "MBTiles": ({"type": "mbtiles"}, "filename", _TOP_DOWN),
    "a GeoPackage": ({"type": "geopackage", "table_name": "t"}, "filename", _TOP_DOWN),
    "a compact cache": (
        {"type": "compact", "version": 2},
        "directory",
        _TOP_DOWN | {"layout": "compact-v2"},
    ),
}


def file_workloads(servers):
    """Gives each workload with our settings and MapProxy's."""
    for kind, (cache, key, files) in _KINDS.items():
        with TemporaryDirectory() as folder:
            path = str(Path(folder) / "tiles")
            theirs = _mapproxy_settings(servers, cache | {key: path})
            with mapproxy_with(yaml.safe_dump(theirs)) as (site, daemon):
                measure(daemon.process.pid, site.port, [paths[1] for paths in _TILES])
            entry = {"files": files | {"path": path}}
            under = {"wms": servers.wms, "ttl": "never", "layers": {"countries": entry}}
            for title, backend in (("as a backend", entry), ("under a layer", under)):
                workload = Workload(f"A tile from {kind}, {title}", [], _TILES)
                yield workload, {"backends": {"countries": backend}}, theirs


def _mapproxy_settings(servers, cache):
    request = {"url": servers.wms, "layers": "countries", "transparent": True}
    return {
        "services": {"wmts": {}},
        "layers": [{"name": "countries", "title": "countries", "sources": ["tiles"]}],
        "caches": {"tiles": {"grids": ["mercator"], "sources": ["wms"], "cache": cache}},
        "sources": {"wms": {"type": "wms", "req": request}},
        "grids": {"mercator": {"base": "GLOBAL_WEBMERCATOR"}},
    }
