"""Reading a backend of any protocol. Given the same answers, it fetches the same URLs."""

import re
from collections.abc import Mapping
from urllib.parse import urlsplit

from facade.backends import xyz
from facade.backends.documents import DocumentLoader
from facade.backends.service import FetchDocument, Service
from facade.backends.tms import capabilities as tms
from facade.backends.wms import capabilities as wms
from facade.backends.wmts import capabilities as wmts
from facade.backends.xml import local_name
from facade.config.backend import BackendSettings
from facade.errors import FacadeError
from facade.geo.grid import Grid

# By the setting that holds the URL. The first whose `path` fits counts, and each looks only at the
# end of the path: /wms/gwc/demo says nothing.
BACKEND_PROTOCOLS = {"wmts": wmts.WMTS, "tms": tms.TMS, "wms": wms.WMS, "xyz": xyz.XYZ}


def read_service(
    kind: str,
    name: str,
    settings: BackendSettings,
    fetch: FetchDocument,
    grids: Mapping[str, Grid] | None = None,
) -> Service:
    """The service that a backend's capabilities describe.

    `kind` is the setting that holds the URL. `grids` are the configured ones.
    """
    documents = DocumentLoader(fetch, settings, grids or {})
    return BACKEND_PROTOCOLS[kind].read(name, settings.urls[kind], documents)


def why_unreadable(error: Exception) -> str:
    """The words for a failure to read a service. An unforeseen error is named by its type alone."""
    known = isinstance(error, FacadeError)
    return str(error) if known else f"unreadable capabilities ({type(error).__name__})"


def detect_kind(url: str, fetch: FetchDocument) -> str:
    """The protocol of a bare URL: by its looks, or else by asking."""
    if "{z}" in url or "{quadkey}" in url:
        return "xyz"
    parts = urlsplit(url.lower())
    protocols = BACKEND_PROTOCOLS.items()
    named = [kind for item in parts.query.split("&") for kind, p in protocols if p.query == item]
    if hinted := named or [kind for kind, p in protocols if re.search(p.path, parts.path)]:
        return hinted[0]
    kind_of_root = {root: kind for kind, p in protocols for root in p.roots}
    kvp, *restful = wmts.capabilities_urls(url)
    urls = [*wms.capabilities_urls(url, None), kvp, *tms.document_urls(url), *restful]
    documents = DocumentLoader(fetch, BackendSettings(wms=url))
    root = documents.first(urls, kind_of_root, "WMS, WMTS or TMS capabilities").root
    return kind_of_root[local_name(root)]
