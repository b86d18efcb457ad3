"""The API definition."""

from flask import Response, current_app

from facade.model import media
from facade.web.context import engine
from facade.web.delivery import text_response, to_json
from facade.web.negotiation import OPENAPI, negotiate
from facade.web.openapi import openapi_document
from facade.web.pages import page
from facade.web.query import Query
from facade.web.routing import Routes

routes = Routes("API")
_FORMATS = (OPENAPI, media.HTML)


@routes.operation("/api", "getAPI", "This definition", formats=_FORMATS)
def definition(query: Query) -> Response:
    if negotiate(query, _FORMATS) == media.HTML:
        return page("api", query=query)
    families = [each for each in current_app.blueprints.values() if isinstance(each, Routes)]
    operations = [operation for family in families for operation in family.operations]
    return text_response(to_json(openapi_document(operations, engine().keeper.catalog())), OPENAPI)
