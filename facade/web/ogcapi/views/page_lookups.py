"""What the pages' scripts ask of the server. No part of the API, and so not in its definition.

A choice that the API would refuse is an ordinary answer here: `{"refusal": its message}`.
"""

from flask import Response

from facade.errors import BadRequest, RequestError
from facade.model import media
from facade.web.context import caller, engine
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.blueprint import ApiBlueprint
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.map_requests import map_request
from facade.web.ogcapi.pages.map_page import describe_view, moved
from facade.web.ogcapi.pages.pickers import position, value_along, value_named
from facade.web.ogcapi.query import Parameter, Query
from facade.web.responses import text_response, to_json
from facade.web.values import number, numbers

blueprint = ApiBlueprint("lookups")
_PAN = Parameter("pan", "Pixels to the right and down for the centre to move.", {}, numbers(2))
_ZOOM = Parameter("zoom", "How many times larger things become.", {}, number(1e-6, 1e6))
_COLLECTION = Parameter("collection", "A collection's id.", {}, str, required=True)
_ORIGIN = Parameter("collection", "The collection whose map it is, if not the dataset's.", {}, str)
_DIMENSION = Parameter("dimension", "One of its dimensions.", {}, str, required=True)
_VALUE = Parameter("value", "A value, as typed.", {}, str)
_SHARE = Parameter("share", "How far along the dimension the value is.", {}, number(0, 1))


@blueprint.operation(
    "/pages/view",
    None,
    "Where a map is after a move",
    (_PAN, _ZOOM, _ORIGIN, p.COLLECTIONS, *p.OF_MAPS),
)
def view(query: Query) -> Response:
    asked = map_request(query, MapOrigin.of(query, query[_ORIGIN], None), media.PNG)
    asked.check_size(engine().settings.limits)
    viewport = asked.viewport
    if pan := query[_PAN]:
        viewport = moved(viewport, (pan[0], pan[1]), query[_ZOOM] or 1)
    return _answer(describe_view(viewport, asked.mm_per_pixel))


@blueprint.operation(
    "/pages/value", None, "A value and its neighbours", (_COLLECTION, _DIMENSION, _VALUE, _SHARE)
)
def value(query: Query) -> Response:
    dimensions = caller().collection(query[_COLLECTION] or "").layer.dimensions
    dimension = next((d for d in dimensions if d.name == query[_DIMENSION]), None)
    if dimension is None:
        raise BadRequest("The collection has no such dimension.", _DIMENSION.name)
    try:
        if (share := query[_SHARE]) is None:
            found = value_named(dimension, query[_VALUE] or "")
        else:
            found = value_along(dimension, share)
    except ValueError as error:
        raise BadRequest(f"{dimension.name}: {error}.", _VALUE.name) from None
    return _answer(position(dimension, found))


@blueprint.errorhandler(RequestError)
def refusal(error: RequestError) -> Response:
    return _answer({"refusal": str(error)})


def _answer(document: object) -> Response:
    return text_response(to_json(document), media.JSON, [("Cache-Control", "no-cache")])
