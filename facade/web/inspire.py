"""INSPIRE's extended capabilities, as WMS and WMTS write them."""

from collections.abc import Iterator
from typing import NamedTuple

from lxml import etree

from facade.backends.xml import Element, local_name
from facade.model.metadata import Inspire, InspireElement
from facade.web.xml import XSI, element

_SCHEMAS = "http://inspire.ec.europa.eu/schemas"
_COMMON = f"{_SCHEMAS}/common/1.0"


class ViewSchema(NamedTuple):
    """The schema of the outermost element, which depends on the protocol."""

    namespace: str
    file: str

    @property
    def location(self) -> str:
        """What it adds to a document's `schemaLocation`."""
        return f" {self.namespace} {self.namespace}/{self.file}"


OF_WMS = ViewSchema(f"{_SCHEMAS}/inspire_vs/1.0", "inspire_vs.xsd")
OF_WMTS = ViewSchema(f"{_SCHEMAS}/inspire_vs_ows11/1.0", "inspire_vs_ows_11.xsd")


def extended_capabilities(
    inspire: Inspire, schema: ViewSchema, address: str, *, has_types: bool = True
) -> Element:
    """The element for the service at `address`. A document with a DTD `has_types` nowhere."""

    def written(stated: InspireElement) -> Element:
        kind = f"inspire_common:{stated.type}" if has_types and stated.type else None
        content = stated.text or None, *map(written, stated.children)
        return element(f"{{{_COMMON}}}{stated.name}", *content, **{f"{{{XSI}}}type": kind})

    prefixes = {"inspire_vs": schema.namespace, "inspire_common": _COMMON}
    top = etree.Element(f"{{{schema.namespace}}}ExtendedCapabilities", nsmap=prefixes)
    top.extend(map(written, _content(inspire, address)))
    return top


def declarations(extended: Element) -> str:
    """The internal subset of a DTD that admits these as the VendorSpecificCapabilities of 1.1.1."""
    top = "inspire_vs:ExtendedCapabilities"
    inside = dict.fromkeys(f"inspire_common:{local_name(e)}" for e in extended.iterdescendants())
    lines = [f"<!ELEMENT {name} ANY>" for name in ("VendorSpecificCapabilities", top, *inside)]
    prefixes = "xmlns:inspire_vs CDATA #IMPLIED xmlns:inspire_common CDATA #IMPLIED"
    return "\n".join([" [", *lines, f"<!ATTLIST {top} {prefixes}>", "]"])


def _content(inspire: Inspire, address: str) -> Iterator[InspireElement]:
    def holding(name: str, *children: InspireElement) -> InspireElement:
        return InspireElement(name, children=children)

    def locator(name: str, url: str, media_type: str | None = None) -> InspireElement:
        kinds = [InspireElement("MediaType", media_type)] if media_type else []
        return holding(name, InspireElement("URL", url), *kinds)

    link, language = inspire.metadata_url, InspireElement("Language", inspire.language)
    linked = [locator("MetadataUrl", link.href, link.media_type)] if link else []
    languages = [
        holding("SupportedLanguages", holding("DefaultLanguage", language)),
        holding("ResponseLanguage", language),
    ]
    if not inspire.record:
        yield from (*linked, *languages)
    else:
        yield from (locator("ResourceLocator", address + "?"), *inspire.record, *languages, *linked)
