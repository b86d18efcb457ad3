"""The legacy WMS's operations."""

import json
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
from facade.demo.query import ServiceError, WmsQuery
from facade.imaging.encoding import encode_png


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
