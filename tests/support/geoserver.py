"""A stand-in for GeoServer and its GeoWebCache, written from reading their source.

It has one workspace, `demo`. Each feature is one of `DOTS`, so a picture tells what was drawn.
"""

import json
import math
import re
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from PIL import Image
from pyproj import Transformer

from tests.support import capabilities as xml
from tests.support.painter import encoded
from tests.support.places import DOTS
from tests.support.standin import Reply, StandIn


def stamp(day):
    """Midnight of a date, or so many days from today, as GeoServer writes it."""
    return f"{date.today() + timedelta(day) if isinstance(day, int) else day}T00:00:00.000Z"


MARCH = {"lisbon": stamp("2001-03-01"), "paris": stamp("2001-03-10"), "athens": stamp("2001-03-20")}
FORECAST = {"lisbon": stamp(-9), "paris": stamp(2), "athens": stamp(20)}
# `quakes` is a continuous interval, with nearest match and an elevation.
TIMES = {"storms": MARCH, "quakes": MARCH, "forecast": FORECAST}
FEATURES = {
    "towns": {"Paris": "paris"},
    "museums": {"Louvre": "paris", "Orsay": "paris"},
    **{layer: {dot: dot for dot in times} for layer, times in TIMES.items()},
}
RADII = {"small": 6, "large": 24}  # The styles. The first is every layer's default.
# Members from the bottom up, in the group's styles. `weather` is in single mode.
GROUPS = {
    "guide": {"towns": "large", "museums": "small"},
    "atlas": {"towns": "small"},
    "weather": {"storms": "small"},
}
_EUROPE, _PARIS = (-15, 33, 30, 63), (2.1, 48.7, 2.6, 49)


class GridSet(NamedTuple):
    """A square grid whose tiles count from its bottom left corner, with halving resolutions."""

    crs: str
    west: float
    south: float
    side: float
    resolution: float
    levels: int
    profile: str = "local"

    def span(self, level):
        return 256 * self.resolution / 2**level

    def count(self, level):
        return math.ceil(self.side / self.span(level) - 0.01)

    def box(self, level, x, y):
        span = self.span(level)
        west, south = self.west + x * span, self.south + y * span
        return west, south, west + span, south + span

    def stated_top(self, level):
        top = self.south + self.count(level) * self.span(level)
        return float(round(top)) if abs(top - round(top)) < top / 200 else top

    def tile_at(self, level, lon, lat):
        x, y = _projection(self.crs).transform(lon, lat)
        return int((x - self.west) / self.span(level)), int((y - self.south) / self.span(level))


_EDGE = 20037508.34
_MERCATOR = GridSet("EPSG:900913", -_EDGE, -_EDGE, 2 * _EDGE, 156543.03390625, 23)
GRIDS = {
    "EPSG:900913": _MERCATOR._replace(profile="global-mercator"),
    "WebMercatorQuad": _MERCATOR._replace(crs="EPSG:3857"),
    "lambert": GridSet("EPSG:2154", 100_000, 6_000_000, 1_200_000, 4891.3, 18),
}


class _ServiceError(Exception):
    """An exception's code and text."""


class GeoServer(StandIn):
    """The WMS 1.3.0, and a WMTS and a TMS with the one grid that `grid` names."""

    def __init__(self):
        super().__init__(self.usual)
        self.grid = "EPSG:900913"
        self.max_pixels = 4096 * 4096  # 64 MiB, for a style of one pass.
        self.memory_code = "MaxMemoryExceeded"  # Older versions give none.
        self.empty_default = ""
        self.delays = {}  # Seconds of silence, by operation.

    def settings(self, *protocols, at="", **settings):
        """Settings with these services as the backend `a`. `at` is `/demo` for the workspace's."""
        paths = {
            "wms": "wms",
            "wmts": "gwc/service/wmts",
            "rest": "gwc/service/wmts/rest/WMTSCapabilities.xml",
            "tms": f"gwc/service/tms/1.0.0/demo%3Atowns@{self.grid}@png",
        }
        root = f"{self.url}/geoserver{at}"
        urls = {name.replace("rest", "wmts"): f"{root}/{paths[name]}" for name in protocols}
        return {"backends": {"a": urls | settings}}

    def usual(self, request):
        pattern = r"/geoserver(/demo(?:/\w+)?)?/(wms|ows|gwc/service/wmts|gwc/service/tms)(.*)"
        if not (found := re.fullmatch(pattern, unquote(request.path))):
            return None
        at, service, rest = found.groups("")
        root, prefix = f"{self.url}/geoserver{at}", "" if at else "demo:"
        try:
            if service.endswith("tms"):
                reply = self._tms(rest)
            elif service.endswith("wmts"):
                reply = self._wmts(request.query, rest, f"{root}/{service}", prefix)
            else:
                reply = self._wms(request.query, f"{root}/ows?", prefix)
        except _ServiceError as error:
            code, text = error.args
            said = f'<ServiceException code="{code}">' if code else "<ServiceException>"
            return Reply(
                f"<ServiceExceptionReport>{said}{text}</ServiceException></ServiceExceptionReport>"
            )
        reply.delay = self.delays.get(request.operation, 0)
        return reply

    def _wms(self, query, address, prefix):
        if query["REQUEST"] == "GetCapabilities":
            listed = [name for name in (*GROUPS, *FEATURES) if name not in GROUPS["guide"]]
            layers = "".join(_wms_layer(name, address, prefix) for name in listed)
            crss = "<CRS>EPSG:4326</CRS><CRS>EPSG:3857</CRS><CRS>CRS:84</CRS>"
            root = f"<Layer><Title>All</Title>{crss}{xml.geographic(*_EUROPE)}{layers}</Layer>"
            formats = ("image/png", "text/html; subtype=openlayers")
            return Reply(xml.wms(root, formats=formats, at=address))
        if query["REQUEST"] == "GetLegendGraphic":
            rows = _expand(query["LAYER"], query.get("STYLE", ""))
            size = 40, sum(2 * RADII[style] for _, style in rows)
            return Reply(encoded(Image.new("RGB", size, "white")), "image/png")
        box, size = query["BBOX"].split(","), (int(query["WIDTH"]), int(query["HEIGHT"]))
        box = [float(box[n]) for n in ((1, 0, 3, 2) if query["CRS"] == "EPSG:4326" else range(4))]
        if query["REQUEST"] == "GetMap" and math.prod(size) > self.max_pixels:
            used, allowed = math.prod(size) // 256, self.max_pixels // 256
            text = f"This would use {used}KB; the maximum memory allowed is {allowed}KB"
            raise _ServiceError(self.memory_code, text)
        return _render(query, query["CRS"], box, size)

    def _wmts(self, query, rest, address, prefix):
        if rest and not rest.endswith(".xml"):
            names = ("LAYER", "STYLE", "TILEMATRIXSET", "TILEMATRIX", "TILEROW", "TILECOL", *"JI")
            query = query | dict(zip(names, rest.split("/")[2:], strict=False))
        if "LAYER" not in query:
            layers = [self._wmts_layer(name, address, prefix) for name in FEATURES]
            return Reply(xml.wmts(*layers, _matrix_set(self.grid), at=f"{address}?"))
        grid, level = GRIDS[self.grid], int(query["TILEMATRIX"].rpartition(":")[2])
        box = grid.box(level, int(query["TILECOL"]), grid.count(level) - 1 - int(query["TILEROW"]))
        time = query.get("TIME", "").replace("_empty", "")
        if time not in ("", *MARCH.values(), *FORECAST.values()):
            return Reply(f"{time} violates the filter", "text/plain", 400)
        query = query | {"LAYERS": query["LAYER"], "QUERY_LAYERS": query["LAYER"], "TIME": time}
        reply = _render(query, grid.crs, box, (256, 256))
        reply.headers = {}  # A tile from the cache has no Warning.
        return reply

    def _wmts_layer(self, name, address, prefix):
        path = "{style}/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}"
        inside, filters = "<InfoFormat>application/json</InfoFormat>", ""
        if name in TIMES:
            values = "".join(f"<Value>{time}</Value>" for time in TIMES[name].values())
            inside += f"""<Dimension><ows:Identifier>TIME</ows:Identifier>
              <Default>{self.empty_default}</Default>{values}</Dimension>"""
            filters = "&amp;TIME={TIME}"
        for kind, media_type, pixel in [
            ("tile", "image/png", ""),
            ("FeatureInfo", "application/json", "/{J}/{I}"),
        ]:
            url = f"{address}/rest/{prefix}{name}/{path}{pixel}?format={media_type}{filters}"
            inside += f'<ResourceURL format="{media_type}" resourceType="{kind}" template="{url}"/>'
        # The legend's address is the global one, also in a workspace's document.
        url = _legend_url(f"{self.url}/geoserver/ows?", f"demo:{name}")
        layer = xml.wmts_layer(inside, prefix + name, _EUROPE, [self.grid], style="")
        return layer.replace(
            "</Style>", f'<LegendURL format="image/png" xlink:href="{url}"/></Style>'
        )

    def _tms(self, rest):
        grid = GRIDS[self.grid]

        def covered(level):
            return grid.tile_at(level, *_PARIS[:2]), grid.tile_at(level, *_PARIS[2:])

        if tile := re.search(r"@png/(\d+)/(-?\d+)/(-?\d+)\.png$", rest):
            level, x, y = map(int, tile.groups())
            (left, bottom), (right, top) = covered(level)
            if not (left <= x <= right and bottom <= y <= top):
                return Reply("Outside the coverage", "text/plain", 404)
            return _render({"LAYERS": "towns"}, grid.crs, grid.box(level, x, y), (256, 256))
        # The box and Origin are those of the deepest tile that holds all the data.
        level = max(n for n in range(grid.levels) if len(set(covered(n))) == 1)
        box = grid.box(level, *covered(level)[0])
        root = f"{self.url}/geoserver/gwc/service/tms/1.0.0"
        tile_sets = "".join(
            f'<TileSet href="{root}/demo%3Atowns@{self.grid}@png/{n}" order="{n}"'
            f' units-per-pixel="{grid.span(n) / 256}"/>'
            for n in range(grid.levels)
        )
        return Reply(f"""<TileMap version="1.0.0" tilemapservice="{root}"><Title>Towns</Title>
          <SRS>{grid.crs}</SRS>{xml.box("BoundingBox", box)}<Origin x="{box[0]}" y="{box[1]}"/>
          <TileFormat width="256" height="256" mime-type="image/png" extension="png"/>
          <TileSets profile="{grid.profile}">{tile_sets}</TileSets></TileMap>""")


def _wms_layer(name, address, prefix):
    inside = ""
    if name in GROUPS and name != "weather":
        inside = "".join(_wms_layer(member, address, prefix) for member in GROUPS[name])
    if name in TIMES:
        times = list(TIMES[name].values())
        values, nearest = ",".join(times), ""
        if name == "quakes":
            values, nearest = f"{times[0]}/{times[-1]}/PT1S", 'nearestValue="1"'
            inside = '<Dimension name="elevation" default="0.0" units="EPSG:5030">0.0</Dimension>'
        inside += f'<Dimension name="time" default="current" units="ISO8601" {nearest}>'
        inside += f"{values}</Dimension>"
    for style in RADII if name in FEATURES else ():
        url = _legend_url(address, prefix + name) + ("&amp;style=large" if style == "large" else "")
        inside += f"""<Style><Name>{style}</Name><Title>T</Title><LegendURL width="20" height="20">
          <Format>image/png</Format>{xml.resource(url)}</LegendURL></Style>"""
    return xml.wms_layer(inside, prefix + name, attributes='queryable="1"')


def _legend_url(address, name):
    query = f"service=WMS&request=GetLegendGraphic&format=image%2Fpng&width=20&layer={name}"
    return address + query.replace("&", "&amp;")


def _matrix_set(name):
    grid = GRIDS[name]
    matrices = "".join(
        f"""<TileMatrix><ows:Identifier>{name}:{n}</ows:Identifier>
          <ScaleDenominator>{grid.span(n) / 256 / 0.00028}</ScaleDenominator>
          <TopLeftCorner>{grid.west} {grid.stated_top(n)}</TopLeftCorner>
          <TileWidth>256</TileWidth><TileHeight>256</TileHeight>
          <MatrixWidth>{grid.count(n)}</MatrixWidth><MatrixHeight>{grid.count(n)}</MatrixHeight>
        </TileMatrix>"""
        for n in range(grid.levels)
    )
    crs = f"<ows:SupportedCRS>urn:ogc:def:crs:{grid.crs.replace(':', '::')}</ows:SupportedCRS>"
    return f"<TileMatrixSet><ows:Identifier>{name}</ows:Identifier>{crs}{matrices}</TileMatrixSet>"


def _expand(names, styles=""):
    """Layers and their styles from the bottom up, with each group replaced by its members."""
    pairs = []
    for name, style in zip(names.split(","), styles.split(",") + [""] * 16, strict=False):
        name = name.removeprefix("demo:")
        if name not in GROUPS | FEATURES:
            raise _ServiceError("LayerNotDefined", name)
        if style not in ("", *RADII):
            raise _ServiceError("StyleNotDefined", style)
        pairs += GROUPS.get(name, {name: style or "small"}).items()
    return pairs


def _at_time(layer, asked):
    """The names of the layer's features at this TIME, and the warnings."""
    if not (times := TIMES.get(layer)):
        return list(FEATURES[layer]), []
    warnings = ["99 Default value used: elevation=0.0 EPSG:5030 (demo:quakes)"]
    warnings = warnings if layer == "quakes" else []
    moments = {name: _moment(time) for name, time in times.items()}
    unasked = asked in ("", "current")
    ranges = [[datetime.now(UTC)]] if unasked else [
        [_moment(end) for end in item.split("/")[:2]] for item in asked.split(",")
    ]  # fmt: skip
    names = [name for name, at in moments.items() if any(r[0] <= at <= r[-1] for r in ranges)]
    if unasked or (layer == "quakes" and not names):
        names = [min(moments, key=lambda name: abs(moments[name] - ranges[0][0]))]
        kind = "Default" if unasked else "Nearest"
        warnings.append(f"99 {kind} value used: time={times[names[0]]} ISO8601 (demo:{layer})")
    return names, warnings


def _render(query, crs, box, size):
    """A map; or with `I`, the features whose symbols that map has within 3 pixels of the click."""
    symbols, warnings = [], []
    for layer, style in _expand(query["LAYERS"], query.get("STYLES", "")):
        names, said = _at_time(layer, query.get("TIME", ""))
        warnings += said
        for name in names:
            dot = DOTS[FEATURES[layer][name]]
            x, y = _projection(crs).transform(dot.lon, dot.lat)
            across, down = (x - box[0]) / (box[2] - box[0]), (box[3] - y) / (box[3] - box[1])
            symbols.append((layer, name, dot, (across * size[0], down * size[1]), RADII[style]))
    if "I" in query:
        click = int(query["I"]) + 0.5, int(query["J"]) + 0.5
        hits = [
            {"type": "Feature", "geometry": None, "properties": {"name": name}}
            for queried, _ in _expand(query["QUERY_LAYERS"])
            for layer, name, _, centre, radius in symbols
            if layer == queried and math.dist(click, centre) <= radius + 3
        ][: int(query.get("FEATURE_COUNT", 1))]
        found = {"type": "FeatureCollection", "features": hits}
        return Reply(json.dumps(found), "application/json")
    image = Image.new("RGBA", size)
    for _, _, dot, (x, y), radius in symbols:
        if -radius < x < size[0] + radius and -radius < y < size[1] + radius:
            left, top = int(x) - radius - 2, int(y) - radius - 2
            down, across = np.indices((2 * radius + 5,) * 2) + 0.5
            cover = (radius + 0.5 - np.hypot(left + across - x, top + down - y)).clip(0, 1)
            symbol = Image.new("RGBA", cover.shape, dot.colour)
            symbol.putalpha(Image.fromarray((255 * cover).astype(np.uint8)))
            image.alpha_composite(symbol, (left, top))
    # Each warning is a header of its own, which clients join like this.
    return Reply(encoded(image), "image/png", headers={"Warning": ", ".join(warnings) or None})


def _moment(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@cache
def _projection(crs):
    crs = crs.replace("900913", "3857").replace("CRS:84", "OGC:CRS84")
    return Transformer.from_crs("OGC:CRS84", crs, always_xy=True)
