"""Fetching a document of an expected kind, from the first of several addresses that has it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from facade.backends.capabilities.xml import Element, exception_text, local_name, parse_xml
from facade.backends.http.secrets import scrub, secrets_of
from facade.backends.service import FetchDocument
from facade.config.schema import BackendSettings
from facade.errors import BackendError, BackendRefusal


@dataclass(frozen=True)
class DocumentLoader:
    """Fetches and parses the XML documents of one backend."""

    fetch: FetchDocument
    settings: BackendSettings

    def first(self, urls: Sequence[str], roots: Collection[str], what: str) -> tuple[Element, str]:
        """The root element and the URL of the first document that has one of these roots.

        If all fail, the first failure is raised, as it says most.
        """
        failures = []
        for url in urls:
            try:
                return self._expected(self.fetch(url), roots, what), url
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
