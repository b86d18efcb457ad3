"""Reading a backend of any protocol. Given the same answers, it fetches the same URLs."""

import re
from urllib.parse import urlsplit

from facade.backends import tilejson, xyz
from facade.backends.capabilities.xml import local_name
from facade.backends.documents import DocumentLoader
from facade.backends.service import FetchDocument, Service
from facade.backends.tms import capabilities as tms
from facade.backends.wms import capabilities as wms
from facade.backends.wmts import capabilities as wmts
from facade.config.fields import is_tilejson
from facade.config.schema import BackendSettings
from facade.errors import FacadeError
from facade.model.layer import Layer

_KIND_OF_ROOT = {
    root: kind
    for kind, roots in (("wms", wms.ROOTS), ("wmts", wmts.ROOTS), ("tms", tms.ROOTS))
    for root in roots
}
_SERVICE_PARAMETER = re.compile(r"(?:^|&)service=(wms|wmts)(?:&|$)")
# Only at the end of the path: /wms/gwc/demo says nothing.
_PATH_HINTS = {
    "wmts": re.compile(r"/wmts(/1\.0\.0)?/?$|wmtscapabilities\.xml$"),
    "tms": re.compile(r"/tms(/1\.0\.0(/.*)?)?/?$|/tilemapresource\.xml$"),
    "wms": re.compile(r"/wms(server)?/?$"),
    "xyz": re.compile(r"\.(tile)?json$"),
}


def read_service(kind: str, name: str, settings: BackendSettings, fetch: FetchDocument) -> Service:
    """The service that a backend's capabilities describe.

    `kind` is the setting that holds the URL: wms, wmts, tms or xyz.
    """
    url = settings.urls[kind]
    documents = DocumentLoader(fetch, settings)
    if kind == "wms":
        urls = wms.capabilities_urls(url, settings.version)
        root, _, dialect = documents.first(urls, wms.ROOTS, "WMS capabilities")
        return wms.read_wms(root, url, dialect, documents)
    if kind == "wmts":
        urls = wmts.capabilities_urls(url)
        return wmts.read_wmts(*documents.first(urls, wmts.ROOTS, "WMTS capabilities"), settings)
    if kind == "tms":
        return tms.read_tms(name, url, documents)
    if is_tilejson(url):
        return tilejson.read_tilejson(name, url, settings, fetch)
    return xyz.read_xyz(Layer(name, name), url, settings)


def why_unreadable(error: Exception) -> str:
    """The words for a failure to read a service. An unforeseen error is named by its type alone."""
    known = isinstance(error, FacadeError)
    return str(error) if known else f"unreadable capabilities ({type(error).__name__})"


def detect_kind(url: str, fetch: FetchDocument) -> str:
    """The protocol of a bare URL: by its looks, or else by asking."""
    if "{z}" in url or "{quadkey}" in url:
        return "xyz"
    parts = urlsplit(url.lower())
    if service := _SERVICE_PARAMETER.search(parts.query):
        return service[1]
    for kind, hint in _PATH_HINTS.items():
        if hint.search(parts.path):
            return kind
    kvp, *restful = wmts.capabilities_urls(url)
    urls = [*wms.capabilities_urls(url, None), kvp, *tms.document_urls(url), *restful]
    documents = DocumentLoader(fetch, BackendSettings(wms=url))
    root = documents.first(urls, _KIND_OF_ROOT, "WMS, WMTS or TMS capabilities").root
    return _KIND_OF_ROOT[local_name(root)]
