"""The elements of WMS capabilities that describe the service and its layers for catalogues."""

import re
import string
from collections.abc import Iterator, Sequence
from itertools import groupby
from urllib.parse import quote

from lxml import etree

from facade.backends.wms.capabilities import CONTACT_PATHS
from facade.backends.xml import Element
from facade.catalog.collection import joint_credits
from facade.model.layer import Layer
from facade.model.metadata import Contact, License, ServiceMetadata
from facade.web.xml import XLINK, element

_NOT_IN_A_TOKEN = re.compile(r"[^\w.:-]")


def resource(href: str) -> Element:
    """An OnlineResource that declares xlink itself, where the DTD of 1.1.1 wants it."""
    attributes = {f"{{{XLINK}}}type": "simple", f"{{{XLINK}}}href": quote(href, string.punctuation)}
    return etree.Element("OnlineResource", attributes, nsmap={"xlink": XLINK})


def keywords(words: Sequence[str]) -> Element | None:
    return element("KeywordList", *(element("Keyword", word) for word in words)) if words else None


def service_elements(metadata: ServiceMetadata, address: str) -> list[Element | None]:
    """The children of Service, from its keywords to its constraints."""
    contact, licence = metadata.contact or Contact(), metadata.license
    constraints = metadata.access_constraints or (licence.text if licence else "")
    details = list(_contact_details(contact))
    return [
        keywords(metadata.keywords),
        resource(contact.url or address),
        element("ContactInformation", *details) if details else None,
        element("Fees", metadata.fees) if metadata.fees else None,
        element("AccessConstraints", constraints) if constraints else None,
    ]


def _contact_details(contact: Contact) -> Iterator[Element]:
    """The children of ContactInformation. One that has parts must have them all."""
    texts = [(path.split("/"), getattr(contact, field)) for field, path in CONTACT_PATHS.items()]
    for tag, run in groupby(texts, lambda each: each[0][0]):
        parts = [element(path[-1], text) for path, text in run]
        if any(part.text for part in parts):
            yield element(tag, *parts) if len(parts) > 1 else parts[0]


def attribution(
    licence: License | None, credit: str | None = None, url: str | None = None
) -> Element | None:
    """A layer's credit and its licence, for which WMS has no other place."""
    if licence:
        credit, url = joint_credits([credit, licence.name]), url or licence.url
    link = resource(url) if url else None
    return element("Attribution", element("Title", credit), link) if credit else None


def layer_elements(layer: Layer, *, modern: bool) -> Iterator[Element | None]:
    """The children of a Layer, from its attribution to its records."""
    yield attribution(layer.license, layer.attribution, layer.attribution_url)
    for name, url in layer.authorities.items():
        if name and not _NOT_IN_A_TOKEN.search(name):
            yield element("AuthorityURL", resource(url), name=name)
    for authority, value in layer.identifiers:
        yield element("Identifier", value, authority=authority)
    for link in layer.metadata:
        if standard := _standard(_NOT_IN_A_TOKEN.sub("", link.standard or ""), modern):
            kind = element("Format", link.media_type or "text/xml")
            yield element("MetadataURL", kind, resource(link.href), type=standard)


def _standard(stated: str, modern: bool) -> str | None:
    """The `type` of a MetadataURL. 1.1.1 has just two, and no word for an unknown one."""
    if modern:
        return stated or "other"
    if stated.upper().startswith("FGDC"):
        return "FGDC"
    return "TC211" if not stated or re.match(r"(?i)TC211|ISO|191\d\d", stated) else None
