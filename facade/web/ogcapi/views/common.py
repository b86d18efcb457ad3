"""OGC API - Common: the landing page, conformance and the collections."""

from flask import Response

from facade.catalog.collection import Collection, joint_credits
from facade.geo.box import shared_parts
from facade.geo.crs import CRS84
from facade.geo.transform import envelope
from facade.model import media
from facade.model.dimension import NoValue, OutsideDomain
from facade.model.times import NoSuchDay
from facade.render.subsets import SubsetTerm
from facade.web.context import caller, url
from facade.web.formats import OPENAPI
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.blueprint import ApiBlueprint
from facade.web.ogcapi.documents.collections import describe_collection, describe_coverage
from facade.web.ogcapi.documents.metadata import describe_service, service_links
from facade.web.ogcapi.links import link, map_links, ogc_links, self_links, vector_links
from facade.web.ogcapi.negotiation import DOCUMENT_FORMATS, negotiate
from facade.web.ogcapi.pages import document_response
from facade.web.ogcapi.query import Query
from facade.web.ogcapi.search import matching
from facade.web.values import read_bbox

blueprint = ApiBlueprint("Discovery")
_PAGE, _HTML_PAGE, _LARGEST_PAGE = 1000, 48, 10_000
_SPEC = "://www.opengis.net/spec"
_MAPS_CLASSES = (
    *("core", "tilesets", "background", "collections-selection", "scaling", "display-resolution"),
    *("spatial-subsetting", "datetime", "general-subsetting", "crs", "orientation", "projection"),
    *("collection-map", "dataset-map", "styled-map", "png", "jpeg", "jpegxl", "tiff", "svg"),
    *("html", "api-operations", "cors"),
)
_OTHER_CLASSES = {
    "ogcapi-common-1/1.0/conf": ("core", "landing-page", "json", "html", "oas30"),
    "ogcapi-common-2/1.0/conf": ("collections", "simple-query", "json", "html"),
    "ogcapi-tiles-1/1.0/conf": (
        *("core", "tileset", "tilesets-list", "dataset-tilesets", "geodata-tilesets"),
        *("collections-selection", "datetime", "oas30", "png", "jpeg", "tiff", "mvt"),
        *("multitiles", "cols-multitiles"),
    ),
    "tms/2.0/conf": (
        *("tilematrixset", "json-tilematrixset", "tilesetmetadata", "json-tilesetmetadata"),
    ),
    # The drafts declare requirements classes.
    "ogcapi-tiles-1/1.0/req": ("multitiles", "cols-multitiles"),
    "ogcapi-maps-1/1.0/req": ("core", "styles", "collections"),
}
_CONFORMS_TO = [
    *(f"{s}{_SPEC}/ogcapi-maps-1/1.0/conf/{c}" for s in ("http", "https") for c in _MAPS_CLASSES),
    *(f"http{_SPEC}/{part}/{name}" for part, names in _OTHER_CLASSES.items() for name in names),
]


@blueprint.operation("/", "getLandingPage", "The landing page")
def landing(query: Query) -> Response:
    catalog = caller().catalog()
    defaults, metadata = catalog.default_collections, catalog.metadata()
    collections, conformance = url("/collections", f="json"), url("/conformance", f="json")
    projections = url("/projectionsAndDatums", f="json")
    links = [
        *self_links("/"),
        link("service-desc", url("/api", f="json"), OPENAPI, "API definition"),
        link("service-doc", url("/api", f="html"), media.HTML, "API documentation"),
        link("conformance", conformance, media.JSON, "Conformance"),
        *ogc_links("conformance", conformance, media.JSON, "Conformance"),
        link("data", collections, media.JSON, "Collections"),
        *ogc_links("data", collections, media.JSON, "Collections"),
        *ogc_links("tiling-schemes", url("/tileMatrixSets", f="json"), media.JSON, "Grids"),
        *ogc_links("styles", url("/styles", f="json"), media.JSON, "Styles"),
        link("related", projections, media.JSON, "Projections and datums"),
        *map_links(""),
        *(vector_links("") if catalog.default_vector_collections else ()),
        *service_links(metadata),
    ]
    document = {"title": catalog.title, "description": catalog.description}
    document |= describe_service(metadata)
    if credits := joint_credits([collection.layer.attribution for collection in defaults]):
        document["attribution"] = credits
    described = document | describe_coverage(defaults, in_list=True) | {"links": links}
    return document_response(query, "landing", described, catalog=catalog)


@blueprint.operation("/conformance", "getConformance", "The conformance classes")
def conformance(query: Query) -> Response:
    document = {"conformsTo": _CONFORMS_TO, "links": self_links("/conformance")}
    return document_response(query, "conformance", document)


@blueprint.operation(
    "/collections",
    "getCollectionsList",
    "The collections",
    (p.BBOX, p.BBOX_CRS, p.DATETIME, p.SEARCH, p.LIMIT, p.OFFSET),
)
def collections(query: Query) -> Response:
    found = list(caller().catalog().collections.values())
    if numbers := query[p.BBOX]:
        crs = query[p.BBOX_CRS] or CRS84
        box = envelope(read_bbox(numbers, crs), crs, CRS84)
        found = [c for c in found if box and shared_parts(c.layer.extent, box)]
    if when := query[p.DATETIME]:
        found = [c for c in found if _exists_at(c, when)]
    found = matching(found, query[p.SEARCH] or "")

    is_page = negotiate(query, DOCUMENT_FORMATS) == media.HTML
    limit = min(query[p.LIMIT] or (_HTML_PAGE if is_page else _PAGE), _LARGEST_PAGE)
    offset, given = query[p.OFFSET] or 0, query.as_given()
    links = self_links("/collections", given)
    name, media_type = ("html", media.HTML) if is_page else ("json", media.JSON)
    if offset + limit < len(found):
        links.append(
            link("next", url("/collections", given, offset=offset + limit, f=name), media_type)
        )
    if offset:
        before = max(0, min(offset, len(found)) - limit)
        links.append(link("prev", url("/collections", given, offset=before, f=name), media_type))
    listed = [describe_collection(c, in_list=True) for c in found[offset : offset + limit]]
    document = {
        "numberMatched": len(found),
        "numberReturned": len(listed),
        "links": links,
        "collections": listed,
    }
    return document_response(query, "collections", document)


@blueprint.operation("/collections/<collection_id>", "getCollection", "One collection")
def collection(query: Query, collection_id: str) -> Response:
    found = caller().collection(collection_id)
    return document_response(query, "collection", describe_collection(found), collection=found)


def _exists_at(collection: Collection, when: SubsetTerm) -> bool:
    """Whether the time lies within a collection's extent. One without time matches any."""
    try:
        for dimension in collection.layer.dimensions:
            if dimension.name == "time":
                when.choose_from(dimension)
    except (OutsideDomain, NoSuchDay):
        return False
    except NoValue:
        pass  # Between two values, and so within the extent.
    return True
