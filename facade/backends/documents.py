"""Fetching a document of an expected kind, from the first of several addresses that has it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from facade.backends.capabilities.signature import signature_of
from facade.backends.capabilities.xml import Element, exception_text, local_name, parse_xml
from facade.backends.dialects import Dialect, dialect_of
from facade.backends.http.secrets import scrub, secrets_of
from facade.backends.service import FetchDocument
from facade.config.schema import BackendSettings
from facade.errors import BackendError, BackendRefusal


class CapabilitiesDocument(NamedTuple):
    """A parsed document, the URL that gave it, and the dialect of the server that wrote it."""

    root: Element
    url: str
    dialect: Dialect


@dataclass(frozen=True)
class DocumentLoader:
    """Fetches and parses the XML documents of one backend."""

    fetch: FetchDocument
    settings: BackendSettings

    def first(self, urls: Sequence[str], roots: Collection[str], what: str) -> CapabilitiesDocument:
        """The first document that has one of these roots.

        If all fail, the first failure is raised, as it says most.
        """
        failures = []
        for url in urls:
            try:
                root = self._expected(body := self.fetch(url), roots, what)
                dialect = dialect_of(signature_of(root, body), self.settings.vendor)
                return CapabilitiesDocument(root, url, dialect)
            except BackendRefusal:
                raise
            except BackendError as failure:
                failures.append(failure)
        raise failures[0]

    def _expected(self, body: bytes, roots: Collection[str], what: str) -> Element:
        if (said := exception_text(body)) is None:
            root = parse_xml(body)
            if local_name(root) in roots:
                return root
            said = f"a <{local_name(root)}> document"
        said = scrub(said, secrets_of(self.settings))
        raise BackendError(f"In place of {what}, the backend answered: {said}")
