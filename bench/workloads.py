"""What the benchmark asks for, as paths of the facade and of MapProxy."""

import random
from dataclasses import dataclass
from itertools import cycle, islice, product


@dataclass(frozen=True)
class Workload:
    """Each list holds pairs: our path, and MapProxy's fastest for the same picture.

    In a `compact` one MapProxy has its defaults, and we the settings that save bytes and time.
    """

    title: str
    warm_up: list
    measured: list
    compact: bool = False


def _tiles(layer, level, rows, cols, extension):
    return [
        (
            f"/collections/{layer}/map/tiles/WebMercatorQuad/{level}/{row}/{col}?f={extension}",
            f"/wmts/{layer}/mercator/{level}/{col}/{row}.{extension}",
        )
        for row, col in product(rows, cols)
    ]


def _repeated(title, tiles, count):
    return Workload(title, tiles * 3, list(islice(cycle(tiles), count)))


def _panned(title, layer, epsg, centre, metres_per_pixel, extension, count, compact=False):
    """1024 by 768 pixels, each at a new place, so that no stored answer fits."""
    chance, crs = random.Random(epsg), f"http://www.opengis.net/def/crs/EPSG/0/{epsg}"
    paths = []
    for _ in range(30 + count):
        first, second = (value + chance.uniform(-80, 80) * metres_per_pixel for value in centre)
        halves = (384, 512) if epsg == 3035 else (512, 384)  # That one is northing first.
        a, b = (half * metres_per_pixel for half in halves)
        box = f"{first - a:.1f},{second - b:.1f},{first + a:.1f},{second + b:.1f}"
        query = f"bbox={box}&bbox-crs={crs}&crs={crs}&width=1024&height=768&f={extension}"
        path = f"/collections/{layer}/map?{query}"
        get_map = (
            f"/wms?SERVICE=WMS&VERSION=1.3.0&REQUEST=GetMap&LAYERS={layer}&STYLES=&CRS=EPSG:{epsg}"
            f"&BBOX={box}&WIDTH=1024&HEIGHT=768&FORMAT=image/{extension}&TRANSPARENT=TRUE"
        )
        paths.append((get_map, get_map) if compact else (path, f"/ogcapi{path}"))
    return Workload(title, paths[:30], paths[30:], compact)


def _negotiated(title, cold):
    """The same tiles, in the format that the browser's Accept leaves to us."""
    unnamed = [[(ours.partition("?")[0], theirs) for ours, theirs in paths] for paths in cold]
    return Workload(title, *unnamed, compact=True)


_EUROPE = (1.5e6, 6e6)
_COLD = (
    _tiles("countries", 5, [8, 12], [16, 20], "png"),
    _tiles("countries", 6, range(16, 32), range(32, 52), "png"),
)
WORKLOADS = {
    "cached": _repeated(
        "A cached tile", _tiles("countries", 5, range(8, 16), range(16, 24), "png"), 8000
    ),
    "relayed": _repeated(
        "A WMTS tile, not cached", _tiles("live-relief", 4, range(4, 12), range(8), "jpeg"), 3000
    ),
    "cold": Workload("A new tile from a WMS", *_COLD),
    "wms": _panned("A map from a WMS", "live-countries", 3857, _EUROPE, 4000, "png", 80),
    "png": _panned("A PNG map from tiles", "tiled-countries", 3857, _EUROPE, 4400, "png", 80),
    "jpeg": _panned("A JPEG map from tiles", "tiled-relief", 3857, _EUROPE, 4400, "jpeg", 160),
    "warp": _panned("A reprojected PNG map", "tiled-relief", 3035, (3e6, 4.3e6), 3000, "png", 40),
    "compact-tiles": _negotiated("Compact: a new tile from a WMS", _COLD),
    "compact-maps": _panned(
        "Compact: a WMS map from tiles", "countries", 3857, _EUROPE, 4400, "png", 80, compact=True
    ),
}


def facade_settings(servers, compact=False):
    if compact:
        return {"backends": {"wms": {"wms": servers.wms, "quality": "compact", "maps": "tiles"}}}
    return {
        "backends": {
            "wms": {"wms": servers.wms},
            "wmts": {"wmts": servers.wmts, "prefix": "tiled-"},
            "live-wms": {"wms": servers.wms, "prefix": "live-", "include": "countries"}
            | {"cache": False},
            "live-wmts": {"wmts": servers.wmts, "prefix": "live-", "include": "relief"}
            | {"cache": False},
        }
    }


def mapproxy_settings(servers, compact=False):
    """The same work: metatiles of 4 by 4, and unless `compact` lossless PNG, resized bilinearly."""

    def tiles(name, extension):
        path = f"1.0.0/{name}/default/GoogleMapsCompatible/%(z)s/%(y)s/%(x)s.{extension}"
        url = f"{servers.wmts}/{path}"
        return {"type": "tile", "grid": "mercator", "url": url, "transparent": extension == "png"}

    def cache(source, **more):
        return {"grids": ["mercator"], "sources": [source], **more}

    caches = {
        "countries": cache("wms", meta_size=[4, 4]),
        "tiled-countries": cache("png"),
        "tiled-relief": cache("jpeg", format="image/jpeg"),
        "live-relief": cache("jpeg", format="image/jpeg", disable_storage=True),
    }
    sources = {name: name for name in caches} | {"live-countries": "wms"}
    request = {"url": servers.wms, "layers": "countries", "transparent": True}
    crss = ["EPSG:3857", "EPSG:3035"]
    lossless = {"image": {"paletted": False, "resampling_method": "bilinear"}}
    return {
        "services": {"wmts": {}, "wms": {"srs": crss}, "ogcapi": {"map_srs": crss}},
        "layers": [{"name": n, "title": n, "sources": [source]} for n, source in sources.items()],
        "caches": caches,
        "sources": {
            "wms": {"type": "wms", "req": request},
            "png": tiles("countries", "png"),
            "jpeg": tiles("relief", "jpg"),
        },
        "grids": {"mercator": {"base": "GLOBAL_WEBMERCATOR"}},
        "globals": {} if compact else lossless,
    }
