"""Maps, what is at their pixels, and the projections that they can be drawn in."""

from flask import Response

from facade.errors import BadRequest
from facade.geo import projections
from facade.model import media
from facade.render.featureinfo import MOST_FEATURES, feature_info
from facade.render.request import MapRequest
from facade.web.context import caller, engine
from facade.web.formats import MAP_FORMATS
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.blueprint import ApiBlueprint
from facade.web.ogcapi.documents import Document
from facade.web.ogcapi.links import self_links
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.map_requests import map_request, projection_values
from facade.web.ogcapi.negotiation import negotiate
from facade.web.ogcapi.pages import document_response, page
from facade.web.ogcapi.query import Query
from facade.web.ogcapi.syntax import projection_method_text
from facade.web.responses import (
    CachingHeaders,
    HeaderList,
    content_headers,
    made_private,
    picture_response,
    plain_number,
    text_response,
    to_json,
)

blueprint = ApiBlueprint("Maps")
INFO_FORMATS = (media.GEOJSON, media.HTML)
_DEFAULT_FEATURES = 10


@blueprint.under_each_origin("", "getMap", "A map", p.OF_MAPS, MAP_FORMATS)
def get_map(query: Query, origin: MapOrigin) -> Response:
    media_type = negotiate(query, MAP_FORMATS, origin)
    asked = map_request(query, origin, media_type)
    headers = content_headers(asked)
    if p.ORIENTATION in query:
        headers.append(("Content-Orientation", plain_number(query[p.ORIENTATION] or 0)))
    headers += _projection_headers(query)
    if media_type == media.HTML:
        asked.check_size(engine().settings.limits)
        response = page("map", origin=origin, asked=asked, query=query)
        response.headers.extend(headers)
        return response
    caching = CachingHeaders.of(asked.layers, headers, asked)
    response = picture_response(engine().picture(asked, caller()), caching)
    # Whichever collections are chosen, the default ones give the dataset's map its CRS.
    is_private = origin.is_dataset and caller().catalog(waits=False).has_private_defaults
    return made_private(response) if is_private else response


@blueprint.under_each_origin(
    "/info", "getMapInfo", "The features at a pixel of a map", p.OF_INFO + p.OF_MAPS, INFO_FORMATS
)
def get_map_info(query: Query, origin: MapOrigin) -> Response:
    return info_response(query, map_request(query, origin, media.PNG))


def info_response(query: Query, asked: MapRequest) -> Response:
    """The features at the query's pixel of a map or tile, as GeoJSON or as a page."""
    media_type = negotiate(query, INFO_FORMATS)
    asked.check_size(engine().settings.limits)
    i, j = query[p.PIXEL_I] or 0, query[p.PIXEL_J] or 0
    for name, value, size in (("i", i, asked.viewport.width), ("j", j, asked.viewport.height)):
        if value >= size:
            raise BadRequest(f"{name}: expected 0 to {size - 1}.", name)
    features = feature_info(
        asked, i, j, min(query[p.LIMIT] or _DEFAULT_FEATURES, MOST_FEATURES), caller()
    )
    shown = {layer.collection.id: layer.collection.shown_id for layer in asked.layers}
    features = [feature | {"collection": shown[feature["collection"]]} for feature in features]
    document = {"type": "FeatureCollection", "numberReturned": len(features), "features": features}
    if media_type == media.HTML:
        response = page("info", document=document, query=query)
    else:
        response = text_response(to_json(document), media_type)
    response.headers.update(CachingHeaders.of(asked.layers, []).no_cache)
    return response


@blueprint.operation(
    "/projectionsAndDatums", "getCustomCRSProjections", "The parts of a custom projection"
)
def projections_and_datums(query: Query) -> Response:
    document = {
        "methods": {
            projection_method_text(code): _describe_method(method)
            for code, method in projections.METHODS.items()
        },
        "parameters": {
            _curie(code): {"title": parameter.title}
            for code, parameter in projections.PARAMETERS.items()
        },
        "datums": {
            f"[epsg-datum:{code}]": {"title": title, "ellipsoid": f"[epsg-ellipsoid:{ellipsoid}]"}
            for code, (title, ellipsoid, _) in projections.datums().items()
        },
        "links": self_links("/projectionsAndDatums"),
    }
    return document_response(query, "projections", document)


def _curie(parameter: int) -> str:
    return f"[epsg-parameter:{parameter}]"


def _describe_method(method: projections.ProjectionMethod) -> Document:
    titles = {_curie(c): {"title": projections.PARAMETERS[c].title} for c in method.parameters}
    document = {"title": method.title, "parameters": titles}
    if method.centre_lat:
        document["centerLatParam"] = _curie(method.centre_lat)
    return document | {"centerLonParam": _curie(method.centre_lon)}


def _projection_headers(query: Query) -> HeaderList:
    def uri(kind: str, code: object) -> str:
        return f"<http://www.opengis.net/def/{kind}/EPSG/0/{code}>"

    headers = []
    if method := query[p.METHOD]:
        headers.append(
            ("Content-Crs-Method", uri("method", method) if method.isdigit() else f"<{method}>")
        )
        if values := sorted(projection_values(query, method).items()):
            terms = (f"{uri('parameter', code)}={plain_number(value)}" for code, value in values)
            headers.append(("Content-Crs-Method-Params", "; ".join(terms)))
    if datum := query[p.DATUM]:
        headers.append(("Content-Crs-Datum", uri("datum", datum)))
    return headers
