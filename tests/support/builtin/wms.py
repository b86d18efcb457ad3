"""The two WMSs, which offer what `WMS_SERVICES` says."""

import re
from functools import reduce
from urllib.parse import parse_qsl

from PIL import Image

from facade.demo.layers import DemoStyle
from facade.demo.wms import ServiceError, WmsQuery
from tests.support.builtin.layers import LAYERS, View, drawn_by, features_reply, picture_reply
from tests.support.pictures import in_axis_order
from tests.support.servers import WMS_SERVICES, render_template
from tests.support.standin import Reply

_RASTERS = "image/png", "image/jpeg"


class Query(WmsQuery):
    """The demo's parameters, with the tests' layers and CRSs."""

    def __init__(self, request):
        super().__init__(request.query | dict(parse_qsl(request.body.decode())))
        self.offer = WMS_SERVICES[request.path.strip("/")]

    def layers(self, name):
        names = self.required(name).split(",")
        if unknown := set(names) - set(LAYERS):
            raise ServiceError(f"There is no layer {unknown.pop()!r}", "LayerNotDefined")
        return names

    def styles(self, name, layers):
        styles = self._values.get(name, "").split(",") + [""] * len(layers)
        for layer, style in zip(layers, styles, strict=False):
            if style not in ("", "default", *LAYERS[layer].styles):
                raise ServiceError(f"{layer} has no style {style!r}", "StyleNotDefined")
        return styles[: len(layers)]

    def view(self):
        name = "CRS" if self.version == "1.3.0" else "SRS"
        if (crs := self.required(name).upper()) not in self.offer["crss"]:
            raise ServiceError(f"{crs} is not offered", f"Invalid{name}")
        box = tuple(map(float, self.required("BBOX").split(",")))
        box = in_axis_order(box, crs) if self.version == "1.3.0" else box
        if box[0] >= box[2] or box[1] >= box[3]:
            raise ServiceError("BBOX must have each minimum below its maximum")
        sides = (self._integer(side, 1, self.offer["max_size"]) for side in ("WIDTH", "HEIGHT"))
        return View(crs, box, *sides)

    def pixel(self, view):
        across, down = "IJ" if self.version == "1.3.0" else "XY"
        return (
            self._integer(across, 0, view.width - 1, "InvalidPoint"),
            self._integer(down, 0, view.height - 1, "InvalidPoint"),
        )

    def value_of(self, dimension):
        name = dimension.name.upper()
        name = name if name in ("TIME", "ELEVATION") else f"DIM_{name}"
        asked = self._values.get(name) or dimension.default
        value = re.split("[,/]", asked)[-1].removesuffix("T00:00:00Z")  # Of several, the last.
        if value not in dimension.colours:
            raise ServiceError(f"{name} cannot be {value}", "InvalidDimensionValue")
        return value


def answer(query, url):
    match query.required("REQUEST").lower():
        case "getcapabilities":
            values = {"url": url, "version": query.version, "layers": LAYERS, **query.offer}
            return Reply(render_template("builtin/wms.xml.j2", **values))
        case "getmap":
            return _map(query)
        case "getfeatureinfo":
            view, names = query.view(), query.layers("QUERY_LAYERS")
            media_type = query.media_type("INFO_FORMAT", query.offer["info_formats"])
            return features_reply(names, view, *query.pixel(view), media_type)
        case "getlegendgraphic":
            [name] = query.layers("LAYER")
            [style] = query.styles("STYLE", [name])
            legend = DemoStyle(style, style, None, [(f"{name} {style}", [(90, 90, 90, 255)])])
            return picture_reply(legend.draw_legend(), "image/png")
        case other:
            raise ServiceError(f"There is no operation {other!r}", "OperationNotSupported")


def _map(query):
    names, view = query.layers("LAYERS"), query.view()
    media_type = query.media_type("FORMAT", _RASTERS)
    images = [Image.new("RGBA", (view.width, view.height))]
    for name, style in zip(names, query.styles("STYLES", names), strict=True):
        for layer in drawn_by(name):
            value = layer.dimension and query.value_of(layer.dimension)
            if not layer.scales or layer.scales[0] <= view.scale < layer.scales[1]:
                own = style if style in layer.styles else next(iter(layer.styles), "")
                images.append(layer.draw(view, own, value))
    is_clear = query.transparent() and media_type == "image/png"
    background = None if is_clear else query.background()
    return picture_reply(reduce(Image.alpha_composite, images), media_type, background)
