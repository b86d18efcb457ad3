"""What templates can call."""

import re
from collections.abc import Iterable
from typing import Any

from flask import request
from jinja2 import Environment

from facade.geo.crs import crs_code
from facade.web.context import caller, root, segment, url
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.links import OGC_RELATION, JsonLink
from facade.web.ogcapi.pages.collection_page import page_of, preview
from facade.web.ogcapi.pages.map_page import explorer
from facade.web.ogcapi.query import Query
from facade.web.responses import plain_number

_CRUMBS = {
    "api": "API",
    "collections": "Collections",
    "conformance": "Conformance",
    "info": "Feature info",
    "map": "Map",
    "maps": "Map",
    "projectionsAndDatums": "Projections",
    "styles": "Styles",
    "tileMatrixSets": "Grids",
    "tiles": "Tiles",
}


def install(templates: Environment) -> None:
    """Give the templates our functions, filters and tests."""
    templates.trim_blocks = templates.lstrip_blocks = True
    templates.policies["json.dumps_kwargs"] = {"sort_keys": False}
    functions = (url, asset, callers_key, service_title, breadcrumbs, explorer, preview)
    templates.globals.update({function.__name__: function for function in functions})
    filters = (as_page, as_thumbnail, distinct, href_of, number, segment, short_crs)
    templates.filters.update({function.__name__: function for function in filters})
    templates.tests["web_address"] = is_web_address


def asset(name: str) -> str:
    return f"{root()}/static/{name}"


def callers_key() -> str:
    return caller().key


def service_title() -> str:
    return caller().catalog(waits=False).title


def breadcrumbs(query: Query | None) -> list[tuple[str, str]]:
    """The name and the page of each resource on the way to this one, with what was chosen."""
    chosen = query.as_given((p.COLLECTIONS, p.STYLES, *p.SLICING)) if query else {}
    style = (request.view_args or {}).get("style_id") or chosen.get(p.STYLES.name)
    # A tile has no page, nor have its level and row.
    path = re.sub(r"(/tiles/[^/]+)(/[^/]+){3}/info/?$", r"\1/info", request.path)
    crumbs, walked, before, carried = [], "", "", None
    for part in path.strip("/").split("/"):
        walked += f"/{segment(part)}"
        is_id = before in ("collections", "styles", "tiles", "tileMatrixSets")
        if not is_id and part in ("map", "maps", "tiles"):
            carried = chosen
        href = url(walked, carried, f="html")
        if before == "collections":
            kept = {"style": style, **{name: chosen.get(name) for name in ("datetime", "subset")}}
            href = page_of(part, {name: value for name, value in kept.items() if value})
        crumbs.append((part if is_id else _CRUMBS.get(part, part), href))
        before = "" if is_id else part
    return crumbs


def is_web_address(value: object) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(r"(?i)https?://\S+", value))


def as_page(href: str) -> str:
    """The page of one of our JSON documents; any other address as it is."""
    if not href.startswith(root() + "/"):
        return href
    return re.sub(r"(?<=[?&])f=json(?=&|$)", "f=html", href)


def as_thumbnail(href: str, collection_id: str | None = None) -> str:
    """The address of a PNG of a collection, or of the default map, for its smallest picture."""
    catalog = caller().catalog(waits=False)
    own = catalog.collections.get(collection_id or "")
    is_compact = all(each.is_compact for each in ([own] if own else catalog.default_collections))
    return href.removesuffix("&f=png") + ("" if is_compact else "&f=png8")


def distinct(links: Iterable[JsonLink]) -> list[JsonLink]:
    """The links with short relations, and so without the second spelling of each of OGC's."""
    short = (link | {"rel": link["rel"].rpartition(OGC_RELATION)[2]} for link in links)
    return list({(link["rel"], link["href"]): link for link in short}.values())


def href_of(links: Iterable[JsonLink], rel: str) -> str | None:
    return next((link["href"] for link in distinct(links) if link["rel"] == rel), None)


def number(value: Any) -> Any:
    """A float as text without the noise in its last digits; any other value as it is."""
    return plain_number(float(f"{value:.10g}")) if isinstance(value, float) else value


def short_crs(uri: str) -> str:
    return crs_code(uri) or uri
