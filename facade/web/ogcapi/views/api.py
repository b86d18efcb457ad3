"""The API definition."""

from flask import Response, current_app

from facade.model import media
from facade.web.context import caller
from facade.web.formats import OPENAPI
from facade.web.ogcapi.blueprint import ApiBlueprint
from facade.web.ogcapi.negotiation import negotiate
from facade.web.ogcapi.openapi import openapi_document
from facade.web.ogcapi.pages import page
from facade.web.ogcapi.query import Query
from facade.web.responses import text_response, to_json

blueprint = ApiBlueprint("API")
_FORMATS = (OPENAPI, media.HTML)


@blueprint.operation("/api", "getAPI", "This definition", formats=_FORMATS)
def definition(query: Query) -> Response:
    if negotiate(query, _FORMATS) == media.HTML:
        return page("api")
    families = [each for each in current_app.blueprints.values() if isinstance(each, ApiBlueprint)]
    operations = [operation for family in families for operation in family.operations]
    return text_response(to_json(openapi_document(operations, caller().catalog())), OPENAPI)
