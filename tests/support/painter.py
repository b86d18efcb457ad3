"""A WMS and tile server that paints one colour, so that a picture tells when it was made."""

from io import BytesIO

from PIL import Image

from tests.support.pictures import decode
from tests.support.standin import Reply, StandIn

RED, GREEN = (200, 0, 0, 255), (0, 200, 0, 255)
MAP = "/collections/roads/map?bbox=0,0,10,10&width=40&height=40&f=png"
# Resampled from another CRS, so the backend's picture is decoded.
WARPED_MAP = MAP + "&crs=EPSG:3395"
WMS_REQUEST = "/wms?service=WMS&version=1.3.0&request="
WMS_VIEW = "&crs=CRS:84&bbox=0,0,10,10&width=20&height=20&format=image/png&styles="


def tile(row=0, col=0, collection="roads", level=3):
    return f"/collections/{collection}/map/tiles/WebMercatorQuad/{level}/{row}/{col}?f=png"


def encoded(image, kind="PNG", **options):
    image.save(buffer := BytesIO(), kind, **{"compress_level": 1, **options})
    return buffer.getvalue()


def colour_of(picture):
    """The one colour of a picture."""
    colours = decode(picture).convert("RGBA").getcolors()
    assert len(colours) == 1, colours
    return colours[0][1]


def size_asked(request):
    return int(request.query.get("WIDTH", 256)), int(request.query.get("HEIGHT", 256))


def exception_report(text, status=200, content_type="text/xml"):
    report = f"<ServiceException><![CDATA[{text}]]></ServiceException>"
    return Reply(f"<ServiceExceptionReport>{report}</ServiceExceptionReport>", content_type, status)


class Painter(StandIn):
    """`answer(request)` replaces the reply to all but capabilities, unless it gives None."""

    def __init__(self, tls=None):
        super().__init__(self.usual, tls=tls)
        self.layers = ["roads", "rivers"]
        self.times = ["2025-01-01", "2025-02-01"]
        self.colour = RED
        self.headers = {}
        self.answer = lambda request: None

    def wms(self, **settings):
        """Settings with this as the backend `a`."""
        return {"backends": {"a": {"wms": f"{self.url}/wms", **settings}}}

    def xyz(self, **settings):
        """Settings with this as the tiled collection `roads`."""
        return {"backends": {"roads": {"xyz": self.url + "/{z}/{x}/{y}.png", **settings}}}

    def pictures(self):
        return [r for r in self.requests() if r.operation != "GetCapabilities"]

    def usual(self, request):
        if request.operation == "GetCapabilities":
            return Reply(self.capabilities())
        return self.answer(request) or self.painting(request)

    def painting(self, request, **options):
        if request.operation == "GetFeatureInfo":
            return Reply('{"type": "FeatureCollection", "features": []}', "application/json")
        body = encoded(Image.new("RGBA", size_asked(request), self.colour))
        return Reply(body, "image/png", **{"headers": self.headers, **options})

    def capabilities(self):
        link = f'<OnlineResource xlink:href="{self.url}/wms?"/>'
        offers = "".join(
            f"<{operation}><Format>{kind}</Format><DCPType><HTTP><Get>{link}</Get></HTTP>"
            f"</DCPType></{operation}>"
            for operation, kind in [("GetMap", "image/png"), ("GetFeatureInfo", "application/json")]
        )
        return f"""<WMS_Capabilities version="1.3.0" xmlns="http://www.opengis.net/wms"
            xmlns:xlink="http://www.w3.org/1999/xlink">
          <Service><Name>WMS</Name><Title>Painter</Title>{link}</Service>
          <Capability><Request>{offers}</Request>
            <Layer><Title>All</Title><CRS>CRS:84</CRS><CRS>EPSG:3857</CRS>
              <BoundingBox CRS="CRS:84" minx="-180" miny="-90" maxx="180" maxy="90"/>
              {"".join(map(self._layer, self.layers))}
            </Layer>
          </Capability></WMS_Capabilities>"""

    def _layer(self, name):
        """`radar` has the times."""
        styles = "".join(
            f"<Style><Name>{style}</Name><Title>{style}</Title><LegendURL><Format>image/png"
            f'</Format><OnlineResource xlink:href="{self.url}/{name}-{style}.png"/></LegendURL>'
            "</Style>"
            for style in ("day", "night")
        )
        times = f'<Dimension name="time" units="ISO8601">{",".join(self.times)}</Dimension>'
        inner = styles + (times if name == "radar" else "")
        return f'<Layer queryable="1"><Name>{name}</Name><Title>{name}</Title>{inner}</Layer>'
