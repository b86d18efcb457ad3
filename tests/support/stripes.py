"""A WMS whose layers are stripes of known colours, so that any stack of them can be worked out."""

import json

import numpy as np
from PIL import Image

from tests.support import capabilities as xml
from tests.support.painter import Painter, encoded, size_asked
from tests.support.pictures import decode
from tests.support.standin import Reply

# By layer: its colour, and the share of each picture's height that it fills from the top.
STRIPES = {
    "land": ((200, 180, 100), 1),
    "roads": ((200, 0, 0), 0.5),
    "rivers": ((0, 0, 200), 0.25),
    "rain": ((0, 200, 200), 0.75),
    "snow": ((250, 250, 250), 0.125),
}
GREY = (90, 90, 90)
VIEW = {"bbox": "0,0,40,40", "width": 40, "height": 40}


def stripe(name, style="", opacity=1, box=(0, 0, 40, 40)):
    """A layer in `VIEW` as premultiplied colours from 0 to 1, cut to a box in degrees."""
    colour, share = STRIPES[name]
    rows, cols = np.mgrid[:40, :40] + 0.5
    west, south, east, north = box
    inside = (west < cols) & (cols < east) & (south < 40 - rows) & (40 - rows < north)
    alpha = (inside & (rows < 40 * share)) * opacity
    return alpha[..., None] * np.array([*(GREY if style == "grey" else colour), 255]) / 255


def assert_stack(response, *layers):
    """The picture is these stripes, from the bottom up."""
    expected = np.zeros((40, 40, 4))
    for layer in layers:
        expected = layer + expected * (1 - layer[..., 3:])
    assert response.status_code == 200, response.text
    found = np.asarray(decode(response).convert("RGBA"), float) / 255
    found[..., :3] *= found[..., 3:]
    assert np.abs(found - expected).max() < 2.5 / 255


def clip_file(folder, west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    path = folder / f"{west}_{south}_{east}_{north}.geojson"
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return str(path)


class Stripes(Painter):
    """`tree` holds the layers' XML, and `groups` what each group draws, from the bottom up.

    Each layer has a point feature at each of `points`.
    """

    def __init__(self):
        super().__init__()
        self.groups, self.points = {}, [[20, 20]]
        self.formats = ["image/png"]
        self.tree = [self.layer(name) for name in STRIPES]

    def layer(self, name, *inside, legend=True, attributes='queryable="1"'):
        """The XML of a layer, with a legend in each of its styles."""
        address = f"{self.url}/wms?REQUEST=GetLegendGraphic&amp;LAYER={name}&amp;STYLE="
        styles = "".join(
            f"<Style><Name>{style}</Name><Title>{style}</Title><LegendURL><Format>image/png"
            f"</Format>{xml.resource(address + style)}"
            "</LegendURL></Style>"
            for style in ("default", "grey")
        )
        return xml.wms_layer(styles * legend + "".join(inside), name, attributes=attributes)

    def group(self, name, *members):
        """The XML of a group of these names, or of what `group` gave."""
        parts = [m if m.startswith("<") else self.layer(m) for m in members]
        self.groups[name] = [part.split("<Name>")[1].split("<")[0] for part in parts]
        return self.layer(name, *parts)

    def capabilities(self):
        top = f"<CRS>CRS:84</CRS><CRS>EPSG:3857</CRS>{xml.geographic(-180, -90, 180, 90)}"
        layers = f"<Layer>{top}{''.join(self.tree)}</Layer>"
        return xml.wms(layers, at=f"{self.url}/wms", formats=self.formats)

    def pictures(self):
        return [request for request in super().pictures() if request.operation != "DescribeLayer"]

    def asked(self, name="LAYERS"):
        """The values of one parameter in the requests so far, sorted."""
        return sorted(request.query.get(name, "") for request in self.pictures())

    def painting(self, request, **options):
        query = request.query
        if request.operation == "DescribeLayer":
            found = "".join(f'<LayerDescription name="{n}"/>' for n in self._drawn(query["LAYERS"]))
            return Reply(f"<WMS_DescribeLayerResponse>{found}</WMS_DescribeLayerResponse>")
        if request.operation == "GetFeatureInfo":
            shapes = [{"type": "Point", "coordinates": point} for point in self.points]
            features = [{"id": query["QUERY_LAYERS"], "geometry": shape} for shape in shapes]
            found = {"features": features[: int(query["FEATURE_COUNT"])]}
            return Reply(json.dumps(found), "application/json")
        if "LAYER" in query:
            colour, share = STRIPES[query["LAYER"]]
            colour = GREY if query["STYLE"] == "grey" else colour
            return Reply(encoded(Image.new("RGB", (int(share * 16), 4), colour)), "image/png")
        image, names = Image.new("RGBA", size_asked(request)), query["LAYERS"].split(",")
        styles = query["STYLES"].split(",") if query.get("STYLES") else [""] * len(names)
        for name, style in zip(names, styles, strict=True):
            for colour, share in map(STRIPES.get, self._drawn(name)):
                box = 0, 0, image.width, round(image.height * share)
                image.paste(GREY if style == "grey" else colour, box)
        return Reply(encoded(image), "image/png")

    def _drawn(self, name):
        if name not in self.groups:
            return [name]
        return [each for member in self.groups[name] for each in self._drawn(member)]
