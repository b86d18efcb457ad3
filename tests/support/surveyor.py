"""A WMS with the faults of geometry that real ones have, which draws one dot in any CRS."""

import math

import numpy as np
from PIL import Image
from pyproj import CRS, Transformer

from tests.support import capabilities as xml
from tests.support.painter import encoded, size_asked
from tests.support.places import DOTS
from tests.support.standin import Reply, StandIn

RADIUS = 8


class Surveyor(StandIn):
    """Widens a box until its pixels are square, unless it `stretches`.

    It reckons scale as WMS 1.3.0 says, and draws only within `scales`. `inside` is more XML for
    its layer `dot`.
    """

    def __init__(self):
        super().__init__(self.usual)
        self.dot = "kiruna"
        self.crs = "EPSG:4326"
        self.inside = ""
        self.stretches = False
        self.scales = 0, math.inf

    def settings(self, **settings):
        return {"backends": {"a": {"wms": f"{self.url}/wms", **settings}}}

    def last_map(self):
        return self.requests("GetMap")[-1].query

    def usual(self, request):
        if request.operation == "GetCapabilities":
            inside = xml.geographic(-180, -90, 180, 90) + self.inside
            layer = xml.wms_layer(inside, "dot", self.crs, 'queryable="1"')
            return Reply(xml.wms(layer, at=f"{self.url}/wms"))
        column, row, is_shown = self._place(request)
        if request.operation == "GetFeatureInfo":
            click = int(request.query["I"]) + 0.5, int(request.query["J"]) + 0.5
            is_hit = is_shown and math.dist(click, (column, row)) <= RADIUS + 1
            return Reply(f'{{"features": [{"{}" * is_hit}]}}', "application/json")
        down, across = np.indices(size_asked(request)[::-1]) + 0.5
        cover = (RADIUS + 0.5 - np.hypot(across - column, down - row)).clip(0, 1) * is_shown
        image = Image.new("RGBA", size_asked(request), DOTS[self.dot].colour)
        image.putalpha(Image.fromarray((255 * cover).astype(np.uint8)))
        return Reply(encoded(image), "image/png")

    def _place(self, request):
        """The dot's column and row, and whether it is drawn at this scale."""
        crs, (width, height) = CRS(request.query["CRS"]), size_asked(request)
        a, b, c, d = map(float, request.query["BBOX"].split(","))
        is_north_first = crs.axis_info[0].name.lower().endswith(("latitude", "northing"))
        west, south, east, north = (b, a, d, c) if is_north_first else (a, b, c, d)
        across, down = (east - west) / width, (north - south) / height
        if not self.stretches:
            across = down = max(across, down)
        x, y = Transformer.from_crs("OGC:CRS84", crs, always_xy=True).transform(*DOTS[self.dot][:2])
        scale = across * (111319.49 if crs.is_geographic else 1) / 0.00028
        return (
            width / 2 + (x - (west + east) / 2) / across,
            height / 2 - (y - (south + north) / 2) / down,
            self.scales[0] <= scale <= self.scales[1],
        )
