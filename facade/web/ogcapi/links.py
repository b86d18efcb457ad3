"""The links of the OGC API's documents."""

from collections.abc import Sequence
from typing import Any

from facade.catalog.collection import Collection
from facade.geo.grid import Grid
from facade.model import media
from facade.web.context import segment, url
from facade.web.formats import NAMES, TILE_FORMATS

OGC_RELATION = "://www.opengis.net/def/rel/ogc/1.0/"
JsonLink = dict[str, Any]


def link(rel: str, href: str, media_type: str | None, title: str | None = None) -> JsonLink:
    """A link object, marked as a template if its address has a placeholder."""
    values = {"rel": rel, "type": media_type, "title": title, "href": href}
    found: JsonLink = {name: value for name, value in values.items() if value}
    return found | {"templated": True} if "{" in href else found


def ogc_links(rel: str, href: str, media_type: str, title: str | None = None) -> list[JsonLink]:
    """A link with one of OGC's relations, twice: the standard says https, most clients http."""
    return [link(f"{s}{OGC_RELATION}{rel}", href, media_type, title) for s in ("http", "https")]


def grid_path(grid: Grid) -> str:
    return f"/tileMatrixSets/{segment(grid.id)}"


def collection_path(collection: Collection) -> str:
    return f"/collections/{segment(collection.id)}"


def self_links(path: str, parameters: dict[str, str] | None = None) -> list[JsonLink]:
    """The links to a document itself, as JSON and as a page."""
    return [
        link("self", url(path, parameters, f="json"), media.JSON, "This document"),
        link("alternate", url(path, parameters, f="html"), media.HTML, "This document as a page"),
    ]


def map_links(path: str, formats: Sequence[str] = TILE_FORMATS) -> list[JsonLink]:
    """The links to the map of the resource at `path`, and to its tilesets.

    The first has no query: clients such as OGC's test suite append their own, or send `Accept`.
    """
    links = ogc_links("map", url(f"{path}/map"), media.PNG, "Map")
    links += [
        each
        for media_type in formats
        for each in ogc_links("map", url(f"{path}/map", f=NAMES[media_type]), media_type, "Map")
    ]
    tilesets = url(f"{path}/map/tiles", f="json")
    return [
        *links,
        *ogc_links("tilesets-map", tilesets, media.JSON, "Map tilesets"),
        link("preview", url(f"{path}/map", width=320, height=200, f="png"), media.PNG, "Preview"),
    ]


def vector_links(path: str) -> list[JsonLink]:
    """The links to the vector tilesets of the resource at `path`."""
    return ogc_links(
        "tilesets-vector", url(f"{path}/tiles", f="json"), media.JSON, "Vector tilesets"
    )
