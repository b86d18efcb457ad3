"""What the pages' scripts ask of the server. No part of the API, and so not in its definition.

A choice that the API would refuse is an ordinary answer here: `{"refusal": its message}`, with
the `parameter` at fault.
"""

from dataclasses import replace

from flask import Response

from facade.errors import BadRequest, RequestError
from facade.model import media
from facade.web.context import caller, engine
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.blueprint import ApiBlueprint
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.map_requests import map_request
from facade.web.ogcapi.pages.map_page import describe_map, moved
from facade.web.ogcapi.pages.pickers import (
    choice_along,
    choice_named,
    dimensions_named,
    joint,
    position,
)
from facade.web.ogcapi.query import Parameter, Query
from facade.web.responses import text_response, to_json
from facade.web.values import number, numbers

blueprint = ApiBlueprint("lookups")
_PAN = Parameter("pan", "Pixels to the right and down for the centre to move.", {}, numbers(2))
_ZOOM = Parameter("zoom", "How many times larger things become.", {}, number(1e-6, 1e6))
_COLLECTIONS = Parameter(
    "collection", "Ids of collections.", {}, p.COLLECTIONS.parse, required=True
)
_ORIGIN = Parameter("collection", "The collection whose map it is, if not the dataset's.", {}, str)
_STYLE = Parameter("style", "The style in the map's path.", {}, str)
_DIMENSION = Parameter("dimension", "A dimension of theirs.", {}, str.lower, required=True)
_VALUE = Parameter("value", "A value, as typed.", {}, str)
_SHARE = Parameter("share", "How far along the dimension the value is.", {}, number(0, 1))


@blueprint.operation(
    "/pages/view",
    None,
    "Where a map is after a move, and what it draws",
    (_PAN, _ZOOM, _ORIGIN, _STYLE, p.COLLECTIONS, p.STYLES, *p.OF_MAPS),
)
def view(query: Query) -> Response:
    origin = MapOrigin.of(query, query[_ORIGIN], query[_STYLE])
    asked = map_request(query, origin, media.PNG)
    asked.check_size(engine().settings.limits)
    if pan := query[_PAN]:
        viewport = moved(asked.viewport, (pan[0], pan[1]), query[_ZOOM] or 1)
        asked = replace(asked, viewport=viewport, scale=None)
    return _answer(describe_map(origin, asked, query, is_moved=bool(pan)))


@blueprint.operation(
    "/pages/value", None, "A value and its neighbours", (_COLLECTIONS, _DIMENSION, _VALUE, _SHARE)
)
def value(query: Query) -> Response:
    ids = (query[_COLLECTIONS] or [])[: engine().settings.limits.max_collections]
    named = dimensions_named(list(map(caller().collection, ids)), query[_DIMENSION] or "")
    if not named:
        raise BadRequest("The collection has no such dimension.", _DIMENSION.name)
    dimension = joint(named)
    try:
        if (share := query[_SHARE]) is None:
            found = choice_named(dimension, query[_VALUE] or "")
        else:
            found = choice_along(dimension, share)
    except ValueError as error:
        raise BadRequest(f"{dimension.name}: {error}.", _VALUE.name) from None
    return _answer(position(dimension, found))


@blueprint.errorhandler(RequestError)
def refusal(error: RequestError) -> Response:
    return _answer({"refusal": str(error), "parameter": error.parameter})


def _answer(document: object) -> Response:
    return text_response(to_json(document), media.JSON, [("Cache-Control", "no-cache")])
