"""What each protocol declares about itself, and the loader that its reader gets documents from."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from facade.backends.capabilities.addresses import AddressRewriter
from facade.backends.capabilities.repairs import RepairLog
from facade.backends.dialects import Dialect, dialect_of
from facade.backends.http.secrets import credentials_of, scrub, secret_spellings, secrets_of
from facade.backends.service import FetchDocument, Service
from facade.backends.xml import Element, exception_text, href_of, local_name, parse_xml
from facade.config.backend import BackendSettings
from facade.errors import BackendError, BackendRefusal
from facade.geo.grid import Grid

_OPERATIONS = ("{*}Capability/{*}Request", "{*}OperationsMetadata", "TileSets", "TileMaps")
_COMMENT = re.compile(rb"<!--([^\n>]{0,200})")
_HEAD_BYTES = 4096


class CapabilitiesDocument(NamedTuple):
    """A parsed document, the URL that gave it, and the dialect of the server that wrote it."""

    root: Element
    url: str
    dialect: Dialect


@dataclass(frozen=True)
class DocumentLoader:
    """Fetches the documents of one backend, and parses those that are XML."""

    fetch: FetchDocument
    settings: BackendSettings
    grids: Mapping[str, Grid] = field(default_factory=dict)  # The configured ones.

    def first(self, urls: Sequence[str], roots: Collection[str], what: str) -> CapabilitiesDocument:
        """The document at the first of these addresses that has one of these roots.

        If all fail, the first failure is raised, as it says most.
        """
        failures = []
        for url in urls:
            try:
                root = self._expected(body := self.fetch(url), roots, what)
                dialect = dialect_of(_signature_of(root, body), self.settings.vendor)
                return CapabilitiesDocument(root, url, dialect)
            except BackendRefusal:
                raise
            except BackendError as failure:
                failures.append(failure)
        raise failures[0]

    def addresses(self, url: str, advertised: Iterable[str], notes: RepairLog) -> AddressRewriter:
        """The rewriter for the document from `url`, whose server gives itself these addresses."""
        secrets = secret_spellings(credentials_of(self.settings))
        return AddressRewriter(url, advertised, self.settings, notes, secrets)

    def _expected(self, body: bytes, roots: Collection[str], what: str) -> Element:
        if (said := exception_text(body)) is None:
            root = parse_xml(body)
            if local_name(root) in roots:
                return root
            said = f"a <{local_name(root)}> document"
        said = scrub(said, secrets_of(self.settings))
        raise BackendError(f"In place of {what}, the backend answered: {said}")


class BackendProtocol(NamedTuple):
    """A protocol of backends, as its module declares it.

    `read` takes a backend's name and URL, and does no I/O but through the loader. `settings` are
    the keys that have an effect on it; one that no protocol lists has on all. A bare URL shows the
    protocol by an item of its `query` or a pattern in its `path`, both in lower case, or else by
    one of the `roots` in the document that it gives.
    """

    read: Callable[[str, str, DocumentLoader], Service]
    settings: Collection[str]
    path: str
    query: str | None = None
    roots: tuple[str, ...] = ()


def _signature_of(root: Element, body: bytes) -> str:
    """The parts of a capabilities document that tell which program wrote it.

    They are the first comments, the namespaces, and the addresses and formats of the operations.
    Titles and abstracts are left out: people write those, and they may name any product.
    """
    words = [comment.decode("latin-1") for comment in _COMMENT.findall(body, 0, _HEAD_BYTES)]
    words += [*root.nsmap.values(), *map(str, root.values())]
    words += map(href_of, root.iterchildren("{*}ServiceMetadataURL", "TileMapService"))
    for part in (part for path in _OPERATIONS for part in root.iterfind(path)):
        words += map(href_of, part.iter())
        words += (element.text or "" for element in part.iter("{*}Format"))
    return " ".join(filter(None, words))
