"""The styles of the dataset and of each collection, with their legends."""

import math

from flask import Response

from facade.catalog.collection import DEFAULT_STYLE, Collection
from facade.errors import BadRequest, NotFound
from facade.model import media
from facade.render import legends
from facade.render.selection import no_such_style
from facade.web.context import caller, segment
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.blueprint import ApiBlueprint
from facade.web.ogcapi.documents import Document
from facade.web.ogcapi.documents.collections import describe_style
from facade.web.ogcapi.links import collection_path, map_links, self_links
from facade.web.ogcapi.negotiation import negotiate
from facade.web.ogcapi.pages import document_response
from facade.web.ogcapi.query import Query
from facade.web.responses import CachingHeaders, picture_response

blueprint = ApiBlueprint("Styles")
_STYLE = "/collections/<collection_id>/styles/<style_id>"


@blueprint.operation("/styles", ".dataset.getStyles", "The styles of the dataset's map")
def dataset_styles(query: Query) -> Response:
    styles = list(_dataset_styles().values())
    document = {"default": DEFAULT_STYLE, "styles": styles, "links": self_links("/styles")}
    return document_response(query, "styles", document)


@blueprint.operation("/styles/<style_id>", ".dataset.getStyle", "One style of the dataset's map")
def dataset_style(query: Query, style_id: str) -> Response:
    if (style := _dataset_styles().get(style_id)) is None:
        raise NotFound(f"The dataset has no style {style_id[:100]!r}.")
    return document_response(query, "style", style)


@blueprint.operation(
    "/collections/<collection_id>/styles", ".collection.getStyles", "The styles of a collection"
)
def collection_styles(query: Query, collection_id: str) -> Response:
    collection = caller().collection(collection_id)
    document = {
        "default": collection.default_style,
        "styles": [describe_style(collection, style_id) for style_id in collection.styles],
        "links": self_links(f"{collection_path(collection)}/styles"),
    }
    return document_response(query, "styles", document, collection=collection)


@blueprint.operation(_STYLE, ".collection.getStyle", "One style of a collection")
def collection_style(query: Query, collection_id: str, style_id: str) -> Response:
    collection, style_id = _find(collection_id, style_id)
    document = describe_style(collection, style_id)
    return document_response(query, "style", document, collection=collection)


@blueprint.operation(
    f"{_STYLE}/legend",
    ".collection.style.getLegend",
    "The legend of a style",
    (p.LEGEND_MIN_SCALE, p.LEGEND_MAX_SCALE),
    (media.PNG,),
    takes_vendor_parameters=True,
)
def legend(query: Query, collection_id: str, style_id: str) -> Response:
    negotiate(query, (media.PNG,))
    collection, style_id = _find(collection_id, style_id)
    least, most = query[p.LEGEND_MIN_SCALE], query[p.LEGEND_MAX_SCALE]
    if least and most and least > most:
        raise BadRequest("minScaleDenominator is above the maximum.", "minScaleDenominator")
    # A WMS draws a legend for one scale, so it gets the middle of the range.
    scale = math.sqrt(least * most) if least and most else least or most or None
    keys = legends.keys_among(query.forwarded)
    for name in query.forwarded.keys() - keys.keys():
        raise BadRequest(f"{name}: of the backends' parameters, a legend takes only keys.", name)
    picture = legends.legend(collection, collection.styles[style_id], scale, keys, caller())
    return picture_response(picture, CachingHeaders.of_style(collection, []))


@blueprint.operation(
    f"{_STYLE}/stylesheet",
    ".collection.style.getStylesheet",
    "The stylesheet of a style, where the backend publishes one",
    formats=(media.TEXT,),
)
def stylesheet(query: Query, collection_id: str, style_id: str) -> Response:
    negotiate(query, (media.TEXT,))
    collection, style_id = _find(collection_id, style_id)
    picture = legends.stylesheet(collection, collection.styles[style_id], caller())
    return picture_response(picture, CachingHeaders.of_style(collection, []))


def _find(collection_id: str, style_id: str) -> tuple[Collection, str]:
    collection = caller().collection(collection_id)
    if style_id in collection.styles:
        return collection, style_id
    if style_id != DEFAULT_STYLE:
        raise NotFound(no_such_style(collection, style_id))
    return collection, collection.default_style


def _dataset_styles() -> dict[str, Document]:
    """The documents of the styles of the default map's collections, by id."""
    titles = {DEFAULT_STYLE: "Default"}
    for collection in caller().catalog().default_collections:
        for style_id, style in collection.styles.items():
            titles.setdefault(style_id, style.title or style_id)
    styles = {}
    for style_id, title in titles.items():
        path = f"/styles/{segment(style_id)}"
        links = [*self_links(path), *map_links(path, (media.PNG, media.JPEG))]
        styles[style_id] = {"id": style_id, "title": title, "links": links}
    return styles
