"""The OpenAPI 3.0 document, made from the routes' own declarations."""

import re
from collections.abc import Iterable
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from facade.catalog.catalog import Catalog
from facade.config.access import ANYONE, KEY_PARAMETER, AccessSettings
from facade.model import media
from facade.web.context import root
from facade.web.errors import STATUSES
from facade.web.formats import NAMES, TILE_FORMATS, named_formats
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.blueprint import Operation
from facade.web.ogcapi.documents import Document
from facade.web.ogcapi.documents.metadata import openapi_info
from facade.web.ogcapi.problems import PROBLEM_JSON
from facade.web.ogcapi.query import Parameter

_MAX_ENUM = 500
_TEXT, _INDEX = {"type": "string"}, {"type": "integer", "minimum": 0}
_PATH_VARIABLES: dict[str, tuple[str, str, Document]] = {
    "collection_id": ("collectionId", "The id of a collection.", _TEXT),
    "style_id": ("styleId", "The id of a style, or `default`.", _TEXT | {"example": "default"}),
    "grid_id": ("tileMatrixSetId", "The id of a tile matrix set.", _TEXT),
    "level": ("tileMatrix", "The id of a level of that set.", _TEXT | {"example": "0"}),
    "row": ("tileRow", "The row of the tile.", _INDEX),
    "col": ("tileCol", "The column of the tile.", _INDEX),
}
_MAP_HEADERS = {
    "Content-Crs": "The URI of the CRS, in angle brackets; absent for a custom projection.",
    "Content-Bbox": "The corners of the unrotated picture, in the axis order of its CRS.",
    "Content-Datetime": "The instant or interval that is drawn.",
    "Content-Attribution": "Whom to credit, percent-encoded outside ASCII.",
    "Cache-Status": "Whether the cache answered, and whether with an expired tile.",
}
_LINKS = {"type": "array", "items": {"$ref": "#/components/schemas/link"}}
_SCHEMAS = {
    "link": {
        "type": "object",
        "required": ["href", "rel"],
        "properties": dict.fromkeys(("href", "rel", "type", "title"), _TEXT)
        | {"templated": {"type": "boolean"}},
    },
    "document": {"type": "object", "properties": {"links": _LINKS}},
    "problem": {
        "type": "object",
        "required": ["type", "title", "status", "detail"],
        "properties": dict.fromkeys(("type", "title", "detail", "parameter"), _TEXT)
        | {"status": {"type": "integer"}},
    },
}


def openapi_document(operations: Iterable[Operation], catalog: Catalog) -> Document:
    limits, access = catalog.settings.limits, catalog.settings.access
    refusals = [401, 403] if catalog.settings.forwarded_headers else [401] if access else []
    statuses = sorted({*STATUSES.values(), *refusals})
    problem = {PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/problem"}}}
    theirs = (k for its in catalog.services.values() for s in its for k in s.metadata.keywords)
    info = {
        "title": catalog.title,
        "description": catalog.description,
        "version": version("ogc-facade"),
        **openapi_info(catalog.metadata()),
        "x-keywords": list(dict.fromkeys(catalog.settings.service.keywords or theirs)),
        "x-OGC-limits": {
            "maps": {
                "maxWidth": limits.max_width,
                "maxHeight": limits.max_height,
                "maxPixels": limits.max_pixels,
                "maxCollections": limits.max_collections,
            },
            "tiles": {"maxTiles": limits.max_tiles},
        },
    }
    document: Document = {
        "openapi": "3.0.3",
        "info": info,
        "servers": [{"url": root()}],
        "paths": {
            _path(operation.path): {"get": _describe(operation, catalog, statuses)}
            for operation in operations
            if operation.id
        },
        "components": {
            "schemas": _SCHEMAS,
            "responses": {
                str(code): {"description": HTTPStatus(code).phrase, "content": problem}
                for code in statuses
            },
        },
    }
    if access:
        document["components"]["securitySchemes"] = schemes = _security_schemes(access)
        is_optional = any(ANYONE in rule.roles for rule in access.rules)
        document["security"] = [{name: []} for name in schemes] + [{}] * is_optional
    return document


def _security_schemes(access: AccessSettings) -> Document:
    schemes: Document = {}
    if access.keys:
        schemes = {
            "keyInHeader": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
            "keyInQuery": {"type": "apiKey", "in": "query", "name": KEY_PARAMETER},
            "basic": {"type": "http", "scheme": "basic", "description": "The key is the password."},
        }
    if access.keys or access.oidc:
        schemes["bearer"] = {"type": "http", "scheme": "bearer"}
    if access.oidc:
        schemes["oidc"] = {"type": "openIdConnect", "openIdConnectUrl": access.oidc.discovery_url}
    return schemes


def _path(rule: str) -> str:
    return re.sub(r"<(\w+)>", lambda variable: f"{{{_PATH_VARIABLES[variable[1]][0]}}}", rule)


def _describe(operation: Operation, catalog: Catalog, statuses: list[int]) -> Document:
    parameters = [_in_path(name, catalog) for name in re.findall(r"<(\w+)>", operation.path)]
    parameters += [_in_query(each, operation, catalog) for each in operation.parameters]
    if operation.takes_vendor_parameters:
        taken = {parameter.name.lower() for parameter in operation.parameters}
        parameters += [
            {"name": name, "in": "query", "description": "Goes to the backend.", "schema": _TEXT}
            for name in sorted(catalog.settings.forwarded_parameters - taken)
        ]
    success: Document = {
        "description": operation.summary,
        "content": {media_type: {"schema": _body(media_type)} for media_type in operation.formats},
    }
    if media.JPEG in operation.formats:
        success["headers"] = {
            n: {"description": d, "schema": _TEXT} for n, d in _MAP_HEADERS.items()
        }
    failures = {str(code): {"$ref": f"#/components/responses/{code}"} for code in statuses}
    assert operation.id
    return {
        "operationId": f"facade{operation.id}" if operation.id[0] == "." else operation.id,
        "summary": operation.summary,
        "tags": [operation.tag],
        "parameters": parameters,
        "responses": {"200": success, "304": {"description": "Not Modified"}} | failures,
    }


def _body(media_type: str) -> Document:
    if "json" in media_type:
        return {"$ref": "#/components/schemas/document"}
    return _TEXT if media_type.startswith("text/") else _TEXT | {"format": "binary"}


def _in_path(variable: str, catalog: Catalog) -> Document:
    name, description, schema = _PATH_VARIABLES[variable]
    values = {"collection_id": list(catalog.collections), "grid_id": catalog.grids.ids}.get(
        variable
    )
    if values and len(values) <= _MAX_ENUM:
        schema = schema | {"enum": values}
    return {
        "name": name,
        "in": "path",
        "required": True,
        "description": description,
        "schema": schema,
    }


def _in_query(parameter: Parameter[Any], operation: Operation, catalog: Catalog) -> Document:
    limits = catalog.settings.limits
    tile_formats = (
        [media.MVT] if ".vector." in str(operation.id) else [*named_formats(TILE_FORMATS)]
    )
    particulars: dict[Parameter[Any], Document] = {
        p.FORMAT: {"enum": list(dict.fromkeys(NAMES[f] for f in named_formats(operation.formats)))},
        p.TILE_FORMAT: {"enum": tile_formats},
        p.WIDTH: {"maximum": limits.max_width},
        p.HEIGHT: {"maximum": limits.max_height},
        p.COLLECTIONS: {"maxItems": limits.max_collections},
    }
    return {
        "name": parameter.name,
        "in": "query",
        "required": parameter.required,
        "description": parameter.description,
        "style": "form",
        "explode": False,
        "schema": {**parameter.schema, **particulars.get(parameter, {})},
    }
