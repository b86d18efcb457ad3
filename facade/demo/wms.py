"""The legacy WMS's operations, and the checks of their parameters."""

import json
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import reduce
from io import BytesIO

from flask import Flask, Response, request
from PIL import Image

from facade.demo.atlas import load_atlas
from facade.demo.capabilities import (
    IMAGE_FORMATS,
    INFO_FORMATS,
    capabilities_document,
    exception_report,
)
from facade.demo.layers import (
    DEFAULT_TIME,
    FIRST_TIME,
    LAST_TIME,
    LAYERS,
    MAX_SIZE,
    DemoLayer,
    DemoStyle,
)
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.viewport import Viewport
from facade.imaging.encoding import encode_png

_MAX_LAYERS = 16
_MAX_DEGREES = 1e6
_MIN_SPAN = 1e-9


class ServiceError(Exception):
    """A client's fault, answered as a WMS ServiceException."""

    def __init__(self, message: str, code: str | None = None) -> None:
        super().__init__(message)
        self.code = code


class WmsQuery:
    """The parameters of one request. Each method raises ServiceError for a wrong value."""

    def __init__(self, arguments: Mapping[str, str]) -> None:
        self._values = {name.upper(): value for name, value in arguments.items()}
        asked = self._values.get("VERSION", "")
        self.version = "1.1.1" if asked and asked < "1.3" else "1.3.0"

    def required(self, name: str) -> str:
        if not self._values.get(name):
            raise ServiceError(f"{name} is missing", "MissingParameterValue")
        return self._values[name]

    def media_type(self, name: str, offered: Sequence[str]) -> str:
        if (value := self.required(name).lower()) not in offered:
            raise ServiceError(f"{name} must be {' or '.join(offered)}", "InvalidFormat")
        return value

    def layers(self, name: str) -> list[DemoLayer]:
        names = self.required(name).split(",")
        if len(names) > _MAX_LAYERS:
            raise ServiceError(f"{name} takes at most {_MAX_LAYERS} layers")
        for layer in names:
            if layer not in LAYERS:
                raise ServiceError(f"There is no layer {layer!r}", "LayerNotDefined")
        return [LAYERS[layer] for layer in names]

    def styles(self, name: str, layers: Sequence[DemoLayer]) -> list[DemoStyle]:
        names = self._values[name].split(",") if self._values.get(name) else [""] * len(layers)
        if len(names) != len(layers):
            raise ServiceError(f"{name} must be empty or have one entry for each layer")
        return [_style(layer, style) for layer, style in zip(layers, names, strict=True)]

    def view(self) -> Viewport:
        crs = "CRS" if self.version == "1.3.0" else "SRS"
        if self.required(crs).upper() != "EPSG:4326":
            raise ServiceError(f"{crs} must be EPSG:4326", f"Invalid{crs}")
        try:
            west, south, east, north = corners = list(map(float, self.required("BBOX").split(",")))
        except ValueError:
            raise ServiceError("BBOX must be four numbers") from None
        if self.version == "1.3.0":
            south, west, north, east = corners
        if not all(abs(corner) < _MAX_DEGREES for corner in corners):
            raise ServiceError("BBOX must be in degrees")
        if min(east - west, north - south) < _MIN_SPAN:
            raise ServiceError("BBOX must have each minimum below its maximum")
        width, height = (self._integer(name, 1, MAX_SIZE) for name in ("WIDTH", "HEIGHT"))
        return Viewport(CRS84, Box(west, south, east, north), width, height)

    def point(self, view: Viewport) -> tuple[float, float]:
        """The longitude and latitude of the queried pixel."""
        across, down = "IJ" if self.version == "1.3.0" else "XY"
        column = self._integer(across, 0, view.width - 1, "InvalidPoint")
        row = self._integer(down, 0, view.height - 1, "InvalidPoint")
        return view.locate(column + 0.5, row + 0.5)

    def moment(self, layers: Sequence[DemoLayer]) -> datetime:
        """The time to draw."""
        if not (self._values.get("TIME") and any(layer.has_time for layer in layers)):
            return DEFAULT_TIME
        refusal = ServiceError("TIME must be one whole hour of 2026", "InvalidDimensionValue")
        try:
            moment = datetime.fromisoformat(self._values["TIME"])
        except ValueError:
            raise refusal from None
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        if not FIRST_TIME <= moment <= LAST_TIME or moment.timestamp() % 3600:
            raise refusal
        return moment

    def background(self) -> tuple[int, ...]:
        """BGCOLOR as red, green and blue."""
        text = self._values.get("BGCOLOR") or "0xFFFFFF"
        if not re.fullmatch("0[xX][0-9a-fA-F]{6}", text):
            raise ServiceError("BGCOLOR must look like 0xRRGGBB")
        return tuple(bytes.fromhex(text[2:]))

    def transparent(self) -> bool:
        return self._values.get("TRANSPARENT", "").upper() == "TRUE"

    def _integer(self, name: str, low: int, high: int, code: str | None = None) -> int:
        text = self.required(name)
        if not (re.fullmatch("[0-9]{1,9}", text) and low <= int(text) <= high):
            raise ServiceError(f"{name} must be a whole number from {low} to {high}", code)
        return int(text)


def _style(layer: DemoLayer, name: str) -> DemoStyle:
    for style in layer.styles:
        if name in ("", "default", style.name):
            return style
    raise ServiceError(f"The layer {layer.name} has no style {name!r}", "StyleNotDefined")


def create_legacy_app() -> Flask:
    """A WMS 1.1.1 and 1.3.0 at /wms."""
    load_atlas()  # Once, before threads race to do it.
    app = Flask(__name__, static_folder=None)
    app.add_url_rule("/wms", view_func=_answer)
    return app


def _answer() -> Response:
    query = WmsQuery(request.args)
    try:
        match query.required("REQUEST").lower():
            case "getcapabilities":
                document, media_type = capabilities_document(request.base_url, query.version)
                return Response(document, content_type=media_type)
            case "getmap":
                return _map(query)
            case "getfeatureinfo":
                return _feature_info(query)
            case "getlegendgraphic":
                return _legend(query)
            case other:
                raise ServiceError(f"There is no operation {other!r}", "OperationNotSupported")
    except ServiceError as error:
        report, media_type = exception_report(str(error), error.code, query.version)
        return Response(report, content_type=media_type)  # WMS sends its errors with status 200.


def _map(query: WmsQuery) -> Response:
    layers = query.layers("LAYERS")
    styles = query.styles("STYLES", layers)
    view, moment, colour = query.view(), query.moment(layers), query.background()
    media_type = query.media_type("FORMAT", IMAGE_FORMATS)
    picture = reduce(Image.alpha_composite, (style.draw(view, moment) for style in styles))
    if not (query.transparent() and media_type == "image/png"):
        background = Image.new("RGB", view.size, colour)
        background.paste(picture, mask=picture)
        picture = background
    return _encoded(picture, media_type)


def _feature_info(query: WmsQuery) -> Response:
    for layer in query.layers("QUERY_LAYERS"):
        if not layer.queryable:
            raise ServiceError(f"The layer {layer.name} is not queryable", "LayerNotQueryable")
    media_type = query.media_type("INFO_FORMAT", INFO_FORMATS)
    features = []
    if country := load_atlas().country_at(*query.point(query.view())):
        properties = {"name": country.name, "iso_number": country.iso_number}
        features.append({"type": "Feature", "geometry": None, "properties": properties})
    collection = {"type": "FeatureCollection", "features": features}
    return Response(json.dumps(collection), content_type=media_type)


def _legend(query: WmsQuery) -> Response:
    [style] = query.styles("STYLE", query.layers("LAYER")[:1])
    return _encoded(style.draw_legend().convert("RGB"), query.media_type("FORMAT", IMAGE_FORMATS))


def _encoded(picture: Image.Image, media_type: str) -> Response:
    if media_type == "image/png":
        return Response(encode_png(picture), content_type=media_type)
    output = BytesIO()
    picture.save(output, "JPEG", quality=90)
    return Response(output.getvalue(), content_type=media_type)
