"""What WMS and WMTS share: their addresses, their metric, and the headers that point onward."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time

from flask import Response, abort
from werkzeug.http import http_date
from werkzeug.urls import iri_to_uri

from facade import telemetry
from facade.catalog.collection import Collection
from facade.config.legacy import LegacySettings
from facade.geo.box import WORLD, Box
from facade.web.context import caller, engine, root, segment
from facade.web.responses import HeaderList

_LONGEST_LINK = 3000


def address(protocol: str, backend: str | None) -> str:
    """The public address of `wms` or `wmts`, for one backend or for all, without any key."""
    return root() + (f"/{protocol}/{segment(backend)}" if backend else f"/{protocol}")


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


def _moment(when: datetime | date) -> datetime:
    moment = when if isinstance(when, datetime) else datetime.combine(when, time())
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
