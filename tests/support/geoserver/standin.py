"""A stand-in for GeoServer 2.28 and its GeoWebCache. The same tests run on the real one."""

import math
import re
from urllib.parse import unquote
from xml.sax.saxutils import escape

from PIL import Image

from tests.support import capabilities as xml
from tests.support.geoserver import catalog
from tests.support.geoserver.catalog import GRIDS, GROUPS, LAYERS, RADII
from tests.support.geoserver.drawing import ServiceError, expand, is_northing_first, render
from tests.support.geoserver.front import LOGGED_IN, Front
from tests.support.painter import encoded
from tests.support.standin import Reply

_CRSS = ("EPSG:4326", "CRS:84", "EPSG:3857", "EPSG:2154", "EPSG:3035", "EPSG:8857", "EPSG:32661")
_BLANK_IN_1_3_0 = "EPSG:32661"


class GeoServer(Front):
    """The WMS, and a WMTS and a TMS with their cache."""

    def __init__(self):
        super().__init__()
        self._features = {name: layer.features for name, layer in LAYERS.items()}
        self._max_pixels = math.inf
        self._stored = {}

    def publish(self, layer, features):
        self._features[layer] = features

    def limit_memory(self, pixels):
        self._max_pixels = pixels

    def empty_cache(self, layer):
        self._stored = {key: tile for key, tile in self._stored.items() if key[0] != layer}

    def answer(self, request):
        pattern = r"/geoserver(/demo(?:/\w+)?)?/(wms|ows|gwc/service/wmts|gwc/service/tms)(.*)"
        if not (found := re.fullmatch(pattern, unquote(request.path))):
            return Reply("Not found", "text/plain", 404)
        at, service, rest = found.groups("")
        root, prefix = f"{self.url}/geoserver{at}", "" if at else "demo:"
        logged_in = request.headers.get("Authorization") == LOGGED_IN["Authorization"]
        try:
            if service.endswith("tms"):
                return self._tms(rest)
            if service.endswith("wmts"):
                return self._wmts(request.query, rest, f"{root}/{service}", prefix, logged_in)
            return self._wms(request.query, f"{root}/ows?", prefix, logged_in)
        except ServiceError as error:
            code, text = error.args
            said = f'<ServiceException code="{code}">' if code else "<ServiceException>"
            return Reply(
                f"<ServiceExceptionReport>{said}{text}</ServiceException></ServiceExceptionReport>"
            )

    def _wms(self, query, address, prefix, logged_in):
        if query["REQUEST"] == "GetCapabilities":
            return Reply(self._wms_capabilities(address, prefix, logged_in))
        if query["REQUEST"] == "DescribeLayer":
            drawn = expand(query["LAYERS"], logged_in=logged_in)
            described = "".join(f'<LayerDescription name="{prefix}{name}"/>' for name, _ in drawn)
            return Reply(f"<WMS_DescribeLayerResponse>{described}</WMS_DescribeLayerResponse>")
        if query["REQUEST"] == "GetLegendGraphic":
            rows = expand(query.get("LAYER", "towns"), query.get("STYLE", ""), logged_in)
            size = 40, sum(2 * RADII[style] for _, style in rows)
            return Reply(encoded(Image.new("RGB", size, "white")), "image/png")
        box, size = query["BBOX"].split(","), (int(query["WIDTH"]), int(query["HEIGHT"]))
        box = [float(box[n]) for n in ((1, 0, 3, 2) if is_northing_first(query) else range(4))]
        if query["REQUEST"] == "GetMap" and math.prod(size) > self._max_pixels:
            used, allowed = math.prod(size) // 256, self._max_pixels // 256
            text = f"This would use {used}KB; the maximum memory allowed is {allowed}KB"
            raise ServiceError("MaxMemoryExceeded", text)
        if "X" in query:
            query = query | {"I": query["X"], "J": query["Y"]}
        if query.get("CRS") == _BLANK_IN_1_3_0:
            return Reply(encoded(Image.new("RGBA", size)), "image/png")
        return render(query, query.get("CRS") or query["SRS"], box, size, self._features, logged_in)

    def _wms_capabilities(self, address, prefix, logged_in):
        hidden = {catalog.UNADVERTISED, *([] if logged_in else [catalog.SECURED])}
        for group in GROUPS.values():  # A single group's layers are listed by themselves too.
            hidden |= {m for m in group.members if group.mode != "SINGLE" or m in GROUPS}
            hidden.add(group.root)
        listed = (name for name in (*GROUPS, *LAYERS) if name not in hidden)
        layers = "".join(self._wms_layer(name, address, prefix) for name in listed)
        crss = "".join(f"<CRS>{code}</CRS>" for code in _CRSS)
        root = f"<Layer><Title>All</Title>{crss}{xml.geographic(*catalog.EUROPE)}{layers}</Layer>"
        return xml.wms(root, formats=("image/png", "text/html; subtype=openlayers"), at=address)

    def _wms_layer(self, name, address, prefix):
        if group := GROUPS.get(name):
            inside = _wms_style(
                f"default-style-{prefix}{name}", _legend_url(address, prefix + name)
            )
            for member in group.members if group.mode != "SINGLE" else ():
                inside += self._wms_layer(member, address, prefix)
            if group.mode == "CONTAINER":
                return f"<Layer><Title>T</Title>{inside}</Layer>"
            return xml.wms_layer(inside, prefix + name, attributes='queryable="1"')
        layer, features = LAYERS[name], self._features[name]
        inside = xml.geographic(*layer.extent)
        if layer.time:
            times = [feature.since for feature in features]
            period = {"DISCRETE_INTERVAL": "P1D", "CONTINUOUS_INTERVAL": "PT1S"}.get(layer.time)
            inside += f"""<Dimension name="time" default="current" units="ISO8601"
              {'nearestValue="1"' * layer.nearest}>
              {f"{times[0]}/{times[-1]}/{period}" if period else ",".join(times)}</Dimension>"""
        if layer.elevation:
            inside += f"""<Dimension name="elevation" default="0.0" units="EPSG:5030">
              {",".join(str(feature.height) for feature in features)}</Dimension>"""
        url = _legend_url(address, prefix + name)
        inside += _wms_style(f"{prefix}small", url)
        inside += _wms_style(f"{prefix}large", f"{url}&amp;style=large")
        return xml.wms_layer(inside, prefix + name, attributes='queryable="1"')

    def _wmts(self, query, rest, address, prefix, logged_in):
        if rest and not rest.endswith(".xml"):
            names = ("LAYER", "STYLE", "TILEMATRIXSET", "TILEMATRIX", "TILEROW", "TILECOL", *"JI")
            query = query | dict(zip(names, rest.split("/")[2:], strict=False))
        if "LAYER" not in query:
            layers = [self._wmts_layer(name, address, prefix) for name in (*LAYERS, *GROUPS)]
            return Reply(xml.wmts(*layers, *map(_matrix_set, GRIDS), at=f"{address}?"))
        name, grid = query["LAYER"].removeprefix("demo:"), GRIDS[query["TILEMATRIXSET"]]
        level, layer = int(query["TILEMATRIX"].rpartition(":")[2]), LAYERS.get(name)
        box = grid.box(level, int(query["TILECOL"]), grid.count(level) - 1 - int(query["TILEROW"]))
        style = query.get("STYLE", "").removeprefix("demo:") or (
            layer.cached_style if layer else ""
        )
        filed = {"LAYERS": name, "STYLES": style}
        for key, default, values in layer.filters if layer else ():
            filed[key] = query.get(key) or default
            if filed[key] not in (default, *values):
                return Reply(f"{filed[key]} violates the filter", "text/plain", 400)
        # It drops any other parameter. In some builds ENV reaches the style all the same.
        kept = {key: query[key] for key in ("ENV", "I", "J", "FEATURE_COUNT") if key in query}
        asked, key = filed | kept | {"QUERY_LAYERS": name}, (name, box, *filed.values())
        if "I" in query:
            return render(asked, grid.crs, box, (256, 256), self._features, logged_in)
        if key not in self._stored:  # Whoever asks next gets this tile.
            drawn = render(asked, grid.crs, box, (256, 256), self._features, logged_in)
            self._stored[key] = drawn.body
            return drawn
        return Reply(self._stored[key], "image/png")

    def _wmts_layer(self, name, address, prefix):
        layer = LAYERS.get(name) or catalog.Layer([], cached_style="")
        path = "{style}/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}"
        inside, filters = "<InfoFormat>application/json</InfoFormat>", ""
        for other in RADII.keys() - {layer.cached_style} if name in LAYERS else ():
            inside += f"<Style><ows:Identifier>{prefix}{other}</ows:Identifier></Style>"
        for key, default, values in layer.filters:
            listed = "".join(f"<Value>{escape(value)}</Value>" for value in values)
            inside += f"""<Dimension><ows:Identifier>{key}</ows:Identifier>
              <Default>{escape(default) or "_empty"}</Default>{listed}</Dimension>"""
            filters += f"&amp;{key}={{{key}}}"
        for kind, media_type, pixel in [
            ("tile", "image/png", ""),
            ("FeatureInfo", "application/json", "/{J}/{I}"),
        ]:
            url = f"{address}/rest/{prefix}{name}/{path}{pixel}?format={media_type}{filters}"
            inside += f'<ResourceURL format="{media_type}" resourceType="{kind}" template="{url}"/>'
        url = _legend_url(address.replace("gwc/service/wmts", "ows?"), f"demo:{name}")
        style = layer.cached_style and prefix + layer.cached_style
        stated = xml.wmts_layer(inside, prefix + name, layer.extent, [layer.grid], style=style)
        legend = f'<LegendURL format="image/png" xlink:href="{url}"/></Style>'
        return stated.replace("</Style>", legend, 1)

    def _tms(self, rest):
        name, grid_id = re.search(r"demo:(\w+)@([^@]+)@png", rest).groups()
        grid, extent = GRIDS[grid_id], LAYERS[name].extent

        def covered(level):
            return grid.tile_at(level, *extent[:2]), grid.tile_at(level, *extent[2:])

        if tile := re.search(r"@png/(\d+)/(-?\d+)/(-?\d+)\.png$", rest):
            level, x, y = map(int, tile.groups())
            (left, bottom), (right, top) = covered(level)
            if not (left <= x <= right and bottom <= y <= top):
                return Reply("Outside the coverage", "text/plain", 404)
            box = grid.box(level, x, y)
            return render({"LAYERS": name}, grid.crs, box, (256, 256), self._features)
        # The box and Origin are those of the deepest tile that holds all the data.
        level = max(n for n in range(grid.levels) if len(set(covered(n))) == 1)
        box = grid.box(level, *covered(level)[0])
        root = f"{self.url}/geoserver/gwc/service/tms/1.0.0"
        tile_sets = "".join(
            f'<TileSet href="{root}/demo%3A{name}@{grid_id}@png/{n}" order="{n}"'
            f' units-per-pixel="{grid.span(n) / 256}"/>'
            for n in range(grid.levels)
        )
        return Reply(f"""<TileMap version="1.0.0" tilemapservice="{root}"><Title>Towns</Title>
          <SRS>{grid.crs}</SRS>{xml.box("BoundingBox", box)}<Origin x="{box[0]}" y="{box[1]}"/>
          <TileFormat width="256" height="256" mime-type="image/png" extension="png"/>
          <TileSets profile="{grid.profile}">{tile_sets}</TileSets></TileMap>""")


def _wms_style(name, url):
    return f"""<Style><Name>{name}</Name><Title>T</Title><LegendURL width="20" height="20">
      <Format>image/png</Format>{xml.resource(url)}</LegendURL></Style>"""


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
