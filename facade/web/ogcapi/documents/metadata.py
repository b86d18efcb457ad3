"""A service's contact and terms, in the words of OGC API - Records and of OpenAPI."""

from facade.model import media
from facade.model.metadata import Contact, License, ServiceMetadata
from facade.web.ogcapi.documents import Document
from facade.web.ogcapi.links import JsonLink, link


def describe_service(metadata: ServiceMetadata) -> Document:
    """What the landing page says of the service, beside its title and links."""
    contact = metadata.contact and _contact(metadata.contact)
    return _stated(
        keywords=list(metadata.keywords),
        contacts=contact and [contact],
        license=metadata.license and metadata.license.name,
        fees=metadata.fees,
        accessConstraints=metadata.access_constraints,
    )


def service_links(metadata: ServiceMetadata) -> list[JsonLink]:
    """The links to the service's licence, and to its record in a catalogue."""
    record = metadata.inspire.metadata_url if metadata.inspire else None
    described = [link("describedby", record.href, record.media_type, "Metadata")] if record else []
    return [*license_links(metadata.license), *described]


def license_links(licence: License | None) -> list[JsonLink]:
    return [link("license", licence.url, None, licence.name)] if licence and licence.url else []


def openapi_info(metadata: ServiceMetadata) -> Document:
    """The contact and the terms in OpenAPI's `info`."""
    contact, licence = metadata.contact or Contact(), metadata.license
    name = ", ".join(filter(None, (contact.name, contact.organization)))
    return _stated(
        contact=_stated(name=name, url=contact.url, email=contact.email * ("@" in contact.email)),
        license=licence and _stated(name=licence.name, url=licence.url),
        **{"x-fees": metadata.fees, "x-accessConstraints": metadata.access_constraints},
    )


def _contact(contact: Contact) -> Document:
    address = _stated(
        deliveryPoint=contact.address and [contact.address],
        city=contact.city,
        administrativeArea=contact.region,
        postalCode=contact.postcode,
        country=contact.country,
    )
    return _stated(
        name=contact.name,
        position=contact.position,
        organization=contact.organization,
        phones=contact.phone and [{"value": contact.phone}],
        emails=contact.email and [{"value": contact.email}],
        addresses=address and [address],
        links=contact.url and [link("about", contact.url, media.HTML)],
    )


def _stated(**values: object) -> Document:
    return {key: value for key, value in values.items() if value}
