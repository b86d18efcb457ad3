"""What WMS, WMTS and TMS share: addresses, a metric, and the headers that point onward."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from typing import NamedTuple
from xml.sax.saxutils import escape

from flask import Response, abort, request
from werkzeug.http import http_date
from werkzeug.urls import iri_to_uri

from facade import telemetry
from facade.catalog.collection import Collection
from facade.config.access import KEY_PARAMETER
from facade.config.legacy import LegacySettings
from facade.geo.box import WORLD, Box
from facade.geo.grid import Grid
from facade.render.legends import keys_among
from facade.web.context import caller, engine, root, segment, with_first
from facade.web.kvp import Kvp
from facade.web.old_paths import ADDRESS_KEY, OldPath
from facade.web.responses import HeaderList

_LONGEST_LINK = 3000


def address(protocol: str, backend: str | None) -> str:
    """The public address of `wms` or `wmts`, for one backend or for all, without any key."""
    return root() + (f"/{protocol}/{segment(backend)}" if backend else f"/{protocol}")


def mapproxy_entry() -> OldPath | None:
    """The entry of `legacy.paths` that the request came to, if that is one of MapProxy's."""
    old = request.environ.get(ADDRESS_KEY)
    return old.entry if old and old.entry.is_mapproxys else None


class AskedAddress(NamedTuple):
    """A service's address as its client knows it, with what each request there must carry."""

    url: str
    api_key: dict[str, str]
    of_old_path: dict[str, str]
    forwarded: dict[str, str]

    @classmethod
    def of(cls, usual: str, kvp: Kvp) -> "AskedAddress":
        old = request.environ.get(ADDRESS_KEY)
        names = (n for each in engine().settings.backends.values() for n in each.forward_params)
        forwarded = {name.lower(): name for name in names if name.lower() in kvp}
        return cls(
            root() + old.entry.public_path if old else usual,
            {KEY_PARAMETER: key} if (key := caller().key) else {},
            old.entry.parameters if old else {},
            {name: kvp.get(lower) for lower, name in forwarded.items()},
        )

    @property
    def parameters(self) -> dict[str, str]:
        return self.api_key | self.of_old_path | self.forwarded


def as_addressed(document: bytes, usual: str, kvp: Kvp) -> bytes:
    """Capabilities, which callers share, with their links as this one must follow them."""
    asked = AskedAddress.of(usual, kvp)
    if asked.url == usual and not asked.parameters:
        return document
    of_legends = asked.api_key | keys_among(asked.forwarded)

    def link(found: re.Match[str]) -> str:
        if (rest := found[1]) is None:
            return with_first(
                found[0], of_legends if "/legend" in found[0] else asked.api_key, "&amp;"
            )
        is_legend = "REQUEST=GetLegendGraphic" in rest
        carried = of_legends | asked.of_old_path if is_legend else asked.parameters
        return with_first(escape(asked.url) + rest, carried, "&amp;")

    # Another program on our host may be what a layer's metadata link leads to.
    below = r'(?:[/?][^"<]*)?'
    service, api = (re.escape(escape(start)) for start in (usual, root()))
    ours = f'(?<==")(?:{service}({below})|{api}/(?:collections{below})?)(?=")'
    return re.sub(ours, link, document.decode()).encode()


def check_backend(backend: str | None) -> None:
    """Answer 404 for an address that names no backend of which the caller may know."""
    if backend is None:
        return
    catalog = caller().catalog(waits=False)
    if backend not in catalog.backends and backend not in catalog.missing:
        abort(404)


def count(operation: str, collections: Iterable[Collection] = ()) -> None:
    """Count a request once for each of its collections, or once if it has none."""
    for collection_id in {collection.id for collection in collections} or [""]:
        telemetry.LEGACY_REQUESTS.labels(collection_id, operation).inc()


def successor_link(public_root: str, path: str) -> HeaderList:
    """The Link header, unless it is so long that a proxy might refuse the whole answer."""
    link = f'<{iri_to_uri(public_root)}{path}>; rel="successor-version"'
    return [("Link", link)] if len(link) <= _LONGEST_LINK else []


def end_headers(settings: LegacySettings) -> HeaderList:
    """Deprecation and Sunset, where they are set."""
    headers = []
    if settings.deprecation:
        headers.append(("Deprecation", f"@{int(_moment(settings.deprecation).timestamp())}"))
    if settings.sunset:
        headers.append(("Sunset", http_date(_moment(settings.sunset))))
    return headers


def announce_the_end(response: Response) -> Response:
    """The response with the `end_headers`."""
    response.headers.update(end_headers(engine().settings.legacy))
    return response


def advertised_extent(extent: Box) -> Box:
    """An extent in degrees as clients can read it, which is not across the antimeridian."""
    box = Box(*extent.wrapped(WORLD))
    return box if -180 <= box.west <= box.east <= 180 else box._replace(west=-180, east=180)


def is_describable(grid: Grid) -> bool:
    """Whether WMTS and TMS can state a grid. They know no mirrored axes, and no merged tiles."""
    return not (grid.crs.mirrored or any(matrix.merged for matrix in grid.matrices))


def _moment(when: datetime | date) -> datetime:
    moment = when if isinstance(when, datetime) else datetime.combine(when, time())
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
