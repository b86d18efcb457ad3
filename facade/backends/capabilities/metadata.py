"""Reading a service's keywords, contact, terms of use and INSPIRE's extended capabilities."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from facade.backends.capabilities.addresses import AddressRewriter
from facade.backends.capabilities.repairs import RepairLog
from facade.backends.xml import Element, href_of, local_name, texts_of
from facade.model.metadata import Contact, Inspire, InspireElement, Link, ServiceMetadata

_XSI_TYPE = "{http://www.w3.org/2001/XMLSchema-instance}type"
_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_NOT_OF_THE_RECORD = ("ResourceLocator", "SupportedLanguages", "ResponseLanguage", "MetadataUrl")


class MetadataPaths(NamedTuple):
    """Where a protocol has a service's metadata, by paths that ignore namespaces.

    The paths of `contact` are by the field of `Contact`, and start at `provider`.
    """

    about: str
    keywords: str
    provider: str
    contact: Mapping[str, str]
    extensions: str


def read_metadata(
    root: Element, paths: MetadataPaths, addresses: AddressRewriter, notes: RepairLog
) -> ServiceMetadata:
    """What capabilities say of their service, without any address that may not be shown."""

    def text(*steps: str) -> str:
        path = _in_any_namespace(*steps)
        return addresses.public_text("\n".join(texts_of(root, path)))

    def detail(path: str) -> str:
        found = root.find(_in_any_namespace(paths.provider, path))
        written = "" if found is None else (found.text or "").strip()
        return addresses.public(href_of(found)) or addresses.public_text(written)

    contact = Contact(**{field: detail(path) for field, path in paths.contact.items()})
    contact = contact._replace(url=addresses.public(contact.url) or "")
    # Servers wrap it in one more element, or in none.
    extended = root.find(
        _in_any_namespace(paths.extensions) + "//{*}ExtendedCapabilities[{*}SupportedLanguages]"
    )
    return ServiceMetadata(
        keywords=texts_of(root, _in_any_namespace(paths.about, paths.keywords)),
        contact=contact if any(contact._replace(address_type="")) else None,
        fees=text(paths.about, "Fees"),
        access_constraints=text(paths.about, "AccessConstraints"),
        inspire=None if extended is None else _inspire(extended, addresses, notes),
    )


def _in_any_namespace(*paths: str) -> str:
    return "/".join(f"{{*}}{step}" for path in paths for step in path.split("/"))


def _inspire(extended: Element, addresses: AddressRewriter, notes: RepairLog) -> Inspire | None:
    def first(*paths: str) -> str | None:
        return next(
            (t for path in paths for t in texts_of(extended, _in_any_namespace(path))), None
        )

    # Only this one language: we pass on no LANGUAGE.
    language = first("ResponseLanguage/Language", "SupportedLanguages/DefaultLanguage/Language")
    url = addresses.public(first("MetadataUrl/URL"))
    record = tuple(e for e in _elements(extended, addresses) if e.name not in _NOT_OF_THE_RECORD)
    if not (language and (url or record)):
        reason = "they lack a language, or a public link (see service.url and service.inspire)"
        notes.skip("INSPIRE's extended capabilities", reason)
        return None
    return Inspire(language, Link(url, first("MetadataUrl/MediaType")) if url else None, record)


def _elements(parent: Element, addresses: AddressRewriter) -> Iterator[InspireElement]:
    """The elements inside, without those that locate something at an address that is not shown."""
    for child in parent:
        urls, stated = texts_of(child, "{*}URL"), (child.text or "").strip()
        name, text = local_name(child), addresses.public_text(stated)
        if _NAME.fullmatch(name) and all(map(addresses.public, urls)) and (text or not stated):
            kind = child.get(_XSI_TYPE, "").rpartition(":")[2]
            children = tuple(_elements(child, addresses))
            yield InspireElement(name, text, children, kind if _NAME.fullmatch(kind) else None)
